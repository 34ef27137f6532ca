"""While the leading rank plans, the others do shares of its larger batches. The numbers are the same without them."""

import io
import operator
import pickle
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qecsplit.parallel.team import Team
from qecsplit.sampling.failure import FailureTest
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

Value = TypeVar("Value")

_WORTH_SHARING = 1000  # faults for a fast decoder: about the time of the messages


class _Task(NamedTuple):
    work: Callable[..., Any]
    batches: Sequence[Any]
    is_random: bool


def _rows(batch: Any) -> int:
    return batch.size if isinstance(batch, Patterns) else len(batch)


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], Patterns):
        return Patterns.joined(parts)
    return tuple(map(_joined, zip(*parts, strict=True))) if isinstance(parts[0], tuple) else np.concatenate(parts)


class Helpers:
    """Stands in for `test.shared`. Every rank has its own of what is `held`, so that is sent by its place alone."""

    def __init__(self, team: Team, test: FailureTest, held: Sequence[object]) -> None:
        self._team, self._test, self._held = team, test, [test, *held]
        self._are_free = team.size > 1

    def _packed(self, task: _Task) -> bytes:
        places, file = {id(one): place for place, one in enumerate(self._held)}, io.BytesIO()

        class Pickler(pickle.Pickler):
            def persistent_id(self, value: object) -> int | None:
                return places.get(id(value))

            def reducer_override(self, value: object) -> Any:
                if isinstance(value, Space) and value.origin:
                    return operator.methodcaller("at", value.scaling.target), (value.origin,)
                return NotImplemented

        Pickler(file).dump(task)
        return file.getvalue()

    def _unpacked(self, message: bytes) -> Any:
        class Unpickler(pickle.Unpickler):
            persistent_load = self._held.__getitem__

        return Unpickler(io.BytesIO(message)).load()

    def _together(self, task: _Task) -> Any:
        """The leader's count of decodes sizes its search, so it takes over those of the others."""
        team, test, count = self._team, self._test, _rows(task.batches[0])
        rows = slice(count * team.rank // team.size, count * (team.rank + 1) // team.size)
        mine = [batch.take(rows) if isinstance(batch, Patterns) else batch[rows] for batch in task.batches]
        before, test.is_random, self._are_free = test.decodes, test.is_random or task.is_random, False
        part = task.work(*mine) if _rows(mine[0]) else None
        decodes, test.decodes, self._are_free = test.decodes - before, before, True
        if not (reports := team.gather((part, decodes, test.is_random))):
            return None
        parts, all_decodes, are_random = zip(*reports, strict=True)
        test.decodes, test.is_random = before + sum(all_decodes), any(are_random)
        return _joined([part for part in parts if part is not None])

    def __call__(self, work: Callable[..., Any], faults: float, *batches: Any) -> Any:
        if not self._are_free or _rows(batches[0]) < 2 or faults * self._test.cost < _WORTH_SHARING:
            return work(*batches)
        self._team.broadcast(self._packed(task := _Task(work, batches, self._test.is_random)))
        return self._together(task)

    def led(self, work: Callable[[], Value]) -> Value:
        """On every rank, the value of `work`, which only the leader does."""
        if self._team.leads:
            return self._team.broadcast([work()])[0]
        while isinstance(message := self._team.broadcast(list[Value]()), bytes):
            self._together(self._unpacked(message))
        return message[0]
