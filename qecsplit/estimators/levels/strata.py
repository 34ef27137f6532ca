"""Shots are split apart by the strongest fault that they hold.

A rare fault can carry the signed gap past many levels at once, and no move would ever add it. So each is decoded alone,
and they are put in bands, strongest first, each of which has several times the chance of all those before it.
"""

from collections.abc import Sequence

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.jit import kernel
from qecsplit.proposals.listed import Listed
from qecsplit.proposals.mixture import Mixture
from qecsplit.proposals.protocol import Family, Plain, Proposal
from qecsplit.sampling.counts import FAIR_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space


def bands_of(space: Space, effects: Ints, scores: Floats, quiet: float) -> Ints:
    """For each effect, from the scores of some. The last band is of those that ordinary shots hold often enough."""
    chance = space.effect_chance(space.scaling.target)
    order = np.lexsort((chance[effects], -scores))[: np.count_nonzero(scores > quiet)]
    decades = np.zeros(len(chance) + 1)
    shares = np.cumsum(chance[effects[order]]) / min(chance.sum(), 1)
    decades[effects[order]] = np.minimum(np.ceil(np.log(shares) / np.log(FAIR_COUNT)), 0)
    return np.unique(decades, return_inverse=True)[1][:-1]


@kernel
def _strongest_bands(patterns: Patterns, band_of_fault: Ints, bands: Ints) -> None:
    for row in range(len(bands)):
        for fault in patterns.faults[row, : patterns.weight[row]]:
            bands[row] = min(bands[row], band_of_fault[fault])


class Strata:
    """A shot belongs to the first of the search's families that claims it, or else to its strongest band."""

    def __init__(self, space: Space, bands: Ints, raises: Bools, families: Sequence[Family] = ()) -> None:
        self.space, self._families, self._last = space, families, int(bands.max(initial=0))
        self._band_of_fault, target = bands.astype(np.int16)[space.table.effect], space.scaling.target
        starts = space.table.first_fault[:-1]
        self._strongest = np.minimum.reduceat(self._band_of_fault, starts)
        self._raises = np.logical_or.reduceat(raises[space.table.effect], starts)
        listed = (Patterns.even(np.flatnonzero(bands == band)[:, None]) for band in range(self._last))
        self.members: list[Proposal] = [*families, *(Listed(space, target, some) for some in listed), Plain()]

    def redrawn(self, stratum: int, boldness: float) -> Floats:
        """Each location's chance to be drawn afresh in a step, from what the decoder made of its faults alone.

        Faults that leave the gap as it is can go twice as fast. The rare one that makes the stratum never comes back.
        """
        band = stratum - len(self._families)
        is_held = (self._strongest <= band) & (band < self._last - 1)
        return np.asarray(boldness * np.where(self._raises, 1, 2) * ~is_held)

    def _by_band(self, patterns: Patterns) -> Ints:
        _strongest_bands(patterns, self._band_of_fault, bands := np.full(patterns.size, self._last))
        return bands + len(self._families)

    def may_hold(self, stratum: int, patterns: Patterns) -> Bools:
        """Quicker than `of` for a band: the families are slow to ask, and seldom take one of its shots."""
        return np.asarray((self.of if stratum < len(self._families) else self._by_band)(patterns) == stratum)

    def confirms(self, stratum: int, patterns: Patterns) -> Bools:
        """The rest of the test, for patterns that it `may_hold`."""
        return (
            np.asarray(self.of(patterns) == stratum) if stratum >= len(self._families) else np.ones(patterns.size, bool)
        )

    def of(self, patterns: Patterns) -> Ints:
        strata = self._by_band(patterns)
        for number, family in enumerate(self._families):
            rows = np.flatnonzero(strata >= len(self._families))
            strata[rows[family.claims(patterns.take(rows))]] = number
        return np.asarray(strata)

    def shots(self, stratum: int, streams: Hashes) -> tuple[Ints, Patterns, Floats]:
        """The streams that gave one, the shots, and their weights, whose mean over all streams is its chance."""
        mixture = Mixture(self.space, self.space.scaling.target, [self.members[stratum]], np.ones(1))
        rows, patterns, _ = mixture.shots(streams)
        patterns = patterns.take(belongs := self.of(patterns) == stratum)
        return rows[belongs], patterns, np.exp(mixture.log_weights(patterns))
