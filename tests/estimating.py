"""Whole runs in this process, and their distance from a known answer."""

import json
import math
import tempfile
from pathlib import Path

from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.results.run import Run, load_run
from qecsplit.runs.driver import drive


def estimated(problem, directory=None, **options) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        assert drive(lambda: problem, Path(directory or scratch), Team(), Stop(), **options)
        run = load_run(Path(directory or scratch))
        json.dumps(run.summary, allow_nan=False)  # as --json does
        return run


def sigmas(result: dict, truth: float) -> float:
    """`result` is a summary or one of its rungs."""
    rate = result["logical_error_rate"]
    return abs(math.log(rate / truth)) / (result["stderr"] / rate)
