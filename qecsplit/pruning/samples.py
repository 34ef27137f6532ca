"""The failing patterns that pruning starts from: drawn afresh, or taken from a run."""

import enum
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Array, Hashes, Ints
from qecsplit.errors import InputError
from qecsplit.outcomes.chances import ChanceTest
from qecsplit.parallel.team import Team
from qecsplit.problems.problem import Problem
from qecsplit.pruning.chain import settled
from qecsplit.pruning.postselected import GatedFailures, KeptFailures
from qecsplit.pruning.shrink import remove_in_bulk, remove_one_at_a_time
from qecsplit.results.run import Run
from qecsplit.sampling.failure import BATCH, DISCARDED, FAILED
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, branch, fan_out, root

_TRIAL_SHOTS = 512
_COMMON = 16  # failures in a trial; more noise than that only makes the cores heavier
_FEW, _FEWEST_KEPT = 2, 16
_LARGEST_BATCH = 1 << 16
_FAULTS_IN_A_DECODE = 16
_TOP_UP_WEIGHT = 4


class StreamUse(enum.IntEnum):
    """Keeps pruning's uses of the seed apart."""

    TRIAL, DRAW, TOP_UP, COMPLETE, SHRINK, CANDIDATES, SETTLE, CHAIN, CHAIN_SHRINK, CLUSTERS, EXPAND = range(11)


class Sample(NamedTuple):
    patterns: Patterns
    """With all their faults, those that the decoder ignores too."""
    scale: float
    rung: int | None
    warnings: tuple[str, ...] = ()


def streams_for(problem: Problem, stage: StreamUse, count: int, first: int = 0) -> Hashes:
    return fan_out(root(problem.config.seed, Purpose.PRUNE, stage), count, first)


def shared_out(team: Team, count: int, work: Callable[[Ints], Patterns]) -> Patterns:
    """All `count` patterns on every rank, each of which does the work for its own rows."""
    mine = work(team.share(count))
    weight = team.rows(mine.weight, count)
    return Patterns(team.rows(mine.with_room(int(weight.max(initial=1))).faults, count), weight)


def _verdicts(space: Space, team: Team, scale: float, streams: Hashes) -> Array:
    mine = streams[team.share(len(streams))]
    batches = np.split(mine, range(BATCH, len(mine), BATCH))
    return team.rows(np.concatenate([space.test.verdicts(space.draw(scale, part)) for part in batches]), len(streams))


def _common_scale(problem: Problem, team: Team) -> tuple[int, float]:
    """The least noise, from the start or the target up, at which failures are common; or else the most promising.

    Also gives, first, how many failures a trial had there.
    """
    space, scale = problem.space, problem.config.start or problem.config.target
    tried: list[tuple[int, float]] = []
    while True:
        verdicts = _verdicts(space, team, scale, streams_for(problem, StreamUse.TRIAL, _TRIAL_SHOTS, len(tried) << 16))
        failures = int(np.count_nonzero(verdicts == FAILED))
        tried.append((failures, scale))
        too_few_kept = np.count_nonzero(verdicts != DISCARDED) < _FEWEST_KEPT
        if failures >= _COMMON or too_few_kept or scale >= space.scaling.top:
            return max(tried)
        scale = min(scale * (2 if space.noise(scale).hazard.total < 1 / 4 else 1.25), space.scaling.top)


def _completed(problem: Problem, patterns: Patterns, scale: float) -> Patterns:
    return problem.space.completed(patterns, scale, streams_for(problem, StreamUse.COMPLETE, patterns.size))


def _counted_sample(problem: Problem, team: Team, scale: float) -> Sample:
    """Independent failures from plain Monte Carlo."""
    space, wanted = problem.space, problem.config.patterns
    budget = math.ceil(problem.config.search_budget / (1 + space.noise(scale).hazard.total / _FAULTS_IN_A_DECODE))
    failing, shots = np.zeros(0, np.uint64), 0
    while len(failing) < wanted and shots < budget:
        needed = (wanted - len(failing)) * shots // (len(failing) + 1)
        streams = streams_for(
            problem, StreamUse.DRAW, min(max(needed, _TRIAL_SHOTS), _LARGEST_BATCH, budget - shots), shots
        )
        failing = np.concatenate([failing, streams[_verdicts(space, team, scale, streams) == FAILED]])
        shots += len(streams)
    patterns = _completed(problem, space.draw(scale, failing[:wanted]), scale)
    short = (
        f"only {patterns.size:,} of the {wanted:,} failures asked for were found, in {shots:,} shots at scale "
        f"{scale:.3g}; raise --search-budget, or prune a run of this circuit"
    )
    return Sample(patterns, scale, None, (short,) * (patterns.size < wanted))


