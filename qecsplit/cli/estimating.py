"""What `run` and `mc` share: take each task as far as it goes, and show the result."""

import argparse
import functools
from pathlib import Path
from typing import Any

from qecsplit.cli.options import add_task_flag, chosen_tasks, flags_of
from qecsplit.cli.output import DONE, STOPPED, UNTRUSTED, print_json, say
from qecsplit.cli.progress import ProgressDisplay
from qecsplit.cli.tables import run_text
from qecsplit.runs.stopping import Stop
from qecsplit.runs.tasks import load_tasks


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a .toml config, or a .stim or .dem file")
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    add_task_flag(parser)


def exit_status(summaries: list[dict[str, Any]]) -> int:
    if any(summary["status"] != "finished" for summary in summaries):
        return STOPPED
    return DONE if all(summary["converged"] for summary in summaries) else UNTRUSTED


def estimate_tasks(arguments: argparse.Namespace, command: str) -> tuple[int, list[Path]]:
    """The exit status, and on the leading rank the directories that were worked in."""
    stop = Stop()
    stop.on_signals()
    from qecsplit.runs.team import join_team

    team = join_team()
    with team.together():
        tasks = load_tasks(arguments.input.expanduser(), flags_of(arguments), command)
        tasks = chosen_tasks(tasks, arguments)
        from qecsplit.runs.driver import drive
        from qecsplit.runs.problem import build_problem
        from qecsplit.runs.results import load_run

    display, summaries = ProgressDisplay(), []
    left = len(tasks)
    for task in tasks:
        if len(tasks) > 1:
            say(f"task {task.directory.name}")
        try:
            build = functools.partial(build_problem, task.config)
            left -= drive(build, task.directory, team, stop, command=command, watch=display)
        finally:
            display.clear()
        with team.together():
            if team.leads:
                summaries.append(load_run(task.directory).summary)
                for warning in summaries[-1]["warnings"]:
                    say(f"qecsplit: warning: {warning}")
                if not arguments.json:
                    print(run_text(summaries[-1]) + "\n" * (len(tasks) > 1), flush=True)
        if team.any(stop.requested)[0]:
            break
    status = team.broadcast(STOPPED if left else exit_status(summaries))
    if arguments.json and team.leads:
        print_json({"tasks": summaries} if len(tasks) > 1 else summaries[0])
    if status == STOPPED:
        say("qecsplit: stopped early and checkpointed; the same command resumes")
    stop.ignore_signals()
    return status, [Path(summary["directory"]) for summary in summaries]
