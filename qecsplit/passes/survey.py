"""What several estimators want to know first: which single faults fail, and a scale at which failures are seen."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.passes.job import STEP_DECODES, Job, ShotCount, Step
from qecsplit.passes.progress import Progress
from qecsplit.problems.problem import try_decoder
from qecsplit.sampling.cores import likeliest_faults
from qecsplit.sampling.counts import FEW_FAILURES
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose, branch

_FIRST_SHOTS = 32
_ENOUGH_FAILURES = 16
_FEWEST_FAULTS, _MOST_FAULTS = 0.01, 20_000
_TRIAL_SHOTS = 16
_DEAREST_DECODE = 100  # in the search's budget, so that the slowest decoder still gets some shots
_SHOTS, _KEPT, _FAILURES = range(3)


@dataclass(frozen=True)
class Screening:
    """Trying every single fault."""

    done: int = 0


@dataclass(frozen=True)
class Search:
    """Looking for a scale at which failures can be sampled."""

    scales: Floats
    counts_by_scale: Ints
    """By scale: shots, kept shots and failures."""
    hits: Ints
    """By scale: the first failing shots."""
    shots: int
    """What each scale gets in this sweep."""
    point: int
    cost: float


@dataclass(frozen=True)
class FirstFailures:
    """The scale at which plain Monte Carlo saw failures."""

    scale: float
    counts: ShotCount
    point: int
    hits: Ints

    def patterns(self, job: Job) -> Patterns:
        return job.space.draw(self.scale, branch(job.stream(Purpose.SEARCH, self.point), self.hits))


@dataclass(frozen=True)
class NothingFound:
    counts: ShotCount
    """At the target."""
    reason: str


@dataclass(frozen=True)
class Survey:
    stage: Screening | Search | FirstFailures | NothingFound = Screening()
    failing_alone: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The effects that fail alone."""

    @property
    def is_screened(self) -> bool:
        return not isinstance(self.stage, Screening)

    @property
    def is_over(self) -> bool:
        return isinstance(self.stage, FirstFailures | NothingFound)

    @property
    def cautions(self) -> list[str]:
        floor = (
            f"{len(self.failing_alone)} single faults, with different symptoms, fail alone, so the rate falls no "
            "faster than the noise; see them with qecsplit prune"
        )
        return [floor] if len(self.failing_alone) else []


STORED = (Survey, Screening, Search, FirstFailures, NothingFound, ShotCount)


def _grid(job: Job) -> Floats:
    """The target, then steps of sqrt(2) while the noise can grow. A given start is the only place to look."""
    config, space = job.config, job.space
    if config.start is not None and config.start_rate is None:
        return np.array([config.start])
    scales, scale = [config.start or config.target], config.start or config.target
    while scale < space.scaling.top and space.noise(scale).hazard.total < _MOST_FAULTS:
        scale = min(scale * math.sqrt(2), space.scaling.top)
        if space.noise(scale).hazard.total >= _FEWEST_FAULTS:
            scales.append(scale)
    return np.array(scales)


def _screen(job: Job, state: Survey, stage: Screening) -> Step:
    faults = likeliest_faults(job.space)
    batch = faults[stage.done : stage.done + job.chains * STEP_DECODES]
    mine = batch[job.team.share(len(batch))]
    failed = job.space.test.fails(Patterns(mine[:, None].copy(), np.ones(len(mine), np.int32)))
    found = batch[job.team.rows(failed.astype(np.int32), len(batch)) > 0]
    state = replace(state, failing_alone=np.concatenate([state.failing_alone, job.space.table.effect[found]]))
    done = stage.done + len(batch)
    progress = Progress("trying single faults", done / max(len(faults), 1))
    if done < len(faults):
        return Step(replace(state, stage=Screening(done)), progress)
    scales = _grid(job)
    counts_by_scale, hits = np.zeros((len(scales), 3), np.int64), np.zeros((len(scales), _ENOUGH_FAILURES), np.int64)
    return Step(replace(state, stage=Search(scales, counts_by_scale, hits, _FIRST_SHOTS, 0, 0.0)), progress)


