"""Trial growths choose the rungs, and how large the clusters may get."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.clusters.depth import (
    LEAST_VALID,
    MOST_MEMBERS,
    NEGLIGIBLE,
    TRIAL_WIDTH,
    Trial,
    room_by_size,
    still_to_come,
    trial,
)
from qecsplit.clusters.gas import poisson_gas, realised
from qecsplit.clusters.growth import Growth, growth_on
from qecsplit.clusters.hypergraph import ClusterModel
from qecsplit.clusters.sample import Clusters, grown_clusters
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.search import likeliest_first
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Declined
from qecsplit.passes.state import Plan
from qecsplit.sampling.counts import CHECK_DECODES, TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns, padded, unpadded
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose, fan_out

_RUNG_ROOM = 0.1  # only the target's error is asked for
_MOST_RUNGS, _BUSIEST_DETECTOR = 16, 0.4
_LEAST_VALID_ON_A_RUNG = 0.7


@dataclass(frozen=True)
class UndetectedPlan:
    room: Floats
    """By size: the share of a pass's width that the growth of logical errors gets."""
    gas_room: Floats
    """The same for the growth of all clusters, which make up the kept shots."""


class Growths(NamedTuple):
    model: ClusterModel
    logical: Growth
    gas: Growth


def growths_for(job: Job) -> Growths:
    model = ClusterModel(job.space)
    logical = growth_on(model, model.odds(job.config.target), logical=True)
    return Growths(model, logical, logical._replace(logical=False))


def asked_scales(job: Job) -> Floats | None:
    config = job.config
    if config.scales or config.start is None:
        return np.array(config.scales) if config.scales else None
    rungs = config.rungs or math.ceil(abs(math.log2(config.start / config.target))) + 1
    return np.geomspace(config.start, config.target, rungs)


def _natural_scales(job: Job, growth: Growth) -> Floats:
    """Doublings of the target, while the usual detector's mechanisms have odds well below 1 in all."""
    graph, target = growth.graph, job.config.target
    owner = np.repeat(np.arange(graph.width), np.diff(graph.on_start))
    busy = np.bincount(owner, growth.odds[graph.on])
    usual = np.median(busy[busy > 0]) if busy.any() else growth.odds.sum()
    reach = max(min(_BUSIEST_DETECTOR / usual, job.space.scaling.top / target), 1)
    doublings = int(math.log2(reach))
    return np.geomspace(target * 2.0**doublings, target, min(doublings + 1, _MOST_RUNGS))


def _trials(job: Job, growths: Growths, scales: Floats) -> tuple[Trial, Trial, Floats]:
    """Of the logical errors and of the gas; and by rung, the share of the gas's draws that are valid."""
    odds = [growths.model.odds(scale) for scale in scales]
    ratios = np.array([one.mechanism / growths.logical.odds for one in odds])
    for width in (TRIAL_WIDTH * job.thoroughness, 8 * TRIAL_WIDTH * job.thoroughness):
        logical = trial(growths.logical, ratios, width, job.stream(Purpose.PILOT, 3, width), job.stop.poll)
        if logical.totals.any():
            break
    gas = trial(growths.gas, ratios, TRIAL_WIDTH // 2, job.stream(Purpose.PILOT, 4), job.stop.poll)
    streams, valid = fan_out(job.stream(Purpose.PILOT, 5), 2 * TRIAL_SHOTS).reshape(2, -1), np.zeros(len(scales))
    for rung in np.flatnonzero(gas.totals.sum(axis=1) < 10 * MOST_MEMBERS):
        laid = poisson_gas(gas.clusters.members, gas.clusters.weight_at(ratios[rung]), streams[0])
        valid[rung] = realised(growths.model, odds[rung], laid, Patterns.empty(TRIAL_SHOTS), streams[1])[1].mean()
    return logical, gas, valid


def _depths(to_come: Floats) -> Ints:
    return np.asarray(np.count_nonzero(to_come > NEGLIGIBLE / _RUNG_ROOM, axis=1))


def _findings(job: Job, growths: Growths, seen: Clusters, depth: int) -> Findings:
    """The logical errors that were met, with those of a growth in which no fault is rarer than the usual one."""
    model, odds = growths.model, growths.model.odds(job.config.target)
    even = growth_on(
        model, odds._replace(mechanism=np.maximum(odds.mechanism, np.median(odds.mechanism))), logical=True
    )
    others = grown_clusters(even, np.full(depth, TRIAL_WIDTH), job.stream(Purpose.DISCOVERY), job.stop.poll)
    sets = [
        unpadded(np.where(one.members >= 0, model.effect[one.members], -1).astype(np.int32)) for one in (seen, others)
    ]
    earlier = [unpadded(job.earlier.cores)] if job.earlier else []
    cores = likeliest_first(job.space, Patterns.joined([*sets, *earlier]).sorted()).take(slice(TRIAL_WIDTH))
    return Findings(padded(cores, cores.size))


def undetected_plan(job: Job) -> Plan | Declined:
    growths, asked = job.cached(growths_for), asked_scales(job)
    if not growths.logical.graph.flips.any():
        return Declined("no fault flips an observable")
    scales = _natural_scales(job, growths.logical) if asked is None else asked
    if not growths.model.odds(scales.max()).are_small:
        return Declined("some fault is likelier to happen than not")
    logical, gas, valid = _trials(job, growths, scales)
    if not logical.totals[-1].any():
        return Declined(f"it found no undetected logical error of up to {logical.totals.shape[1]} faults")
    to_come, gas_to_come = still_to_come(logical.totals), still_to_come(gas.totals)
    totals = to_come[:, 0].copy()
    to_come /= totals[:, None]
    depth, slight = np.maximum(_depths(to_come), _depths(gas_to_come)), NEGLIGIBLE / _RUNG_ROOM
    fits = (logical.left <= slight * totals) & (gas.left <= slight) & (valid >= LEAST_VALID)
    if not (fits[-1] if asked is None else fits.all()):
        return Declined(f"at scale {scales[~fits][-1]:.4g} the noise is so strong that clusters do not stay apart")
    if asked is None:
        fits[:-1] &= (depth[:-1] <= depth[-1] + MOST_MEMBERS // 6) & (valid[:-1] >= _LEAST_VALID_ON_A_RUNG)
        fits = np.logical_and.accumulate(fits[::-1])[::-1]
    weight = np.where(np.arange(len(scales)) < len(scales) - 1, _RUNG_ROOM, 1)[fits, None]
    room, gas_room = (room_by_size((weight * one[fits]).max(axis=0), NEGLIGIBLE) for one in (to_come, gas_to_come))
    scales, kept = scales[fits], np.exp([growths.model.odds(scale).log_quiet for scale in scales[fits]])
    # Counting can check the rung that has the most failures, if enough shots are kept there.
    checked = np.argmax(totals[fits] * kept * (kept > 0.01)) if kept.max() > 0.01 else np.argmin(scales)
    scale, share = scales[checked], kept[checked]
    if job.config.rungs and asked is None and len(scales) > 1:
        scales = np.geomspace(scales[0], scales[-1], job.config.rungs)
    return Plan(
        scales=scales,
        shown=np.ones(len(scales), bool),
        kept=share,
        variance=0.0,
        most_effort=32,
        check_rung=int(np.argmin(np.abs(np.log(scales / scale)))),
        check_shots=math.ceil(CHECK_DECODES / shot_cost(job.space, scale, share)),
        sampler=UndetectedPlan(room, gas_room),
        findings=_findings(job, growths, logical.clusters, len(room)),
    )
