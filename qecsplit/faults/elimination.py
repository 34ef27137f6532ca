"""Logical errors by Gaussian elimination, which needs no matching graph."""

import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from qecsplit.arrays import Ints


def logical_errors(effects: scipy.sparse.csr_array, detectors: int, order: Ints) -> Iterator[Ints]:
    """Sets of rows that cancel on the first columns, the `detectors`, and not on all the others.

    Each is one row and some that come before it in the `order`, so early rows make the first of them.
    """
    last, starts = effects.shape[1] - 1, effects.indptr
    basis, pivots = dict[int, tuple[int, int]](), list[int]()
    for effect in order.tolist():
        symptoms = effects.indices[starts[effect] : starts[effect + 1]].tolist()
        left, used = sum(1 << last - symptom for symptom in symptoms), 0
        while found := basis.get(left.bit_length()):
            left, used = left ^ found[0], used ^ found[1]
        if left >> last + 1 - detectors:
            basis[left.bit_length()] = left, used | 1 << len(pivots)
            pivots.append(effect)
        elif left:
            yield np.array([*(pivots[digit.start()] for digit in re.finditer("1", f"{used:b}"[::-1])), effect])
