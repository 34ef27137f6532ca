"""How often pruning reaches the least failing weight, with its defaults and with the paper's Algorithm 1 alone.

Usage: python tools/benchmark_prune.py [--seeds N] [WORD ...], where a WORD picks the cases whose name contains it.
Only cores that came from sampled patterns are counted. docs/pruning.md holds the table that this prints.
"""

import argparse
import time
from collections import Counter
from dataclasses import replace

from qecsplit.config.keys import make_config
from qecsplit.parallel.team import Team
from qecsplit.problems.problem import Problem, build_problem
from qecsplit.pruning.driver import prune

SURFACE = {"code": "surface", "p": 1e-3, "weights": "unit"}
CASES = {
    "d=7, missing hook": {**SURFACE, "distance": 7, "omit_hooks": "x"},
    "d=11, missing hook": {**SURFACE, "distance": 11, "omit_hooks": "x"},
    "d=7, sound": {**SURFACE, "distance": 7},
    "d=11, sound": {**SURFACE, "distance": 11},
    "Bacon-Shor 3 on 3": {"code": "bacon-shor", "distance": 3, "p": 1e-4},
    "Bacon-Shor 5 on 5": {"code": "bacon-shor", "distance": 5, "p": 1e-4},
}
METHODS = {"default": {}, "Algorithm 1": {"slides": 0, "max_sets": 0}}


def measured(problem: Problem, settings: dict[str, int], seeds: int) -> list[object]:
    promised, lightest, weights = problem.promised_weight or 0, Counter(), Counter()
    started, decodes = time.process_time(), problem.space.test.decodes
    for seed in range(seeds):
        config = replace(problem.config, seed=seed, **settings)
        summary = prune(replace(problem, config=config), Team()).summary
        found = {int(weight): count for weight, count in summary["weights"].items() if count}
        weights.update(found)
        lightest[min(found)] += 1
    return [
        promised,
        ", ".join(f"{weight} ({count})" for weight, count in sorted(lightest.items())),
        f"{sum(count for weight, count in weights.items() if weight < promised) / seeds:.1f}",
        f"{weights[promised] / seeds:.1f}",
        f"{(problem.space.test.decodes - decodes) / seeds / 1000:,.0f}k",
        f"{(time.process_time() - started) / seeds:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    print("| case | method | promised | lightest (seeds) | cores below it | cores at it | decodes | CPU s |")
    print("|---" * 8 + "|")
    for name, case in CASES.items():
        if not arguments.words or any(word in name for word in arguments.words):
            problem = build_problem(make_config(case))
            for method, settings in METHODS.items():
                print(
                    "|",
                    " | ".join(map(str, [name, method, *measured(problem, settings, arguments.seeds)])),
                    "|",
                    flush=True,
                )


if __name__ == "__main__":
    main()
