"""The likeliest fault of each effect, and a shortest logical error."""

import functools

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.faults.shortest import shortest_logical
from qecsplit.faults.table import FaultTable
from qecsplit.sampling.space import Space


@functools.lru_cache(maxsize=1)
def likeliest_faults(space: Space) -> Ints:
    """For each effect that can happen, its likeliest fault, in the order of the effects."""
    chance = space.fault_chance(space.scaling.target)
    np.maximum.at(most := np.zeros(space.table.effects.shape[0]), space.table.effect, chance)
    tops = np.flatnonzero((chance == most[space.table.effect]) & (chance > 0))
    return tops[np.unique(space.table.effect[tops], return_index=True)[1]].astype(np.int32)


def shortest_graphlike_logical(table: FaultTable) -> tuple[int, ...]:
    """The fewest effects, of at most two detectors each, that flip an observable unseen."""
    return tuple(shortest_logical(table.effects, table.detectors).tolist())
