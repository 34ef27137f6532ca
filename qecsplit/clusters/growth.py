"""Grow clusters one mechanism at a time, with Russian roulette on the unfinished ones.

A set that fires no post-selected detector is taken apart by one rule. Start from its lowest member. While one fires,
take the lowest such detector, the pivot, and add the lowest member left on it. When none fires, that is a cluster.
Growth follows the rule forward, and bars any member that the rule would have taken sooner. So one route leads to each
cluster, and the weights of those that survive add up to the sum over all clusters of their odds, with no bias.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.clusters.guide import guides_for, with_detector
from qecsplit.clusters.hypergraph import ClusterModel, Hypergraph, Odds
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.streams import uniform

_MOST_FIRED = 10
_ONE_MORE, _GUIDED, _GUIDED_CLUSTER, _PROSPECTS = 0, 2, 4, 6  # where each pair of a set's prospects starts
_COUNT_SHARES = 1 / np.arange(1, _MOST_FIRED + 1)
_PROSPECT_SHARE, _EVEN_SHARE = 1 / 3, 0.2
_TINY = 1e-290
_RARITIES = (1 / 30, 1e-4)  # of the usual odds: where the bands of rarer mechanisms begin
_OCTAVES = 1024


class Growth(NamedTuple):
    graph: Hypergraph
    odds: Floats
    """(mechanisms,)."""
    guides: Floats
    band: Ints
    """(mechanisms,): 0 for the usual ones, and more for those that are far rarer."""
    logical: bool
    """Whether only the clusters that flip an observable are sought."""
    cluster_room: float = 1.0
    """How many clusters survive for each unfinished set."""


def bands_of(odds: Floats) -> Ints:
    usual = np.median(odds) if len(odds) else 1.0
    return np.unique(np.digitize(odds / usual, _RARITIES), return_inverse=True)[1]


def growth_on(model: ClusterModel, odds: Odds, *, logical: bool) -> Growth:
    return Growth(model.graph, odds.mechanism, guides_for(model, odds), bands_of(odds.mechanism), logical)


class Sets(NamedTuple):
    """Sets of one size: (sets, size), (sets, size) and (sets,)."""

    members: Ints
    pivots: Ints
    """The pivot after each member; the last is past those post-selected if the set is a cluster."""
    weight: Floats
    """The product of the odds, over n! for a mechanism held n times, and over the chance of having survived."""

    def take(self, rows: Ints) -> "Sets":
        return Sets(self.members[rows], self.pivots[rows], self.weight[rows])


class _Scratch(NamedTuple):
    fired: Ints
    """The parent's detectors."""
    after: Ints
    """The child's."""
    is_fired: Ints
    bar: Ints
    """By detector: the lowest mechanism on it that may still join."""
    prospects: Floats


class _Bins(NamedTuple):
    by_detector: Floats
    """(band; how many detectors fire, or 0 for a cluster; whether an observable flips; each that fires, or none)."""
    by_prospect: Floats
    """(band, prospects)."""
    boost: Floats
    """(band; whether a set is unfinished): a factor on the chances."""
    by_chance: Floats
    """The same and octaves: how many children have each chance, from 1 down."""


@inline_kernel
def _enter(graph: Hypergraph, sets: Sets, row: int, work: _Scratch) -> tuple[int, np.uint64, np.uint64]:
    """Mark a set's detectors and bars. Returns how many it fires, and its hashes."""
    count, syndrome, flips = 0, np.uint64(0), np.uint64(0)
    for at in range(sets.members.shape[1]):
        member = sets.members[row, at]
        syndrome, flips = syndrome ^ graph.syndrome[member], flips ^ graph.flips[member]
        if at:
            work.bar[sets.pivots[row, at - 1]] = member
        for entry in range(graph.start[member], graph.start[member + 1]):
            work.is_fired[graph.detectors[entry]] ^= 1
    for at in range(sets.members.shape[1]):
        for entry in range(graph.start[sets.members[row, at]], graph.start[sets.members[row, at] + 1]):
            if work.is_fired[graph.detectors[entry]] == 1:
                work.is_fired[graph.detectors[entry]], work.fired[count] = 2, graph.detectors[entry]
                count += 1
    return count, syndrome, flips


@inline_kernel
def _joined(graph: Hypergraph, child: int, fired: int, work: _Scratch) -> int:
    """Write the detectors that fire once `child` has joined. Returns how many, or -1 if it is barred."""
    count = 0
    for entry in range(graph.start[child], graph.start[child + 1]):
        if child < work.bar[graph.detectors[entry]]:
            return -1
    for entry in range(graph.start[child], graph.start[child + 1]):
        detector = graph.detectors[entry]
        work.after[count] = detector
        count += work.is_fired[detector] == 0
        work.is_fired[detector] >>= 1
    for at in range(fired):
        work.after[count] = work.fired[at]
        count += work.is_fired[work.fired[at]] >> 1
        work.is_fired[work.fired[at]] = 2
    return count


