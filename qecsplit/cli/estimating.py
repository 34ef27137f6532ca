"""What `run` and `mc` share: take each task as far as it goes, and show the result."""

import argparse
import functools
import gc
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qecsplit.cli.options import add_task_flag, chosen_tasks, flags_of
from qecsplit.cli.output import BAD_INPUT, DONE, STOPPED, UNTRUSTED, print_json, say
from qecsplit.cli.tables import run_text
from qecsplit.config.tasks import Task, tasks_of
from qecsplit.errors import InputError
from qecsplit.parallel.stopping import Stop
from qecsplit.runs.display import ProgressDisplay

if TYPE_CHECKING:
    from qecsplit.parallel.team import Team


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, nargs="*", help="a .toml config, or .stim and .dem files; none with --code")
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    add_task_flag(parser)


def exit_status(summaries: list[dict[str, Any]]) -> int:
    if any(summary["status"] != "finished" for summary in summaries):
        return STOPPED
    return DONE if all(summary["converged"] for summary in summaries) else UNTRUSTED


def _estimate(task: Task, team: "Team", stop: Stop, command: str) -> list[dict[str, Any]]:
    """The task's summary, on the leading rank."""
    with team.together():
        from qecsplit.problems.problem import build_problem
        from qecsplit.results.run import load_run
        from qecsplit.runs.driver import drive
        from qecsplit.runs.guards import guarded

    display, build = ProgressDisplay(), functools.partial(build_problem, task.config)
    try:
        with guarded(task.config, stop, say):
            drive(build, task.directory, team, stop, command=command, watch=display, earlier=task.earlier_directories())
    finally:
        display.clear()
    with team.together():
        return [load_run(task.directory).summary] if team.leads else []


def _estimate_all(arguments: argparse.Namespace, team: "Team", stop: Stop, command: str) -> tuple[int, list[Path]]:
    with team.together():
        paths = [path.expanduser() for path in arguments.input]
        tasks = chosen_tasks(tasks_of(paths, flags_of(arguments), command), arguments)
    summaries, several, refused, left = [], len(tasks) > 1, False, len(tasks)
    while left and not (left < len(tasks) and team.any(stop.requested)[0]):
        task, left = tasks[-left], left - 1
        if several:
            say(f"task {task.directory.name}")
            gc.collect()  # the problems of earlier tasks hold cycles, and would fill a rank's memory
        try:
            for summary in _estimate(task, team, stop, command):
                summaries.append(summary)
                for warning in summary["warnings"]:
                    say(f"qecsplit: warning: {warning}")
                if not arguments.json:
                    print(run_text(summary) + "\n" * several, flush=True)
        except InputError as error:
            if not several:
                raise
            say(f"qecsplit: error: {error}")  # one bad task does not hold the others up
            refused = True
    status = team.broadcast(STOPPED if left else exit_status(summaries))
    if arguments.json and team.leads:
        print_json({"tasks": summaries} if several else summaries[0])
    if status == STOPPED:
        say("qecsplit: stopped early and checkpointed; the same command resumes")
    elif refused:
        status = BAD_INPUT
    return status, [Path(summary["directory"]) for summary in summaries]


def estimate_tasks(arguments: argparse.Namespace, command: str) -> tuple[int, list[Path]]:
    """The exit status, and on the leading rank the directories that were worked in."""
    stop = Stop()
    stop.on_signals()
    from qecsplit.parallel.team import join_team

    try:
        team = join_team()
        with team.together():
            return _estimate_all(arguments, team, stop, command)
    finally:
        stop.ignore_signals()
