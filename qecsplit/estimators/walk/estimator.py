"""The walked ladder: sequential Monte Carlo over failing patterns, from strong noise down to the target."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.config.keys import WALKING_KEYS
from qecsplit.estimators.job import Job, ShotCount, Step
from qecsplit.estimators.ladder import review
from qecsplit.estimators.ladder.checks import common_checks
from qecsplit.estimators.ladder.estimator import Ladder
from qecsplit.estimators.ladder.measures import chain_means
from qecsplit.estimators.ladder.rung import Diagnostics, finish_rung, samples_of, scales_around
from qecsplit.estimators.ladder.seeding import SEEDS_PER_WALKER, no_shots, seeded
from qecsplit.estimators.ladder.spacing import spaced_ladder
from qecsplit.estimators.ladder.state import Descent, LadderState, PassSize, Plan, Seeding
from qecsplit.estimators.paths.check import against_paths
from qecsplit.estimators.protocol import Answer, Declined, Wait
from qecsplit.estimators.survey import FirstFailures, Survey
from qecsplit.estimators.walk.ancestors import against_light_class, against_short_search, ancestor_shortfall
from qecsplit.estimators.walk.descent import carried, mixed, renewed
from qecsplit.estimators.walk.fresh_rings import with_fresh_rings
from qecsplit.estimators.walk.light_cores import with_fresh_cores
from qecsplit.estimators.walk.moves import mix_at
from qecsplit.estimators.walk.pilot import Pilot
from qecsplit.estimators.walk.planning import Needs, WalkPlan, walking_plan
from qecsplit.estimators.walk.strata import Strata
from qecsplit.pruning.suspects import group_of_effect
from qecsplit.results.report import Check
from qecsplit.sampling.patterns import padded, unpadded
from qecsplit.sampling.population import Population, even_population, resampled
from qecsplit.sampling.rings import RING_SIZES
from qecsplit.sampling.streams import Purpose, branch
from qecsplit.stats.convergence import effective_samples, nested_rhat
from qecsplit.stats.estimates import combined
from qecsplit.store.packing import PerChain

_WIDENING = 1.1**2  # docs/benchmarks.md has the calibration


@dataclass(frozen=True)
class Uneven:
    """The walkers' weights, where there are strata."""

    log_weight: PerChain


def _seed_shots(plan: Plan, size: PassSize) -> int:
    """For each chain. The number is fixed beforehand, which keeps the estimate unbiased."""
    return math.ceil(size.walkers * SEEDS_PER_WALKER / plan.sampler.start_rate)


def _with_light_failures(
    strata: Strata, plan: Plan, rung: int, arrived: Population, walkers: int, streams: Hashes
) -> Population:
    """Those that hold a known light core or a ring are drawn afresh."""
    space, scale = strata.space, plan.scales[rung]
    if plan.findings and plan.findings.light:
        light = unpadded(plan.findings.cores[: plan.findings.light])
        arrived = strata.resampled(arrived, walkers, branch(streams, 9))
        arrived = with_fresh_cores(space, arrived, scale, light, branch(streams, 10))
    if plan.sampler.ring_shots is not None:
        for size, each in zip(RING_SIZES, plan.sampler.ring_shots[:, rung], strict=True):
            if shots := math.ceil(each * walkers):
                arrived = with_fresh_rings(space, arrived, scale, size, shots, branch(streams, 11, size))
    return arrived


