"""The fault table: everything that can go wrong, and what it does."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Bytes, Floats, Hashes, Ints
from qecsplit.faults.statements import Statement


def symptom_keys(count: int) -> Hashes:
    """A fixed random word for each symptom. The XOR of a set's words identifies it, but for a chance of 2^-64."""
    return np.random.PCG64(0).random_raw(count)


def hash_rows(rows: scipy.sparse.csr_array, keys: Hashes) -> Hashes:
    running = np.concatenate([np.zeros(1, np.uint64), np.bitwise_xor.accumulate(keys[rows.indices])])
    return running[rows.indptr[1:]] ^ running[rows.indptr[:-1]]


@dataclass(frozen=True)
class FaultTable:
    """Independent locations, each with faults that exclude each other.

    Locations and faults are numbered in the order that the circuit runs. A symptom is a detector, or an observable
    numbered after the detectors; an effect is a distinct set of symptoms.

    The links of an ELSE chain are independent locations in one `group`, of which only the first with a fault acts.
    That is the same distribution as Stim's, and keeps every rate proportional to the scale.
    """

    detectors: int
    observables: int
    statements: list[Statement]
    """The noise statements, as written."""

    # One entry a location.
    rate: Floats
    limit: Floats
    statement: Ints
    visit: Ints
    """The statement's place in the unrolled circuit."""
    slot: Ints
    """Which of the statement's target groups."""
    group: Ints
    first_fault: Ints
    """With one more entry, for the end."""

    # One entry a fault.
    location: Ints
    share: Floats
    """Its probability, given a fault at its location."""
    outcome: Bytes
    effect: Ints

    effects: scipy.sparse.csr_array
    """A row an effect, a column a symptom."""
    first_hit: int | None = None
    """The detector that stands for a hit of the last T gate, if they have been added."""

    @property
    def locations(self) -> int:
        return len(self.rate)

    @functools.cached_property
    def in_else_chain(self) -> Bools:
        return np.bincount(self.group)[self.group] > 1

    def flipped_observables(self) -> Ints:
        """Those that some fault flips."""
        return np.unique(self.effects.indices[self.effects.indices >= self.detectors]) - self.detectors

    def symptoms(self, faults: Ints) -> Ints:
        """The sorted symptoms of one pattern of sorted faults."""
        _, acting = np.unique(self.group[self.location[faults]], return_index=True)
        found, counts = np.unique(self.effects[self.effect[faults[acting]]].indices, return_counts=True)
        return found[counts % 2 == 1]

    def projected(self, kept: Bools) -> "FaultTable":
        """The same faults, showing only the marked symptoms."""
        effects = self.effects.copy()
        effects.data = kept[effects.indices].astype(effects.dtype)
        effects.eliminate_zeros()
        hashes = hash_rows(effects, symptom_keys(len(kept)))
        _, examples, merged = np.unique(hashes, return_index=True, return_inverse=True)
        return replace(self, effects=effects[examples], effect=merged.astype(np.int32)[self.effect])

    def widened(self, detectors: int) -> "FaultTable":
        """With at least so many detectors. The new ones never fire."""
        if (more := detectors - self.detectors) <= 0:
            return self
        old, (rows, columns) = self.effects, self.effects.shape
        indices = np.where(old.indices < self.detectors, old.indices, old.indices + more)
        effects = scipy.sparse.csr_array((old.data, indices, old.indptr), shape=(rows, columns + more))
        return replace(self, detectors=detectors, effects=effects)

    def visible(self) -> Bools:
        """Which faults can matter: those with a symptom, and links that can silence the rest of their chain."""
        return (np.diff(self.effects.indptr) > 0)[self.effect] | self.in_else_chain[self.location]


def noise_kinds(table: FaultTable) -> tuple[list[str], Ints]:
    """The kinds of noise instruction, tags included, and each location's kind."""
    labels = [statement.name + (f"[{statement.tag}]" if statement.tag else "") for statement in table.statements]
    names, kinds = np.unique(labels, return_inverse=True)
    return names.tolist(), kinds[table.statement]
