"""A run's failures at its target, in blocks whose spread gives the error of any mean over them."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from qecsplit.arrays import Array, Floats, Hashes, Ints
from qecsplit.config.keys import OBJECT_DECODER
from qecsplit.decoders.checks import ZeroDecoder
from qecsplit.errors import InputError
from qecsplit.problems.problem import Problem
from qecsplit.pruning.tasks import stored_inputs, stored_problem
from qecsplit.results.run import Run, estimate_in
from qecsplit.sampling.counts import FAIR_COUNT
from qecsplit.sampling.failure import DISCARDED
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.pilot import settling_moves
from qecsplit.sampling.streams import Purpose, branch, fan_out, root
from qecsplit.stats.estimates import pass_shares

_ROUNDS, _STEPS, _FAULTS_IN_FAST_DECODE = 8, 24, 16
_BLOCKS, _FEWEST_BLOCKS = 25, 4
_KEPT_SHOTS, _BATCH, _MOST_FAULTS = 20_000, 20_000, 1e8


class Sample(NamedTuple):
    patterns: Patterns
    weight: Floats
    """They add up to 1."""
    block: Ints
    """Patterns of one chain are in one block, or in two that are neighbours."""
    copies: int = 1
    """How many descend from each pattern that was stored."""

    @staticmethod
    def independent(patterns: Patterns) -> "Sample":
        rows = np.arange(patterns.size)
        return Sample(patterns, np.full(patterns.size, 1 / patterns.size), rows % (4 * _BLOCKS))

    @property
    def resolution(self) -> float:
        """About the share of one pattern. A class that is rarer may not have been met."""
        return float(self.weight @ self.weight) * self.copies

    def mean(self, values: Array | scipy.sparse.csr_array) -> tuple[Floats, Floats]:
        """Of each column, with its variance."""
        rows = np.arange(len(self.weight))
        by_block = scipy.sparse.csr_array((self.weight, (self.block, rows)))
        sums, shares = by_block @ values, by_block.sum(axis=1)
        sums = sums.toarray() if scipy.sparse.issparse(sums) else sums
        mean = sums.sum(axis=0)
        squares = (sums - np.multiply.outer(shares, mean)).T ** 2 @ (1 / np.maximum(1 - shares, 1 / 2))
        return mean, squares


def _stored(run: Run) -> Sample | None:
    if (counted := run.counted).weights.size:
        return Sample.independent(Patterns.from_flat(counted.faults, counted.weights))
    if not run.scales or not math.isclose(run.scales[-1], run.config.target):
        return None
    rows = [row for row in run.rows if row["rung"] == len(run.scales) - 1 and row["patterns"]]
    if not rows:
        return None
    weights, blocks = [], [np.full(1, -1)]
    for row, share in zip(rows, pass_shares([estimate_in(row) for row in rows]), strict=True):
        count, parts = row["patterns"], int(np.clip(row["effective_chains"] / 2, _FEWEST_BLOCKS, _BLOCKS))
        weights.append(np.full(count, share / count))
        blocks.append(blocks[-1][-1] + 1 + np.arange(count) * parts // count)
    return Sample(Patterns.from_flat(*run.patterns(-1)), np.concatenate(weights), np.concatenate(blocks[1:]))


def _counted_again(run: Run, problem: Problem) -> Sample | None:
    """Earlier releases kept no failure of Monte Carlo, so its shots are drawn again."""
    space, target, summary, found = problem.space, run.config.target, run.headline, [Patterns.empty(0)]
    for first in range(0, summary.get("shots", 0) * bool(summary.get("failures")), _BATCH):
        streams = fan_out(root(run.config.seed, Purpose.MONTE_CARLO), min(_BATCH, summary["shots"] - first), first)
        shots = space.draw(target, streams)
        failed = space.test.fails(shots)
        found.append(space.completed(shots.take(failed), target, fan_out(streams[failed], 1)))
        if sum(some.size for some in found) >= _KEPT_SHOTS / 10:
            break
    return Sample.independent(every) if (every := Patterns.joined(found)).size else None


def failures_of(run: Run, problem: Problem) -> Sample:
    """With all their faults, those that the decoder ignores too."""
    if not (sample := _stored(run) or _counted_again(run, problem)):
        fix = "let it go on" if run.headline["status"] != "finished" else "it found none"
        raise InputError(f"{run.directory} holds no failure at its target noise; {fix}")
    return sample


def multiplied(sample: Sample, problem: Problem, stream: Hashes) -> Sample:
    """With the failures that moves lead to from these, which are distributed as they are. A slow decoder gets fewer."""
    space, target = problem.space, problem.config.target
    walkers, visited = space.without_hidden(sample.patterns), [sample.patterns]
    moves = settling_moves(space, target, problem.promised_weight or max(len(problem.logical) / 2, 2))
    cost = space.test.cost * max(space.noise(target).hazard.total / _FAULTS_IN_FAST_DECODE, 1)
    for number in range(int(_ROUNDS / cost)):
        streams = fan_out(branch(stream, number), walkers.size)
        walkers = moves.walk(walkers, branch(streams, 0), _STEPS).patterns
        visited.append(space.completed(walkers, target, branch(streams, 1)))
    count = len(visited)
    return Sample(Patterns.joined(visited), np.tile(sample.weight / count, count), np.tile(sample.block, count), count)


def kept_share(run: Run) -> float:
    return float(run.headline.get("kept_rate") or 1 - (run.headline["discard_rate"] or 0))


def kept_shots(problem: Problem) -> Sample | None:
    """None where nothing is discarded."""
    space, target, test, found = problem.space, problem.config.target, problem.space.test, [Patterns.empty(0)]
    if not test.can_discard:
        return None
    wanted = _KEPT_SHOTS / (test.cost if test.decoder_discards else 1)
    most = _MOST_FAULTS / (1 + space.noise(target).hazard.total) / (100 * test.cost if test.decoder_discards else 1)
    batch, stream = math.ceil(wanted), root(problem.config.seed, Purpose.KEPT, -1)
    for first in range(0, max(math.ceil(most), 10 * batch), batch):
        shots = space.draw(target, fan_out(stream, batch, first))
        found.append(shots.take(test.verdicts(shots, decode=test.decoder_discards) != DISCARDED))
        if sum(some.size for some in found) >= wanted:
            break
    if (kept := Patterns.joined(found)).size < FAIR_COUNT:
        raise InputError(
            f"post-selection kept only {kept.size} of {first + batch:,} shots, too few to say what a kept shot holds; "
            "see error_budget in the run's report"
        )
    return Sample.independent(kept)


def problem_behind(run: Run, decoder: Any = None, *, decodes: bool = True) -> Problem:
    """`decoder` is the object that the run was given, if it was. One that need not decode can do without it."""
    if decoder is None and run.header.facts["decoder"].startswith(OBJECT_DECODER):
        if decodes or run.headline["discard_rate"] or not (run.scales or run.counted.weights.size):
            raise InputError(f"the decoder of {run.directory} was a Python object; use the result that estimate gave")
        decoder = ZeroDecoder(stored_inputs(run).source.observables)
    return stored_problem(run, decoder)


def doubts_of(run: Run) -> list[str]:
    if run.headline["converged"]:
        return []
    state = "is not to be trusted" if run.headline["status"] == "finished" else "is not finished"
    return [f"the run in {run.directory} {state}, and so these figures may be wrong too"]
