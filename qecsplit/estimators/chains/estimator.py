"""The paper's method: one walker a chain, stepped on each rung until R-hat and the error target are met."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.config.keys import Config
from qecsplit.estimators.job import STEP_DECODES, Job, ShotCount, Step
from qecsplit.estimators.ladder.checks import unless_doubted
from qecsplit.estimators.ladder.measures import chain_means, few_of, rough_bar
from qecsplit.estimators.ladder.review import variance_wanted
from qecsplit.estimators.ladder.rung import Diagnostics, Samples, finish_rung, rung_progress
from qecsplit.estimators.ladder.seeding import seeded
from qecsplit.estimators.ladder.spacing import bravyi_vargo_ladder
from qecsplit.estimators.ladder.state import Descent, LadderState, PassSize, Plan, Seeding
from qecsplit.estimators.walk.estimator import Walk
from qecsplit.estimators.walk.moves import mix_at
from qecsplit.estimators.walk.pilot import Pilot
from qecsplit.estimators.walk.planning import Needs
from qecsplit.results.report import FAILED, PASSED, Check, Report, rate_fields
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.patterns import padded, unpadded
from qecsplit.sampling.population import even_population, walked
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, branch
from qecsplit.stats.convergence import effective_samples, rhat
from qecsplit.stats.estimates import combined
from qecsplit.store.packing import PerChain

_WEIGHT, _SCORE, _FORWARD, _BACKWARD = range(4)
_FEWEST_STEPS, _LONGEST_TRACE = 32, 2048
_SAMPLES_AT_TARGET = 16
_LEAST_SHARE = 0.4  # of a rung's even share of the variance, however much the rungs before it took
_SHARE_OF_VARIANCE = 0.25  # that the start may have
_MARGIN = 1.2  # on the effort, since the variance that it is worked out from is itself noisy
_TIGHTEST_AIM = 0.04
_RINGS = (
    "the decoder fails on rings of a few faults, which chains may never reach, so the rate may be far too low; use the "
    "default method, which counts them"
)


@dataclass(frozen=True)
class Mixing:
    """How far the chains are on their rung."""

    steps: int
    stride: int
    trace: PerChain
    """(chains, samples, probes)."""
    counters: PerChain
    """(chains, 2): moves proposed and accepted."""


@dataclass(frozen=True)
class LastRung:
    steps: int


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


def _steps_to_checkpoint(job: Job, stage: Descent, mixing: Mixing) -> int:
    steps = mixing.steps // 4 if mixing.steps else stage.within.steps // 2 if stage.within else 0
    steps = min(max(steps, _FEWEST_STEPS), 2 * STEP_DECODES, job.config.max_steps - mixing.steps)
    return -(-steps // mixing.stride) * mixing.stride


def _variance_allowed(plan: Plan, stage: Descent) -> float:
    """What is left of the pass's variance, shared among the rungs that are left."""
    if not plan.shown[stage.rung]:
        return np.inf
    whole = stage.size.aim**2
    spent = (stage.bar + stage.correction).variance if stage.rung > np.argmax(plan.shown) or plan.shown[0] else 0
    return max((whole - spent) / (len(plan.scales) - stage.rung), _LEAST_SHARE * whole / plan.shown.sum())


def _rung(job: Job, state: LadderState, stage: Descent) -> Step:
    plan, config, chains, rung = state.plan, job.config, stage.size.chains, stage.rung
    mine = len(job.team.share(chains))
    scales = plan.scales[np.clip([rung - 1, rung, rung + 1], 0, len(plan.scales) - 1)]
    metropolis, offsets = _stepper(job.space, *scales, mix_at(job, plan.sampler, rung, slides=False))
    mixing = stage.within
    if not isinstance(mixing, Mixing):
        mixing = Mixing(0, 1, PerChain(np.zeros((mine, 0, 4))), PerChain(np.zeros((mine, 2))))

    steps = _steps_to_checkpoint(job, stage, mixing)
    streams = job.chain_streams(chains, Purpose.RUNG, len(state.passes), rung, mixing.steps)
    walk = metropolis.walk(unpadded(stage.walkers.rows), streams, steps, mixing.stride)
    trace, stride = np.concatenate([mixing.trace.rows, walk.trace + offsets], axis=1), mixing.stride
    if trace.shape[1] > _LONGEST_TRACE:
        trace, stride = trace[:, 1::2], 2 * stride
    counters = mixing.counters.rows + walk.counters.sum(axis=1)[:, [0, 2]]
    mixing = Mixing(mixing.steps + steps, stride, PerChain(trace), PerChain(counters))

    burnt = min(int(trace.shape[1] * config.burn_in), trace.shape[1] - 2)
    weight, score, forward, backward = np.ascontiguousarray(trace[:, burnt:].transpose(2, 0, 1))
    # To first order, this is how a rung's samples move the estimate through its two ratios.
    mean_influence = chain_means(forward - backward) / 2
    earlier = few_of(stage.forward.rows if rung else forward)
    per_chain = np.column_stack(
        [chain_means(weight), weight.var(axis=1, ddof=1), mean_influence, counters, earlier, few_of(backward)]
    )
    everyone = job.team.rows(per_chain, chains)
    means, variances, influence, proposed, accepted = everyone[:, :5].T.copy()
    diagnostics = Diagnostics(
        rhat=rhat(means, variances, weight.shape[1]),
        effective_samples=effective_samples(means, variances, weight.shape[1]),
        acceptance=accepted.sum() / max(proposed.sum(), 1),
        steps=mixing.steps,
    )

    stage = replace(stage, walkers=PerChain(padded(walk.patterns, mine, 1)), within=mixing)
    precise = influence.var(ddof=1) / chains <= _variance_allowed(plan, stage)
    if not (diagnostics.rhat <= config.rhat and precise) and mixing.steps < config.max_steps:
        few_forward, few_backward = np.split(everyone[:, 5:], 2, axis=1)
        ratio = rough_bar(few_forward, few_backward, np.ones(chains), np.ones(chains)) if rung else 0
        so_far = stage.bar.value + stage.correction.value + ratio
        return Step(replace(state, stage=stage), rung_progress(state, stage, diagnostics, so_far))

    if diagnostics.rhat > config.rhat:
        doubt = (
            f"the rung at scale {scales[1]:.4g} did not converge: R-hat is {diagnostics.rhat:.3f} after "
            f"{mixing.steps:,} steps; raise max_steps, or use the population method"
        )
        diagnostics = diagnostics._replace(doubt=Check("R-hat", FAILED, doubt))
    kept = even_population(walk.patterns, np.zeros(mine), 1)
    if rung == len(plan.scales) - 1:
        spacing = mixing.steps // (8 * _SAMPLES_AT_TARGET) + 1
        kept, _ = walked(kept, metropolis, _SAMPLES_AT_TARGET, spacing, branch(streams, 1))
    worth = round(20 / stage.size.aim**2 / chains)
    samples = Samples(
        kept.patterns, kept.walkers, forward, backward, score, trace[:, :, _WEIGHT], worth, weighted=False
    )
    return finish_rung(job, state, stage, samples, diagnostics, replace(stage, within=LastRung(mixing.steps)))


