"""The search at the knee of a walk's curve, for what only the rungs above the target need."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.discovery.discover import MATTERS, Brief
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.knees import knee_of
from qecsplit.estimators.walk.buried import Buried, Reach, buried_failures
from qecsplit.estimators.walk.route import Route
from qecsplit.passes.job import Job
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.pilot import Pilot


class Knee(NamedTuple):
    scale: float
    rate: float
    findings: Findings
    buried: Buried | None
    """They get no tubes, which would make the run many times as long and do nothing for its target."""

    def lacking(self, seen: Pilot, scales: Floats, *, has_inlets: bool) -> Floats:
        """The scales at which the walk may lack what was found here."""
        if self.findings.unreached - self.findings.pooled * has_inlets >= MATTERS * self.rate:
            return scales[:-1]
        return scales[:-1][self.buried.counts_at(seen, scales[:-1])] if self.buried else scales[:0]


def searched_knee(job: Job, seen: Pilot, route: Route, brief: Brief, reach: Reach, *, has_tubes: bool) -> Knee | None:
    """None if the search at the target, which had this `brief` and this `reach`, serves for every rung."""
    scales, shots = route.scales[np.argmax(route.shown) :], route.start_shots(job, reach.start_rate)
    log_rates = np.array([*map(seen.log_rate, scales)])
    if job.transform or (rung := knee_of(scales, log_rates, seen.core_size.max(), reach.top, shots)) is None:
        return None
    space, rate = job.space.at(scale := float(scales[rung])), math.exp(log_rates[rung])

    def log_draws(sets: Patterns) -> Floats:
        return math.log(shots) + space.log_chance(sets, reach.top) - space.log_chance(sets, scale)

    findings = job.discover_at(scale, brief._replace(rate=rate, log_draws=log_draws), reach.findings)
    there = Reach(space, reach.top, reach.start_rate, rate, log_draws, findings)
    return Knee(scale, rate, findings, None if has_tubes else buried_failures(job, there)[0])
