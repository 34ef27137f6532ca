"""A mixture that decodes only a part of the shots on which the decoder's first guess is right, since those seldom fail.

The guess follows from the pattern alone, so that part is a factor of the pattern's density, and the weights stay exact.
"""

import math
from collections.abc import Sequence

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.proposals.mixture import Mixture, Shots
from qecsplit.proposals.protocol import Proposal
from qecsplit.sampling.failure import BATCH, FailureTest
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, uniforms


def decoded_share(test: FailureTest, failures: Patterns) -> float:
    """If a share s of the failures is guessed right, sqrt(s) adds at most that much to the variance.

    One more such failure stands for those that were not met. With a half or more, the guesses would not pay.
    """
    if not test.guess_batch:
        return 1.0
    share = math.sqrt((np.count_nonzero(test.is_guessed(failures)) + 1) / (failures.size + 1))
    return share if 2 * share < 1 else 1.0


class Screened(Mixture):
    def __init__(self, space: Space, scale: float, members: Sequence[Proposal], shares: Floats, decoded: float) -> None:
        super().__init__(space, scale, members, shares)
        self._decoded = decoded

    def log_weights(self, patterns: Patterns) -> Floats:
        return super().log_weights(patterns) - math.log(self._decoded) * self.space.test.is_guessed(patterns)

    def weighs_at_most(self, patterns: Patterns, log_cap: float) -> Bools:
        return self.log_weights(patterns) <= log_cap

    def failing_shots(self, streams: Hashes) -> Shots:
        """Shots that were guessed wrong wait for one another: a decoder is slow on a hard one that it has alone."""
        test, failing = self.space.test, [Shots(np.zeros(0, int), Patterns.empty(0), np.zeros(0))]
        hard: list[Shots] = []

        def decode(shots: Shots) -> None:
            failing.append(shots.take(np.flatnonzero(test.fails(shots.patterns))))

        for shots in self.in_batches(streams):
            is_guessed = test.is_guessed(shots.patterns)
            is_decoded = uniforms(branch(streams[shots.rows], 5)) < self._decoded
            decode(shots.take(np.flatnonzero(is_guessed & is_decoded)))
            hard.append(shots.take(np.flatnonzero(~is_guessed)))
            if len((waiting := Shots.joined(hard)).rows) >= BATCH:
                whole: Ints = np.arange(len(waiting.rows) // BATCH * BATCH)
                decode(waiting.take(whole))
                hard = [waiting.take(np.arange(len(whole), len(waiting.rows)))]
        decode(Shots.joined(hard))
        found = Shots.joined(failing)
        return found.take(np.argsort(found.rows))
