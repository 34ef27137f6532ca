"""Run the pilot, and choose from it the start, the ladder, the population and the moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.discovery.discover import Brief
from qecsplit.discovery.findings import Findings, better_guess, rate_within
from qecsplit.discovery.inlets import Inlet, inlet_for
from qecsplit.discovery.knees import with_others
from qecsplit.discovery.pools import Pools
from qecsplit.discovery.search import pruned
from qecsplit.estimators.walk.buried import Reach, buried_failures
from qecsplit.estimators.walk.cover import Cover
from qecsplit.estimators.walk.draws import draws_on
from qecsplit.estimators.walk.knee import Knee, searched_knee
from qecsplit.estimators.walk.route import UNIT_VARIANCE, Needs, Route, ladder_for, paying_cover, route_for
from qecsplit.estimators.walk.tubes import TubeLadder
from qecsplit.passes.gathering import WALKERS
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import COUNTING_IS_CHEAPER, Declined
from qecsplit.passes.state import Plan
from qecsplit.passes.survey import FirstFailures
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.counts import FAIR_COUNT, PILOT_WALKERS, ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.pilot import Pilot, run_pilot
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose

_FEWEST_CHECK_SHOTS = 2000


@dataclass(frozen=True)
class WalkPlan:
    walkers: int
    """In a chain."""
    copies: Ints
    """(rungs,): how many thinned copies of each walker try for the next rung; 0 where walkers are reweighted."""
    bursts: Ints
    """(rungs,): slides for each decode."""
    draws: Floats
    """(rungs, proposals of the findings): for each walker."""
    resolution: Floats | float
    """By rung, or for all: the share of the rate that one of those draws can stand for."""
    start_rate: float
    """The pilot's failures per shot at the first rung."""
    min_weight: int
    acceptance: Floats
    """(moves,), in the pilot."""
    pools: Pools = ()
    """The findings' own. Each gets a stratum."""
    cover: Cover | None = None
    inlets: tuple[Inlet | None, ...] = ()
    """For each pool."""
    tubes: TubeLadder | None = None
    """Its walkers join at the rung of its scale, and get a stratum."""
    walkers_for_sample: float = 1.0
    """The route's."""


def _cheap_start(job: Job, stage: FirstFailures, seen: Pilot, decodes_per_seed: float) -> float:
    """The lowest scale at which failures are still cheap."""
    kept = stage.counts.kept / stage.counts.shots
    log_costs = np.log([shot_cost(job.space, scale, kept) for scale in seen.scales]) - seen.log_rates
    allowed = math.log(decodes_per_seed)
    if log_costs.max() <= allowed:
        return float(seen.scales[-1])
    return math.exp(np.interp(allowed, np.maximum.accumulate(log_costs), np.log(seen.scales)))


