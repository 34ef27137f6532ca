"""Metropolis-Hastings over failing patterns: accept and reject, written once for every move.

A proposal y from x is accepted with probability min(1, P(y) q(x | y) / (P(x) q(y | x))) if y fails, and never if not.
The ratio is tested first, since that takes no decode.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from qecsplit.arrays import Bytes, Floats, Hashes, Ints
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.failure import (
    FAILED,
    UNDECIDED,
    Effects,
    hash_pattern,
    judge,
    verdict_without_decoding,
    write_syndrome,
)
from qecsplit.sampling.moves.bravyi_vargo import propose_bravyi_vargo, waiting_time
from qecsplit.sampling.moves.changes import add_effects, changed_effects, hash_effects
from qecsplit.sampling.moves.custom import CheckedMove, CustomMove
from qecsplit.sampling.moves.editing import NONE
from qecsplit.sampling.moves.slide import Slide, no_slide, propose_slides, slide_tilt
from qecsplit.sampling.moves.subregion import Subregion, prepare_subregion, propose_subregion
from qecsplit.sampling.noise import Hazard, Outcomes
from qecsplit.sampling.patterns import Patterns, room_for
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, exponential, uniform

MOVES = ("subregion", "bv", "slide", "custom")
_SUBREGION, _BV, _SLIDE, _CUSTOM = range(len(MOVES))

# Columns of a walker's registers. The counters come last, in threes: proposed, decoded and accepted, for each move.
_WEIGHT, _NEW_WEIGHT, _CHANGES, _STEPS, _KIND, _WAITS_FOR = range(6)
_SYNDROME, _FLIPS, _NEW_SYNDROME, _NEW_FLIPS, _COUNTERS = range(6, 11)
_PROPOSED, _DECODED, _ACCEPTED = range(3)
_NOTHING, _DECODER, _CALLER = range(3)


@dataclass(frozen=True)
class Mix:
    """How steps are shared among the moves, and their settings."""

    shares: tuple[float, ...]
    """One for each of MOVES."""
    region_rate: float
    flip_scale: float | None = None
    burst: int = 1
    """Slides in one step."""
    custom: CustomMove | None = None

    @staticmethod
    def shares_of(**named: float) -> tuple[float, ...]:
        return tuple(float(named.get(move, 0)) for move in MOVES)


class _Engine(NamedTuple):
    effects: Effects
    has_else_chains: bool
    outcomes: Outcomes
    hazard: Hazard
    subregion: Subregion
    slide: Slide
    log_tilt: Floats
    burst: int
    bv_sweeps: float
    """How long one step of the Bravyi-Vargo move lasts: about one proposal."""
    thresholds: Floats
    probes: Floats
    """A row a location: values whose sums over a pattern are traced."""


class _Batch(NamedTuple):
    faults: Ints
    """(walkers, 2, room): current, then proposed."""
    changes: Ints
    """The effects that each walker's proposal adds."""
    registers: Ints
    time_left: Floats
    streams: Hashes
    syndromes: Bytes
    """Of each walker's current pattern."""
    questions: Bytes
    predictions: Bytes
    trace: Floats
    steps: int
    stride: int


class Walk(NamedTuple):
    patterns: Patterns
    counters: Ints
    """(walkers, moves, 3): proposed, decoded, accepted."""
    trace: Floats
    """(walkers, samples, probes)."""


class Walks(Protocol):
    def walk(self, patterns: Patterns, streams: Hashes, steps: int) -> Walk: ...


@inline_kernel
def _accept(effects: Effects, batch: _Batch, walker: int) -> None:
    registers = batch.registers[walker]
    add_effects(effects, batch.changes[walker], registers[_CHANGES], batch.syndromes[walker])
    for at in range(registers[_NEW_WEIGHT]):
        batch.faults[walker, 0, at] = batch.faults[walker, 1, at]
    registers[_WEIGHT] = registers[_NEW_WEIGHT]
    registers[_SYNDROME], registers[_FLIPS] = registers[_NEW_SYNDROME], registers[_NEW_FLIPS]
    registers[_COUNTERS + 3 * registers[_KIND] + _ACCEPTED] += 1


