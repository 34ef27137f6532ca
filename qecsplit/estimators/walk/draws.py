"""How many shots each rung draws from the search's proposals."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.discovery.findings import Findings, better_guess
from qecsplit.estimators.walk.route import Route
from qecsplit.passes.job import Job
from qecsplit.proposals.mixture import draws_for
from qecsplit.sampling.counts import CROWDED, FAIR_COUNT, ROUGH_COUNT
from qecsplit.sampling.pilot import STEPS, WIDEST_STEP, Pilot


class Draws(NamedTuple):
    each: Floats
    """(rungs, proposals): for each walker."""
    resolution: Floats
    """(rungs,): the share of the rate that one of them can stand for."""


def _log_bounds(job: Job, findings: Findings, scales: Floats) -> Floats:
    """(proposals, rungs). A family takes time to build, and a ladder may have very many rungs."""
    logs = np.log(scales)
    some = np.linspace(logs.min(), logs.max(), math.ceil(np.ptp(logs) / WIDEST_STEP) + 1)
    table = np.array([[one.log_bound for one in findings.proposals(job.space, math.exp(at))] for at in some])
    return np.reshape([np.interp(logs, some, column) for column in table.T], (-1, len(scales)))


def draws_on(job: Job, seen: Pilot, route: Route, findings: Findings, at_target: tuple[str, ...]) -> Draws:
    """Only the target's error is asked for, and only the families that count `at_target` are drawn from there."""
    families, everyone = findings.proposals(job.space, job.config.target), job.chains * route.walkers
    rates = np.exp([*map(seen.log_rate, route.scales)])
    rates[-1], names = better_guess(rates[-1], findings.second), [None] * findings.is_listed + [*findings.families]
    each, resolution = np.zeros((len(families), len(rates))), np.zeros(len(rates))
    for at, log_bounds in enumerate(_log_bounds(job, findings, route.scales)):
        as_at_target, counts = rates * np.exp(log_bounds[-1] - log_bounds), names[at] in (None, *at_target)
        needed, share = np.transpose([draws_for(families[at], max(rate, math.ulp(0))) for rate in as_at_target])
        draws = np.maximum(np.minimum(needed, needed[-1] if counts else np.inf) * ROUGH_COUNT / FAIR_COUNT, everyone)
        draws[-1] = max(needed[-1], everyone * (2 * STEPS if len(findings.originals) else 2)) * counts
        each[at] = draws / everyone * (log_bounds < math.log(CROWDED))
        if names[at]:
            resolution = np.maximum(resolution, share * needed / np.where(each[at], draws, np.inf))
    return Draws(each.T, resolution)
