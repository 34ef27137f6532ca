"""Run the pilot, and choose from it the start, the ladder, the population and the moves."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.errors import InputError
from qecsplit.estimators.job import Job
from qecsplit.estimators.ladder.causes import affordable, mechanisms_for, search
from qecsplit.estimators.ladder.seeding import SEEDS_PER_WALKER
from qecsplit.estimators.ladder.spacing import geometric_ladder, sparse_span
from qecsplit.estimators.ladder.state import Findings, Plan
from qecsplit.estimators.protocol import Declined
from qecsplit.estimators.survey import FirstFailures
from qecsplit.estimators.walk.descent import STEPS_BEFORE_THINNING
from qecsplit.estimators.walk.fresh_rings import FailingRings, failing_rings, ring_shots
from qecsplit.estimators.walk.pilot import Pilot, run_pilot
from qecsplit.limits import MAX_RUNGS
from qecsplit.pruning.likeliest import even_failures, pruned, search_walkers
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose

_CHAIN_VARIANCE = 0.45  # of the log of one chain's estimate; 50 such chains give 10%
_FEWEST_WALKERS, _USUAL_CHAINS = 16, 50
_SEARCH_FOR_GAIN = 15  # in decodes
_SHORTEST_SEARCH, _LONGEST_SEARCH = 0.2, 3  # in passes
_RING_TRIAL, _LONGEST_RING_TRIAL = 250, 50_000  # in failures of the starting Monte Carlo, and in decodes
_CHECK_FAILURES, _FEWEST_CHECK_SHOTS = 10, 2000


@dataclass(frozen=True)
class WalkPlan:
    copies: Ints
    """(rungs,): how many thinned copies of each walker try for the next rung; 0 where walkers are reweighted."""
    bursts: Ints
    """(rungs,): slides for each decode."""
    start_rate: float
    """The pilot's failures per shot at the first rung."""
    min_weight: int
    acceptance: Floats
    """(moves,), in the pilot."""
    sparse_span: float
    """The length in ln(scale) of the shown ladder on which fewer faults are expected than a failure needs."""
    ring_shots: Floats | None = None
    """(RING_SIZES, rungs): shots for each walker that have a ring forced. None unless the pilot saw rings matter."""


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


def _min_weight(job: Job, seen: Pilot) -> int:
    if promised := job.problem.promised_weight:
        return promised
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


def _walkers(job: Job, seen: Pilot, scales: Floats) -> int:
    """Each natural step adds about 1 / walkers to a chain's variance if it thins, and a little less if not."""
    variance = 1 / SEEDS_PER_WALKER
    for scale, following in itertools.pairwise(scales):
        profile, downward = seen.profile(scale), following < scale
        share = abs(math.log(following / scale)) / profile.width(downward)
        variance += share * (1 if profile.thins else 0.7)
    return max(math.ceil(variance / _CHAIN_VARIANCE * max(_USUAL_CHAINS / job.chains, 1)), _FEWEST_WALKERS)


