"""For the scripts beside this one.

tasks.py list [--element I --elements N] INPUT [FLAGS]    each task's number, status and directory, between tabs
tasks.py outcome --since TIME --wait SECONDS INPUT [FLAGS]    the exit status that the runs themselves show
"""

import argparse
import io
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from qecsplit.cli.options import add_config_flags, add_task_flag, chosen_tasks, flags_of
from qecsplit.cli.output import BAD_INPUT, DONE, STOPPED, UNTRUSTED
from qecsplit.config.tasks import SAMPLE_GROUPS, Task, tasks_of
from qecsplit.errors import InputError
from qecsplit.results.run import is_run, load_run
from qecsplit.store.directory import STATE
from qecsplit.store.lock import is_locked

GOALS = ("rel_error", "max_passes", "max_shots")
PATHS = ("circuit", "decoder_dem", "check_matrices")  # their spelling depends on the folder that a command is given in


def status_of(task: Task) -> str:
    if not is_run(task.directory):
        return "running" if is_locked(task.directory) else "new"
    try:
        run = load_run(task.directory)
    except InputError:
        return "unreadable"  # its job will say why
    names = {*task.config.settings(*SAMPLE_GROUPS), *GOALS} - {*PATHS}
    changed = any(getattr(run.config, name) != getattr(task.config, name) for name in names)
    return "changed" if changed and run.headline["status"] == "finished" else str(run.headline["status"])


def outcome_of(tasks: Sequence[Task], since: float, wait: float) -> int | str:
    """A number, `running` if ranks are still at work after the wait, or `unknown`."""
    deadline = time.monotonic() + wait
    while "running" in (statuses := [status_of(task) for task in tasks]):
        if time.monotonic() > deadline:
            return "running"
        time.sleep(0.5)
    if {*statuses} == {"finished"}:
        return DONE if all(load_run(task.directory).headline["converged"] for task in tasks) else UNTRUSTED
    # A checkpoint from an earlier try says nothing of this one.
    stopped = [task.directory / STATE for task, status in zip(tasks, statuses, strict=True) if status == "stopped"]
    return STOPPED if any(state.exists() and state.stat().st_mtime >= since for state in stopped) else "unknown"


def parsed() -> argparse.Namespace:
    usage = "%(prog)s [--prune] INPUT [FLAGS]"
    parser = argparse.ArgumentParser(prog="slurm/submit", allow_abbrev=False, usage=usage)
    parser.add_argument("input", type=Path, nargs="*")
    add_config_flags(parser, "circuit", "decoder", "method", "budget")
    if sys.argv[1] == "list":
        parser.add_argument("--element", type=int, default=0)
        parser.add_argument("--elements", type=int, default=1)
    else:
        parser.add_argument("--since", type=float)
        parser.add_argument("--wait", type=float)
        parser.add_argument("--json", action="store_true")
        add_task_flag(parser)
    return parser.parse_args(sys.argv[2:])


def main() -> int:
    arguments = parsed()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="surrogateescape")  # the shell needs a path's own bytes
    try:
        tasks = tasks_of([path.expanduser() for path in arguments.input], flags_of(arguments))
        if sys.argv[1] == "list":
            for number in range(arguments.element, len(tasks), arguments.elements):
                task = tasks[number]
                print(number, status_of(task), task.directory.resolve(), sep="\t")
        else:
            print(outcome_of(chosen_tasks(tasks, arguments), arguments.since, arguments.wait))
    except InputError as error:
        print(f"qecsplit: error: {error}", file=sys.stderr)
        return BAD_INPUT
    return DONE


if __name__ == "__main__":
    sys.exit(main())
