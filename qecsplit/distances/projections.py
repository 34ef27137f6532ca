"""Fewer detectors, such as those of one basis. A logical error is one for these too, so they bound the distance."""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from qecsplit.arrays import Bools, Ints
from qecsplit.faults.shortest import first_two
from qecsplit.faults.table import hash_rows, symptom_keys

_WIDEST = 8  # detectors of a fault that is tried for a sum


def bases_of(rows: scipy.sparse.csr_array) -> tuple[Ints, Ints]:
    """Each detector's part, as joined by plain faults; and each plain fault's first detector, or else -1.

    A plain fault is no sum of two smaller ones, as a Y is.
    """
    count, size = rows.shape[1], np.diff(rows.indptr)
    keys = symptom_keys(count)
    hashes, is_plain = hash_rows(rows, keys), size > 0
    for width in np.unique(size[(size > 1) & (size <= _WIDEST)]).tolist():
        chosen = np.flatnonzero(size == width)
        own = keys[rows[chosen].indices.reshape(-1, width)]
        for mask in range(1, 2 ** (width - 1)):
            part = np.bitwise_xor.reduce(own[:, mask >> np.arange(width) & 1 > 0], axis=1)
            is_plain[chosen] &= ~(np.isin(part, hashes) & np.isin(part ^ hashes[chosen], hashes))
    plain = rows[is_plain & (size <= _WIDEST)].astype(np.int32)
    part = scipy.sparse.csgraph.connected_components(plain.T @ plain, directed=False)[1]
    return part, np.where(is_plain & (size <= _WIDEST), first_two(rows)[:, 0], -1)


def graphlike_part(rows: scipy.sparse.csr_array, among: Bools) -> Bools:
    """Of these detectors, as many as can be had in their order with no fault on more than two."""
    if (rows @ among.astype(int)).max(initial=0) <= 2:
        return among
    columns, fired, kept = rows.tocsc(), np.zeros(rows.shape[0], int), np.zeros_like(among)
    for detector in np.flatnonzero(among):
        faults = columns.indices[columns.indptr[detector] : columns.indptr[detector + 1]]
        if fired[faults].max(initial=0) < 2:
            kept[detector] = True
            fired[faults] += 1
    return kept
