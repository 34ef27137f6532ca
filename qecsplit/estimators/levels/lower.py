"""The cutoffs below the target's. A class that the target discards may there outweigh all that rise by levels."""

import math

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.discovery.discover import Brief, discover
from qecsplit.discovery.findings import better_guess, failures_within
from qecsplit.discovery.reach import common_scale, pooled_beyond
from qecsplit.discovery.search import pruned
from qecsplit.passes.job import Job
from qecsplit.sampling.counts import CHECK_DECODES, FAIR_COUNT, FEW_FAILURES, TRIAL_SHOTS
from qecsplit.sampling.gaps import at_cutoff, cutoffs_for, fates
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, resampled
from qecsplit.sampling.streams import Purpose, branch

_LEAST_EFFORT = 1 / 4


def _searched(rates: Floats) -> list[int]:
    """A search serves the cutoffs above its own, while their rates are not far lower."""
    places, last = list[int](), len(rates) - 2
    while last >= 0:
        places.append(min(int(np.argmax(rates <= FAIR_COUNT * rates[last])), last))
        last = places[-1] - 1
    return places


def _hidden_rates(
    job: Job, brief: Brief, rates: Floats, place: int, failing_alone: Ints, effort: float, stream: Hashes
) -> Floats:
    """By cutoff, from a search at this `place` among them."""
    cutoffs, target = cutoffs_for(job.space.test, beyond=False), job.config.target
    space, hidden = at_cutoff(job.space, float(cutoffs[place]), job.stop.poll), np.zeros(len(cutoffs))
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

    own = brief._replace(rate=rates[place], decodes=CHECK_DECODES, top=top)
    findings = discover(space, own, failing_alone, None, effort, branch(stream, 1))
    listed = failures_within(findings.proposals(space, target), branch(stream, 2)).as_one_chain()
    listed = resampled(listed, TRIAL_SHOTS // 2, branch(stream, 3)).split(reaches)[1]
    hidden[: place + 1] = better_guess(rates[place], findings.second) - rates[place]
    pooled = pooled_beyond(space, reaches, findings, top, branch(stream, 4))
    hidden = np.max([hidden, by_cutoff(listed), by_cutoff(pooled)], axis=0)
    job.space.test.decodes += space.test.decodes
    return np.asarray(hidden)


def shares_beyond(job: Job, brief: Brief, rates: Floats, effects: Ints, scores: Floats) -> Floats:
    """For each cutoff, roughly: the failures that are drawn far too seldom, over the pilot's `rates`.

    `brief` is that of the search at the target, and `scores` are those of some `effects` alone.
    """
    places, cutoffs = _searched(rates), cutoffs_for(job.space.test, beyond=False)
    effort, hidden = job.thoroughness * max(1 / max(len(places), 1), _LEAST_EFFORT), []
    for place in np.array(places, int)[job.team.share(len(places))].tolist():
        failing_alone, stream = effects[scores >= cutoffs[place]], job.stream(Purpose.PILOT, 23, place)
        hidden.append(_hidden_rates(job, brief, rates, place, failing_alone, effort, stream))
    most = job.team.rows(np.reshape(hidden, (-1, len(rates))), len(places)).max(axis=0, initial=0)
    return np.append((most / rates)[:-1], 0)
