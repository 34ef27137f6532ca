"""Eight or sixteen 32-bit words as one value in a kernel, since numba cannot find that parallelism by itself.

`+`, `-` and `*` take the words as floats; `&`, `|`, `^` and the functions take them as integers. LLVM turns each into
whatever vector instructions the machine has.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from qecsplit.arrays import Array
from qecsplit.jit import inline_kernel


def _width() -> int:
    """From the features that numba compiles for. It files its cache under those, so machines may share one."""
    config: Any = numba.config
    features = config.CPU_FEATURES
    if features is None and config.ENABLE_AVX:
        with contextlib.suppress(RuntimeError):  # LLVM cannot read them on every system
            features = binding.get_host_cpu_features().flatten()
    return 16 if "+avx512f" in (features or "").split(",") else 8


WIDTH = _width()
_WORD = ir.IntType(32)
_WORDS, _FLOATS = ir.VectorType(_WORD, WIDTH), ir.VectorType(ir.FloatType(), WIDTH)
_CACHE_LINE = 64

Lanes = Any


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORDS)


_LANES = _LanesType("lanes")


def rows_of_lanes(rows: int, dtype: type = np.float32) -> Array:
    """Zeros of shape (rows, WIDTH), laid so that no row straddles two cache lines."""
    room: Array = np.zeros(rows * WIDTH + _CACHE_LINE, dtype)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + rows * WIDTH].reshape(rows, WIDTH)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _WORDS.as_pointer()), [values[1]])


def _load(_: Any, array: Any, row: Any) -> Any:
    return _LANES(array, types.intp), lambda *call: call[1].load(_address(*call), align=4, typ=_WORDS)


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(array, types.intp, _LANES), emit


def _gather(_: Any, array: Any, places: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _WORD.as_pointer())
        first = builder.gep(
            context.make_array(places)(context, builder, values[1]).data,
            [builder.mul(values[2], values[2].type(WIDTH))],
        )
        words = _WORDS(None)
        for lane in map(_WORD, range(WIDTH)):
            place = builder.zext(builder.load(builder.gep(first, [lane])), values[2].type)
            words = builder.insert_element(words, builder.load(builder.gep(data, [place]), typ=_WORD), lane)
        return words

    return _LANES(array, places, types.intp), emit


def _spread(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_WORDS(None), builder.bitcast(values[0], _WORD), _WORD(0))
        return builder.shuffle_vector(first, first, _WORDS(None))

    return _LANES(types.float32 if isinstance(word, types.Float) else types.uint32), emit


def _where(_: Any, signs: Any, negative: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed("<", values[0], _WORDS(None)), *values[1:])

    return _LANES(_LANES, _LANES, _LANES), emit


def _not_positive(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("<=", values[0], _WORDS(None)), ir.IntType(WIDTH))
        return builder.zext(bits, _WORD)

    return types.uint32(_LANES), emit


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _, one, other: (_LANES(_LANES, _LANES), lambda *call: emit(call[1], *call[3])))


def _on_floats(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return _binary(lambda ops, *pair: ops.bitcast(emit(ops, *(ops.bitcast(one, _FLOATS) for one in pair)), _WORDS))


def _define(symbol: Callable[[Any, Any], Any], function: Any) -> None:
    overload(symbol)(lambda one, other: (lambda one, other: function(one, other)) if one == _LANES else None)


load: Any = intrinsic(_load)
"""load(array, row), from a C-ordered array of shape (rows, WIDTH)."""
store: Any = intrinsic(_store)
gather: Any = intrinsic(_gather)
"""gather(array, places, row): the words of a C-ordered array at one row of uint32 places."""
spread: Any = intrinsic(_spread)
"""One number in every lane."""
where: Any = intrinsic(_where)
"""where(signs, a, b): a in the lanes whose top bit is set, and b in the others."""
not_positive: Any = intrinsic(_not_positive)
"""A bit for each lane, in one integer."""

# Floats that are not negative are ordered as their bits are.
lesser = _binary(lambda ops, one, other: ops.select(ops.icmp_signed("<", one, other), one, other))
greater = _binary(lambda ops, one, other: ops.select(ops.icmp_signed(">", one, other), one, other))
equal = _binary(lambda ops, one, other: ops.sext(ops.icmp_signed("==", one, other), _WORDS))
_product, _shifted = _binary(ir.IRBuilder.mul), _binary(ir.IRBuilder.lshr)

_define(operator.add, _on_floats(ir.IRBuilder.fadd))
_define(operator.sub, _on_floats(ir.IRBuilder.fsub))
_define(operator.mul, _on_floats(ir.IRBuilder.fmul))
_define(operator.and_, _binary(ir.IRBuilder.and_))
_define(operator.or_, _binary(ir.IRBuilder.or_))
_define(operator.xor, _binary(ir.IRBuilder.xor))


@inline_kernel
def uniform(keys: Lanes) -> Lanes:
    """A float in [0, 1) for each key, by hashing it."""
    mixed = _product(keys, spread(0x85EBCA6B))
    mixed = _product(mixed ^ _shifted(mixed, spread(15)), spread(0xC2B2AE35))
    return (_shifted(mixed, spread(9)) | spread(1.0)) - spread(1.0)
