"""Models with exact rates for any factor on a part of their noise. A class that was slight may then matter."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from known import crowds, measuring
from known.crowds import Crowd
from known.curves import line_at, random_curve
from known.exact_models import Model, lines
from qecsplit.budgets.budget import budget_of

PART = "tag:part"


class Change(NamedTuple):
    model: Model
    rate_at: Callable[[float], float]
    """For a factor on `PART`."""
    factor: float
    """The one to predict."""

    @property
    def ratio(self) -> float:
        return self.rate_at(self.factor) / self.model.rate

    @property
    def gain(self) -> float:
        return 1 - self.rate_at(1e-9) / self.model.rate

    @property
    def sensitivity(self) -> float:
        return (self.rate_at(1.001) - self.rate_at(0.999)) / 0.002 / self.model.rate


def _tagged(model: Model, first: int) -> Model:
    text = model.text.splitlines(keepends=True)
    return model._replace(text="".join(text[:first]) + "".join(text[first:]).replace("error(", "error[part]("))


def second_line(first: tuple[int, float], second: tuple[int, float], factor: float, **settings: Any) -> Change:
    """Two repetition codes, each with its length and rate. The second is the part, and has the second observable."""
    model = _tagged(lines([first, second], **settings), first[0])
    return Change(model, lambda factor: lines([first, (second[0], second[1] * factor)]).rate, factor)


def crowd_by_a_line(crowd: Crowd, length: int, p: float, factor: float, *, linked: bool = False) -> Change:
    """The crowd is the part."""

    def model_at(factor: float) -> Model:
        return crowds.crowds_by_a_code([crowd._replace(p=crowd.p * factor)], length, p, linked=linked)

    return Change(_tagged(model_at(1), length), lambda factor: model_at(factor).rate, factor)


def _factor_and_share(random: np.random.Generator, weight: int) -> tuple[float, float]:
    """A class of this weight ends at between a hundredth of the rate and thirty times it."""
    factor = float(10 ** random.uniform(0.1, 1.3))
    return factor, 10 ** random.uniform(-2, 1.5) / factor**weight


def _lines(random: np.random.Generator) -> Change:
    (first, second), rate = (2 * random.integers(1, 9, 2) + 1).tolist(), 10 ** random.uniform(-16, -8)
    factor, share = _factor_and_share(random, second // 2 + 1)
    settings = [{}, {"paths": "off"}, {"decoder": "pymatching-correlated"}][random.integers(3)]
    return second_line((first, line_at(first, rate)), (second, line_at(second, rate * share)), factor, **settings)


def _crowd(random: np.random.Generator) -> Change:
    length, rate = int(random.choice([5, 9, 15])), 10 ** random.uniform(-16, -9)
    groups, eighths, size, needs = random.integers([1, 1, 2, 0], [13, 8, 6, 2]).tolist()
    (factor, share), p = _factor_and_share(random, size), line_at(length, rate)
    crowd = crowds.at_rate(Crowd(groups, 8 * eighths, size, needs, 0), length * p, rate * share)
    return crowd_by_a_line(crowd, length, p, factor, linked=bool(random.random() < 0.5))


def _everything(random: np.random.Generator) -> Change:
    model, rate_at = random_curve(int(random.integers(1 << 30)))
    return Change(_tagged(model, 0), rate_at, math.exp(random.uniform(0.2, 3)))


def random_change(seed: int) -> Change:
    """The kinds take turns."""
    return [_lines, _crowd, _everything][seed % 3](np.random.default_rng(seed))


def misses(change: Change, folder: Path, **settings: Any) -> dict[str, float]:
    """In its own standard errors, for each figure that a run in this folder and its budget vouch for."""
    run = measuring.run_in(folder, change.model.problem(), **settings)
    if not run.summary["converged"]:
        return {}
    budget = budget_of(run, "tag", [f"{PART}={change.factor}"], change.model.decoder)
    [part], (_, *second) = budget["parts"], run.summary["observables"]
    figures = {"sensitivity": (part["sensitivity"], part["sensitivity_stderr"], change.sensitivity)}
    if part["gain"] is not None:
        figures["gain"] = part["gain"], part["gain_stderr"], change.gain
    if budget["converged"]:
        figures["prediction"] = budget["ratio"], budget["ratio_stderr"], change.ratio
    if second:
        figures["observable"] = second[0]["share"], second[0]["stderr"], change.gain
    if len(run.summary["error_budget"]) == 1 and run.summary["rungs"]:
        figures["slope"] = *(run.summary["rungs"][-1][key] for key in ("slope", "slope_stderr")), change.sensitivity
    return {name: (value - truth) / math.hypot(error, 1e-9) for name, (value, error, truth) in figures.items()}
