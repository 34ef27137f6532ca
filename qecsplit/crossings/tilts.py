"""A log-linear family of tilts, and the one of them that best suits some sampled failures."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from qecsplit.arrays import Floats, Ints
from qecsplit.crossings.graph import CrossingGraph
from qecsplit.crossings.layers import best_layered
from qecsplit.crossings.support import Tilt, mean_use, slopes
from qecsplit.crossings.terms import WIDEST, Terms, terms_of
from qecsplit.crossings.trellis import trellis_of
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

_PRIOR = 0.03  # the precision of each parameter about 0, against one sample
_FIT_ROUNDS, _FIT_STEPS = 3, 12
_LEAST_GAIN = 0.1  # of a round, in ln of the density of a failure: the next would save under a tenth of the draws


class Tilts:
    """The family for some graphs, which share their parameters. `partners`, of the other basis, share others."""

    def __init__(self, space: Space, graphs: list[CrossingGraph], partners: Sequence[CrossingGraph] = ()) -> None:
        chance = space.effect_chance(space.scaling.target)
        count, graphs = len(graphs), [best_layered(graph, chance) for graph in (*graphs, *partners)]
        with_strides, parts = zip(*(terms_of(space, graph) for graph in graphs), strict=True)
        self.space, self.trellis, self._graphs = space, trellis_of(list(with_strides)), graphs
        first_edges = np.cumsum([0, *(len(graph.ends) for graph in with_strides)])
        effect, _, offset, powers, features = zip(*parts, strict=True)
        edge = np.concatenate([part.edge + first for part, first in zip(parts, first_edges, strict=False)])
        columns = (np.concatenate(effect), edge, np.concatenate(offset))
        blocks = [scipy.sparse.vstack(some) for some in (features[:count], features[count:]) if some]
        matrices = (scipy.sparse.block_diag(powers, "csr"), scipy.sparse.block_diag(blocks, "csr"))
        order = np.lexsort((edge, columns[0]))
        self._terms, self._edges = Terms(*(part[order] for part in (*columns, *matrices))), int(first_edges[-1])
        self._first_entry = np.searchsorted(
            self._terms.effect[self._edges :], np.arange(space.table.effects.shape[0] + 1)
        )

    @property
    def untrained(self) -> Floats:
        return np.zeros(self._terms.features.shape[1])

    def along_edges(self, group_of_effect: Ints) -> Ints:
        """The groups, each spread to the other effects on its edges."""
        spread = group_of_effect
        for graph in self._graphs:
            group_of_edge = np.zeros(len(graph.ends) + 1, np.int64)
            np.maximum.at(group_of_edge, graph.edge_of_effect, group_of_effect * (graph.edge_of_effect >= 0))
            spread = np.maximum(spread, group_of_edge[graph.edge_of_effect])
        return spread

    def edge_chance(self, scale: float) -> Floats:
        """Without the strides."""
        chance = self.space.effect_chance(scale)
        return np.concatenate(
            [np.bincount(graph.edge_of_effect + 1, chance)[1:] for graph in self._graphs], dtype=float
        )

    def _log_base(self, scale: float) -> Floats:
        return np.asarray(self._terms.powers @ np.log(self.edge_chance(scale)) + self._terms.offset)

    def _tilt(self, log_base: Floats, parameters: Floats) -> Tilt:
        values, edges = np.exp(log_base + self._terms.features @ parameters), self._edges
        entries = self._terms.effect[edges:], self._terms.edge[edges:], values[edges:]
        return Tilt(np.append(values[:edges], 1), self._first_entry, *entries)

    def at(self, scale: float, parameters: Floats) -> Tilt:
        return self._tilt(self._log_base(scale), parameters)

    def fitted(self, scale: float, parameters: Floats, failures: Patterns) -> Floats:
        """The parameters under which these failures are likeliest to be drawn, by expectation and maximisation."""
        import scipy.optimize  # slow to load, and only the leader of this estimator needs it

        log_base, chance, features = self._log_base(scale), self.space.effect_chance(scale), self._terms.features

        def loss(trial: Floats, wanted: Floats) -> tuple[float, Floats]:
            tilt = self._tilt(log_base, trial)
            total, slope = slopes(self.trellis, tilt.factors(chance))
            used = np.concatenate([(slope * tilt.gap)[:-1], slope[tilt.edge] * tilt.lift * chance[tilt.effect]])
            return np.log(total) - trial @ (wanted - _PRIOR * trial / 2), used @ features - wanted + _PRIOR * trial

        effects, bounds = self.space.effects_of(failures), [(-WIDEST, WIDEST)] * len(parameters)
        for _ in range(_FIT_ROUNDS):
            wanted = mean_use(self.trellis, self._tilt(log_base, parameters), effects) @ features
            before, options = loss(parameters, wanted)[0], {"maxiter": _FIT_STEPS}
            best = scipy.optimize.minimize(
                loss, parameters, (wanted,), "L-BFGS-B", jac=True, bounds=bounds, options=options
            )
            parameters = best.x
            if before - best.fun < _LEAST_GAIN:
                break
        return parameters
