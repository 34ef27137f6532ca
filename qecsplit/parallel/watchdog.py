"""Ends a rank whose decoder has hung. It may hold Python's lock, so the watching thread never takes that."""

import contextlib
import os
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types

from qecsplit.arrays import Bytes, Floats
from qecsplit.jit import COMPILING, unlocked_kernel
from qecsplit.parallel.launcher import launched_rank

_NOW, _DEADLINE, _SINCE, _LONGEST, _IS_OVER = range(5)
_TICK, _PATIENCE, _SLOWNESS = 0.1, 10.0, 5.0
_STOPPED = 75
_sleep: Any = types.ExternalFunction("usleep", types.int32(types.uint32))
_write: Any = types.ExternalFunction("write", types.intp(types.int32, types.uintp, types.uintp))
_exit: Any = types.ExternalFunction("_exit", types.void(types.int32))
_clock = np.array([0, np.inf, np.inf, 0, 0])


@unlocked_kernel
def _watch(clock: Floats, compiling: Floats, message: Bytes, address: int) -> None:
    while not clock[_IS_OVER]:
        _sleep(int(1e6 * _TICK))
        clock[_NOW] += _TICK
        if compiling[0]:
            clock[_DEADLINE] = max(clock[_DEADLINE], clock[_NOW])
        if clock[_NOW] > max(clock[_DEADLINE], clock[_SINCE]) + max(_PATIENCE, _SLOWNESS * clock[_LONGEST]):
            _write(2, address, len(message))
            _exit(_STOPPED)


@contextlib.contextmanager
def decoding() -> Iterator[None]:
    """Around each call of a decoder."""
    _clock[_SINCE] = since = _clock[_NOW]
    try:
        yield
    finally:
        _clock[_SINCE], _clock[_LONGEST] = np.inf, max(_clock[_LONGEST], _clock[_NOW] - since)


@contextlib.contextmanager
def watched(decoder: str, deadline: float) -> Iterator[None]:
    """Exit if a call lasts far past the deadline, on the monotonic clock, and far longer than any before it."""
    if deadline == np.inf or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        yield
        return
    text = (
        f"\nqecsplit: rank {launched_rank()}: the decoder '{decoder}' has not answered, and max_seconds is past, so "
        "the run stops; the last checkpoint is intact, and the same command resumes from it\n"
    )
    message = np.frombuffer(bytearray(text.encode(errors="replace")), np.uint8)
    arguments = _clock, COMPILING, message, message.ctypes.data
    _clock[_IS_OVER] = 1
    _watch(*arguments)  # loaded here, since that takes Python's lock
    _clock[:] = 0, deadline - time.monotonic(), np.inf, 0, 0
    (thread := threading.Thread(target=_watch, args=arguments, daemon=True)).start()
    try:
        yield
    finally:
        _clock[_IS_OVER] = 1
        thread.join()
