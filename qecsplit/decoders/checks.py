"""Guards around a decoder that the program did not write."""

import numpy as np

from qecsplit.arrays import Bytes
from qecsplit.decoders.protocol import Decoder
from qecsplit.errors import InputError


class ZeroDecoder:
    """Predicts no flip: right wherever every detector is post-selected."""

    def __init__(self, observables: int) -> None:
        self._width = (observables + 7) // 8

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        return np.zeros((len(syndromes), self._width), np.uint8)


def decoder_failure(name: str, error: Exception) -> InputError:
    reason = " ".join(str(error).split())[:240]
    return InputError(f"decoder '{name}' failed: {type(error).__name__}: {reason}; check that it suits this circuit")


def check_decoder(decoder: Decoder, name: str, syndromes: Bytes, observables: int) -> None:
    """Refuse a decoder that fails, answers in the wrong shape, or changes its mind: chains need one failing set."""
    try:
        forward = decoder.decode_batch(syndromes.copy()).copy()
        backward = decoder.decode_batch(syndromes[::-1].copy())[::-1]
    except Exception as error:
        raise decoder_failure(name, error) from error
    width = (observables + 7) // 8
    if forward.dtype != np.uint8 or forward.shape not in ((len(syndromes), width), (len(syndromes), width + 1)):
        raise InputError(
            f"decoder '{name}' returned {forward.dtype} of shape {forward.shape}; "
            f"it must return bit-packed uint8 of shape ({len(syndromes)}, {width})"
        )
    changed = int(np.count_nonzero((forward != backward).any(axis=1)))
    if changed:
        raise InputError(
            f"decoder '{name}' is not deterministic: {changed} of {len(syndromes)} answers changed when the batch "
            "was repeated in another order; turn off its randomness (such as a random BP schedule)"
        )
