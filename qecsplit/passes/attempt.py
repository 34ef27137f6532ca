"""One go at a problem: the survey, the choice of an estimator, and its work. A failed check starts another."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qecsplit.config.keys import Config
from qecsplit.discovery.findings import Findings
from qecsplit.errors import InputError
from qecsplit.passes.job import Job, Step
from qecsplit.passes.progress import Progress
from qecsplit.passes.protocol import Estimator, Offer, Wait
from qecsplit.passes.sampler import Setback
from qecsplit.passes.survey import Survey, survey_step
from qecsplit.results.report import Choice, Report

Estimators = Sequence[Estimator[Any]]


@dataclass(frozen=True)
class Attempt:
    survey: Survey = field(default_factory=Survey)
    choices: tuple[Choice, ...] = ()
    """The estimators that have answered. Only the last can be chosen."""
    work: Any = None
    """The chosen estimator's own state."""
    setbacks: int = 0
    earlier: Findings | None = None

    def chosen(self, estimators: Estimators) -> Estimator[Any] | None:
        names = [choice.estimator for choice in self.choices if choice.chosen]
        return next((estimator for estimator in estimators if estimator.name in names), None)

    def is_finished(self, job: Job, estimators: Estimators) -> bool:
        estimator = self.chosen(estimators)
        return estimator is not None and estimator.is_finished(job, self.work)

    def report(self, estimators: Estimators, config: Config, facts: dict[str, Any]) -> Report:
        estimator = self.chosen(estimators)
        return estimator.report(self.work, config, facts) if estimator else Report()

    def step(self, job: Job, estimators: Estimators) -> Step:
        job.failing_alone, job.setbacks, job.earlier = self.survey.failing_alone, self.setbacks, self.earlier
        if (estimator := self.chosen(estimators)) is None:
            return self._choose(job, estimators)
        step = estimator.step(job, self.work)
        if isinstance(step.state, Setback):
            return step._replace(state=Attempt(setbacks=self.setbacks + step.state.count, earlier=step.state.findings))
        return step._replace(state=replace(self, work=step.state))

    def _choose(self, job: Job, estimators: Estimators) -> Step:
        """Ask the estimators that have not yet answered, until one gives a plan or wants to know more."""
        choices = self.choices
        for estimator in estimators[len(choices) :]:
            answer = estimator.plan(job, self.survey)
            if isinstance(answer, Wait):
                step = survey_step(job, self.survey)
                return step._replace(state=replace(self, choices=choices, survey=step.state, earlier=job.earlier))
            choices = (*choices, Choice(estimator.name, isinstance(answer, Offer), answer.reason))
            if isinstance(answer, Offer):
                return Step(replace(self, choices=choices, work=answer.state), Progress("pilot", 1.0))
            if answer.findings:
                job.earlier = replace(job.earlier or Findings(), cores=answer.findings.cores)
        raise InputError(f"the estimator {choices[-1].estimator} declines: {choices[-1].reason}; leave estimator out")