def _findings(job: Job, seen: Pilot, top: float, pass_cost: float, failing: list[FailingRings]) -> Findings:
    """The search is as long as a hidden kind of failure could gain on the others, down a ladder from `top`."""
    space, target, mechanisms = job.space, job.config.target, job.cached(mechanisms_for)
    # Single faults have all been tried, so the kind that falls most slowly has two.
    log_gain = seen.log_rate(top) - seen.log_rate(target) - 2 * math.log(top / target)
    for_gain = _SEARCH_FOR_GAIN * math.exp(min(log_gain, 50))
    decodes = affordable(job, min(max(for_gain, _SHORTEST_SEARCH * pass_cost), _LONGEST_SEARCH * pass_cost))
    faults, wanted = space.noise(top).hazard.total / 2, search_walkers(decodes)
    known = [some.take(slice(wanted // 4)) for some in (seen.lightest, *(found.failures for found in failing))]
    even = even_failures(space, mechanisms, faults, wanted - len(known) * (wanted // 4), job.stream(Purpose.PILOT, 4))
    rate, counted = math.exp(seen.log_rate(target)), [found.rings for found in failing if found.is_counted]
    return search(job, Patterns.joined([*known, even]), rate, decodes, follow_up=True, counted=counted)


def walking_plan(job: Job, needs: Needs, stage: FirstFailures) -> Plan | Declined:
    config, space, counts, failing = job.config, job.space, stage.counts, stage.patterns(job)
    wants_ladder = config.start not in (None, config.target) or bool(config.rungs)
    end, log_rate = min(config.target, config.start or math.inf), math.log(counts.failures / counts.shots)
    seen = run_pilot(space, failing, stage.scale, log_rate, end, job.failing_alone, job.stream(Purpose.PILOT, 0))
    top = _cheap_start(job, stage, seen, needs.decodes_per_seed)
    if config.start is not None:
        start, top = config.start, config.start if config.start_rate is None else max(top, config.start)
    else:
        start = top = max(top, min(2 * config.target, space.scaling.top)) if config.rungs or job.estimator else top
    if math.isclose(start, config.target):
        return Declined("the ladder would start at its target")

    kept, start_rate = counts.kept / counts.shots, math.exp(seen.log_rate(top))
    cost, min_weight = shot_cost(space, top, kept), _min_weight(job, seen)
    decodes = affordable(job, min(_RING_TRIAL * cost / start_rate, _LONGEST_RING_TRIAL))
    rings = failing_rings(seen, top, decodes, job.stream(Purpose.PILOT, 5))
    counted = [one for one in rings if one.is_counted]
    for found in counted:
        seen = seen.with_class(found.rings.size, found.rate)
    scales, shown = _ladder(job, needs, seen, top, start, min_weight)
    profiles = [seen.profile(scale) for scale in scales]
    copies = np.array(
        [*(one.copies(*step) for one, step in zip(profiles, itertools.pairwise(scales), strict=False)), 0]
    )
    walkers = config.walkers or _walkers(job, seen, scales)
    start_shots = job.chains * walkers * SEEDS_PER_WALKER / start_rate
    walking_cost = job.chains * walkers * float(np.sum(copies + STEPS_BEFORE_THINNING + 1))
    pass_cost = start_shots * cost + walking_cost
    if needs.adapts and not (wants_ladder or job.estimator):
        ladder_cost = pass_cost * max(config.rel_error**-2 * _CHAIN_VARIANCE / job.chains, 1)
        failure_cost = ladder_cost * config.rel_error**2
        if shot_cost(space, config.target, kept) < failure_cost * math.exp(seen.log_rate(config.target)):
            return Declined("plain Monte Carlo is cheaper")

    check_shots = max(round(start_shots / 4), round(_FEWEST_CHECK_SHOTS / math.sqrt(space.test.cost)))
    candidates = np.flatnonzero(shown)[1:]
    expected = check_shots * np.exp([seen.log_rate(scale) for scale in scales[candidates]])
    return Plan(
        scales=scales,
        shown=shown,
        kept=kept,
        shot_cost=cost,
        walkers=walkers,
        check_rung=int(candidates[max(int(np.sum(expected >= _CHECK_FAILURES)) - 1, 0)]),
        check_shots=check_shots,
        sampler=WalkPlan(
            copies=copies,
            bursts=np.array([profile.burst for profile in profiles]),
            start_rate=start_rate,
            min_weight=min_weight,
            acceptance=seen.acceptance,
            sparse_span=sparse_span(space.scaling, scales[shown], min_weight),
            ring_shots=ring_shots(seen, counted, scales, shown),
        ),
        # A low start takes many shots, but with a slow decoder they are far quicker than the search's.
        findings=_findings(job, seen, top, walking_cost + start_shots * cost / math.sqrt(space.test.cost), rings),
    )
