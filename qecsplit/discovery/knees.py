"""A class that is slight at the target can set the rate on other rungs. One more search, on the right rung, finds it.

Between a floor and the failures above it, the curve has a knee. A class of any weight between theirs has its largest
share of the rate there.
"""

import math
from dataclasses import replace

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.search import likeliest_first
from qecsplit.discovery.suspects import numbered
from qecsplit.proposals.catalog import FAMILIES
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.counts import FAIR_COUNT, ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns, padded, unpadded
from qecsplit.sampling.space import Space


def knee_of(scales: Floats, log_rates: Floats, heaviest: float, top: float = 1.0, shots: float = 0.0) -> int | None:
    """The rung for a further search, if a class could be far more of the rate there than at the target, which is last.

    Its cores are lighter than the `heaviest`, and so many `shots` at the scale `top` would seldom hold one.
    """
    weights = np.arange(math.ceil(heaviest - 1 / 2))
    at_top = log_rates + weights[:, None] * np.log(top / scales)  # for a class that is the whole rate on each rung
    least = at_top.min(axis=1)
    is_hidden = least < (math.log(FAIR_COUNT / shots) if shots else math.inf)
    rungs = np.sort(at_top.argmin(axis=1)[is_hidden & (at_top[:, -1] - least > math.log(ROUGH_COUNT))])
    return int(rungs[len(rungs) // 2]) if len(rungs) else None


def _all_suspects(space: Space, first: Ints, other: Ints) -> Ints:
    chance, other = space.effect_chance(space.scaling.target), other[~np.isin(other[:, 0], first[:, 0])]
    groups = [rows[rows[:, 1] == group, 0] for rows in (first, other) for group in np.unique(rows[:, 1])]
    return numbered(sorted(groups, key=lambda effects: -chance[effects].sum()))


def with_others(space: Space, found: Findings, other: Findings) -> Findings:
    """What was `found` at the target, with the proposals that a search on an `other` rung has made."""

    def both(first: Ints, second: Ints) -> Ints:
        sets = likeliest_first(space, Patterns.joined([unpadded(first), unpadded(second)]))
        return padded(sets, sets.size)

    pools = [(Pool.of(space, space.scaling.target, *pool), pool) for pool in (*other.pools, *found.pools)]
    distinct = {(members[0].tobytes(), pool.size): (pool.log_bound, members) for pool, members in pools}
    return replace(
        found,
        cores=both(found.cores, other.cores),
        suspects=_all_suspects(space, found.suspects, other.suspects),
        is_listed=found.is_listed or other.is_listed,
        families=tuple(name for name in FAMILIES if name in found.families + other.families),
        pools=tuple(members for _, members in sorted(distinct.values(), key=lambda one: -one[0])),
        originals=both(found.originals, other.originals),
        heaps=found.heaps + other.heaps,
    )
