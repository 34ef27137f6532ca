"""A pilot fixes each stratum's levels and shares the work out among them. Its shots never enter an estimate."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.discovery.discover import MATTERS, Brief
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.pools import Pools
from qecsplit.discovery.reach import chance_beyond, common_scale
from qecsplit.discovery.search import pruned
from qecsplit.estimators.levels.moves import Level, Scorer, Walkers, steps_from
from qecsplit.estimators.levels.strata import Strata, bands_of
from qecsplit.passes.job import Job
from qecsplit.passes.lower_cutoffs import searched_below, shares_beyond
from qecsplit.passes.protocol import Declined
from qecsplit.passes.state import Plan
from qecsplit.proposals.mixture import DEFENCE, draws_for
from qecsplit.proposals.pool import Pool
from qecsplit.proposals.protocol import Family
from qecsplit.sampling.cores import likeliest_faults
from qecsplit.sampling.counts import CHECK_DECODES, FAIR_COUNT, ROUGH_COUNT
from qecsplit.sampling.gaps import cutoffs_for, fates
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import systematic
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, branch, fan_out, uniforms

STEPS = 16
"""Of a walker at one level, at least."""
_WALKERS = 48
_SURVIVING = 0.2
_ACCEPTED = 0.4
_DOUBLINGS = 6  # of a level's shots, while too few rise above it
_MOST_EFFORT = 256


@dataclass(frozen=True)
class LevelPlan:
    bands: Ints
    raises: Bools
    """(effects,), both; the second says which raise the signed gap when they are alone."""
    # One entry a level. A stratum begins with independent shots, whose level is -inf.
    stratum: Ints
    score: Floats
    boldness: Floats
    shots: Floats
    """For all chains together."""
    resolution: float
    pools: Pools = ()
    """Those of the findings that get a stratum."""

    def level(self, at: int) -> Level:
        return Level(int(self.stratum[at]), float(self.score[at]), float(self.boldness[at]))


class _Seen(NamedTuple):
    """At one level."""

    level: Level
    chance: float
    shots: int
    onward: float
    """The share of its chance that passes the next level, or from the last one the cutoff."""
    ending: Floats
    """By cutoff: the chance of the failures that get no further."""
    failures: Patterns


def searched_families(space: Space, findings: Findings, pools: Pools) -> list[Family]:
    target = space.scaling.target
    pooled = [Pool.of(space, target, *pool) for pool in pools]
    return [*findings.proposals(space, target), *pooled, *findings.suspect_proposals(space, target)]


def _with_strata(space: Space, pools: Pools, pilot: Brief) -> Pools:
    """The walkers of one class can displace those of another. The least common pools come first.

    One gets a stratum if the pilot's failures lack it, or if it is so rare that it needs few levels of its own.
    """

    def is_worth_it(pool: Pool) -> bool:
        return pool.holds(pilot.failures).mean() < 1 / FAIR_COUNT or pool.log_bound < math.log(FAIR_COUNT * pilot.rate)

    return tuple(pool for pool in pools[::-1] if is_worth_it(Pool.of(space, space.scaling.target, *pool)))


def _shared_scorer(job: Job) -> Scorer:
    """Every rank has the same patterns, and decodes its share of them."""

    def score(patterns: Patterns) -> Floats:
        mine = fates(job.space.test, patterns.take(job.team.share(patterns.size)), job.stop.poll)
        return np.asarray(job.team.rows(mine.score, patterns.size))

    return score


def _next_level(walkers: Walkers, weight: Floats, cutoff: float) -> tuple[float, int]:
    """The level, which is above some shot however many are tied, and the number of distinct shots that reach it."""
    values, which = np.unique(walkers.scores, return_inverse=True)
    above = np.cumsum(np.bincount(which, weight)[::-1])[::-1]
    level = min(values[above <= _SURVIVING * above[:1].sum()].min(initial=values.max(initial=-np.inf)), cutoff)
    if level < cutoff and (len(values) < 2):
        return cutoff, 0
    return level, len(np.unique(walkers.patterns.names()[walkers.scores >= level]))


class _Pilot:
    def __init__(self, job: Job) -> None:
        self.job, self.score, self.cutoffs = job, _shared_scorer(job), cutoffs_for(job.space.test, beyond=False)
        self.rate = self.unresolved = 0.0

    def climb(self, strata: Strata, stratum: int, stream: Hashes, *, has_levels: bool = True) -> list[_Seen]:
        cutoff, level, seen = self.cutoffs[-1], Level(stratum, -math.inf, 1 / 4), list[_Seen]()
        first, seeds, chance = _WALKERS * STEPS * self.job.thoroughness, Walkers(Patterns.empty(0), np.zeros(0)), 0.0
        while True:
            own, parts, weights, accepted = branch(stream, len(seen)), list[Walkers](), [], []
            steps = steps_from(strata, self.score, level, seeds, fan_out(own, len(seeds.scores)))
            for doubling in range(_DOUBLINGS + 1):
                shots, done = first << doubling, first << doubling >> 1 if doubling else 0
                if seen:
                    moved, taken = zip(*itertools.islice(steps, (shots - done) // len(seeds.scores)), strict=True)
                    parts, weights = [*parts, *moved], [np.full(shots, chance)]
                    accepted += [some.mean() for some in taken[::2]]
                else:
                    _, patterns, weight = strata.shots(stratum, fan_out(own, shots - done, done))
                    parts, weights = [*parts, Walkers(patterns, self.score(patterns))], [*weights, weight]
                walkers, weight = Walkers.joined(parts), np.concatenate(weights) / shots
                score, distinct = _next_level(walkers, weight, cutoff)
                chance, failed = float(weight.sum()), walkers.scores >= cutoff
                is_slight = chance * FAIR_COUNT / shots <= MATTERS * self.rate or not has_levels
                if is_enough := (is_slight or distinct >= FAIR_COUNT or weight[failed].sum() >= _SURVIVING * chance):
                    break
            if is_last := is_slight or score >= cutoff or not distinct:
                score = cutoff
            onward = weight * (walkers.scores >= score)
            ending = (weight if is_last else weight - onward) @ (walkers.scores[:, None] >= self.cutoffs)
            failures = walkers.patterns.take(failed)
            seen.append(_Seen(level, chance, shots, onward.sum() / (chance or 1), ending, failures))
            if is_last:
                self.rate += ending[-1]
                self.unresolved += chance / shots * (not (is_enough or failed.any()))
                return seen
            with np.errstate(divide="ignore"):
                copies = systematic(np.log(onward)[None], first // STEPS, uniforms(own))[0]
            boldness = min(level.boldness * math.exp(2 * (np.mean(accepted or [_ACCEPTED]) - _ACCEPTED)), 1 / 2)
            seeds, chance = walkers.take(np.repeat(np.arange(len(copies)), copies)), float(onward.sum())
            level = Level(stratum, score, boldness)


def _work(climbs: list[list[_Seen]], cutoffs: int) -> tuple[Floats, Floats]:
    """For each level, the deviation that one shot there gives the rate; and the same for the worst of the curve."""
    passing = np.concatenate([np.cumsum([one.ending for one in seen[::-1]], axis=0)[::-1] for seen in climbs])
    total = sum(one.ending for seen in climbs for one in seen) + np.full(cutoffs, 1e-300)
    onward = np.array([max(one.onward, 1 / one.shots) for seen in climbs for one in seen])
    # The steps of one walker are far from independent.
    spread = np.sqrt([STEPS if one.level.score > -math.inf else 1 for seen in climbs for one in seen] / onward)
    # A long climb with few walkers is usually far too low, and a stratum that is starved gives rare, heavy weights.
    parts = np.maximum(passing / total, np.minimum(FAIR_COUNT * passing / total, DEFENCE))
    return spread * parts[:, -1], spread * np.maximum(parts[:, -1], parts.max(axis=1) / 2)


def _shots(climbs: list[list[_Seen]], cutoffs: int) -> Floats:
    """As many in all as the pilot had, by Neyman's rule, with a floor under each."""
    spent = np.array([one.shots for seen in climbs for one in seen], float)
    work = _work(climbs, cutoffs)[1]
    return np.asarray(DEFENCE * spent + (1 - DEFENCE) * spent.sum() * work / work.sum())


