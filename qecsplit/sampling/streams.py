"""Random streams named by a key of integers, such as (seed, pass, rung, chain, walker).

A stream is one SplitMix64 word. Nothing depends on which rank draws from it, and a checkpoint needs only the key.
"""

import enum
import math
from typing import Any

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.jit import inline_kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Purpose(enum.IntEnum):
    """The first part of a key, which keeps the program's uses of one seed apart."""

    TRIAL, SEARCH, PILOT, START, RUNG, KEPT, CHECK, MONTE_CARLO, PRUNE, STORE, DISCOVERY = range(11)


def _scramble(word: Hashes) -> Hashes:
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


_scramble_one: Any = inline_kernel(_scramble)


def branch(parents: Hashes, *key: int | Ints) -> Hashes:
    """Independent streams below `parents`. Arrays in the key broadcast against them."""
    for part in key:
        parents = _scramble(_scramble(parents + _STEP) ^ np.asarray(part).astype(np.uint64))
    return parents


def name_of(entries: Ints) -> Hashes:
    """The name of a set is the sum of these."""
    return branch(np.zeros(1, np.uint64), entries)


@inline_kernel
def name_of_one(entry: int) -> np.uint64:
    """As `name_of`, for kernels."""
    return np.uint64(_scramble_one(_scramble_one(_STEP) ^ np.uint64(entry)))


def root(seed: int, *key: int | Ints) -> Hashes:
    return branch(np.zeros(1, np.uint64), seed, *key)


def fan_out(parents: Hashes, count: int, first: int = 0) -> Hashes:
    """`count` streams below each parent, end to end."""
    return branch(parents[:, None], np.arange(first, first + count)).ravel()


def uniforms(streams: Hashes) -> Floats:
    """One number in [0, 1) for each stream, which is not advanced."""
    return (branch(streams, 0) >> np.uint64(11)) * 2.0**-53


def chosen(weight: Floats, streams: Hashes) -> Ints:
    """An index for each stream, in proportion to `weight`."""
    cumulative = np.cumsum(weight)
    return np.minimum(np.searchsorted(cumulative, uniforms(streams) * cumulative[-1:].sum(), "right"), len(weight) - 1)


@inline_kernel
def uniform(streams: Hashes, index: int) -> float:
    streams[index] += _STEP
    return float(np.int64(_scramble_one(streams[index]) >> np.uint64(11))) * 2.0**-53


@inline_kernel
def exponential(streams: Hashes, index: int) -> float:
    return -math.log(1.0 - uniform(streams, index))


@inline_kernel
def below(streams: Hashes, index: int, bound: int) -> int:
    return int(uniform(streams, index) * bound)
