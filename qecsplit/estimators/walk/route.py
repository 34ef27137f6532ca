"""The rungs of a walk, its walkers and its cover, and what a pilot expects them to cost."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.errors import InputError
from qecsplit.estimators.walk.cover import Cover, Price, cover_for
from qecsplit.estimators.walk.spacing import geometric_ladder
from qecsplit.limits import MAX_RUNGS
from qecsplit.passes.gathering import WALKERS
from qecsplit.passes.job import Job
from qecsplit.passes.stopping import chains_needed, is_slow
from qecsplit.sampling.pilot import STEPS, Pilot
from qecsplit.sampling.streams import Purpose

SEEDS_PER_WALKER = 0.5
SETTLING_STEPS = 16
UNIT_VARIANCE = 0.009  # of a pass of unit effort
_WALKERS_UNDER_COVER = 4  # the fewest in a chain, with a slow decoder


class Needs(NamedTuple):
    """What an estimator asks of its ladder."""

    decodes_per_seed: float
    """What one failure of the starting Monte Carlo may cost. Past that, another rung is cheaper."""
    spacing: Callable[[Pilot, int, float, float], Floats]
    """(the pilot, the least failing weight, first scale, last scale) -> rungs."""
    adapts: bool
    """Whether it fills gaps in a given ladder, and gives way to plain Monte Carlo where that is cheaper."""


def ladder_for(job: Job, needs: Needs, seen: Pilot, top: float, start: float, min_weight: int) -> tuple[Floats, Bools]:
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


class Route(NamedTuple):
    """A ladder, as a pilot sees it."""

    scales: Floats
    shown: Bools
    copies: Ints
    walkers: int
    variance: float
    decodes: float
    """Of a pass's walkers, after its starting Monte Carlo."""
    walkers_for_sample: float
    """So many walkers at the target are worth one independent sample, since they share ancestors."""

    def start_shots(self, job: Job, start_rate: float) -> float:
        return job.chains * self.walkers * SEEDS_PER_WALKER / start_rate


def _fewest_walkers(job: Job, is_covered: bool) -> int:
    return job.config.walkers or (_WALKERS_UNDER_COVER if is_covered and is_slow(job) else WALKERS)


def route_for(
    job: Job, seen: Pilot, scales: Floats, shown: Bools, cover: Cover | None = None, listed: float = 0.0
) -> Route:
    """Each natural step adds about 1 / walkers to a chain's variance if it thins, and a little less if not.

    The share of the rate that is `listed` adds none, but the guess at that share is not trusted past a half.
    """
    variance, copies = 1 / SEEDS_PER_WALKER, np.zeros(len(scales), np.int64)
    for rung, (scale, following) in enumerate(itertools.pairwise(scales)):
        profile = seen.profile(scale)
        variance += abs(math.log(following / scale)) / profile.width(following < scale) * (1 if profile.thins else 0.7)
        copies[rung] = profile.copies(scale, following)
    walkers_for_sample = variance
    variance *= cover.variance_left if cover else max(1 - listed, 1 / 2) ** 2
    needed = math.ceil(variance / UNIT_VARIANCE / min(job.chains, 50))
    walkers = job.config.walkers or max(needed, _fewest_walkers(job, bool(cover)))
    everyone = job.chains * walkers
    decodes = everyone * float(np.sum(copies + STEPS))
    return Route(scales, shown, copies, walkers, variance / everyone, decodes, walkers_for_sample)


def paying_cover(job: Job, seen: Pilot, route: Route, starting: float) -> Cover | None:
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
