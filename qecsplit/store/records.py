"""The record of each rung of each pass, stored as columns so that very many rungs stay cheap."""

from typing import Any, NamedTuple

import h5py
import numpy as np

from qecsplit.arrays import Array, Ints

ROW = np.dtype(
    [(name, np.int64) for name in ("pass", "rung", "chains", "steps", "decodes", "patterns", "trace_length", "plan")]
    + [
        (name, np.float64)
        for name in (
            *("scale", "expected_faults", "log_rate", "variance", "degrees", "effort", "effective_chains"),
            *("bar_gap", "kept", "shared_variance"),
            *("slope", "slope_variance", "rhat", "effective_samples", "acceptance", "overlap"),
        )
    ]
    + [("converged", np.bool_)]
)
COUNTED = -1
"""The `rung` of a row that only holds failures which plain Monte Carlo met."""
_BULK = ("weights", "faults", "traces")
_SINCE_VERSION_3 = ("plan", "shared_variance")
"""In older files they are 0."""
_PATTERNS_IN_PASS, _PATTERNS_IN_RUNG, _PATTERNS_AT_TARGET, _FAULTS_IN_RUNG = 20_000, 400, 2000, 200_000
_TRACE_IN_PASS, _TRACE_IN_RUNG = 12_800, 128


class Records(NamedTuple):
    rows: Array
    weights: Ints
    """Of the stored patterns, row after row."""
    faults: Ints
    traces: Array

    @staticmethod
    def of(row: dict[str, Any], weights: Ints, faults: Ints, trace: Array) -> "Records":
        """One rung's. The driver fills in `decodes` and `plan`."""
        row = row | {"patterns": len(weights), "trace_length": trace.shape[1], "decodes": 0, "plan": 0}
        rows = np.array([tuple(row[name] for name in ROW.names or ())], ROW)
        return Records(rows, weights, faults, trace.ravel().astype(np.float32))

    @staticmethod
    def room(rungs: int, is_target: bool, faults: float, earlier_passes: int) -> int:
        """How many patterns, of so many faults, a rung may store."""
        count = _PATTERNS_AT_TARGET if is_target else min(_PATTERNS_IN_PASS // rungs, _PATTERNS_IN_RUNG)
        return max(min(count, int(_FAULTS_IN_RUNG / faults)) // (1 + earlier_passes), 4)

    @staticmethod
    def thinned_trace(trace: Array, rungs: int) -> Array:
        """As much of each row as one of so many rungs may store; with 0 rungs, none."""
        length = rungs and np.clip(_TRACE_IN_PASS // rungs, 1, _TRACE_IN_RUNG)
        return trace[:, np.linspace(trace.shape[1] - 1, 0, min(length, trace.shape[1]))[::-1].astype(int)]

    def where(self, chosen: Array) -> "Records":
        rows = self.rows
        patterns = np.repeat(chosen, rows["patterns"])
        traces = self.traces[np.repeat(chosen, rows["chains"] * rows["trace_length"])]
        return Records(rows[chosen], self.weights[patterns], self.faults[np.repeat(patterns, self.weights)], traces)

    @staticmethod
    def joined(parts: list["Records"]) -> "Records":
        nothing = Records(np.zeros(0, ROW), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32))
        return Records(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    @staticmethod
    def read(group: h5py.Group) -> "Records":
        rows = np.zeros(len(group["rung"]), ROW)
        for name in (name for name in ROW.names or () if name in group or name not in _SINCE_VERSION_3):
            rows[name] = group[name][()]
        return Records(rows, *(group[name][()] for name in _BULK))

    def write(self, group: h5py.Group) -> None:
        for name in ROW.names or ():
            group[name] = np.ascontiguousarray(self.rows[name])
        for name in _BULK:
            group[name] = getattr(self, name)

    @property
    def size_in_bytes(self) -> int:
        return sum(part.nbytes for part in self)
