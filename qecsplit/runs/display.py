"""Progress on stderr: a live bar on a terminal, and a line now and then in a log."""

import shutil
import sys
import time

from qecsplit.passes.progress import Progress

_BAR_WIDTH = 12
_SECONDS_BETWEEN = {True: 0.1, False: 5.0}


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def percent(share: float) -> str:
    return format(share, ".1%" if share < 0.1 else ".0%")


def describe(progress: Progress, seconds_left: float | None) -> str:
    rate = progress.rate is not None and f"P {progress.rate:.2e}"
    parts = [
        progress.phase,
        progress.rung and "rung {}/{}".format(*progress.rung),
        progress.scale and f"scale {progress.scale:.3g}",
        (progress.rhat or 0) > 0 and f"R-hat {progress.rhat:.3f}",
        progress.acceptance is not None and f"accept {percent(progress.acceptance)}",
        rate and rate + (f" +- {progress.rel_error:.0%}" if progress.rel_error else ""),
        progress.bar and f"BAR {progress.bar:.2e}",
        seconds_left and f"{duration(seconds_left)} left",
    ]
    return "  ".join(part for part in parts if isinstance(part, str))


class ProgressDisplay:
    def __init__(self) -> None:
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        # A notebook knows a carriage return, but not the code that clears a line.
        self._wiping = "\r\x1b[K" if sys.stderr.isatty() else f"\r{' ' * shutil.get_terminal_size().columns}\r"
        self._phase, self._shown_at = "", 0.0
        self._first_seen = self._last_moved = (0.0, 0.0)
        self._step_ended_at: float | None = None
        self._last: Progress | None = None

    def _seconds_left(self, fraction: float | None, now: float) -> float | None:
        """In this phase, at the pace since it began. It counts down through a long step."""
        (since, first), (moved_at, _) = self._first_seen, self._last_moved
        if not fraction or fraction <= first:
            return None
        return max((moved_at - since) * (1 - fraction) / (fraction - first) - (now - moved_at), 0)

    def __call__(self, progress: Progress) -> None:
        now, is_new = time.monotonic(), progress.phase != self._phase
        if is_new or progress.fraction != self._last_moved[1]:
            self._last_moved = (now, progress.fraction or 0.0)
        if is_new:
            # A phase began where the last one ended, unless the run has only just been resumed.
            self._first_seen = self._last_moved if self._step_ended_at is None else (self._step_ended_at, 0.0)
        note = progress.note if progress != self._last else None
        if progress is not self._last:  # the same one comes again at each checkpoint inside a long step
            self._phase, self._step_ended_at, self._last = progress.phase, now, progress
        ends_pass = progress.rung and progress.fraction == 1
        if not (is_new or ends_pass or note) and now - self._shown_at < _SECONDS_BETWEEN[self._live]:
            return
        self._shown_at, line = now, describe(progress, self._seconds_left(progress.fraction, now))
        if self._live:
            bar = ("#" * round(_BAR_WIDTH * (progress.fraction or 0))).ljust(_BAR_WIDTH, "-")
            line = self._wiping + f"[{bar}] {line}"[: shutil.get_terminal_size().columns - 1]
        if note:
            line += f"\ngoing on: {note}" + "\n" * self._live
        print(line, end="" if self._live else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._live and self._phase:
            print(self._wiping, end="", file=sys.stderr, flush=True)
        self._phase, self._step_ended_at, self._last = "", None, None
