"""Do the error bars hold? Many seeds on systems with known answers: coverage, bias and false alarms.

Exits 1 if the population method, with paths or without, misses a bound. Every run counts towards its coverage and
bias; the paper's method is judged on the runs that it trusts, since it has no answer to a floor but to say so.
"""

import argparse
import functools
import math
import sys
from pathlib import Path

import measuring
import numpy as np
import scipy.stats
from known_answers import SYSTEMS, Answer

LEAST_COVERAGE, MOST_ALARMS, MOST_SIGMAS = 0.90, 0.03, 3
QUICK_SYSTEMS, QUICK_SEEDS = ["repetition", "uneven", "floor"], 40
HEADER = ["system", "true rate", "method", "runs", "exit 3", "covered", "bias", "spread", "reported error"]


def judged(runs: list[measuring.Summary], method: str, truth: Answer, quick: bool) -> tuple[list[object], bool]:
    alarms = sum(not run["converged"] for run in runs)
    counted = [run for run in runs if run["converged"] or method != "chains"]
    if len(counted) < 2:
        return [len(runs), alarms, "-", "-", "-", "-"], False
    ratios = np.array([run["logical_error_rate"] or 0 for run in counted]) / truth.rate
    covered = sum(run["ci95"][0] <= truth.rate <= run["ci95"][1] for run in counted)
    bias, error = ratios.mean() - 1, math.hypot(scipy.stats.sem(ratios), truth.stderr / truth.rate)
    reported = math.sqrt(np.mean([(run["stderr"] or 0) ** 2 for run in counted])) / truth.rate
    # Few seeds cannot show 90%, so there the count must only be one that a true 95% gives 999 times in 1000.
    least = scipy.stats.binom.ppf(0.001, len(counted), 0.95) if quick else LEAST_COVERAGE * len(counted)
    holds = covered >= least and abs(bias) <= MOST_SIGMAS * error and alarms < MOST_ALARMS * len(runs)
    cells = [
        f"{covered / len(counted):.0%}",
        f"{bias:+.1%} ± {error:.1%}",
        f"{ratios.std(ddof=1):.1%}",
        f"{reported:.1%}",
    ]
    return [len(runs), alarms, *cells], holds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", help=", ".join(SYSTEMS))
    parser.add_argument("--methods", nargs="+", choices=measuring.METHODS, default=list(measuring.METHODS))
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="few seeds, exact systems, the population method")
    parser.add_argument("--keep", type=Path, help="a folder for each run's result, to go on from")
    arguments = parser.parse_args()
    quick, folder = arguments.quick, arguments.keep
    print(measuring.markdown_table(HEADER, []))
    all_hold = True
    for name in arguments.systems or (QUICK_SYSTEMS if quick else SYSTEMS):
        system = SYSTEMS[name]
        problem = measuring.compiled(**system.settings)
        truth = Answer(
            *measuring.remembered(folder and folder / f"{name}.json", functools.partial(system.answer, problem))
        )
        known = (
            f"{truth.rate:.3g}" + (f" ± {truth.stderr / truth.rate:.1%}" if truth.stderr else "") + f", {system.basis}"
        )
        for method in ["default", "walked"] if quick else arguments.methods:
            runs = [
                measuring.remembered(
                    folder and folder / f"{name}-{method}-{seed}.json",
                    functools.partial(measuring.run_once, problem, seed=seed, **measuring.METHODS[method]),
                )
                for seed in range(QUICK_SEEDS if quick else arguments.seeds)
            ]
            cells, holds = judged(runs, method, truth, quick)
            all_hold &= holds or method == "chains"
            print("| " + " | ".join(map(str, [name, known, method, *cells])) + " |", flush=True)
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
