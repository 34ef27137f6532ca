"""What the measuring tools share: many runs of one compiled problem, in this process."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qecsplit.config.keys import make_config
from qecsplit.faults.source import parse_source
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import Problem, build_problem
from qecsplit.results.run import Run, load_run
from qecsplit.runs.driver import drive

Summary = dict[str, Any]
METHODS: dict[str, dict[str, str]] = {"default": {}, "walked": {"paths": "off"}, "chains": {"method": "chains"}}


def compiled(dem: str | None = None, **settings: object) -> Problem:
    """From config keys, and the text of a model unless they name a code."""
    inputs = Inputs(parse_source(dem, "model", is_dem=True)) if dem else None
    return build_problem(make_config(settings), inputs)


def of_circuit(text: str, **settings: object) -> Problem:
    return build_problem(make_config(settings), Inputs(parse_source(text, "circuit", is_dem=False)))


def run_in(folder: Path, problem: Problem, command: str = "run", **changes: object) -> Run:
    """`changes` may touch the method and the budget, but not the circuit or the decoder."""
    changed = replace(problem, config=make_config(problem.config.settings() | changes))
    drive(lambda: changed, folder, Team(), Stop(), command=command)
    return load_run(folder)


def whole_run(problem: Problem, command: str = "run", **changes: object) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        return run_in(Path(folder), problem, command, **changes)


def run_once(problem: Problem, command: str = "run", **changes: object) -> Summary:
    return whole_run(problem, command, **changes).summary


def remembered(path: Path | None, work: Callable[[], Any]) -> Any:
    """A result kept as JSON, so that a long measurement can be stopped and taken up again."""
    if path and path.exists():
        return json.loads(path.read_text())
    result = work()
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".draft").write_text(json.dumps(result))
        path.with_suffix(".draft").replace(path)
    return result


def markdown_table(header: list[str], rows: list[list[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])
