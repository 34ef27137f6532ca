"""A problem with T gates, as one with a random decoder, which every estimator can sample.

The table gains a detector for each gate, which fires when the gate is hit, and one for each rigid parity. The decoder
draws what the gates that were hit do, discards the shot or hands it on, and adds their flips to its prediction.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Bytes
from qecsplit.bits import words_of
from qecsplit.decoders.libraries import FAIL
from qecsplit.decoders.protocol import Decoder, Seeded, Traits
from qecsplit.faults.gates import TGates
from qecsplit.faults.table import FaultTable
from qecsplit.outcomes.algebra import algebra_of, draw_symptoms
from qecsplit.outcomes.parities import split_by_gates
from qecsplit.sampling.streams import fan_out, root


class Gated:
    def __init__(
        self, table: FaultTable, gates: TGates, inner: Decoder, postselected: Bools, counted: Bools, discarding: Bools
    ) -> None:
        self._inner, self._postselected, self._observables = inner, postselected, table.observables
        self._gates, self._stream, self._position = len(gates.turn), root(0), 0
        self.traits = Traits.of(inner)._replace(is_random=True, twin=None, marks_discard=True)
        self._lost_on_giving_up = counted & (self.traits.options.get("give_up") == FAIL)
        quiet = inner.decode_batch(np.zeros((1, (table.detectors + 7) // 8), np.uint8))
        self.is_closed = bool(postselected.all() and not quiet.any())
        """Whether a kept shot leaves the decoder nothing to do."""
        own = gates.flips.shape[1] - table.observables
        gates = gates._replace(flips=np.insert(gates.flips, [own] * (table.detectors - own), False, axis=1))
        discards, moves = np.append(postselected, discarding & self.is_closed), np.asarray(gates.flips.any(axis=0))
        is_rigid = postselected & ~moves[: table.detectors]
        among = np.flatnonzero(discards & ~np.pad(is_rigid, (0, table.observables)))
        loose, parities = split_by_gates(gates.flips, table.effects, among)
        counts = np.pad(counted, (table.detectors, 0))
        self._listed = np.concatenate([loose, np.flatnonzero(counts), np.flatnonzero(moves & ~discards & ~counts)])
        self.algebra = algebra_of(gates, self._listed, len(loose), len(loose) + int(counted.sum()))
        listed = table.effects[:, self._listed].toarray() > 0
        self.tails = np.hstack([words_of(listed), words_of(gates.hits.toarray() > 0)])
        """For each effect."""
        sums = np.zeros((len(discards), len(parities)), np.int32)
        for column, parity in zip(sums.T, parities, strict=True):
            column[list(parity)] = 1
        parts = [table.effects[:, : table.detectors], gates.hits, scipy.sparse.csr_array(table.effects @ sums % 2)]
        # A mark means a discard here, so a shot that fails by giving up needs its observables, to get them wrong.
        flips = table.effects[:, table.detectors :]
        parts += [flips] * bool(self._lost_on_giving_up.any())
        effects = scipy.sparse.hstack([*parts, flips], "csr", table.effects.dtype)
        detectors = effects.shape[1] - table.observables
        self.table = replace(table, detectors=detectors, effects=effects.sorted_indices(), first_hit=table.detectors)
        rigid = np.concatenate([is_rigid, np.zeros(self._gates, bool), np.ones(len(parities), bool)])
        self.rigid = np.pad(rigid, (0, detectors - len(rigid)))
        """The post-selected detectors of `table`."""

    def seek(self, key: tuple[int, ...], position: int) -> None:
        self._stream, self._position = root(0, *key), position
        if isinstance(self._inner, Seeded):
            self._inner.seek(key, position)

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        shots, detectors, width = len(syndromes), len(self._postselected), (self._observables + 7) // 8
        bits = np.unpackbits(syndromes, axis=1, count=detectors + self._gates, bitorder="little").view(bool)
        drawn, streams = np.zeros((shots, len(self._listed)), bool), fan_out(self._stream, shots, self._position)
        self._position += shots
        scratch = np.zeros(self.algebra.words, np.uint64)
        draw_symptoms(self.algebra, words_of(bits[:, detectors:]), streams, scratch, drawn)
        symptoms = np.pad(bits[:, :detectors], ((0, 0), (0, self._observables)))
        symptoms[:, self._listed] ^= drawn
        loose = self._listed[: self.algebra.discarding]
        answers = np.zeros((shots, width + 1), np.uint8)
        answers[:, width] = is_discarded = symptoms[:, loose[loose < detectors]].any(axis=1)
        answers[:, :width] = np.packbits(symptoms[:, detectors:], axis=1, bitorder="little")
        if not (self.is_closed or is_discarded.all()):
            shown = np.packbits(symptoms[~is_discarded, :detectors] & ~self._postselected, axis=1, bitorder="little")
            predictions = self._inner.decode_batch(shown)
            answers[~is_discarded, : predictions.shape[1]] ^= predictions
        if self._lost_on_giving_up.any():
            gave_up = (answers[:, width] > 0) & ~is_discarded
            every = np.unpackbits(syndromes[gave_up], axis=1, count=self.table.detectors, bitorder="little")
            wrong = every[:, -self._observables :] ^ self._lost_on_giving_up
            answers[gave_up] = np.pad(np.packbits(wrong, axis=1, bitorder="little"), ((0, 0), (0, 1)))
        return answers
