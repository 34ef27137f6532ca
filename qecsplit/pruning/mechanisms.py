"""One fault to stand for each distinct effect: faults with the same effect fail in the same company."""

import functools

import numpy as np
import scipy.sparse

from qecsplit.arrays import Ints
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space


class Mechanisms:
    """The effects that can happen, likeliest first.

    `fault` is the plainest fault of each: the fewest symptoms that the decoder ignores, and then the likeliest.
    `spare` is one that lies at another location, or the same fault if there is none.
    """

    def __init__(self, space: Space) -> None:
        self._table = table = space.table
        self.group: Ints = table.group[table.location]
        """By fault. Two faults of one group never act together."""
        chance = space.fault_chance(space.scaling.target)
        self.symptoms: Ints = np.diff(space.full_table.effects.indptr)[space.full_table.effect]
        """By fault: how many it has, with those that the decoder ignores."""
        possible = np.flatnonzero(chance)
        order = possible[np.lexsort((-chance[possible], self.symptoms[possible]))]
        plainest = self._first_of_each_effect(order, np.zeros(table.effects.shape[0], np.int32))
        elsewhere = order[self.group[order] != self.group[plainest[table.effect[order]]]]
        total = np.bincount(table.effect, chance, len(plainest))
        effects = np.argsort(-total, kind="stable")[: np.count_nonzero(total)]
        self.fault_of_effect = plainest
        self.fault: Ints = plainest[effects]
        self.spare: Ints = self._first_of_each_effect(elsewhere, plainest.copy())[effects]

    def _first_of_each_effect(self, faults: Ints, out: Ints) -> Ints:
        effects, first = np.unique(self._table.effect[faults], return_index=True)
        out[effects] = faults[first]
        return out

    @functools.cached_property
    def on_detector(self) -> scipy.sparse.csc_array:
        """A column a detector, a row a mechanism."""
        return self._table.effects[self._table.effect[self.fault]][:, : self._table.detectors].tocsc()

    def plainer(self, faults: Ints) -> tuple[Ints, Ints]:
        """Other outcomes at each fault's location that have fewer symptoms, fewest first, and whose they are."""
        location = self._table.location[faults]
        first, end = self._table.first_fault[location], self._table.first_fault[location + 1]
        owner, place = np.nonzero(np.arange((end - first).max(initial=0)) < (end - first)[:, None])
        others = first[owner] + place
        plainer = np.flatnonzero(self.symptoms[others] < self.symptoms[faults[owner]])
        order = plainer[np.argsort(self.symptoms[others[plainer]], kind="stable")]
        return others[order], owner[order]

    def possible(self, patterns: Patterns) -> Ints:
        """The rows whose faults can all happen at once."""
        groups = self.group[patterns.faults]
        return np.flatnonzero(~((groups[:, 1:] == groups[:, :-1]) & patterns.present()[:, 1:]).any(axis=1))
