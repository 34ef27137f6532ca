"""Rows of sixteen sums, which one pass over a trellis works on at once. A place in a row is a *lane*."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qecsplit.arrays import Array, Floats, Ints

LANES = 16
_ROW, _PLACES = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)


def _at(context: Any, builder: Any, kind: Any, array: Any, index: Any, *, row: bool = False) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    index = builder.zext(index, ir.IntType(64))
    return builder.gep(builder.bitcast(data, _ROW.as_pointer()) if row else data, [index])


def _clear_row(_: Any, rows: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(_ROW(None), _at(context, builder, rows, *values, row=True), align=8)

    return types.void(rows, types.intp), emit


def _sum_arcs(_: Any, rows: Any, state: Any, arcs: Any, factor: Any, lifts: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def load(kind: Any, array: Any, index: Any, *, row: bool = False) -> Any:
            return builder.load(_at(context, builder, kind, array, index, row=row), align=8 if row else None)

        (first, other, edge), (slot, lift) = (
            list(zip(kinds, cgutils.unpack_tuple(builder, arrays), strict=True))
            for kinds, arrays in ((arcs, values[2]), (lifts, values[4]))
        )
        bounds = [load(*first, index) for index in (values[1], builder.add(values[1], values[1].type(1)))]
        total = cgutils.alloca_once(builder, _ROW)
        builder.store(_ROW(None), total)
        with cgutils.for_range(builder, bounds[1], bounds[0]) as loop:
            at = load(*edge, loop.index)
            one = builder.insert_element(_ROW(None), load(factor, values[3], at), _PLACES.element(0))
            factors = builder.fadd(
                builder.shuffle_vector(one, one, _PLACES(None)), load(*lift, load(*slot, at), row=True)
            )
            term = builder.fmul(factors, load(rows, values[0], load(*other, loop.index), row=True))
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), _at(context, builder, rows, *values[:2], row=True), align=8)

    return types.void(rows, types.intp, arcs, factor, lifts), emit


clear_row: Any = intrinsic(_clear_row)
"""(rows, state). A row that was written a number at a time would stall the next read of the whole."""
sum_arcs: Any = intrinsic(_sum_arcs)
"""(rows, state, arcs, factor, lifts): the state's row becomes a sum over its arcs.

Each gives the row at its other end, times its edge's `factor` plus that edge's row of lifts.
"""


class Arcs(NamedTuple):
    """By state. All three are unsigned, which spares each lookup a test for a negative index."""

    first: Array
    """(states + 1,)."""
    other: Array
    """(arcs,): the state at the other end."""
    edge: Array

    @staticmethod
    def of(state: Ints, other: Ints, edge: Ints, states: int) -> "Arcs":
        order = np.argsort(state, kind="stable")
        first = np.searchsorted(state[order], np.arange(states + 1))
        return Arcs(*(column.astype(np.uint32) for column in (first, other[order], edge[order])))


class Lifts(NamedTuple):
    """What some patterns add to the factors. Few edges get anything, and the rest share a first row of zeros."""

    row_of_edge: Array
    rows: Floats


def aligned_rows(count: int) -> Floats:
    """Of zeros. A row that straddled the processor's cache lines would take twice the reads."""
    room = np.zeros((count + 1) * LANES)
    return room[-room.ctypes.data // room.itemsize % LANES :][: count * LANES]
