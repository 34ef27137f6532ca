"""`qecsplit compare`."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from qecsplit.cli.output import DONE, UNTRUSTED, print_json, say
from qecsplit.cli.prune_text import fault_table
from qecsplit.cli.tables import with_error

_EXAMPLES = """examples:
  qecsplit compare plain.run correlated.run      two decoders on one circuit
  qecsplit compare device.run mended.run         one decoder, and two sets of rates

exit status: 0 done; 2 bad input; 3 a run is not to be trusted, or the two contradict each other
"""
_SHOWN = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    parser.add_argument("run_a", type=Path, help="a run directory")
    parser.add_argument("run_b", type=Path, help="another; the ratio is its rate over the first one's")
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


def _text(found: dict[str, Any]) -> str:
    lines = []
    for side in "ab" if found["paired"] else "":
        for core in found[f"only_{side}"][:_SHOWN]:
            title = f"Only {side.upper()} fails on this core, whose odds are {core['odds']:.2g}:"
            lines += [title, textwrap.indent(fault_table(core), "  "), ""]
    for side, run in zip("AB", found["runs"], strict=True):
        share = found.get(f"share_only_{side.lower()}")
        own = f"; {share:.0%} of its failures are its alone" if share else ""
        lines.append(f"{side}      {run['directory']}: {with_error(run['logical_error_rate'], run['stderr'])}{own}")
    how = "paired" if found["paired"] else f"unpaired: {found['reason']}"
    if found["shared_seed"] and not found["paired"]:
        how += "; they share a seed, so their errors are added whole"
    return "\n".join([*lines, f"B / A  {found['ratio']:.4g} +- {found['ratio_stderr']:.2g} ({how})"])


def main(arguments: argparse.Namespace) -> int:
    from qecsplit.budgets.compare import comparison_of
    from qecsplit.results.run import load_run

    found = comparison_of(load_run(arguments.run_a.expanduser()), load_run(arguments.run_b.expanduser()))
    for warning in found["warnings"]:
        say(f"qecsplit: warning: {warning}")
    if arguments.json:
        print_json(found)
    else:
        print(_text(found), flush=True)
    return DONE if found["converged"] else UNTRUSTED
