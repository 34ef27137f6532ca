"""Memory circuits of the bivariate bicycle codes of Bravyi et al., arXiv:2308.07915, with their schedule and noise.

Qubits lie in four blocks on one torus. With A and B each a sum of three shifts, the X checks are [A | B] and the Z
checks [B^T | A^T].
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.codes.builtin import BuiltinCode
from qecsplit.errors import InputError

Shifts = tuple[tuple[int, int], ...]


class Design(NamedTuple):
    torus: tuple[int, int]
    a: Shifts
    b: Shifts
    circuit_distance: int
    """The authors' upper bound, for this schedule."""


_A, _B = ((3, 0), (0, 1), (0, 2)), ((0, 3), (1, 0), (2, 0))
DESIGNS = {
    6: Design((6, 6), _A, _B, 6),
    10: Design((15, 3), ((9, 0), (0, 1), (0, 2)), ((0, 0), (2, 0), (7, 0)), 8),
    12: Design((12, 6), _A, _B, 10),
}
_DIRECTIONS = {"x": (None, 1, 4, 3, 5, 0, 2), "z": (3, 5, 0, 1, 2, 4, None)}
"""Which of its six data qubits a check meets in each layer of gates."""
_RESET, _MEASURE, _FLIP = {"x": "RX", "z": "R"}, {"x": "MX", "z": "M"}, {"x": "Z_ERROR", "z": "X_ERROR"}
_OTHER = {"x": "z", "z": "x"}


def _supports(torus: tuple[int, int], left: Shifts, right: Shifts, sign: int) -> Ints:
    """(checks, 6): the data qubits of each check."""
    x, y = np.divmod(np.arange(torus[0] * torus[1]), torus[1])
    return np.column_stack(
        [
            block * len(x) + (x + sign * dx) % torus[0] * torus[1] + (y + sign * dy) % torus[1]
            for block, shifts in enumerate((left, right))
            for dx, dy in shifts
        ]
    )


def _reduced(row: int, basis: list[int]) -> int:
    for known in basis:
        row = min(row, row ^ known)
    return row


def _logicals(own: Ints, other: Ints) -> list[list[int]]:
    """Independent sets of data qubits that meet each `other` check evenly and are no product of `own` checks."""
    qubits = 2 * len(own)
    span: list[int] = []
    for support in own.tolist():
        span += filter(None, [_reduced(sum(1 << qubit for qubit in support), span)])
    pivots: list[int] = []
    logicals = []
    for qubit in range(qubits):
        # The high bits hold a syndrome, and the low bits the qubits that make it.
        syndrome = sum(1 << check for check in np.flatnonzero((other == qubit).any(axis=1)).tolist())
        row = _reduced(syndrome << qubits | 1 << qubit, pivots)
        if row >> qubits:
            pivots.append(row)
        elif rest := _reduced(row, span):
            span.append(rest)
            logicals.append([bit for bit in range(qubits) if row >> bit & 1])
    return logicals


def _line(name: str, targets: Iterable[object]) -> str:
    return " ".join([name, *map(str, targets)])


def _records(places: Iterable[int]) -> list[str]:
    return [f"rec[{place}]" for place in places]


