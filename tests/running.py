"""Small runs of every kind, and ways to start, interrupt and compare them."""

import contextlib
import hashlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from systems import problem_of, repetition_dem

from qecsplit.config.keys import make_config
from qecsplit.errors import Interrupted
from qecsplit.estimators.walk import buried
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.problems.problem import build_problem
from qecsplit.results.run import load_run
from qecsplit.runs.driver import drive

TESTS = Path(__file__).parent
QECSPLIT = [sys.executable, "-m", "qecsplit"]
SMALL = {"code": "surface_code:rotated_memory_z", "distance": 3, "p": 1e-4, "chains": 7, "rel_error": 0.3}
WALKED = SMALL | {"paths": "off"}
REPETITION = repetition_dem([1e-3] * 5)
DEEP_FLOOR = {"dem": repetition_dem([1e-4] * 13) + "error(1e-13) L0", "chains": 5, "rel_error": 0.3}
ECHO = """RX 0 1
T 0 1
DEPOLARIZE2(0.01) 0 1
T_DAG 0 1
MX(0.01) 0 1
DETECTOR rec[-1] rec[-2]
OBSERVABLE_INCLUDE(0) rec[-1]"""
CASES = {
    "paths": SMALL,
    # The error is finer than the largest pass can give.
    "several passes of paths": SMALL | {"chains": 50, "rel_error": 0.001, "max_passes": 2},
    "paths on a graph that the ranks share": SMALL | {"distance": 5, "rounds": 22, "rel_error": 0.2},
    "crossings": SMALL | {"decoder": "pymatching-correlated", "estimator": "crossings", "rel_error": 0.3},
    "population": WALKED,
    "several passes": SMALL | {"walkers": 8, "rel_error": 0.01, "max_passes": 3, "rungs": 3},
    "two chains": WALKED | {"chains": 2},
    "two chains of paths": SMALL | {"chains": 2},
    "two observables": SMALL | {"code": "surface", "rounds": 1},
    "chains": SMALL | {"method": "chains", "p": 1e-3, "rungs": 3, "max_steps": 300},
    "two bv chains": {"dem": REPETITION, "method": "chains", "proposal": "bv", "chains": 2, "rel_error": 0.5},
    "post-selection": WALKED | {"postselect": ["index:0,1,2,3,4,5"]},
    "post-selected paths": SMALL | {"postselect": ["index:0,1,2,3,4,5"]},
    "post-selected chains": SMALL | {"postselect": ["index:0,1,2"], "method": "chains", "rungs": 2, "max_steps": 100},
    "undetected": SMALL | {"postselect": ["all"], "rel_error": 1e-3, "max_passes": 2},
    "conditioned": SMALL | {"postselect": ["index:0,1,2,3,4,5"], "estimator": "conditioned"},
    "conditioned gap": SMALL | {"postselect": ["index:0,1,2,3,4,5"], "min_gap": 20},
    "gap": SMALL | {"min_gap": 20},
    "suspects": {"dem": REPETITION + "error(1e-8) D0 D2", "paths": "off", "chains": 5, "rel_error": 0.3},
    "counted gaps": SMALL | {"p": 4e-3, "command": "mc", "min_gap": 5},
    "floor": {"dem": REPETITION + "error(1e-8) L0", "paths": "off", "chains": 5, "rel_error": 0.3},
    "knee": DEEP_FLOOR | {"paths": "off"},
    "crossings above a floor": DEEP_FLOOR | {"decoder": "pymatching-correlated", "estimator": "crossings"},
    "known start": {"dem": REPETITION, "chains": 5, "start_scale": 10, "start_rate": 9.85e-6, "rel_error": 0.3},
    "upward": {"dem": REPETITION, "chains": 5, "start_scale": 100, "scale": 200, "rel_error": 0.3},
    "nothing found": {"dem": REPETITION, "chains": 2, "start_scale": 2, "search_budget": 300},
    "mc": SMALL | {"p": 4e-3, "command": "mc", "rel_error": 0.15},
}


def run(directory: Path, settings: dict, team: Team | None = None, stop: Stop | None = None, **options) -> bool:
    """`settings` are config keys, and perhaps a `command` and the text of a `dem` or `stim`."""
    keys = dict(settings)
    dem, circuit, command = keys.pop("dem", None), keys.pop("stim", None), keys.pop("command", "run")

    def build():
        return (
            problem_of(dem or circuit, is_dem=bool(dem), **keys) if dem or circuit else build_problem(make_config(keys))
        )

    return drive(build, directory, team or Team(), stop or Stop(), command=command, **options)


def forced_tubes(monkeypatch) -> dict:
    """The settings of a small run that is made to take tubes, which it does not need."""
    monkeypatch.setattr(buried, "knows_its_failures", lambda _: False)
    monkeypatch.setattr(buried.Halves, "claims", lambda _, cores: cores.weight < 0)
    monkeypatch.setattr(buried.Reach, "hides", lambda _, cores: cores.weight > 0)
    monkeypatch.setattr(buried.Reach, "beyond", lambda _, failures, stream: failures)
    return WALKED | {"distance": 5, "rounds": 2}


def numbers(directory: Path) -> dict:
    """All that a run has found, to the last bit."""
    stored = load_run(directory)
    summary = {key: value for key, value in stored.summary.items() if key not in ("cpu_seconds", "directory")}
    return summary | {"records": [hashlib.sha256(part.tobytes()).hexdigest() for part in stored.records]}


def contents(directory: Path) -> dict[str, bytes]:
    return {str(path.relative_to(directory)): path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def write_config(path: Path, settings: dict) -> Path:
    path.write_text("".join(f"{key} = {value!r}\n" for key, value in settings.items()))
    return path


class GivesUp(Stop):
    """Abandons a step at this poll, once another step has been completed."""

    def __init__(self, polls: int) -> None:
        super().__init__()
        self._left = polls

    def poll(self) -> None:
        self._left -= self.has_progressed
        if self._left < 0:
            raise Interrupted


def environment(**extra: str) -> dict[str, str]:
    """For a child that may be Open MPI's launcher, and may need the decoders of troubles.py."""
    return {
        **os.environ,
        "PYTHONPATH": str(TESTS),
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        **extra,
    }


@contextlib.contextmanager
def started(command: list, **options):
    """A process whose output is text, and which does not outlive the block."""
    options = {"env": environment(), "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    words = list(map(str, command))
    with subprocess.Popen(words, stdin=subprocess.DEVNULL, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def finished(command: list, **options) -> subprocess.CompletedProcess:
    with started(command, **options) as process:
        output, errors = process.communicate()
        return subprocess.CompletedProcess(command, process.returncode, output, errors)


def wait_until(condition) -> None:
    """The test's own timeout ends a wait in vain."""
    while not condition():
        time.sleep(0.2)
