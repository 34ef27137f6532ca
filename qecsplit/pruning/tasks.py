"""From a path and flags to pruned, stored cores: a config, a circuit, a run or a sweep of runs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qecsplit.config.keys import KEYS, RIVALS, Config, make_config
from qecsplit.config.tasks import Task, load_tasks
from qecsplit.errors import InputError
from qecsplit.faults.source import parse_source
from qecsplit.parallel.stopping import Paced, Stop
from qecsplit.parallel.team import Team
from qecsplit.problems.inputs import Inputs, stored_code
from qecsplit.problems.problem import Problem, build_problem
from qecsplit.pruning.cores_file import CORES_FILE, make_directory, save_cores
from qecsplit.pruning.driver import prune
from qecsplit.pruning.result import PruneResult
from qecsplit.results.run import Run, is_run, load_run


def with_flags(config: Config, flags: Mapping[str, object], directory: Path) -> Config:
    """A run fixes its circuit and decoder. The distance of a circuit from a file is only a promise, so it is free."""
    for name in flags:
        if KEYS[name].group in ("circuit", "decoder") and (name != "distance" or config.code):
            raise InputError(
                f"--{name.replace('_', '-')} cannot change the run in {directory}; remove it, or prune the circuit"
            )
    displaced = {rival for rivals in RIVALS if flags.keys() & rivals for rival in rivals}
    return make_config({**{key: value for key, value in config.settings().items() if key not in displaced}, **flags})


def tasks_to_prune(path: Path, flags: Mapping[str, object]) -> list[Task]:
    """For a folder of runs, a task for each in the order of their names."""
    if not path.is_dir():
        return load_tasks(path, flags)
    runs = [path] if is_run(path) else sorted(filter(is_run, path.iterdir()))
    if not runs:
        hint = f"give {path / CORES_FILE} to see its cores" if (path / CORES_FILE).exists() else "give a run or a file"
        raise InputError(f"{path} holds no run; {hint}")
    return [
        Task(with_flags(load_run(run).config, flags, run), run, {} if run == path else {"run": run.name})
        for run in runs
    ]


def prune_task(
    path: Path,
    task: Task,
    team: Team,
    stop: Stop,
    *,
    output: str | None,
    rung: int | None,
    progress: Callable[[str], None],
) -> tuple[PruneResult, Path]:
    """Prune one of `path`'s tasks, and store the cores. Those of a run go beside it, unless there is an `output`."""
    directory, run = task.directory, None
    if path.is_dir():
        run = load_run(task.directory)
        problem = replace(stored_problem(run), config=task.config)
        if output:
            directory = Path(output).expanduser() / task.directory.relative_to(path)
    else:
        problem = build_problem(task.config)
    if team.leads and (run or rung is None):
        make_directory(directory)
    test = problem.space.test
    test.decode_batch = Paced(test.decoder.decode_batch, np.concatenate, stop)
    result = prune(problem, team, run, rung=rung, progress=progress)
    if team.leads:
        progress(f"wrote {save_cores(result, directory)}")
    return result, directory / CORES_FILE


def stored_inputs(run: Run, decoder: Any = None) -> Inputs:
    """From the circuit that it stored, and not from a file that may have changed."""
    sources = {
        key: parse_source(run.header.texts[key], known["name"], is_dem=known["is_dem"])
        for key, known in run.header.facts["sources"].items()
    }
    return Inputs(
        sources["circuit"],
        sources.get("decoder_dem"),
        stored_code(run.config, sources["circuit"], run.header.facts["decoder"]),
        decoder,
    )


def stored_problem(run: Run, decoder: Any = None) -> Problem:
    return build_problem(run.config, stored_inputs(run, decoder))