@functools.lru_cache(maxsize=1)
def kept_failures(space: Space, seed: int) -> KeptFailures | None:
    """None where no detector is post-selected."""
    stream = root(seed, Purpose.PRUNE, StreamUse.CLUSTERS)
    if isinstance(space.test, ChanceTest):
        return GatedFailures(space, stream)
    return KeptFailures(space, stream) if space.test.postselected.any() else None


def drawn_sample(problem: Problem, team: Team) -> Sample:
    """From plain Monte Carlo; or from clusters, where post-selection leaves it too few failures."""
    config, kept = problem.config, kept_failures(problem.space, problem.config.seed)
    if kept and kept.are_undetected and (errors := kept.sample(config.patterns)).size:
        return Sample(errors, config.target, None)
    failures, scale = _common_scale(problem, team)
    if failures >= _FEW or not kept or not (conditioned := kept.conditioned()):
        return _counted_sample(problem, team, scale)
    inner = replace(problem, space=conditioned.space)
    sample = _counted_sample(inner, team, _common_scale(inner, team)[1])
    # Each cluster is one fault of the inner problem, so that is where they are easily removed.
    streams = streams_for(problem, StreamUse.EXPAND, sample.patterns.size)
    cores = remove_one_at_a_time(inner.space.test, remove_in_bulk(inner.space.test, sample.patterns, streams), streams)
    patterns, valid = conditioned.expanded(cores, branch(streams, 1))
    return sample._replace(patterns=patterns.take(valid))


def sampler(problem: Problem, scale: float, weight: int, proposal: str = "subregion") -> Metropolis:
    """The paper's chain, for cores of about this weight."""
    region_rate = problem.config.region_rate or 1 / max(weight, 2)
    return Metropolis(problem.space, scale, Mix(Mix.shares_of(**{proposal: 1}), region_rate))


def _topped_up(problem: Problem, team: Team, stored: Patterns, scale: float, count: int) -> Patterns:
    weight = problem.promised_weight or _TOP_UP_WEIGHT
    starts = problem.space.without_hidden(stored).take(np.arange(count) % stored.size)
    streams, stepper = streams_for(problem, StreamUse.TOP_UP, count), sampler(problem, scale, weight)
    moved = shared_out(team, count, lambda rows: settled(stepper, starts.take(rows), streams[rows], weight))
    return Patterns.joined([stored, _completed(problem, moved, scale)])


def _stored(run: Run, rung: int | None) -> tuple[int, float, Patterns] | None:
    """The chosen rung's patterns, or by default those of the last rung that has some."""
    scales = list(run.scales)
    if rung is not None and not 0 <= rung < len(scales):
        done = f"rungs 0 to {len(scales) - 1}" if scales else "no rung yet"
        raise InputError(f"there is no rung {rung}: {run.directory} has {done}")
    for index in reversed(range(len(scales))) if rung is None else [rung]:
        faults, weight = run.patterns(index)
        if len(weight):
            return index, float(scales[index]), Patterns.from_flat(faults, weight)
    return None


def run_sample(problem: Problem, team: Team, run: Run, rung: int | None) -> Sample:
    # A live run can move on between one rank's reading and another's.
    found = team.broadcast(_stored(run, rung) if team.leads else None)
    if found is None:
        drawn = drawn_sample(problem, team)
        where = run.directory if rung is None else f"rung {rung} of {run.directory}"
        return drawn._replace(warnings=(f"{where} holds no failing patterns, so new ones were drawn", *drawn.warnings))
    index, scale, stored = found
    wanted = problem.config.patterns
    stored = stored.take(np.linspace(0, stored.size, min(wanted, stored.size), endpoint=False).astype(int))
    test = problem.space.test
    failing = team.rows(test.chances(stored.take(team.share(stored.size)), tries=1), stored.size)
    if not (team.any(test.is_random)[0] or failing.all()):
        raise InputError(
            f"{stored.size - int(failing.sum())} patterns of {run.directory} no longer fail, so its decoder has "
            "changed since the run; restore the decoder, or prune the circuit afresh"
        )
    if stored.size == wanted:
        return Sample(stored, scale, index)
    note = (
        f"rung {index} holds {stored.size:,} patterns; the other {wanted - stored.size:,} were made from them by "
        "Metropolis steps, and are not independent of them"
    )
    return Sample(_topped_up(problem, team, stored, scale, wanted - stored.size), scale, index, (note,))
