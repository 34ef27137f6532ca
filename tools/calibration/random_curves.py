"""Default runs on the random models of curves.py, with every rung held to its exact rate.

Exits 1 if a rung that a trusted run does not mark is over 4.5 sigma off.
"""

import argparse
import sys

from known import measuring
from known.curves import random_curve
from known.verdicts import MOST_SIGMAS, covers, rungs_with_truth, worst_rung


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    arguments, worst, covered, marked = parser.parse_args(), list[float](), list[bool](), list[int]()
    for seed in range(arguments.first, arguments.first + arguments.models):
        model, rate_at = random_curve(seed)
        run, verdict = measuring.run_once(model.problem(), seed=seed), "exit 3"
        if run["converged"]:
            worst.append(worst_rung(run, rate_at))
            covered += [covers(*pair) for pair in rungs_with_truth(run, rate_at)]
            marked.append(sum(not rung["converged"] for rung in run["rungs"]))
            verdict = f"{marked[-1]} of {len(run['rungs'])} rungs marked, the worst other {worst[-1]:.1f} sigma off"
        print(f"{seed}: {model.name}: {run['estimator']}, {run['cpu_seconds']:.1f} s, {verdict}", flush=True)
    print(f"{arguments.models} models: {len(worst)} trusted, {sum(map(bool, marked))} with marked rungs")
    print(f"{len(covered)} other rungs: {sum(covered)} covered, the worst {max(worst, default=0):.1f} sigma off")
    return 0 if worst and max(worst) <= MOST_SIGMAS else 1


if __name__ == "__main__":
    sys.exit(main())