def _min_weight(job: Job, needs: Needs, seen: Pilot) -> int:
    """A ladder that adapts is not spaced by it, and so is spared the pruning."""
    if promised := job.problem.promised_weight:
        return promised
    if needs.adapts:
        return max(round(seen.core_size[-1]), 1)
    cores = pruned(job.space, seen.lightest, job.stream(Purpose.PILOT, 1))
    return max(min(int(cores.weight.min()), (len(job.problem.logical) + 1) // 2 or cores.heaviest), 1)


def _allowing_for(job: Job, seen: Pilot, findings: Findings, known: float) -> Pilot:
    """With the failures that the search has found, of rate exp(`known`), if they are far more than the pilot's."""
    space, target = job.space, job.config.target
    if known < seen.log_rate(target) + math.log(2) or len(seen.scales) < 2:
        return seen
    bounds = [max(one.log_bound for one in findings.proposals(space, scale)) for scale in (target, *seen.scales)]
    return seen.with_known(known + np.array(bounds[1:]) - bounds[0])


def _inlets(job: Job, seen: Pilot, pools: Pools, route: Route, knee: Knee | None) -> tuple[Inlet | None, ...]:
    """Each joins where shots with its effects fail less often for an ordinary reason than for a class that matters."""
    space, target = job.space, job.config.target
    log_rates, inlets = np.array([seen.log_rate(scale) for scale in route.scales]), []
    for number, pool in enumerate(pools):
        is_knees = knee and any(pool is one for one in knee.findings.pools)
        scale = knee.scale if knee and is_knees else target
        log_least = seen.log_rate(scale) - math.log(FAIR_COUNT) - Pool.of(space, scale, *pool).log_bound
        rung = int(np.argmax(log_rates <= max(log_least, seen.log_rate(scale))))
        stream = job.stream(Purpose.PILOT, 15, number)
        inlets.append(inlet_for(space, pool, route.scales, rung, stream))
    return tuple(inlets)


def _draws_of_cores(
    job: Job, route: Route, cover: Cover | None, top: float, start_shots: float
) -> Callable[[Patterns], Floats]:
    """As the search takes them. A pass meets a core among its starting shots, or among its cover's."""
    space, drawn = job.space, cover and cover.reach(job.space, job.stream(Purpose.PILOT, 20))

    def log_draws(sets: Patterns) -> Floats:
        at_top = math.log(start_shots) + space.log_chance(sets, top) - space.log_chance(sets, job.config.target)
        return np.maximum(at_top, math.log(job.chains * route.walkers) + drawn(sets)) if drawn else at_top

    return log_draws


def _counted_rung(job: Job, seen: Pilot, route: Route, start_shots: float) -> tuple[int, int]:
    """The lowest that plain Monte Carlo can check with a part of the starting shots, and the shots that it gets."""
    shots = max(round(start_shots / 4), round(_FEWEST_CHECK_SHOTS / math.sqrt(job.space.test.cost)))
    candidates = np.flatnonzero(route.shown)[1:]
    expected = shots * np.exp([seen.log_rate(scale) for scale in route.scales[candidates]])
    return int(candidates[max(int(np.sum(expected >= ROUGH_COUNT)) - 1, 0)]), shots


def walking_plan(job: Job, needs: Needs, stage: FirstFailures) -> Plan | Declined:
    config, space, counts, failing = job.config, job.space, stage.counts, stage.patterns(job)
    wants_ladder = config.start not in (None, config.target) or bool(config.rungs)
    end, log_rate = min(config.target, config.start or math.inf), math.log(counts.failures / counts.shots)
    seen = run_pilot(space, failing, stage.scale, log_rate, end, PILOT_WALKERS, job.stream(Purpose.PILOT, 0))
    top = _cheap_start(job, stage, seen, needs.decodes_per_seed)
    if config.start is not None:
        start, top = config.start, config.start if config.start_rate is None else max(top, config.start)
    else:
        start = top = max(top, min(2 * config.target, space.scaling.top)) if config.rungs or job.estimator else top
    if math.isclose(start, config.target):
        return Declined("the ladder would start at its target")
    start_rate, rate = math.exp(seen.log_rate(top)), math.exp(seen.log_rate(config.target))
    kept = counts.kept / counts.shots
    min_weight = _min_weight(job, needs, seen)
    route = route_for(job, seen, *ladder_for(job, needs, seen, top, start, min_weight))
    starting = route.start_shots(job, start_rate) * shot_cost(space, top, kept)
    failure_cost = (starting + route.decodes) * min(UNIT_VARIANCE, config.rel_error**2)
    if (
        needs.adapts
        and not (wants_ladder or job.estimator)
        and shot_cost(space, config.target, kept) < failure_cost * rate
    ):
        return COUNTING_IS_CHEAPER

    if cover := paying_cover(job, seen, route, starting) if needs.adapts else None:
        route = route_for(job, seen, route.scales, route.shown, cover)
    start_shots = route.start_shots(job, start_rate)
    log_draws = _draws_of_cores(job, route, cover, top, start_shots)
    # A low start takes many shots, but with a slow decoder they are far quicker than the search's.
    decodes = route.decodes + start_shots * shot_cost(space, top, kept) / space.test.ease
    findings = job.discover(brief := Brief(seen.lightest, rate, decodes, log_draws, top=top if needs.adapts else None))
    known = rate_within(findings.proposals(space, config.target), job.stream(Purpose.PILOT, 2)).value
    reach = Reach(space, top, start_rate, max(rate, math.exp(known)), log_draws, findings)
    buried, cautions = buried_failures(job, reach)
    if needs.adapts:
        seen, listed = _allowing_for(job, seen, findings, known), math.exp(known) / better_guess(rate, findings.second)
        ladder = ladder_for(job, needs, seen, top, start, min_weight)
        route = route_for(job, seen, *ladder, cover, listed * bool(len(findings.originals)))
    if knee := searched_knee(job, seen, route, brief, reach, has_tubes=bool(buried)) if needs.adapts else None:
        findings = with_others(space, findings, knee.findings)
    tubes, lacking = buried.joining(job, seen, route.scales) if buried and needs.adapts else (None, np.zeros(0))
    if buried and not (tubes and buried.is_covered):
        findings = replace(findings, unreached=findings.unreached + buried.rate)
    check_rung, check_shots = _counted_rung(job, seen, route, start_shots)
    bursts = np.array([seen.profile(scale).burst for scale in route.scales])
    draws, resolution = draws_on(job, seen, route, findings, reach.findings.families)
    if all(inlets := _inlets(job, seen, findings.pools, route, knee)) and findings.pooled:
        findings = replace(findings, unreached=max(findings.unreached - findings.pooled, 0))
    if knee:
        lacking = np.union1d(lacking, knee.lacking(seen, route.scales, has_inlets=all(inlets)))
    return Plan(
        scales=route.scales,
        shown=route.shown,
        kept=kept,
        variance=route.variance if needs.adapts else 0.0,
        least_effort=0.0 if needs.adapts else 1.0,
        most_effort=max(WALKERS**2 / route.walkers, 1) if needs.adapts and not config.walkers else 1.0,
        check_rung=check_rung,
        check_shots=check_shots,
        sampler=WalkPlan(
            route.walkers,
            route.copies,
            bursts,
            draws,
            resolution,
            start_rate,
            min_weight,
            seen.acceptance,
            findings.pools,
            cover,
            inlets,
            tubes,
            route.walkers_for_sample,
        ),
        findings=findings,
        lacking=lacking,
        cautions=cautions,
    )