@inline_kernel
def _closing_odds(graph: Hypergraph, odds: Floats, syndrome: np.uint64, flips: np.uint64) -> tuple[float, float]:
    """Of the single mechanisms that would close a set: those that leave no observable flipped, and the others."""
    bucket, even, odd = np.int64(syndrome & np.uint64(len(graph.bucket_start) - 2)), 0.0, 0.0
    for entry in range(graph.bucket_start[bucket], graph.bucket_start[bucket + 1]):
        last = graph.bucket[entry]
        if graph.syndrome[last] == syndrome:
            if graph.flips[last] == flips:
                even += odds[last]
            else:
                odd += odds[last]
    return even, odd


@inline_kernel
def _prospects(growth: Growth, work: _Scratch, count: int, syndrome: np.uint64, flips: np.uint64) -> None:
    """Guesses at a set's worth: the odds of closing it with one more mechanism, and by each guide of its failing."""
    for at in range(_PROSPECTS):
        work.prospects[at] = 0
    for number in range(len(growth.guides)):
        even, odd = (0.0, 1.0) if flips else (1.0, 0.0)
        for at in range(count):
            even, odd = with_detector(growth.guides[number], work.after[at], even, odd)
        work.prospects[number + (_GUIDED if syndrome else _GUIDED_CLUSTER)] = odd
    if syndrome:
        even, odd = _closing_odds(growth.graph, growth.odds, syndrome, flips)
        work.prospects[_ONE_MORE], work.prospects[_ONE_MORE + 1] = even * (not growth.logical), odd


@inline_kernel
def _keep(sets: Sets, row: int, out: Sets, kept: int, child: int, pivot: int, weight: float) -> None:
    if kept == len(out.weight):
        raise OverflowError("the growing sets outgrew their room")
    for at in range(sets.members.shape[1]):
        out.members[kept, at], out.pivots[kept, at] = sets.members[row, at], sets.pivots[row, at]
    out.members[kept, -1], out.pivots[kept, -1], out.weight[kept] = child, pivot, weight


@kernel
def _visit_children(growth: Growth, sets: Sets, bins: _Bins, out: Sets, work: _Scratch, stream: Hashes) -> int:
    """With no room in `out`, add the children's weights up in `bins`. Otherwise keep each with chance weight * bins."""
    graph, size, kept, choosing = growth.graph, sets.members.shape[1], 0, len(out.weight) > 0
    for row in range(len(sets.weight)):
        fired, syndrome, flips = _enter(graph, sets, row, work)
        root, first, end, rarest = 0, 0, len(growth.odds), 0
        for at in range(size):
            rarest = max(rarest, growth.band[sets.members[row, at]])
        if size:
            pivot = sets.pivots[row, size - 1]
            root, first, end = sets.members[row, 0], graph.on_start[pivot], graph.on_start[pivot + 1]
        for entry in range(first, end):
            child = graph.on[entry] if size else entry
            if child < root or (growth.logical and not size and not graph.flips[child]):
                continue
            count = _joined(graph, child, fired, work)
            if count < 0:
                continue
            odd, copies, lowest = 1 if flips != graph.flips[child] else 0, 1, graph.width
            for at in range(size):
                copies += sets.members[row, at] == child
            for at in range(count):
                lowest = min(lowest, work.after[at])
            weight, is_open = sets.weight[row] * growth.odds[child] / copies, lowest < graph.postselected
            if copies > graph.places[child] or (growth.logical and not (is_open or odd)):
                continue
            band, kind, chance = max(rarest, growth.band[child]), min(count, _MOST_FIRED) * is_open, 0.0
            _prospects(growth, work, count, syndrome ^ graph.syndrome[child], flips ^ graph.flips[child])
            for at in range(_PROSPECTS):
                chance += work.prospects[at] * bins.by_prospect[band, at]
                bins.by_prospect[band, at] += 0.0 if choosing else weight * work.prospects[at]
            if not count:
                work.after[0], count = graph.width, 1
            for at in range(count):
                chance += bins.by_detector[band, kind, odd, work.after[at]] / count
                bins.by_detector[band, kind, odd, work.after[at]] += 0.0 if choosing else weight / count
            if choosing and weight * chance > 0:
                chance *= bins.boost[band, int(is_open)]
                bins.by_chance[band, int(is_open), min(max(int(-np.log2(weight * chance)), 0), _OCTAVES - 1)] += 1
            if choosing and uniform(stream, 0) < weight * chance:
                _keep(sets, row, out, kept, child, lowest, max(weight, 1 / chance))
                kept += 1
        for at in range(fired):
            work.is_fired[work.fired[at]] = 0
        for at in range(size):
            work.bar[sets.pivots[row, at]] = 0
    return kept


