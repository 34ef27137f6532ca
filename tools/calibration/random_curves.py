"""Default runs on the random models of curves.py or cutoffs.py, with every rung or cutoff held to its exact rate.

Exits 1 if a point that a trusted run does not mark is over 4.5 sigma off.
"""

import argparse
import sys

from known import measuring
from known.curves import random_curve
from known.cutoffs import random_cutoffs
from known.verdicts import MOST_SIGMAS, covers, points_of, points_with_truth, sigmas


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    parser.add_argument("--cutoffs", action="store_true", help="curves over cutoffs on the gap")
    parser.add_argument("--max-seconds", type=float, help="for one run, which is otherwise not counted as trusted")
    arguments, worst, covered, marked = parser.parse_args(), list[float](), list[bool](), list[int]()
    draw, along = (random_cutoffs, "min_gap") if arguments.cutoffs else (random_curve, "scale")
    for seed in range(arguments.first, arguments.first + arguments.models):
        model, rate_at = draw(seed)
        run = measuring.run_once(model.problem(), seed=seed, max_seconds=arguments.max_seconds)
        verdict = "exit 3" if run["status"] == "finished" else "unfinished"
        if run["converged"]:
            pairs, count = points_with_truth(run, rate_at, along), len(points_of(run, along))
            worst.append(max((abs(sigmas(*pair)) for pair in pairs), default=0))
            covered += [covers(*pair) for pair in pairs]
            marked.append(count - len(pairs))
            verdict = f"{marked[-1]} of {count} points marked, the worst other {worst[-1]:.1f} sigma off"
        print(f"{seed}: {model.name}: {run['estimator']}, {run['cpu_seconds']:.1f} s, {verdict}", flush=True)
    print(f"{arguments.models} models: {len(worst)} trusted, {sum(map(bool, marked))} with marked points")
    print(f"{len(covered)} other points: {sum(covered)} covered, the worst {max(worst, default=0):.1f} sigma off")
    return 0 if covered and max(worst) <= MOST_SIGMAS else 1


if __name__ == "__main__":
    sys.exit(main())
