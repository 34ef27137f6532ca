"""Learn a tilt at the target, search for what it would miss, and plan a ladder if crossings are the cheapest way."""

import functools
import math

import numpy as np

from qecsplit.arrays import Hashes
from qecsplit.crossings.graph import CrossingGraph, crossing_graphs
from qecsplit.crossings.partners import partner_graphs
from qecsplit.crossings.tilts import Tilts
from qecsplit.decoders.protocol import matches_exactly
from qecsplit.discovery.findings import Findings
from qecsplit.estimators.crossings.ladder import CHEAP_COST, FEW_FAULTS, ladder_plan
from qecsplit.estimators.mixed.planning import FIRST_SHOTS, Trial, trial
from qecsplit.estimators.mixed.sampler import LONG_TAIL, Mixed
from qecsplit.estimators.mixed.searching import with_findings
from qecsplit.measures.samples import rough_kept_share
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import COUNTING_IS_CHEAPER, Declined
from qecsplit.passes.state import Plan
from qecsplit.proposals.crossings import CrossingDraws
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.pilot import settling_moves
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, branch, fan_out

_WALKING_COST, _PLAIN_WALKING_COST = 60, 8  # as `CHEAP_COST`, over ln(rate)^2, as a trial would have to show it
_ARCS_FOR_FAULT = 2500  # the sums behind one decode take as long as it spends on so many faults
_FITS, _ROUGH_ERROR = 3, 0.25
_MIXING_STEPS = 40  # between samples of the heaviest failures
_UNLIKE = Declined("the decoder's failures are too unlike crossings")


def graphs_for(job: Job) -> list[CrossingGraph]:
    return crossing_graphs(job.space) or []


def _partners_for(job: Job) -> list[CrossingGraph]:
    return [] if matches_exactly(job.space.test.decoder) else partner_graphs(job.space, job.cached(graphs_for))


def tilts_for(job: Job) -> Tilts:
    return Tilts(job.space, job.cached(graphs_for), job.cached(_partners_for))


def _fitted(sampler: Mixed, job: Job, seen: Trial) -> Trial:
    """Fit the tilt and try again with twice the shots, until the rate is roughly known and no longer leaps."""
    for number in range(_FITS):
        parameters = job.cached(tilts_for).fitted(job.config.target, seen.parameters[0], seen.failures)[None]
        stream, before = job.stream(Purpose.PILOT, 5, number), seen
        seen = trial(sampler, job, parameters, Findings(), seen.best_shares, 2 * seen.shots, stream) or seen
        if seen.variance < seen.shots * _ROUGH_ERROR**2 and seen.rate < 3 * before.rate:
            break
    return seen


def _visited(space: Space, core_size: float, walkers: Patterns, streams: Hashes) -> tuple[Patterns, ...]:
    moves, visited = settling_moves(space, space.scaling.target, core_size), []
    for number in range(4):
        steps = math.ceil(_MIXING_STEPS / math.sqrt(space.test.cost))
        visited.append(walkers := moves.walk(walkers, branch(streams, number), steps).patterns)
    return tuple(visited)


def _with_tail(sampler: Mixed, job: Job, seen: Trial, stream: Hashes) -> Trial:
    """Draws lack the failures that weigh most. Walkers find those, and a second tilt is fitted to them alone."""
    space, target, tilts = job.space, job.config.target, job.cached(tilts_for)
    work, faults = functools.partial(_visited, space, seen.core_size), _MIXING_STEPS * seen.failures.weight.sum()
    visited = space.test.shared(work, faults, seen.failures, fan_out(branch(stream, 0), seen.failures.size))
    walkers, failures = visited[-1], Patterns.joined(visited[1:])
    usual = tilts.fitted(target, seen.parameters[0], walkers)
    densities = CrossingDraws(space, target, tilts.trellis, tilts.at(target, usual)).log_density(failures)
    tail = tilts.fitted(target, usual, failures.take(np.argsort(densities)[: failures.size // 5]))
    return trial(sampler, job, np.stack([usual, tail]), Findings(), None, seen.shots, branch(stream, -1)) or seen


def _walking_is_cheaper(job: Job, seen: Trial) -> bool:
    trellis = job.cached(tilts_for).trellis
    sums = len(trellis.out.edge) * (1 + trellis.has_rings) / (_ARCS_FOR_FAULT * float(seen.failures.weight.mean()))
    walking = _PLAIN_WALKING_COST if matches_exactly(job.space.test.decoder) else _WALKING_COST
    return seen.cost * (1 + sums / job.space.test.cost) > walking * math.log(seen.rate) ** 2


def crossing_plan(sampler: Mixed, job: Job) -> Plan | Declined:
    tilts, space, target, stream = job.cached(tilts_for), job.space, job.config.target, job.stream(Purpose.PILOT, 4)
    is_noisy_torus = tilts.trellis.has_rings and space.noise(target).hazard.total > FEW_FAULTS
    if is_noisy_torus and not (job.estimator or matches_exactly(space.test.decoder) or job.cached(_partners_for)):
        return Declined("on this noisy torus, only plain matching fails like crossings")
    kept = rough_kept_share(space, branch(stream, 0))
    counting = math.inf if job.estimator else shot_cost(space, target, kept)
    if not (ordinary := trial(sampler, job, tilts.untrained[None], Findings(), None, FIRST_SHOTS, branch(stream, 1))):
        return Declined("too few crossings fail")
    if counting < CHEAP_COST * ordinary.rate:
        return COUNTING_IS_CHEAPER
    ordinary = _fitted(sampler, job, ordinary)
    if counting < max(2 * ordinary.cost, CHEAP_COST) * ordinary.rate:
        return COUNTING_IS_CHEAPER
    if ordinary.cap > LONG_TAIL:
        ordinary = _with_tail(sampler, job, ordinary, job.stream(Purpose.PILOT, 8))
        if _walking_is_cheaper(job, ordinary):  # in a long tail, one heavy shot can make it seem so
            ordinary = _with_tail(sampler, job, ordinary, job.stream(Purpose.PILOT, 8, 1))
    is_dearer = not job.estimator and _walking_is_cheaper(job, ordinary)
    if is_dearer or not (found := with_findings(sampler, job, ordinary)):
        return _UNLIKE
    seen, findings = found
    if seen.cap > LONG_TAIL and _walking_is_cheaper(job, seen):
        again = trial(sampler, job, seen.parameters, findings, seen.best_shares, seen.shots, branch(stream, 2))
        seen = (again or seen)._replace(spent=seen.spent, beyond=seen.beyond)
    if not job.estimator and (findings.unreached or _walking_is_cheaper(job, seen)):
        return _UNLIKE._replace(findings=findings)
    return ladder_plan(sampler, job, ordinary, seen, findings, kept)
