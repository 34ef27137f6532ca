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
_TORUS = "".join(f"error(0.001) D{at} D{(at + 2) % 10}{' L0' * (at < 2)}\n" for at in range(10)) + "error(0.01) D4 D5\n"
_HYPERGRAPH = _TORUS + "".join(f"error(0.001) D{at} D{(at + 1) % 10} D{(at + 3) % 10} L0\n" for at in range(10))
_RUNS: dict[str, tuple[dict[str, object], str | None]] = {
    "matching": (_SMALL, None),
    "other decoders": (_SMALL | {"decoder": "pymatching-correlated"}, None),
    "tori": ({"estimator": "crossings"}, _TORUS),
    "ladders, and belief propagation": ({"decoder": "bposd"}, _HYPERGRAPH),
    "post-selection": (_SMALL | {"postselect": "all"}, None),
    "gaps": (_SMALL | {"min_gap": 10}, None),
    "T gates": ({"postselect": "all"}, _T_GATES),
}
"""Settings, and a circuit or a model unless they name a code."""


def _mark() -> Path | None:
    """A file that says that this code was warmed on this kind of processor."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    machine = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    stamps = [numba.__version__, machine, *((str(one), one.stat().st_mtime_ns) for one in sources)]
    return (root := cache_root()) and root / f"warm-{hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]}"


def warm(tell: Callable[[str], None]) -> None:
    if (mark := _mark()) and mark.exists():
        return
    for what, (settings, text) in _RUNS.items():
        tell(what)
        config = make_config(settings | {"rel_error": 0.5, "chains": 10})
        inputs = Inputs(parse_source(text, what, is_dem=text.startswith("error"))) if text else read_inputs(config)
        with tempfile.TemporaryDirectory() as folder, watched(what, sys.float_info.max):
            drive(functools.partial(build_problem, config, inputs), Path(folder), Team(), Stop())
    with contextlib.suppress(OSError):
        if mark:
            mark.touch()