def _rung(job: Job, state: LadderState, stage: Descent) -> Step:
    plan, size, space, rung = state.plan, stage.size, job.space, stage.rung
    mine, copies = job.team.share(size.chains), int(plan.sampler.copies[rung])
    _, scale, following = scales_around(plan, rung)
    streams = job.chain_streams(size.chains, Purpose.RUNG, len(state.passes), rung)
    strata = Strata(space, group_of_effect(space, plan.findings.suspects) if plan.findings else np.zeros(0, np.int64))

    walkers = even_population(unpadded(stage.walkers.rows), stage.log_totals[mine], size.walkers)
    if stage.within:
        walkers = walkers._replace(log_weight=stage.within.log_weight.rows)
    elif strata.groups:
        walkers = strata.seeded(walkers, scale, _seed_shots(plan, size), streams)
    here, counters = mixed(strata, walkers, scale, mix_at(job, plan.sampler, rung), copies > 0, streams)
    if following != scale:
        arrived = carried(space, here, scale, following, copies, streams)
        arrived = _with_light_failures(strata, plan, rung + 1, arrived, size.walkers, streams)
        walkers = renewed(strata, arrived, following, size.walkers, job.failing_alone, streams)
    if strata.groups:
        here = resampled(here, here.walkers, branch(streams, 8))

    samples = samples_of(job, plan, stage, here)._replace(widening=_WIDENING)
    weight, moves = samples.trace, counters.sum(axis=1)
    per_chain = np.column_stack([walkers.log_total, chain_means(weight), weight.var(axis=1), moves[:, 0], moves[:, 2]])
    log_totals, means, variances, proposed, accepted = job.team.rows(per_chain, size.chains).T.copy()
    alive = stage.log_totals > -np.inf
    alive |= alive.sum() < 2
    diagnostics = Diagnostics(
        rhat=nested_rhat(means[alive], variances[alive]),
        effective_samples=effective_samples(means[alive], variances[alive], here.walkers),
        acceptance=accepted[alive].sum() / max(proposed[alive].sum(), 1),
        steps=here.walkers,
    )
    onward = replace(
        stage,
        walkers=PerChain(padded(walkers.patterns, len(mine), walkers.walkers)),
        log_totals=log_totals,
        within=Uneven(PerChain(walkers.log_weight)) if strata.groups else None,
    )
    return finish_rung(job, state, stage, samples, diagnostics, onward)


def _spacing(seen: Pilot, min_weight: int, first: float, last: float) -> Floats:
    return spaced_ladder(first, last, lambda scale: seen.profile(scale).width(last < first))


class Walk(Ladder):
    name = "walk"
    keys: tuple[str, ...] = (*WALKING_KEYS, "min_weight", "start_rate", "start_stderr")
    stored: tuple[type, ...] = (*Ladder.stored, WalkPlan, Uneven)
    method, needs = "population", Needs(decodes_per_seed=40, spacing=_spacing, adapts=True)
    reason = "it suits any circuit and decoder"

    def plan(self, job: Job, survey: Survey) -> Answer:
        if job.config.method != self.method and job.estimator != self.name:
            return Declined(f"the method is {job.config.method}")
        if not survey.is_over:
            return Wait.FOR_SURVEY
        if not isinstance(found := survey.stage, FirstFailures):
            return Declined("too few failures were seen to start from")
        plan = job.on_leader(lambda: walking_plan(job, self.needs, found))
        return plan if isinstance(plan, Declined) else self.offer(job, plan, self.reason)

    def new_pass(self, job: Job, size: PassSize) -> Seeding:
        return no_shots(job, size)

    def shortfall(self, job: Job, state: LadderState) -> float | None:
        return review.shortfall(job.config, state, ancestor_shortfall(job.space, state))

    def descend(self, job: Job, state: LadderState) -> Step:
        if isinstance(state.stage, Descent):
            return _rung(job, state, state.stage)
        assert isinstance(state.stage, Seeding)
        shots = _seed_shots(state.plan, state.stage.size)
        return seeded(job, state, state.stage, lambda stage: shots - stage.shots)

    def checks(self, job: Job, state: LadderState, counts: ShotCount) -> list[Check]:
        paths = job.on_leader(lambda: against_paths(job, state, combined([one.target for one in state.passes])))
        return [
            *common_checks(job, state, counts, "thinning", "give more walkers"),
            paths,
            against_light_class(job.space, state),
            job.on_leader(lambda: against_short_search(job.space, state)),
        ]
