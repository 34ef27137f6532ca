"""Keep a crowded stretch of the circuit, where the core most likely is, and resample everything else.

One decode then renews most of the fluff, which takes the subregion move tens of steps. The stretch is centred on a
fault, chosen with odds that grow with the faults near it. Those stay, so the choice is as likely on the way back
but for its normalisation, which gives the acceptance.
"""

import math

from qecsplit.arrays import Hashes, Ints
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.moves.editing import NONE
from qecsplit.sampling.noise import Hazard, Outcomes, append, fault_at, next_hit
from qecsplit.sampling.streams import uniform

_SHARPNESS = 3.0  # log odds gained by one standard deviation of extra faults


@inline_kernel
def _scan(hazard: Hazard, location: Ints, row: Ints, weight: int, reach: float, goal: float) -> tuple[float, int]:
    """Add up the faults' odds of being the centre until the sum passes `goal`. Returns the sum and the index."""
    total, first, end = 0.0, 0, 0
    for at in range(weight):
        centre = hazard.edges[location[row[at]]]
        while centre - hazard.edges[location[row[first]]] > reach:
            first += 1
        while end < weight and hazard.edges[location[row[end]]] - centre <= reach:
            end += 1
        surplus = (end - first - 2 * reach) / math.sqrt(1 + 2 * reach)
        total += math.exp(_SHARPNESS * max(min(surplus, 100.0), -100.0))
        if total > goal:
            return total, at
    return total, weight - 1


@kernel
def propose_window(
    width: float, hazard: Hazard, outcomes: Outcomes, old: Ints, weight: int, new: Ints, streams: Hashes, walker: int
) -> tuple[int, float]:
    """`width` is the share of the expected faults that the kept stretch covers."""
    if not weight:
        return NONE, 0.0
    location, reach, end = outcomes.location, width * hazard.edges[-1] / 2, len(hazard.edges) - 1
    odds_before, _ = _scan(hazard, location, old, weight, reach, math.inf)
    _, at = _scan(hazard, location, old, weight, reach, uniform(streams, walker) * odds_before)
    centre = hazard.edges[location[old[at]]]
    size = 0
    hit = next_hit(hazard, 0, streams, walker)
    while hit < end and centre - hazard.edges[hit] > reach:
        size = append(new, size, fault_at(outcomes, hit, streams, walker))
        hit = next_hit(hazard, hit + 1, streams, walker)
    for at in range(weight):
        if abs(hazard.edges[location[old[at]]] - centre) <= reach:
            size = append(new, size, old[at])
    while hit < end:
        if hazard.edges[hit] - centre > reach:
            size = append(new, size, fault_at(outcomes, hit, streams, walker))
        hit = next_hit(hazard, hit + 1, streams, walker)
    odds_after, _ = _scan(hazard, location, new, size, reach, math.inf)
    return size, math.log(odds_before / odds_after)
