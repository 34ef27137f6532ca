"""An iteration on one shot, with a detector or an error in each lane.

A hard shot takes a thousand times the usual iterations, and would keep the other lanes idle for all of them.
"""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Array, Ints
from qecsplit.decoders.matrices import Matrices
from qecsplit.decoders.relay.lanes import WIDTH, Lanes, gather, load, not_positive, rows_of_lanes, spread, store
from qecsplit.decoders.relay.minsum import CERTAIN, listened, remembered, reply_to
from qecsplit.jit import inline_kernel

_NEVER = 1e30  # the prior of the errors that pad a row


class Slots(NamedTuple):
    """Lists, one to a lane: those side by side have as many rows of `entries` as the longest needs."""

    first: Ints
    entries: Ints
    """uint32 (rows, WIDTH)."""


def _slots(starts: Ints, entries: Ints, padding: int) -> tuple[Slots, Ints]:
    """From lists laid end to end; and where each entry went, counting along the rows."""
    sizes = np.diff(starts)
    first = np.append(0, np.cumsum(np.pad(sizes, (0, -len(sizes) % WIDTH)).reshape(-1, WIDTH).max(axis=1)))
    owner = np.arange(len(sizes)).repeat(sizes)
    places = (first[owner // WIDTH] + np.arange(len(owner)) - starts[owner]) * WIDTH + owner % WIDTH
    rows = np.full((first[-1], WIDTH), padding, np.uint32)
    rows.flat[places] = entries
    return Slots(first.astype(np.uint32), rows), places


class Alone(NamedTuple):
    """Errors are ranked by their numbers of detectors, so that rows need little padding."""

    error_of_rank: Ints
    ranks_of_detector: Slots
    messages_of_rank: Slots
    prior: Array
    keys: Ints
    posterior: Array
    messages: Array
    """A row for each of `ranks_of_detector`, and one of zeros for padding."""
    fired: Ints

    @staticmethod
    def of(matrices: Matrices, prior: Array, keys: Ints) -> "Alone":
        order = np.argsort(np.diff(matrices.checks.indptr), kind="stable")
        ranked = matrices.checks[:, order].tocsr()
        ranks, places = _slots(ranked.indptr, ranked.indices, len(order))
        starts = np.append(0, np.cumsum(np.bincount(ranked.indices, minlength=len(order) + 1)))
        heard, _ = _slots(starts, places[np.argsort(ranked.indices, kind="stable")], ranks.entries.size)
        rows = len(heard.first) - 1
        priors, row_keys = rows_of_lanes(rows) + np.float32(_NEVER), rows_of_lanes(rows, np.uint32)
        priors.flat[: len(order)], row_keys.flat[: len(order)] = prior[order], keys[order]
        messages, fired = rows_of_lanes(len(ranks.entries) + 1), rows_of_lanes(len(ranks.first) - 1, np.uint32)
        return Alone(order, ranks, heard, priors, row_keys, priors.copy(), messages, fired)


@inline_kernel
def take_lane(alone: Alone, posterior: Array, fired: Ints, lane: int) -> None:
    """At the start of a leg, when its messages no longer matter."""
    for rank, error in enumerate(alone.error_of_rank):
        alone.posterior[rank // WIDTH, rank % WIDTH] = posterior[error, lane]
    for detector in range(len(fired)):
        alone.fired[detector // WIDTH, detector % WIDTH] = fired[detector, lane]
    for row in range(len(alone.messages)):
        store(alone.messages, row, spread(0))


@inline_kernel
def give_lane(alone: Alone, posterior: Array, lane: int) -> None:
    for rank, error in enumerate(alone.error_of_rank):
        posterior[error, lane] = alone.posterior[rank // WIDTH, rank % WIDTH]


@inline_kernel
def send_alone(alone: Alone, starts_leg: bool, alpha: Lanes) -> None:
    slots, messages, beliefs = alone.ranks_of_detector, alone.messages, alone.prior if starts_leg else alone.posterior
    for group in range(len(alone.fired)):
        rows = range(np.uint64(slots.first[group]), np.uint64(slots.first[group + 1]))
        least, second, parity = spread(CERTAIN), spread(CERTAIN), load(alone.fired, group)
        for row in rows:
            told = gather(beliefs, slots.entries, row) - load(messages, row)
            store(messages, row, told)
            least, second, parity = listened(told, least, second, parity)
        for row in rows:
            store(messages, row, reply_to(load(messages, row), least, second, parity, alpha))


@inline_kernel
def update_alone(alone: Alone, least_gamma: Lanes, gamma_range: Lanes, key: Lanes, chosen: Ints) -> int:
    """Writes the errors of the correction to `chosen`, and returns how many."""
    slots, count = alone.messages_of_rank, 0
    for group in range(len(alone.prior)):
        heard = spread(0)
        for row in range(np.uint64(slots.first[group]), np.uint64(slots.first[group + 1])):
            heard = heard + gather(alone.messages, slots.entries, row)
        prior, keys = load(alone.prior, group), key ^ load(alone.keys, group)
        posterior = remembered(prior, load(alone.posterior, group), least_gamma, gamma_range, keys) + heard
        store(alone.posterior, group, posterior)
        lanes = not_positive(posterior)
        for place in range(WIDTH * (lanes != 0)):
            if lanes >> place & 1:
                chosen[count] = alone.error_of_rank[group * WIDTH + place]
                count += 1
    return count