class _Memory:
    def __init__(self, design: Design, p: float) -> None:
        self.p, self.height, self.cells = p, design.torus[1], design.torus[0] * design.torus[1]
        self.data = range(2 * self.cells)
        self.checks = {"x": 2 * self.cells + np.arange(self.cells), "z": 3 * self.cells + np.arange(self.cells)}
        self.supports = {
            "x": _supports(design.torus, design.a, design.b, 1),
            "z": _supports(design.torus, design.b, design.a, -1),
        }

    def place(self, cell: int, block: int) -> str:
        """Blocks 0 and 1 are data, 2 the X checks and 3 the Z checks."""
        x, y = divmod(cell, self.height)
        return f"{2 * x + (block in (0, 3))}, {2 * y + (block in (1, 3))}"

    def reset(self, basis: str, qubits: Iterable[int]) -> list[str]:
        return [_line(_RESET[basis], qubits), _line(f"{_FLIP[basis]}({self.p!r})", qubits)]

    def measure(self, basis: str) -> str:
        return _line(f"{_MEASURE[basis]}({self.p!r})", self.checks[basis])

    def gates(self, layer: int) -> list[str]:
        busy: list[int] = []
        for basis, order in (("x", 1), ("z", -1)):
            if (direction := _DIRECTIONS[basis][layer]) is not None:
                pairs = np.column_stack([self.checks[basis], self.supports[basis][:, direction]])
                busy += pairs[:, ::order].ravel().tolist()
        return [_line("CX", busy), _line(f"DEPOLARIZE2({self.p!r})", busy), *self.idle({*self.data} - {*busy})]

    def idle(self, qubits: Iterable[int]) -> list[str]:
        return [_line(f"DEPOLARIZE1({self.p!r})", sorted(qubits))] * bool(qubits) + ["TICK"]

    def detectors(self, basis: str, records: Ints) -> list[str]:
        """`records` has a row for each check."""
        return [
            _line(f"DETECTOR({self.place(cell, 2 + (basis == 'z'))}, 0)", _records(row))
            for cell, row in enumerate(records)
        ]

    def latest(self, basis: str) -> Ints:
        """(checks, 1): where each check's outcome is in the record, at the end of a round."""
        return np.arange(self.cells)[:, None] - self.cells * (1 + (basis == "z"))

    def round(self, decoded: str, *, is_first: bool) -> list[str]:
        """`decoded` holds the letters of the bases that get detectors."""
        lines = self.reset("x", self.checks["x"])
        lines += [line for layer in range(6) for line in self.gates(layer)]
        lines += [self.measure("z"), *self.gates(6), self.measure("x"), *self.reset("z", self.checks["z"])]
        for basis in decoded:
            lines += self.detectors(basis, self.latest(basis) - [0, 2 * self.cells][: 1 if is_first else 2])
        return [*lines, "SHIFT_COORDS(0, 0, 1)", *self.idle(self.data)]

    def readout(self, basis: str) -> list[str]:
        count, supports = len(self.data), self.supports[basis]
        lines = [
            _line(_MEASURE[basis], self.data),
            *self.detectors(basis, np.hstack([supports, self.latest(basis)]) - count),
        ]
        for index, logical in enumerate(_logicals(supports, self.supports[_OTHER[basis]])):
            lines.append(_line(f"OBSERVABLE_INCLUDE({index})", _records(qubit - count for qubit in logical)))
        return lines


def bivariate_bicycle(*, distance: int, rounds: int | None, p: float, basis: str, detectors: str) -> BuiltinCode:
    """Gates, resets, checks' measurements and idle data qubits all err at p. The last readout is perfect."""
    if distance not in DESIGNS:
        raise InputError(
            f"code = 'bivariate-bicycle' has no distance {distance}; "
            "choose 6, 10 or 12, for [[72,12,6]], [[90,8,10]] or [[144,12,12]]"
        )
    design, rounds = DESIGNS[distance], rounds or distance
    memory = _Memory(design, p)
    lines = [
        f"QUBIT_COORDS({memory.place(qubit % memory.cells, qubit // memory.cells)}) {qubit}"
        for qubit in range(4 * memory.cells)
    ]
    lines += [*memory.reset(basis, memory.data), *memory.reset("z", memory.checks["z"]), "TICK"]
    lines += memory.round(basis, is_first=True)
    if rounds > 1:
        lines += [f"REPEAT {rounds - 1} {{", *memory.round("zx" if detectors == "all" else basis, is_first=False), "}"]
    text = "\n".join([*lines, *memory.readout(basis), ""])
    note = f"this is the {basis.upper()} basis alone; Bravyi et al. count failures in either, about twice as many"
    return BuiltinCode(text, rounds, (design.circuit_distance + 1) // 2, decoder_name="relay-bp", note=note)
