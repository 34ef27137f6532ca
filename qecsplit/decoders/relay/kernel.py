"""Relay-BP on a vector of shots at once. A lane takes the next shot as soon as its own is done.

A *leg* is a run of min-sum in which an error's prior is replaced by prior + gamma (posterior - prior), with the
posterior of the iteration before. The first leg has one gamma. Each later one draws a gamma for every error, and keeps
the posteriors but not the messages. The answer is the lightest of the first few corrections that explain the syndrome.
"""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Array, Bytes, Hashes, Ints
from qecsplit.decoders.matrices import Matrices
from qecsplit.decoders.relay.alone import Alone, give_lane, send_alone, take_lane, update_alone
from qecsplit.decoders.relay.lanes import WIDTH, load, not_positive, rows_of_lanes, spread, store, where
from qecsplit.decoders.relay.minsum import CERTAIN, SIGN, listened, remembered, reply_to
from qecsplit.jit import inline_kernel, kernel

_ALONE_SPEED = 4  # iterations on one shot that take as long as one in every lane
_ROW, _LEG, _ITERATION, _FOUND = range(4)
_LEAST_GAMMA, _GAMMA_RANGE, _ALPHA = range(3)
_STARTS_LEG, _LEG_KEY = range(2)
_IDLE = -1


class Graph(NamedTuple):
    """The errors on each detector and the detectors of each error, as uint32 lists laid end to end."""

    detector_start: Ints
    errors: Ints
    error_start: Ints
    detectors: Ints
    prior: Array
    """float32 (errors,): ln((1 - p) / p)."""
    keys: Ints
    """uint32 (errors,): random words, which set one error's gammas apart from another's."""
    flips: Bytes
    """(errors, bytes): the observables."""
    alone: Alone

    @staticmethod
    def of(matrices: Matrices) -> "Graph":
        by_error, by_detector, chances = matrices.checks, matrices.checks.tocsr(), matrices.chances
        lists = (by_detector.indptr, by_detector.indices, by_error.indptr, by_error.indices)
        prior = (np.log1p(-chances) - np.log(chances)).astype(np.float32)
        keys: Array = np.random.PCG64(0).random_raw(len(chances)).astype(np.uint32)
        words = [one.astype(np.uint32) for one in lists]
        return Graph._make([*words, prior, keys, matrices.flips, Alone.of(matrices, prior, keys)])


class Schedule(NamedTuple):
    alpha: float
    """Scales the messages. 0 stands for 1 - 2^-k in iteration k."""
    gamma0: float
    least_gamma: float
    most_gamma: float
    pre_iter: int
    num_sets: int
    set_max_iter: int
    stop_nconv: int


class Batch(NamedTuple):
    """The shots, and how far they have got. The arrays from `messages` to `words` have a column a lane."""

    syndromes: Bytes
    streams: Hashes
    predictions: Bytes
    """(shots, bytes + 1). The last byte is 1 where no leg converged."""
    beliefs: Array
    """(shots, errors), or no rows: the posteriors that each first leg left, where it did not converge."""
    started: Ints
    """(1,): how many shots have had a lane."""
    messages: Array
    """From each detector to each of its errors."""
    posterior: Array
    heard: Array
    """The sum of each error's new messages."""
    fired: Ints
    """Each detector's outcome, as a sign bit."""
    registers: Ints
    factors: Array
    words: Ints
    lightest: Array
    """(lanes,): the weight of the best correction so far."""
    unexplained: Ints
    """(detectors,): a bit a lane."""
    chosen: Ints
    """(errors, 2): an error that is in some lane's correction, and a bit for each such lane."""

    @staticmethod
    def of(graph: Graph, syndromes: Bytes, streams: Hashes, *, keeps_beliefs: bool = False) -> "Batch":
        detectors, errors = len(graph.detector_start) - 1, len(graph.prior)
        return Batch(
            np.array(syndromes, order="C"),
            streams,
            predictions=np.zeros((len(syndromes), graph.flips.shape[1] + 1), np.uint8),
            beliefs=np.empty((len(syndromes) * keeps_beliefs, errors), np.float32),
            started=np.zeros(1, np.int64),
            messages=rows_of_lanes(len(graph.errors)),
            posterior=rows_of_lanes(errors),
            heard=rows_of_lanes(errors),
            fired=rows_of_lanes(detectors, np.uint32),
            registers=np.full((4, WIDTH), _IDLE, np.int64),
            factors=rows_of_lanes(3),
            words=rows_of_lanes(2, np.uint32),
            lightest=np.zeros(WIDTH),
            unexplained=np.zeros(detectors, np.uint16),
            chosen=np.zeros((errors, 2), np.uint32),
        )

    @property
    def finished(self) -> int:
        """How many shots are done, counting from the first with no gap."""
        rows = self.registers[_ROW]
        return int(rows[rows != _IDLE].min(initial=self.started[0]))


