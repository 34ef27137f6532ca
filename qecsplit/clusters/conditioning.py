"""A problem with its post-selected detectors compiled away, for any sampler that knows nothing of clusters.

Its faults are the free ones, and one for each effect that clusters of each size have on the other symptoms. Its shots
are then the gas of gas.py as the decoder sees it, and `expanded` turns them back into faults of the circuit.
"""

import numpy as np
import scipy.sparse
import scipy.special

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.clusters.gas import Laid, places, poisson_counts, realised
from qecsplit.clusters.hypergraph import ClusterModel
from qecsplit.clusters.sample import Clusters
from qecsplit.faults.scaling import Scaling
from qecsplit.faults.table import FaultTable, hash_rows, symptom_keys
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, uniforms

CLUSTER_ROOM = 1 / 8
"""For a growth whose clusters are to become locations, since each costs a decode or more."""

_MOST_PAIRS = 12  # of clusters with one effect in one shot
_MOST_GROWTH = 1e40


class _Powers(Scaling):
    """A cluster's rate grows as the scale to the power of its size. Only at the target is that the circuit's noise."""

    def __init__(self, rate: Floats, power: Ints, target: float) -> None:
        self.target, self._rate, self._power, self._most = target, rate, power, np.maximum(rate, 1 / 2)
        self.top = target * min(float(np.max((self._most / rate) ** (1 / power))), _MOST_GROWTH)

    def _log_rates(self, scale: float) -> Floats:
        return np.asarray(np.log(self._rate) + self._power * np.log(scale / self.target))

    def rates(self, scale: float) -> Floats:
        return np.exp(np.minimum(self._log_rates(scale), np.log(self._most)))

    def growing(self, scale: float) -> Floats:
        return np.asarray(self._power * (self._log_rates(scale) <= np.log(self._most)), float)

    def is_uniform(self) -> bool:
        return False


def _effects_of(model: ClusterModel, members: Ints) -> scipy.sparse.csr_array:
    effects, (cluster, place) = model.space.table.effects, np.nonzero(members >= 0)
    entries = np.ones(len(cluster), np.int32), (cluster, model.effect[members[cluster, place]])
    rows = scipy.sparse.csr_array(entries, shape=(len(members), effects.shape[0])) @ effects.astype(np.int32)
    rows.data %= 2
    rows.eliminate_zeros()
    return rows.astype(effects.dtype).sorted_indices()


