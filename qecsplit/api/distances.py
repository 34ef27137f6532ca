"""`distance`, as the command of that name."""

import warnings
from typing import Any

from qecsplit.api.estimating import stoppable
from qecsplit.api.inputs import CircuitLike, resolved
from qecsplit.pruning.witness import distance_report


def fault_distance(circuit: CircuitLike | None = None, **settings: Any) -> dict[str, Any]:
    """The fewest faults that flip an observable and no detector, as `qecsplit distance --json` gives it.

    The arguments are `estimate`'s. After `max_seconds`, 60 by default, it returns the bounds so far.

    Examples:
        >>> import qecsplit
        >>> found = qecsplit.fault_distance(code="repetition_code:memory", distance=5, p=1e-3)
        >>> found["at_least"], found["at_most"], found["exact"]
        (5, 5, True)
    """
    config, inputs = resolved(circuit, None, settings)
    with stoppable() as stop:
        found = distance_report(config, inputs.source, stop)[0]
    for warning in found["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return found
