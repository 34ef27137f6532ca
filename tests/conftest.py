"""Options and fixtures for the tests that start processes."""

import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

# As the command does. With a worker on every core, BLAS threads only get in each other's way.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# The tests may themselves run in a job, whose marks would choose a task or a world.
for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
    del os.environ[name]

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


def pytest_addoption(parser):
    parser.addoption("--mpirun", default="mpirun", help="the launcher of the MPI that mpi4py loads")
    parser.addoption("--require-slurm", action="store_true", help="fail, and do not skip, where Slurm cannot start")


def pytest_ignore_collect(collection_path, config):
    """test_mpi.py runs these, under a launcher."""
    if collection_path == Path(__file__).parent / "mpi" and not config.getoption("--with-mpi", False):
        return True
    return None


@pytest.fixture(autouse=True)
def _signal_handlers():
    """A command that is called in this process leaves signals ignored, and children would inherit that."""
    handlers = {number: signal.getsignal(number) for number in _SIGNALS}
    yield
    for number, handler in handlers.items():
        if signal.getsignal(number) is not handler:
            signal.signal(number, handler)


@pytest.fixture
def mpirun(request):
    """The launcher's path."""
    name = request.config.getoption("--mpirun")
    found = shutil.which(name, path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    return found or pytest.skip(f"there is no {name}; install the mpich extra")
