"""Plain noise as a mixture of one, for a problem that was made from the user's and whose failures can be counted."""

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.discovery.findings import Findings
from qecsplit.estimators.mixed.planning import FIRST_SHOTS, plan_at_target, trial
from qecsplit.estimators.mixed.sampler import Mixed
from qecsplit.measures.samples import rough_kept_share
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Answer, Declined, Wait
from qecsplit.passes.state import Plan
from qecsplit.passes.survey import FirstFailures, Survey
from qecsplit.proposals.protocol import Proposal
from qecsplit.sampling.streams import Purpose


class Counting(Mixed):
    name = "counting"

    def proposals(self, job: Job, scale: float, parameters: Floats, suspects: Ints) -> list[Proposal]:
        return []

    def _plan(self, job: Job) -> Plan | None:
        stream, none = job.stream(Purpose.PILOT, 10), np.zeros(0)
        for shots in (FIRST_SHOTS, 64 * FIRST_SHOTS):
            if seen := trial(self, job, none, Findings(), None, shots, stream):
                return plan_at_target(job, seen, None, rough_kept_share(job.space, stream), none)
        return None

    def plan(self, job: Job, survey: Survey) -> Answer:
        if not survey.is_over:
            return Wait.FOR_SURVEY
        plan = job.on_leader(lambda: self._plan(job)) if isinstance(survey.stage, FirstFailures) else None
        return self.offer(job, plan, "failures are common enough to count") if plan else Declined("too few were seen")
