"""Try paths at the target and above it, and plan a ladder of them if they are the cheapest way."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.estimators.crossings.planning import graphs_for
from qecsplit.estimators.paths.graph import Work
from qecsplit.estimators.paths.shots import PathGraphs, graphs_cost, path_graphs, path_shots
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import COUNTING_IS_CHEAPER, Declined
from qecsplit.passes.state import Plan
from qecsplit.passes.survey import FirstFailures
from qecsplit.sampling.counts import FAIR_COUNT
from qecsplit.sampling.pilot import step_above
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose

# Costs are in decodes, for one independent failure or its worth in precision.
_WALKING_COST = 1000  # about the least that a walked ladder takes
_CHEAP_COST = 40  # of a failure that plain Monte Carlo could as well find; a rung may cost twice that
_MOST_CHEAP_GAPS, _SHORT_DISTANCE = 5_000_000, 11
_TRIAL_HITS = 12
_HITS, _RUNG_DECODES = (140, 500), 2000  # the least and the most on a rung, which are as many as the decodes give


@dataclass(frozen=True)
class PathPlan:
    """For a ladder whose rungs are each drawn from paths. Arrays have a row a rung."""

    tilts: Floats
    """(rungs, graphs)."""
    shots: Ints
    """(rungs,): for each chain of the first pass."""
    shot_costs: Floats


def path_graphs_for(job: Job) -> PathGraphs | None:
    with job.team.together():  # so that all the ranks keep them, or none
        return path_graphs(job.space, Work(job.team, job.stop.poll))


def crossings_are_cheaper(job: Job) -> bool:
    """Paths need the distance between every two detectors. Crossings need only the edges, but suit a low distance."""
    if job.space.table.detectors**2 < _MOST_CHEAP_GAPS or job.space.test.can_discard:
        return False
    gaps = sum(len(graph.detectors) ** 2 for graph in job.cached(graphs_for))
    return gaps > _MOST_CHEAP_GAPS * max(len(job.problem.logical) / _SHORT_DISTANCE, 1) ** 4


class _Trial(NamedTuple):
    scale: float
    tilts: Floats
    rate: float
    hit_share: float
    shot_cost: float

    @property
    def hit_cost(self) -> float:
        return self.shot_cost / self.hit_share


def _trial(job: Job, graphs: PathGraphs, scale: float, most_cost: float, number: int) -> _Trial | None:
    """None if a hit costs more than `most_cost`."""
    if (shots := path_shots(graphs, scale)) is None:
        return None
    stream = job.stream(Purpose.PILOT, 2, number)
    counts = shots.counted(stream, _TRIAL_HITS, lambda hits: most_cost * min(hits + 4, _TRIAL_HITS))
    if counts is None or counts.cost > most_cost * counts.hits:
        return None
    count, hits, cost = counts
    return _Trial(scale, shots.tilts, shots.bound * hits / count, hits / count, cost / count)


def _trials_above(job: Job, graphs: PathGraphs, target: _Trial) -> list[_Trial]:
    """Rungs for the curve and for BAR's check, upward until they are dear or plain Monte Carlo could take over."""
    space, last, found = job.space, target, list[_Trial]()
    most_cost, part = 2 * max(_CHEAP_COST, target.hit_cost), 1.0
    while last.scale < space.scaling.top and part >= (1 / 2 if found else 1 / 4):
        width = step_above(space, last.scale)
        trial = _trial(
            job, graphs, min(last.scale * math.exp(part * width), space.scaling.top), most_cost, len(found) + 1
        )
        if trial:
            found.append(last := trial)
        if trial and (part < 1 or trial.rate * _CHEAP_COST > 1 or job.transform):
            break
        part /= 1 if trial else 2
    return found


def _too_dear(job: Job, stage: FirstFailures) -> Declined | None:
    """Why measuring the graph would take longer than the other ways."""
    config, counts = job.config, stage.counts
    counting = counts.shots / counts.failures if stage.scale == config.target else math.inf
    if counting <= _CHEAP_COST:
        return COUNTING_IS_CHEAPER
    if graphs_cost(job.space, stage.scale) >= min(counting, _WALKING_COST) / config.rel_error**2:
        return Declined("the graph's distances would take too long to find")
    return None


def _shots_in_chain(job: Job, trial: _Trial) -> int:
    decodes = _RUNG_DECODES * (2 if trial.scale == job.config.target else 1)
    hits = np.clip(decodes / trial.hit_cost, *_HITS)
    return math.ceil(max(hits / job.chains, 2) / trial.hit_share)


def path_plan(job: Job, stage: FirstFailures) -> Plan | Declined:
    """All the ranks make it together."""
    if declined := _too_dear(job, stage):
        return declined
    if (graphs := job.cached(path_graphs_for)) is None:
        return Declined("the graph has a hyperedge, a loop that flips an observable, or too many detectors")
    if job.on_leader(lambda: graphs.own_paths(stage.patterns(job))[0].min() < 0):
        return Declined("a failure that plain Monte Carlo found has no path")
    space, kept = job.space, stage.counts.kept / stage.counts.shots
    if (target := _trial(job, graphs, job.config.target, _WALKING_COST, 0)) is None:
        return Declined("too few paths are hits at the target")
    if shot_cost(space, target.scale, kept) < target.rate * max(target.hit_cost, _CHEAP_COST):
        return COUNTING_IS_CHEAPER
    if not (above := _trials_above(job, graphs, target)):
        return Declined("too few paths are hits just above the target")
    trials = [*reversed(above), target]
    paths = PathPlan(
        tilts=np.array([trial.tilts for trial in trials]),
        shots=np.array([_shots_in_chain(job, trial) for trial in trials]),
        shot_costs=np.array([trial.shot_cost for trial in trials]),
    )
    pass_cost = job.chains * float(paths.shots @ paths.shot_costs)
    check_shots = FAIR_COUNT / trials[0].rate
    return Plan(
        scales=np.array([trial.scale for trial in trials]),
        shown=np.ones(len(trials), bool),
        kept=kept,
        variance=(1 / target.hit_share - 1) / (job.chains * paths.shots[-1]),
        most_effort=64,
        check_rung=0,
        check_shots=max(round(check_shots) if check_shots < pass_cost else 0, _RUNG_DECODES),
        sampler=paths,
    )
