"""Tracks, which make a crossing of a ring end near where it began.

A loop that does not close is no logical error, and nearly all crossings of a ring that is cut open do not. So the nodes
on the cut are dealt into tracks, with those of one track far apart, and a crossing must leave by the track that it came
in on. Every sum is then kept for each track, and the kernels here work on all of them at once.
"""

from typing import Any

import numpy as np
import scipy.sparse
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qecsplit.arrays import Ints

TRACKS = 16
_STEPS, _SWEEPS = 3, 2
_ROW, _PLACES = ir.VectorType(ir.DoubleType(), TRACKS), ir.VectorType(ir.IntType(32), TRACKS)


def dealt_into_tracks(links: scipy.sparse.csr_array, nodes: Ints) -> Ints:
    """Each of `nodes` gets the track whose members a short random walk from it is least likely to meet."""
    lazy = links + links.T + scipy.sparse.eye_array(links.shape[0])
    step = scipy.sparse.csr_array(lazy / lazy.sum(axis=1)[:, None])
    spread = step[nodes]
    for _ in range(_STEPS - 1):
        spread = spread @ step
    meeting, track = scipy.sparse.csr_array(spread @ spread.T), np.full(len(nodes), TRACKS)
    for row in list(range(len(nodes))) * _SWEEPS:
        near, track[row] = slice(*meeting.indptr[row : row + 2]), TRACKS
        track[row] = np.argmin(np.bincount(track[meeting.indices[near]], meeting.data[near], TRACKS + 1)[:TRACKS])
    return track


def _row(context: Any, builder: Any, kind: Any, array: Any, state: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _ROW.as_pointer()), [state])


def _clear_row(_: Any, sums: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(_ROW(None), _row(context, builder, sums, *values), align=8)

    return types.void(sums, types.intp), emit


def _add_scaled(_: Any, sums: Any, to: Any, source: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, other = (_row(context, builder, sums, values[0], state) for state in values[1:3])
        first = builder.insert_element(_ROW(None), values[3], _PLACES.element(0))
        scaled = builder.fmul(builder.shuffle_vector(first, first, _PLACES(None)), builder.load(other, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), scaled), target, align=8)

    return types.void(sums, types.intp, types.intp, types.float64), emit


def _add_product(_: Any, sums: Any, to: Any, source: Any, factors: Any, edge: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, other = (_row(context, builder, sums, values[0], state) for state in values[1:3])
        factor = builder.load(_row(context, builder, factors, *values[3:]), align=8)
        product = builder.fmul(factor, builder.load(other, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), product), target, align=8)

    return types.void(sums, types.intp, types.intp, factors, types.intp), emit


def _dot(_: Any, one: Any, state: Any, other: Any, other_state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(_row(context, builder, one, *values[at : at + 2]), align=8) for at in (0, 2)]
        total, half = builder.fmul(*rows), TRACKS // 2
        while half:
            upper = _PLACES([(place + half) % TRACKS for place in range(TRACKS)])
            total, half = builder.fadd(total, builder.shuffle_vector(total, total, upper)), half // 2
        return builder.extract_element(total, _PLACES.element(0))

    return types.float64(one, types.intp, one, types.intp), emit


clear_row: Any = intrinsic(_clear_row)
"""(sums, state). A row that was written a number at a time would stall the next read of the whole."""
add_scaled: Any = intrinsic(_add_scaled)
"""(sums, to, source, factor): the row of one state gains `factor` times that of another."""
add_product: Any = intrinsic(_add_product)
"""(sums, to, source, factors, edge): the same, with the edge's row of `factors` as one for each place in the row."""
dot: Any = intrinsic(_dot)
"""(sums, state, other sums, other state)."""
