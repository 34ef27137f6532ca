"""Grow clusters, compile the post-selected detectors away, and leave what remains to the other estimators."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.clusters.conditioning import Conditioned
from qecsplit.clusters.depth import SPARE_SIZES
from qecsplit.clusters.growth import whole_sizes
from qecsplit.clusters.hypergraph import leaves_nothing_to_decode
from qecsplit.clusters.sample import Clusters, grown_clusters
from qecsplit.config.keys import Config
from qecsplit.estimators.conditioned.planning import a_ladder_can_start, cluster_room, growing_for
from qecsplit.estimators.conditioned.transform import GROWTHS, ClusterTransform
from qecsplit.estimators.undetected.estimator import HEAVY_SHARE
from qecsplit.passes.attempt import Attempt, Estimators
from qecsplit.passes.checks import against_monte_carlo
from qecsplit.passes.job import Job, Step
from qecsplit.passes.progress import Progress
from qecsplit.passes.protocol import Answer, Declined, Estimator, Offer, walk_asked_for
from qecsplit.passes.sampler import may_plan_again
from qecsplit.passes.state import Passes
from qecsplit.passes.survey import Survey
from qecsplit.results.report import FAILED, Check, Report, judged
from qecsplit.sampling.counts import CHECK_DECODES
from qecsplit.sampling.gaps import scored_decoder
from qecsplit.sampling.patterns import Patterns, unpadded
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose

_FIRST_WIDTH, _MOST_WIDTH = 8000, 128_000
_WHOLE = 32  # times the width: so many clusters of one size are all kept


@dataclass(frozen=True)
class Grown:
    members: Ints
    weight: Floats
    grown_by: Ints
    """(clusters,): which growth, or one past the last for those of a size that is whole."""


@dataclass(frozen=True)
class Conditioning:
    room: Floats
    width: int = _FIRST_WIDTH
    grown: Grown | None = None
    inner: Attempt = field(default_factory=Attempt)
    checks: tuple[Check, ...] | None = None
    setbacks: int = 0
    """How often the clusters have proved too small."""


def _grown(job: Job, state: Conditioning) -> Grown:
    growth, streams = job.cached(growing_for).growth, job.chain_streams(GROWTHS, Purpose.PILOT, 9)[:, None]
    mine = [grown_clusters(growth, state.room * state.width, stream, job.stop.poll) for stream in streams]
    parts = job.team.broadcast(job.team.gather(mine))
    grown = [parts[number % job.team.size][number // job.team.size] for number in range(GROWTHS)]
    members, weight = map(np.concatenate, zip(*grown, strict=True))
    grown_by = np.repeat(np.arange(GROWTHS), [len(one.weight) for one in grown])
    # Only a decode shows which few of the small clusters matter, so no roulette must thin them.
    whole = [*itertools.islice(whole_sizes(growth, state.width, _WHOLE * state.width), len(state.room))]
    is_larger = Clusters(members, weight).sizes > len(whole)
    small = [
        np.pad(one.members, ((0, 0), (0, len(state.room) - size)), constant_values=-1)
        for size, one in enumerate(whole, 1)
    ]
    return Grown(
        np.concatenate([members[is_larger], *small]),
        np.concatenate([weight[is_larger] / GROWTHS, *(one.weight for one in whole)]),
        np.append(grown_by[is_larger], np.full(sum(map(len, small)), GROWTHS)),
    )


def _inner_job(job: Job, grown: Grown) -> Job:
    def build() -> Job:
        conditioned = Conditioned(job.cached(growing_for).model, Clusters(grown.members, grown.weight))
        return ClusterTransform(job, conditioned, grown.grown_by).inner_job()

    return job.latest("inner", build)


def _narrowness(job: Job, state: Conditioning) -> float:
    """The variance from the sample of clusters, which no pass can lower, over half of that which is allowed."""
    work = state.inner.work
    shared = work.target.failing.shared_variance if isinstance(work, Passes) and work.passes else 0
    shared -= work.plan.search_error(work.sampled) ** 2 if shared else 0
    return 2 * shared / job.config.rel_error**2


def _is_too_narrow(job: Job, state: Conditioning) -> bool:
    return _narrowness(job, state) > 1 and state.width < _MOST_WIDTH


def _checks(job: Job, inner: Job, state: Conditioning) -> tuple[Check, ...]:
    work, target, sizes = state.inner.work, job.config.target, len(state.room)
    if not (isinstance(work, Passes) and work.target.failing.rate and isinstance(inner.transform, ClusterTransform)):
        return ()
    heavy = inner.transform.share_with_largest(Patterns.joined([unpadded(one.survivors) for one in work.passes]))
    last = f"clusters of {sizes - 1} and {sizes} faults, the most that were grown, are in {heavy:.2%} of failures"
    doubt = f"{last}, so heavier ones may matter; try another seed" if heavy > HEAVY_SHARE else None
    shots = math.ceil(CHECK_DECODES / shot_cost(job.space, target, min(work.target.kept.rate, 1)))
    counts = job.count_failures(target, job.stream(Purpose.CHECK, 4), 0, shots)[0]
    return judged("heavier clusters", doubt, last), *against_monte_carlo(job, target, work.target, counts)


def _checked(job: Job, inner: Job, state: Conditioning) -> Step:
    """If the largest clusters matter, larger ones are grown, and every size gets the full width."""
    checks = _checks(job, inner, state)
    is_short = checks and checks[0].outcome == FAILED
    if is_short and may_plan_again(job, state.setbacks, state.inner.work):
        deeper = Conditioning(np.ones(len(state.room) + SPARE_SIZES), state.width, setbacks=state.setbacks + 1)
        return Step(deeper, Progress("planning again"), sets_aside=checks[0].detail)
    return Step(replace(state, checks=checks), Progress("checking", 1.0))


class PostSelected(Estimator[Conditioning]):
    name, version = "conditioned", 6
    stored = (Conditioning, Grown)

    def __init__(self, inner: Callable[[], Estimators]) -> None:
        self._inner = inner

    def plan(self, job: Job, survey: Survey) -> Answer:
        test = job.space.test
        if not test.postselected.any():
            return Declined("no detector is post-selected")
        if leaves_nothing_to_decode(job.space):
            return Declined("no detector is left to decode")
        if not job.estimator and (reason := walk_asked_for(job)):
            return Declined(reason)
        if not (job.estimator or scored_decoder(test) or job.setbacks) and a_ladder_can_start(job):
            return Declined("failures are common at a noise that keeps enough shots")
        room = job.on_leader(lambda: cluster_room(job))
        return room if isinstance(room, Declined) else Offer(Conditioning(room), "some detectors are post-selected")

    def _is_sampled(self, job: Job, state: Conditioning) -> bool:
        if state.grown is None or _is_too_narrow(job, state):
            return False
        return state.inner.is_finished(_inner_job(job, state.grown), self._inner())

    def is_finished(self, job: Job, state: Conditioning) -> bool:
        return state.checks is not None and self._is_sampled(job, state)

    def step(self, job: Job, state: Conditioning) -> Step:
        if _is_too_narrow(job, state):
            width = min(round(4 * _narrowness(job, state) * state.width), _MOST_WIDTH)
            wider = Conditioning(state.room, width, setbacks=state.setbacks)
            return Step(wider, Progress("planning again"), sets_aside="its sample of clusters was too small")
        if state.grown is None:
            return Step(replace(state, grown=_grown(job, state)), Progress("growing clusters", 1.0))
        inner = _inner_job(job, state.grown)
        if self._is_sampled(job, state):
            return _checked(job, inner, state)
        test, inner_test = job.space.test, inner.space.test
        inner.decodes, inner_test.decodes, inner_test.decode_batch = job.decodes, 0, test.decode_batch
        inner_test.guess_batch = test.guess_batch
        inner_test.is_random |= test.is_random
        step = state.inner.step(inner, self._inner())
        test.decodes, test.is_random = test.decodes + inner_test.decodes, inner_test.is_random
        return step._replace(state=replace(state, inner=step.state, checks=None))

    def report(self, state: Conditioning, config: Config, facts: dict[str, Any]) -> Report:
        fields, checks, cautions = state.inner.report(self._inner(), config, facts)
        inner = [replace(check, name=f"inner {check.name}") for check in checks]
        if "shots" in fields:  # a bound, whose counts are not of the circuit's own shots
            fields = {"ci95": fields["ci95"]}
        return Report({**fields, "paths": False}, [*inner, *(state.checks or ())], cautions)
