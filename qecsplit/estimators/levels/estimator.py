"""Each chain climbs every stratum's levels by itself. The levels are fixed, so its total is unbiased at each cutoff."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.discovery.findings import Findings
from qecsplit.estimators.levels.moves import Walkers, steps_from
from qecsplit.estimators.levels.planning import STEPS, LevelPlan, plan_levels, searched_families
from qecsplit.estimators.levels.strata import Strata
from qecsplit.measures.samples import Samples, kept_of
from qecsplit.passes.gathering import WALKERS
from qecsplit.passes.job import STEP_DECODES, Job
from qecsplit.passes.protocol import Answer, Declined, Wait, walk_asked_for
from qecsplit.passes.rung import Diagnostics, Sample, progress_at
from qecsplit.passes.sampler import Pending, Sampler
from qecsplit.passes.state import Descent, Held, Plan
from qecsplit.passes.survey import Survey
from qecsplit.sampling.counts import FAIR_COUNT
from qecsplit.sampling.gaps import fates, scored_decoder
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, resampled, side_by_side
from qecsplit.sampling.streams import Purpose, branch, fan_out, uniforms
from qecsplit.stats.estimates import Linearized
from qecsplit.store.packing import PerChain

_MOST_SHOTS = 4 * STEP_DECODES  # of a chain at one level; a larger pass climbs again


@dataclass(frozen=True)
class Climb:
    done: int
    """Levels, over all the climbs of the pass."""
    seeds: Held
    scores: PerChain
    failures: Held
    sums: Floats
    """(chains, cutoffs + 2): the discards per shot at each cutoff, the steps, and those taken."""
    failing: Floats
    """(chains, cutoffs, terms): the weighted `Job.influences` of the failures from each cutoff to the next."""


def _walker_count(shots: int) -> int:
    """More work goes to longer walks as well as to more of them."""
    return max(round(math.sqrt(shots / STEPS * min(shots / STEPS, 4))), 1)


def _chosen(
    walkers: Walkers, chain: Ints, weight: Floats, units: Floats, most: int, parents: Hashes
) -> tuple[Population, Floats]:
    """Walkers that each weigh their chain's unit, and their scores. No chain has more than `most`."""
    numbers = np.full((len(parents), most), len(chain))
    by_chain = np.split(np.argsort(chain, kind="stable"), np.cumsum(np.bincount(chain, None, len(parents))))
    for row, rows, unit, offset in zip(numbers, by_chain, units, uniforms(parents), strict=False):
        picks = np.repeat(rows, np.diff(np.floor(np.cumsum(weight[rows]) / unit + offset), prepend=0).astype(int))
        row[: len(picks)] = picks
    patterns, scores = Walkers.joined([walkers, Walkers(Patterns.empty(1), np.zeros(1))]).take(numbers.ravel())
    return Population(patterns, np.where(numbers < len(chain), np.log(units)[:, None], -np.inf)), scores.reshape(
        -1, most
    )


def _units(job: Job, chains: int, totals: Floats, count: int, *, is_last: bool) -> tuple[Floats, int]:
    """For `count` walkers in the average chain, or in each if they go no further; and the most that a chain gets.

    With a fixed number for each chain, a few walkers would carry those that did best, and the error would compound.
    """
    if is_last:
        return np.where(totals > 0, totals / count, 1.0), count + 1
    every = job.team.rows(totals, chains)
    unit = every.mean() / count or 1.0
    return np.full(len(totals), unit), math.ceil(every.max() / unit) + 1


def _shots_at(
    job: Job, plan: Plan, at: int, before: Climb | None, count: int, parents: Hashes
) -> Iterator[tuple[Walkers, Ints, Floats, Bools]]:
    """About `count` for each chain, in batches: with their chains, their weights, and which have just moved."""
    own, space, level = plan.sampler, job.space, plan.sampler.level(at)
    findings = plan.findings or Findings()
    strata = job.latest(
        "strata", lambda: Strata(space, own.bands, own.raises, searched_families(space, findings, own.pools))
    )

    def score(patterns: Patterns) -> Floats:
        return fates(space.test, patterns, job.stop.poll).score

    if before is None or level.score == -math.inf:
        for first in range(0, count, STEP_DECODES):
            size = min(count - first, STEP_DECODES)
            rows, patterns, weight = strata.shots(level.stratum, fan_out(parents, size, first))
            yield Walkers(patterns, score(patterns)), rows // size, weight / count, np.zeros(len(rows), bool)
        return
    seeds = before.seeds.population
    alive, steps = seeds.alive, math.ceil(count / _walker_count(count))
    walkers = Walkers(seeds.patterns, before.scores.rows.ravel()).take(alive)
    walk = steps_from(strata, score, level, walkers, fan_out(parents, seeds.walkers)[alive])
    for moved, taken in itertools.islice(walk, steps):
        yield moved, alive // seeds.walkers, np.exp(seeds.log_weight.ravel()[alive]) / steps, taken


