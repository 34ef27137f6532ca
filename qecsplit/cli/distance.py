"""`qecsplit distance`."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from qecsplit.cli.circuit import one_config
from qecsplit.cli.options import add_config_flags, add_task_flag, check_writable
from qecsplit.cli.output import DONE, print_json, say
from qecsplit.cli.prune_text import fault_table
from qecsplit.errors import InputError
from qecsplit.parallel.stopping import Stop

_KEYS = (
    *("code", "distance", "rounds", "levels", "noise", "basis", "detectors", "check_matrices", "code_capacity"),
    *("add_noise", "p", "rescale", "observables"),
)
_EXAMPLES = """examples:
  qecsplit distance memory.stim
  qecsplit distance --code css --check-matrices code.npz --code-capacity      the code's own distance
  qecsplit distance memory.stim --export witness.stim                         to replay in Stim

The distance is the fewest faults that flip an observable and no detector, whatever the decoder.
"""
_ANY_P = 1e-3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    parser.add_argument("input", type=Path, nargs="?", help="a .stim or .dem file, or a config; none with --code")
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    parser.add_argument("--max-seconds", metavar="T", help="give the bounds so far after this long (default 60)")
    parser.add_argument("--export", type=Path, metavar="FILE", help="write the circuit with only the witness's faults")
    add_task_flag(parser)
    add_config_flags(parser, *_KEYS)


def _text(found: dict[str, Any]) -> str:
    low, high, witness = found["at_least"], found["at_most"], found["witness"]
    if low is None:
        return "No set of faults flips an observable without firing a detector."
    lines = []
    if witness:
        lost = " and ".join(f"L{index}" for index in witness["lost_observables"])
        lines = [f"These faults flip {lost} and no detector:", textwrap.indent(fault_table(witness), "  "), ""]
    if found["exact"]:
        return "\n".join([*lines, f"The distance is exactly {low}: no lighter set does so."])
    most = f"at most {high}" if high else "no logical error was found"
    return "\n".join([*lines, f"The distance is at least {low}, and {most}; raise --max-seconds to close the gap."])


def main(arguments: argparse.Namespace) -> int:
    stop = Stop()
    stop.on_signals()
    from qecsplit.problems.inputs import read_inputs
    from qecsplit.pruning.witness import distance_report
    from qecsplit.store.files import publish

    if arguments.p is None and arguments.input is None:
        arguments.p = _ANY_P
    config, path = one_config(arguments), arguments.export and check_writable(arguments.export)
    source = read_inputs(config).source
    ending = ".dem" if source.is_dem else ".stim"
    if path and (path.suffix.lower() != ending or path.resolve() == Path(config.circuit or "").resolve()):
        raise InputError(f"cannot write {path}; give a name that ends in {ending}, and is not the input's")
    found, text = distance_report(config, source, stop)
    for warning in found["warnings"]:
        say(f"qecsplit: warning: {warning}")
    if arguments.json:
        print_json(found)
    else:
        print(_text(found), flush=True)
    if path and text:
        publish(path, text.encode())
    if path:
        say(f"wrote {path}" if text else f"qecsplit: there is no witness to write to {path}")
    return DONE
