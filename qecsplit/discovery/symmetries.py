"""Where else in a circuit a set of effects has its like: in other rounds, and at other places on a torus.

They are found from the faults alone, and need not be exact. An image is only a guess, which the decoder is then asked.
"""

import functools

import numpy as np

from qecsplit.arrays import Hashes, Ints
from qecsplit.faults.table import hash_rows, symptom_keys
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch

_MOST_MAPS = 256  # of each kind


def _commonest(colours: Hashes) -> Ints:
    """The places of the commonest colour."""
    _, which, counts = np.unique(colours, return_inverse=True, return_counts=True)
    return np.flatnonzero(which == counts.argmax()) if len(counts) else which


class Symmetries:
    def __init__(self, space: Space) -> None:
        chance = space.effect_chance(space.scaling.target)
        self._fired, self._count = space.table.effects[:, : space.table.detectors].tocsr(), space.table.detectors
        self._keys = symptom_keys(self._count + 1)  # the last is for a detector that has no image
        likeliest = np.argsort(-chance, kind="stable")[: np.count_nonzero(chance)]
        self._hashes, first = np.unique(hash_rows(self._fired, self._keys)[likeliest], return_index=True)
        self._effect_of_hash = likeliest[first]
        self._effect, self._detector = self._fired.nonzero()
        self._kind = np.round(np.log(np.maximum(chance, 1e-300)) * 1e6).astype(np.int64).view(np.uint64)
        self._if_idle = self._keys[:-1] * (np.bincount(self._detector, minlength=self._count) == 0)
        """A detector that nothing fires is like no other."""
        self._kinds_of_map = [self._rounds(), self._places()]
        self.order = len(self._kinds_of_map[0]) * len(self._kinds_of_map[1])
        """The most images that a set can have."""

    def _around_effects(self, of_entry: Hashes) -> Hashes:
        np.add.at(sums := self._kind.copy(), self._effect, branch(of_entry, 0))
        return sums[self._effect]

    def _around_detectors(self, of_entry: Hashes) -> Hashes:
        np.add.at(sums := self._if_idle.copy(), self._detector, branch(of_entry, 1))
        return sums

    def _rounds(self) -> list[Ints]:
        """Shifts of the detectors' numbers, by multiples of the one that keeps most of their surroundings."""
        offset = (self._detector - self._fired.indices[self._fired.indptr[self._effect]]).astype(np.uint64)
        colours, same = self._around_detectors(self._around_effects(offset) + offset), np.arange(self._count)
        alike = _commonest(colours)[:_MOST_MAPS]
        steps = (alike[1:] - alike[:1]).tolist()
        period = max(steps, key=lambda step: np.count_nonzero(colours[step:] == colours[:-step]), default=len(same) + 1)
        shifts = np.arange(period, self._count, period)[: _MOST_MAPS // 2]
        shifted = (same + shift for shift in (0, *shifts, *-shifts))
        return [np.where((one >= 0) & (one < self._count), one, -1) for one in shifted]

    def _refined(self, colours: Hashes, marked: Ints) -> Hashes:
        """Weisfeiler and Leman's colours: detectors keep one colour only while their surroundings do."""
        colours, before = colours + np.isin(np.arange(self._count), marked), 0
        for _ in range(_MOST_MAPS // 4):
            if before == (before := len(np.unique(colours))):
                break
            colours = branch(colours, 0) + self._around_detectors(self._around_effects(colours[self._detector]))
        return colours

    def _told_apart(self, colours: Hashes, marked: Ints) -> Hashes:
        """A mirror or a turn can leave one mark in its place, so that more are needed."""
        for _ in range(4):
            colours = self._refined(colours, marked)
            if len(alike := _commonest(colours)) < 2:
                break
            marked = alike[:1]
        return colours

    def _places(self) -> list[Ints]:
        """Permutations that take one detector to each that is like it. Most are products of the first few."""
        plain = self._refined(np.zeros(self._count, np.uint64), np.zeros(0, int))
        if not 1 < len(alike := _commonest(plain)) <= _MOST_MAPS:
            return [np.arange(self._count)]
        first, generators = self._told_apart(plain, alike[:1]), []
        maps, reached = [np.arange(self._count)], {alike[0]}
        while len(left := np.setdiff1d(alike, [*reached])):
            other = self._told_apart(plain, left[:1])
            generators.append(np.argsort(other)[np.argsort(np.argsort(first))])
            if (other[generators[-1]] != first).any() or generators[-1][alike[0]] != left[0]:
                break
            for known in maps:  # which grows
                for product in (generator[known] for generator in generators):
                    if product[alike[0]] not in reached:
                        reached.add(product[alike[0]])
                        maps.append(product)
        return maps

    def images(self, sets: Patterns) -> Patterns:
        """Sorted and distinct. Where several effects fire the same detectors, an image has the likeliest."""
        for maps in self._kinds_of_map:
            effects, which = np.unique(sets.faults, return_inverse=True)
            fired = self._fired[effects]
            hashes = np.stack([hash_rows(fired, self._keys[one]) for one in maps])
            places = np.searchsorted(self._hashes, hashes) % len(self._hashes)
            moved = np.where(self._hashes[places] == hashes, self._effect_of_hash[places], -1).astype(np.int32)
            which, is_whole = which.reshape(sets.faults.shape), np.ones((sets.size, len(maps)), bool)
            is_moved = np.ascontiguousarray(moved.T >= 0)
            for place in range(sets.heaviest):
                is_whole &= is_moved[which[:, place]] | (sets.weight <= place)[:, None]
            by, row = np.nonzero(is_whole.T)
            every = Patterns(moved[by[:, None], which[row]], sets.weight[row])
            sets = every.take(np.unique(every.names(), return_index=True)[1])
        return sets.sorted()


@functools.lru_cache(maxsize=1)
def symmetries_of(space: Space) -> Symmetries:
    return Symmetries(space)
