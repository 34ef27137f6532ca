"""Faults forced along a random crossing of a matching graph.

A crossing is drawn in proportion to its term of Z, in the terms of crossings/support.py, and each of its edges is a gap
or forces an effect in proportion. The density of a pattern E is then S(E) / Z, whatever the decoder.
Each graph has its own S and Z, and a share of the draws that never falls to nothing.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.crossings.lanes import LANES
from qecsplit.crossings.support import Support, Tilt
from qecsplit.crossings.trellis import Trellis, closed_sums, find_slopes, next_step, places_of_roots, sum_to_roots
from qecsplit.jit import kernel
from qecsplit.proposals.protocol import Draws, Proposal
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen, uniform
from qecsplit.sampling.weighted_lists import WeightedLists, draw, shared_lists
from qecsplit.stats.estimates import log_sum, shares_of


class _Forcing(NamedTuple):
    trellis: Trellis
    tilt: Tilt
    factor: Floats
    """Those of Z."""
    entries_of_edge: WeightedLists
    place_of_root: Ints


@kernel
def _force(forcing: _Forcing, order: Ints, roots: Ints, streams: Hashes, forced: Patterns, terms: Floats) -> None:
    """Write each crossing's effects, as far as they fit, and its own term of S. `forced.weight` counts them all.

    The shots come in the `order` of their roots' places, so that one pass over the trellis serves many.
    """
    trellis, tilt, first = forcing.trellis, forcing.tilt, -LANES
    for shot in order:
        state, size, term, place = roots[shot], 0, 1.0, forcing.place_of_root[roots[shot]]
        if place >= first + LANES:
            first = place
            sum_to_roots(trellis, forcing.factor, first)
        while state < trellis.sink:
            state, edge = next_step(trellis, forcing.factor, place - first, state, uniform(streams, shot))
            if uniform(streams, shot) * forcing.factor[edge] < tilt.gap[edge]:
                term *= tilt.gap[edge]
            else:
                entry = draw(forcing.entries_of_edge, edge, streams, shot)
                forced.faults[shot, min(size, forced.faults.shape[1] - 1)] = tilt.effect[entry]
                size, term = size + 1, term * tilt.lift[entry]
        forced.weight[shot], terms[shot] = size, term


class CrossingDraws(Proposal):
    """A share `even` of the draws goes equally to all graphs, and the rest by their Z, if a float can hold that."""

    def __init__(self, space: Space, scale: float, trellis: Trellis, tilt: Tilt, even: float = 0.5) -> None:
        chance, self._graph = space.effect_chance(scale), trellis.graph_of_root
        entries = shared_lists(tilt.edge, len(tilt.gap), tilt.lift * chance[tilt.effect])
        self._forcing = _Forcing(trellis, tilt, tilt.factors(chance), entries, places_of_roots(trellis))
        of_root = closed_sums(trellis, self._forcing.factor)
        self._support = Support(trellis, tilt, space.table.effect, of_root > 0)
        total = np.bincount(self._graph, of_root)
        usable = (sys.float_info.min < total) & (total < math.inf)
        shares, self._root_chance = np.zeros(len(total)), np.zeros(len(of_root))
        self.log_total = log_sum(np.log(total[usable]))
        """ln of the sum of Z."""
        self._log_scale = np.full(len(total), -np.inf)
        """By graph: ln of its share over its Z."""
        if usable.any():
            shares[usable] = even / usable.sum() + (1 - even) * shares_of(np.log(total[usable]))
            self._log_scale[usable] = np.log(shares[usable] / total[usable])
            roots = usable[self._graph]
            self._root_chance[roots] = of_root[roots] * np.exp(self._log_scale[self._graph[roots]])

    def _roots(self, streams: Hashes) -> Ints:
        return chosen(self._root_chance, branch(streams, -1))

    def draw(self, streams: Hashes, room: int = 32) -> Draws:
        forced, terms, roots = Patterns.empty(len(streams), room), np.zeros(len(streams)), self._roots(streams)
        if self._root_chance.any():
            _force(self._forcing, np.argsort(self._forcing.place_of_root[roots]), roots, streams.copy(), forced, terms)
        if forced.heaviest > room:
            return self.draw(streams, forced.heaviest)
        log_term = np.log(np.clip(terms, sys.float_info.min, sys.float_info.max))
        return Draws(forced, log_term + self._log_scale[self._graph[roots]])

    def owns(self, streams: Hashes, patterns: Patterns) -> Bools:
        return np.asarray((self._support.roots_of(patterns) == self._roots(streams)[:, None, None]).any(axis=(1, 2)))

    def log_density(self, patterns: Patterns) -> Floats:
        with np.errstate(divide="ignore"):
            logs = np.log(np.fmin(self._support.sums(patterns), sys.float_info.max))
        return np.asarray(np.logaddexp.reduce(logs + self._log_scale, axis=1))


def _favouring(trellis: Trellis, tilt: Tilt, chance: Floats, group_of_effect: Ints) -> Tilt:
    """The tilt with which, in each graph, each group of effects from 1 is forced with even odds."""
    factors, onward, slope = tilt.factors(chance), trellis.sums(), np.empty(len(tilt.gap))
    total = find_slopes(trellis, factors, onward, trellis.sums(), slope)
    graph, group, roots = trellis.graph[tilt.edge], group_of_effect[tilt.effect], trellis.graph_of_root
    with np.errstate(all="ignore"):
        of_graph = np.nan_to_num(np.bincount(roots, onward[: len(roots)]) / total)
    of_entry = np.nan_to_num(slope)[tilt.edge] * tilt.lift * chance[tilt.effect]
    cell = graph * (group.max(initial=0) + 1) + group
    boost = of_graph[graph] / np.maximum(np.bincount(cell, of_entry)[cell], math.sqrt(sys.float_info.min))
    return tilt._replace(lift=tilt.lift * np.where(group > 0, np.maximum(boost, 1), 1))


def suspect_crossings(space: Space, scale: float, trellis: Trellis, tilts: list[Tilt], groups: Ints) -> list[Proposal]:
    """One for each tilt, with no part left out however little it seems to matter; if any effect is in `groups`."""
    favouring = [_favouring(trellis, tilt, space.effect_chance(scale), groups) for tilt in tilts if groups.any()]
    return [CrossingDraws(space, scale, trellis, tilt, even=1) for tilt in favouring]


def crossing_proposals(space: Space, scale: float, trellis: Trellis, tilts: list[Tilt], groups: Ints) -> list[Proposal]:
    usual = [CrossingDraws(space, scale, trellis, tilt) for tilt in tilts]
    return [*usual, *suspect_crossings(space, scale, trellis, tilts, groups)]
