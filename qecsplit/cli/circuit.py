"""`qecsplit circuit`."""

import argparse
import sys
from pathlib import Path

from qecsplit.cli.options import add_config_flags, add_task_flag, check_writable, chosen_tasks, flags_of
from qecsplit.cli.output import DONE, say
from qecsplit.config.keys import CODES, Config, make_config
from qecsplit.config.tasks import load_tasks
from qecsplit.errors import InputError

_KEYS = (
    *("code", "distance", "rounds", "levels", "noise", "basis", "detectors", "check_matrices", "code_capacity"),
    *("add_noise", "p", "scale", "target_p", "hold_tags", "tagged_gates", "rescale"),
)
_EXAMPLES = """examples:
  qecsplit circuit --code surface --distance 5 --p 1e-3 --output memory.stim
  qecsplit circuit config.toml > memory.stim
  qecsplit circuit memory.stim --scale 2     the same circuit, twice as noisy
  qecsplit circuit noiseless.stim --add-noise si1000 --p 1e-3

codes:
""" + "".join(f"  {code}\n" for code in CODES)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    parser.add_argument(
        "input", type=Path, nargs="?", help="a .toml config, or a .stim or .dem file to scale or add noise to"
    )
    parser.add_argument("--output", dest="file", type=Path, help="the file to write (default: stdout)")
    add_task_flag(parser)
    add_config_flags(parser, *_KEYS)


def one_config(arguments: argparse.Namespace) -> Config:
    if arguments.input is None:
        if arguments.code is None:
            raise InputError("there is no circuit; give a config, or --code with --distance and --p")
        return make_config(flags_of(arguments))
    task, *others = chosen_tasks(load_tasks(arguments.input.expanduser(), flags_of(arguments)), arguments)
    if any(other.config.settings("circuit") != task.config.settings("circuit") for other in others):
        raise InputError(f"{arguments.input} has several circuits; choose one with --task")
    return task.config


def _text(config: Config) -> tuple[str, str]:
    """The input at the target noise, and the ending that its file must have."""
    from qecsplit.faults.compile import compile_faults
    from qecsplit.faults.scaling import Scaling
    from qecsplit.faults.statements import render
    from qecsplit.problems.inputs import read_inputs

    source = read_inputs(config).source
    text = source.text
    for note in source.notes:
        say(f"qecsplit: warning: {note}")
    if config.target != 1:
        Scaling(source, compile_faults(source), config.target, config.hold_tags)  # refuses what a run would
        text = render(source.scaled(config.target, config.hold_tags))
    return text.rstrip("\n") + "\n", ".dem" if source.is_dem else ".stim"


def main(arguments: argparse.Namespace) -> int:
    from qecsplit.store.files import publish

    config = one_config(arguments)
    if arguments.file is None:
        sys.stdout.write(_text(config)[0])
        sys.stdout.flush()
        return DONE
    path = check_writable(arguments.file)
    if config.circuit and path.resolve() == Path(config.circuit).resolve():
        raise InputError(f"--output would overwrite the input {path}; give another name")
    text, ending = _text(config)
    if path.suffix.lower() != ending:
        raise InputError(f"cannot write {path}; end its name in {ending}")
    publish(path, text.encode())
    say(f"wrote {path}")
    return DONE
