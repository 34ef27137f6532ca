"""Kill runs at random moments, resume them on changing numbers of ranks, and compare with a run left alone.

    python tools/kill_test.py [--kills 100] [--seed 0]

SIGKILL goes to the rank that writes. The runs checkpoint after every step and have small segments, so that many
kills land inside a write. A run that gets to its end is compared, and a new one is begun.
"""

import argparse
import contextlib
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from qecsplit.results.run import is_run, load_run
from qecsplit.store.files import reading
from qecsplit.store.lock import LOCK_FILE

CONFIG = """
code = "surface_code:rotated_memory_z"
distance = 3
p = 1e-4
chains = 10
checkpoint_seconds = 0
"""
METHODS = {
    "paths": ["--rel-error", "0.005"],
    "population": ["--walkers", "30", "--rel-error", "0.01", "--max-passes", "8"],
    "chains": ["--method", "chains", "--rel-error", "0.2", "--max-steps", "600"],
}
RANKS = (1, 1, 1, 2, 2, 3)
COMMAND = (
    "import sys, qecsplit.store.directory as store; store._SEGMENT_BYTES = 200_000; "
    "from qecsplit.cli.main import main; sys.exit(main())"
)
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def lock_text(directory: Path) -> str:
    try:
        return (directory / LOCK_FILE).read_text()
    except FileNotFoundError:
        return ""


def launch(words: list[str], directory: Path, ranks: int, kill_after: float | None) -> tuple[bool, float]:
    """Whether the run was killed, and the seconds from taking its lock to its end."""
    launcher = [shutil.which("mpirun", path=PATH) or "mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-c", COMMAND, "run", *words, "--output", str(directory)]
    stale, sent = lock_text(directory), False
    with tempfile.TemporaryFile("w+") as log:
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=env)
        while (owner := lock_text(directory)) in ("", stale) and process.poll() is None:
            time.sleep(0.01)
        began = time.monotonic()
        try:
            process.wait(kill_after)
        except subprocess.TimeoutExpired:
            if sent := lock_text(directory) == owner:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(owner.split()[1]), signal.SIGKILL)
        if process.wait() not in (0, 3) and not sent:
            log.seek(0)
            sys.exit(f"FAILED: exit status {process.returncode}\n{log.read()}")
    return sent and process.returncode not in (0, 3), time.monotonic() - began


def numbers(directory: Path) -> dict[str, Any]:
    run = load_run(directory)
    summary = {key: value for key, value in run.summary.items() if key not in ("cpu_seconds", "directory")}
    return summary | {"records": [part.tobytes() for part in run.records]}


def saved_decodes(directory: Path) -> int:
    """Raises if any file is unreadable."""
    for path in directory.glob("*.h5"):
        with reading(path):
            pass
    return load_run(directory).summary["decodes"] if is_run(directory) else 0


def torment(words: list[str], folder: Path, kills: int, rng: random.Random) -> str:
    launch(words, folder / "whole", 1, None)  # fills the compilation cache
    seconds = launch(words, folder / "timed", 1, None)[1]
    expected, runs, in_writes = numbers(folder / "whole"), 0, 0
    while kills:
        directory, saved, killed, runs = folder / str(runs), 0, True, runs + 1
        while killed:
            killed = launch(words, directory, rng.choice(RANKS), rng.uniform(0, seconds / 2) if kills else None)[0]
            kills -= killed
            in_writes += killed and any(directory.glob(".*.draft"))
            before, saved = saved, saved_decodes(directory)
            if saved < before:
                sys.exit(f"FAILED: a checkpoint of {before:,} decodes went back to {saved:,}")
        if different := [key for key, value in numbers(directory).items() if value != expected[key]]:
            sys.exit(f"FAILED: after kills, these differ: {', '.join(different)}")
        print(f"  run {runs} is identical; {kills} kills to go", flush=True)
    return f"{runs} runs, {in_writes} kills left a half-written draft"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100, help="in all, shared between the methods")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "config.toml")
        config.write_text(CONFIG)
        for index, (method, flags) in enumerate(METHODS.items()):
            kills = len(range(index, options.kills, len(METHODS)))
            outcome = torment([str(config), *flags], Path(scratch, method), kills, rng)
            print(f"{method}: {kills} kills in {outcome}; every file readable, every number identical", flush=True)


if __name__ == "__main__":
    main()
