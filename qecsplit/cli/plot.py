"""`qecsplit plot`."""

import argparse
from pathlib import Path

from qecsplit.cli.options import check_writable, positive
from qecsplit.cli.output import DONE, say
from qecsplit.plots.figures import KINDS, figure_of

_EXAMPLES = """examples:
  qecsplit plot sweep.run --output curve.pdf
  qecsplit plot memory.run memory.mc stats.csv --extrapolate     with Monte Carlo points
  qecsplit plot memory.run --kind diagnostics
  qecsplit plot device.run --kind chip                           qubits and couplers by their gain
  qecsplit plot gap.run gap.mc --kind discards                   the rate against the discard rate
"""
_DPI = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    parser.add_argument("input", type=Path, nargs="+", help="run or sweep directories, configs, or sinter's .csv files")
    parser.add_argument("--output", type=Path, metavar="FILE", help="a .png, .pdf or .svg file (default: KIND.png)")
    parser.add_argument("--kind", type=str.lower, choices=KINDS, default="curve", help="what to draw (default: curve)")
    parser.add_argument("--extrapolate", action="store_true", help="add the power law that Monte Carlo would suggest")
    parser.add_argument("--ladders", action="store_true", help="in a sweep, draw every rung and not only the targets")
    parser.add_argument("--p", type=positive, metavar="P", help="the nominal p of files that were run without one")


def main(arguments: argparse.Namespace) -> int:
    from qecsplit.plots.saving import check_format, save_figure

    path = check_writable(arguments.output or Path(f"{arguments.kind}.png"))
    check_format(path)
    figure = figure_of(
        arguments.input,
        arguments.kind,
        None,
        extrapolate=arguments.extrapolate,
        p=arguments.p,
        ladders=arguments.ladders,
        warn=lambda text: say(f"qecsplit: warning: {text}"),
    )
    save_figure(figure, path, _DPI)
    say(f"wrote {path}")
    return DONE