def _next_point(stage: Search) -> Search:
    """Sweep upward, with four times the shots each sweep, and pass over scales that have shown no promise."""
    shots, kept, failures = stage.counts_by_scale.T
    promising = np.flatnonzero(failures >= FEW_FAILURES)
    common = promising[10 * failures[promising] >= shots[promising]]
    # Post-selection discards everything above some scale.
    barren = np.flatnonzero((shots >= stage.shots) & (kept == 0))
    last = min([len(shots) - 1, *common[:1], *barren[:1]])
    if stage.point < last:
        return replace(stage, point=stage.point + 1)
    return replace(stage, point=int(max(promising[0] - 1, 0)) if len(promising) else 0, shots=4 * stage.shots)


def _found(job: Job, stage: Search, point: int) -> FirstFailures:
    job.on_leader(lambda: try_decoder(job.space, float(stage.scales[point]), _TRIAL_SHOTS))
    counts = ShotCount(*map(int, stage.counts_by_scale[point]))
    return FirstFailures(float(stage.scales[point]), counts, point, stage.hits[point, : counts.failures])


def _nothing_found(job: Job, stage: Search) -> NothingFound:
    shots, _, failures = stage.counts_by_scale.sum(axis=0)
    low, high = stage.scales[0], stage.scales[stage.counts_by_scale[:, _SHOTS] > 0][-1]
    where = f"scales {low:.3g} to {high:.3g}" if high > low else f"scale {low:.3g}"
    seen = f"only {failures} failures" if failures else "no failure"
    fix = "raise search_budget" if job.config.start is None else "give a noisier start, or none"
    at_target = ShotCount(*map(int, stage.counts_by_scale[0])) if low == job.config.target else ShotCount()
    return NothingFound(at_target, f"{seen} in {shots:,} shots at {where}, so no ladder can start; {fix}")


def _search(job: Job, state: Survey, stage: Search) -> Step:
    point, scale = stage.point, float(stage.scales[stage.point])
    budget = job.config.search_budget / min(job.space.test.cost, _DEAREST_DECODE)
    shots, kept, failures = map(int, stage.counts_by_scale[point])
    cost = shot_cost(job.space, scale, (kept + 1) / (shots + 1))
    count = min(stage.shots - shots, job.shots_in_step(cost), int((budget - stage.cost) / cost) + 1)
    counts, new_hits = job.count_failures(
        scale, job.stream(Purpose.SEARCH, point), shots, count, _ENOUGH_FAILURES - failures
    )
    counts_by_scale, hits = stage.counts_by_scale.copy(), stage.hits.copy()
    counts_by_scale[point] += (counts.shots, counts.kept, counts.failures)
    hits[point, failures : failures + len(new_hits)] = new_hits
    stage = replace(stage, counts_by_scale=counts_by_scale, hits=hits, cost=stage.cost + count * cost)
    progress = Progress("looking for failures", scale=scale)
    best = int(np.argmax(counts_by_scale[:, _FAILURES]))
    if counts_by_scale[best, _FAILURES] >= (_ENOUGH_FAILURES if stage.cost < budget else FEW_FAILURES):
        return Step(replace(state, stage=_found(job, stage, best)), Progress("pilot"))
    if stage.cost >= budget:
        return Step(replace(state, stage=_nothing_found(job, stage)), progress)
    return Step(
        replace(state, stage=stage if counts_by_scale[point, _SHOTS] < stage.shots else _next_point(stage)), progress
    )


def survey_step(job: Job, survey: Survey) -> Step:
    if isinstance(survey.stage, Screening):
        return _screen(job, survey, survey.stage)
    assert isinstance(survey.stage, Search), "no estimator waits for a survey that is over"
    return _search(job, survey, survey.stage)
