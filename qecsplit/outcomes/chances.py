"""Where nothing is left to decode, each pattern's chances are known exactly."""

import copy

import numpy as np

from qecsplit.arrays import Array, Bools, Floats, Hashes
from qecsplit.bits import add_to, clear
from qecsplit.jit import kernel
from qecsplit.outcomes.algebra import Algebra, chances_of
from qecsplit.outcomes.gated import Gated
from qecsplit.sampling.failure import CORRECTED, DISCARDED, FAILED, Effects, FailureTest, alone, hash_pattern
from qecsplit.sampling.patterns import Patterns

_MOST_TRIES = 1 << 16


@kernel
def _chances(algebra: Algebra, effects: Effects, tails: Hashes, patterns: Patterns, tail: Hashes, out: Floats) -> None:
    for index in range(len(patterns.weight)):
        row, weight, previous = patterns.faults[index], patterns.weight[index], -1
        if hash_pattern(effects, row, weight)[2]:
            continue
        clear(tail)
        for fault in row[:weight]:
            if effects.of_fault[fault, 1] != previous:
                add_to(tail, tails[effects.of_fault[fault, 0]])
            previous = effects.of_fault[fault, 1]
        out[0, index], out[1, index], _ = chances_of(algebra, tail)


class ChanceTest(FailureTest):
    """Its verdicts are draws, as a random decoder's are. Its chances take no draw."""

    decoder: Gated
    _is_pessimistic = False

    @property
    def discards_all(self) -> bool:
        return True

    def kept_and_wrong(self, patterns: Patterns) -> Floats:
        """(2, patterns): the chance of being kept, and that of being kept and wrong."""
        gated, out = self.decoder, np.zeros((2, patterns.size))
        _chances(gated.algebra, self.effects, gated.tails, patterns, gated.tails[0].copy(), out)
        return out

    def chances(self, patterns: Patterns, tries: int = 0) -> Floats:
        return np.asarray(self.kept_and_wrong(patterns)[1])

    def for_pruning(self) -> FailureTest:
        """A pattern then fails if it has any chance to."""
        other = copy.copy(self)
        other._is_pessimistic, other.is_random, other.shared = True, False, alone
        return other

    def verdicts(self, patterns: Patterns, known_to_fail: Bools | None = None, *, decode: bool = True) -> Array:
        if not self._is_pessimistic:
            return super().verdicts(patterns, known_to_fail, decode=decode)
        self.decodes += patterns.size
        kept, wrong = self.kept_and_wrong(patterns)
        return np.select([wrong > 0, kept > 0], [FAILED, CORRECTED], DISCARDED).astype(np.int8)

    def lost_observables(self, patterns: Patterns) -> Bools:
        """In one draw of those that are kept and wrong. A row stays empty if those are too rare to be drawn."""
        chances = self.chances(patterns)
        lost = self.observables & (chances > 0)[:, None] & (self.observables.sum() == 1)
        for row in np.flatnonzero(chances * (self.observables.sum() > 1)):
            copies = patterns.take(np.full(min(round(16 / chances[row]), _MOST_TRIES), row))
            drawn = self._lost_once(copies, self.observables | self.discarding)
            drawn = drawn[~(drawn & self.discarding).any(axis=1)]
            lost[row] = drawn[drawn.any(axis=1)][:1].any(axis=0)
        return np.asarray(lost)
