"""A circuit with one pattern's faults made certain and all other noise gone, and what Stim makes of it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import stim

from qecsplit.arrays import Bools
from qecsplit.faults.channels import gate, measures, target_groups
from qecsplit.faults.source import Source
from qecsplit.faults.statements import Block, Repeat, Statement, render, written
from qecsplit.faults.table import FaultTable
from qecsplit.pruning.explain import action_of

_TAG = "fault"
_Outcomes = dict[int, dict[int, int]]
"""By a statement's place in the unrolled circuit, and then by slot."""


def _with_outcomes(statement: Statement, outcomes: dict[int, int]) -> Iterator[Statement]:
    """A fault stays noise, of probability 1: as a gate, Stim would take it for part of the ideal circuit."""
    name = statement.name
    if not (measures(name) or gate(name).is_noisy_gate):
        yield statement
        return
    groups = target_groups(statement)
    if measures(name):
        for flipped, slots in itertools.groupby(range(len(groups)), outcomes.__contains__):
            targets = [target for slot in slots for target in groups[slot]]
            record = ("MPAD", ["0"] * len(targets)) if name.startswith("HERALDED") else (name, targets)
            tag, arguments = (_TAG, (1,)) if flipped else (statement.tag, ())
            yield Statement(statement.line, record[0], tag, arguments, " ".join(record[1]))
    for slot, outcome in outcomes.items():
        action = action_of(statement, groups[slot], outcome)
        paulis = [f"{letter}{qubit}" for letter, qubit in zip(action.pauli or "", action.qubits, strict=False)]
        if paulis := [pauli for pauli in paulis if pauli[0] != "I"]:
            yield Statement(statement.line, "E", _TAG, (1,), " ".join(paulis))


def _length(block: Block) -> int:
    return sum(times for _, times in written(block))


def _faulty(block: Block, visit: int, outcomes: _Outcomes) -> Iterator[Statement | Repeat]:
    """The block as it runs from `visit` on. Only the turns of a REPEAT that have a fault are unrolled."""
    for item in block:
        if isinstance(item, Repeat):
            length = _length(item.body)
            turns = sorted({(at - visit) // length for at in outcomes if 0 <= at - visit < length * item.count})
            quiet = list(_faulty(item.body, 0, {}))
            for before, turn in zip([-1, *turns], [*turns, item.count], strict=True):
                if quiet and turn - before > 1:
                    yield replace(item, count=turn - before - 1, body=quiet)
                if turn < item.count:
                    yield from _faulty(item.body, visit + turn * length, outcomes)
        else:
            yield from _with_outcomes(item, outcomes.get(visit, {}))
        visit += _length([item])


def _model_text(source: Source, table: FaultTable, faults: Sequence[int]) -> str:
    def named(symptom: int) -> str:
        return f"D{symptom}" if symptom < table.detectors else f"L{symptom - table.detectors}"

    lines = [" ".join([f"error[{_TAG}](1)", *map(named, table.symptoms(np.array([fault])))]) for fault in faults]
    declared = [f"detector D{source.detectors - 1}"] if source.detectors else []
    return "\n".join([*lines, *declared, f"logical_observable L{source.observables - 1}"])


def exported(source: Source, table: FaultTable, faults: Sequence[int]) -> str:
    """Text in the source's own format, with the same qubits, records, detectors and observables."""
    if source.is_dem:
        return _model_text(source, table, faults) + "\n"
    outcomes: _Outcomes = {}
    for _, (acting, *_) in itertools.groupby(faults, lambda fault: table.group[table.location[fault]]):
        location = table.location[acting]
        outcomes.setdefault(int(table.visit[location]), {})[int(table.slot[location])] = int(table.outcome[acting])
    return render(list(_faulty(source.block, 0, outcomes))) + "\n"


def simulated(text: str, *, is_dem: bool) -> tuple[Bools, Bools]:
    """The detectors and the observables that an exported pattern flips in Stim's own simulator."""
    if is_dem:
        detectors, observables, _ = stim.DetectorErrorModel(text).compile_sampler(seed=0).sample(1)
    else:
        detectors, observables = (
            stim.Circuit(text).compile_detector_sampler(seed=0).sample(1, separate_observables=True)
        )
    return detectors[0], observables[0]