def _brief(job: Job, strata: Strata, climbs: list[list[_Seen]], pilot: _Pilot) -> Brief:
    """A set is drawn about as often, for its chance, as the highest of its subsets with one fault fewer."""
    space, shots = job.space, _shots(climbs, len(pilot.cutoffs))
    growth = max(float((_work(climbs, len(pilot.cutoffs))[0] ** 2 / shots).sum()) / job.config.rel_error**2, 1)
    seen = [one for some in climbs for one in some]
    per_chance = np.log(growth * shots) - np.log([one.chance or 1 for one in seen])
    stratum = np.repeat(np.arange(len(climbs)), [*map(len, climbs)])
    level = np.array([one.level.score for one in seen])
    fault_of = np.zeros(space.table.effects.shape[0], np.int32)
    fault_of[space.table.effect[likeliest_faults(space)]] = likeliest_faults(space)

    def log_draws(sets: Patterns) -> Floats:
        whole, (row, place) = Patterns(fault_of[sets.faults * sets.present()], sets.weight), np.nonzero(sets.present())
        fewer = whole.take(row)
        fewer.faults[np.arange(len(row)), place] = fewer.faults[np.arange(len(row)), fewer.weight - 1]
        fewer = Patterns(fewer.faults, fewer.weight - 1).sorted()
        own, best = strata.of(whole), np.full(sets.size, -np.inf)
        scores = fates(space.test, fewer, job.stop.poll).score
        np.maximum.at(best, row, np.where(strata.of(fewer) == own[row], scores, -np.inf))
        reached = (stratum == own[:, None]) & (level <= best[:, None])
        return np.asarray(np.where(reached, per_chance, -np.inf).max(axis=1))

    failures = Patterns.joined(
        [one.failures.take(slice(None, None, one.failures.size // _WALKERS + 1)) for one in seen]
    )
    top = common_scale(space, pilot.rate, failures.weight.mean() - space.noise(space.scaling.target).hazard.total)
    return Brief(failures, pilot.rate, growth * shots.sum(), log_draws, top=top, may_lose_classes=True)


def _share_beyond(job: Job, brief: Brief, findings: Findings, stream: Hashes) -> float:
    """Of the rate. `brief` is of the strata that have levels."""
    space = job.space

    def reaches(failures: Patterns) -> Bools:
        cores = space.effects_of(pruned(space, failures, branch(stream, 0)))
        return np.asarray(brief.log_draws(cores) + math.log(brief.rate) >= math.log(FAIR_COUNT))

    return chance_beyond(space, reaches, findings, brief.top or space.scaling.top, branch(stream, 1)) / brief.rate


def plan_levels(job: Job) -> Plan | Declined:
    space, pilot, stream = job.space, _Pilot(job), job.stream(Purpose.PILOT, 11)
    faults = likeliest_faults(space)
    quiet, *alone = pilot.score(Patterns.joined([Patterns.empty(1), Patterns.even(faults[:, None])]))
    bands = bands_of(space, space.table.effect[faults], np.array(alone), quiet)
    raises = np.bincount(space.table.effect[faults], np.array(alone) > quiet, len(bands)) > 0
    strata = Strata(space, bands, raises)
    climbs = [pilot.climb(strata, one, branch(stream, 0, one)) for one in range(len(strata.members))]
    if pilot.unresolved * ROUGH_COUNT >= pilot.rate:
        return Declined("the gap does not rise by steps that moves can take")
    first = _brief(job, strata, climbs, pilot)
    findings = job.on_leader(lambda: job.discover(first))
    pools = _with_strata(space, findings.pools, first)
    families, whole = searched_families(space, findings, pools), len(findings.proposals(space, space.scaling.target))
    needed = [draws_for(family, pilot.rate) for family in families[:whole]]
    strata = Strata(space, bands, raises, families)
    climbs[:0] = [
        pilot.climb(strata, one, branch(stream, 1, one), has_levels=one >= whole) for one in range(len(families))
    ]
    # A pool's stratum gets no credit for a class that levels cannot reach: its own steps may not reach it either.
    own_first = whole + len(pools)
    brief = _brief(job, Strata(space, bands, raises, families[own_first:]), climbs[own_first:], pilot)
    beyond = job.on_leader(lambda: _share_beyond(job, brief, findings, branch(stream, 3)))
    if beyond > job.config.rel_error / ROUGH_COUNT:
        if not job.estimator:
            return Declined("a class of failures is too large to list, and does not rise by levels", findings)
        findings = replace(findings, unreached=findings.unreached + beyond * pilot.rate)
    shots = _shots(climbs, len(pilot.cutoffs))
    shots[:whole] += [draws for draws, _ in needed]
    own = LevelPlan(
        bands=bands,
        raises=raises,
        stratum=np.repeat(np.arange(len(climbs)), [*map(len, climbs)]),
        score=np.array([one.level.score for seen in climbs for one in seen]),
        boldness=np.array([one.level.boldness for seen in climbs for one in seen]),
        shots=shots,
        resolution=max([pilot.unresolved / pilot.rate, min(beyond, 1), *(resolution for _, resolution in needed)]),
        pools=pools,
    )
    ordinary = space.draw(space.scaling.target, fan_out(branch(stream, 2), _WALKERS * STEPS))
    scores, rates = pilot.score(ordinary), np.sum([one.ending for seen in climbs for one in seen], axis=0)
    lower = searched_below(job, job.team, brief, rates := np.maximum(rates, pilot.rate), np.array(alone))
    return Plan(
        scales=np.array([space.scaling.target]),
        shown=np.ones(1, bool),
        kept=max(float(np.mean(np.isfinite(scores) & (np.abs(scores) >= pilot.cutoffs[-1]))), 1 / len(scores)),
        variance=float((_work(climbs, len(pilot.cutoffs))[1] ** 2 / shots).sum()),
        most_effort=_MOST_EFFORT,
        check_rung=0,
        check_shots=CHECK_DECODES,
        sampler=own,
        findings=findings,
        cutoffs=pilot.cutoffs,
        beyond_cutoffs=shares_beyond(lower, rates, draws_lists=False),
    )
