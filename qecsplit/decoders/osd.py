"""Min-sum on Relay-BP's kernel, then ordered statistics with a combination sweep: Roffe et al., arXiv:2005.07016.

Errors are taken likeliest first, by the beliefs that min-sum left. Those that are independent of the ones before make
a basis, in which the syndrome has one explanation. The sweep also tries each other error with it, and pairs of the
first few others.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qecsplit.arrays import Array, Bytes, Floats, Hashes, Ints
from qecsplit.decoders.matrices import Matrices
from qecsplit.decoders.protocol import Traits
from qecsplit.decoders.relay.kernel import Batch, Graph, Schedule, advance
from qecsplit.jit import allocating_kernel, inline_kernel

_BELIEFS_IN_BATCH = 1 << 22
_NONE, _ONE = -1, np.uint64(1)


def _count_trailing_zeros(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, words: builder.cttz(words[0], ir.IntType(1)(0))


_lowest_bit: Any = intrinsic(_count_trailing_zeros)


@inline_kernel
def _add_detector(inverse: Hashes, detector: int, into: Hashes) -> None:
    """In terms of the basis. `inverse` has a column of words for each detector, with a bit for each place in it."""
    for word in range(len(into)):
        into[word] ^= inverse[word, detector]


@inline_kernel
def _add_error(graph: Graph, inverse: Hashes, error: int, into: Hashes) -> None:
    for entry in range(graph.error_start[error], graph.error_start[error + 1]):
        _add_detector(inverse, graph.detectors[entry], into)


@inline_kernel
def _total(bits: Hashes, among: Hashes, values: Floats) -> float:
    total = 0.0
    for word in range(len(bits)):
        left = bits[word] & among[word]
        while left:
            total += values[64 * word + _lowest_bit(left)]
            left &= left - _ONE
    return total


@allocating_kernel
def _eliminate(graph: Graph, order: Ints) -> tuple[Hashes, Ints, Ints]:
    """The inverse, the error at each place in the basis or _NONE, and the other errors in order."""
    detectors = len(graph.detector_start) - 1
    inverse, masks = np.zeros(((detectors + 63) // 64, detectors), np.uint64), np.empty(detectors, np.uint64)
    for detector in range(detectors):
        inverse[detector >> 6, detector] = _ONE << np.uint64(detector & 63)
    basis, others, count = np.full(detectors, _NONE), np.empty_like(order), 0
    taken, column = np.zeros(len(inverse), np.uint64), np.zeros(len(inverse), np.uint64)
    for error in order:
        column[:], word = 0, 0
        _add_error(graph, inverse, error, column)
        while word < len(column) and not column[word] & ~taken[word]:
            word += 1
        if word == len(column):
            others[count] = error
            count += 1
            continue
        place = _lowest_bit(column[word] & ~taken[word])
        basis[64 * word + place], bit = error, _ONE << np.uint64(place)
        taken[word] |= bit
        column[word] ^= bit
        # Masks in place of branches, so that these loops become vector instructions.
        for detector in range(detectors):
            masks[detector] = np.uint64(0) - (inverse[word, detector] >> np.uint64(place) & _ONE)
        for changed, bits in enumerate(column):
            for detector in range(detectors if bits else 0):
                inverse[changed, detector] ^= bits & masks[detector]
    return inverse, basis, others[:count]


@allocating_kernel
def _ordered_statistics(graph: Graph, weights: Floats, order: Ints, sweep: int, syndrome: Bytes, answer: Bytes) -> None:
    """`sweep` errors are tried in pairs; with 0, none is tried at all. `answer` keeps its mark if nothing explains."""
    inverse, basis, others = _eliminate(graph, order)
    solution, change = np.zeros(len(inverse), np.uint64), np.zeros(len(inverse), np.uint64)
    for detector in range(len(basis)):
        if syndrome[detector >> 3] >> (detector & 7) & 1:
            _add_detector(inverse, detector, solution)
    price = np.zeros(len(basis))
    for place, error in enumerate(basis):
        is_in = solution[place >> 6] >> np.uint64(place & 63) & _ONE
        if error != _NONE:
            price[place] = -weights[error] if is_in else weights[error]
        elif is_in:
            return
    least, best, unused = 0.0, (_NONE, _NONE), ~solution
    for first in range(-1, min(sweep, len(others)) if sweep else -1):
        for second in range(first + 1, len(others) if first == _NONE else min(sweep, len(others))):
            change[:], extra = 0, 0.0
            for at in (first, second):
                if at != _NONE:
                    _add_error(graph, inverse, others[at], change)
                    extra += weights[others[at]]
            extra += _total(change, solution, price)
            if extra < least:  # or else what is left, which is the most work, could only add to it
                extra += _total(change, unused, price)
            if extra < least - 1e-9:
                least, best = extra, (first, second)
    answer[:] = 0
    for at in best:
        if at != _NONE:
            _add_error(graph, inverse, others[at], solution)
            answer[:-1] ^= graph.flips[others[at]]
    for place, error in enumerate(basis):
        if solution[place >> 6] >> np.uint64(place & 63) & _ONE:
            answer[:-1] ^= graph.flips[error]


def _rising_order(beliefs: Array) -> Ints:
    """A stable `argsort` of float32. Sorting words that end in their own places takes about half the time."""
    bits = (beliefs + np.float32(0)).view(np.int32)  # which turns -0 into 0
    words = (bits ^ (bits >> 31 & 0x7FFFFFFF)).astype(np.int64) << 32 | np.arange(len(beliefs))
    return np.sort(words) & 0xFFFFFFFF


class OsdDecoder:
    def __init__(self, matrices: Matrices, traits: Traits) -> None:
        options, self.traits = traits.options, traits
        self._graph, self._weights = Graph.of(matrices), -np.log(matrices.chances)
        rounds = options["max_iter"] or len(self._weights)  # as in ldpc
        self._schedule = Schedule(float(options["ms_scaling_factor"]), 0.0, 0.0, 0.0, rounds, 0, 1, 1)

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        parts = 1 + len(syndromes) * len(self._weights) // _BELIEFS_IN_BATCH
        return np.concatenate([self._decode_part(part) for part in np.array_split(syndromes, parts)])

    def _decode_part(self, syndromes: Bytes) -> Bytes:
        batch = Batch.of(self._graph, syndromes, np.zeros(len(syndromes), np.uint64), keeps_beliefs=True)
        advance(self._graph, self._schedule, batch, len(syndromes) * self._schedule.pre_iter)
        sweep = self.traits.options["osd_order"]
        for row in np.flatnonzero(batch.predictions[:, -1]):
            order = _rising_order(batch.beliefs[row])
            _ordered_statistics(self._graph, self._weights, order, sweep, batch.syndromes[row], batch.predictions[row])
        return batch.predictions
