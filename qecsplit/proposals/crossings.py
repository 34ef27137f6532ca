"""Faults forced along a random crossing of a matching graph.

A crossing is drawn in proportion to its term of Z, in the terms of crossings/support.py, and each of its edges is a gap
or forces an effect in proportion. The density of a pattern E is then S(E) / Z, whatever the decoder.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.crossings.support import Support, Tilt, slopes
from qecsplit.crossings.trellis import Trellis, first_state, head_and_edge, next_arc, sum_onward
from qecsplit.jit import kernel
from qecsplit.proposals.protocol import Draws, Proposal
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import uniform
from qecsplit.sampling.weighted_lists import WeightedLists, draw, shared_lists


class _Forcing(NamedTuple):
    """The factors of Z, and their sums."""

    factor: Floats
    onward: Floats
    entries_of_edge: WeightedLists


@kernel
def _force(trellis: Trellis, tilt: Tilt, forcing: _Forcing, streams: Hashes, forced: Patterns, terms: Floats) -> None:
    """Write each crossing's effects, as far as they fit, and its own term of S. `forced.weight` counts them all."""
    for shot in range(len(streams)):
        track = first_state(trellis, forcing.onward, streams, shot)
        state, size, term = track, 0, 1.0
        while state < trellis.sink:
            state, edge = head_and_edge(
                trellis, next_arc(trellis, forcing.factor, forcing.onward, track, state, uniform(streams, shot))
            )
            if uniform(streams, shot) * forcing.factor[edge] < tilt.gap[edge]:
                term *= tilt.gap[edge]
            else:
                entry = draw(forcing.entries_of_edge, edge, streams, shot)
                forced.faults[shot, min(size, forced.faults.shape[1] - 1)] = tilt.effect[entry]
                size, term = size + 1, term * tilt.lift[entry]
        forced.weight[shot], terms[shot] = size, term


class CrossingDraws(Proposal):
    """Where Z is past what a float holds, every draw is void."""

    def __init__(self, space: Space, scale: float, trellis: Trellis, tilt: Tilt) -> None:
        self._support, chance = Support.of(trellis, tilt, space.table.effect), space.effect_chance(scale)
        entries = shared_lists(tilt.edge, len(tilt.gap), tilt.lift * chance[tilt.effect])
        self._forcing = _Forcing(tilt.factors(chance), trellis.sums(), entries)
        total = sum_onward(trellis, self._forcing.factor, self._forcing.onward)
        self.is_usable = sys.float_info.min < total < math.inf
        self._log_total = math.log(total) if self.is_usable else math.inf

    def draw(self, streams: Hashes, room: int = 32) -> Draws:
        forced, terms = Patterns.empty(len(streams), room), np.zeros(len(streams))
        if self.is_usable:
            _force(self._support.trellis, self._support.tilt, self._forcing, streams.copy(), forced, terms)
        if forced.heaviest > room:
            return self.draw(streams, forced.heaviest)
        return Draws(forced, np.log(np.clip(terms, sys.float_info.min, sys.float_info.max)) - self._log_total)

    def log_density(self, patterns: Patterns) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.minimum(self._support.sums(patterns), sys.float_info.max)) - self._log_total


def _evened(trellis: Trellis, tilt: Tilt, chance: Floats, group_of_effect: Ints) -> Tilt:
    """The tilt with no part left out, however little it seems to matter.

    Each graph gets the same share of the draws. Within it, each group of effects, from 1, is forced with even odds.
    """
    graph, enters, tiny = np.append(trellis.graph, 0), np.append(trellis.enters, False), math.sqrt(sys.float_info.min)

    def use(tilt: Tilt) -> tuple[Floats, Floats]:
        """By edge, its graph's share of the draws; and by entry, the share that force it."""
        slope = np.nan_to_num(slopes(trellis, factors := tilt.factors(chance))[1])
        return np.bincount(graph, slope * factors * enters)[graph], slope[tilt.edge] * tilt.lift * chance[tilt.effect]

    (of_graph, of_entry), group = use(tilt), group_of_effect[tilt.effect]
    cell = graph[tilt.edge] * (group.max(initial=0) + 1) + group
    boost = of_graph[tilt.edge] / np.maximum(np.bincount(cell, of_entry)[cell], tiny)
    tilt = tilt._replace(lift=tilt.lift * np.where(group > 0, np.maximum(boost, 1), 1))
    scaled = np.where(enters, 1 / np.maximum(use(tilt)[0], tiny), 1)
    return tilt._replace(gap=tilt.gap * scaled, lift=tilt.lift * scaled[tilt.edge])


def crossing_proposals(space: Space, scale: float, trellis: Trellis, tilts: list[Tilt], groups: Ints) -> list[Proposal]:
    """The tilts as they are; and evened out, where there are several graphs or some effects are in `groups`."""
    if trellis.graph.any() or groups.any():
        tilts = tilts + [_evened(trellis, tilt, space.effect_chance(scale), groups) for tilt in tilts]
    return [CrossingDraws(space, scale, trellis, tilt) for tilt in tilts]
