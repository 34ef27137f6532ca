"""Trying every fault set of a kind: single faults, pairs, and the subsets of a core."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qecsplit.arrays import Bools, Ints
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.sampling.failure import BATCH, FailureTest
from qecsplit.sampling.patterns import Patterns

Faults = tuple[int, ...]


def failing_singles(test: FailureTest, faults: Ints) -> Bools:
    return test.fails(Patterns.even(faults[:, None]))


def failing_pairs(test: FailureTest, mechanisms: Mechanisms, among: Ints, rows: Iterable[int]) -> Iterator[Ints]:
    """For each row r, the failing pairs of faults that join mechanism `among[r]` to an earlier one in `among`."""
    fault, spare, group = mechanisms.fault[among], mechanisms.spare[among], mechanisms.group
    for row in rows:
        # Where the two faults would share a location, either effect may have another place to happen.
        earlier = np.where(group[fault[:row]] == group[fault[row]], spare[:row], fault[:row])
        later = np.where(group[earlier] == group[fault[row]], spare[row], fault[row])
        pairs = np.sort(np.stack([earlier, later], axis=1)[group[earlier] != group[later]], axis=1)
        yield pairs[test.fails(Patterns.even(pairs))]


def count_subsets(weight: int, below: int) -> int:
    """How many proper subsets of a core have from 1 to `below` - 1 faults."""
    return sum(math.comb(weight, size) for size in range(1, min(weight, below)))


def lightest_subset(test: FailureTest, core: Sequence[int], below: int) -> Faults:
    """The lightest failing subset of fewer than `below` faults, or else the core itself."""
    for size in range(1, min(len(core), below)):
        subsets = itertools.combinations(core, size)
        while batch := list(itertools.islice(subsets, 16 * BATCH)):
            if (failed := test.fails(Patterns.even(np.array(batch)))).any():
                return batch[int(np.argmax(failed))]
    return tuple(core)
