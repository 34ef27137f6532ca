"""The last resort: an upper bound from the survey's shots at the target."""

from typing import Any

from qecsplit.config.keys import Config
from qecsplit.estimators.monte_carlo.estimator import counted
from qecsplit.passes.job import Job, Step
from qecsplit.passes.protocol import Answer, Declined, Estimator, Offer, Wait
from qecsplit.passes.survey import NothingFound, Survey
from qecsplit.results.report import FAILED, Check, Report


class UpperBound(Estimator[NothingFound]):
    name = "upper-bound"
    keys = ("start_scale", "start_p", "ladder", "ladder_p")

    def plan(self, job: Job, survey: Survey) -> Answer:
        if not survey.is_over:
            return Wait.FOR_SURVEY
        if isinstance(survey.stage, NothingFound):
            return Offer(survey.stage, "no other estimator applies")
        return Declined("failures were seen, so the rate can be measured")

    def is_finished(self, job: Job, state: NothingFound) -> bool:
        return True

    def step(self, job: Job, state: NothingFound) -> Step:
        raise AssertionError("a bound is finished as soon as it is chosen")

    def report(self, state: NothingFound, config: Config, facts: dict[str, Any]) -> Report:
        fields = counted(state.counts)
        bound = f"; the rate is below {fields['ci95'][1]:.2g} with 95% confidence" if state.counts.kept else ""
        return Report(fields, [Check("failures", FAILED, state.reason + bound)])
