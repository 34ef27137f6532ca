"""Stopping early: on a signal, a file or a deadline, within seconds even when the decoder is slow."""

import math
import os
import signal
import time
from collections.abc import Callable
from typing import Any

from qecsplit.errors import Interrupted

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_GRACE_SECONDS = 0.25  # Open MPI's mpirun kills its ranks a second after it has told them to stop
_PIECE_SECONDS = 0.5
_PROBE_SHARE, _FASTEST_GROWTH = 1 / 32, 4
_SECONDS_BETWEEN_LOOKS = 1  # every rank asks a shared file system


class Stop:
    """A request to stop. The step under way gets a moment to finish, and is then given up."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._deadline = self._signalled_at = math.inf
        # A file that stops the run when it appears reaches the ranks of a launcher that passes no signal on.
        self._file, self._next_look = os.environ.get("QECSPLIT_STOP_FILE"), -math.inf
        self.has_progressed = False
        """A deadline never cuts the first step short, or a run could be resumed for ever in vain."""

    def on_signals(self) -> dict[int, Any]:
        """Handle the stop signals, however often they come. Returns the handlers from before."""
        return {number: signal.signal(number, self._handle) for number in SIGNALS}

    @staticmethod
    def ignore_signals() -> None:
        """Python drops its handlers on the way out, where one more signal would spoil the exit status."""
        for number in SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _handle(self, *_: object) -> None:
        self._signalled_at = min(self._signalled_at, time.monotonic())

    def after(self, seconds: float | None) -> None:
        self._deadline = self.deadline_for(seconds)

    def deadline_for(self, seconds: float | None) -> float:
        return self._started + (seconds or math.inf)

    @property
    def signalled(self) -> bool:
        self._look_for_file()
        return self._signalled_at < math.inf

    def _look_for_file(self) -> None:
        if self._file and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
            if os.path.exists(self._file):
                self._handle()

    def _seconds_overdue(self) -> float:
        self._look_for_file()
        return time.monotonic() - min(self._signalled_at, self._deadline if self.has_progressed else math.inf)

    @property
    def requested(self) -> bool:
        return self._seconds_overdue() >= 0

    def poll(self) -> None:
        if self._seconds_overdue() > _GRACE_SECONDS:
            raise Interrupted


class Paced:
    """Calls a batch function on pieces that take under a second, and polls between them."""

    def __init__(self, function: Callable[[Any], Any], join: Callable[[list[Any]], Any], stop: Stop) -> None:
        self._function, self._join, self._stop = function, join, stop
        self._piece = 1.0
        self._quickest = math.inf

    def __call__(self, batch: Any) -> Any:
        # This batch may be far harder than the last, so it starts with a small piece, unless every call is dear.
        size = self._piece * (_PROBE_SHARE if self._quickest < _PIECE_SECONDS / 10 else 1)
        results: list[Any] = []
        first = 0
        while True:
            self._stop.poll()
            end = first + math.ceil(size)
            result = self._timed(batch[first:end])
            if end >= len(batch):
                return self._join([*results, result]) if results else result
            results.append(result.copy())
            first, size = end, min(self._piece, _FASTEST_GROWTH * math.ceil(size))

    def _timed(self, piece: Any) -> Any:
        started = time.monotonic()
        result = self._function(piece)
        seconds = max(time.monotonic() - started, 1e-9)
        # A decoder that works through files pays much for each call, and small pieces would multiply that.
        self._quickest = min(self._quickest, seconds)
        allowed = max(_PIECE_SECONDS, 5 * self._quickest)
        fitting = max(len(piece) * allowed / seconds, 1)
        self._piece = fitting if seconds > allowed / _FASTEST_GROWTH else max(self._piece, fitting)
        return result
