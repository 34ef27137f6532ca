"""The faults that clusters are made of, merged by effect into mechanisms, and their odds at any scale."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.faults.table import hash_rows, symptom_keys
from qecsplit.sampling.space import Space


class Hypergraph(NamedTuple):
    """Mechanisms that flip an observable are numbered first. Post-selected detectors are, from the least busy up."""

    start: Ints
    detectors: Ints
    """Those of mechanism m are `detectors[start[m] : start[m + 1]]`."""
    on_start: Ints
    on: Ints
    """Likewise the mechanisms on each detector, in rising order."""
    places: Ints
    """(mechanisms,): at how many locations it can happen."""
    syndrome: Hashes
    """(mechanisms,): of its post-selected detectors."""
    flips: Hashes
    """(mechanisms,): of its observables that count."""
    bucket_start: Ints
    bucket: Ints
    """The mechanisms, listed by the low bits of `syndrome`."""
    postselected: int
    width: int
    """The number of detectors of both kinds."""


class Odds(NamedTuple):
    """A shot's probability is exp(log_quiet) times the odds of its faults, or 0 if two of them share a group."""

    fault: Floats
    mechanism: Floats
    cumulative: Floats
    """Over the faults in the order of their mechanisms: rises from m to m + 1 within mechanism m."""
    gain: Floats
    """(faults,): d ln(odds) / d ln(rate)."""
    log_quiet: float

    @property
    def are_small(self) -> bool:
        """If not, a cluster can be likelier than its parts, and no size is large enough to stop at."""
        return bool(self.fault.max(initial=0) <= 1 + 1e-9)


def leaves_nothing_to_decode(space: Space) -> bool:
    """Whether a kept shot's syndrome is always empty, as far as the decoder's answer depends on it."""
    test, fired = space.test, space.table.effects.indices
    return bool(test.postselected.any() and test.postselected[fired[fired < space.table.detectors]].all())


def _lists(owner: Ints, owners: int, member: Ints) -> tuple[Ints, Ints]:
    start = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=owners))])
    return start.astype(np.int32), member[np.lexsort((member, owner))].astype(np.int32)


def hypergraph_of(rows: scipy.sparse.csr_array, postselected: int, places: Ints, flips: Hashes) -> Hypergraph:
    (mechanism, detector), width = rows.nonzero(), rows.shape[1]
    syndrome = hash_rows(rows, symptom_keys(width) * (np.arange(width) < postselected))
    buckets = 4 << len(flips).bit_length()
    return Hypergraph(
        rows.indptr.astype(np.int32),
        rows.indices.astype(np.int32),
        *_lists(detector, width, mechanism),
        places,
        syndrome,
        flips,
        *_lists((syndrome % np.uint64(buckets)).astype(np.int64), buckets, np.arange(len(flips))),
        postselected,
        width,
    )


class ClusterModel:
    """A mechanism fires a post-selected detector; the other faults are `free`.

    With nothing to decode, a fault that only flips an observable is a mechanism too, and so none is free.
    """

    def __init__(self, space: Space, *, has_free: bool = True) -> None:
        self.space, table, test = space, space.table, space.test
        is_closed = leaves_nothing_to_decode(space)
        # With nothing to decode, a post-selected observable is one more detector.
        discards, shows = np.append(test.postselected, test.discarding & is_closed), np.diff(table.effects.indptr) > 0
        counted = np.pad(test.observables, (table.detectors, 0))
        self._flips = hash_rows(table.effects, symptom_keys(len(counted)) * counted)
        chance = np.bincount(table.effect, space.fault_chance(space.scaling.target), len(shows))
        chosen = (shows if is_closed or not has_free else table.effects @ discards.astype(int) > 0) & (chance > 0)
        order = np.lexsort((-chance, self._flips == 0))
        self.effect: Ints = order[chosen[order]]
        """(mechanisms,)."""
        self.group: Ints = table.group[table.location]
        """(faults,). Two faults of one group never act together."""
        pairs = np.unique(table.effect.astype(np.int64) * table.locations + self.group)
        self._places = np.bincount(pairs // table.locations, minlength=len(shows))
        degree = np.bincount(table.effects.indices, minlength=len(discards))
        columns = np.lexsort((degree, ~discards))
        self._columns = columns[(discards | (np.arange(len(discards)) < table.detectors))[columns]]
        self._postselected = int(discards.sum())
        self.graph = self.hypergraph_of(self.effect)
        number = np.full(len(shows), -1)
        number[self.effect] = np.arange(len(self.effect))
        self.mechanism: Ints = number[table.effect]
        """(faults,): -1 for one that is free, or has no symptom."""
        self.free: Bools = (shows & ~chosen)[table.effect]
        self._first, self._faults = _lists(self.mechanism + 1, len(self.effect) + 1, np.arange(len(self.mechanism)))
        self._first, self._faults = self._first[1:] - self._first[1], self._faults[self._first[1] :]

    def hypergraph_of(self, effects: Ints) -> Hypergraph:
        rows = self.space.table.effects[effects][:, self._columns].tocsr()
        return hypergraph_of(rows, self._postselected, self._places[effects], self._flips[effects])

    def _acting(self, scale: float) -> Floats:
        """The chance that each fault happens and acts: a link of an ELSE chain needs those before it to be quiet."""
        table, rates = self.space.table, self.space.scaling.rates(scale)
        log_quiet = np.log1p(-rates) * table.in_else_chain
        before = np.cumsum(log_quiet) - log_quiet
        before -= before[np.searchsorted(table.group, table.group)]
        return np.asarray((rates * np.exp(before))[table.location] * table.share)

    def odds(self, scale: float) -> Odds:
        chance = self._acting(scale) * ((self.mechanism >= 0) | self.free)
        busy = np.bincount(self.group, chance)
        gain = 1 / (1 - busy[self.group])
        fault, owner = chance * gain, self.mechanism[self._faults]
        mechanism = np.bincount(owner, fault[self._faults], len(self.effect)).astype(float)
        cumulative = np.cumsum(fault[self._faults] / mechanism[owner])
        return Odds(fault, mechanism, cumulative, gain, float(np.log1p(-busy).sum()))

    def faults_of(self, odds: Odds, mechanisms: Ints, points: Floats) -> Ints:
        """A fault of each mechanism, in proportion to its odds. `points` are uniform in [0, 1)."""
        found = np.searchsorted(odds.cumulative, mechanisms + points, side="right")
        return self._faults[np.clip(found, self._first[mechanisms], self._first[mechanisms + 1] - 1)]
