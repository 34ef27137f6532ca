"""What the circuit allows, whatever the decoder: the halves of a logical error, and other readings of a syndrome."""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.faults.table import FaultTable, hash_rows, symptom_keys
from qecsplit.sampling.patterns import Patterns

_MOST_BRANCHES = 20_000


def halves(logical: Ints) -> Patterns:
    """A logical error, and ways to cut it in two. Both halves have one syndrome, so one fails if it is kept."""
    middle = len(logical) // 2
    turns = [np.roll(logical, turn) for turn in range(len(logical))]
    return Patterns.of([logical, *(half for turned in turns for half in (turned[:middle], turned[middle:]))])


class Rival(NamedTuple):
    weight: int | None
    """Of the lightest fault set found that has a core's detectors, other observables and no more faults."""
    settled: bool
    """False if the search was cut short with nothing found."""


class RivalSearch:
    """If a core has a rival, no decoder gets both right. If it has none, a least-weight decoder corrects it."""

    def __init__(self, table: FaultTable) -> None:
        self._table = table
        keys = symptom_keys(table.detectors + table.observables)
        is_detector = np.arange(len(keys)) < table.detectors
        self._syndrome = hash_rows(table.effects, keys * is_detector)
        self._flips = hash_rows(table.effects, keys * ~is_detector)
        self._order = np.argsort(self._syndrome)
        self._sorted = self._syndrome[self._order]
        self._rows = table.effects[:, : table.detectors]
        self._columns = self._rows.tocsc()
        self._degree = np.diff(self._columns.indptr)
        self._widest = int(np.diff(self._rows.indptr).max())
        self._branches = 0

    def of(self, core: Ints) -> Rival:
        table = self._table
        effects = table.effect[core[np.unique(table.group[table.location[core]], return_index=True)[1]]]
        fired = frozenset(symptom for symptom in table.symptoms(core).tolist() if symptom < table.detectors)
        syndrome, flips = (np.bitwise_xor.reduce(hashes[effects]) for hashes in (self._syndrome, self._flips))
        if flips and not fired:
            return Rival(0, True)
        self._branches = _MOST_BRANCHES
        for weight in range(1, len(core) + 1):
            if self._explains(fired, syndrome, flips, weight):
                return Rival(weight, True)
        return Rival(None, self._branches > 0)

    def _one_explains(self, syndromes: np.ndarray, flips: np.ndarray) -> bool:
        """Whether some effect has one of these syndromes without its flips."""
        first, end = (np.searchsorted(self._sorted, syndromes, side) for side in ("left", "right"))
        single = end - first == 1
        return bool((end - first > 1).any() or (self._flips[self._order[first[single]]] != flips[single]).any())

    def _explains(self, fired: frozenset[int], syndrome: np.uint64, flips: np.uint64, weight: int) -> bool:
        if weight == 1:
            return self._one_explains(np.array([syndrome]), np.array([flips]))
        # With nothing fired there is no detector to branch on.
        self._branches = self._branches - 1 if fired else 0
        if self._branches <= 0 or len(fired) > weight * self._widest:
            return False
        detector = min(fired, key=lambda detector: (self._degree[detector], detector))
        options = self._columns.indices[self._columns.indptr[detector] : self._columns.indptr[detector + 1]]
        syndromes, flipped = self._syndrome[options] ^ syndrome, self._flips[options] ^ flips
        if weight == 2:
            return self._one_explains(syndromes, flipped)
        starts = self._rows.indptr
        for at, effect in enumerate(options):
            left = fired.symmetric_difference(self._rows.indices[starts[effect] : starts[effect + 1]].tolist())
            if self._explains(left, syndromes[at], flipped[at], weight - 1):
                return True
        return False
