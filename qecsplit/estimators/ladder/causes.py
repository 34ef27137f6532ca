"""What sets the rate: the search before a ladder, and the cores and culprits after it."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Ints
from qecsplit.estimators.job import Job
from qecsplit.estimators.ladder.state import Culprit, Findings, LadderState
from qecsplit.faults.table import noise_kinds
from qecsplit.pruning.explain import Explainer, decoded
from qecsplit.pruning.likeliest import core_odds, likeliest_first, pruned, search_walkers, searched
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.pruning.suspects import suspect_groups
from qecsplit.sampling.cores import likeliest_faults
from qecsplit.sampling.patterns import Patterns, padded, unpadded
from qecsplit.sampling.rings import Rings
from qecsplit.sampling.streams import Purpose, branch

_SEARCH_FOR_EFFECT, _SHORTEST_SEARCH = 100, 1000  # in decodes
_KEPT_OF_EACH_WEIGHT, _KEPT_WEIGHTS, _SHOWN_CORES = 300, 3, 5
_LIGHT_SHARE = 0.003  # of the rate, in the known cores of one weight
_LIGHT_EXCESS = 3  # times as many light cores are kept
_FOLLOW_UPS, _LONGEST_FOLLOW_UP, _STILL_GROWING = 4, 35_000, 1.1
_DOMINANT_SHARE, _DOMINANT_EXCESS = 0.3, 5  # of the failures, and over what its part of the noise would give
_DOMINANT_CHAINS = 3  # a chain's walkers share faults by descent alone


def mechanisms_for(job: Job) -> Mechanisms:
    return Mechanisms(job.space)


def affordable(job: Job, decodes: float) -> float:
    """A slow decoder gets a shorter search. It is less slow on a core than on a shot, though."""
    return max(
        min(decodes, _SEARCH_FOR_EFFECT * job.space.table.effects.shape[0]) / math.sqrt(job.space.test.cost),
        _SHORTEST_SEARCH,
    )


def single_cores(job: Job) -> Patterns:
    faults = likeliest_faults(job.space)
    return Patterns.of(faults[np.isin(job.space.table.effect[faults], job.failing_alone), None].tolist())


def _is_light(job: Job, cores: Patterns, usual_weight: int, rate: float) -> Bools:
    """A random decoder's cores have odds that say little of their share."""
    matters = np.bincount(cores.weight, core_odds(job.space, cores)) >= _LIGHT_SHARE * rate
    return np.asarray(
        matters[cores.weight] & (cores.weight > 1) & (cores.weight < usual_weight) & (not job.space.test.is_random)
    )


def _without(cores: Patterns, counted: Sequence[Rings]) -> Patterns:
    for rings in counted:
        cores = cores.take(rings.ways(cores) == 0)
    return cores


def search(
    job: Job, failures: Patterns, rate: float, decodes: float, *, follow_up: bool = False, counted: Sequence[Rings] = ()
) -> Findings:
    """From some failures, at any scale, and a rough `rate` at the target. `follow_up` fills out light classes.

    Cores that hold one of the `counted` rings need no help, and are left out.
    """
    space, mechanisms, stream = job.space, job.cached(mechanisms_for), job.stream(Purpose.PILOT, 3)
    cores = searched(space, mechanisms, failures, decodes, stream)
    usual_weight, known = int(np.bincount(cores.weight).argmax()), 0
    cores, decodes = _without(cores, counted), min(decodes, _LONGEST_FOLLOW_UP)
    for number in range(_FOLLOW_UPS * follow_up):
        light = np.flatnonzero(_is_light(job, cores, usual_weight, rate))
        if len(light) <= _STILL_GROWING * known:
            break
        starts = cores.take(light[np.linspace(0, len(light) - 1, search_walkers(decodes)).astype(int)])
        more = searched(space, mechanisms, starts, decodes, branch(stream, 2, number))
        cores, known = likeliest_first(space, Patterns.joined([cores, _without(more, counted)])), len(light)
    is_light, each = _is_light(job, cores, usual_weight, rate), max(round(_KEPT_OF_EACH_WEIGHT / space.test.cost), 5)
    light = np.flatnonzero(is_light)[: _LIGHT_EXCESS * each]
    others = [
        np.flatnonzero((cores.weight == one) & ~is_light)[:each] for one in np.unique(cores.weight)[:_KEPT_WEIGHTS]
    ]
    kept = cores.take(np.concatenate([light, *others]))
    return Findings(padded(kept, kept.size), suspect_groups(space, cores, rate), len(light))


class KnownCores(NamedTuple):
    sampled: Patterns
    """Pruned from the last pass's failures at the target."""
    found: Patterns
    """By the search, and tried again."""


def known_cores(job: Job, state: LadderState) -> KnownCores:
    findings = state.plan.findings
    found = unpadded(findings.cores) if findings else Patterns.empty(0)
    sampled = pruned(job.space, unpadded(state.passes[-1].survivors), job.stream(Purpose.CHECK, 1))
    return KnownCores(sampled, found.take(job.space.test.fails(found)))


def likeliest_cores(job: Job, known: KnownCores) -> str:
    """As JSON, in the form that `prune` gives. `count` is of the sampled failures that were pruned to each."""
    space = job.space
    cores = likeliest_first(space, Patterns.joined([*known, single_cores(job)])).take(slice(_SHOWN_CORES))
    sampled = [sorted(space.table.effect[known.sampled.row(row)]) for row in range(known.sampled.size)]
    explainer, shots = (
        Explainer(job.problem.inputs.source, space.full_table),
        decoded(space.test, space.full_table, cores),
    )
    return json.dumps(
        [
            {"count": sampled.count(sorted(space.table.effect[cores.row(row)])), "odds": odds, **explainer.shot(shot)}
            for row, (odds, shot) in enumerate(zip(core_odds(space, cores), shots, strict=True))
        ]
    )


def _dominant(job: Job, failures: Patterns, label_of_location: Ints, least: float) -> list[tuple[int, float]]:
    space, owner = job.space, np.repeat(np.arange(failures.size), failures.weight)
    held = np.unique(np.column_stack([owner, label_of_location[space.table.location[failures.flat()]]]), axis=0)
    noise = np.bincount(label_of_location, space.noise(job.config.target).rates)
    shares = np.bincount(held[:, 1], minlength=len(noise)) / failures.size
    usual = noise / noise.sum() * failures.weight.mean()
    labels = np.flatnonzero((shares >= least) & (shares > _DOMINANT_EXCESS * usual))
    return sorted(zip(labels.tolist(), shares[labels].tolist(), strict=True), key=lambda pair: -pair[1])


def culprits(job: Job, failures: Patterns, effective_chains: float = math.inf) -> tuple[Culprit, ...]:
    """The instructions that dominate a fair sample of the failures at the target; failing that, the kinds."""
    if not failures.size:
        return ()
    table = job.space.table
    names, kind = noise_kinds(table)
    least = max(_DOMINANT_SHARE, _DOMINANT_CHAINS / max(effective_chains, 1))
    if found := _dominant(job, failures, table.statement, least):
        kind_of = dict(zip(table.statement.tolist(), kind.tolist(), strict=True))
        return tuple(Culprit(names[kind_of[one]], table.statements[one].line, share) for one, share in found)
    return tuple(Culprit(names[one], None, share) for one, share in _dominant(job, failures, kind, least))
