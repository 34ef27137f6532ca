"""The paper's method: one walker a chain, stepped on each rung until R-hat and the error target are met."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.config.keys import Config
from qecsplit.estimators.walk.estimator import Walk, seeded
from qecsplit.estimators.walk.moves import mix_at
from qecsplit.estimators.walk.route import Needs
from qecsplit.estimators.walk.spacing import bravyi_vargo_ladder
from qecsplit.estimators.walk.strata import Strata
from qecsplit.measures.bridge import Probes, rough_bar
from qecsplit.measures.samples import FEW, chain_means, few_of
from qecsplit.passes.checks import unless_doubted
from qecsplit.passes.gathering import Gathered
from qecsplit.passes.job import STEP_DECODES, Job
from qecsplit.passes.progress import Progress
from qecsplit.passes.rung import Diagnostics, Sample, progress_at, scales_around
from qecsplit.passes.sampler import Pending
from qecsplit.passes.state import Descent, Held, Passes, Plan
from qecsplit.passes.stopping import variance_wanted
from qecsplit.results.report import FAILED, Check, Report
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.pilot import Pilot
from qecsplit.sampling.population import walked
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, branch
from qecsplit.stats.convergence import effective_samples, rhat
from qecsplit.store.packing import PerChain

_FEWEST_STEPS, _LONGEST_TRACE = 32, 2048
_LEAST_SHARE = 0.4  # of a rung's even share of the variance, however much the rungs before it took
_START_SHARE = 0.25  # of the variance
_TIGHTEST_AIM = 0.04


@dataclass(frozen=True)
class Mixing:
    """How far the chains are on their rung."""

    walkers: Held
    first_steps: int
    """Until the first checkpoint."""
    steps: int = 0
    stride: int = 1
    trace: PerChain | None = None
    """(chains, samples, probes)."""
    counters: Floats | float = 0.0
    """(2,): moves proposed and accepted."""
    ends: Ints | int = 0
    """(2,): the steps after which the even chains, and the odd ones, first met the targets by themselves."""


@functools.lru_cache(maxsize=1)
def _stepper(space: Space, before: float, scale: float, following: float, mix: Mix) -> tuple[Metropolis, Floats]:
    """An engine that traces the four probes, and what each probe reads on a pattern with no fault."""
    here, ahead, behind = map(space.noise, (scale, following, before))
    probes = [
        np.ones_like(here.rates),
        space.score(scale),
        *(side.log_odds - here.log_odds for side in (ahead, behind)),
    ]
    offsets = np.array([0, 0, ahead.log_quiet - here.log_quiet, behind.log_quiet - here.log_quiet])
    return Metropolis(space, scale, mix, np.column_stack(probes)), offsets


def _aim(job: Job) -> float:
    """The variance of a pass, with a margin since that of a rung is known only roughly."""
    return max(variance_wanted(job.config) / 1.2, _TIGHTEST_AIM**2)


def _variance_allowed(job: Job, plan: Plan, stage: Descent) -> float:
    """What is left of the pass's variance, shared among the rungs that are left."""
    if not plan.shown[stage.rung]:
        return np.inf
    spent = _START_SHARE * _aim(job) * plan.shown[0]
    if stage.link and stage.rung > np.argmax(plan.shown):
        spent = (stage.link.bar + stage.correction if stage.correction else stage.link.bar).variance
    return max((_aim(job) - spent) / (len(plan.scales) - stage.rung), _LEAST_SHARE * _aim(job) / plan.shown.sum())


def _window(job: Job, trace: Floats, ends: Ints) -> Probes:
    """Each chain's samples from its burn-in to its end, spread over one length."""
    first = np.minimum((ends * job.config.burn_in).astype(int), ends - 2)
    length = trace.shape[1] - min(int(trace.shape[1] * job.config.burn_in), trace.shape[1] - 2)
    places = first[:, None] + np.arange(length) * (ends - first)[:, None] // length
    return Probes(*np.ascontiguousarray(trace[np.arange(len(trace))[:, None], places].transpose(2, 0, 1)))


