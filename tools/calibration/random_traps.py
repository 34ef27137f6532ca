"""Default runs on random traps, against their independent rates.

Exits 1 if a trusted run is over 4.5 sigma off, or if fewer finish and cover than a sound method would give.
"""

import argparse
import functools
import sys
from collections import Counter
from pathlib import Path

from known import measuring
from known.traps import random_trap
from known.verdicts import MOST_SIGMAS, covers, fewest_covered, sigmas

_TRUTH_ERROR = 0.03


def tried(seed: int) -> measuring.Summary:
    trap = random_trap(seed)
    truth, run = trap.answer(_TRUTH_ERROR), measuring.run_once(trap.problem(), seed=seed)
    brief = {key: run[key] for key in ("estimator", "converged", "logical_error_rate", "stderr", "cpu_seconds")}
    return brief | {"name": trap.name, "truth": truth, "sigmas": sigmas(run, truth), "covers": covers(run, truth)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traps", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    parser.add_argument("--keep", type=Path, help="a folder for each run's result, to go on from")
    arguments = parser.parse_args()
    runs = []
    for seed in range(arguments.first, arguments.first + arguments.traps):
        run = measuring.remembered(arguments.keep and arguments.keep / f"{seed}.json", functools.partial(tried, seed))
        rate, stderr = run["truth"]
        verdict = f"{run['sigmas']:+.1f} sigma" + ("" if run["converged"] else ", exit 3")
        cost = f"{run['estimator']}, {run['cpu_seconds']:.1f} s"
        print(f"{seed}: {run['name']}: {rate:.3g} +- {stderr / rate:.1%}; {cost}, {verdict}", flush=True)
        runs.append(run)
    trusted = [run for run in runs if run["converged"]]
    covered, worst = sum(run["covers"] for run in trusted), max((abs(run["sigmas"]) for run in trusted), default=0)
    print(f"{len(runs)} traps: {len(trusted)} trusted, {covered} covered, the worst {worst:.1f} sigma off")
    print(", ".join(f"{name} {count}" for name, count in Counter(run["estimator"] for run in runs).items()))
    return 0 if covered >= fewest_covered(len(runs)) and worst <= MOST_SIGMAS else 1


if __name__ == "__main__":
    sys.exit(main())
