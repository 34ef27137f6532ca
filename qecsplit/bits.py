"""Rows of bits in 64-bit words, the lowest first."""

import numpy as np

from qecsplit.arrays import Bools, Hashes
from qecsplit.jit import inline_kernel

_ONE, _PAIRS, _FOURS, _BYTES, _SUM = map(
    np.uint64, (1, 0x5555555555555555, 0x3333333333333333, 0x0F0F0F0F0F0F0F0F, 0x0101010101010101)
)


def words_of(rows: Bools) -> Hashes:
    """At least one word a row."""
    packed = np.packbits(rows, axis=-1, bitorder="little")
    words = np.zeros((*rows.shape[:-1], max(-(-rows.shape[-1] // 64), 1)), np.uint64)
    words.view(np.uint8)[..., : packed.shape[-1]] = packed
    return words


@inline_kernel
def ones(word: np.uint64) -> int:
    word -= (word >> _ONE) & _PAIRS
    word = (word & _FOURS) + ((word >> np.uint64(2)) & _FOURS)
    return int(np.int64((((word + (word >> np.uint64(4))) & _BYTES) * _SUM) >> np.uint64(56)))


@inline_kernel
def lowest(word: np.uint64) -> int:
    return ones(~word & (word - _ONE))


@inline_kernel
def without_lowest(word: np.uint64) -> np.uint64:
    return word & (word - _ONE)


@inline_kernel
def bit(place: int) -> np.uint64:
    """Within its word."""
    return _ONE << np.uint64(place & 63)


@inline_kernel
def clear(words: Hashes) -> None:
    for at in range(len(words)):
        words[at] = 0


@inline_kernel
def add_to(words: Hashes, others: Hashes) -> None:
    for at in range(len(others)):
        words[at] ^= others[at]
