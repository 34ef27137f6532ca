"""Light failures that can be found without sampling, and the least that they add to the failure rate."""

import functools
import itertools
import math

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.faults.shortest import shortest_logical
from qecsplit.faults.table import FaultTable
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

_MOST_SUBSETS = 500
_MOST_PAIRS = 5000


@functools.lru_cache(maxsize=1)
def likeliest_faults(space: Space) -> Ints:
    """For each effect that can happen, its likeliest fault, in the order of the effects."""
    chance = space.fault_chance(space.scaling.target)
    order = np.argsort(-chance, kind="stable")[: np.count_nonzero(chance)]
    return order[np.unique(space.table.effect[order], return_index=True)[1]].astype(np.int32)


def shortest_graphlike_logical(table: FaultTable) -> tuple[int, ...]:
    """The fewest effects, of at most two detectors each, that flip an observable unseen."""
    return tuple(shortest_logical(table.effects, table.detectors).tolist())


def candidate_cores(space: Space, logical: tuple[int, ...]) -> Patterns:
    """Halves of a logical error, of which some must fail, and every pair of effects if there are few."""
    faults = likeliest_faults(space)
    on_logical = faults[np.isin(space.table.effect[faults], logical)].tolist()
    rows = set(itertools.combinations(faults.tolist(), 2)) if math.comb(len(faults), 2) <= _MOST_PAIRS else set()
    for size in {len(logical) // 2, (len(logical) + 1) // 2} - {0}:
        rows.update(itertools.islice(itertools.combinations(on_logical, size), _MOST_SUBSETS // 2))
    location = space.table.location
    return Patterns.of([row for row in sorted(rows) if len(set(location[list(row)])) == len(row)])


def least_probability(space: Space, scale: float, failing: Patterns, failing_effects: Ints) -> float:
    """The chance of exactly one of these patterns or single effects, or of other faults with the same effects.

    Each counts by its chance of failing, which is 1 unless the decoder is random.
    """
    table, noise = space.table, space.noise(scale)
    odds = space.fault_odds(scale)
    alone = likeliest_faults(space)[np.isin(table.effect[likeliest_faults(space)], failing_effects)]
    chances = space.test.rough_chances(Patterns.of(alone[:, None].tolist()))
    total = float(np.bincount(table.effect, odds)[table.effect[alone]] @ chances)
    odds[table.in_else_chain[table.location]] = 0
    order = np.argsort(table.effect, kind="stable")
    starts = np.searchsorted(table.effect[order], np.arange(table.effects.shape[0] + 1))
    rows = {tuple(np.sort(table.effect[failing.row(row)])): row for row in range(failing.size)}
    chances = space.test.rough_chances(failing.take(np.array(list(rows.values()), int)))
    for core, chance in sorted(zip(rows, chances, strict=True)):
        if len(set(core)) == len(core) > 1:
            # A location serves one effect of a core at most, so that no pattern is counted twice.
            product, taken = chance, np.zeros(0, np.int32)
            for effect in core:
                faults = order[starts[effect] : starts[effect + 1]]
                product *= odds[faults[~np.isin(table.location[faults], taken)]].sum()
                taken = np.concatenate([taken, table.location[faults]])
            total += product
    return total * math.exp(noise.log_quiet)
