"""The exact distribution of the symptoms that T gates add to those of a pattern's Pauli frame.

An X that meets a T gate leaves an S there, which is a sum of I and Z. For a parity of symptoms, take the gates that
were hit and whose Z flips it. If the product of those Zs is fixed in a noiseless shot, so is the parity, by their
phases. If not, it is a fair coin. So each symptom is either free, or fixed by the free ones before it.
"""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Hashes, Ints
from qecsplit.bits import add_to, bit, clear, lowest, ones, without_lowest, words_of
from qecsplit.faults.gates import TGates
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.streams import uniform

FREE = -1


class Algebra(NamedTuple):
    """Of a list of symptoms: first some that discard a shot, then the observables that count, and then any others.

    A `tail` is the words of those symptoms, and then the words of the gates that are hit.
    """

    flipped_by: Hashes
    """(symptoms, gate words)."""
    random: Hashes
    """(gates, direction words)."""
    reversed: Hashes
    """(gate words,): those whose turn is -1."""
    discarding: int
    counted: int
    """Where each group ends."""
    words: int
    """Of the symptoms."""
    rows: Hashes
    """Scratch. For each parity: the directions that change it, then its gates that are hit, then its symptoms."""
    pivots: Ints


def algebra_of(gates: TGates, symptoms: Ints, discarding: int, counted: int) -> Algebra:
    flipped_by, random = words_of(gates.flips.T[symptoms]), words_of(gates.random.T)
    words, count = len(words_of(np.zeros(len(symptoms), bool))), len(symptoms) + 1
    rows = np.zeros((count, random.shape[1] + flipped_by.shape[1] + words), np.uint64)
    return Algebra(flipped_by, random, words_of(gates.turn < 0), discarding, counted, words, rows, np.zeros(count, int))


@inline_kernel
def fixed_value(algebra: Algebra, hits: Hashes, symptom: int, free: int) -> int:
    """FREE, or the value of the parity whose symptoms then end row `free`. So many were free before."""
    row, directions = algebra.rows[free], algebra.random.shape[1]
    clear(row)
    row[len(row) - algebra.words + (symptom >> 6)] = bit(symptom)
    for word in range(len(hits)):
        row[directions + word] = left = hits[word] & algebra.flipped_by[symptom, word]
        while left:
            add_to(row, algebra.random[64 * word + lowest(left)])
            left = without_lowest(left)
    for earlier in range(free):
        if row[algebra.pivots[earlier] >> 6] & bit(algebra.pivots[earlier]):
            add_to(row, algebra.rows[earlier])
    for word in range(directions):
        if row[word]:
            algebra.pivots[free] = 64 * word + lowest(row[word])
            return FREE
    quarters = 0
    for word in range(len(hits)):
        quarters += ones(row[directions + word]) + 2 * ones(row[directions + word] & algebra.reversed[word])
    return quarters >> 1 & 1


@inline_kernel
def value_on(parity: Hashes, symptoms: Hashes) -> int:
    count = 0
    for word in range(len(parity)):
        count += ones(parity[word] & symptoms[word])
    return count & 1


@kernel
def chances_of(algebra: Algebra, tail: Hashes) -> tuple[float, float, int]:
    """That no listed symptom discards the shot, and that it is then wrong; and how many parities forbid the first."""
    hits, free, broken, kept, right = tail[algebra.words :], 0, 0, 1.0, 1.0
    for symptom in range(algebra.counted):
        if broken and symptom == algebra.discarding:
            break
        value, discards = fixed_value(algebra, hits, symptom, free), symptom < algebra.discarding
        if value == FREE:
            free, kept, right = free + 1, kept / 2 if discards else kept, right / 2
        elif value != value_on(algebra.rows[free, -algebra.words :], tail):
            broken, right = broken + discards, 0.0
    return (0.0, 0.0, broken) if broken else (kept, kept - right, 0)


@kernel
def draw_symptoms(algebra: Algebra, hits: Hashes, streams: Hashes, drawn: Hashes, out: Bools) -> None:
    for shot in range(len(hits)):
        free = 0
        clear(drawn)
        for symptom in range(len(algebra.flipped_by)):
            value = fixed_value(algebra, hits[shot], symptom, free)
            if value == FREE:
                free, out[shot, symptom] = free + 1, uniform(streams, shot) < 0.5
            else:
                out[shot, symptom] = value != value_on(algebra.rows[free, -algebra.words :], drawn)
            if out[shot, symptom]:
                drawn[symptom >> 6] |= bit(symptom)
