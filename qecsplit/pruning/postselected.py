"""Failures that post-selection keeps, built from clusters, since plain Monte Carlo may never see one."""

import functools

import numpy as np

from qecsplit.arrays import Hashes, Ints
from qecsplit.clusters.conditioning import CLUSTER_ROOM, Conditioned
from qecsplit.clusters.cores import Cores, Rooms, sizes
from qecsplit.clusters.demands import rule_for
from qecsplit.clusters.depth import MOST_MEMBERS, room_for_decoding
from qecsplit.clusters.gas import Laid, realised
from qecsplit.clusters.growth import growth_on, levels
from qecsplit.clusters.hypergraph import ClusterModel, Odds, leaves_nothing_to_decode
from qecsplit.clusters.sample import Clusters, grown_clusters
from qecsplit.outcomes.gated import Gated
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen, fan_out, uniforms

_WIDTH, _TRIAL_WIDTH = 20_000, 1000
_EQUAL_ODDS = 1e-3
_SIZES_PAST_LIGHTEST = 2
_TRIES, _MOST_EXAMPLES = 4, 100


class KeptFailures:
    def __init__(self, space: Space, stream: Hashes) -> None:
        self._space, self._stream, self._model = space, stream, ClusterModel(space)
        self._odds = self._model.odds(space.scaling.target)

    def _failing(self, members: Ints, stream: Hashes) -> Patterns:
        """Each cluster alone in a shot, where that is possible and fails."""
        laid, none = Laid(np.arange(len(members)), members), Patterns.empty(len(members))
        shots, valid = realised(self._model, self._odds, laid, none, fan_out(stream, len(members)))
        shots = shots.take(valid)
        return shots.take(self._space.test.fails(shots))

    def _logical_errors(self, odds: Odds, further: int, stream: Hashes) -> Clusters:
        """Up to `further` sizes past the least at which one can happen."""
        grown, last = [], MOST_MEMBERS
        for level in levels(growth_on(self._model, odds, logical=True), np.full(MOST_MEMBERS, _WIDTH), stream):
            grown.append(level)
            if last == MOST_MEMBERS and self._failing(level.clusters.members, stream).size:
                last = len(grown) + further
            if len(grown) == last:
                break
        return Clusters.of(grown)

    @functools.cached_property
    def _likely(self) -> Clusters:
        return self._logical_errors(self._odds, _SIZES_PAST_LIGHTEST, branch(self._stream, 0))

    @property
    def are_undetected(self) -> bool:
        """Whether the failures are the undetected logical errors, and those can be grown."""
        return leaves_nothing_to_decode(self._space) and self._odds.are_small

    def sample(self, count: int) -> Patterns:
        """Undetected logical errors, about as often as each happens at the target."""
        if not len(self._likely.weight):
            return Patterns.empty(0)
        rows = chosen(self._likely.weight, fan_out(branch(self._stream, 1), _TRIES * count))
        return self._failing(self._likely.members[rows], branch(self._stream, 2)).take(slice(count))

    def lightest(self) -> Patterns:
        """The undetected logical errors of fewest faults, likeliest first.

        A second growth gives every mechanism the same odds, since a rare fault breaks fault tolerance just as well.
        """
        equal = self._odds._replace(mechanism=np.full(len(self._odds.mechanism), _EQUAL_ODDS))
        found = []
        for clusters in (self._likely, self._logical_errors(equal, 0, branch(self._stream, 3))):
            odds = Clusters(clusters.members, np.ones(len(clusters.weight))).weight_at(self._odds.mechanism)
            members = clusters.members[np.lexsort((-odds, clusters.sizes))].repeat(_TRIES, axis=0)
            found.append(self._failing(members, branch(self._stream, 4)).take(slice(_TRIES * _MOST_EXAMPLES)))
        both = Patterns.joined(found)
        return both.take(both.weight == both.weight.min(initial=MOST_MEMBERS))

    def conditioned(self) -> Conditioned | None:
        """The problem with its post-selected detectors compiled away, if its clusters allow that."""
        if not (self._odds.are_small and len(self._odds.mechanism)):
            return None
        growth = growth_on(self._model, self._odds, logical=False)._replace(cluster_room=CLUSTER_ROOM)
        if (room := room_for_decoding(growth, _TRIAL_WIDTH, branch(self._stream, 5))) is None:
            return None
        clusters = grown_clusters(growth, room * _WIDTH, branch(self._stream, 6))
        return Conditioned(self._model, clusters) if Conditioned.has_faults(self._model, clusters) else None


class GatedFailures(KeptFailures):
    """With T gates, the sets that have some chance to be kept and wrong."""

    def __init__(self, space: Space, stream: Hashes) -> None:
        self._space, self._stream, self._model = space, stream, ClusterModel(space, has_free=False)
        self._odds = self._model.odds(space.scaling.target)

    def _failing(self, members: Ints, stream: Hashes) -> Patterns:
        mechanisms = members[members >= 0]
        faults = self._model.faults_of(self._odds, mechanisms, uniforms(fan_out(stream, len(mechanisms))))
        shots = Patterns.from_flat(faults, np.count_nonzero(members >= 0, axis=1)).sorted()
        clashes = (np.diff(self._model.group[shots.faults], axis=1) == 0) & shots.present()[:, 1:]
        return shots.take(~clashes.any(axis=1))

    def _logical_errors(self, odds: Odds, further: int, stream: Hashes) -> Clusters:
        gated, grown, last = self._space.test.decoder, [], MOST_MEMBERS
        assert isinstance(gated, Gated)
        rule = rule_for(self._model, gated, odds.mechanism)
        for size in sizes(rule, Rooms.unguided(rule, _WIDTH, MOST_MEMBERS), _TRIAL_WIDTH, stream, lambda: None):
            grown.append(size)
            if last == MOST_MEMBERS and self._failing(size.members[size.is_core], stream).size:
                last = len(grown) + further
            if len(grown) == last:
                break
        cores = Cores.of(grown)
        return Clusters(cores.members, cores.weight * cores.chance)

    @property
    def are_undetected(self) -> bool:
        return self._odds.are_small

    def conditioned(self) -> None:
        return None
