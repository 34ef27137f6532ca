"""`prune`: the driver of `qecsplit prune`, in this process."""

import logging
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import stim

from qecsplit.api.inputs import CircuitLike, DecoderLike, decoder_object, plain_settings, resolved
from qecsplit.api.results import Result, load
from qecsplit.config.keys import OBJECT_DECODER
from qecsplit.errors import InputError
from qecsplit.parallel.team import Team
from qecsplit.problems.problem import Problem, build_problem
from qecsplit.pruning import driver
from qecsplit.pruning.cores_file import make_directory, save_cores
from qecsplit.pruning.result import PruneResult
from qecsplit.pruning.tasks import stored_problem, with_flags

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Cores:
    """What `prune` found. Cores are numbered as in `to_json()["cores"]`, lightest first.

    Examples:
        >>> import qecsplit
        >>> qecsplit.prune(code="repetition_code:memory", distance=5, p=1e-3, patterns=5).min_weight
        3
    """

    def __init__(self, found: PruneResult) -> None:
        self._found = found

    @property
    def min_weight(self) -> int | None:
        """The number of faults in the lightest failure found; None if none was."""
        return self._found.min_weight

    def to_json(self) -> dict[str, Any]:
        """Plain values, as `qecsplit prune --json` prints them."""
        return self._found.to_json()

    def export(self, core: int = 0) -> stim.Circuit | stim.DetectorErrorModel:
        """The input with this core's faults certain, and no other noise."""
        text = self._found.export(core)
        return stim.DetectorErrorModel(text) if self._found.inputs.source.is_dem else stim.Circuit(text)

    def crumble_url(self, core: int = 0) -> str:
        """A link that opens the circuit in Crumble, with this core's faults marked."""
        return self._found.crumble_url(core)

    def draw(self, core: int = 0) -> "Figure":
        """The core's faults, detection events and correction on the qubit layout."""
        from qecsplit.plots.cores import core_figure

        return core_figure(self._found, core)

    def __repr__(self) -> str:
        return f"<qecsplit.Cores: {len(self._found.cores)}, the lightest of weight {self.min_weight}>"


def _problem_of(result: Result, decoder: Any, settings: dict[str, Any]) -> Problem:
    run = result._run
    if decoder is not None and not run.header.facts["decoder"].startswith(OBJECT_DECODER):
        raise InputError("a run's decoder cannot be changed; leave it out, or prune the circuit")
    config = with_flags(replace(run.config, output=None), plain_settings(settings), run.directory)
    problem = stored_problem(run, decoder_object(result._decoder if decoder is None else decoder))
    return replace(problem, config=config)


def prune(
    circuit: CircuitLike | Result | None = None,
    *,
    decoder: DecoderLike | None = None,
    rung: int | None = None,
    **settings: Any,
) -> Cores:
    """Shrink failures to small cores, as `qecsplit prune` does.

    Args:
        circuit: What `estimate` takes; or a `Result` or a run directory, to prune the failures that it stored.
        decoder: As for `estimate`. A loaded run needs it only if its decoder was an object.
        rung: Which of a run's rungs, from 0 at the start. By default its last.
        **settings: Config keys, such as `patterns` and `distance`. With `output`, `cores.h5` is written there.
    """
    if isinstance(circuit, str | os.PathLike) and os.path.isdir(os.path.expanduser(circuit)):
        circuit = load(circuit)
    if isinstance(circuit, Result):
        problem, run = _problem_of(circuit, decoder, settings), circuit._run
    else:
        problem, run = build_problem(*resolved(circuit, decoder, settings)), None
    output = problem.config.output
    if output:
        make_directory(Path(output))
    found = driver.prune(problem, Team(), run, rung=rung, progress=logging.getLogger("qecsplit").info)
    if output:
        save_cores(found, Path(output))
    for warning in found.summary["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return Cores(found)
