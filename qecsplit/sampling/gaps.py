"""The fate of a pattern at every cutoff on the complementary gap, from one decode."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats
from qecsplit.decoders.gap import GapDecoder
from qecsplit.sampling.failure import BATCH, FailureTest
from qecsplit.sampling.patterns import Patterns

_STEP, _MOST_STEPS, _LARGEST_GAP = 5.0, 60, 3000.0


class Fates(NamedTuple):
    gap: Floats
    """In dB; -1 for a shot that is discarded at every cutoff."""
    wrong: Bools


def gap_decoder(test: FailureTest) -> GapDecoder | None:
    return test.decoder if isinstance(test.decoder, GapDecoder) else None


def _flips(test: FailureTest, patterns: Patterns) -> Bools:
    table, owner = test.table, np.repeat(np.arange(patterns.size), patterns.weight)
    faults = patterns.flat()
    acts = (np.diff(table.group[table.location[faults]], prepend=-1) != 0) | (np.diff(owner, prepend=-1) != 0)
    fault, observable = table.effects[:, table.detectors :][table.effect[faults[acts]]].nonzero()
    flips = np.zeros((patterns.size, table.observables), bool)
    np.logical_xor.at(flips, (owner[acts][fault], observable), True)
    return flips


def fates(test: FailureTest, patterns: Patterns, poll: Callable[[], None]) -> Fates:
    decoder, postselected = gap_decoder(test), np.packbits(test.postselected, bitorder="little")
    assert decoder is not None
    gap, lost = np.full(patterns.size, -1.0), _flips(test, patterns)
    for first in range(0, patterns.size, BATCH):
        poll()
        syndromes = test.syndromes_of(patterns.take(slice(first, first + BATCH)))
        kept = np.flatnonzero(~(syndromes & postselected).any(axis=1))
        # At weak noise most shots repeat a syndrome, and the matching with the other prediction is slow.
        names = np.pad(syndromes[kept], ((0, 0), (0, 1))).view(f"V{syndromes.shape[1] + 1}").ravel()
        _, distinct, which = np.unique(names, return_index=True, return_inverse=True)
        if len(distinct):
            predictions, gaps = decoder.with_gaps(syndromes[kept[distinct]])
            lost[first + kept] ^= predictions[which]
            gap[first + kept] = gaps[which]
        test.decodes += int(syndromes[kept].any(axis=1).sum())  # with repeats, so that the batches do not matter
    gap[(lost & test.discarding).any(axis=1)] = -1
    return Fates(gap, np.asarray((lost & test.observables).any(axis=1)))


def cutoffs_for(decoder: GapDecoder, *, beyond: bool) -> Floats:
    """Round numbers up to the decoder's own cutoff, and that; with `beyond`, on to the gap of a quiet shot."""
    quiet = decoder.with_gaps(np.zeros((1, (decoder.model.num_detectors + 7) // 8), np.uint8))[1][0]
    last = max(min(quiet, _LARGEST_GAP) * beyond, decoder.min_gap)
    step = _STEP * max(np.ceil(last / _STEP / _MOST_STEPS), 1)
    return np.unique(np.append(np.arange(0, last, step), decoder.min_gap))
