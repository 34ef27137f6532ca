"""`qecsplit budget`."""

import argparse
from pathlib import Path
from typing import Any

from qecsplit.cli.options import add_config_flags
from qecsplit.cli.output import DONE, UNTRUSTED, print_json, say, table
from qecsplit.cli.tables import with_error
from qecsplit.config.keys import PARTS, read_value

_EXAMPLES = """examples:
  qecsplit budget device.run --by qubit
  qecsplit budget device.run --by pair --json
  qecsplit budget device.run --rescale qubit:52=0.05 --rescale kind:measurement=2

A part's gain is the share of the rate that goes if its noise is removed and the decoder is left as it is. Its
sensitivity is d ln(rate) / d ln(its noise). A qubit's noise is that on it alone, and a pair's that on both.

exit status: 0 done; 2 bad input; 3 the run, or the prediction, is not to be trusted
"""
_SHOWN = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    parser.add_argument("input", type=Path, help="a run directory")
    parser.add_argument("--by", type=str.lower, choices=PARTS, help="the parts (default: qubit, or line for a model)")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with every part")
    add_config_flags(parser, "rescale")


def _text(budget: dict[str, Any]) -> str:
    rows = [
        (
            part["name"],
            None if part["gain"] is None else f"{part['gain']:z.1%} +- {part['gain_stderr']:.1%}",
            f"{part['sensitivity']:z.3f} +- {part['sensitivity_stderr']:.3f}",
        )
        for part in budget["parts"][:_SHOWN]
    ]
    lines = [table(["part", "gain", "sensitivity"], rows)]
    lines += [f"({_SHOWN} of {len(budget['parts']):,} parts; --json gives all)"] * (len(budget["parts"]) > _SHOWN)
    lines.append(f"\nlogical error rate  {with_error(budget['logical_error_rate'], budget['stderr'])}")
    if "ratio" in budget:
        lines.append(f"rescaled            {' '.join(budget['rescale'])}")
        lines.append(
            f"predicted           {budget['ratio']:.3g} +- {budget['ratio_stderr']:.2g} times the rate, which is "
            f"{budget['predicted_rate']:.2e}" + ", but NOT TO BE TRUSTED" * (not budget["converged"])
        )
    return "\n".join(lines)


def main(arguments: argparse.Namespace) -> int:
    from qecsplit.budgets.budget import budget_of
    from qecsplit.results.run import load_run

    rescalings = read_value("rescale", arguments.rescale or [], "")
    budget = budget_of(load_run(arguments.input.expanduser()), arguments.by, rescalings)
    for warning in budget["warnings"]:
        say(f"qecsplit: warning: {warning}")
    if arguments.json:
        print_json(budget)
    else:
        print(_text(budget), flush=True)
    return DONE if budget["converged"] else UNTRUSTED