def _shots_left(job: Job, plan: Plan, stage: Seeding) -> int:
    """For each chain: until all have a failure, and the start is known well enough."""
    size, found = stage.size, int(stage.failures.sum())
    needed = 0 if job.config.start_rate else 1 / (_SHARE_OF_VARIANCE * size.aim**2)
    if found >= needed and stage.failures.all():
        return 0
    rate = (found + 1) / (stage.shots * size.chains + 1 / plan.sampler.start_rate)
    return math.ceil(max(min(needed - found, found + size.chains), size.chains / 2) / size.chains / rate)


def _size(job: Job, variance: float) -> PassSize:
    aim = max(math.sqrt(variance / _MARGIN), _TIGHTEST_AIM)
    return PassSize(job.chains, 1, aim, aim**-2)


def _spacing(seen: Pilot, min_weight: int, first: float, last: float) -> Floats:
    return bravyi_vargo_ladder(seen.space.scaling, first, last, min_weight - 0.5)


def _stopping_bias(state: LadderState) -> float:
    """A rough ceiling on the relative bias; docs/benchmarks.md has the measurements.

    On a sparse rung R-hat stays high while any chain holds a rare heavy core, so the rung tends to end when none does.
    """
    return float(state.plan.sampler.sparse_span / (2 * state.passes[0].target.chains))


class Chains(Walk):
    name = "chains"
    keys = (*(key for key in Walk.keys if key != "walkers"), "rhat", "burn_in", "max_steps")
    stored = (*Walk.stored, Mixing, LastRung)
    method, needs = "chains", Needs(decodes_per_seed=300, spacing=_spacing, adapts=False)
    reason, samples_suspects = "it was asked for", False

    def first_size(self, job: Job, plan: Plan) -> PassSize:
        return _size(job, variance_wanted(job.config))

    def next_size(self, job: Job, state: LadderState, shortfall: float) -> PassSize:
        return _size(job, variance_wanted(job.config) / max(1 - 1 / shortfall, 0.25))

    def descend(self, job: Job, state: LadderState) -> Step:
        if isinstance(state.stage, Descent):
            return _rung(job, state, state.stage)
        assert isinstance(state.stage, Seeding)
        step = seeded(job, state, state.stage, functools.partial(_shots_left, job, state.plan))
        if isinstance(stage := step.state.stage, Descent):  # these chains count equally
            return step._replace(state=replace(state, stage=replace(stage, log_totals=np.zeros(stage.size.chains))))
        return step

    def checks(self, job: Job, state: LadderState, counts: ShotCount) -> list[Check]:
        has_rings = state.plan.sampler.ring_shots is not None
        return [
            *super().checks(job, state, counts),
            Check("rings", FAILED, _RINGS) if has_rings else Check("rings", PASSED, "none was seen to matter"),
            *unless_doubted(state, "R-hat", f"it is at most {job.config.rhat} on every rung"),
            *unless_doubted(state, "overlap", "every rung overlaps the one before it"),
        ]

    def report(self, state: LadderState, config: Config, facts: dict[str, Any]) -> Report:
        fields, checks, usual = super().report(state, config, facts)
        cautions, rate = list(usual), fields.get("logical_error_rate")
        if config.proposal == "bv" and fields.get("discard_rate"):
            cautions.append(
                "bv changes one fault at a time, so it cannot reach faults that pass post-selection only together"
            )
        if rate:
            bias, so_far = _stopping_bias(state), combined([one.target for one in state.passes])
            is_added = bool(state.plan.findings)  # a run from before the search keeps the error that it reported
            if is_added:
                fields = {**fields, **rate_fields(replace(so_far, variance=so_far.variance + bias**2), config)}
            if bias**2 > so_far.variance / 4:
                cautions.append(
                    f"stopping sparse rungs on R-hat can bias the rate by up to about {bias:.1%}, which "
                    + ("is added to the error" if is_added else "the error leaves out")
                    + "; add chains, or use the population method"
                )
        return Report({**fields, "method": self.method}, checks, cautions)
