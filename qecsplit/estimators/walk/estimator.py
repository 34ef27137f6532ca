"""The walked ladder: sequential Monte Carlo over failing patterns, from strong noise down to the target.

At each rung, the failures that the search's proposals claim are drawn afresh, and the walkers stand for the rest.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.config.keys import WALKING_KEYS
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.inlets import Inlet
from qecsplit.discovery.suspects import group_of_effect
from qecsplit.estimators.paths.check import against_paths
from qecsplit.estimators.walk.cover import Cover
from qecsplit.estimators.walk.moves import mix_at
from qecsplit.estimators.walk.planning import WalkPlan, walking_plan
from qecsplit.estimators.walk.route import SEEDS_PER_WALKER, SETTLING_STEPS, Needs
from qecsplit.estimators.walk.spacing import spaced_ladder
from qecsplit.estimators.walk.strata import Strata
from qecsplit.estimators.walk.tubes import SLOWER, TubeLadder
from qecsplit.measures.samples import Samples, chain_means
from qecsplit.passes.gathering import Drawn, Gathered, gathered, shots_in_step
from qecsplit.passes.job import Job
from qecsplit.passes.progress import Progress
from qecsplit.passes.protocol import Answer, Declined, Wait
from qecsplit.passes.rung import Diagnostics, Sample, scales_around
from qecsplit.passes.sampler import Pending, Sampler
from qecsplit.passes.state import Descent, Held, Passes, Plan
from qecsplit.passes.survey import FirstFailures, Survey
from qecsplit.proposals.mixture import Fresh, Mixture
from qecsplit.proposals.pool import Pool
from qecsplit.proposals.protocol import Plain
from qecsplit.results.report import Check
from qecsplit.sampling.metropolis import Metropolis
from qecsplit.sampling.pilot import FailureProfile, Pilot, mixed
from qecsplit.sampling.population import Population, carried, resampled, side_by_side
from qecsplit.sampling.settling import settled
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose, branch
from qecsplit.stats.convergence import effective_samples, nested_rhat


@dataclass(frozen=True)
class Walkers:
    """At the start of a rung."""

    rest: Held
    claimed: Held | None


@dataclass(frozen=True)
class Joining:
    """While the ladder of the tubes comes down to this rung."""

    arrived: Held
    in_tubes: Held
    rung: int = 0
    """Of that ladder."""


@dataclass(frozen=True)
class Covering:
    """At the target, while a cover's many shots are drawn."""

    rest: Held
    drawn: Gathered | None = None


def _findings(plan: Plan) -> Findings:
    return plan.findings or Findings()


def _fresh(job: Job, plan: Plan, rung: int) -> Fresh | None:
    """Above the target, the list leaves a pool's class to its walkers.

    Ordinary cores take nearly all the draws there, so nothing would make up for the walkers that step onto the list.
    """
    draws, cover, is_target = plan.sampler.draws[rung], plan.sampler.cover, rung == len(plan.scales) - 1
    found = (
        _findings(plan).proposals(job.space, float(plan.scales[rung]), lists_pooled=is_target) if draws.any() else []
    )
    used = [at for at, family in enumerate(found) if draws[at] and family.log_bound > -np.inf]
    families, draws = [found[at] for at in used], draws[used]
    if cover and is_target:
        return cover.fresh(job.space, families, draws)
    return Fresh(families, draws) if families else None


def seeded(job: Job, plan: Plan, stage: Descent, strata: Strata, wanted: int, walkers: int) -> Gathered:
    """More of the `wanted` shots at the first rung, of which some are forced into each stratum."""
    space, scale, size = job.space, float(plan.scales[0]), stage.size
    pools = [Pool.of(space, scale, *pool) for pool in strata.pools]
    members = [Plain(), *_findings(plan).suspect_proposals(space, scale), *pools][: len(strata.start_shares)]
    mixture = Mixture(space, scale, members, strata.start_shares)
    return gathered(
        job,
        size.chains,
        stage.within,
        shots_in_step(job, size.chains, stage.within, wanted, shot_cost(space, scale, plan.kept)),
        lambda parents, count, first: Drawn([mixture.failures(parents, count, first)]),
        lambda population, streams: strata.resampled(population, walkers, streams),
        job.chain_streams(size.chains, Purpose.START, size.number),
    )


