"""The scales that a run steps through."""

import math
from collections.abc import Callable

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.faults.scaling import Scaling


def geometric_ladder(start: float, end: float, rungs: int) -> Floats:
    return np.geomspace(start, end, rungs)


def bravyi_vargo_ladder(scaling: Scaling, start: float, end: float, half_distance: float) -> Floats:
    """p' = p 2^(-1 / sqrt(w)), where w is the expected number of faults and at least half the distance."""
    scales, direction = [start], 1 if end > start else -1
    while direction * (end - scales[-1]) > 0:
        faults = max(half_distance, float(scaling.rates(scales[-1]).sum()))
        scales.append(scales[-1] * 2 ** (direction / math.sqrt(faults)))
    return np.array([*scales[:-1], end])


def spaced_ladder(start: float, end: float, width: Callable[[float], float]) -> Floats:
    """Steps of about `width(scale)` in ln(scale), all stretched alike so that the last lands on `end`."""
    span, marks = abs(math.log(end / start)), [0.0]
    direction = 1 if end > start else -1
    while marks[-1] < span:
        marks.append(marks[-1] + width(start * math.exp(direction * marks[-1])))
    steps = np.interp(span, marks, np.arange(len(marks)))
    inner = np.linspace(0, steps, math.ceil(steps - 0.2) + 1)[1:-1]
    between = start * np.exp(direction * np.interp(inner, np.arange(len(marks)), marks))
    return np.array([start, *between, end] if span else [end])
