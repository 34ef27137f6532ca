"""The rate of every location at any noise strength."""

import copy
from collections.abc import Collection

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.errors import InputError, suggest
from qecsplit.faults.channels import CORRELATED, is_certain, is_held
from qecsplit.faults.source import Source
from qecsplit.faults.table import FaultTable

_CERTAIN = 1 - 2.0**-50  # odds must be finite


def _require_tags(source: Source, table: FaultTable, held_tags: Collection[str]) -> None:
    tagged = {statement.tag: statement for statement in table.statements if statement.tag}
    for tag in sorted(held_tags):
        if not any(statement.has_tag([tag]) for statement in tagged.values()):
            hint = suggest(tag, [one.plain_tag for one in tagged.values()]) if tagged else None
            raise InputError(
                f"hold_tags: no noise in {source.name} has the tag '{tag}'; {hint or 'tag it as X_ERROR[name](0.1)'}"
            )


def _always_fires(table: FaultTable, number: int) -> bool:
    """Whether a certain statement would give the decoder's model an error of probability 1."""
    locations = table.statement == number
    if table.statements[number].name == CORRELATED[1] and table.in_else_chain[locations].all():
        return False
    return bool(table.effects[table.effect[locations[table.location]]][:, : table.detectors].nnz)


def _objection(table: FaultTable, number: int, limit: float, scale: float) -> str | None:
    statement = table.statements[number]
    rate = sum(statement.arguments) * scale
    if statement.name.startswith("DEPOLARIZE") and rate > limit:
        return f"it must be at most {limit:g}"
    if not is_certain(statement):
        return "it must be below 1, so lower the scale" if rate >= 1 else None
    if scale >= 1 and _always_fires(table, number):
        return "a decoder cannot weigh a certain error, so write 0.999999"
    return None


class Scaling:
    """Rates grow with the scale until their channel is fully mixing. Gauges and held tags stay as written."""

    def __init__(self, source: Source, table: FaultTable, target: float, held_tags: Collection[str] = ()) -> None:
        _require_tags(source, table, held_tags)
        held = [is_held(statement, held_tags) for statement in table.statements]
        limits = np.empty(len(held))
        limits[table.statement] = table.limit
        for number, statement in enumerate(table.statements):
            scale = 1 if held[number] else target
            if objection := _objection(table, number, limits[number], scale):
                raise InputError(
                    f"{source.where(statement)}: {statement.name} has probability "
                    f"{sum(statement.arguments) * scale:g} at scale {target:g}; {objection}"
                )
        self.target = target
        self._written = np.minimum(table.rate, _CERTAIN)
        self._held = np.array(held)[table.statement] | ((self._written == _CERTAIN) & (target >= 1))
        self._set_ceiling(table.limit)

    def _set_ceiling(self, limits: Floats) -> None:
        grows = ~self._held & (self._written > 0)
        self._ceiling = np.maximum(limits, np.where(self._held, 1, self.target) * self._written)
        self.top = float(np.max(self._ceiling[grows] / self._written[grows], initial=self.target))
        """The scale past which no rate grows."""

    def with_target(self, scale: float) -> "Scaling":
        other = copy.copy(self)
        other.target = scale
        return other

    def times(self, factors: Floats) -> "Scaling":
        """With a factor on each location's rate, which must stay below 1 at the target."""
        other = copy.copy(self)
        other._written = self._written * factors
        other._set_ceiling(self._ceiling)
        return other

    def rates(self, scale: float) -> Floats:
        return np.where(self._held, self._written, np.minimum(scale * self._written, self._ceiling))

    def growing(self, scale: float) -> Floats:
        """d ln(rate) / d ln(scale) for each location: 1, or 0 if it is held or saturated."""
        return (~self._held & (scale * self._written <= self._ceiling)).astype(float)

    def is_uniform(self) -> bool:
        return bool(not self._held.any() and np.allclose(self._written, self._written[0], rtol=1e-9, atol=0))
