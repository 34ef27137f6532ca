"""What many ranks would gain, from a real run of that many on however few cores.

    python tools/benchmark_projection.py 50 CIRCUIT --decoder NAME ...

Each rank notes the CPU time that it spends between one collective and the next, start-up included. With a core each,
every such stretch would last as long as its slowest rank. The network is taken as free, so this is a projection.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

RECORDS = "BENCHMARK_RECORDS"


def as_a_rank(folder: Path, words: list[str]) -> None:
    from qecsplit.cli.main import main as command  # which limits the threads before NumPy loads
    from qecsplit.parallel.team import Team

    stretches, since, wait = [], [0.0], Team._wait

    def timed(request: Any) -> None:
        stretches.append(time.process_time() - since[0])
        wait(request)
        since[0] = time.process_time()

    with mock.patch.object(Team, "_wait", staticmethod(timed)):
        status = command(["run", *words, "--output", str(folder / "run")])
    (folder / f"{os.getpid()}.txt").write_text(" ".join(map(repr, [*stretches, time.process_time() - since[0]])))
    sys.exit(status)


def stretches_on(ranks: int, words: list[str]) -> list[tuple[float, ...]]:
    """The seconds of each rank, for each stretch."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpirun", path=path) or "mpirun", "-n", str(ranks)] * (ranks > 1)
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, sys.executable, __file__, str(ranks), *words]
        done = subprocess.run(command, env=os.environ | {RECORDS: folder}, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return list(zip(*(map(float, one.read_text().split()) for one in Path(folder).glob("*.txt")), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("ranks", type=int)
    parser.add_argument("words", nargs=argparse.REMAINDER, help="for qecsplit run")
    options = parser.parse_args()
    if folder := os.environ.get(RECORDS):
        as_a_rank(Path(folder), options.words)
    words = [*options.words, "--chains", str(max(options.ranks, 50))]
    (alone,), stretches = stretches_on(1, words)[0], stretches_on(options.ranks, words)
    together, waiting = sum(map(max, stretches)), sum(max(one) - sum(one) / len(one) for one in stretches)
    print(
        f"one rank: {alone:.1f} s; {options.ranks} ranks: {together:.1f} s, of which the average rank waits for "
        f"{waiting:.1f} s; projected gain {alone / together:.1f}"
    )


if __name__ == "__main__":
    main()
