"""Run the pilot, and choose from it the start, the ladder, the population and the moves."""

import bisect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.discovery.discover import Brief
from qecsplit.discovery.findings import Findings, better_guess, rate_within
from qecsplit.discovery.inlets import Inlet, inlet_for
from qecsplit.discovery.pools import Pools
from qecsplit.discovery.search import pruned
from qecsplit.errors import InputError
from qecsplit.estimators.walk.buried import Reach, buried_failures
from qecsplit.estimators.walk.cover import Cover, Price, cover_for
from qecsplit.estimators.walk.spacing import geometric_ladder
from qecsplit.estimators.walk.tubes import TubeLadder
from qecsplit.limits import MAX_RUNGS
from qecsplit.passes.gathering import WALKERS
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import COUNTING_IS_CHEAPER, Declined
from qecsplit.passes.state import Plan
from qecsplit.passes.stopping import chains_needed, is_slow
from qecsplit.passes.survey import FirstFailures
from qecsplit.proposals.mixture import draws_for
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.counts import CROWDED, FAIR_COUNT, PILOT_WALKERS, ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.pilot import STEPS, Pilot, run_pilot
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose

SEEDS_PER_WALKER = 0.5
SETTLING_STEPS = 16
_VARIANCE = 0.009  # of a pass of unit effort
_FEWEST_CHECK_SHOTS = 2000
_WALKERS_UNDER_COVER = 4  # the fewest in a chain, with a slow decoder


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
    resolution: float
    """The share of the rate that one of those draws can stand for."""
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


class Needs(NamedTuple):
    """What an estimator asks of its ladder."""

    decodes_per_seed: float
    """What one failure of the starting Monte Carlo may cost. Past that, another rung is cheaper."""
    spacing: Callable[[Pilot, int, float, float], Floats]
    """(the pilot, the least failing weight, first scale, last scale) -> rungs."""
    adapts: bool
    """Whether it fills gaps in a given ladder, and gives way to plain Monte Carlo where that is cheaper."""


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


def _ladder(job: Job, needs: Needs, seen: Pilot, top: float, start: float, min_weight: int) -> tuple[Floats, Bools]:
    config = job.config

    def natural(first: float, last: float) -> Floats:
        return needs.spacing(seen, min_weight, first, last)

    if config.scales or config.rungs:
        asked = np.array(config.scales) if config.scales else geometric_ladder(start, config.target, config.rungs or 2)
    else:
        asked = natural(start, config.target)
    rungs = [(scale, False) for scale in natural(top, start)[:-1]] if top > start else []
    for scale, following in itertools.pairwise(asked):
        between = natural(scale, following)[1:-1] if needs.adapts else np.zeros(0)
        rungs += [(scale, True), *((inner, False) for inner in between)]
    if len(rungs) >= MAX_RUNGS:
        raise InputError(f"the ladder needs {len(rungs):,} rungs, past the limit of {MAX_RUNGS:,}; start nearer")
    scales, shown = zip(*rungs, (config.target, True), strict=True)
    return np.array(scales), np.array(shown)


class _Route(NamedTuple):
    """A ladder, as a pilot sees it."""

    scales: Floats
    shown: Bools
    copies: Ints
    walkers: int
    variance: float
    decodes: float
    """Of a pass's walkers, after its starting Monte Carlo."""


def _fewest_walkers(job: Job, is_covered: bool) -> int:
    return job.config.walkers or (_WALKERS_UNDER_COVER if is_covered and is_slow(job) else WALKERS)


def _route(
    job: Job, seen: Pilot, scales: Floats, shown: Bools, cover: Cover | None = None, listed: float = 0.0
) -> _Route:
    """Each natural step adds about 1 / walkers to a chain's variance if it thins, and a little less if not.

    The share of the rate that is `listed` adds none, but the guess at that share is not trusted past a half.
    """
    variance, copies = 1 / SEEDS_PER_WALKER, np.zeros(len(scales), np.int64)
    for rung, (scale, following) in enumerate(itertools.pairwise(scales)):
        profile = seen.profile(scale)
        variance += abs(math.log(following / scale)) / profile.width(following < scale) * (1 if profile.thins else 0.7)
        copies[rung] = profile.copies(scale, following)
    variance *= cover.variance_left if cover else max(1 - listed, 1 / 2) ** 2
    needed = math.ceil(variance / _VARIANCE / min(job.chains, 50))
    walkers = job.config.walkers or max(needed, _fewest_walkers(job, bool(cover)))
    everyone = job.chains * walkers
    return _Route(scales, shown, copies, walkers, variance / everyone, everyone * float(np.sum(copies + STEPS)))


def _cover(job: Job, seen: Pilot, route: _Route, starting: float) -> Cover | None:
    """If one halves the work of reaching the error that is asked for. `starting` is in decodes of usual shots."""
    everyone, rate = job.chains * route.walkers, math.exp(seen.log_rate(job.config.target))
    price = Price(
        route.variance * everyone, (route.decodes + starting / job.space.test.ease) / everyone + SETTLING_STEPS
    )

    def work(price: Price, is_covered: bool) -> float:
        walkers = _fewest_walkers(job, is_covered)
        return price.decodes * walkers * chains_needed(job, price.variance / walkers)

    allowed = work(price, False) / 2
    # A known start scales the whole estimate by what the walkers find there, so it needs them all.
    if job.config.start_rate or not rate or work(price._replace(variance=0), True) > allowed:
        return None
    cover = cover_for(job.space, seen.lightest, rate, price, job.stream(Purpose.PILOT, 14))
    covered = cover and Price(price.variance * cover.variance_left, price.decodes * cover.work)
    return cover if covered and work(covered, True) <= allowed else None


