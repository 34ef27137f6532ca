"""Trial growths choose the rungs, and learn which unfinished sets are worth their room."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.clusters.cores import Cores, Rooms, sizes, variances
from qecsplit.clusters.demands import Rule, rule_for
from qecsplit.clusters.depth import MOST_MEMBERS
from qecsplit.clusters.hypergraph import ClusterModel
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.search import likeliest_first
from qecsplit.estimators.undetected.planning import asked_scales
from qecsplit.outcomes.gated import Gated
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Declined
from qecsplit.passes.state import Plan
from qecsplit.proposals.mixture import DEFENCE
from qecsplit.sampling.counts import CHECK_DECODES, FAIR_COUNT, TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns, padded, unpadded
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose

WIDTH, CORES = 200, 40  # of a growth, at each size
_ROUNDS, _GROWTHS = 3, 10
_MOST_RUNGS, _MOST_FAULTS = 16, 5  # in a shot on a rung that was not asked for
_LEAST_KEPT = 1e-5


@dataclass(frozen=True)
class GatesPlan:
    rooms: Rooms
    passing: Floats
    """(rungs,): about the share of shots that fire no post-selected detector."""


class Growing(NamedTuple):
    model: ClusterModel
    rule: Rule


def growing_for(job: Job) -> Growing:
    model, gated = ClusterModel(job.space, has_free=False), job.space.test.decoder
    assert isinstance(gated, Gated)
    return Growing(model, rule_for(model, gated, model.odds(job.config.target).mechanism))


def _natural_scales(job: Job) -> Floats:
    space, target = job.space, job.config.target
    reach = min(_MOST_FAULTS / space.noise(target).hazard.total, space.scaling.top / target / 4)
    doublings = int(math.log2(max(reach, 1)))
    return np.geomspace(target * 2.0**doublings, target, min(doublings + 1, _MOST_RUNGS))


def _depths(job: Job, rule: Rule, ratios: Floats) -> tuple[Floats, Cores]:
    """By rung: the size past which the unfinished sets, whose odds bound the rest, are a small part of the rate."""
    depths, found, grown = np.full(len(ratios), np.inf), np.zeros(len(ratios)), []
    rooms = Rooms.unguided(rule, _GROWTHS * WIDTH * job.thoroughness, MOST_MEMBERS)
    for one in sizes(rule, rooms, _GROWTHS * CORES, job.stream(Purpose.PILOT, 12), job.stop.poll):
        grown.append(one)
        weights = np.array([one.weight * one.chance * ratio[one.members].prod(axis=1) for ratio in ratios])
        found += weights[:, one.is_core].sum(axis=1)
        depths[(weights[:, ~one.is_core].sum(axis=1) <= found) & (depths == np.inf)] = len(grown)
        if depths.max() < np.inf or len(grown) >= min(2 * depths[-1], MOST_MEMBERS):
            break
    return depths, Cores.of(grown)


def _lure(rule: Rule, found: list[Cores]) -> Floats:
    """The root of how much more often each mechanism, or else its rigid detectors, is in a core than in a shot."""
    held = np.zeros(len(rule.odds) + 1)
    for cores in found:
        worth = np.sqrt(cores._replace(weight=cores.chance).weight_at(rule.odds))
        np.add.at(held, cores.members, worth[:, None])
    held, usual = held[:-1] / held.sum(where=np.arange(len(held)) < len(rule.odds)), rule.odds / rule.odds.sum()
    fires = np.unpackbits(rule.rigid.view(np.uint8), axis=1) > 0
    by_detector = held @ fires / np.maximum(usual @ fires, 1e-300)
    nearby = np.broadcast_to(by_detector, fires.shape).min(axis=1, where=fires, initial=by_detector.max(initial=1))
    return np.asarray(np.sqrt(np.minimum(held / usual, FAIR_COUNT) + nearby + 1 / FAIR_COUNT))


def _learned(job: Job, rule: Rule, depth: int, first: Cores) -> tuple[Rooms, float]:
    """The rooms, by Neyman's rule beside a defensive part; and the relative variance of one growth."""
    count, found, rooms = _GROWTHS * job.thoroughness, [first], Rooms.unguided(rule, WIDTH, depth)
    needed, met = np.zeros((2, *rooms.guided.shape))
    for number in range(_ROUNDS):
        streams = job.chain_streams(count, Purpose.PILOT, 13, number)[:, None]
        mine = [[*sizes(rule, rooms, CORES, stream, job.stop.poll)] for stream in streams]
        tables = np.reshape([variances(grown, depth) for grown in mine], (-1, 2, *needed.shape))
        survivors, squares = job.team.rows(tables, count).sum(axis=0)
        parts = job.team.broadcast(job.team.gather([*map(Cores.of, mine)]))
        found += [parts[one % job.team.size][one // job.team.size] for one in range(count)]
        needed, met = needed + survivors * squares, met + survivors
        # A class that gave nothing may only have had too few survivors to show it.
        shares = np.sqrt(needed) / (np.sqrt(needed).sum() or 1), np.sqrt(met) / (np.sqrt(met).sum() or 1)
        guided = WIDTH * depth * ((1 - DEFENCE) * shares[0] + DEFENCE * shares[1])
        rooms = Rooms(np.full(depth, DEFENCE * WIDTH), guided, _lure(rule, found))
    totals = np.array([one.weight @ one.chance for one in found[-count:]])
    return rooms, float(totals.var(ddof=1) / totals.mean() ** 2) if totals.any() else count


def gates_plan(job: Job) -> Plan | Declined:
    (model, rule), asked, space = job.cached(growing_for), asked_scales(job), job.space
    scales = _natural_scales(job) if asked is None else asked
    odds = [model.odds(scale) for scale in scales]
    if not all(one.are_small for one in odds):
        return Declined("some fault is likelier to happen than not")
    depths, cores = job.on_leader(lambda: _depths(job, rule, np.array([one.mechanism / rule.odds for one in odds])))
    if not len(cores.weight):
        return Declined("it found no set of faults that can be kept and wrong")
    kept = np.exp([one.log_quiet for one in odds])
    fits = (depths < np.inf) & (kept > _LEAST_KEPT)
    if not (fits[-1] if asked is None else fits.all()):
        return Declined(f"at scale {scales[~fits][-1]:.4g} the noise is so strong that cores do not stay small")
    fits = np.logical_and.accumulate(fits[::-1])[::-1]
    scales, kept = scales[fits], kept[fits]
    rooms, variance = _learned(job, rule, int(depths[fits].max()), cores)
    checked = scales[np.argmin(np.abs(np.log(kept * FAIR_COUNT)))]
    if job.config.rungs and asked is None and len(scales) > 1:
        scales = np.geomspace(scales[0], scales[-1], job.config.rungs)
        kept = np.exp([model.odds(scale).log_quiet for scale in scales])
    sets = unpadded(np.where(cores.members >= 0, model.effect[cores.members], -1).astype(np.int32)).sorted()
    earlier = [unpadded(job.earlier.cores)] if job.earlier else []
    known = likeliest_first(space, Patterns.joined([sets, *earlier])).take(slice(TRIAL_SHOTS))
    check_rung = int(np.argmin(np.abs(np.log(scales / checked))))
    return Plan(
        scales=scales,
        shown=np.ones(len(scales), bool),
        kept=kept[check_rung],
        variance=variance / job.chains,
        most_effort=16,
        check_rung=check_rung,
        check_shots=math.ceil(CHECK_DECODES / shot_cost(space, scales[check_rung], kept[check_rung])),
        sampler=GatesPlan(rooms, kept),
        findings=Findings(padded(known, known.size)),
    )
