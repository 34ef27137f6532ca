"""Do the error bars hold? Many seeds on systems with known answers: coverage, bias and false alarms.

Exits 1 if a method misses a bound that a sound one meets 999 times in 1000. "Covered" counts the runs that are trusted
and whose interval holds the truth. The paper's method is judged on the runs that it trusts, since it has no answer to a
floor but to say so, and is allowed the bias that its error includes.
"""

import argparse
import functools
import math
import sys
from pathlib import Path

import numpy as np
import scipy.stats
from known import measuring
from known.known_answers import SYSTEMS
from known.trap_answers import Answer
from known.verdicts import MOST_SIGMAS, covers, fewest_covered, sigmas

BIAS_SIGMAS = 3.3
QUICK_SYSTEMS, QUICK_SEEDS = ["repetition", "uneven", "floor", "crosstalk"], 40
HEADER = ["system", "true rate", "estimator", "runs", "exit 3", "covered", "worst", "bias", "spread", "reported error"]


def judged(runs: list[measuring.Summary], method: str, truth: Answer) -> tuple[list[object], bool]:
    trusted = [run for run in runs if run["converged"]]
    cells: list[object] = [", ".join(sorted({run["estimator"] for run in runs})), len(runs), len(runs) - len(trusted)]
    if len(trusted) < 2:
        return [*cells, *"-----"], method == "chains"
    counted = trusted if method == "chains" else runs
    ratios = np.array([run["logical_error_rate"] or 0 for run in counted]) / truth.rate
    covered, worst = sum(covers(run, truth) for run in trusted), max(abs(sigmas(run, truth)) for run in trusted)
    bias, error = ratios.mean() - 1, math.hypot(scipy.stats.sem(ratios), truth.stderr / truth.rate)
    reported = math.sqrt(np.mean([(run["stderr"] or 0) ** 2 for run in counted])) / truth.rate
    is_unbiased = abs(bias) <= BIAS_SIGMAS * error or method == "chains"
    cells += [f"{covered / len(counted):.0%}", f"{worst:.1f} sigma", f"{bias:+.1%} ± {error:.1%}"]
    cells += [f"{ratios.std(ddof=1):.1%}", f"{reported:.1%}"]
    return cells, covered >= fewest_covered(len(counted)) and worst <= MOST_SIGMAS and is_unbiased


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", help=", ".join(SYSTEMS))
    parser.add_argument("--methods", nargs="+", choices=measuring.METHODS, default=list(measuring.METHODS))
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="few seeds and systems, and not the paper's method")
    parser.add_argument("--keep", type=Path, help="a folder for each run's result, to go on from")
    arguments = parser.parse_args()
    quick, folder = arguments.quick, arguments.keep
    print(measuring.markdown_table(HEADER, []))
    all_hold = True
    for name in arguments.systems or (QUICK_SYSTEMS if quick else SYSTEMS):
        system = SYSTEMS[name]
        problem = system.problem()
        truth = Answer(
            *measuring.remembered(folder and folder / f"{name}.json", functools.partial(system.answer, problem))
        )
        known = (
            f"{truth.rate:.3g}" + (f" ± {truth.stderr / truth.rate:.1%}" if truth.stderr else "") + f", {system.basis}"
        )
        for method in system.methods:
            if method not in arguments.methods or (quick and method == "chains"):
                continue
            runs = [
                measuring.remembered(
                    folder and folder / f"{name}-{method}-{seed}.json",
                    functools.partial(measuring.run_once, problem, seed=seed, **measuring.METHODS[method]),
                )
                for seed in range(QUICK_SEEDS if quick else arguments.seeds)
            ]
            cells, holds = judged(runs, method, truth)
            all_hold &= holds
            print("|", " | ".join(map(str, [name, known, *cells])), "|" if holds else "| misses a bound", flush=True)
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
