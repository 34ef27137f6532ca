"""Make the runs that the search asks for. They hold all of a design's state, so it resumes as they do."""

import gc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qecsplit.config.keys import Config
from qecsplit.designs.family import in_name, made
from qecsplit.designs.measurement import Measurement
from qecsplit.designs.questions import Question
from qecsplit.designs.rounds import rounds_of
from qecsplit.designs.search import Conclusion, Effort, Request, next_move
from qecsplit.designs.summary import summarize
from qecsplit.errors import InputError
from qecsplit.noise.operations import physical_qubits
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.passes.progress import Progress
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import Problem, build_problem
from qecsplit.results.run import is_run, load_run
from qecsplit.runs.driver import Watcher, drive

Resolver = Callable[[Any, dict[str, Any]], tuple[Config, Inputs]]
"""From what a function returned, or None, and the settings."""


class _Designer:
    def __init__(self, question: Question, resolve: Resolver, team: Team, stop: Stop, watch: Watcher) -> None:
        self.question, self.resolve, self.team, self.stop, self.watch = question, resolve, team, stop, watch
        self.effort = Effort.of(question.config.rel_error)
        self.cautions: dict[str, None] = {}
        self._read: tuple[Config, Inputs] | None = None
        self._built: Problem | None = None

    def read(self, distance: int) -> tuple[Config, Inputs]:
        """Only the latest distance is kept, since a large problem fills much of a rank's memory."""
        if self._read and self._read[0].distance == distance:
            return self._read
        self._read = None
        if self._built:
            self._built = None
            gc.collect()  # a problem holds cycles
        settings, circuit, rounds = self.question.settings | self.question.members[distance], None, None
        if self.question.maker:
            circuit, rounds = made(self.question.maker, distance, settings.get("p"))
            if rounds and settings["rounds"] not in (None, rounds):
                raise InputError(f"rounds is {settings['rounds']}, and the function says {rounds}; leave rounds out")
            settings["rounds"] = rounds or settings["rounds"]
        config, inputs = self.resolve(circuit, settings)
        is_named = bool(config.circuit and "rounds" in in_name(config.circuit))
        self._rounds_from = "function" if rounds else "name" if is_named else "setting" if config.rounds else "code"
        if config.code is None and config.rounds is None:
            rounds, self._rounds_from, caution = rounds_of(inputs.source, distance)
            self.cautions |= dict.fromkeys(filter(None, [caution]))
            config = replace(config, rounds=rounds)
        self._read = config, inputs
        return self._read

    def _rel_error(self, directory: Path, request: Request) -> float:
        """A run that was stopped while it was refined goes on to the error of then, as it would have left alone."""
        stored = load_run(directory).config.rel_error if is_run(directory) else 1.0
        return min(request.rel_error, max(stored, self.effort.finest))

    def measure(self, request: Request) -> Measurement | None:
        """None if the run was stopped."""
        team, (config, inputs) = self.team, self.read(request.distance)
        task = self.question.task(config)
        with team.together():
            asked = team.broadcast(self._rel_error(task.directory, request) if team.leads else 0.0)

        def build() -> Problem:
            self._built = self._built or build_problem(config, inputs)
            return replace(self._built, config=replace(config, rel_error=asked))

        def watch(progress: Progress) -> None:
            self.watch(progress._replace(phase=f"distance {request.distance}: {progress.phase}"))

        if not drive(build, task.directory, team, self.stop, watch=watch, earlier=task.earlier_directories()):
            return None
        with team.together():
            summary = team.broadcast(load_run(task.directory).summary if team.leads else {})
        qubits = None if inputs.source.is_dem else len(physical_qubits(inputs.source.block))
        return Measurement(request.distance, qubits, asked, summary | {"rounds_from": self._rounds_from})


def answer(
    question: Question,
    resolve: Resolver,
    team: Team,
    stop: Stop,
    *,
    watch: Watcher = lambda _: None,
    tell: Callable[[Measurement], None] = lambda _: None,
) -> dict[str, Any]:
    """The design's summary, on every rank. `tell` is given each measurement as it is made."""
    designer, target = _Designer(question, resolve, team, stop, watch), question.settings["per_round"]
    distances, measured = [*question.members], dict[int, Measurement]()
    while not isinstance(move := next_move([*measured.values()], distances, target, designer.effort), Conclusion):
        try:
            with team.together():
                designer.read(move.distance)
        except InputError as error:
            if not (question.is_open and measured):
                raise
            designer.cautions[f"the code has no distance {move.distance}: {error}"] = None
            distances = distances[: len(measured)]
            continue
        if team.any(stop.requested)[0] or (found := designer.measure(move)) is None:
            return summarize(question, [*measured.values()], None, [*designer.cautions])
        measured[move.distance] = found
        tell(found)
    return summarize(question, [*measured.values()][: move.used], move.outcome, [*designer.cautions])
