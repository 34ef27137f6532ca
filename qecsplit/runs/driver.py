"""Take steps until a run is finished or must stop, and checkpoint on the way."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qecsplit.decoders.protocol import Seeded
from qecsplit.errors import InputError, Interrupted
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.passes.job import Job
from qecsplit.passes.progress import Progress
from qecsplit.problems.problem import Problem
from qecsplit.results.report import Report
from qecsplit.results.summary import summarize
from qecsplit.runs.engines import compared_engines
from qecsplit.runs.header import holds_same_run, new_header, resumed_facts
from qecsplit.runs.journal import Journal
from qecsplit.runs.resuming import resumed_state
from qecsplit.runs.state import State, estimator_named, is_finished, next_step, report_of
from qecsplit.sampling.moves.custom import CustomMove
from qecsplit.store.directory import Checkpoint, Header, Store
from qecsplit.store.packing import pack

Watcher = Callable[[Progress], None]

_ESTIMATOR_OF_COMMAND = {"mc": "monte-carlo"}


class _Run:
    """`store` is None on every rank but the leader."""

    def __init__(self, job: Job, state: State, facts: dict[str, Any], store: Store | None, watch: Watcher) -> None:
        self.job, self.state, self.facts, self.store, self.watch = job, state, facts, store, watch
        self._saved_at = time.monotonic()
        self._progress: Progress | None = None
        self.estimate: dict[str, Any] | None = None
        self._step_began = time.process_time()
        stored = state.answers[job.team.rank] if len(state.answers) == job.team.size else None
        self.journal = Journal(job.space.test.decoder, job.stop, stored)

    def save(self, status: str) -> None:
        job, state = self.job, self.state
        with job.team.together():
            answers = tuple(job.team.gather(self.journal.answers()))
            text, pools = pack(replace(state, answers=answers), job.team)
            if self.store:
                report = report_of(state, job.config, self.facts)
                if status == "finished":
                    checks, cautions = compared_engines(job.space, report.fields.get("likeliest_cores", []))
                    report = Report(report.fields, [*report.checks, *checks], [*report.cautions, *cautions])
                elif self.estimate and not report.fields.get("logical_error_rate"):
                    report = report._replace(fields={**report.fields, "unfinished_estimate": self.estimate})
                summary = summarize(
                    job.config, self.facts, status, report, state.attempt.choices, state.decodes, state.cpu_seconds
                )
                self.store.save(summary, job.config.settings(), text, pools)
        self._saved_at = time.monotonic()

    def charge(self, microseconds: float) -> None:
        """Add each rank's time outside a step to the run's."""
        total = int(self.job.team.sum(np.array([microseconds], np.int64))[0])
        self.state = replace(self.state, cpu_seconds=self.state.cpu_seconds + total / 1e6)

    def _take(self) -> tuple[bool, bool]:
        """Returns whether to stop, and whether a checkpoint is due. A step that is given up changes nothing."""
        job, state = self.job, self.state
        test, self._step_began = job.space.test, time.process_time()
        decodes, test.is_random = test.decodes, test.is_random or state.is_unseeded
        key = (job.config.seed, state.decodes, job.team.rank)
        self.journal.begin(key, self._saved_at + job.config.checkpoint_seconds)
        taken = next_step(job, state, self.facts)
        due = job.team.leads and time.monotonic() - self._saved_at >= job.config.checkpoint_seconds
        job.stop.has_progressed = True
        unseeded = test.is_random and not isinstance(test.decoder, Seeded)
        mine = [test.decodes - decodes, 1e6 * (time.process_time() - self._step_began), job.stop.requested, due]
        decodes, microseconds, stops, dues, unseeded_ranks = map(
            int, job.team.sum(np.array([*mine, unseeded], np.int64))
        )
        self.journal.clear()
        self._progress = progress = taken.progress
        if progress.rate or taken.sets_aside:
            stderr = progress.rate and progress.rel_error and progress.rate * progress.rel_error
            known = {"scale": progress.scale, "logical_error_rate": progress.rate, "stderr": stderr or None}
            self.estimate = None if taken.sets_aside else known
        if self.store:
            if taken.records:
                taken.records.rows["decodes"] = state.decodes + decodes
                self.store.add(taken.records)
            self.watch(progress._replace(note=progress.note or taken.sets_aside))
        self.state = replace(
            taken.state,
            decodes=state.decodes + decodes,
            cpu_seconds=state.cpu_seconds + microseconds / 1e6,
            is_unseeded=bool(unseeded_ranks),
        )
        return bool(stops), bool(dues)

    def _break_off(self) -> tuple[bool, bool]:
        """As `_take`, after a step that was interrupted. The journal keeps what it had decoded."""
        self.charge(1e6 * (time.process_time() - self._step_began))
        stops, dues = self.job.team.sum(np.array([self.job.stop.requested, self.journal.wants_checkpoint], np.int64))
        if self.store and self._progress:
            self.watch(self._progress)
        return bool(stops or not dues), True

    def finish(self) -> bool:
        stop = False
        with self.job.team.together():
            while not (stop or is_finished(self.job, self.state)):
                try:
                    with self.job.team.together():
                        stop, due = self._take()
                except Interrupted:
                    stop, due = self._break_off()
                if due and not stop:
                    self.save("running")
        finished = is_finished(self.job, self.state)
        self.save("finished" if finished else "stopped")
        return finished


@contextlib.contextmanager
def _opened(directory: Path, team: Team) -> Iterator[Store | None]:
    with team.together():
        store = Store(directory) if team.leads else None
    refused = False
    try:
        yield store
    except InputError:
        refused = True
        raise
    finally:
        if store:
            store.close(refused=refused)


def _begin(
    store: Store, problem: Problem, header: Header, earlier: Iterable[Path], watch: Watcher
) -> tuple[dict[str, Any], Checkpoint | None]:
    if store.is_empty and (source := next((one for one in earlier if holds_same_run(one, header, problem)), None)):
        store.adopt(source)
        watch(Progress(f"moved the run in {source} to {store.directory}"))
    if store.is_empty:
        store.write_header(header)
        return header.facts, None
    return resumed_facts(store.directory, header, problem), store.resume()


def drive(
    make_problem: Callable[[], Problem],
    directory: Path,
    team: Team,
    stop: Stop,
    *,
    command: str = "run",
    move: CustomMove | None = None,
    watch: Watcher = lambda _: None,
    earlier: Iterable[Path] = (),
) -> bool:
    """Start, resume or extend the run in a directory. Returns whether it has finished.

    The directory is tried before the problem is built, which can take long. `command` is `run` or `mc`.
    If the directory is new and one of `earlier` holds the same run, that run is moved into it.
    """
    with _opened(directory, team) as store:
        with team.together():
            began = time.process_time()
            problem = make_problem()
            building = 1e6 * (time.process_time() - began)
            estimator = _ESTIMATOR_OF_COMMAND.get(command, problem.config.estimator)
            if estimator:
                estimator_named(estimator)
        with team.together():
            begun = []
            if store:
                begun = [_begin(store, problem, new_header(problem, command, team.size, move), earlier, watch)]
            facts, checkpoint = team.broadcast(begun)[0]
        job = Job(problem, team, stop, facts["chains"], move, estimator)
        if (state := resumed_state(job, checkpoint) if checkpoint else State()) is None:
            return True
        facts["warnings"] += [checkpoint.damage] if checkpoint and checkpoint.damage else []
        run = _Run(job, state, facts, store, watch)
        run.estimate = checkpoint.summary.get("unfinished_estimate") if checkpoint else None
        test = problem.space.test
        own = test.decode_batch, test.guess_batch
        test.decode_batch, test.guess_batch = run.journal, test.guess_batch and run.journal.guess
        stop.after(problem.config.max_seconds)
        try:
            if not is_finished(run.job, state):
                run.charge(building)
                run.save("running")
            return run.finish()
        finally:
            test.decode_batch, test.guess_batch = own
