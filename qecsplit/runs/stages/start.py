"""The starting Monte Carlo of a pass. Each chain has shots of its own, and its walkers come from those that fail."""

import math
from dataclasses import replace

import numpy as np

from qecsplit.runs.progress import Progress
from qecsplit.runs.stages.job import Job, Step, padded, plan_of
from qecsplit.runs.state import Descent, PerChain, Size, Start, State
from qecsplit.sampling.failure import FAILED
from qecsplit.sampling.shots import shot_verdicts
from qecsplit.sampling.streams import Purpose, branch, uniforms
from qecsplit.stats.estimates import Figure

SEEDS_PER_WALKER = 0.5
_SHARE_OF_VARIANCE = 0.25  # of the paper's method, that its start may have


def new_start(job: Job, size: Size) -> Start:
    hits = np.zeros((len(job.team.share(size.chains)), size.walkers), np.int64)
    return Start(size, 0, np.zeros(size.chains, np.int64), PerChain(hits))


def _shots_left(job: Job, state: State, stage: Start) -> int:
    """For each chain. A population's number is fixed beforehand, which keeps its estimate unbiased."""
    size, rate = stage.size, plan_of(state).start_rate
    if job.config.method == "population":
        return math.ceil(size.walkers * SEEDS_PER_WALKER / rate) - stage.shots
    needed = 0 if job.config.start_rate else 1 / (_SHARE_OF_VARIANCE * size.aim**2)
    found = int(stage.failures.sum())
    if found >= needed and stage.failures.all():
        return 0
    rate = (found + 1) / (stage.shots * size.chains + 1 / rate)
    return math.ceil(max(min(needed - found, found + size.chains), size.chains / 2) / size.chains / rate)


def _descent(job: Job, state: State, stage: Start) -> Descent:
    size, mine = stage.size, job.team.share(stage.size.chains)
    parents = job.chain_streams(size.chains, Purpose.START, len(state.passes))
    # A chain that saw no failure has weight 0, so it does not matter that its walkers do not fail.
    available = np.clip(stage.failures[mine], 1, size.walkers)[:, None]
    chosen = (np.arange(size.walkers) + uniforms(parents)[:, None]) * available / size.walkers
    shots = np.take_along_axis(stage.hits.rows, np.minimum(chosen.astype(np.int64), available - 1), axis=1)
    walkers = job.space.draw(plan_of(state).scales[0], branch(parents[:, None], shots).ravel())
    with np.errstate(divide="ignore"):
        log_rates = np.log(stage.failures / stage.shots)
    return Descent(
        size=size,
        rung=0,
        walkers=PerChain(padded(walkers, len(mine), size.walkers)),
        log_totals=log_rates if job.config.method == "population" else np.zeros(size.chains),
        bar=Figure.log_mean(log_rates),
        forward=PerChain(np.zeros((len(mine), 0))),
        forward_shares=np.zeros(size.chains),
        correction=Figure.exact(0, size.chains),
    )


def start(job: Job, state: State, stage: Start) -> Step:
    plan, size = plan_of(state), stage.size
    count = min(_shots_left(job, state, stage), job.shots_in_step(plan.shot_cost) // size.chains + 1)
    parents = job.chain_streams(size.chains, Purpose.START, len(state.passes))
    shots = stage.shots + np.arange(count)
    failed = shot_verdicts(job.space, plan.scales[0], parents, shots, job.stop.poll) == FAILED
    hits = stage.hits.rows.copy()
    for row, before in enumerate(stage.failures[job.team.share(size.chains)]):
        new = shots[failed[row]][: max(size.walkers - before, 0)]
        hits[row, before : before + len(new)] = new
    failures = stage.failures + job.team.rows(np.count_nonzero(failed, axis=1), size.chains)
    stage = Start(size, stage.shots + count, failures, PerChain(hits))
    left = _shots_left(job, state, stage)
    progress = Progress("starting Monte Carlo", stage.shots / (stage.shots + left), plan.scales[0])
    return Step(replace(state, stage=stage if left else _descent(job, state, stage)), progress)
