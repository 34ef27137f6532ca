"""What each of Stim's noise instructions can do."""

import functools
import math
from collections.abc import Collection
from typing import NamedTuple

import stim

from qecsplit.faults.statements import Statement

# An outcome is a mask. On qubits, bits 0 and 1 are X and Z on the first, and bits 2 and 3 on the second.
# A heralded channel has its herald in bit 2. Every other kind of location has the one outcome 1.
_I, _X, _Y, _Z, HERALD = 0, 1, 3, 2, 4
_ONE_QUBIT = (_X, _Y, _Z)
_TWO_QUBIT = tuple(first | second << 2 for first in (_I, *_ONE_QUBIT) for second in (_I, *_ONE_QUBIT))[1:]
_HERALDED = tuple(HERALD | pauli for pauli in (_I, *_ONE_QUBIT))


class Channel(NamedTuple):
    outcomes: tuple[int, ...]
    qubits: int
    """Qubits in one location; 0 where the location is a record, a Pauli product or a model's error."""
    limit: float
    """The fully mixing probability, where a climbing ladder stops."""


_FLIP = Channel((1,), 0, 1 / 2)
_CHANNELS = {
    "X_ERROR": Channel((_X,), 1, 1 / 2),
    "Y_ERROR": Channel((_Y,), 1, 1 / 2),
    "Z_ERROR": Channel((_Z,), 1, 1 / 2),
    "DEPOLARIZE1": Channel(_ONE_QUBIT, 1, 3 / 4),
    "PAULI_CHANNEL_1": Channel(_ONE_QUBIT, 1, 1 / 2),
    "DEPOLARIZE2": Channel(_TWO_QUBIT, 2, 15 / 16),
    "PAULI_CHANNEL_2": Channel(_TWO_QUBIT, 2, 1 / 2),
    "HERALDED_ERASE": Channel(_HERALDED, 1, 3 / 4),
    "HERALDED_PAULI_CHANNEL_1": Channel(_HERALDED, 1, 3 / 4),
    "E": _FLIP,
    "ELSE_CORRELATED_ERROR": _FLIP,
    "error": _FLIP,
}
CORRELATED = ("E", "ELSE_CORRELATED_ERROR")
STAND_INS = {"T": "S", "T_DAG": "S_DAG"}


@functools.cache
def gate(name: str) -> stim.GateData:
    return stim.gate_data(STAND_INS.get(name, name))


@functools.cache
def measures(name: str) -> bool:
    return name.isupper() and gate(name).produces_measurements


def channel_of(statement: Statement) -> Channel | None:
    """The statement's noise, or None if it has none."""
    if not any(statement.arguments):
        return None
    return _CHANNELS.get(statement.name) or (_FLIP if measures(statement.name) else None)


def _has_rate(statement: Statement, rate: float) -> bool:
    """But for rounding, which Stim's merging of errors brings, and so does a sum."""
    return math.isclose(sum(statement.arguments), rate, rel_tol=1e-12)


def is_gauge(statement: Statement) -> bool:
    """Stim writes detectors that are random without any noise as an error of probability 1/2."""
    return statement.name == "error" and _has_rate(statement, 1 / 2)


def is_held(statement: Statement, held_tags: Collection[str]) -> bool:
    """Whether noise stays as written at every scale."""
    return is_gauge(statement) or statement.has_tag(held_tags)


def is_certain(statement: Statement) -> bool:
    return sum(statement.arguments) > 1 - 1e-15


def randomizes(statement: Statement) -> bool:
    """Whether noise is certain or fully mixing, and so more likely a part of the circuit than a model of its faults."""
    channel = channel_of(statement)
    return channel is not None and (is_certain(statement) or _has_rate(statement, channel.limit))


def outcome_shares(statement: Statement, channel: Channel) -> list[tuple[int, float]]:
    """Each possible outcome, with its probability given that the location has a fault."""
    weights = statement.arguments if len(statement.arguments) > 1 else (1.0,) * len(channel.outcomes)
    total = sum(weights)
    return [(outcome, weight / total) for outcome, weight in zip(channel.outcomes, weights, strict=True) if weight]


def target_groups(statement: Statement) -> list[list[str]]:
    """The targets of each operation in a statement: a qubit, a pair, or a whole product."""
    targets = statement.targets.split()
    if statement.name in CORRELATED or statement.name == "error":
        return [targets]
    if statement.name.isupper() and gate(statement.name).is_two_qubit_gate:
        return [targets[at : at + 2] for at in range(0, len(targets), 2)]
    return [[target] for target in targets]


def pauli_letters(outcome: int, qubits: int) -> str:
    return "".join("IXZY"[outcome >> 2 * qubit & 3] for qubit in range(qubits))