def _rung(job: Job, plan: Plan, stage: Descent, before: Mixing) -> Sample | Pending:
    """R-hat stays high while a chain holds a rare heavy core, so a chain must not choose the end of its own samples.

    Each half of the chains is counted up to where the other half met the targets.
    """
    config, chains, rung, scales = job.config, stage.size.chains, stage.rung, scales_around(plan, stage.rung)
    metropolis, offsets = _stepper(job.space, *scales, mix_at(job, plan.sampler, rung, slides=False))
    steps = min(
        max(before.steps // 4 or before.first_steps, _FEWEST_STEPS), 2 * STEP_DECODES, config.max_steps - before.steps
    )
    steps, stride, walkers = -(-steps // before.stride) * before.stride, before.stride, before.walkers.population
    streams = job.chain_streams(chains, Purpose.RUNG, stage.size.number, rung, before.steps)
    walk = metropolis.walk(walkers.patterns, streams, steps, stride)
    trace = np.concatenate([*([before.trace.rows] if before.trace else []), walk.trace + offsets], axis=1)
    if trace.shape[1] > _LONGEST_TRACE:
        trace, stride = trace[:, 1::2], 2 * stride
    steps, walkers = before.steps + steps, walkers._replace(patterns=walk.patterns)
    weight, _, forward, backward = _window(job, trace, np.full(len(trace), trace.shape[1]))
    # To first order, a rung's samples move the estimate through its two ratios by half their difference.
    columns = [chain_means(weight), weight.var(axis=1, ddof=1), chain_means(forward - backward) / 2]
    columns += [walk.counters.sum(axis=1)[:, [0, 2]], few_of(stage.link.forward.rows if stage.link else forward)]
    everyone = job.team.rows(np.column_stack([*columns, few_of(backward)]), chains)
    (means, variances, influence), counters = everyone[:, :3].T.copy(), before.counters + everyone[:, 3:5].sum(axis=0)

    def is_met(some: slice) -> bool:
        is_precise = influence[some].var(ddof=1) / chains <= _variance_allowed(job, plan, stage)
        return bool(is_precise and rhat(means[some], variances[some], weight.shape[1]) <= config.rhat)

    halves = [slice(half, None, 2) if chains >= 4 else slice(None) for half in range(2)]
    ends = np.where(before.ends, before.ends, [steps * is_met(half) for half in halves])
    spread = means, variances, weight.shape[1]
    diagnostics = Diagnostics(rhat(*spread), effective_samples(*spread), counters[1] / max(counters[0], 1), steps)
    if not (ends.all() and diagnostics.rhat <= config.rhat) and steps < config.max_steps:
        progress = progress_at(plan, stage, 0)._replace(rhat=diagnostics.rhat, acceptance=diagnostics.acceptance)
        if stage.link:
            ratio = rough_bar(everyone[:, 5:-FEW], everyone[:, -FEW:], np.ones(chains), np.ones(chains))
            so_far = stage.link.bar.value + ratio + (stage.correction.value if stage.correction else 0)
            progress = progress._replace(rate=math.exp(min(so_far, 0)))
        return Pending(Mixing(Held.of(walkers), 0, steps, stride, PerChain(trace), counters, ends), progress)
    doubt = (
        f"the rung at scale {scales[1]:.4g} did not converge: R-hat is {diagnostics.rhat:.3f} after {steps:,} steps; "
        "raise max_steps, or use the population method"
    )
    own_ends = np.where(ends, ends, steps)[1 - job.team.share(chains) % 2] // stride
    kept = walkers
    if rung == len(plan.scales) - 1:
        kept, _ = walked(walkers, metropolis, FEW, steps // (8 * FEW) + 1, branch(streams, 1))
    return Sample(
        failures=kept,
        each=kept.walkers,
        diagnostics=diagnostics,
        resolution=0.0,
        onward=Mixing(Held.of(walkers), steps // 2),
        doubts=(Check("R-hat", FAILED, doubt),) * (diagnostics.rhat > config.rhat),
        probes=_window(job, trace, np.clip(own_ends, 2, trace.shape[1])),
        worth=round(5 / _aim(job) / chains),
    )


def _shots_wanted(job: Job, plan: Plan, chains: int, seeds: Gathered | None) -> int:
    """For each chain: until all have a failure, and the start is known well enough."""
    shots, failures = (seeds.shots, seeds.moments[:, 0]) if seeds else (0, np.zeros(chains))
    found, needed = failures.sum(), 0 if job.config.start_rate else 1 / (_START_SHARE * _aim(job))
    if found >= needed and failures.all():
        return shots
    rate = (found + 1) / (shots * chains + 1 / plan.sampler.start_rate)
    return shots + math.ceil(max(min(needed - found, found + chains), chains / 2) / chains / rate)


def _spacing(seen: Pilot, min_weight: int, first: float, last: float) -> Floats:
    return bravyi_vargo_ladder(seen.space.scaling, first, last, min_weight - 0.5)


class Chains(Walk):
    name = "chains"
    keys = (*(key for key in Walk.keys if key != "walkers"), "rhat", "burn_in", "max_steps")
    stored = (*Walk.stored, Mixing)
    method, needs = "chains", Needs(decodes_per_seed=300, spacing=_spacing, adapts=False)
    reason, is_weighted = "it was asked for", False

    def sample(self, job: Job, plan: Plan, stage: Descent) -> Sample | Pending:
        if isinstance(stage.within, Mixing):
            return _rung(job, plan, stage, stage.within)
        chains, one_stratum = stage.size.chains, Strata(job.space, np.zeros(job.space.table.effects.shape[0], int))
        seeds = seeded(job, plan, stage, one_stratum, _shots_wanted(job, plan, chains, stage.within), 1)
        wanted = _shots_wanted(job, plan, chains, seeds)
        following = seeds if wanted > seeds.shots else Mixing(Held.of(seeds.populations[0]), 0)
        return Pending(following, Progress("starting Monte Carlo", seeds.shots / wanted, plan.scales[0]))

    def checks(self, job: Job, state: Passes) -> list[Check]:
        return [
            *super().checks(job, state),
            *unless_doubted(state, "R-hat", f"it is at most {job.config.rhat} on every rung"),
            *unless_doubted(state, "overlap", "every rung overlaps the one before it"),
        ]

    def report(self, state: Passes, config: Config, facts: dict[str, Any]) -> Report:
        fields, checks, cautions = super().report(state, config, facts)
        if config.proposal == "bv" and fields.get("discard_rate"):
            only = "bv changes one fault at a time, so it cannot reach faults that pass post-selection only together"
            cautions = [*cautions, only]
        return Report({**fields, "method": self.method}, checks, cautions)
