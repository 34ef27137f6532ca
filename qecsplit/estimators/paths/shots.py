"""Shots that are forced to hold a path, after Karp and Luby's way of measuring a union of sets.

A shot is a random path on top of ordinary noise. It is a *hit* if it fails, and that path is the one that its failure
is counted through. Each failing pattern is then a hit with its own probability over the bound, so hits are independent
samples of the failures, and their share times the bound is the rate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Array, Bools, Floats, Hashes, Ints
from qecsplit.decoders.protocol import MatchesExactly
from qecsplit.estimators.paths.graph import GapGraph, Work, gap_graph, regions_of
from qecsplit.estimators.paths.tracing import traced_paths
from qecsplit.estimators.paths.weights import (
    Odds,
    WalkWeights,
    drawn_paths,
    odds_of,
    tightest_weights,
    usual_tilt,
    walk_weights,
)
from qecsplit.proposals.mixture import faults_for
from qecsplit.sampling.counts import TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns, room_for, unpadded
from qecsplit.sampling.shots import ENTRIES_IN_BATCH
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out, uniforms

MISS, HIT, STRAY = range(3)
"""A stray fails but has no path of its own, which a least-weight matching never allows."""
_MOST_GAPS = 70_000_000  # at two bytes each, on every rank
_GAPS_PER_FAULT = 3  # that can be measured and summed while the decoder deals with one fault
_DRAW_COST = 0.1  # in decodes


@dataclass(frozen=True)
class PathGraphs:
    """A graph for each observable that counts."""

    space: Space
    decoder: MatchesExactly
    by_observable: list[GapGraph]
    work: Work

    def own_paths(self, patterns: Patterns) -> tuple[Ints, Ints]:
        """The graph through which each pattern is counted, or -1 if there is none, and the turns of its path."""
        test, pairs = self.space.test, [np.zeros((0, 2), np.int64)]
        for first in range(0, patterns.size, len(test.syndromes)):
            self.work.poll()
            syndromes = test.syndromes_of(patterns.take(slice(first, first + len(test.syndromes))))
            pairs += map(self.decoder.matched_pairs, syndromes)
        test.decodes += patterns.size
        matched = np.concatenate(pairs), np.cumsum([len(some) for some in pairs])
        owner, paths = np.full(patterns.size, -1), np.full(patterns.faults.shape, -1)
        for index, gaps in enumerate(self.by_observable):
            traced = traced_paths(gaps, test.effects, patterns, *matched)
            new = (owner < 0) & (traced[:, 0] >= 0)
            owner[new], paths[new] = index, traced[new]
        return owner, paths


def graphs_cost(space: Space, scale: float) -> float:
    """About how many decodes at this scale take as long as making the graphs and their first weights."""
    nodes = np.count_nonzero(np.unique(space.table.effects.indices) < space.table.detectors)
    return float(nodes**2 / space.test.observables.sum() / _GAPS_PER_FAULT / (2 + space.noise(scale).hazard.total))


def path_graphs(space: Space, work: Work) -> PathGraphs | None:
    """None if some failure might have no path, or the graph is too large. Every rank of the team must call it."""
    decoder, table = space.test.decoder, space.table
    if not isinstance(decoder, MatchesExactly) or not decoder.matches_exactly:
        return None
    graph = decoder.matching_graph()
    regions = regions_of(graph, table.detectors, space.test.observables)
    if sum(len(region) ** 2 for region in regions.values()) > _MOST_GAPS:
        return None
    possible = space.effect_chance(space.scaling.target) > 0
    by_observable = []
    for observable, region in regions.items():
        if (gaps := gap_graph(table, possible, graph, observable, region, work)) is None:
            return None
        by_observable += [gaps] if len(gaps.tail) else []  # no fault touches an observable that has no hop
    return PathGraphs(space, decoder, by_observable, work) if by_observable else None


def _same_paths(some: Ints, others: Ints) -> Bools:
    room = max(some.shape[1], others.shape[1])
    some, others = (np.pad(one, ((0, 0), (0, room - one.shape[1])), constant_values=-1) for one in (some, others))
    return np.asarray((some == others).all(axis=1))


class _Drawn(NamedTuple):
    shots: Ints
    paths: Ints
    patterns: Patterns


class HitCount(NamedTuple):
    shots: int
    hits: int
    cost: float
    """In decodes."""


@dataclass(frozen=True)
class PathShots:
    """At one scale. Each shot has a stream of its own, so a hit can be drawn again from its number."""

    graphs: PathGraphs
    scale: float
    odds: Sequence[Odds]
    all_weights: Sequence[WalkWeights]

    @property
    def bound(self) -> float:
        return sum(weights.bound for weights in self.all_weights)

    @property
    def tilts(self) -> Floats:
        return np.array([weights.tilt for weights in self.all_weights])

    def _drawn(self, streams: Hashes) -> list[_Drawn]:
        """For each graph, the shots that chose it and were not rejected."""
        space, drawn = self.graphs.space, []
        edges = np.cumsum([weights.bound for weights in self.all_weights[:-1]]) / self.bound
        choice = np.searchsorted(edges, uniforms(streams), side="right")
        for index, parts in enumerate(zip(self.graphs.by_observable, self.all_weights, self.odds, strict=True)):
            chosen = np.flatnonzero(choice == index)
            found, paths = drawn_paths(*parts, branch(streams[chosen], 1))
            own = streams[chosen[found]]
            forced = faults_for(space, self.scale, unpadded((paths >> 1).astype(np.int32)), branch(own, 3))
            paths[paths >= 0] = 2 * forced.flat() + (paths[paths >= 0] & 1)
            fits, patterns = space.laid_on_noise(forced, self.scale, branch(own, 2))
            drawn.append(_Drawn(chosen[found[fits]], paths[fits], patterns))
        return drawn

    def verdicts(self, streams: Hashes) -> Array:
        """MISS, HIT or STRAY for each shot."""
        space, verdicts = self.graphs.space, np.full(len(streams), MISS, np.int8)
        size = max(ENTRIES_IN_BATCH // room_for(space.noise(self.scale).hazard.total), 64)
        for first in range(0, len(streams), size):
            self.graphs.work.poll()
            for index, (shots, paths, patterns) in enumerate(self._drawn(streams[first : first + size])):
                failed = space.test.fails(patterns)
                owner, own = self.graphs.own_paths(patterns.take(failed))
                is_hit = (owner == index) & _same_paths(own, paths[failed])
                verdicts[first + shots[failed]] = np.select([is_hit, owner < 0], [HIT, STRAY], MISS)
        return verdicts

    def counted(self, stream: Hashes, enough_hits: int, most_cost: Callable[[int], float]) -> HitCount | None:
        """Shoot until there are enough hits, or the cost allowed for so many is spent. None after a stray."""
        test, team = self.graphs.space.test, self.graphs.work.team
        shots, hits, decodes, cost = 0, 0, 0, 0.0
        while hits < enough_hits and cost < most_cost(hits):
            more, before = max(shots // 2, TRIAL_SHOTS), test.decodes
            mine = np.bincount(self.verdicts(fan_out(stream, more, shots)[team.share(more)]), minlength=STRAY + 1)
            *seen, new_decodes = team.sum(np.append(mine, test.decodes - before)).tolist()
            if seen[STRAY]:
                return None
            shots, hits, decodes = shots + more, hits + seen[HIT], decodes + new_decodes
            cost = decodes + _DRAW_COST * shots
        return HitCount(shots, hits, cost)

    def patterns(self, streams: Hashes) -> Patterns:
        """Empty for a shot that was rejected."""
        drawn = self._drawn(streams)
        shots = np.concatenate([part.shots for part in drawn])
        rows = np.full(len(streams), len(shots))
        rows[shots] = np.arange(len(shots))
        return Patterns.joined([*(part.patterns for part in drawn), Patterns.empty(1)]).take(rows)


def path_shots(graphs: PathGraphs, scale: float, tilts: Floats | None = None) -> PathShots | None:
    """None if the noise is too strong. With no `tilts`, one for each graph, good ones are sought."""
    all_odds, all_weights = [], []
    for index, gaps in enumerate(graphs.by_observable):
        odds = odds_of(gaps, graphs.space.effect_chance(scale))
        if tilts is None:
            weights = tightest_weights(gaps, odds, usual_tilt(gaps, odds), graphs.work)
        else:
            weights = walk_weights(gaps, odds, float(tilts[index]), graphs.work)
        if weights is None:
            return None
        all_odds.append(odds)
        all_weights.append(weights)
    graphs.work.team.any()  # so that all the ranks keep them, or none
    return PathShots(graphs, scale, all_odds, all_weights)