@inline_kernel
def _send_messages(graph: Graph, batch: Batch) -> None:
    starts_leg, alpha = load(batch.words, _STARTS_LEG), load(batch.factors, _ALPHA)
    errors, prior, messages, posterior, heard = graph.errors, graph.prior, batch.messages, batch.posterior, batch.heard
    for detector in range(len(batch.fired)):
        edges = range(np.uint64(graph.detector_start[detector]), np.uint64(graph.detector_start[detector + 1]))
        least, second, parity = spread(CERTAIN), spread(CERTAIN), load(batch.fired, detector)
        for edge in edges:
            error = errors[edge]
            told = where(starts_leg, spread(prior[error]), load(posterior, error) - load(messages, edge))
            store(messages, edge, told)
            least, second, parity = listened(told, least, second, parity)
        for edge in edges:
            error, reply = errors[edge], reply_to(load(messages, edge), least, second, parity, alpha)
            store(messages, edge, reply)
            store(heard, error, load(heard, error) + reply)


@inline_kernel
def _update_posteriors(graph: Graph, batch: Batch) -> int:
    """Returns how many errors are now `chosen`."""
    least, width, key = (
        load(batch.factors, _LEAST_GAMMA),
        load(batch.factors, _GAMMA_RANGE),
        load(batch.words, _LEG_KEY),
    )
    count = 0
    for error in range(np.uint64(len(graph.prior))):
        prior, keys = spread(graph.prior[error]), key ^ spread(graph.keys[error])
        posterior = remembered(prior, load(batch.posterior, error), least, width, keys) + load(batch.heard, error)
        store(batch.posterior, error, posterior)
        store(batch.heard, error, spread(0))
        lanes = not_positive(posterior)
        batch.chosen[count, 0], batch.chosen[count, 1] = error, lanes
        count += lanes != 0  # a branch here would be mispredicted
    return count


@inline_kernel
def _unconverged(graph: Graph, batch: Batch, count: int) -> int:
    """A bit for each lane whose correction does not explain its syndrome."""
    for detector in range(len(batch.unexplained)):
        batch.unexplained[detector] = not_positive(load(batch.fired, detector) | spread(1))
    for at in range(count):
        error, lanes = batch.chosen[at, 0], batch.chosen[at, 1]
        for entry in range(np.uint64(graph.error_start[error]), np.uint64(graph.error_start[error + 1])):
            batch.unexplained[graph.detectors[entry]] ^= lanes
    left = 0
    for detector in range(len(batch.unexplained)):
        left |= batch.unexplained[detector]
    return left


@inline_kernel
def _keep_if_best(graph: Graph, batch: Batch, count: int, lane: int, converged: bool) -> None:
    """The first leg's correction stands until one converges, as in the library."""
    weight = 0.0
    for at in range(count):
        weight += graph.prior[batch.chosen[at, 0]] * (batch.chosen[at, 1] >> lane & 1)
    if converged and weight < batch.lightest[lane]:
        batch.lightest[lane] = weight
    elif batch.registers[_LEG, lane]:
        return
    prediction, width = batch.predictions[batch.registers[_ROW, lane]], graph.flips.shape[1]
    for byte in range(width):
        prediction[byte] = 0
        for at in range(count):
            prediction[byte] ^= graph.flips[batch.chosen[at, 0], byte] * (batch.chosen[at, 1] >> lane & 1)
    prediction[width] = not converged
    if len(batch.beliefs) and not converged:
        for error in range(len(graph.prior)):
            batch.beliefs[batch.registers[_ROW, lane], error] = batch.posterior[error, lane]


@inline_kernel
def _start_shot(batch: Batch, lane: int) -> None:
    row, registers = batch.started[0], batch.registers
    batch.started[0] += 1
    registers[_ROW, lane], registers[_LEG, lane], registers[_ITERATION, lane], registers[_FOUND, lane] = row, 0, 0, 0
    batch.lightest[lane] = np.inf
    for detector in range(len(batch.fired)):
        batch.fired[detector, lane] = SIGN * (batch.syndromes[row, detector >> 3] >> (detector & 7) & 1)


