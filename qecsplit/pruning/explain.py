"""Faults in the terms of the user's file: lines, ticks, qubits and detectors."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.decoders.protocol import ShowsCorrection
from qecsplit.faults.annotations import Annotations, read_annotations
from qecsplit.faults.channels import CORRELATED, HERALD, STAND_INS, measures, pauli_letters, target_groups
from qecsplit.faults.propagation import pauli_product
from qecsplit.faults.source import Source
from qecsplit.faults.statements import Block, Repeat, Statement, unrolled
from qecsplit.faults.table import FaultTable
from qecsplit.sampling.failure import FailureTest
from qecsplit.sampling.patterns import Patterns


class Shot(NamedTuple):
    """A failing pattern, with what the decoder made of it."""

    faults: tuple[int, ...]
    lost: tuple[int, ...]
    correction: tuple[tuple[int, int], ...] | None


class Action(NamedTuple):
    """What one fault does where it happens."""

    qubits: list[int]
    pauli: str | None
    """A letter for each qubit; None where no qubit is touched."""
    flips_record: bool
    """A measurement is reported wrongly, or a herald fires."""


def decoded(test: FailureTest, table: FaultTable, patterns: Patterns) -> list[Shot]:
    """`table` is the full one: the correction covers the detectors that sampling leaves out too."""
    shots = []
    for row, lost in enumerate(test.lost_observables(patterns)):
        correction = None
        if isinstance(test.decoder, ShowsCorrection):
            symptoms = table.symptoms(patterns.row(row))
            # A decoder whose model covers only the detectors that matter has no answer for the others.
            with contextlib.suppress(ValueError):
                correction = tuple(sorted(test.decoder.correction(symptoms[symptoms < table.detectors])))
        shots.append(Shot(tuple(patterns.row(row).tolist()), tuple(np.flatnonzero(lost).tolist()), correction))
    return shots


def action_of(statement: Statement, targets: list[str], outcome: int) -> Action:
    """The action of an outcome on one of a noise statement's target groups."""
    if statement.name in ("error", "MPAD"):
        return Action([], None, statement.name == "MPAD")
    product = pauli_product(targets)
    qubits = [qubit for _, qubit in product] or [int(target.lstrip("!")) for target in targets]
    if statement.name in CORRELATED:
        return Action(qubits, "".join(letter for letter, _ in product), False)
    if statement.name.startswith("HERALDED"):
        return Action(qubits, pauli_letters(outcome & ~HERALD, 1), True)
    if measures(statement.name):
        return Action(qubits, None, True)
    return Action(qubits, pauli_letters(outcome, len(qubits)), False)


def _add_times(block: Block, repeat: tuple[int, ...], ticks: int, times: list[tuple[int, tuple[int, ...]]]) -> int:
    for item in block:
        if isinstance(item, Repeat):
            for turn in range(item.count):
                ticks = _add_times(item.body, (*repeat, turn), ticks, times)
        else:
            times.append((ticks, repeat))
            ticks += item.name == "TICK"
    return ticks


class Explainer:
    """Describes faults and shots as plain values, which are those of the JSON output."""

    def __init__(self, source: Source, table: FaultTable) -> None:
        self.source, self.table = source, table
        self._targets = functools.cache(lambda number: target_groups(table.statements[number]))

    @functools.cached_property
    def annotations(self) -> Annotations:
        return read_annotations(self.source)

    @functools.cached_property
    def _times(self) -> list[tuple[int, tuple[int, ...]]]:
        """For each statement as it runs: the TICKs before it, and the turn of each REPEAT block around it."""
        times: list[tuple[int, tuple[int, ...]]] = []
        _add_times(self.source.block, (), 0, times)
        return times

    @functools.cached_property
    def _t_gates(self) -> list[list[int]]:
        """The line and the qubit of each, last first."""
        gates = (one for one in unrolled(self.source.block) if one.name in STAND_INS) if self.source.t_gates else ()
        return [[one.line, int(qubit)] for one in gates for qubit in one.targets.split()][::-1]

    def ticks(self) -> Ints:
        """For each location."""
        return np.array([tick for tick, _ in self._times])[self.table.visit]

    def _split(self, symptoms: Sequence[int]) -> dict[str, list[Any]]:
        count = self.table.detectors
        return {
            "detectors": [symptom for symptom in symptoms if symptom < self.source.detectors],
            "observables": [symptom - count for symptom in symptoms if symptom >= count],
        }

    def fault(self, fault: int) -> dict[str, Any]:
        table, location = self.table, self.table.location[fault]
        statement, slot = table.statements[table.statement[location]], int(table.slot[location])
        targets = self._targets(table.statement[location])[slot]
        action = action_of(statement, targets, int(table.outcome[fault]))
        tick, repeat = self._times[table.visit[location]]
        start, end = table.effects.indptr[table.effect[fault] :][:2]
        return {
            "instruction": str(replace(statement, targets=" ".join(targets))),
            "line": statement.line,
            "slot": slot,
            "tick": None if self.source.is_dem else tick,
            "repeat": list(repeat),
            "qubits": action.qubits,
            "coordinates": [list(self.annotations.qubit_coordinates.get(qubit, ())) for qubit in action.qubits],
            "pauli": action.pauli,
            "flips_record": action.flips_record,
            **self._split(sorted(table.effects.indices[start:end].tolist())),
        }

    def shot(self, shot: Shot) -> dict[str, Any]:
        symptoms = self.table.symptoms(np.array(shot.faults, int)).tolist()
        flipped = self._split(symptoms)
        if (first := self.table.first_hit) is not None:
            gates = self._t_gates
            flipped["hits_t_gates"] = [gates[one - first] for one in symptoms[::-1] if 0 <= one - first < len(gates)]
        faults = [self.fault(fault) for fault in shot.faults]
        named = {detector for fault in faults for detector in fault["detectors"]}
        named |= {end for edge in shot.correction or () for end in edge if end >= 0}
        places = self.annotations.detector_coordinates
        return {
            "weight": len(faults),
            "faults": faults,
            **flipped,
            "lost_observables": list(shot.lost),
            "correction": None if shot.correction is None else [list(edge) for edge in shot.correction],
            "detector_coordinates": {str(detector): list(places.get(detector, ())) for detector in sorted(named)},
        }
