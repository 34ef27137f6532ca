"""Drawing faults in time proportional to their number, whatever the rates."""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.faults.table import FaultTable
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.patterns import Patterns, room_for
from qecsplit.sampling.streams import exponential, uniform

_LOCATIONS_PER_BIN = 4


class Outcomes(NamedTuple):
    """How to choose a fault at a location, among those that are sampled."""

    location: Ints
    first_fault: Ints
    cumulative: Floats
    """Rises to exactly 1 within each location."""


class Hazard(NamedTuple):
    """Locations laid end to end, each -ln(1 - rate) long: a Poisson process then hits each with its own rate."""

    edges: Floats
    guide: Ints
    """The location at each of a set of evenly spaced points."""

    @property
    def total(self) -> float:
        return float(self.edges[-1])


def outcomes_among(table: FaultTable, sampled: Bools) -> tuple[Outcomes, Floats]:
    """The choice among the marked faults, and the part of each location's rate that they make up."""
    share = table.share * sampled
    cumulative = share.copy()
    starts, sizes = table.first_fault[:-1], np.diff(table.first_fault)
    for place in range(1, int(sizes.max())):
        faults = starts[sizes > place] + place
        cumulative[faults] += cumulative[faults - 1]
    part = cumulative[table.first_fault[1:] - 1]
    cumulative /= np.where(part > 0, part, 1)[table.location]
    return Outcomes(table.location, table.first_fault, cumulative), np.minimum(part, 1)


def hazard_of(rates: Floats) -> Hazard:
    edges = np.concatenate([[0], np.cumsum(-np.log1p(-rates))])
    points = np.linspace(0, edges[-1], len(rates) // _LOCATIONS_PER_BIN + 2)
    guide = np.minimum(np.searchsorted(edges, points, side="right") - 1, len(rates) - 1)
    return Hazard(edges, guide.astype(np.int32))


@inline_kernel
def last_not_above(values: Floats, point: float, low: int, high: int) -> int:
    """The last index in [low, high] whose value is at most `point`; `low` if there is none."""
    while low < high:
        middle = (low + high + 1) >> 1
        if values[middle] <= point:
            low = middle
        else:
            high = middle - 1
    return low


@inline_kernel
def location_at(hazard: Hazard, point: float) -> int:
    bins = len(hazard.guide) - 1
    near = int(point / hazard.edges[-1] * bins)
    # One more bin on each side covers rounding.
    return last_not_above(hazard.edges, point, hazard.guide[max(near - 1, 0)], hazard.guide[min(near + 2, bins)])


@inline_kernel
def next_hit(hazard: Hazard, first: int, streams: Hashes, walker: int) -> int:
    """The first location from `first` on that has a fault, or the number of locations."""
    point = hazard.edges[first] + exponential(streams, walker)
    return location_at(hazard, point) if point < hazard.edges[-1] else len(hazard.edges) - 1


@inline_kernel
def fault_at(outcomes: Outcomes, location: int, streams: Hashes, walker: int) -> int:
    fault, last = np.int64(outcomes.first_fault[location]), outcomes.first_fault[location + 1] - 1
    point = uniform(streams, walker)
    while fault < last and outcomes.cumulative[fault] <= point:
        fault += 1
    return int(fault)


@inline_kernel
def append(row: Ints, weight: int, fault: int) -> int:
    if weight >= len(row):
        raise OverflowError("a fault pattern outgrew its room")
    row[weight] = fault
    return weight + 1


@kernel
def _thicken(outcomes: Outcomes, hazard: Hazard, old: Patterns, new: Patterns, streams: Hashes) -> None:
    """Each empty location l gains a fault with probability 1 - exp(edges[l] - edges[l + 1]). A stream a row."""
    end = len(hazard.edges) - 1
    for walker in range(len(streams)):
        row, weight = new.faults[walker], 0
        hit = next_hit(hazard, 0, streams, walker)
        for at in range(old.weight[walker] + 1):
            occupied = outcomes.location[old.faults[walker, at]] if at < old.weight[walker] else end
            while hit <= occupied and hit < end:
                if hit < occupied:
                    weight = append(row, weight, fault_at(outcomes, hit, streams, walker))
                hit = next_hit(hazard, hit + 1, streams, walker)
            if occupied < end:
                weight = append(row, weight, old.faults[walker, at])
        new.weight[walker] = weight


def thickened(patterns: Patterns, outcomes: Outcomes, hazard: Hazard, streams: Hashes) -> Patterns:
    """The patterns with new faults drawn at their empty locations."""
    room = min(patterns.heaviest + room_for(hazard.total), len(hazard.edges))
    result = Patterns(np.empty((patterns.size, room), np.int32), np.empty(patterns.size, np.int32))
    _thicken(outcomes, hazard, patterns, result, streams)
    return result


@kernel
def _overlay(noise: Patterns, forced: Patterns, location: Ints, new: Patterns, fits: Bools) -> None:
    for shot in range(len(fits)):
        row, weight, at, previous = new.faults[shot], 0, 0, -1
        for fault in forced.faults[shot, : forced.weight[shot]]:
            fits[shot] &= location[fault] != previous
            previous = location[fault]
            while at < noise.weight[shot] and location[noise.faults[shot, at]] <= previous:
                if location[noise.faults[shot, at]] < previous:
                    weight = append(row, weight, noise.faults[shot, at])
                at += 1
            weight = append(row, weight, fault)
        for rest in range(at, noise.weight[shot]):
            weight = append(row, weight, noise.faults[shot, rest])
        new.weight[shot] = weight


def overlaid(noise: Patterns, forced: Patterns, location: Ints) -> tuple[Bools, Patterns]:
    """The rows of `forced` that take no location twice, and their patterns, in which they displace the noise."""
    new, fits = Patterns.empty(noise.size, noise.heaviest + forced.heaviest), np.ones(noise.size, bool)
    _overlay(noise, forced.sorted(), location, new, fits)
    return fits, new.take(fits)


@kernel
def _thin(patterns: Patterns, location: Ints, keep: Floats, streams: Hashes, copies: int) -> None:
    """Copy c keeps a fault if (u + c / copies) mod 1 < keep[its location], with u uniform. `keep` is (locations,)."""
    for walker in range(len(streams)):
        row, weight, shift = patterns.faults[walker], 0, walker % copies / copies
        for at in range(patterns.weight[walker]):
            point = uniform(streams, walker) + shift
            if point - (point >= 1) < keep[location[row[at]]]:
                row[weight] = row[at]
                weight += 1
        patterns.weight[walker] = weight


def thinned(patterns: Patterns, location: Ints, keep: Floats, streams: Hashes, copies: int = 1) -> Patterns:
    """Copies of each pattern, side by side, with each fault kept with its location's probability.

    The copies of one pattern drop different faults, as far as they can, which steadies the number that still fail.
    """
    result = patterns.take(np.repeat(np.arange(patterns.size), copies))
    _thin(result, location, keep, np.repeat(streams, copies), copies)
    return result
