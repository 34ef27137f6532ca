"""Batches of sparse fault patterns."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qecsplit.arrays import Array, Floats, Hashes, Ints
from qecsplit.jit import kernel
from qecsplit.sampling.streams import name_of_one


class Patterns(NamedTuple):
    """int32 (patterns, room) and (patterns,). Row i starts with `weight[i]` faults, in rising order."""

    faults: Ints
    weight: Ints

    @staticmethod
    def empty(size: int, room: int = 1) -> "Patterns":
        return Patterns(np.zeros((size, room), np.int32), np.zeros(size, np.int32))

    @staticmethod
    def from_flat(faults: Ints, weight: Ints) -> "Patterns":
        patterns = Patterns.empty(len(weight), int(weight.max(initial=1)))
        patterns.weight[:] = weight
        patterns.faults[patterns.present()] = faults
        return patterns

    @staticmethod
    def even(rows: Ints) -> "Patterns":
        """From rows of one weight."""
        return Patterns(np.ascontiguousarray(rows, np.int32), np.full(len(rows), rows.shape[1], np.int32))

    @staticmethod
    def of(rows: Sequence[Sequence[int] | Ints]) -> "Patterns":
        flat = np.array([fault for row in rows for fault in sorted(row)], np.int32)
        return Patterns.from_flat(flat, np.array([len(row) for row in rows], np.int32))

    @staticmethod
    def joined(batches: Sequence["Patterns"]) -> "Patterns":
        room = max(batch.heaviest for batch in batches)
        return Patterns(*map(np.concatenate, zip(*(batch.with_room(room) for batch in batches), strict=True)))

    @property
    def size(self) -> int:
        return len(self.weight)

    @property
    def heaviest(self) -> int:
        return int(self.weight.max(initial=1))

    def present(self) -> Array:
        return np.arange(self.faults.shape[1]) < self.weight[:, None]

    def flat(self) -> Ints:
        return self.faults[self.present()]

    def row(self, index: int) -> Ints:
        return self.faults[index, : self.weight[index]]

    def take(self, rows: Array | slice) -> "Patterns":
        """A copy of some rows, with no spare room."""
        weight = self.weight[rows].copy()
        return Patterns(np.array(self.faults[rows, : weight.max(initial=1)], order="C"), weight)

    def sorted(self) -> "Patterns":
        """A copy with each row in rising order."""
        present = self.present()
        rows = np.sort(np.where(present, self.faults, np.iinfo(np.int32).max), axis=1) * present
        return Patterns(rows.astype(np.int32, copy=False), self.weight.copy())

    def as_sets(self) -> "Patterns":
        """Each row sorted, with each of its entries once."""
        rows = self.sorted()
        is_new = rows.present() & (np.diff(rows.faults, prepend=-1) != 0)
        return Patterns.from_flat(rows.faults[is_new], is_new.sum(axis=1))

    def incidence(self, columns: int) -> scipy.sparse.csr_array:
        """A row for each, with a one for each of its entries."""
        starts = np.append(0, np.cumsum(self.weight))
        return scipy.sparse.csr_array((np.ones(starts[-1]), self.flat(), starts), (self.size, columns))

    def names(self) -> Hashes:
        """A word for each row, equal for rows with the same entries in any order."""
        names = np.zeros(self.size, np.uint64)
        _add_names(self, names)
        return names

    def spread(self, count: int, shift: int = 0) -> "Patterns":
        """At most so many, evenly spaced."""
        rows = np.linspace(0, self.size, min(count, self.size), endpoint=False).astype(int)
        return self.take((rows + shift) % max(self.size, 1))

    def without(self, names: Container[int]) -> "Patterns":
        """The rows that have none of these names."""
        return self.take(np.array([name not in names for name in self.names().tolist()], bool))

    def with_room(self, room: int) -> "Patterns":
        """A copy whose rows can hold `room` faults."""
        copy = Patterns(np.zeros((self.size, max(room, self.heaviest)), np.int32), self.weight.copy())
        copy.faults[:, : self.heaviest] = self.faults[:, : self.heaviest]
        return copy

    def sums(self, values: Floats, index_of_fault: Ints) -> Floats:
        """For each pattern, the sum over its faults f of `values[index_of_fault[f]]`."""
        totals = np.zeros(self.size)
        _add_up(self, values, index_of_fault, totals)
        return totals


@kernel
def _add_names(patterns: Patterns, names: Hashes) -> None:
    for row in range(len(names)):
        for at in range(patterns.weight[row]):
            names[row] += name_of_one(patterns.faults[row, at])


def room_for(expected: float) -> int:
    """More faults than will ever be drawn where `expected` is the mean: the chance is below 1e-24."""
    return math.ceil(expected + 11 * math.sqrt(expected) + 24)


@kernel
def _add_up(patterns: Patterns, values: Floats, index_of_fault: Ints, totals: Floats) -> None:
    for row in range(len(totals)):
        for at in range(patterns.weight[row]):
            totals[row] += values[index_of_fault[patterns.faults[row, at]]]


def padded(patterns: Patterns, *shape: int) -> Array:
    """Patterns as one array with -1 for no fault, whose leading axes have this shape."""
    tight = patterns.take(slice(None))
    return np.where(tight.present(), tight.faults, np.int32(-1)).reshape(*shape, tight.faults.shape[1])


def unpadded(faults: Array) -> Patterns:
    rows = np.ascontiguousarray(faults.reshape(-1, faults.shape[-1]))
    return Patterns(rows, np.count_nonzero(rows >= 0, axis=1).astype(np.int32))