class Levels(Sampler):
    name, version, bar_span = "levels", 5, 0
    stored = (*Sampler.stored, LevelPlan, Climb)

    def plan(self, job: Job, survey: Survey) -> Answer:
        if not scored_decoder(job.space.test):
            return Declined("no min_gap is in force")
        if not job.estimator and (reason := walk_asked_for(job)):
            return Declined(reason)
        if not survey.is_screened:
            return Wait.FOR_SURVEY
        plan = plan_levels(job)
        return plan if isinstance(plan, Declined) else self.offer(job, plan, "the decoder gives a gap")

    def sample(self, job: Job, plan: Plan, stage: Descent) -> Sample | Pending:
        size, own, before = stage.size, plan.sampler, stage.within
        wanted, done = own.shots * size.growth / job.chains, before.done if before else 0
        climbs = math.ceil(wanted[own.score > -math.inf].max(initial=1) / _MOST_SHOTS)
        counts, at = np.ceil(wanted / climbs).astype(int).tolist(), done % len(wanted)
        is_last = at + 1 == len(counts) or own.score[at + 1] == -math.inf
        onward = plan.cutoffs[-1] if is_last else own.score[at + 1]
        parents = job.chain_streams(size.chains, Purpose.RUNG, size.number, done)
        sums, risen = np.zeros((len(parents), len(plan.cutoffs) + 2)), []
        failing = np.zeros((len(parents), len(plan.cutoffs), job.influences(Patterns.empty(0)).shape[1]))
        for walkers, chain, weight, moved in _shots_at(job, plan, at, before, counts[at], branch(parents, 0)):
            rises = (walkers.scores >= onward) & (weight > 0)
            ending = (weight * (is_last | ~rises) / climbs)[:, None]
            is_step = np.full(len(chain), own.score[at] > -math.inf)
            unsure = ending * (np.abs(walkers.scores)[:, None] < plan.cutoffs)
            np.add.at(sums, chain, np.column_stack([unsure, is_step, moved]))
            passed = np.searchsorted(plan.cutoffs, walkers.scores, "right")
            rows = np.flatnonzero(passed * ending[:, 0])
            terms = ending[rows] * job.influences(walkers.patterns.take(rows))
            np.add.at(failing, (chain[rows], passed[rows] - 1), terms)
            risen.append((walkers.take(np.flatnonzero(rises)), chain[rises], weight[rises]))
        some, chains, weights = zip(*risen, strict=True)
        chain, weight = np.concatenate(chains), np.concatenate(weights)
        each = min(round(2 * WALKERS * size.growth), WALKERS**2)
        count = each if is_last else _walker_count(counts[at + 1])
        units = _units(job, size.chains, np.bincount(chain, weight, len(parents)).astype(float), count, is_last=is_last)
        seeds, scores = _chosen(Walkers.joined([*some]), chain, weight, *units, branch(parents, 1))
        failures = before.failures.population if before else seeds.times(-np.inf)
        if is_last:
            failures = resampled(side_by_side([failures, seeds.times(-math.log(climbs))]), each, branch(parents, 2))
        sums = job.team.rows(sums, size.chains) + (before.sums if before else 0)
        failing = job.team.rows(failing, size.chains) + (before.failing if before else 0)
        if done + 1 < climbs * len(counts):
            part = (done // len(counts) + sum(counts[: at + 1]) / sum(counts)) / climbs
            state = Climb(done + 1, Held.of(seeds), PerChain(scores), Held.of(failures), sums, failing)
            return Pending(state, progress_at(plan, stage, part))
        return self._finished(job, plan, stage, failures, sums, failing)

    def _finished(
        self, job: Job, plan: Plan, stage: Descent, failures: Population, sums: Floats, failing: Floats
    ) -> Sample:
        size, space, unsure, (steps, moved) = stage.size, job.space, sums.T[:-2], sums.T[-2:]
        failing = np.cumsum(failing.swapaxes(0, 1)[::-1], axis=0)[::-1]
        parents = job.chain_streams(size.chains, Purpose.KEPT, size.number, -1)
        wanted = WALKERS * (1 - plan.kept) / plan.kept / job.config.rel_error**2 / job.chains
        count = round(np.clip(wanted, 2 * WALKERS, _MOST_SHOTS))
        shots = space.draw(plan.scales[0], fan_out(parents, count))
        is_kept = fates(space.test, shots, job.stop.poll).gap.reshape(-1, count, 1) >= np.append(0, plan.cutoffs)
        decoded, *counted = job.team.rows(is_kept.mean(axis=1), size.chains).T
        # Discards that are too rare to count were met on the way up.
        is_rare = unsure.sum(axis=1) * count < FAIR_COUNT
        kept = [*map(Linearized.log_of_mean, np.where(is_rare[:, None], np.maximum(decoded - unsure, 0), counted))]
        ordinary = Population(shots, np.where(is_kept[:, :, -1], -math.log(count), -np.inf))
        samples = Samples.of(job.team, size.chains, failures, failures.walkers, branch(parents, -2))
        return Sample(
            failures=failures,
            each=failures.walkers,
            diagnostics=Diagnostics(
                math.nan,
                1 / ((samples.shares**2).sum() or math.inf),
                moved.sum() / max(steps.sum(), 1),
                round(steps.mean()),
            ),
            resolution=math.hypot(1 / (size.chains * WALKERS), plan.sampler.resolution) / size.growth,
            kept=kept_of(job.team, size.chains, ordinary, parents)._replace(log_share=kept[-1]),
            # The failures that are handed on were rounded to walkers, and the curve must end at their rate.
            curve=tuple(zip([*map(Linearized.log_of_mean, failing[:-1, :, 0]), samples.log_mean], kept, strict=True)),
            influences=failing,
        )
