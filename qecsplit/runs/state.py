"""All that a run needs in order to go on, and the step from one such state to the next."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

from qecsplit.config.keys import Config, no_effect
from qecsplit.errors import InputError, suggest
from qecsplit.estimators.catalog import ESTIMATORS
from qecsplit.passes import survey
from qecsplit.passes.attempt import Attempt, Estimators
from qecsplit.passes.job import Job, Step
from qecsplit.passes.protocol import Estimator
from qecsplit.results.report import Check, Choice, Report
from qecsplit.results.superseded import superseded_entry
from qecsplit.runs.journal import Answers

_UNSEEDED = "the decoder is random and draws its own numbers, so the seed does not fix the result"


def estimator_named(name: str) -> Estimator[Any]:
    known = {estimator.name: estimator for estimator in ESTIMATORS}
    if name not in known:
        raise InputError(f"unknown estimator '{name}'; {suggest(name, known)}")
    return known[name]


@dataclass(frozen=True)
class State:
    attempt: Attempt = field(default_factory=Attempt)
    decodes: int = 0
    cpu_seconds: float = 0.0
    answers: tuple[Answers, ...] = ()
    """Each rank's, in the step that was under way at a checkpoint."""
    is_unseeded: bool = False
    """The decoder has shown itself random, and draws its own numbers."""
    superseded: tuple[str, ...] = ()
    """As JSON, the result of each plan that was set aside."""

    @property
    def estimator(self) -> Estimator[Any] | None:
        return self.attempt.chosen(ESTIMATORS)


def stored_classes() -> list[type]:
    own = [State, Attempt, Answers, Choice, Check, *survey.STORED]
    return [*own, *(one for each in ESTIMATORS for one in each.stored)]


def _candidates(job: Job) -> Estimators:
    return [estimator_named(job.estimator)] if job.estimator else ESTIMATORS


def is_finished(job: Job, state: State) -> bool:
    job.plans = len(state.superseded)
    return state.attempt.is_finished(job, ESTIMATORS)


def next_step(job: Job, state: State, facts: dict[str, Any]) -> Step:
    job.decodes, job.plans = state.decodes, len(state.superseded)
    step = state.attempt.step(job, _candidates(job))
    if step.records:
        step.records.rows["plan"] = job.plans
    if step.sets_aside:
        fields = {**report_of(state, job.config, facts).fields, "estimator": state.attempt.choices[-1].estimator}
        state = replace(state, superseded=(*state.superseded, json.dumps(superseded_entry(fields, step.sets_aside))))
    return step._replace(state=replace(state, attempt=step.state))


def _unread(estimator: Estimator[Any], config: Config) -> list[str]:
    of_others = {key for other in ESTIMATORS for key in other.keys} - {*estimator.keys}
    return [no_effect(key, f"the estimator {estimator.name}") for key in config.chosen("method") if key in of_others]


def report_of(state: State, config: Config, facts: dict[str, Any]) -> Report:
    report, estimator = state.attempt.report(ESTIMATORS, config, facts), state.estimator
    own = [*_unread(estimator, config), *[_UNSEEDED] * state.is_unseeded] if estimator else []
    fields = {
        **report.fields,
        "estimator_version": estimator.version if estimator else Estimator.version,
        "superseded": [json.loads(one) for one in state.superseded],
    }
    return Report(fields, report.checks, [*own, *state.attempt.survey.cautions, *report.cautions])