class Conditioned:
    """Clusters of one size and effect make a kind. Those of kind 0 have no effect; each other kind is a location."""

    def __init__(self, model: ClusterModel, clusters: Clusters) -> None:
        self.model, self.clusters, space = model, clusters, model.space
        self.odds, table, sizes = model.odds(space.scaling.target), space.table, clusters.sizes
        keys = symptom_keys(table.effects.shape[1])
        hashes = np.append(hash_rows(table.effects, keys)[model.effect], np.uint64(0))
        effect = np.bitwise_xor.reduce(hashes[clusters.members], axis=1)
        names = np.append(np.uint64(0), np.where(effect > 0, effect + sizes.astype(np.uint64), np.uint64(0)))
        _, examples, kind = np.unique(names, return_index=True, return_inverse=True)
        self.kind: Ints = kind[1:]
        """(clusters,)."""
        self.weight: Floats = np.bincount(self.kind, clusters.weight, len(examples)).astype(float)
        """(kinds,)."""
        self._order = np.argsort(self.kind, kind="stable")
        self._first = np.searchsorted(self.kind[self._order], np.arange(len(examples) + 1))
        self._cumulative = np.cumsum((clusters.weight / self.weight[self.kind])[self._order])
        self._free = np.flatnonzero(model.free & (self.odds.fault > 0))
        _, group = np.unique(model.group[self._free], return_inverse=True)
        free_odds = np.bincount(group, self.odds.fault[self._free])
        self.log_weight = self.odds.log_quiet + float(np.log1p(free_odds).sum() + self.weight.sum())
        """ln of P(no post-selected detector fires) over P(valid)."""

        members = clusters.members[examples[1:] - 1]
        location = np.concatenate([group, len(free_odds) + np.arange(len(members))]).astype(np.int32)
        rate = np.concatenate([free_odds / (1 + free_odds), -np.expm1(-2 * self.weight[1:]) / 2])
        share = np.concatenate([self.odds.fault[self._free] / free_odds[group], np.ones(len(members))])
        scaling = _Powers(rate, np.append(np.ones(len(free_odds), int), sizes[examples[1:] - 1]), space.scaling.target)
        self.space: Space = space.without_postselected(self._table(members, location, rate, share), scaling)

    @staticmethod
    def has_faults(model: ClusterModel, clusters: Clusters) -> bool:
        """If not, a kept shot has no symptom, and there is no problem to make."""
        return bool(model.free.any() or _effects_of(model, clusters.members).nnz)

    def _table(self, members: Ints, location: Ints, rate: Floats, share: Floats) -> FaultTable:
        """Where a place in the circuit is asked for, a kind of cluster gives that of its first member."""
        table, first = self.model.space.table, np.searchsorted(location, np.arange(len(rate) + 1))
        faults = np.append(self._free, self.model.faults_of(self.odds, members[:, 0], np.zeros(len(members))))
        place = table.location[faults[first[:-1]]]
        effects = scipy.sparse.vstack(
            [table.effects[table.effect[self._free]], _effects_of(self.model, members)], "csr"
        )
        return FaultTable(
            detectors=table.detectors,
            observables=table.observables,
            statements=table.statements,
            rate=rate,
            limit=np.full(len(rate), 1 / 2),
            statement=table.statement[place],
            visit=table.visit[place],
            slot=table.slot[place],
            group=np.arange(len(rate), dtype=np.int32),
            first_fault=first.astype(np.int32),
            location=location,
            share=share,
            outcome=table.outcome[faults],
            effect=np.arange(len(faults), dtype=np.int32),
            effects=effects,
        ).projected(np.ones(effects.shape[1], bool))

    def kinds_in(self, shots: Patterns) -> tuple[Ints, Ints]:
        """The shot and the kind of each fault that stands for clusters."""
        kind = shots.flat() - len(self._free) + 1
        return np.repeat(np.arange(shots.size), shots.weight)[kind > 0], kind[kind > 0]

    def _behind(self, shots: Patterns, streams: Hashes) -> tuple[Ints, Ints]:
        """The shot and the kind of each cluster. A kind has a Poisson number of them, odd if its fault is there."""
        kinds, (shot, kind) = len(self.weight), self.kinds_in(shots)
        drawn_shot, drawn_kind = poisson_counts(self.weight, branch(streams, 0))
        wanted, drawn = shot * kinds + kind, drawn_shot * kinds + drawn_kind
        pairs, where = np.unique(np.concatenate([wanted, drawn]), return_inverse=True)
        odd, count = (np.bincount(part, minlength=len(pairs)) for part in np.split(where, [len(wanted)]))
        shot, kind = np.divmod(pairs, kinds)
        # A number of the right parity is as good as one drawn on that condition. The others are drawn again.
        again = (kind > 0) & (count % 2 != odd)
        options = odd[again, None] + 2 * np.arange(_MOST_PAIRS)
        chances = np.cumsum(self.weight[kind[again], None] ** options / scipy.special.factorial(options), axis=1)
        points = uniforms(branch(streams[shot[again]], 1, kind[again])) * chances[:, -1]
        count[again] = odd[again] + 2 * np.count_nonzero(chances < points[:, None], axis=1)
        return np.repeat(shot, count), np.repeat(kind, count)

    def expanded(self, shots: Patterns, streams: Hashes) -> tuple[Patterns, Bools]:
        """The circuit's faults for shots of `space` at the target, and which shots are valid."""
        shot, kind = self._behind(shots, branch(streams, 0))
        points = kind - (not self.weight[0]) + uniforms(branch(streams[shot], 1, places(shot)))
        found = np.clip(np.searchsorted(self._cumulative, points), self._first[kind], self._first[kind + 1] - 1)
        is_free = shots.present() & (shots.faults < len(self._free))
        free = Patterns.from_flat(self._free[shots.faults[is_free]], is_free.sum(axis=1))
        laid = Laid(shot, self.clusters.members[self._order[found]])
        return realised(self.model, self.odds, laid, free, branch(streams, 2))
