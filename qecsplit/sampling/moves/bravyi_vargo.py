"""Bravyi and Vargo's move, for any channel: add or remove one fault.

Their step picks one of N locations and nearly always rejects a fault there. Here the rejections are skipped by
drawing how long they last: an empty location is tried at the rate -ln(1 - p) and a fault's removal at the rate 1,
per N of their steps. The walker stays where it is meanwhile, so the rejections still count as repeats.
"""

import math

from qecsplit.arrays import Hashes, Ints
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.moves.editing import NONE, edit
from qecsplit.sampling.noise import Hazard, Outcomes, fault_at, location_at
from qecsplit.sampling.streams import exponential, uniform


@inline_kernel
def waiting_time(hazard: Hazard, weight: int, streams: Hashes, walker: int) -> float:
    """Until the next proposal, in sweeps of N steps."""
    return exponential(streams, walker) / (hazard.edges[-1] + weight)


@inline_kernel
def _log_odds_over_length(hazard: Hazard, location: int) -> float:
    length = hazard.edges[location + 1] - hazard.edges[location]
    return math.log(math.expm1(length) / length) if length > 0 else 0.0


@kernel
def propose_bravyi_vargo(
    hazard: Hazard, outcomes: Outcomes, old: Ints, weight: int, new: Ints, streams: Hashes, walker: int
) -> tuple[int, float]:
    point = uniform(streams, walker) * (hazard.edges[-1] + weight)
    if point < weight:
        at = int(point)
        size = edit(old, weight, new, outcomes.location, at, NONE)
        return size, -_log_odds_over_length(hazard, outcomes.location[old[at]])
    location = location_at(hazard, point - weight)
    size = edit(old, weight, new, outcomes.location, NONE, fault_at(outcomes, location, streams, walker))
    return size, _log_odds_over_length(hazard, location)
