"""The search at the cutoffs below the target's. A class that the target discards may set the rate there."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.discovery.discover import Brief, discover
from qecsplit.discovery.findings import better_guess, failures_within
from qecsplit.discovery.reach import common_scale, pooled_beyond
from qecsplit.discovery.search import pruned
from qecsplit.parallel.team import Team
from qecsplit.passes.job import Job
from qecsplit.sampling.cores import likeliest_faults
from qecsplit.sampling.counts import CHECK_DECODES, FAIR_COUNT, FEW_FAILURES, TRIAL_SHOTS
from qecsplit.sampling.gaps import at_cutoff, cutoffs_for, fates
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, resampled
from qecsplit.sampling.streams import Purpose, branch

_LEAST_EFFORT = 1 / 4


class Lower(NamedTuple):
    """What one search found. The rates are rough, and by cutoff."""

    cores: Ints | None
    """As in `Findings`, if they are enough of the rate to be drawn from."""
    listed: Floats
    """Of the failures that hold one of those, and are drawn far too seldom."""
    unlisted: Floats
    """The same for the classes that are too large to list."""
    least: Floats
    """Of all failures, by the second method."""


def shares_beyond(found: list[Lower], rates: Floats, *, draws_lists: bool) -> Floats:
    """For each cutoff: the failures that are out of reach, over the `rates` of the others."""
    parts = [part for one in found for part in (one.listed * (not draws_lists), one.unlisted, one.least - rates)]
    return np.append((np.max([0 * rates, *parts], axis=0) / rates)[:-1], 0)


def _places(rates: Floats) -> list[int]:
    """A search serves the cutoffs above its own, while their rates are not far lower."""
    places, last = list[int](), len(rates) - 2
    while last >= 0:
        places.append(min(int(np.argmax(rates <= FAIR_COUNT * rates[last])), last))
        last = places[-1] - 1
    return places


def _searched_at(job: Job, brief: Brief, rates: Floats, alone: Floats, place: int, effort: float) -> Lower:
    cutoffs, target = cutoffs_for(job.space.test, beyond=False), job.config.target
    space, stream = at_cutoff(job.space, float(cutoffs[place]), job.stop.poll), job.stream(Purpose.PILOT, 23, place)
    top = common_scale(space, rates[place], brief.failures.weight.mean() - space.noise(target).hazard.total)

    def last_passed(failures: Patterns) -> Ints:
        return np.maximum(np.searchsorted(cutoffs, fates(space.test, failures, job.stop.poll).score, "right") - 1, 0)

    def reaches(failures: Patterns) -> Bools:
        """Whether a few of the class of each would be drawn, if it were the whole rate at its highest cutoff."""
        log_draws = brief.log_draws(space.effects_of(pruned(space, failures, branch(stream, 0))))
        return np.asarray(log_draws + np.log(rates[last_passed(failures)]) >= math.log(FEW_FAILURES))

    def by_cutoff(failures: Population) -> Floats:
        chance = np.exp(failures.log_weight.ravel()[failures.alive])
        ending = np.bincount(last_passed(failures.patterns.take(failures.alive)), chance, len(cutoffs))
        return np.cumsum(ending[::-1], dtype=float)[::-1]

    own = brief._replace(rate=rates[place], decodes=CHECK_DECODES, top=top, may_lose_classes=False)
    failing_alone = space.table.effect[likeliest_faults(space)[alone >= cutoffs[place]]]
    findings = discover(space, own, failing_alone, None, effort, branch(stream, 1))
    listed = failures_within(findings.proposals(space, target), branch(stream, 2)).as_one_chain()
    found = Lower(
        cores=findings.cores if findings.is_listed else None,
        listed=by_cutoff(resampled(listed, TRIAL_SHOTS // 2, branch(stream, 3)).split(reaches)[1]),
        unlisted=by_cutoff(pooled_beyond(space, reaches, findings, top, branch(stream, 4))),
        least=np.where(np.arange(len(cutoffs)) <= place, better_guess(0, findings.second), 0.0),
    )
    job.space.test.decodes += space.test.decodes
    return found


def searched_below(job: Job, team: Team, brief: Brief, rates: Floats, alone: Floats) -> list[Lower]:
    """The `team` shares the searches out. `brief` is the target's, and `rates` are a pilot's at every cutoff.

    `alone` has the score of each of `likeliest_faults`.
    """
    places = _places(rates)
    effort = job.thoroughness * max(1 / max(len(places), 1), _LEAST_EFFORT)
    mine = {at: _searched_at(job, brief, rates, alone, places[at], effort) for at in team.share(len(places)).tolist()}
    every = {at: one for part in team.broadcast(team.gather(mine)) for at, one in part.items()}
    return [every[at] for at in range(len(places))]
