"""From sampled failures to cores, and which cores are the same."""

from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Hashes, Ints
from qecsplit.faults.table import FaultTable
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.pruning.shrink import remove_in_bulk, remove_one_at_a_time, remove_random_subsets
from qecsplit.pruning.slides import simplified, slide_and_drop
from qecsplit.sampling.failure import BATCH, FailureTest
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import branch

_BULK, _SUBSETS, _SINGLY, _SLIDES = range(4)


@dataclass(frozen=True)
class Recipe:
    """With no slides, the chosen removal is all that is done, as in the paper."""

    sequential: bool
    rounds: int
    max_removal: int
    slides: int


def _prune_batch(
    test: FailureTest, mechanisms: Mechanisms, patterns: Patterns, streams: Hashes, recipe: Recipe
) -> Patterns:
    if recipe.slides:
        patterns = remove_in_bulk(test, patterns, branch(streams, _BULK))
    if not recipe.sequential:
        patterns = remove_random_subsets(test, patterns, branch(streams, _SUBSETS), recipe.rounds, recipe.max_removal)
    if recipe.sequential or recipe.slides:
        patterns = remove_one_at_a_time(test, patterns, branch(streams, _SINGLY))
    if recipe.slides:
        patterns = slide_and_drop(test, mechanisms, patterns, branch(streams, _SLIDES), recipe.slides)
        patterns = remove_one_at_a_time(test, simplified(test, mechanisms, patterns), branch(streams, _SINGLY))
    return patterns


def cores_of(
    test: FailureTest, mechanisms: Mechanisms, patterns: Patterns, streams: Hashes, recipe: Recipe
) -> Patterns:
    """A core for each failing pattern."""
    batches = [slice(first, first + BATCH) for first in range(0, patterns.size, BATCH)]
    pruned = [_prune_batch(test, mechanisms, patterns.take(rows), streams[rows], recipe) for rows in batches]
    return Patterns.joined([Patterns.empty(0), *pruned])


def kinds(table: FaultTable, cores: Patterns) -> tuple[Ints, Ints]:
    """Each core's kind, numbered by first appearance, and the first core of each. Faults of one effect count as one."""
    numbers: dict[bytes, int] = {}
    keys = (np.sort(table.effect[cores.row(row)]).tobytes() for row in range(cores.size))
    kind = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
    return kind, np.unique(kind, return_index=True)[1]
