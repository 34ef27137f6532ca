"""Decoding of a concatenated code one level at a time, by table lookup and hard decisions."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers

from qecsplit.arrays import Bytes, Ints
from qecsplit.errors import InputError
from qecsplit.jit import inline_kernel, kernel

FLIP = 128
"""The bit of a table entry that flips the block's logical operator. The bits below it are the carry."""

_UNREACHED = 1 << 30
_trailing_zeros: Any = numbers.trailing_zeros


class LevelTables(NamedTuple):
    """A circuit's decoding problem, as int32 arrays but for `entries`.

    Detectors are gathered into words. First comes one word for each lower-level gadget, in order of time. Then,
    for each of at most 8 observables, one word for each round of the top level. The last word is the prediction.
    """

    detector_bits: Ints
    """(detectors, 2): the word of each detector and its mask there."""
    entries: Bytes
    """The gadgets' tables, end to end. An entry is FLIP or 0, plus the syndrome that the correction leaves over."""
    table_starts: Ints
    """(gadgets,): where each gadget's table starts in `entries`."""
    successors: Ints
    """(gadgets, any): the later gadgets whose words take this one's carry, padded with -1."""
    flips: Ints
    """(gadgets, any, 2): the words and masks that a logical flip toggles, padded with zeros."""
    moves: Ints
    """(checks a round, 2, any, 3): the sets of top-level faults whose first detector is a given check, of even and
    of odd size. Each is a mask over the next `checks` detectors, a flip of the observable and a weight."""
    top_words: Ints
    """(observables, 2): the range of words that hold each observable's rounds."""


class LevelDecoder:
    """Corrects each lower-level block from its table, then finds the lightest top-level faults for what is left."""

    def __init__(self, tables: LevelTables) -> None:
        self.tables = tables

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        """Decode bit-packed rows of detectors into one byte of observable flips each."""
        tables = self.tables
        row_bytes = (len(tables.detector_bits) + 7) // 8
        if syndromes.ndim != 2 or syndromes.shape[1] != row_bytes:
            raise InputError(f"this decoder takes rows of {row_bytes} bytes, not an array of shape {syndromes.shape}")
        predictions = np.empty((len(syndromes), 1), dtype=np.uint8)
        row = np.zeros((row_bytes + 7) // 8, dtype=np.int64)
        words = np.zeros(tables.top_words[-1, 1] + 1, dtype=np.int32)
        pending = np.zeros(len(words) // 64 + 1, dtype=np.int64)
        costs = np.empty((2, 1 << len(tables.moves)), dtype=np.int32)
        syndromes = np.ascontiguousarray(syndromes, dtype=np.uint8)
        _decode_rows(tables, syndromes, predictions, row, row.view(np.uint8), words, pending, costs)
        return predictions


@inline_kernel
def _toggle(words: Ints, pending: Ints, word: int, mask: int) -> None:
    words[np.uint32(word)] ^= mask
    pending[np.uint32(word) >> 6] |= 1 << (word & 63)


@inline_kernel
def _gather(detector_bits: Ints, row: Ints, words: Ints, pending: Ints) -> None:
    for chunk in range(len(row)):
        fired = row[chunk]
        while fired:
            detector = np.uint32(64 * chunk + _trailing_zeros(fired))
            fired &= fired - 1
            if detector < len(detector_bits):
                _toggle(words, pending, detector_bits[detector, 0], detector_bits[detector, 1])


@inline_kernel
def _correct_blocks(tables: LevelTables, words: Ints, pending: Ints) -> None:
    """Look up every gadget that has a syndrome, earliest first, and leave its word and `pending` clear."""
    for chunk in range(len(pending)):
        while pending[chunk]:
            gadget = np.uint32(64 * chunk + _trailing_zeros(pending[chunk]))
            pending[chunk] &= pending[chunk] - 1
            if gadget >= len(tables.table_starts):
                continue
            entry = tables.entries[np.uint32(tables.table_starts[gadget] + words[gadget])]
            words[gadget] = 0
            carry = entry & (FLIP - 1)
            if carry:
                for index in range(tables.successors.shape[1]):
                    if tables.successors[gadget, index] >= 0:
                        _toggle(words, pending, tables.successors[gadget, index], carry)
            if entry & FLIP:
                for index in range(tables.flips.shape[1]):
                    words[np.uint32(tables.flips[gadget, index, 0])] ^= tables.flips[gadget, index, 1]


@inline_kernel
def _lightest_flip(moves: Ints, rounds: Ints, costs: Ints) -> int:
    """Whether the lightest faults that explain these rounds flip the observable, by Viterbi's algorithm.

    A state is the set of coming detectors that the faults so far have flipped. Its cost is 2 * weight + flip.
    """
    first, last = 0, len(rounds) - 1
    while first <= last and rounds[first] == 0:
        first += 1
    while first <= last and rounds[last] == 0:
        last -= 1
    before, after = costs[0], costs[1]
    before[:] = _UNREACHED
    before[0] = 0
    for time in range(first, last + 1):
        for check in range(len(moves)):
            after[:] = _UNREACHED
            for flipped in range(2):
                options = moves[check, flipped ^ (rounds[time] >> check & 1)]
                for move in range(len(options)):
                    mask, flip, cost = options[move, 0], options[move, 1], 2 * options[move, 2]
                    for rest in range(len(before) // 2):
                        state = np.uint32(rest ^ mask)
                        after[state] = min(after[state], (before[np.uint32(2 * rest + flipped)] ^ flip) + cost)
            before, after = after, before
    return before[0] & 1


@kernel
def _decode_rows(
    tables: LevelTables,
    syndromes: Bytes,
    predictions: Bytes,
    row: Ints,
    row_bytes: Bytes,
    words: Ints,
    pending: Ints,
    costs: Ints,
) -> None:
    for shot in range(len(syndromes)):
        for byte in range(syndromes.shape[1]):
            row_bytes[byte] = syndromes[shot, byte]
        _gather(tables.detector_bits, row, words, pending)
        _correct_blocks(tables, words, pending)
        prediction = words[-1]
        for observable in range(len(tables.top_words)):
            rounds = words[tables.top_words[observable, 0] : tables.top_words[observable, 1]]
            prediction ^= _lightest_flip(tables.moves, rounds, costs) << observable
        predictions[shot, 0] = prediction
        words[len(tables.table_starts) :] = 0
