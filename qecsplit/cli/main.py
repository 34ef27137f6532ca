"""The `qecsplit` command: choose a subcommand, and turn errors into one message and an exit status."""

import argparse
import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from qecsplit.cli.output import BAD_INPUT, CRASHED, STOPPED, say
from qecsplit.errors import InputError, RankFailure, suggest
from qecsplit.parallel.launcher import let_rank_zero_speak
from qecsplit.version import __version__

COMMANDS = {
    "run": "estimate a logical error rate by splitting",
    "mc": "estimate it by plain Monte Carlo",
    "design": "find the least distance that meets a rate, and its qubits",
    "prune": "shrink failures to small cores, and explain them",
    "budget": "say which qubits, couplers or kinds of noise set a run's rate",
    "compare": "give the ratio of two runs' rates",
    "distance": "prove a circuit's fault distance, whatever the decoder",
    "report": "show runs and sweeps, live or finished",
    "plot": "draw curves and diagnostics",
    "circuit": "write a built-in circuit, or a file with other noise",
    "warm": "compile the kernels ahead of a run, once on a machine",
    "init": "write a commented config to start from",
}
_EXAMPLES = """examples:
  qecsplit run memory.stim --scale 0.1      the file's noise, ten times weaker
  mpirun -n 50 qecsplit run config.toml     the same numbers, sooner
  qecsplit prune memory.stim                why does it fail?
  qecsplit design surface --p 1e-3 --per-round 1e-12
  qecsplit plot memory*.run --output curve.png

exit status: 0 done; 2 bad input; 3 done, but not to be trusted; 75 stopped early (the same command resumes)
"""
_RARELY = 100  # searches among young objects, for each full one
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    layout = argparse.RawDescriptionHelpFormatter
    about = "Logical error rates far below Monte Carlo's reach, with error bars."
    parser = _Parser(prog="qecsplit", description=about, epilog=_EXAMPLES, formatter_class=layout)
    parser.add_argument("--version", action="version", version=f"qecsplit {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    flags: list[str] = []
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary, formatter_class=layout, allow_abbrev=False
        )
        if name in words[:1]:
            module = importlib.import_module(f"qecsplit.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
            flags = list(command._option_string_actions)
    arguments, unknown = parser.parse_known_args(words or ["--help"])
    if unknown and unknown[0].startswith("-"):
        flag = unknown[0].partition("=")[0]
        raise InputError(f"unknown flag {flag}; {suggest(flag, flags)}")
    if unknown:
        raise InputError(f"unexpected argument {unknown[0]!r}; put a path with spaces in quotes")
    return arguments


def main(words: Sequence[str] | None = None) -> int:
    # Ranks fill the cores already, and this must be said before numpy loads.
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    # The libraries load so many objects that each full search for cycles, as at exit, takes a tenth of a second.
    gc.set_threshold(*gc.get_threshold()[:2], _RARELY)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not lose a result
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        return int(arguments.main(arguments))
    except InputError as error:
        say(f"qecsplit: error: {error}")
        let_rank_zero_speak()
        return BAD_INPUT
    except RankFailure as error:
        say(f"qecsplit: {error}")
        return CRASHED
    except MemoryError:
        say("qecsplit: out of memory; the last checkpoint is intact, so give the same command more memory")
        return CRASHED
    except KeyboardInterrupt:
        return STOPPED
    except BrokenPipeError:
        with contextlib.suppress(OSError):  # Python would flush to the closed pipe again on its way out
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CRASHED
