"""Light logical errors in any circuit, found without the decoder. A code's ordinary failures lie along them."""

import itertools

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from qecsplit.arrays import Hashes, Ints
from qecsplit.faults.elimination import logical_errors
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen, fan_out, uniforms

_COMPARED = 100  # of those that an elimination gives first
_LEAST_COST = 0.1


class Logicals:
    def __init__(self, space: Space) -> None:
        table, test, chance = space.table, space.test, space.effect_chance(space.scaling.target)
        self._possible = np.flatnonzero(chance)
        is_counted = np.pad(test.observables & ~test.discarding, (table.detectors, 0))
        is_checked = np.append(np.ones(table.detectors, bool), test.discarding)
        checked, counted = (table.effects[self._possible][:, columns] for columns in (is_checked, is_counted))
        self._effects, self._checked = scipy.sparse.hstack([checked, counted], "csr"), checked.astype(float)
        self._chance, self._flips = chance[self._possible], np.diff(counted.indptr) > 0

    def light(self, stream: Hashes, *, is_varied: bool) -> Ints:
        """The effects of one, which passes near a random flip of an observable. Empty if none is found there.

        Half of it must happen for a failure, so each effect costs half its surprise. If it `is_varied`, the costs have
        Gumbel's noise, and it wanders much as failures do.
        """
        best, checked = np.zeros(0, int), self._checked
        if not self._flips.any():
            return best
        noise = np.log(-np.log1p(-uniforms(fan_out(branch(stream, 0), len(self._chance)))) + 1e-300) * is_varied
        cost = np.maximum(noise - np.log(self._chance) / 2, _LEAST_COST)
        graph = scipy.sparse.block_array([[None, checked * 1e-9], [(checked * cost[:, None]).T, None]], format="csr")
        # The first tree of effects grows from one place, and the second from all along the best so far.
        for own_share in (1, 3):
            near = best if len(best) else chosen(self._chance * self._flips, branch(stream, 1))
            far = csgraph.dijkstra(graph, indices=near, min_only=True)[: len(cost)] + own_share * cost
            order = np.argsort(far, kind="stable")[: np.count_nonzero(far < np.inf)]
            found = itertools.islice(logical_errors(self._effects, checked.shape[1], order), _COMPARED)
            if not len(best := min([*found, *[best] * bool(len(best))], key=lambda one: cost[one].sum(), default=best)):
                break
        return self._possible[best]
