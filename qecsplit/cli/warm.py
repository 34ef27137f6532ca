"""`qecsplit warm`."""

import argparse
import time

from qecsplit.cli.output import DONE, say

_EXAMPLES = """Kernels are compiled when a run first needs them, and kept in a cache that later runs share.
This fills the cache with small runs, so that the ranks of a job need not wait for it.

example:
  qecsplit warm && mpirun -n 50 qecsplit run config.toml
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES


def main(arguments: argparse.Namespace) -> int:
    from qecsplit.runs.warming import warm

    began = time.monotonic()
    warm(lambda what: say(f"compiling for {what}"))
    say(f"the kernels are ready, after {time.monotonic() - began:.0f} s")
    return DONE
