"""The rule that takes a failing pattern of a circuit with T gates to its core.

Start from no fault. While the set has no chance to be kept and wrong, some parity forbids that: a rigid detector that
fires, or one that the gates leave fixed. Any failure that holds the set must hold another fault that flips that parity
or hits one of its gates. Add the lowest such mechanism, and bar those below it. So one route leads to each core.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.bits import add_to, bit, clear, lowest, ones, without_lowest, words_of
from qecsplit.clusters.growth import bands_of
from qecsplit.clusters.hypergraph import ClusterModel
from qecsplit.faults.table import hash_rows, symptom_keys
from qecsplit.jit import inline_kernel, kernel
from qecsplit.outcomes.algebra import FREE, Algebra, chances_of, fixed_value, value_on
from qecsplit.outcomes.gated import Gated
from qecsplit.sampling.patterns import Patterns

_KNOWN = 1 << 20


class Rule(NamedTuple):
    algebra: Algebra
    syndrome: Hashes
    places: Ints
    bucket_start: Ints
    bucket: Ints
    """As in a `Hypergraph`."""
    closable: Bools
    """By the low bits of a syndrome: whether some mechanism has it."""
    odds: Floats
    band: Ints
    rigid: Hashes
    """(mechanisms, words): its rigid detectors, the least busy first."""
    tails: Hashes
    on_rigid: Hashes
    on_tail: Hashes
    """For each bit of those two, the mechanisms that have it."""
    tail_name: Hashes
    """A hash of each tail, which adds up as they do."""
    known_name: Hashes
    known_wrong: Floats
    """By the low bits of such a hash: the last tail that had them, and its chance to be kept and wrong."""


class Walked(NamedTuple):
    """Scratch: where the rule has got to."""

    rigid: Hashes
    tail: Hashes
    barred: Hashes
    demanded: Hashes
    flipping: Hashes
    gates: Hashes


def _transposed(words: Hashes) -> Hashes:
    return words_of(np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").T > 0)


def rule_for(model: ClusterModel, gated: Gated, odds: Floats) -> Rule:
    graph, tails = model.graph, gated.tails[model.effect]
    fired = np.zeros((len(odds), graph.postselected), bool)
    owner, is_rigid = np.repeat(np.arange(len(odds)), np.diff(graph.start)), graph.detectors < graph.postselected
    fired[owner[is_rigid], graph.detectors[is_rigid]] = True
    rigid = words_of(fired)
    closable = np.zeros(64 << len(odds).bit_length(), bool)
    closable[graph.syndrome % np.uint64(len(closable))] = True
    ways = _transposed(rigid), _transposed(tails)
    bits = np.unpackbits(tails.view(np.uint8), axis=1)
    names = hash_rows(scipy.sparse.csr_array(bits), symptom_keys(bits.shape[1]))
    known = np.zeros(_KNOWN, np.uint64), np.zeros(_KNOWN)
    shared = graph.syndrome, graph.places, graph.bucket_start, graph.bucket
    return Rule(gated.algebra, *shared, closable, odds, bands_of(odds), rigid, tails, *ways, names, *known)


def scratch_for(rule: Rule) -> Walked:
    sizes = rule.rigid.shape[1], rule.tails.shape[1], *[rule.on_tail.shape[1]] * 3, len(rule.algebra.reversed)
    return Walked(*(np.zeros(size, np.uint64) for size in sizes))


@inline_kernel
def _add_demand(rule: Rule, parity: Hashes, at: Walked) -> None:
    clear(at.flipping)
    clear(at.gates)
    for word in range(len(parity)):
        left = parity[word]
        while left:
            add_to(at.flipping, rule.on_tail[64 * word + lowest(left)])
            add_to(at.gates, rule.algebra.flipped_by[64 * word + lowest(left)])
            left = without_lowest(left)
    for word in range(len(at.demanded)):
        at.demanded[word] |= at.flipping[word]
    for word in range(len(at.gates)):
        left = at.gates[word]
        while left:
            hitting = rule.on_tail[64 * (len(parity) + word) + lowest(left)]
            for other in range(len(hitting)):
                at.demanded[other] |= hitting[other]
            left = without_lowest(left)


@kernel
def demand(rule: Rule, at: Walked) -> None:
    """Mark the mechanisms of which one must join a set that cannot fail."""
    algebra, free = rule.algebra, 0
    clear(at.demanded)
    for word in range(len(at.rigid)):
        if at.rigid[word]:
            add_to(at.demanded, rule.on_rigid[64 * word + lowest(at.rigid[word])])
            return
    for symptom in range(algebra.counted):
        value = fixed_value(algebra, at.tail[algebra.words :], symptom, free)
        if value == FREE:
            free += 1
        elif symptom >= algebra.discarding:
            _add_demand(rule, algebra.rows[free, -algebra.words :], at)
        elif value != value_on(algebra.rows[free, -algebra.words :], at.tail):
            _add_demand(rule, algebra.rows[free, -algebra.words :], at)
            return


@kernel
def follow(rule: Rule, members: Ints, at: Walked) -> None:
    """`members` are in the rule's order, and may be padded with -1."""
    clear(at.rigid)
    clear(at.tail)
    clear(at.barred)
    for member in members:
        if member >= 0:
            demand(rule, at)
            for word in range(member >> 6):
                at.barred[word] |= at.demanded[word]
            at.barred[member >> 6] |= at.demanded[member >> 6] & (bit(member) - np.uint64(1))
            add_to(at.rigid, rule.rigid[member])
            add_to(at.tail, rule.tails[member])


@kernel
def weigh_with_rest(rule: Rule, cores: Ints, rest: Patterns, at: Walked, out: Floats) -> None:
    """Each core with other mechanisms that fire no rigid detector: their chance to fail, if that is their core."""
    for shot in range(len(cores)):
        follow(rule, cores[shot], at)
        others, share = rest.faults[shot, : rest.weight[shot]], 1.0
        for place, other in enumerate(others):
            in_core = in_rest = 0
            for member in cores[shot]:
                in_core += member == other
            for earlier in others[: place + 1]:
                in_rest += earlier == other
            # Any of the faults of one mechanism could have been the core's.
            share *= 0.0 if at.barred[other >> 6] & bit(other) else in_rest / (in_core + in_rest)
            add_to(at.tail, rule.tails[other])
        out[shot] = share and share * chances_of(rule.algebra, at.tail)[1]


@inline_kernel
def count_of(words: Hashes) -> int:
    count = 0
    for word in words:
        count += ones(word)
    return count