def _strata(job: Job, plan: Plan) -> Strata:
    space, own = job.space, plan.sampler
    claims = own.tubes and functools.partial(own.tubes.claims, space, float(plan.scales[0]), own.start_rate)
    return Strata(space, group_of_effect(space, _findings(plan).suspects), own.pools, claims)


def _renewed(job: Job, plan: Plan, rung: int, arrived: Population, walkers: int, streams: Hashes) -> Walkers | Covering:
    fresh, strata = _fresh(job, plan, rung), _strata(job, plan)
    rest = Held.of(strata.resampled(arrived.split(fresh.claims)[1] if fresh else arrived, walkers, branch(streams, 0)))
    if plan.sampler.cover and rung == len(plan.scales) - 1:
        return Covering(rest)
    if fresh is None:
        return Walkers(rest, None)
    claimed = resampled(fresh.failures(branch(streams, 1), walkers), math.ceil(walkers / 2), branch(streams, 2))
    return Walkers(rest, Held.of(claimed))


def _arrival(
    job: Job, plan: Plan, rung: int, arrived: Population, walkers: int, streams: Hashes
) -> Walkers | Joining | Covering:
    """The walkers of other ladders that end at this rung take the place of those in their strata."""
    own, strata = plan.sampler, _strata(job, plan)
    for at, inlet in enumerate(own.inlets):
        if inlet and inlet.rung == rung:
            new = inlet.failures(job.space, own.pools[at], walkers, branch(streams, 3, at))
            arrived = strata.replaced(arrived, strata.first_pool + at, new)
    if own.tubes and rung == np.argmax(plan.scales == own.tubes.scale):
        return Joining(Held.of(arrived), Held.of(own.tubes.start(job.space, SLOWER * walkers, branch(streams, 4))))
    return _renewed(job, plan, rung, arrived, walkers, streams)


def _joined(job: Job, plan: Plan, stage: Descent, walkers: int, streams: Hashes) -> Pending:
    """A step of the ladder of the tubes."""
    now, ladder, strata = stage.within, plan.sampler.tubes, _strata(job, plan)
    lower = ladder.stepped(job.space, now.in_tubes.population, now.rung, SLOWER * walkers, branch(streams, 0, now.rung))
    progress = Progress("walking in tubes", (now.rung + 1) / (len(ladder.extras) - 1), ladder.scale)
    if now.rung + 2 < len(ladder.extras):
        return Pending(Joining(now.arrived, Held.of(lower), now.rung + 1), progress)
    arrived = strata.replaced(now.arrived.population, len(strata.shares) - 1, lower)
    return Pending(_renewed(job, plan, stage.rung, arrived, walkers, branch(streams, 1)), progress)


def _covered(job: Job, plan: Plan, stage: Descent, walkers: int, streams: Hashes) -> Pending:
    """More of the cover's shots."""
    now, chains, fresh = stage.within, stage.size.chains, job.latest(stage.rung, lambda: _fresh(job, plan, stage.rung))
    assert fresh
    wanted = fresh.shots_for(walkers)
    count = shots_in_step(job, chains, now.drawn, wanted, 1 / job.space.test.ease)
    drawn = gathered(
        job, chains, now.drawn, count, lambda *shots: Drawn([fresh.claimed(*shots)]), math.ceil(walkers / 2), streams
    )
    following = Covering(now.rest, drawn) if drawn.shots < wanted else Walkers(now.rest, Held.of(drawn.populations[0]))
    return Pending(following, Progress("drawing failures", drawn.shots / wanted, plan.scales[-1]))


