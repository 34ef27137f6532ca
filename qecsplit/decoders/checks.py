"""Guards around a decoder that the program did not write."""

import contextlib
from collections.abc import Iterator

import numpy as np

from qecsplit.arrays import Bytes
from qecsplit.decoders.protocol import Decoder
from qecsplit.errors import InputError
from qecsplit.parallel.watchdog import decoding

_REPEATS = 10
_QUIET_SHOTS = 1000


class ZeroDecoder:
    """Predicts no flip: right wherever every detector is post-selected."""

    def __init__(self, observables: int) -> None:
        self._width = (observables + 7) // 8

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        return np.zeros((len(syndromes), self._width), np.uint8)


def decoder_failure(name: str, error: BaseException) -> InputError:
    if isinstance(error, InputError):
        return InputError(f"decoder '{name}': {error}")
    reason = " ".join(str(error).split())[:240]
    return InputError(f"decoder '{name}' failed: {type(error).__name__}: {reason}; check that it suits this circuit")


def is_decoders_fault(error: BaseException) -> bool:
    """A library in Rust panics with a class of its own, which is no `Exception`."""
    return isinstance(error, Exception | SystemExit) or type(error).__name__ == "PanicException"


@contextlib.contextmanager
def blamed_on(name: str) -> Iterator[None]:
    try:
        with decoding():
            yield
    except BaseException as error:
        if is_decoders_fault(error):
            raise decoder_failure(name, error) from error
        raise


def check_decoder(decoder: Decoder, name: str, syndromes: Bytes, observables: int) -> bool:
    """Refuse a decoder that fails, answers in the wrong shape, or goes by the order. Returns whether it is random."""

    def answers(direction: int) -> Bytes:
        with blamed_on(name):
            return decoder.decode_batch(syndromes[::direction].copy())[::direction].copy()

    forward, backward, width = answers(1), answers(-1), (observables + 7) // 8
    if forward.dtype != np.uint8 or forward.shape not in ((len(syndromes), width), (len(syndromes), width + 1)):
        raise InputError(
            f"decoder '{name}' returned {forward.dtype} of shape {forward.shape}; "
            f"it must return bit-packed uint8 of shape ({len(syndromes)}, {width})"
        )
    changed = int(np.count_nonzero((forward != backward).any(axis=1)))
    if changed and all((answers(1) == forward).all() and (answers(-1) == backward).all() for _ in range(_REPEATS)):
        raise InputError(
            f"decoder '{name}' is not deterministic: {changed} of {len(syndromes)} answers changed when the batch "
            "was repeated in another order, and not at random; seed it once, and not for each batch"
        )
    return bool(changed)


def check_quiet_shots(decoder: Decoder, name: str, width: int, expected: Bytes) -> None:
    """A shot that fires nothing is never decoded, so even a random decoder must have one answer for it."""
    with blamed_on(name):
        changed = (decoder.decode_batch(np.zeros((_QUIET_SHOTS, width), np.uint8)) != expected).any()
    if changed:
        raise InputError(
            f"decoder '{name}' is not deterministic even when no detector fires; give such shots one answer"
        )
