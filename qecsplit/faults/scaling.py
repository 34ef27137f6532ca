"""The rate of every location at any noise strength."""

from collections.abc import Collection

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.errors import InputError, suggest
from qecsplit.faults.source import Source
from qecsplit.faults.table import FaultTable


class Scaling:
    """Rates grow with the scale until their channel is fully mixing. Those with a held tag stay as written."""

    def __init__(self, source: Source, table: FaultTable, target: float, held_tags: Collection[str] = ()) -> None:
        tags = {statement.tag for statement in table.statements} - {""}
        for tag in sorted(set(held_tags) - tags):
            hint = suggest(tag, tags) if tags else "tag it as X_ERROR[name](0.1)"
            raise InputError(f"hold_tags: no noise in {source.name} has the tag '{tag}'; {hint}")
        for statement, limit in zip(
            table.statements, table.limit[np.unique(table.statement, return_index=True)[1]], strict=True
        ):
            rate = sum(statement.arguments) * (1 if statement.tag in held_tags else target)
            overmixed = statement.name.startswith("DEPOLARIZE") and rate > limit
            if rate >= 1 or overmixed:
                bound = f"at most {limit:g}" if overmixed else "below 1 (write a certain error as a gate)"
                raise InputError(
                    f"{source.where(statement)}: {statement.name} has probability {rate:g} at scale {target:g}; "
                    f"it must be {bound}"
                )
        self.target = target
        self._written = table.rate
        self._held = table.tagged(held_tags)
        self._ceiling = np.maximum(table.limit, np.where(self._held, 1, target) * table.rate)
        self.top = float(np.max((self._ceiling / table.rate)[~self._held], initial=target))
        """The scale past which no rate grows."""

    def rates(self, scale: float) -> Floats:
        return np.where(self._held, self._written, np.minimum(scale * self._written, self._ceiling))

    def growing(self, scale: float) -> Floats:
        """d ln(rate) / d ln(scale) for each location: 1, or 0 if it is held or saturated."""
        return (~self._held & (scale * self._written <= self._ceiling)).astype(float)

    def is_uniform(self) -> bool:
        return bool(not self._held.any() and np.allclose(self._written, self._written[0], rtol=1e-9, atol=0))
