"""Many equal repetition codes, whose decoder need not treat them alike. The rate is a sum over each one's errors."""

import math

import numpy as np

from known.exact_models import Model, line_text
from qecsplit.decoders.protocol import Traits

BITS, BLOCKS, SPOT = 9, 100, [0, 2, 3, 4]
_ERRORS = np.arange(2**BITS)[:, None] >> np.arange(BITS) & 1
_SYNDROMES = (_ERRORS[:, 1:] ^ _ERRORS[:, :-1]) @ (1 << np.arange(BITS - 1))


class _Votes:
    """A majority vote in each block, but for the bits of SPOT, which it gets wrong in the blocks that are `blind`."""

    traits = Traits(is_random=False)

    def __init__(self, blind: slice) -> None:
        vote, is_light = np.zeros(2 ** (BITS - 1), np.uint8), _ERRORS.sum(axis=1) <= BITS // 2
        vote[_SYNDROMES[is_light]] = _ERRORS[is_light, 0]
        self.tables = np.tile(vote, (BLOCKS, 1))
        self.tables[blind, _SYNDROMES[sum(1 << bit for bit in SPOT)]] ^= 1

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        return np.bitwise_xor.reduce(self.tables[np.arange(BLOCKS), syndromes], axis=1, keepdims=True)


def blocks(blind: slice, p: float = 0.004) -> Model:
    decoder = _Votes(blind)
    of_block = (decoder.tables[:, _SYNDROMES] != _ERRORS[:, 0]) @ np.where(_ERRORS, p, 1 - p).prod(axis=1)
    text = "".join(line_text([p] * BITS, block * (BITS - 1)) for block in range(BLOCKS))
    return Model("blocks", text, -math.expm1(np.log1p(-2 * of_block).sum()) / 2, {"paths": "off"}, decoder)
