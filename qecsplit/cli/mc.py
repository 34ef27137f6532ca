"""`qecsplit mc`."""

import argparse

from qecsplit.cli.estimating import add_input_arguments, estimate_tasks
from qecsplit.cli.options import add_config_flags

_EXAMPLES = """examples:
  qecsplit mc memory.stim --scale 2
  mpirun -n 50 qecsplit mc config.toml --max-shots 1e10
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    add_input_arguments(parser)
    add_config_flags(parser, "circuit", "decoder", "seed", "budget")


def main(arguments: argparse.Namespace) -> int:
    return estimate_tasks(arguments, "mc")[0]