@inline_kernel
def _begin_step(engine: _Engine, batch: _Batch, walker: int) -> bool:
    """Record the step that has just ended and choose the next one's move. False when there is none left."""
    registers = batch.registers[walker]
    registers[_STEPS] += 1
    done = registers[_STEPS]
    if batch.stride and 0 < done <= batch.steps and done % batch.stride == 0:
        sample = batch.trace[walker, done // batch.stride - 1]
        for at in range(registers[_WEIGHT]):
            location = engine.outcomes.location[batch.faults[walker, 0, at]]
            for probe in range(len(sample)):
                sample[probe] += engine.probes[location, probe]
    if done >= batch.steps:
        return False
    point, kind = uniform(batch.streams, walker), 0
    while point >= engine.thresholds[kind]:
        kind += 1
    registers[_KIND] = kind
    batch.time_left[walker] = engine.bv_sweeps if kind == _BV else 0.0
    return True


@inline_kernel
def _propose(engine: _Engine, batch: _Batch, walker: int) -> tuple[int, float]:
    kind, weight = batch.registers[walker, _KIND], batch.registers[walker, _WEIGHT]
    old, new, streams, outcomes = batch.faults[walker, 0], batch.faults[walker, 1], batch.streams, engine.outcomes
    if kind == _SUBREGION:
        return propose_subregion(engine.subregion, outcomes, old, weight, new, streams, walker)
    if kind == _BV:
        return propose_bravyi_vargo(engine.hazard, outcomes, old, weight, new, streams, walker)
    location, tilt = outcomes.location, engine.log_tilt
    return propose_slides(engine.slide, engine.burst, engine.effects, location, tilt, old, weight, new, streams, walker)


@inline_kernel
def _needs_decoding(engine: _Engine, batch: _Batch, walker: int, weight: int, log_ratio: float) -> bool:
    """Put a proposal through the Metropolis test and settle it, unless that takes the decoder."""
    registers = batch.registers[walker]
    registers[_COUNTERS + 3 * registers[_KIND] + _PROPOSED] += 1
    if weight == NONE or (log_ratio < 0 and exponential(batch.streams, walker) < -log_ratio):
        return False
    effects, changes = engine.effects, batch.changes[walker]
    old, new = batch.faults[walker, 0], batch.faults[walker, 1]
    count = changed_effects(effects, engine.has_else_chains, old, registers[_WEIGHT], new, weight, changes)
    # The current pattern fails, so it fires no post-selected detector.
    syndrome_change, flips_change, postselected = hash_effects(effects, changes, count)
    syndrome, flips = np.uint64(registers[_SYNDROME]) ^ syndrome_change, np.uint64(registers[_FLIPS]) ^ flips_change
    registers[_NEW_WEIGHT], registers[_CHANGES] = weight, count
    registers[_NEW_SYNDROME], registers[_NEW_FLIPS] = syndrome, flips
    changed = syndrome_change | flips_change
    verdict = verdict_without_decoding(effects, syndrome, flips, postselected) if changed else FAILED
    if verdict == FAILED:
        _accept(effects, batch, walker)
    return verdict == UNDECIDED


@inline_kernel
def _ask(effects: Effects, batch: _Batch, walker: int, question: Bytes) -> None:
    registers, syndrome = batch.registers[walker], batch.syndromes[walker]
    for byte in range(len(question)):
        question[byte] = syndrome[byte]
    add_effects(effects, batch.changes[walker], registers[_CHANGES], question)
    registers[_COUNTERS + 3 * registers[_KIND] + _DECODED] += 1
    registers[_WAITS_FOR] = _DECODER


@kernel
def _advance(engine: _Engine, batch: _Batch) -> int:
    """Settle the decoded proposals, then step each walker until it needs the decoder. Returns how many do."""
    answered = asked = 0
    for walker in range(len(batch.streams)):
        registers = batch.registers[walker]
        if registers[_STEPS] < 0:
            start = hash_pattern(engine.effects, batch.faults[walker, 0], registers[_WEIGHT])
            registers[_SYNDROME], registers[_FLIPS] = start[0], start[1]
            write_syndrome(engine.effects, batch.faults[walker, 0], registers[_WEIGHT], batch.syndromes[walker])
        if registers[_WAITS_FOR] == _DECODER:
            if judge(engine.effects, np.uint64(registers[_NEW_FLIPS]), batch.predictions[answered]) == FAILED:
                _accept(engine.effects, batch, walker)
            answered += 1
            registers[_WAITS_FOR] = _NOTHING
        while registers[_STEPS] < batch.steps:
            if registers[_WAITS_FOR] == _CALLER:
                weight, log_ratio = registers[_NEW_WEIGHT], batch.time_left[walker]
                registers[_WAITS_FOR], batch.time_left[walker] = _NOTHING, 0.0
            else:
                if batch.time_left[walker] <= 0 and not _begin_step(engine, batch, walker):
                    break
                if registers[_KIND] == _CUSTOM:
                    registers[_WAITS_FOR] = _CALLER
                    break
                if registers[_KIND] == _BV:
                    batch.time_left[walker] -= waiting_time(engine.hazard, registers[_WEIGHT], batch.streams, walker)
                    if batch.time_left[walker] <= 0:
                        continue
                weight, log_ratio = _propose(engine, batch, walker)
            if _needs_decoding(engine, batch, walker, weight, log_ratio):
                _ask(engine.effects, batch, walker, batch.questions[asked])
                asked += 1
                break
    return asked


@kernel
def _rounds(engine: _Engine, batch: _Batch) -> Iterator[int]:
    """`_advance`, again and again: handing numba this many arrays anew would cost half a decode each time.

    The generator does not keep its arguments alive; the caller must.
    """
    while True:
        yield _advance(engine, batch)


def _propose_custom(move: CheckedMove, batch: _Batch) -> _Batch:
    """Propose for the walkers that wait for it. Returns the batch, or a wider one if a proposal needs the room."""
    waiting = np.flatnonzero(batch.registers[:, _WAITS_FOR] == _CALLER)
    for walker, seed in zip(waiting, branch(batch.streams[waiting], batch.registers[waiting, _STEPS]), strict=True):
        registers = batch.registers[walker]
        proposal = move.propose(batch.faults[walker, 0, : registers[_WEIGHT]], int(seed))
        if proposal is None:
            registers[_NEW_WEIGHT] = NONE
            continue
        new, log_ratio = proposal
        if 2 * len(new) > batch.faults.shape[2]:
            faults = np.pad(batch.faults, ((0, 0), (0, 0), (0, 2 * len(new))))
            batch = batch._replace(faults=faults, changes=np.pad(batch.changes, ((0, 0), (0, 4 * len(new)))))
        batch.faults[walker, 1, : len(new)] = new
        registers[_NEW_WEIGHT], batch.time_left[walker] = len(new), log_ratio
    return batch


class Metropolis:
    """Steps walkers at one scale. Each walker draws only from its own stream."""

    def __init__(self, space: Space, scale: float, mix: Mix, probes: Floats | None = None) -> None:
        if mix.shares[_CUSTOM] and mix.custom is None:
            raise ValueError("the mix gives a share to a custom move, but has none")
        self._space = space
        self._custom = CheckedMove(mix.custom, space, scale) if mix.custom and mix.shares[_CUSTOM] else None
        noise = space.noise(scale)
        flip = space.noise(mix.flip_scale or scale)
        self._room = room_for(max(noise.hazard.total, flip.hazard.total))
        thresholds = np.cumsum(mix.shares)
        self._engine = _Engine(
            effects=space.test.effects,
            has_else_chains=bool(space.table.in_else_chain.any()),
            outcomes=space.outcomes,
            hazard=noise.hazard,
            subregion=prepare_subregion(noise.rates, flip.rates, mix.region_rate),
            slide=space.slide if mix.shares[_SLIDE] else no_slide(),
            log_tilt=slide_tilt(noise.log_odds, space.slide_rates),
            burst=int(mix.burst),
            bv_sweeps=1 / (2 * noise.hazard.total + 1 / mix.region_rate),
            thresholds=thresholds / thresholds[-1],
            probes=np.zeros((0, 0)) if probes is None else np.ascontiguousarray(probes),
        )

    def walk(self, patterns: Patterns, streams: Hashes, steps: int, stride: int = 0) -> Walk:
        """Take `steps` steps from failing patterns, tracing the probes every `stride` steps."""
        size = len(self._space.test.syndromes)
        parts = [
            self._walk_batch(patterns.take(slice(first, first + size)), streams[first : first + size], steps, stride)
            for first in range(0, max(patterns.size, 1), size)
        ]
        moved, counters, traces = zip(*parts, strict=True)
        return Walk(Patterns.joined(moved), np.concatenate(counters), np.concatenate(traces))

    def _walk_batch(self, patterns: Patterns, streams: Hashes, steps: int, stride: int) -> Walk:
        test, engine, walkers = self._space.test, self._engine, patterns.size
        room = min(2 * patterns.heaviest + self._room, self._space.table.locations + 1)
        batch = _Batch(
            faults=np.zeros((walkers, 2, room), np.int32),
            changes=np.zeros((walkers, 2 * room), np.int32),
            registers=np.zeros((walkers, _COUNTERS + 3 * len(MOVES)), np.int64),
            time_left=np.zeros(walkers),
            streams=streams.copy(),
            syndromes=np.empty_like(test.syndromes[:walkers]),
            questions=test.syndromes,
            predictions=np.zeros((walkers, len(engine.effects.quiet_prediction)), np.uint8),
            trace=np.zeros((walkers, steps // stride if stride else 0, engine.probes.shape[1])),
            steps=int(steps),
            stride=int(stride),
        )
        batch.faults[:, 0, : patterns.faults.shape[1]] = patterns.faults
        batch.registers[:, _WEIGHT] = patterns.weight
        batch.registers[:, _STEPS] = -1
        rounds = _rounds(engine, batch)
        while (asked := next(rounds)) or (self._custom and batch.registers[:, _WAITS_FOR].any()):
            if asked:
                batch.predictions[:asked] = test.decode(batch.questions[:asked])
            if self._custom and (wider := _propose_custom(self._custom, batch)) is not batch:
                batch, rounds = wider, _rounds(engine, wider)
        moved = Patterns(batch.faults[:, 0], batch.registers[:, _WEIGHT].astype(np.int32)).take(slice(None))
        return Walk(moved, batch.registers[:, _COUNTERS:].reshape(walkers, len(MOVES), 3), batch.trace)
