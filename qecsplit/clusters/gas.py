"""Kept shots, built from clusters, however rarely a shot is kept.

Lay clusters down as a Poisson process, each at the rate of its weight, and give each member a fault. Call the result
valid if no two faults share a location, and the rule of growth.py takes it apart into the same clusters. Every kept
shot is valid in just one way. So valid draws are distributed as kept shots are, and with W the total weight,

    P(kept) = P(no fault) * exp(W) * P(valid).
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.clusters.hypergraph import ClusterModel, Hypergraph, Odds
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.patterns import Patterns, room_for
from qecsplit.sampling.streams import branch, chosen, uniforms


class Laid(NamedTuple):
    """Clusters laid on shots: (clusters,) and (clusters, room), padded with -1."""

    shot: Ints
    members: Ints

    def beside(self, other: "Laid") -> "Laid":
        split, room = len(self.shot), max(self.members.shape[1], other.members.shape[1])
        members = np.full((split + len(other.shot), room), -1, np.int32)
        members[:split, : self.members.shape[1]] = self.members
        members[split:, : other.members.shape[1]] = other.members
        return Laid(np.concatenate([self.shot, other.shot]), members)


def places(shot: Ints) -> Ints:
    """0, 1, ... within each shot, for sorted shots."""
    return np.asarray(np.arange(len(shot)) - np.searchsorted(shot, shot))


def poisson_counts(weight: Floats, streams: Hashes) -> tuple[Ints, Ints]:
    """The shot and the index of each event, where each stream's shot has each index at the rate of its `weight`."""
    total = float(weight.sum())
    counts = np.searchsorted(scipy.special.pdtr(np.arange(room_for(total)), total), uniforms(streams), "right")
    shot = np.repeat(np.arange(len(streams)), counts)
    return shot, chosen(weight, branch(streams[shot], 1, places(shot)))


def poisson_gas(members: Ints, weight: Floats, streams: Hashes) -> Laid:
    shot, cluster = poisson_counts(weight, streams)
    return Laid(shot, members[cluster])


@inline_kernel
def _lowest_on(graph: Hypergraph, mechanisms: Ints, taken: Bools, detector: int) -> int:
    for at in range(len(mechanisms)):
        for entry in range(graph.start[mechanisms[at]], graph.start[mechanisms[at] + 1]):
            if graph.detectors[entry] == detector and not taken[at]:
                return at
    raise AssertionError("the clusters of a shot fire a post-selected detector")


@inline_kernel
def _pivot(graph: Hypergraph, mechanisms: Ints, taken: Bools, fired: Bools) -> int:
    lowest = graph.postselected
    for at in range(len(mechanisms)):
        if taken[at]:
            for detector in graph.detectors[graph.start[mechanisms[at]] : graph.start[mechanisms[at] + 1]]:
                lowest = min(lowest, detector) if fired[detector] else lowest
    return lowest


@kernel
def _take_apart(graph: Hypergraph, first: Ints, mechanisms: Ints, cluster: Ints, taken: Bools, fired: Bools) -> None:
    """Set `cluster` to -1 for each member that the rule puts in another. Each shot's are sorted, from `first` on."""
    for shot in range(len(first) - 1):
        rows = slice(first[shot], first[shot + 1])
        own, labels, done = mechanisms[rows], cluster[rows], taken[rows]
        for root in range(len(own)):
            at, label = root, labels[root]
            while not done[at]:
                done[at], labels[at] = True, label if labels[at] == label else -1
                for detector in graph.detectors[graph.start[own[at]] : graph.start[own[at] + 1]]:
                    fired[detector] = not fired[detector]
                pivot = _pivot(graph, own, done, fired)
                if pivot < graph.postselected:
                    at = _lowest_on(graph, own, done, pivot)


def realised(model: ClusterModel, odds: Odds, laid: Laid, free: Patterns, streams: Hashes) -> tuple[Patterns, Bools]:
    """The shots' faults, with their `free` ones, and which shots are valid."""
    shots, order = len(streams), np.argsort(laid.shot, kind="stable")
    cluster, place = np.nonzero(laid.members[order] >= 0)
    shot, mechanisms = laid.shot[order][cluster], laid.members[order][cluster, place]
    faults = model.faults_of(odds, mechanisms, uniforms(branch(streams[shot], places(shot))))
    order = np.lexsort((faults, mechanisms, shot))
    first, cluster = np.searchsorted(shot, np.arange(shots + 1)), cluster[order].copy()
    work = np.zeros(len(shot), bool), np.zeros(model.graph.width, bool)
    _take_apart(model.graph, first, mechanisms[order], cluster, *work)
    invalid = shot[cluster < 0]

    shot = np.concatenate([shot, np.repeat(np.arange(shots), free.weight)])
    faults = np.concatenate([faults, free.flat()])
    order = np.lexsort((faults, shot))
    shot, faults = shot[order], faults[order]
    clashes = shot[1:][(np.diff(shot) == 0) & (np.diff(model.group[faults]) == 0)]
    valid = np.ones(shots, bool)
    valid[invalid] = valid[clashes] = False
    return Patterns.from_flat(faults, np.bincount(shot, minlength=shots)), valid
