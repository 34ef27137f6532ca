"""Replace a fault by another on one of its detectors, which moves a core without waiting for a lucky new fault."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.failure import Effects
from qecsplit.sampling.moves.editing import NONE
from qecsplit.sampling.streams import below, uniform
from qecsplit.sampling.weighted_lists import WeightedLists, draw, weighted_lists


class Slide(NamedTuple):
    effects_of_detector: WeightedLists
    faults_of_effect: WeightedLists


def prepare_slide(effects: Effects, detectors: int, fault_chance: Floats) -> Slide:
    """Faults are proposed in proportion to `fault_chance`, at every rung."""
    effect, count = effects.of_fault[: len(fault_chance), 0], len(effects.hashes)
    owners = np.repeat(np.arange(count, dtype=np.int32), np.diff(effects.start))
    return Slide(
        weighted_lists(effects.detectors, detectors, owners, np.bincount(effect, fault_chance, count).astype(float)),
        weighted_lists(effect, count, np.arange(len(effect), dtype=np.int32), fault_chance),
    )


def slide_tilt(log_odds: Floats, prepared_rates: Floats) -> Floats:
    """For each location, the log of its odds at a rung over the rate that the move was prepared for."""
    return log_odds - np.log(np.where(prepared_rates > 0, prepared_rates, 1))


def no_slide() -> Slide:
    nothing = WeightedLists(np.zeros(1, np.int32), np.zeros(0, np.int32), np.zeros(1))
    return Slide(nothing, nothing)


@inline_kernel
def _replace(row: Ints, weight: int, at: int, fault: int, location: Ints) -> None:
    """Put `fault` in the place of one entry and keep the row sorted, unless its location is taken."""
    place = at
    while place > 0 and row[place - 1] >= fault:
        place -= 1
    while place + 1 < weight and row[place + 1] <= fault:
        place += 1
    for near in range(max(place - 1, 0), min(place + 2, weight)):
        if near != at and location[row[near]] == location[fault]:
            return
    step = 1 if place > at else -1
    for moved in range(at, place, step):
        row[moved] = row[moved + step]
    row[place] = fault


@kernel
def propose_slides(
    move: Slide,
    count: int,
    effects: Effects,
    location: Ints,
    log_tilt: Floats,
    old: Ints,
    weight: int,
    new: Ints,
    streams: Hashes,
    walker: int,
) -> tuple[int, float]:
    """A burst of `count` slides, each with a Metropolis test of its own, so that only the last needs a decode."""
    if not weight:
        return NONE, 0.0
    for at in range(weight):
        new[at] = old[at]
    for _ in range(count):
        at = below(streams, walker, weight)
        effect = effects.of_fault[new[at], 0]
        degree = effects.start[effect + 1] - effects.start[effect]
        if degree:
            detector = effects.detectors[effects.start[effect] + below(streams, walker, degree)]
            new_effect = draw(move.effects_of_detector, detector, streams, walker)
            fault = draw(move.faults_of_effect, new_effect, streams, walker)
            new_degree = effects.start[new_effect + 1] - effects.start[new_effect]
            tilt = math.exp(log_tilt[location[fault]] - log_tilt[location[new[at]]])
            if uniform(streams, walker) < degree / new_degree * tilt:
                _replace(new, weight, at, fault, location)
    return weight, 0.0
