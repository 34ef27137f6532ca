"""Small runs that between them call nearly every kernel, so that the cache then holds those."""

import contextlib
import functools
import hashlib
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numba

from qecsplit.config.keys import make_config
from qecsplit.faults.source import parse_source
from qecsplit.jit import cache_root
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.parallel.watchdog import watched
from qecsplit.problems.inputs import Inputs, read_inputs
from qecsplit.problems.problem import build_problem
from qecsplit.runs.driver import drive

_SMALL = {"code": "repetition_code:memory", "distance": 5, "rounds": 1, "p": 1e-3}
_T_GATES = "RX 0\nT 0\nX_ERROR(0.001) 0\nT_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
_RUNS: dict[str, dict[str, object]] = {
    "matching": _SMALL,
    "other decoders": _SMALL | {"decoder": "pymatching-correlated"},
    "ladders, and belief propagation": _SMALL | {"decoder": "bposd", "paths": "off"},
    "post-selection": _SMALL | {"postselect": "all"},
    "gaps": _SMALL | {"min_gap": 10},
    "T gates": {"postselect": "all"},
}


def _mark() -> Path | None:
    """A file that says that this code was warmed on this kind of processor."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    machine = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    stamps = [numba.__version__, machine, *((str(one), one.stat().st_mtime_ns) for one in sources)]
    return (root := cache_root()) and root / f"warm-{hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]}"


def warm(tell: Callable[[str], None]) -> None:
    if (mark := _mark()) and mark.exists():
        return
    for what, settings in _RUNS.items():
        tell(what)
        config = make_config(settings | {"rel_error": 0.5, "chains": 10})
        inputs = read_inputs(config) if config.code else Inputs(parse_source(_T_GATES, what, is_dem=False))
        with tempfile.TemporaryDirectory() as folder, watched(what, sys.float_info.max):
            drive(functools.partial(build_problem, config, inputs), Path(folder), Team(), Stop())
    with contextlib.suppress(OSError):
        if mark:
            mark.touch()