def _allowing_for(job: Job, seen: Pilot, findings: Findings, known: float) -> Pilot:
    """With the failures that the search has found, of rate exp(`known`), if they are far more than the pilot's."""
    space, target = job.space, job.config.target
    if known < seen.log_rate(target) + math.log(2) or len(seen.scales) < 2:
        return seen
    bounds = [max(one.log_bound for one in findings.proposals(space, scale)) for scale in (target, *seen.scales)]
    return seen.with_known(known + np.array(bounds[1:]) - bounds[0])


def _draws(job: Job, seen: Pilot, findings: Findings, route: _Route) -> tuple[Floats, float]:
    """By rung and proposal, for each walker; and their resolution. Only the target's error is asked for."""
    space, rate = job.space, better_guess(math.exp(seen.log_rate(job.config.target)), findings.second)
    families = findings.proposals(space, job.config.target)
    needed = np.reshape([draws_for(family, rate) for family in families], (-1, 2))
    each = np.maximum(needed[:, 0] / (job.chains * route.walkers), 2 * STEPS if len(findings.originals) else 2)
    draws = np.tile(np.maximum(each / 10, 1), (len(route.scales), 1))
    draws[-1] = each
    rising = np.sort(route.scales)

    def is_rare(at: int) -> Bools:
        common = bisect.bisect(rising, math.log(CROWDED), key=lambda one: findings.proposals(space, one)[at].log_bound)
        return np.asarray(route.scales <= (rising[common - 1] if common else 0))

    for at in range(len(families)):
        draws[:, at] *= is_rare(at)
    return draws, float(needed[findings.is_listed :, 1].max(initial=0))


def _inlets(job: Job, seen: Pilot, pools: Pools, route: _Route) -> tuple[Inlet | None, ...]:
    """Each joins where shots with its effects fail less often for an ordinary reason than for a class that matters."""
    space, target = job.space, job.config.target
    log_rates, inlets = np.array([seen.log_rate(scale) for scale in route.scales]), []
    for number, pool in enumerate(pools):
        log_least = log_rates[-1] - math.log(FAIR_COUNT) - Pool.of(space, target, *pool).log_bound
        rung = int(np.argmax(log_rates <= max(log_least, log_rates[-1])))
        stream = job.stream(Purpose.PILOT, 15, number)
        inlets.append(inlet_for(space, pool, route.scales, rung, stream))
    return tuple(inlets)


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
    route = _route(job, seen, *_ladder(job, needs, seen, top, start, min_weight))
    start_shots = job.chains * route.walkers * SEEDS_PER_WALKER / start_rate
    starting = start_shots * shot_cost(space, top, kept)
    failure_cost = (starting + route.decodes) * min(_VARIANCE, config.rel_error**2)
    if (
        needs.adapts
        and not (wants_ladder or job.estimator)
        and shot_cost(space, config.target, kept) < failure_cost * rate
    ):
        return COUNTING_IS_CHEAPER

    if cover := _cover(job, seen, route, starting) if needs.adapts else None:
        route = _route(job, seen, route.scales, route.shown, cover)
        start_shots = job.chains * route.walkers * SEEDS_PER_WALKER / start_rate

    def log_draws(sets: Patterns) -> Floats:
        return math.log(start_shots) + space.log_chance(sets, top) - space.log_chance(sets, config.target)

    # A low start takes many shots, but with a slow decoder they are far quicker than the search's.
    decodes = route.decodes + start_shots * shot_cost(space, top, kept) / space.test.ease
    findings = job.discover(Brief(seen.lightest, rate, decodes, log_draws, top=top if needs.adapts else None))
    known = rate_within(findings.proposals(space, config.target), job.stream(Purpose.PILOT, 2)).value
    buried = rate and buried_failures(job, Reach(top, start_rate, max(rate, math.exp(known)), log_draws, findings))
    if needs.adapts:
        seen, listed = _allowing_for(job, seen, findings, known), math.exp(known) / better_guess(rate, findings.second)
        route = _route(
            job, seen, *_ladder(job, needs, seen, top, start, min_weight), cover, listed * bool(len(findings.originals))
        )
    tubes = buried.joining(job, seen, route.scales) if buried and needs.adapts else None
    if buried and not (tubes and buried.is_covered):
        findings = replace(findings, unreached=findings.unreached + buried.rate)
    check_shots = max(round(start_shots / 4), round(_FEWEST_CHECK_SHOTS / math.sqrt(space.test.cost)))
    candidates = np.flatnonzero(route.shown)[1:]
    expected = check_shots * np.exp([seen.log_rate(scale) for scale in route.scales[candidates]])
    bursts = np.array([seen.profile(scale).burst for scale in route.scales])
    draws, resolution = _draws(job, seen, findings, route)
    if all(inlets := _inlets(job, seen, findings.pools, route)):
        findings = replace(findings, unreached=max(findings.unreached - findings.pooled, 0))
    return Plan(
        scales=route.scales,
        shown=route.shown,
        kept=kept,
        variance=route.variance if needs.adapts else 0.0,
        least_effort=0.0 if needs.adapts else 1.0,
        most_effort=max(WALKERS**2 / route.walkers, 1) if needs.adapts and not config.walkers else 1.0,
        check_rung=int(candidates[max(int(np.sum(expected >= ROUGH_COUNT)) - 1, 0)]),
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
        ),
        findings=findings,
    )
