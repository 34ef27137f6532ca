"""Graphs as rows of two ends, handed to SciPy."""

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from qecsplit.arrays import Floats, Ints


def adjacency(ends: Ints, nodes: int, weights: Floats | None = None) -> scipy.sparse.csr_array:
    places = tuple(ends.T.astype(np.int32))  # older SciPy takes no wider indices
    return scipy.sparse.csr_array((np.ones(len(ends)) if weights is None else weights, places), shape=(nodes, nodes))


def components(ends: Ints, nodes: int) -> Ints:
    """The connected part of each node."""
    return np.asarray(csgraph.connected_components(adjacency(ends, nodes), directed=False)[1])
