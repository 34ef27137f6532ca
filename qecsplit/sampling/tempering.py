"""Noise in which each rate is raised to a power, so that rare faults become as common as any."""

import math

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.faults.scaling import Scaling
from qecsplit.sampling.space import Space


class _Tempered(Scaling):
    def __init__(self, space: Space, scale: float, among: Floats | float) -> None:
        self.target = scale
        self._rates, sampled = space.scaling.rates(scale), space.noise(scale).rates
        self._room = np.log(0.5 / np.clip(self._rates, 1e-300, 0.5)) * (sampled > 0) * among
        weights = np.sqrt(sampled) * (self._room > 0)
        self._span = float(np.average(self._room, weights=weights)) if weights.any() else 1e-9
        self.top = self.target * math.exp(self._span)

    def rates(self, scale: float) -> Floats:
        return np.asarray(self._rates * np.exp(self._room * min(math.log(scale / self.target) / self._span, 1)))

    def growing(self, scale: float) -> Floats:
        return np.asarray(self._room / self._span)

    def is_uniform(self) -> bool:
        return False


def tempered(space: Space, scale: float, among: Floats | float = 1.0) -> Space:
    """The same noise at `scale`. Above it the usual rate grows with the scale, and all reach one half together.

    A location goes only the part `among` of that way.
    """
    return space.with_scaling(_Tempered(space, scale, among))
