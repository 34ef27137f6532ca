"""What the fault indices that a move works with mean."""

from collections.abc import Sequence
from typing import Any

from qecsplit.api.inputs import CircuitLike, resolved
from qecsplit.faults.compile import compile_faults
from qecsplit.pruning.explain import Explainer


class _Faults(Sequence[dict[str, Any]]):
    """Describes a fault only when it is asked for, since a large circuit has millions."""

    def __init__(self, explainer: Explainer) -> None:
        self._explainer = explainer

    def __len__(self) -> int:
        return len(self._explainer.table.location)

    def __getitem__(self, index: Any) -> Any:
        chosen, table = range(len(self))[index], self._explainer.table
        if isinstance(chosen, range):
            return [self[one] for one in chosen]
        location = int(table.location[chosen])
        probability = float(table.rate[location] * table.share[chosen])
        return {"location": location, "probability": probability, **self._explainer.fault(chosen)}


def describe_faults(circuit: CircuitLike | None = None, **settings: Any) -> Sequence[dict[str, Any]]:
    """Every fault of a circuit, by the index that a move sees. The arguments are `estimate`'s.

    Each has the keys of a fault in `qecsplit prune --json`, its `probability` as written, and its `location`. Faults
    at one location exclude each other.
    """
    source = resolved(circuit, settings.pop("decoder", None), settings)[1].source
    return _Faults(Explainer(source, compile_faults(source)))
