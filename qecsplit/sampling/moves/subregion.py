"""The paper's move: resample a random share of all locations."""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.jit import kernel
from qecsplit.sampling.noise import Hazard, Outcomes, append, fault_at, hazard_of, next_hit
from qecsplit.sampling.streams import uniform


class Subregion(NamedTuple):
    region_rate: float
    hazard: Hazard
    """Of being in the region and then getting a fault."""
    flip: Floats
    """A row a location: its flip rate, and the log of its true odds over its odds at that rate."""


def log_odds(rates: Floats) -> Floats:
    """0 at a location that never has a fault, where the value is not used."""
    return np.log(np.where(rates > 0, rates / (1 - rates), 1))


def prepare_subregion(rates: Floats, flip_rates: Floats, region_rate: float) -> Subregion:
    excess = np.zeros_like(rates) if flip_rates is rates else log_odds(rates) - log_odds(flip_rates)
    return Subregion(float(region_rate), hazard_of(region_rate * flip_rates), np.stack([flip_rates, excess], axis=1))


@kernel
def propose_subregion(
    move: Subregion, outcomes: Outcomes, old: Ints, weight: int, new: Ints, streams: Hashes, walker: int
) -> tuple[int, float]:
    end = len(move.flip)
    size, at, hit, log_ratio = 0, 0, -1, 0.0
    while hit < end:
        hit = next_hit(move.hazard, hit + 1, streams, walker)
        # Faults are numbered in the order of their locations, so one that stays is never looked up.
        free = hit < end
        while at < weight and (hit == end or old[at] < outcomes.first_fault[hit + 1]):
            free = free and old[at] < outcomes.first_fault[hit]
            draw = uniform(streams, walker)
            if draw >= move.region_rate:
                size = append(new, size, old[at])
            else:
                occupied = outcomes.location[old[at]]
                if draw < move.region_rate * move.flip[occupied, 0]:
                    size = append(new, size, fault_at(outcomes, occupied, streams, walker))
                else:
                    log_ratio -= move.flip[occupied, 1]
            at += 1
        if free:
            size = append(new, size, fault_at(outcomes, hit, streams, walker))
            log_ratio += move.flip[hit, 1]
    return size, log_ratio
