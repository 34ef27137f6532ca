"""What a command, but not a call from Python, adds to a run."""

import contextlib
from collections.abc import Callable, Iterator

from qecsplit.config.keys import Config
from qecsplit.decoders.catalog import DEFAULT
from qecsplit.jit import compilations
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.watchdog import watched

_COMPILING = "compiling kernels, which is done once on a machine; qecsplit warm does it ahead of a run"


@contextlib.contextmanager
def guarded(config: Config, stop: Stop, say: Callable[[str], None]) -> Iterator[None]:
    """Say that kernels are being compiled, and end the process if its decoder hangs past `max_seconds`."""
    compilations.tell = lambda: say(_COMPILING)
    try:
        with watched(
            config.decoder or (f"of {config.code}" if config.code else DEFAULT), stop.deadline_for(config.max_seconds)
        ):
            yield
    finally:
        compilations.tell = None
