"""Discarding shots by a decoder's confidence, and taking that confidence from a user's decoder."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qecsplit.arrays import Bools, Bytes, Floats
from qecsplit.decoders.protocol import Scored, Traits
from qecsplit.errors import InputError

METHOD = "decode_with_confidence"


def marked_below_cutoff(decoder: Scored, syndromes: Bytes) -> Bytes:
    """The `decode_batch` of a scored decoder."""
    predictions, gaps = decoder.with_gaps(syndromes)
    discards = (gaps < decoder.min_gap).astype(np.uint8)
    return np.column_stack([np.packbits(predictions, axis=1, bitorder="little"), discards])


class Confident:
    """A user's decoder, or its compiled form, that has `decode_with_confidence`."""

    def __init__(self, decoder: Any, name: str, observables: int, min_gap: float) -> None:
        if not callable(getattr(decoder, METHOD, None)):
            raise InputError(
                f"min_gap needs a gap, and the decoder '{name}' gives none; choose pymatching, pymatching-correlated "
                f"or desaturation, or give your own decoder a method {METHOD}"
            )
        self._decode: Callable[[Bytes], Any] = getattr(decoder, METHOD)
        self._observables, self.min_gap, self.traits = observables, min_gap, Traits.of(decoder)

    def with_gaps(self, syndromes: Bytes) -> tuple[Bools, Floats]:
        shots, width = len(syndromes), (self._observables + 7) // 8
        answer = self._decode(syndromes) if shots else (np.zeros((0, width), np.uint8), np.zeros(0))
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise InputError(f"{METHOD} must return two arrays, the predictions and the confidences")
        predictions, gaps = np.asarray(answer[0]), np.array(answer[1], float)
        if predictions.dtype != np.uint8 or predictions.shape not in ((shots, width), (shots, width + 1)):
            raise InputError(
                f"{METHOD} returned predictions of {predictions.dtype} and shape {predictions.shape}; they must be "
                f"bit-packed uint8 of shape ({shots}, {width})"
            )
        if gaps.shape != (shots,) or not (gaps >= 0).all():
            raise InputError(f"{METHOD} must return one confidence for each shot, and each must be 0 or more")
        gaps[predictions[:, width:].any(axis=1)] = -1
        return np.unpackbits(predictions, axis=1, count=self._observables, bitorder="little").view(bool), gaps

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        return marked_below_cutoff(self, syndromes)
