"""Do the error bars of gains, sensitivities, predictions and paired ratios hold? Exits 1 if one covers too seldom."""

import argparse
import sys
from collections import defaultdict

import numpy as np
from known import budget_answers as exact
from known import measuring
from known.verdicts import fewest_covered

import qecsplit


def scores(seed: int) -> dict[str, float]:
    """Each figure's miss, in its own standard errors."""
    settings = {"seed": seed, "progress": False, "paths": "off" if seed % 2 else "auto"}
    run, rescale = qecsplit.estimate(exact.circuit(), **settings), {"qubit:1": 3}
    told = exact.circuit(exact.OTHER_BELIEF).detector_error_model()
    others = (
        qecsplit.estimate(exact.circuit(), decoder_dem=told, **settings),
        qecsplit.estimate(exact.circuit(), rescale=rescale, **settings),
    )
    budget, (decoders, rates) = run.budget(rescale=rescale), (qecsplit.compare(run, other) for other in others)
    [part] = (part for part in budget.parts if part["name"] == "qubit:4")
    return {
        "gain": (part["gain"] - 1 + exact.ratio("qubit:4", 0)) / part["gain_stderr"],
        "sensitivity": (part["sensitivity"] - exact.sensitivity("qubit:4")) / part["sensitivity_stderr"],
        "prediction": (budget.ratio - exact.ratio("qubit:1", 3)) / budget.ratio_stderr,
        "ratio of decoders": (decoders.ratio - exact.rate(believed=exact.OTHER_BELIEF) / exact.rate())
        / decoders.ratio_stderr,
        "ratio of rates": (rates.ratio - exact.ratio("qubit:1", 3)) / rates.ratio_stderr,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    seeds, by_figure = parser.parse_args().seeds, defaultdict(list)
    for seed in range(seeds):
        for figure, score in scores(seed).items():
            by_figure[figure].append(score)
    covered = {figure: int(np.sum(np.abs(some) < 1.96)) for figure, some in by_figure.items()}
    rows = [
        [
            figure,
            seeds,
            f"{covered[figure] / seeds:.0%}",
            f"{np.abs(some).max():.1f} sigma",
            f"{np.mean(some):+.2f} sigma",
        ]
        for figure, some in by_figure.items()
    ]
    print(measuring.markdown_table(["figure", "runs", "covered", "worst", "mean miss"], rows))
    return int(min(covered.values()) < fewest_covered(seeds))


if __name__ == "__main__":
    sys.exit(main())
