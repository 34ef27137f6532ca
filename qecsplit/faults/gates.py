"""What the T gates of a circuit do to its faults, and whether the circuit is deterministic with them.

Where no Z at one T gate becomes an X at a later one, the Zs at all of them commute. In a noiseless shot their values
are then those of the circuit without its T gates: uniform on an affine space, whose directions are called `random`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from qecsplit.arrays import Bools, Ints
from qecsplit.faults.channels import STAND_INS
from qecsplit.faults.propagation import Propagation, Symptoms, not_deterministic
from qecsplit.faults.source import Source
from qecsplit.faults.statements import Statement, rewritten

_PROBE = "qecsplit probe"


class TGates(NamedTuple):
    """The gates are numbered from the last."""

    hits: scipy.sparse.csr_array
    """(effects, gates): those that its X part meets."""
    flips: Bools
    """(gates, symptoms): what a Z there flips."""
    random: Bools
    """(directions, gates)."""
    turn: Ints
    """(gates,): 1 for T and -1 for T_DAG, times the value of Z there in one noiseless shot."""


def _noiseless_values(source: Source) -> Bools:
    """Each Z is copied to a qubit of its own, which is read at the end."""

    def marked(one: Statement) -> Statement:
        return Statement(one.line, "I", _PROBE, (), one.targets) if one.name in STAND_INS else one

    circuit = replace(source, block=rewritten(source.block, marked)).circuit().flattened()
    probed, first, count = stim.Circuit(), circuit.num_qubits, 0
    for item in circuit:
        assert isinstance(item, stim.CircuitInstruction)
        if item.tag != _PROBE:
            probed.append(item)
            continue
        for target in item.targets_copy():
            probed.append("CX", [target.value, first + count])
            count += 1
    probed.append("M", range(first + count - 1, first - 1, -1))
    return np.asarray(probed.reference_sample()[-count:], bool)


def _dense(sets: list[Symptoms], columns: int) -> Bools:
    rows = np.zeros((len(sets), columns), bool)
    for row, members in zip(rows, sets, strict=True):
        row[list(members)] = True
    return rows


def _reduced(gauges: set[Symptoms], symptoms: int) -> tuple[list[Symptoms], list[Symptoms]]:
    """A basis of those that meet some gate, and the products that meet none."""
    by_gate: dict[int, Symptoms] = {}
    others = []
    for gauge in sorted(gauges, key=sorted):
        while (last := max(gauge, default=-1)) in by_gate:
            gauge ^= by_gate[last]
        if last >= symptoms:
            by_gate[last] = gauge
        elif gauge:
            others.append(gauge)
    return [*by_gate.values()], others


def _is_fixed(random: Bools, turn: Ints, flipped: Bools) -> bool:
    """Reading a symptom reverses the gates whose Z flips it. Their phase must undo what each gauge does to it."""
    used = random[:, np.flatnonzero(turn)].astype(np.float32)
    return bool((random @ turn % 4 == 2 * flipped).all() and not (used @ used.T % 2).any())


def t_gates_of(source: Source, propagation: Propagation, hits: scipy.sparse.csr_array) -> TGates:
    """Refuses a circuit with a detector or an observable that is random without noise."""
    symptoms, count = source.detectors + source.observables, len(propagation.t_gates)
    basis, others = _reduced(propagation.gauges, symptoms)
    flipped, random = np.hsplit(_dense(basis, symptoms + count), [symptoms])
    is_reversed = np.array([statement.name == "T_DAG" for statement, _ in propagation.t_gates])
    turn = np.where(is_reversed ^ _noiseless_values(source), -1, 1)
    flips = _dense([some for _, some in propagation.t_gates], symptoms)
    wrong = {symptom for gauge in others for symptom in gauge} | {
        int(symptom)
        for symptom in np.flatnonzero(flips.any(axis=0) | flipped.any(axis=0))
        if not _is_fixed(random, turn * flips[:, symptom], flipped[:, symptom])
    }
    if wrong:
        lines = sorted({propagation.t_gates[one][0].line for one in np.flatnonzero(flips[:, min(wrong)])})
        fix = f"check the T gates on line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:12]))}, and " * bool(lines)
        reason = f"it is random even without noise; {fix}include the measurements that fix its parity"
        raise not_deterministic(source, min(wrong), reason)
    return TGates(hits, flips, random, turn)
