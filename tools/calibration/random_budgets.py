"""Default runs on the random models of changes.py, with each figure beside the rate held to its exact value.

Exits 1 if one that is trusted is over 4.5 sigma off.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from known import measuring
from known.changes import misses, random_change
from known.verdicts import MOST_SIGMAS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    arguments, by_figure = parser.parse_args(), defaultdict(list)
    for seed in range(arguments.first, arguments.first + arguments.models):
        with tempfile.TemporaryDirectory() as folder:
            found = misses(change := random_change(seed), Path(folder), seed=seed)
        for figure, miss in found.items():
            by_figure[figure].append(abs(miss))
        said = ", ".join(f"{figure} {miss:+.1f}" for figure, miss in found.items())
        print(f"{seed}: {change.model.name}, times {change.factor:.3g}: {said or 'exit 3'}", flush=True)
    rows = [
        [figure, len(some), f"{np.mean(np.array(some) < 1.96):.0%}", f"{max(some):.1f} sigma"]
        for figure, some in by_figure.items()
    ]
    print(measuring.markdown_table(["figure", "trusted", "covered", "worst"], rows))
    return 0 if by_figure and max(map(max, by_figure.values())) <= MOST_SIGMAS else 1


if __name__ == "__main__":
    sys.exit(main())
