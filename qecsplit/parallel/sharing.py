"""While the leading rank works alone, the others decode for it. The answers, and so the numbers, are the same."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qecsplit.arrays import Bytes
from qecsplit.parallel.team import Team

Value = TypeVar("Value")

_WORTH_SHARING = 4000  # detection events for a fast decoder: about the time of the messages


class SharedDecoding:
    """Stands in for `decode_batch`, whose rows have `width` bytes."""

    def __init__(self, team: Team, decode_batch: Callable[[Bytes], Bytes], cost: float, width: int) -> None:
        self._team, self._decode_batch, self._cost, self._width = team, decode_batch, cost, width

    def _together(self, syndromes: Bytes) -> Bytes:
        mine = syndromes[self._team.share(len(syndromes))]
        answers = self._decode_batch(mine) if len(mine) else np.zeros((0, self._width), np.uint8)
        return self._team.rows(answers, len(syndromes))

    def __call__(self, syndromes: Bytes) -> Bytes:
        if min(self._team.size, len(syndromes)) < 2 or np.count_nonzero(syndromes) * self._cost < _WORTH_SHARING:
            return self._decode_batch(syndromes)
        self._team.broadcast(syndromes)
        return self._together(syndromes)

    def led(self, work: Callable[[], Value]) -> Value:
        """On every rank, the value of `work`, which only the leader does."""
        if self._team.leads:
            return self._team.broadcast([work()])[0]
        while isinstance(message := self._team.broadcast(list[Value]()), np.ndarray):
            self._together(message)
        return message[0]
