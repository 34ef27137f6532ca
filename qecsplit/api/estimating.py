"""`estimate` and `monte_carlo`: the drivers of `qecsplit run` and `qecsplit mc`, in this process."""

import contextlib
import itertools
import logging
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qecsplit.api.inputs import CircuitLike, DecoderLike, plain_settings, resolved
from qecsplit.api.results import Result, Sweep, UntrustedWarning
from qecsplit.config.keys import KEYS, LIST_KEYS, read_value
from qecsplit.config.tasks import SAMPLE_GROUPS, directory_name
from qecsplit.errors import InputError
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.passes.progress import Progress
from qecsplit.problems.problem import build_problem
from qecsplit.results.run import load_run
from qecsplit.runs.display import ProgressDisplay
from qecsplit.runs.driver import Watcher, drive
from qecsplit.sampling.moves.custom import CustomMove

_LOG = logging.getLogger("qecsplit")
_QUIET_SECONDS = 1.0


def log_progress(progress: Progress) -> None:
    if _LOG.isEnabledFor(logging.INFO):
        known = {name: value for name, value in progress._asdict().items() if isinstance(value, float)}
        _LOG.info("%s: %s", progress.phase, ", ".join(f"{name} {value:.3g}" for name, value in known.items()))


@contextlib.contextmanager
def stoppable() -> Iterator[Stop]:
    """Ctrl-C ends the block at a checkpoint, and is raised after it. Only the main thread gets signals."""
    stop = Stop()
    before = stop.on_signals() if threading.current_thread() is threading.main_thread() else {}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    if stop.signalled:
        raise KeyboardInterrupt


@contextlib.contextmanager
def shown_progress(wanted: bool) -> Iterator[Watcher]:
    """On stderr, once the call has lasted long enough to be waited for."""
    display, began = ProgressDisplay(), time.monotonic()

    def watch(progress: Progress) -> None:
        log_progress(progress)
        if wanted and time.monotonic() - began > _QUIET_SECONDS:
            display(progress)

    try:
        yield watch
    finally:
        display.clear()


def _results(
    command: str, circuit: Any, decoder: Any, move: CustomMove | None, progress: bool, settings: dict[str, Any]
) -> Any:
    settings = plain_settings(settings)
    swept = {name: value for name, value in settings.items() if isinstance(value, list) and name not in LIST_KEYS}
    for name, value in swept.items():
        if not value or KEYS[name].group not in SAMPLE_GROUPS:
            raise InputError(f"{name} cannot be {'a list' if value else 'an empty list'}; give one value")
        swept[name] = [*dict.fromkeys(read_value(name, one, "") for one in value)]
    results = Sweep()
    for values in itertools.product(*(swept[name] for name in sorted(swept))):
        chosen = dict(zip(sorted(swept), values, strict=True))
        if swept and "output" in settings:
            labels = [f"{name}={value}" for name, value in chosen.items()]
            chosen["output"] = str(Path(settings["output"]) / directory_name(labels))
        results.append(_result(command, circuit, decoder, move, progress, settings | chosen))
    return results if swept else results[0]


def _result(
    command: str, circuit: Any, decoder: Any, move: CustomMove | None, progress: bool, settings: dict[str, Any]
) -> Result:
    config, inputs = resolved(circuit, decoder, settings)
    with contextlib.ExitStack() as stack:
        directory = Path(config.output or stack.enter_context(tempfile.TemporaryDirectory(suffix=".run")))
        problem = build_problem(config, inputs)  # nothing is lost yet, so Ctrl-C may still act at once
        with stoppable() as stop, shown_progress(progress) as watch:
            finished = drive(lambda: problem, directory, Team(), stop, command=command, move=move, watch=watch)
        result = Result(load_run(directory), is_stored=bool(config.output), decoder=decoder)
    if not result.converged:
        reasons = result.warnings if finished else ["it stopped at max_seconds; with an output, the same call resumes"]
        warnings.warn(f"the estimate is not to be trusted: {'; '.join(reasons)}", UntrustedWarning, stacklevel=4)
    for caution in result.warnings if result.converged or not finished else []:
        warnings.warn(caution, stacklevel=4)
    return result


def estimate(
    circuit: CircuitLike | None = None,
    *,
    decoder: DecoderLike | None = None,
    move: CustomMove | None = None,
    progress: bool = True,
    **settings: Any,
) -> Any:
    """Estimate a logical error rate by splitting, as `qecsplit run` does.

    Args:
        circuit: A `stim.Circuit`, `stim.DetectorErrorModel` or `sinter.Task`, or the path of a `.stim`, `.dem` or
            `.toml` file. Leave it out to name a built-in `code`.
        decoder: A name, a `sinter.Decoder` or `sinter.CompiledDecoder`, a `pymatching.Matching`, or an object whose
            `decode_batch` maps uint8 rows of detection events to uint8 rows of observable flips, both bit-packed
            little-endian. It may be random.
        move: A proposal for half of the steps: `move(faults, probabilities, generator)` returns the new faults and
            ln g(old | new) - ln g(new | old). Faults are indices into `describe_faults(circuit)`.
        progress: Whether to show on stderr how far a long call has got.
        **settings: Config keys, such as `scale`, `rel_error` and `seed`. Without `output`, no file is kept. A list in
            place of one value, as in `target_p=[1e-3, 1e-4]`, makes a sweep.

    Returns:
        A `Result`; or for a sweep a `Sweep`, which is a list of them.

    Raises:
        InputError: The input cannot be used. The message names the cause and the fix.
        KeyboardInterrupt: On Ctrl-C, after a checkpoint. With `output`, the same call resumes.

    An estimate that is not to be trusted gives an `UntrustedWarning`.
    """
    if move is not None and not callable(move):
        raise InputError("move must be a function; choose a built-in move with proposal='subregion' or 'bv'")
    return _results("run", circuit, decoder, move, progress, settings)


def monte_carlo(
    circuit: CircuitLike | None = None, *, decoder: DecoderLike | None = None, progress: bool = True, **settings: Any
) -> Any:
    """Estimate a logical error rate by plain sampling, as `qecsplit mc` does. The arguments are `estimate`'s."""
    return _results("mc", circuit, decoder, None, progress, settings)
