"""So many effects of a pool, whichever they are."""

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.proposals.protocol import Family
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, uniforms


class Pool(Family):
    """Every set of `size` of the `effects`, which are distinct and in rising order."""

    def __init__(self, space: Space, scale: float, effects: Ints, size: int) -> None:
        self.space, self.scale, self.size, self._effects = space, scale, size, effects
        self._is_member = np.bincount(effects, minlength=space.table.effects.shape[0]) > 0
        log_chance = space.log_chance(Patterns.even(effects[:, None]), scale)
        self._log_sums = np.full((size + 1, len(effects) + 1), -np.inf)
        """[k, n]: ln of the total chance of the sets of k among the first n effects."""
        self._log_sums[0] = 0
        for count in range(size):
            self._log_sums[count + 1, 1:] = np.logaddexp.accumulate(log_chance + self._log_sums[count, :-1])
        self.log_bound = float(self._log_sums[-1, -1])

    @staticmethod
    def of(space: Space, scale: float, effects: Ints, core: Ints) -> "Pool":
        """As many of the effects as this core has."""
        return Pool(space, scale, effects, int(np.isin(core, effects).sum()))

    def holds(self, patterns: Patterns) -> Bools:
        """Whether each has a density."""
        return self.is_in(self.space.effects_of(patterns))

    def is_in(self, sets: Patterns) -> Bools:
        """Quicker than counting the ways."""
        is_new = sets.present() & (np.diff(sets.faults, prepend=-1) != 0)
        return np.asarray((is_new & self._is_member[sets.faults * is_new]).sum(axis=1) >= self.size)

    def sets(self, streams: Hashes) -> tuple[Patterns, Bools]:
        """The last member is drawn first, and then the last of those before it."""
        places = np.full((len(streams), self.size + 1), len(self._effects))
        for count in range(self.size, 0, -1):
            sums = self._log_sums[count]
            point = sums[places[:, count]] + np.log1p(-uniforms(branch(streams, count)))
            places[:, count - 1] = np.maximum(np.searchsorted(sums, point) - 1, 0)
        return Patterns.even(self._effects[places[:, :-1]]), np.full(len(streams), self.log_bound > -np.inf)

    def ways(self, sets: Patterns) -> Floats:
        """Two faults with one effect are each other's alternatives, and not a pair."""
        inside = sets.present() & self._is_member[sets.faults * sets.present()]
        members = Patterns.from_flat(sets.faults[inside], inside.sum(axis=1))
        ways = before = np.eye(1, self.size + 1).repeat(sets.size, axis=0)
        for is_new, is_there in zip((np.diff(members.faults, prepend=-1) != 0).T, members.present().T, strict=True):
            before = np.where(is_new[:, None], ways, before)
            ways = ways + np.pad(before[:, :-1], ((0, 0), (1, 0))) * is_there[:, None]
        return ways[:, -1]
