"""The decoder's answers in a step that is not yet finished, so that a step of any length can be checkpointed.

A step follows from the state and those answers. So it can be broken off and begun again, and hear the same answers at
no cost, until it is back where it was.
"""

import math
import time
import zlib
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Bytes, Ints
from qecsplit.decoders.protocol import Decoder, DecodesInPieces, Guesses, Seeded
from qecsplit.errors import Interrupted
from qecsplit.parallel.stopping import Paced, Stop
from qecsplit.parallel.watchdog import decoding

_LEAST_SECONDS = 1.0
_LEAST_GAIN = 5  # new decoding for each second of the work that would be done again


@dataclass(frozen=True)
class Answers:
    """Of one rank."""

    digests: Ints
    """(batches,): of the syndromes that were asked."""
    sizes: Ints
    """(batches,): how many were answered, which is all but in the last batch."""
    predictions: Bytes


class Journal:
    """Stands in for `decoder.decode_batch`. It raises `Interrupted` to stop, or for a checkpoint that is due."""

    def __init__(self, decoder: Decoder, stop: Stop, stored: Answers | None = None) -> None:
        self._decoder, self._stop = decoder, stop
        self._seeded = decoder if isinstance(decoder, Seeded) else None
        self._in_pieces = decoder if isinstance(decoder, DecodesInPieces) else None
        self._guesser = decoder.guesser() if isinstance(decoder, Guesses) else None
        self._paced = Paced(self._decode_piece, np.concatenate, stop)
        self._noted_at = 0.0
        self._batches: list[tuple[int, list[Bytes]]] = []
        if stored and len(stored.predictions):
            parts = np.split(stored.predictions, np.cumsum(stored.sizes)[:-1])
            self._batches = [(int(digest), [part]) for digest, part in zip(stored.digests, parts, strict=True)]
        self.begin((), math.inf)

    def begin(self, key: tuple[int, ...], due_at: float) -> None:
        """Start a step, or start it again. `key` names its random stream, and `due_at` is the next checkpoint."""
        self._key, self._due_at, self.wants_checkpoint = key, due_at, False
        self._asked = self._position = 0
        self._known, self._decoding, self._began = self._rows(), 0.0, time.process_time()

    def clear(self) -> None:
        self._batches = []

    def answers(self) -> Answers:
        parts = [part for _, parts in self._batches for part in parts]
        return Answers(
            np.array([digest for digest, _ in self._batches], np.int64),
            np.array([sum(map(len, parts)) for _, parts in self._batches], np.int64),
            np.concatenate(parts) if parts else np.zeros((0, 0), np.uint8),
        )

    def _rows(self) -> int:
        return sum(len(part) for _, parts in self._batches for part in parts)

    def _decode_piece(self, syndromes: Bytes) -> Bytes:
        with decoding():
            predictions = self._decoder.decode_batch(syndromes)
        self._note(predictions)
        return predictions

    def _note(self, predictions: Bytes) -> None:
        self._batches[-1][1].append(predictions.copy())
        now = time.monotonic()
        self._decoding, self._noted_at = self._decoding + now - self._noted_at, now
        is_needed = now >= self._due_at or not self._stop.has_progressed
        if is_needed and self._decoding >= _LEAST_SECONDS and self._is_worth_keeping():
            self._stop.has_progressed = True
            self.wants_checkpoint = now >= self._due_at
            if self.wants_checkpoint:
                raise Interrupted

    def _is_worth_keeping(self) -> bool:
        other_work = time.process_time() - self._began - self._decoding
        return self._decoding >= _LEAST_GAIN * other_work and self._rows() > self._known

    def guess(self, syndromes: Bytes) -> Bytes:
        """Stands in for the `decode_batch` of the decoder's guesser."""
        return self(syndromes, self._guesser)

    def __call__(self, syndromes: Bytes, guesser: DecodesInPieces | None = None) -> Bytes:
        digest, number = zlib.crc32(np.ascontiguousarray(syndromes).data, bool(guesser)), self._asked
        if number == len(self._batches) or self._batches[number][0] != digest:
            self._batches[number:] = [(digest, [])]
        parts = self._batches[number][1]
        answered = sum(map(len, parts))
        if answered < len(syndromes) or not parts:
            self._noted_at = time.monotonic()
            if self._seeded:
                self._seeded.seek(self._key, self._position + answered)
            if in_pieces := guesser or self._in_pieces:
                for piece in in_pieces.decode_in_pieces(syndromes[answered:]):
                    self._note(piece)
                    self._stop.poll()
            else:
                self._paced(syndromes[answered:])
        self._asked, self._position = number + 1, self._position + len(syndromes)
        return np.concatenate(parts)
