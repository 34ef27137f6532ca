"""The pruning driver: gather failures, shrink them to cores, and say what the cores show."""

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qecsplit.arrays import Hashes, Ints
from qecsplit.distances.bounds import Distance, distance_of
from qecsplit.errors import InputError
from qecsplit.faults.table import FaultTable
from qecsplit.parallel.team import Team
from qecsplit.problems.problem import Problem
from qecsplit.pruning.chain import consecutive_states, settled
from qecsplit.pruning.cores import Recipe, cores_of, kinds
from qecsplit.pruning.distance import Rival, RivalSearch, halves
from qecsplit.pruning.explain import Explainer, decoded
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.pruning.result import PruneResult
from qecsplit.pruning.samples import (
    StreamUse,
    drawn_sample,
    kept_failures,
    run_sample,
    sampler,
    shared_out,
    streams_for,
)
from qecsplit.pruning.searches import Lightest, try_singles_and_pairs, try_subsets
from qecsplit.pruning.shrink import remove_one_at_a_time
from qecsplit.pruning.verdict import Findings, verdict
from qecsplit.results.run import Run
from qecsplit.sampling.patterns import Patterns

_CORES_TO_BLAME = 5
_PIECES_FOR_DISTANCE = 200


class _Pruner:
    def __init__(self, problem: Problem, team: Team) -> None:
        self.problem, self.team, self.space = problem, team, problem.space
        self.mechanisms = Mechanisms(self.space)
        self.explainer = Explainer(problem.inputs.source, self.space.full_table)
        self.circuit, self.has_gates = self._circuit_table(), bool(problem.inputs.source.t_gates)
        kept = kept_failures(self.space, problem.config.seed)
        self.undetected = kept.lightest() if kept and kept.are_undetected else Patterns.empty(0)
        grown = self.undetected.row(0) if self.undetected.size else np.zeros(0, np.int32)
        # A count and not a time, so that every rank gets the same answer.
        pieces = iter(range(_PIECES_FOR_DISTANCE))
        found = distance_of(self.circuit, lambda: next(pieces, None) is not None, lambda: [self.circuit.effect[grown]])
        if self.has_gates:
            found = Distance(1, grown if len(grown) else found.witness)
        self.at_least = found.at_least
        self.logical: Ints = found.witness

    def _circuit_table(self) -> FaultTable:
        """Every detector, since the decoder's blind spots are not the circuit's, and the observables that count."""
        table, counted = self.space.full_table, self.space.test.observables
        return table if counted.all() else table.projected(np.pad(counted, (table.detectors, 0), constant_values=True))

    def shrink(self, patterns: Patterns, streams: Hashes, slides: int) -> Patterns:
        config, shown = self.problem.config, self.space.without_hidden(patterns)
        recipe = Recipe(config.removal == "sequential", config.prune_rounds, config.max_removal, slides)
        return shared_out(
            self.team,
            patterns.size,
            lambda rows: cores_of(self.space.test, self.mechanisms, shown.take(rows), streams[rows], recipe),
        )

    def unsampled(self, lightest: Lightest) -> Patterns:
        """Cores from the exhaustive searches, growth, the halves of a logical error, and no fault at all."""
        cut = Patterns.joined([Patterns.empty(1), self.space.without_hidden(halves(self.logical))])
        cut = cut.take(self.mechanisms.possible(cut))
        candidates = Patterns.joined([lightest.examples, self.undetected, cut.take(self.space.test.fails(cut))])
        streams = streams_for(self.problem, StreamUse.CANDIDATES, candidates.size)
        return remove_one_at_a_time(self.space.test, candidates, streams)

    @functools.cached_property
    def _rival_of(self) -> Callable[[tuple[int, ...]], Rival]:
        search = RivalSearch(self.circuit)
        return functools.cache(lambda faults: search.of(np.array(faults)))

    def _plainest(self, core: Ints) -> tuple[int, ...]:
        """The core without the symptoms that the decoder ignores, which could hide a rival."""
        plain = Patterns.of([self.mechanisms.fault_of_effect[self.space.table.effect[core]]])
        return tuple((plain.row(0) if len(self.mechanisms.possible(plain)) else core).tolist())

    def findings(self, cores: Patterns, patterns: int, lightest: Lightest) -> Findings:
        config, test = self.problem.config, self.space.test
        discards_all = test.discards_all
        least = int(cores.weight.min()) if cores.size else None
        found = Findings(
            min_weight=least,
            patterns=patterns,
            promised=(config.min_weight or config.distance) if discards_all else self.problem.promised_weight,
            logical=len(self.logical) or None,
            at_least=self.at_least,
            discards=test.can_discard,
            discards_all=discards_all,
            singles=lightest.singles,
            pairs=lightest.pairs,
        )
        if not least or least >= (found.expected or least + 1) or self.has_gates:
            return found
        rows = np.flatnonzero(cores.weight == least)[:_CORES_TO_BLAME]
        return replace(found, rivals=tuple(self._rival_of(self._plainest(cores.row(row))) for row in rows))

    def chain(self, start: Patterns, scale: float) -> dict[str, Any]:
        """The paper's view of mixing. With no slides, and one stream for all, a state's core is its own."""
        problem, config, weight = self.problem, self.problem.config, start.heaviest
        proposal = config.proposal or "subregion"
        start = settled(sampler(problem, scale, weight), start, streams_for(problem, StreamUse.SETTLE, 1), weight)
        stepper = sampler(problem, scale, weight, proposal)
        states = consecutive_states(stepper, start, streams_for(problem, StreamUse.CHAIN, 1), config.chain_steps)
        states = self.team.broadcast(states)
        state, distinct = kinds(self.space.table, states)
        streams = streams_for(problem, StreamUse.CHAIN_SHRINK, 1).repeat(len(distinct))
        cores = self.shrink(states.take(distinct), streams, slides=0).take(state)
        kind, firsts = kinds(self.space.table, cores)
        shots = decoded(self.space.test, self.space.full_table, cores.take(firsts))
        listed = [
            {"count": int(count), "first_step": int(first), **self.explainer.shot(shot)}
            for count, first, shot in zip(np.bincount(kind), firsts, shots, strict=True)
        ]
        return {"steps": config.chain_steps, "scale": scale, "proposal": proposal, "cores": listed}