def _diagnostics(job: Job, chains: int, here: Population, each: int, counters: Ints, streams: Hashes) -> Diagnostics:
    samples = Samples.of(job.team, chains, here, each, streams)
    weight, moves, alive = samples.by_chain(samples.patterns.weight), counters.sum(axis=1), samples.log_totals > -np.inf
    per_chain = np.column_stack([chain_means(weight), weight.var(axis=1), moves[:, 0], moves[:, 2]])
    means, variances, proposed, accepted = job.team.rows(per_chain, chains)[alive | (alive.sum() < 2)].T.copy()
    acceptance = accepted.sum() / max(proposed.sum(), 1)
    return Diagnostics(nested_rhat(means, variances), effective_samples(means, variances, each), acceptance, each)


def _spacing(seen: Pilot, min_weight: int, first: float, last: float) -> Floats:
    return spaced_ladder(first, last, lambda scale: seen.profile(scale).width(last < first))


class Walk(Sampler):
    name, source, version = "walk", "thinning", 6
    keys: tuple[str, ...] = (*WALKING_KEYS, "min_weight", "start_rate", "start_stderr")
    stored: tuple[type, ...] = (
        *Sampler.stored,
        WalkPlan,
        Cover,
        Covering,
        Walkers,
        Joining,
        Inlet,
        TubeLadder,
        FailureProfile,
    )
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
        if isinstance(plan, Declined):
            return plan
        cover = plan.sampler.cover
        drawn = f"; most failures at the target are drawn, from {', '.join(cover.names)}" if cover else ""
        buried = "; the code's ordinary failures start from tubes" * bool(plan.sampler.tubes)
        return self.offer(job, plan, self.reason + drawn + buried)

    def sample(self, job: Job, plan: Plan, stage: Descent) -> Sample | Pending:
        space, size, rung, own = job.space, stage.size, stage.rung, plan.sampler
        strata = _strata(job, plan)
        streams = job.chain_streams(size.chains, Purpose.RUNG, size.number, rung)
        walkers, (_, scale, following) = round(own.walkers * size.growth), scales_around(plan, rung)
        if isinstance(now := stage.within, Covering):
            return _covered(job, plan, stage, walkers, branch(streams, 6))
        if isinstance(now, Joining):
            return _joined(job, plan, stage, walkers, branch(streams, 7))
        if not isinstance(now, Walkers):
            # The number of shots is fixed beforehand, which keeps the estimate unbiased.
            wanted = math.ceil(walkers * strata.start_shares.sum() * SEEDS_PER_WALKER / own.start_rate)
            seeds = seeded(job, plan, stage, strata, wanted, walkers)
            progress = Progress("starting Monte Carlo", seeds.shots / wanted, scale)
            if seeds.shots < wanted:
                return Pending(seeds, progress)
            return Pending(_arrival(job, plan, 0, seeds.populations[0], walkers, branch(streams, 5)), progress)
        copies, parts = int(own.copies[rung]), [part.population for part in (now.rest, now.claimed) if part]
        moves = Metropolis(space, scale, mix_at(job, own, rung))
        here, counters = mixed(side_by_side(parts), strata.confining(moves), copies > 0, branch(streams, 0))
        each = walkers * here.walkers // sum(part.walkers for part in parts)
        diagnostics = _diagnostics(job, size.chains, here, each, counters, branch(streams, 1))
        # Other proposals claim their failures on every rung, which leaves all the walkers to the rest.
        per_sample = own.walkers_for_sample if own.cover else 1
        of_draw = np.broadcast_to(own.resolution, len(plan.scales))[rung]
        resolution = math.hypot(per_sample / (size.chains * walkers), of_draw / size.growth)
        sample = Sample(here, each, diagnostics, resolution)
        if following != scale:
            arrived = carried(space, here, scale, following, copies, branch(streams, 2))
            return sample._replace(onward=_arrival(job, plan, rung + 1, arrived, walkers, branch(streams, 3)))
        if fresh := _fresh(job, plan, rung):
            steps, count = SETTLING_STEPS * job.thoroughness, math.ceil(walkers / 2)
            failures, log_early = settled(parts[1], parts[0], fresh.claims, moves, count, steps, branch(streams, 4))
            return sample._replace(failures=failures, log_early=log_early)
        return sample

    def checks(self, job: Job, state: Passes) -> list[Check]:
        return [against_paths(job, state)]
