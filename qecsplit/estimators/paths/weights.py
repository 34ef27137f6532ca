"""Random paths, each drawn in proportion to the odds of its faults.

A walk from the near side takes gaps and hops in turn, with weights exp(-tilt gap) and odds exp(tilt length). So its
weight is the odds of its faults times exp(tilt excess), and rejection takes that factor off again.
"""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.estimators.paths.graph import BLOCK, UNREACHABLE, GapGraph, Work
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.noise import last_not_above
from qecsplit.sampling.streams import exponential, uniform
from qecsplit.sampling.weighted_lists import WeightedLists, draw, shared_lists

_MARGIN = 1.01  # by which totals are overstated, so that they need not converge; the surplus is walks that end early
_MOST_SWEEPS = 120
_LEAST_BOUND, _MOST_BOUND = 1e-200, 10.0
_TILT_STEP, _MOST_TILTS = 1.12, 12


class Odds(NamedTuple):
    """A turn is an effect or a fault with a direction: twice its number, plus 1 for back."""

    of_hop: Floats
    turns_of_hop: WeightedLists


class WalkWeights(NamedTuple):
    tilt: float
    decay: Floats
    """By the length of a gap."""
    after_hop: Floats
    """By node: at least the total weight of the walks that go on from there."""
    after_gap: Floats
    running: Floats
    """By node and block: the weight of the gaps into earlier blocks."""
    hops_of_node: WeightedLists

    @property
    def bound(self) -> float:
        """A path is drawn with probability the odds of its faults over this, which no failure rate can exceed."""
        return float(self.after_hop[-2])


def odds_of(graph: GapGraph, effect_chance: Floats) -> Odds:
    hop, odds, count = graph.hops_of_effect.ravel(), effect_chance.repeat(2), len(graph.tail)
    hop, odds = np.maximum(hop, 0), odds * (hop >= 0)
    return Odds(np.bincount(hop, odds, count).astype(float), shared_lists(hop, count, odds))


@kernel
def _sweep(graph: GapGraph, rows: Ints, decay: Floats, after_gap: Floats, by_block: Floats, running: Floats) -> None:
    """running[i, b] >= the sum of decay[gap[rows[i], v]] after_gap[v] over the nodes v before block b.

    `by_block` adds `after_gap` up. A block that is slight beside the row's last total gets a bound, not its sum.
    """
    for node in range(len(rows)):
        row, nearest = graph.gap[rows[node]], graph.nearest[rows[node]]
        slight = running[node, -1] * (_MARGIN - 1) / (2 * len(by_block))
        for block in range(len(by_block)):
            total = decay[nearest[block]] * by_block[block]
            if total > slight:
                total = 0.0
                for other in range(block * BLOCK, min((block + 1) * BLOCK, len(row))):
                    total += decay[row[np.uint64(other)]] * after_gap[np.uint64(other)]
            running[node, block + 1] = running[node, block] + total


def walk_weights(graph: GapGraph, odds: Odds, tilt: float, work: Work) -> WalkWeights | None:
    """None if the weights add up to too much, as they do under strong noise, or to too little for a float."""
    mine = (team := work.on(nodes := len(graph.gap))).share(nodes)
    decay = np.append(np.exp(-tilt * np.arange(UNREACHABLE)), 0)
    weight = odds.of_hop * np.exp(np.minimum(tilt * graph.length, 700))
    after_hop, running = np.zeros(nodes), np.zeros((len(mine), math.ceil(nodes / BLOCK) + 1))
    for _ in range(_MOST_SWEEPS):
        work.poll()
        after_hop[-1] = 1
        onward = weight * after_hop[graph.head]
        after_gap = np.append(np.bincount(graph.tail, onward, nodes - 1), 1.0)
        _sweep(graph, mine, decay, after_gap, np.add.reduceat(after_gap, np.arange(0, nodes, BLOCK)), running)
        if ((totals := team.rows(running[:, -1], nodes)) <= after_hop).all():
            running, hops = team.rows(running, nodes), shared_lists(graph.tail, nodes, onward)
            return (
                WalkWeights(tilt, decay, after_hop, after_gap, running, hops) if after_hop[-2] > _LEAST_BOUND else None
            )
        after_hop = _MARGIN * totals
        if not after_hop[-2] < _MOST_BOUND or not after_hop.max() < 1 / _LEAST_BOUND:
            break
    return None


def usual_tilt(graph: GapGraph, odds: Odds) -> float:
    """A little under that at which a hop weighs as much as the gap that it fills."""
    present = odds.of_hop[odds.of_hop > 0]
    return max(-0.45 * float(present @ np.log(present)), 1e-300) / max(float(odds.of_hop @ graph.length), 1e-300)


def tightest_weights(graph: GapGraph, odds: Odds, tilt: float, work: Work) -> WalkWeights | None:
    """Go downhill from `tilt`. The log of the bound is convex in it, and any tilt gives the same answers."""
    best = walk_weights(graph, odds, tilt, work)
    for step in (1 / _TILT_STEP, _TILT_STEP):
        for count in range(1, _MOST_TILTS):
            trial = walk_weights(graph, odds, tilt * step**count, work)
            if best and (not trial or trial.bound >= best.bound):
                break
            best = trial
        if not best or best.tilt != tilt:
            break
    return best


@inline_kernel
def _across_gap(graph: GapGraph, weights: WalkWeights, node: int, streams: Hashes, shot: int) -> int:
    """The node at the other end, or -1 if the walk ends early."""
    point = uniform(streams, shot) * weights.after_hop[node]
    block = last_not_above(weights.running[node], point, 0, weights.running.shape[1] - 1)
    point -= weights.running[node, block]
    for other in range(block * BLOCK, min((block + 1) * BLOCK, len(graph.gap))):
        point -= weights.decay[graph.gap[node, other]] * weights.after_gap[other]
        if point < 0:
            return other
    return -1


@kernel
def _walk(graph: GapGraph, weights: WalkWeights, odds: Odds, streams: Hashes, turns: Ints, sizes: Ints) -> None:
    """A walk is accepted with probability exp(-tilt excess), if its excess is not negative.

    `sizes` (shots,) gets 0 for one that is rejected. `turns` (shots, room) gets as much of each path as fits.
    """
    far = len(graph.gap) - 1
    for shot in range(len(streams)):
        node, size, excess = far - 1, 0, 0
        while True:
            other = _across_gap(graph, weights, node, streams, shot)
            excess -= graph.gap[node, other]
            if other < 0 or other == far:
                break
            hop = draw(weights.hops_of_node, other, streams, shot)
            if size < turns.shape[1]:
                turns[shot, size] = hop
            node, size, excess = graph.head[hop], size + 1, excess + graph.length[hop]
        sizes[shot] = size if other == far and 0 <= weights.tilt * excess <= exponential(streams, shot) else 0
        for at in range(min(sizes[shot], turns.shape[1])):
            turns[shot, at] = draw(odds.turns_of_hop, turns[shot, at], streams, shot)


def drawn_paths(graph: GapGraph, weights: WalkWeights, odds: Odds, streams: Hashes) -> tuple[Ints, Ints]:
    """Which streams give a path, and its turns, padded with -1."""
    sizes = np.empty(len(streams), np.int64)
    _walk(graph, weights, odds, streams.copy(), np.empty((len(streams), 0), np.int64), sizes)
    found = np.flatnonzero(sizes)
    turns = np.full((len(found), sizes.max(initial=1)), -1)
    _walk(graph, weights, odds, streams[found], turns, sizes[found])
    return found, turns