def _survivors(by_detector: Floats, by_prospect: Floats, width: int, clusters: float) -> tuple[Floats, Floats]:
    """For each unit of weight in each bin of one band.

    No one guess suits every circuit, so each gets a share of the room. Part goes evenly to every detector, so that a
    set that has got far survives, although its odds are tiny beside those of the sets that have not.
    """
    used, hopeful = by_detector > _TINY, by_prospect > _TINY
    by_count = _COUNT_SHARES * used[1:].any(axis=(1, 2))
    unfinished = np.concatenate([by_count / (by_count.sum() or 1), _PROSPECT_SHARE * hopeful[:_GUIDED_CLUSTER]])
    closed = np.concatenate([[1], hopeful[_GUIDED_CLUSTER:]])
    unfinished, closed = unfinished * width / (unfinished.sum() or 1), closed * clusters / closed.sum()
    by_kind = np.concatenate([closed[:1], unfinished[:_MOST_FIRED]])[:, None, None]
    evenly = _EVEN_SHARE / np.maximum(used.sum(axis=(1, 2), keepdims=True) * by_detector, _TINY)
    by_weight = (1 - _EVEN_SHARE) / np.maximum(by_detector.sum(axis=(1, 2), keepdims=True), _TINY)
    chances = np.concatenate([unfinished[_MOST_FIRED:], closed[1:]]) / np.maximum(by_prospect, _TINY)
    return by_kind * used * (evenly + by_weight), chances


def _boosts(by_chance: Floats, room: Floats) -> Floats:
    """A few heavy sets take room that they cannot use. This is the largest factor on all chances that still fits."""
    doublings = np.unique(np.geomspace(1, _OCTAVES, 40).astype(int)) - 1
    survivors = by_chance @ np.exp2(np.minimum(doublings - np.arange(_OCTAVES)[:, None], 0.0))
    fitting = np.maximum(np.count_nonzero(survivors <= room[:, None], axis=2) - 1, 0)
    is_wasteful = (survivors[..., 0] < room / 2) & by_chance[..., 1:].any(axis=2)
    return np.where(is_wasteful, np.exp2(np.minimum(doublings[fitting], 900.0)), 1.0)


def _room(sets: int, size: int) -> Sets:
    return Sets(np.empty((sets, size), np.int32), np.empty((sets, size), np.int32), np.empty(sets))


def _scratch(graph: Hypergraph) -> _Scratch:
    fired, after, is_fired, bar = np.zeros((4, graph.width + 1), np.int32)
    return _Scratch(fired, after, is_fired, bar, np.zeros(_PROSPECTS))


def _bins(graph: Hypergraph, bands: int) -> _Bins:
    by_detector, by_prospect = np.zeros((bands, _MOST_FIRED + 1, 2, graph.width + 1)), np.zeros((bands, _PROSPECTS))
    return _Bins(by_detector, by_prospect, np.ones((bands, 2)), np.zeros((bands, 2, _OCTAVES)))


class Level(NamedTuple):
    clusters: Sets
    unfinished: Sets
    worth: Floats
    """(2,): what each guide guesses that the clusters add to the rate."""


def levels(growth: Growth, widths: Ints, stream: Hashes, poll: Callable[[], None] = lambda: None) -> Iterator[Level]:
    """The clusters of 1, 2, ... members. At each size about `widths` sets survive at most, in each band.

    A set is in the band of its rarest member. Its odds are tiny beside those of the usual sets of its size, but it may
    need far fewer members to close.
    """
    graph, sets, stream = growth.graph, _room(1, 0)._replace(weight=np.ones(1)), stream.copy()
    work, bands = _scratch(graph), int(growth.band.max(initial=0)) + 1
    for size, width in enumerate(widths.tolist(), 1):
        poll()
        by_detector, by_prospect, _, _ = bins = _bins(graph, bands)
        _visit_children(growth, sets, bins, _room(0, size), work, stream)
        room, worth = np.array([width * growth.cluster_room, width]), by_prospect[:, _GUIDED_CLUSTER:].sum(axis=0)
        for band in range(bands):
            by_detector[band], by_prospect[band] = _survivors(by_detector[band], by_prospect[band], width, room[0])
        out = _room(bands * (3 * width + 100), size)
        kept = _visit_children(growth, sets, bins, out, work, stream)
        if ((boost := _boosts(bins.by_chance, room)) > 1).any():
            kept = _visit_children(growth, sets, bins._replace(boost=boost), out, work, stream)
        is_open = out.pivots[:kept, -1] < graph.postselected
        sets = out.take(np.flatnonzero(is_open))
        yield Level(out.take(np.flatnonzero(~is_open)), sets, worth)


def _every_child(growth: Growth, sets: Sets, kinds: slice, room: int) -> Sets:
    graph, bands, size = growth.graph, int(growth.band.max(initial=0)) + 1, sets.members.shape[1] + 1
    work, bins, out = _scratch(graph), _bins(graph, bands), _room(room, size)
    bins.by_detector[:, kinds] = 1 / _TINY
    return out.take(np.arange(_visit_children(growth, sets, bins, out, work, np.zeros(1, np.uint64))))


def whole_sizes(growth: Growth, width: int, clusters: int) -> Iterator[Sets]:
    """Every cluster of 1, 2, ... members, for as long as they and the unfinished sets before them fit."""
    sets = _room(1, 0)._replace(weight=np.ones(1))
    with contextlib.suppress(OverflowError):
        while True:
            yield _every_child(growth, sets, slice(1), clusters)
            sets = _every_child(growth, sets, slice(1, None), width)
