"""The fate of a pattern at every cutoff on the complementary gap, from one decode."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Bytes, Floats
from qecsplit.decoders.checks import blamed_on
from qecsplit.decoders.confidence import marked_below_cutoff
from qecsplit.decoders.gap import GapDecoder
from qecsplit.decoders.protocol import Scored
from qecsplit.sampling.failure import BATCH, FailureTest, alone
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

_STEP, _MOST_STEPS, _LARGEST_GAP = 5.0, 60, 3000.0


class Fates(NamedTuple):
    gap: Floats
    """In dB; -1 for a shot that is discarded at every cutoff."""
    wrong: Bools

    @property
    def score(self) -> Floats:
        """The signed gap: a shot is kept and fails at a cutoff just if this is at least the cutoff."""
        return np.where(self.gap < 0, -np.inf, np.where(self.wrong, self.gap, np.nextafter(-self.gap, -np.inf)))


def scored_decoder(test: FailureTest) -> Scored | None:
    return test.decoder if isinstance(test.decoder, Scored) else None


def gap_decoder(test: FailureTest) -> GapDecoder | None:
    """Plain matching, whose graph is known."""
    return test.decoder if isinstance(test.decoder, GapDecoder) else None


def quiet_gap(test: FailureTest) -> float:
    """When no detector fires."""
    decoder = scored_decoder(test)
    assert decoder is not None
    with blamed_on(test.decoder_name):
        return float(decoder.with_gaps(np.zeros((1, test.syndromes.shape[1]), np.uint8))[1][0])


def fates(test: FailureTest, patterns: Patterns, poll: Callable[[], None]) -> Fates:
    decoder, postselected = scored_decoder(test), np.packbits(test.postselected, bitorder="little")
    assert decoder is not None
    gap, lost = np.full(patterns.size, -1.0), test.flips_of(patterns)
    batch = math.ceil(BATCH / test.cost)
    for first in range(0, patterns.size, batch):
        poll()
        syndromes = test.syndromes_of(patterns.take(slice(first, first + batch)))
        kept = np.flatnonzero(~(syndromes & postselected).any(axis=1))
        # At weak noise most shots repeat a syndrome, and the matching with the other prediction is slow.
        names = np.pad(syndromes[kept], ((0, 0), (0, 1))).view(f"V{syndromes.shape[1] + 1}").ravel()
        _, distinct, which = np.unique(
            np.arange(len(kept)) if test.is_random else names, return_index=True, return_inverse=True
        )
        if len(distinct):
            with blamed_on(test.decoder_name):
                predictions, gaps = decoder.with_gaps(syndromes[kept[distinct]])
            lost[first + kept] ^= predictions[which]
            gap[first + kept] = gaps[which]
        test.decodes += int(syndromes[kept].any(axis=1).sum())  # with repeats, so that the batches do not matter
    gap[(lost & test.discarding).any(axis=1)] = -1
    return Fates(gap, np.asarray((lost & test.observables).any(axis=1)))


def cutoffs_for(test: FailureTest, *, beyond: bool) -> Floats:
    """Round numbers up to the decoder's own cutoff, and that; with `beyond`, on to the gap of a quiet shot."""
    decoder = scored_decoder(test)
    assert decoder is not None
    quiet = quiet_gap(test)
    last = max(min(quiet, _LARGEST_GAP) * beyond, decoder.min_gap)
    step = _STEP * max(np.ceil(last / _STEP / _MOST_STEPS), 1)
    if 0 < (span := max(quiet, last)) < 2 * _STEP and not gap_decoder(test):  # a confidence that is not in dB
        step = _STEP * 10.0 ** math.floor(math.log10(span / 2 / _STEP))
    return np.unique(np.append(np.round(np.arange(0, last, step), 12), decoder.min_gap))


def at_cutoff(space: Space, cutoff: float, poll: Callable[[], None]) -> Space:
    """The same, if shots were discarded below another gap. Its test has its own count, and shares no work out."""
    other, test, decoder = copy.copy(space), copy.copy(space.test), copy.copy(scored_decoder(space.test))
    assert decoder is not None
    decoder.min_gap, batch = cutoff, math.ceil(BATCH / test.cost)

    def piece(syndromes: Bytes) -> Bytes:
        poll()
        return marked_below_cutoff(decoder, syndromes)

    test.decode_batch = lambda some: np.concatenate([*map(piece, np.array_split(some, len(some) // batch + 1))])
    test.shared, test.decodes, other.test = alone, 0, test
    test.effects = test.effects._replace(quiet_prediction=piece(np.zeros_like(test.syndromes[:1]))[0])
    return other
