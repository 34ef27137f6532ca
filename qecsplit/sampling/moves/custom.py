"""A move that the user writes in Python."""

import math
from collections.abc import Callable

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.errors import InputError
from qecsplit.sampling.space import Space

CustomMove = Callable[[Ints, Floats, np.random.Generator], tuple[Ints, float]]
"""(faults, each fault's probability at this rung, generator) -> (new faults, ln g(old | new) - ln g(new | old))."""


class CheckedMove:
    """Checks each answer, since the kernels trust their indices, and completes its ratio."""

    def __init__(self, move: CustomMove, space: Space, scale: float) -> None:
        self._move, self._location = move, space.table.location
        self._chance = space.fault_chance(scale)
        self._chance.flags.writeable = False
        with np.errstate(divide="ignore"):
            self._log_odds = np.log(self._chance / (1 - space.noise(scale).rates[self._location]))

    def propose(self, old: Ints, seed: int) -> tuple[Ints, float] | None:
        """None for a pattern that cannot happen."""
        new, log_ratio = self._checked(self._move(old.copy(), self._chance, np.random.default_rng(seed)))
        if not (self._chance[new].all() and np.diff(self._location[new]).all()):
            return None
        return new, log_ratio + self._log_odds[new].sum() - self._log_odds[old].sum()

    def _checked(self, answer: tuple[Ints, float]) -> tuple[Ints, float]:
        try:
            proposed, given_ratio = answer
            new, log_ratio = np.sort(proposed), float(given_ratio)
        except (TypeError, ValueError):
            raise InputError(f"a custom move must return (faults, log ratio), not {repr(answer)[:60]}") from None
        if new.ndim != 1 or (new.size and new.dtype.kind not in "iu"):
            raise InputError(f"a custom move must give its faults as whole numbers, not {repr(proposed)[:60]}")
        if new.size and not 0 <= new[0] <= new[-1] < len(self._chance):
            stray = new[0] if new[0] < 0 else new[-1]
            raise InputError(f"a custom move proposed fault {stray}; choose from 0 to {len(self._chance) - 1}")
        if math.isnan(log_ratio):
            raise InputError("a custom move returned a log ratio of NaN; return -inf to reject its proposal")
        return new.astype(np.int32), log_ratio
