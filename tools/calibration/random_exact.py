"""Default runs on the random models of exact_models.py.

Exits 1 if a trusted run is over 4.5 sigma off, or if fewer are trusted and cover than a sound method would give.
"""

import argparse
import sys

from known import measuring
from known.crowds import random_crowds, random_crowds_by_a_code
from known.exact_models import exact_model
from known.knots import random_knots
from known.overload import random_overload, random_overload_in_tiles, random_overload_without_graph
from known.trap_answers import Answer
from known.verdicts import MOST_SIGMAS, covers, fewest_covered, sigmas

_KINDS = {
    "--slow": (random_knots, "the models of knots.py, whose decoder says it is slow"),
    "--crowds": (random_crowds, "those of crowds.py, with too many hidden cores to list"),
    "--crowds-by-a-code": (random_crowds_by_a_code, "the same beside a matching graph, some with shots discarded"),
    "--overload": (random_overload, "those of overload.py: surface codes whose decoder gives up on many events"),
    "--overload-in-tiles": (random_overload_in_tiles, "the same with a limit in each square of the chip"),
    "--overload-without-graph": (random_overload_without_graph, "the same for colour codes and mixed detectors"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    kinds = parser.add_mutually_exclusive_group()
    for flag, (generator, text) in _KINDS.items():
        kinds.add_argument(flag, action="store_const", dest="generator", const=generator, help=text)
    parser.set_defaults(generator=exact_model)
    arguments, trusted, covered, worst = parser.parse_args(), 0, 0, 0.0
    for seed in range(arguments.first, arguments.first + arguments.models):
        model = arguments.generator(seed)
        run, truth = measuring.run_once(model.problem(), seed=seed), Answer(model.rate, model.error * model.rate)
        verdict = f"{sigmas(run, truth):+.1f} sigma" + ("" if run["converged"] else ", exit 3")
        cost = f"{run['estimator']}, {run['cpu_seconds']:.1f} s"
        print(f"{seed}: {model.name}: {model.rate:.3g}; {cost}, {verdict}", flush=True)
        if run["converged"]:
            trusted, covered, worst = trusted + 1, covered + covers(run, truth), max(worst, abs(sigmas(run, truth)))
    print(f"{arguments.models} models: {trusted} trusted, {covered} covered, the worst {worst:.1f} sigma off")
    return 0 if covered >= fewest_covered(arguments.models) and worst <= MOST_SIGMAS else 1


if __name__ == "__main__":
    sys.exit(main())
