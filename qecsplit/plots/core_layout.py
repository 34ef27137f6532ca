"""Where on the page a fault or a detector goes, whatever coordinates the file gives."""

from typing import Any

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.errors import InputError
from qecsplit.pruning.explain import Explainer

_MOST_BOUNDARY_FAULTS = 50


def _points(places: dict[int, tuple[float, ...]]) -> dict[int, Floats]:
    return {index: np.array([*place[:3], np.nan][:3]) for index, place in places.items() if len(place) >= 2}


def _stacked(points: list[Floats]) -> Floats:
    return np.array(points).reshape(-1, 3)


class Layout:
    """Points are rows of x, y and time, which is a detector's third coordinate, or NaN.

    A circuit with no coordinates at all is laid out by qubit number and tick, and its detectors are not drawn.
    """

    def __init__(self, explainer: Explainer) -> None:
        self._explainer = explainer
        self._qubits = _points(explainer.annotations.qubit_coordinates)
        self._detectors = _points(explainer.annotations.detector_coordinates)
        self.by_tick = not self._qubits and not self._detectors
        if self.by_tick and explainer.source.is_dem:
            raise InputError(
                f"{explainer.source.name} gives no coordinates to draw on; declare them as detector(x, y, t) D0"
            )
        self.sites = np.unique(_stacked(list((self._qubits or self._detectors).values()))[:, :2], axis=0)
        """The background: the qubits, or else the detectors."""
        times = _stacked(list(self._detectors.values()))[:, 2]
        self.times = np.unique(times[~np.isnan(times)])
        gaps = np.concatenate([np.diff(np.unique(column)) for column in self.sites.T])
        self.pitch = float(np.median(gaps)) if len(gaps) else 1.0
        """The usual spacing of the sites."""

    def detectors(self, indices: list[int]) -> Floats:
        """Of those that have a place."""
        return _stacked([self._detectors[index] for index in indices if index in self._detectors])

    def fault(self, fault: dict[str, Any]) -> Floats:
        """A point for each qubit that it strikes, or else one amid its detectors. Its time is theirs."""
        letters = fault["pauli"] if (fault["pauli"] or "").strip("I") else "?" * len(fault["qubits"])
        struck = [qubit for qubit, letter in zip(fault["qubits"], letters, strict=True) if letter != "I"]
        if self.by_tick:
            return _stacked([np.array([qubit, fault["tick"], np.nan]) for qubit in struck])
        fired = self.detectors(fault["detectors"])
        middle = fired.mean(axis=0) if len(fired) else np.full(3, np.nan)
        points = [np.array([*self._qubits[qubit][:2], middle[2]]) for qubit in struck if qubit in self._qubits]
        return _stacked(points or [middle][: len(fired)])

    def _outward(self, detector: int) -> Floats:
        """Toward the faults that fire this detector alone, or else toward the nearest side."""
        table, here = self._explainer.table, self._detectors[detector][:2]
        by_detector = table.effects[:, : table.detectors]
        alone = np.flatnonzero((np.diff(by_detector.indptr) == 1) & (by_detector[:, [detector]].toarray()[:, 0] > 0))
        faults = np.flatnonzero(np.isin(table.effect, alone))[:_MOST_BOUNDARY_FAULTS]
        points = np.concatenate([_stacked([]), *(self.fault(self._explainer.fault(fault)) for fault in faults)])
        sides = np.concatenate([np.diag(self.sites.min(axis=0) - here), np.diag(self.sites.max(axis=0) - here)])
        ways = np.concatenate([-np.eye(2), np.eye(2)])
        gaps = np.abs(sides).sum(axis=1)
        pull = (ways @ (points[:, :2] - here).T).sum(axis=1)
        return ways[np.lexsort((-pull, gaps > gaps.min() + self.pitch * 1.5))[0]] if pull.any() else ways[gaps.argmin()]

    def edge(self, first: int, second: int) -> Floats:
        """Its two ends, or none if one has no place. An edge to the boundary, which is -1, is a stub."""
        ends = self.detectors([first, second])
        if second < 0 and len(ends):
            return np.stack([ends[0], ends[0] + 1.6 * self.pitch * np.append(self._outward(first), 0)])
        return ends if len(ends) == 2 else ends[:0]
