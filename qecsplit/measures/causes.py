"""What sets the rate: the likeliest cores, and the noise that far more failures hold than it should."""

import json
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.discovery.search import likeliest_first, log_chances
from qecsplit.faults.table import noise_kinds
from qecsplit.problems.problem import Problem
from qecsplit.pruning.explain import Explainer, decoded
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

_SHOWN_CORES = 5
_DOMINANT_SHARE, _DOMINANT_EXCESS = 0.3, 5  # of the failures, and over what its part of the noise would give


@dataclass(frozen=True)
class Culprit:
    instruction: str
    line: int | None
    """None for all the instructions of one kind."""
    share: float


def likeliest_cores(problem: Problem, sampled: Patterns, found: Patterns) -> str:
    """As JSON, in the form that `prune` gives. `sampled` are pruned failures, and `found` sets of effects."""
    space, mechanisms = problem.space.for_pruning(), Mechanisms(problem.space)
    found = found.take(slice(_SHOWN_CORES**2))
    found = Patterns(mechanisms.fault_of_effect[found.faults * found.present()], found.weight).sorted()
    found = found.take(mechanisms.possible(found))
    cores = Patterns.joined([sampled, found.take(space.test.fails(found))])
    sets = space.effects_of(cores)
    names, shown = sets.names().tolist(), likeliest_first(space, sets).take(slice(_SHOWN_CORES))
    rows = [names.index(name) for name in shown.names().tolist()]
    odds = np.exp(
        log_chances(space, shown)
        - cores.take(np.array(rows, int)).sums(np.log1p(-space.noise(space.scaling.target).rates), space.table.location)
    )
    explainer = Explainer(problem.inputs.source, space.full_table)
    shots = decoded(space.test, space.full_table, cores.take(np.array(rows, int))) if rows else []
    return json.dumps(
        [
            {"count": names[: sampled.size].count(names[row]), "odds": one, **explainer.shot(shot)}
            for row, one, shot in zip(rows, odds, shots, strict=True)
        ]
    )


def _dominant(space: Space, failures: Patterns, label_of_location: Ints, least: float) -> list[tuple[int, float]]:
    owner = np.repeat(np.arange(failures.size), failures.weight)
    held = np.unique(np.column_stack([owner, label_of_location[space.table.location[failures.flat()]]]), axis=0)
    noise = np.bincount(label_of_location, space.noise(space.scaling.target).rates)
    shares = np.bincount(held[:, 1], minlength=len(noise)) / failures.size
    usual = noise / noise.sum() * failures.weight.mean()
    labels = np.flatnonzero((shares >= least) & (shares > _DOMINANT_EXCESS * usual))
    return sorted(zip(labels.tolist(), shares[labels].tolist(), strict=True), key=lambda pair: -pair[1])


def culprits(space: Space, failures: Patterns, effective_chains: float) -> tuple[Culprit, ...]:
    """The instructions that dominate a fair sample of the failures at the target; failing that, the kinds.

    A chain's walkers share faults by descent alone, so it takes three chains' worth.
    """
    if not failures.size:
        return ()
    table, least = space.table, max(_DOMINANT_SHARE, 3 / max(effective_chains, 1))
    names, kind = noise_kinds(table)
    if found := _dominant(space, failures, table.statement, least):
        kind_of = dict(zip(table.statement.tolist(), kind.tolist(), strict=True))
        return tuple(Culprit(names[kind_of[one]], table.statements[one].line, share) for one, share in found)
    return tuple(Culprit(names[one], None, share) for one, share in _dominant(space, failures, kind, least))
