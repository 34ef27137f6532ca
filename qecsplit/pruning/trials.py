"""The failure test, with a memory of what each pattern has tried."""

import numpy as np

from qecsplit.arrays import Bools, Hashes, Ints
from qecsplit.jit import kernel
from qecsplit.sampling.failure import Effects, FailureTest, hash_pattern
from qecsplit.sampling.patterns import Patterns

_SLOTS = 1024
_FAILED = np.uint64(1)
_SALT = np.uint64(0x9E3779B97F4A7C15)  # so that no symptoms at all do not look like an empty slot


@kernel
def _hash_symptoms(effects: Effects, patterns: Patterns, keys: Hashes) -> None:
    for index in range(len(keys)):
        syndrome, flips, _ = hash_pattern(effects, patterns.faults[index], patterns.weight[index])
        keys[index] = syndrome ^ flips ^ _SALT


class Trials:
    """A small core has few subsets, so most rounds of pruning ask what was asked before and need no decoding."""

    def __init__(self, test: FailureTest, owners: int) -> None:
        self._test = test
        self._memory = np.zeros((owners, _SLOTS), np.uint64)

    def fails(self, owners: Ints, patterns: Patterns) -> Bools:
        """Whether each pattern fails. `owners` says whose memory each one uses."""
        keys = np.empty(patterns.size, np.uint64)
        _hash_symptoms(self._test.effects, patterns, keys)
        slots = (keys >> np.uint64(32)) % np.uint64(_SLOTS)
        entries = self._memory[owners, slots]
        failed: Bools = (entries & _FAILED) == _FAILED
        new = np.flatnonzero((entries ^ keys) > _FAILED)
        if len(new):
            failed[new] = self._test.fails(patterns.take(new))
            self._memory[owners[new], slots[new]] = keys[new] & ~_FAILED | failed[new]
        return failed