def _distinct(table: FaultTable, cores: Patterns, sampled: int) -> tuple[Ints, Ints]:
    """The first row of each kind, and how many of the sampled rows it has: lightest, commonest and plainest first."""
    kind, firsts = kinds(table, cores)
    counts = np.bincount(kind[:sampled], minlength=len(firsts))
    symptoms = cores.take(firsts).sums(np.diff(table.effects.indptr).astype(float), table.effect)
    order = np.lexsort((symptoms, -counts, cores.weight[firsts]))
    return firsts[order], counts[order]


def _prune(
    problem: Problem, team: Team, run: Run | None, rung: int | None, progress: Callable[[str], None]
) -> PruneResult:
    config, space = problem.config, problem.space
    pruner = _Pruner(problem, team)
    progress(f"trying {len(pruner.mechanisms.fault):,} distinct single faults, and their pairs if there are few")
    lightest = try_singles_and_pairs(problem, team, pruner.mechanisms)
    unsampled = team.broadcast(pruner.unsampled(lightest))  # a random decoder answers each rank differently

    progress("reading the run's failures" if run else "drawing failures")
    sample = run_sample(problem, team, run, rung) if run else drawn_sample(problem, team)
    size = sample.patterns.size
    if size:
        mean = sample.patterns.weight.mean()
        progress(f"pruning {size:,} failures from scale {sample.scale:.3g}, with {mean:.1f} faults on average")
    pruned = pruner.shrink(sample.patterns, streams_for(problem, StreamUse.SHRINK, size), config.slides)
    so_far = pruner.findings(Patterns.joined([pruned, unsampled]), size, lightest)
    pruned, subsets = try_subsets(problem, team, pruned, so_far.expected or so_far.min_weight or 0)

    # A core that no pattern led to is listed only if it is a flaw, or lighter than all the others.
    worth_listing = max(so_far.expected or 0, int(pruned.weight.min(initial=np.iinfo(np.int32).max)))
    unsampled = unsampled.take(unsampled.weight < worth_listing)
    cores, origins = Patterns.joined([pruned, unsampled]), Patterns.joined([sample.patterns, unsampled])
    rows, counts = _distinct(space.table, cores, size)
    cores, origins = cores.take(rows), origins.take(rows)
    chances = team.rows(space.test.chances(cores.take(team.share(cores.size))), cores.size)
    [space.test.is_random] = team.any(space.test.is_random)
    found = pruner.findings(cores, size, lightest)
    if space.test.is_random:
        found = replace(found, chances=tuple(chances[cores.weight == found.min_weight]))
    weights: Counter[str] = Counter()
    for weight, count in zip(cores.weight, counts, strict=True):
        weights[str(weight)] += int(count)

    chain = None
    if config.chain_steps and cores.size:
        progress(f"pruning {config.chain_steps:,} states of one chain")
        start = pruned if size else cores
        chain = pruner.chain(start.take(slice(1)), config.target if sample.rung is None else sample.scale)

    shots = decoded(space.test, space.full_table, cores)
    summary = {
        "min_weight": found.min_weight,
        "weights": dict(weights),
        "patterns": size,
        "decoder": space.test.decoder_name,
        "scale": sample.scale,
        "rung": sample.rung,
        "verdict": verdict(found),
        "singles": lightest.singles._asdict(),
        "pairs": lightest.pairs and lightest.pairs._asdict(),
        "subsets": subsets,
        "warnings": [*problem.warnings, *sample.warnings],
        "cores": [
            {"count": int(count), "failure_chance": float(chance), **pruner.explainer.shot(shot)}
            for count, chance, shot in zip(counts, chances, shots, strict=True)
        ],
        "chain": chain,
    }
    unpruned = decoded(space.test, space.full_table, origins)
    return PruneResult(config, problem.inputs, *team.broadcast((summary, shots, unpruned)))


def prune(
    problem: Problem,
    team: Team,
    run: Run | None = None,
    *,
    rung: int | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> PruneResult:
    """Prune failures of `problem` by its config's settings, and write nothing. Every rank gets the same result.

    The failures are drawn afresh, or come from a rung of `run`: by default its last one that has some.
    """
    if rung is not None and run is None:
        raise InputError("a rung can be chosen only from a run directory; give one, or choose the noise by its scale")
    with team.together():
        return _prune(replace(problem, space=problem.space.for_pruning()), team, run, rung, progress)