@inline_kernel
def _prepare_lane(schedule: Schedule, batch: Batch, lane: int) -> None:
    """An idle lane stays at the start of a first leg, where it chooses few errors and so costs little."""
    row, leg, iteration = batch.registers[_ROW, lane], batch.registers[_LEG, lane], batch.registers[_ITERATION, lane]
    batch.words[_STARTS_LEG, lane] = SIGN * (row == _IDLE or iteration == 0)
    batch.factors[_ALPHA, lane] = schedule.alpha if schedule.alpha else 1 - 0.5 ** (iteration + 1)
    if row == _IDLE or leg == 0:
        # A gamma of 0 forgets the lane's last shot.
        batch.factors[_LEAST_GAMMA, lane] = schedule.gamma0 * (row != _IDLE and iteration > 0)
        batch.factors[_GAMMA_RANGE, lane] = 0
    elif iteration == 0:
        batch.factors[_LEAST_GAMMA, lane] = schedule.least_gamma
        batch.factors[_GAMMA_RANGE, lane] = schedule.most_gamma - schedule.least_gamma
        word = batch.streams[row] + np.uint64(leg) * np.uint64(0x9E3779B97F4A7C15)
        batch.words[_LEG_KEY, lane] = (word ^ word >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(32)


@inline_kernel
def _end_iteration(graph: Graph, schedule: Schedule, batch: Batch, count: int, lane: int, converged: bool) -> None:
    registers = batch.registers
    registers[_ITERATION, lane] += 1
    most = schedule.set_max_iter if registers[_LEG, lane] else schedule.pre_iter
    if converged or registers[_ITERATION, lane] == most:
        _keep_if_best(graph, batch, count, lane, converged)
        registers[_FOUND, lane] += converged
        registers[_LEG, lane] += 1
        registers[_ITERATION, lane] = 0
        if registers[_FOUND, lane] == schedule.stop_nconv or registers[_LEG, lane] > schedule.num_sets:
            registers[_ROW, lane] = _IDLE


@inline_kernel
def _run_leg_alone(graph: Graph, schedule: Schedule, batch: Batch, lane: int) -> int:
    """Returns its iterations."""
    alone, factors, leg, iterations = graph.alone, batch.factors, batch.registers[_LEG, lane], 0
    take_lane(alone, batch.posterior, batch.fired, lane)
    while batch.registers[_LEG, lane] == leg:
        _prepare_lane(schedule, batch, lane)
        send_alone(alone, iterations == 0, spread(factors[_ALPHA, lane]))
        least, width = spread(factors[_LEAST_GAMMA, lane]), spread(factors[_GAMMA_RANGE, lane])
        count = update_alone(alone, least, width, spread(batch.words[_LEG_KEY, lane]), batch.chosen[:, 0])
        for at in range(count):
            batch.chosen[at, 1] = 1 << lane
        _end_iteration(graph, schedule, batch, count, lane, not _unconverged(graph, batch, count) >> lane & 1)
        iterations += 1
    give_lane(alone, batch.posterior, lane)
    return iterations


@kernel
def advance(graph: Graph, schedule: Schedule, batch: Batch, iterations: int) -> None:
    """Take about as long as this many iterations in every lane, or less if the shots run out."""
    while iterations > 0:
        busy, between_legs = 0, _IDLE
        for lane in range(WIDTH):
            if batch.registers[_ROW, lane] == _IDLE and batch.started[0] < len(batch.syndromes):
                _start_shot(batch, lane)
            _prepare_lane(schedule, batch, lane)
            if batch.registers[_ROW, lane] != _IDLE:
                busy += 1
                if batch.registers[_LEG, lane] and not batch.registers[_ITERATION, lane]:
                    between_legs = lane
        if not busy:
            return
        if busy < _ALONE_SPEED and between_legs != _IDLE:
            iterations -= 1 + _run_leg_alone(graph, schedule, batch, between_legs) // _ALONE_SPEED
            continue
        iterations -= 1
        _send_messages(graph, batch)
        count = _update_posteriors(graph, batch)
        unconverged = _unconverged(graph, batch, count)
        for lane in range(WIDTH):
            if batch.registers[_ROW, lane] != _IDLE:
                _end_iteration(graph, schedule, batch, count, lane, not unconverged >> lane & 1)
