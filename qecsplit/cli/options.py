"""Flags that several commands share. Each config key is a flag too."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from qecsplit.config import values
from qecsplit.config.keys import DEFAULTS, KEYS, LIST_KEYS
from qecsplit.config.tasks import Task
from qecsplit.errors import InputError

if TYPE_CHECKING:
    from qecsplit.designs.questions import Question

Swept = TypeVar("Swept", Task, "Question")
_OTHER_SPELLINGS = {"custom_decoders": ["--custom_decoders_module_function", "--custom-decoders-module-function"]}


def add_config_flags(parser: argparse.ArgumentParser, *names: str) -> None:
    """A flag for each config key that is named, or whose group is."""
    sections: dict[str, Any] = {}
    for name, key in KEYS.items():
        if name != "circuit" and (key.group in names or name in names):
            if key.group not in sections:
                sections[key.group] = parser.add_argument_group(key.group)
            default = getattr(DEFAULTS, name)
            how: dict[str, Any] = {"action": "extend", "nargs": "+"} if name in LIST_KEYS else {}
            shown = key.help.replace("%", "%%") + (f" (default {default})" if default not in (None, ()) else "")
            if key.read is values.switch:
                shown, how = key.help, {"action": "store_const", "const": True}
            sections[key.group].add_argument("--" + name.replace("_", "-"), metavar="X", help=shown, **how)
            for spelling in _OTHER_SPELLINGS.get(name, []):
                parser.add_argument(spelling, dest=name, help=argparse.SUPPRESS, **how)


def positive(word: str) -> float:
    """Reads a flag that is no config key."""
    try:
        return float(values.number(0)(word))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def check_writable(given: Path) -> Path:
    """Before the work, and not after it."""
    path = given.expanduser()
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise InputError(f"cannot write {path}; give a file name in a folder that exists")
    return path


def flags_of(arguments: argparse.Namespace) -> dict[str, object]:
    """The config keys that were given as flags, still as text."""
    return {name: value for name, value in vars(arguments).items() if name in KEYS and value is not None}


def add_task_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--task", metavar="N", help="one task of a sweep, from 0 (default: SLURM_ARRAY_TASK_ID, or all in turn)"
    )


def chosen_tasks(tasks: Sequence[Swept], arguments: argparse.Namespace) -> list[Swept]:
    # Someone's own array script may give each element a file of its own, which is no sweep.
    from_array = os.environ.get("SLURM_ARRAY_TASK_ID") if tasks[0].swept else None
    word = from_array if arguments.task is None else arguments.task
    if word is None:
        return list(tasks)
    if not word.strip().isdecimal() or int(word) >= len(tasks):
        raise InputError(f"there is no task {word}; the tasks are 0 to {len(tasks) - 1}")
    return [tasks[int(word)]]
