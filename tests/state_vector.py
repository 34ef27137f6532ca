"""An independent simulator for small circuits with non-Clifford gates, and random circuits for it."""

import re
from collections import defaultdict

import numpy as np
import stim

PAULIS = {letter: stim.gate_data(letter).unitary_matrix for letter in "IXYZ"}
DIAGONAL = {"T": [0, 1], "T_DAG": [0, -1], "CS": [0, 0, 0, 2], "CS_DAG": [0, 0, 0, -2], "CCZ": [0] * 7 + [4]}
UNITARY = sorted(name for name, gate in stim.gate_data().items() if gate.is_unitary and not name.startswith("SPP"))
KEEP_Z = ["CX", "CZ", "SWAP", "S", "X", "Y", "ISWAP", "CXSWAP", "SQRT_ZZ", "H_XY"]


def _applied(state, matrix, qubits):
    """The first qubit is the lowest bit of the matrix's index."""
    axes, count = qubits[::-1], len(qubits)
    result = np.tensordot(np.reshape(matrix, (2,) * 2 * count), state, (range(count, 2 * count), axes))
    return np.moveaxis(result, range(count), axes)


def _times(state, product):
    for letter, qubit in product:
        state = _applied(state, PAULIS[letter], [qubit])
    return state


def _measured(branches, product):
    halves = (
        ((state + sign * _times(state, product)) / 2, (*record, int(sign < 0)))
        for state, record in branches
        for sign in (1, -1)
    )
    return [(state, record) for state, record in halves if np.vdot(state, state).real > 1e-9]


def _step(branches, name, argument, words):
    if name == "MPP":
        return _measured(branches, [(one[0], int(one[1:])) for one in words[0].split("*")])
    if words[0].startswith("rec"):
        back, flip = int(words[0][4:-1]), [(name[1], int(words[1]))]
        return [(_times(state, flip * record[back]), record) for state, record in branches]
    qubits = [*map(int, words)]
    if re.fullmatch("(M|R|MR)[XY]?", name):
        basis = name[-1] if name[-1] in "XY" else "Z"
        branches, flip = _measured(branches, [(basis, qubits[0])]), [("Z" if basis == "X" else "X", qubits[0])]
        return [
            (_times(state, flip * ("R" in name) * record[-1]), record if "M" in name else record[:-1])
            for state, record in branches
        ]
    if name == "R_Z":
        matrix = np.diag([1, np.exp(1j * np.pi * float(argument))])
    elif name in DIAGONAL:
        matrix = np.diag(np.exp(1j * np.pi / 4 * np.array(DIAGONAL[name])))
    else:
        matrix = stim.gate_data(name).unitary_matrix
    return [(_applied(state, matrix, qubits), record) for state, record in branches]


def symptom_chances(text, qubits, faults=()):
    """By the raw values of the detectors and then the observables. Each line has one operation.

    `faults` are as `describe_faults` gives them.
    """
    branches, parities = [(np.eye(1, 2**qubits, dtype=complex).reshape((2,) * qubits), ())], []
    for line, written in enumerate(text.split("\n"), 1):
        name, argument, targets = re.fullmatch(r"(\w+)(?:\((.*)\))? (.*)", written).groups()
        if name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            parities.append([len(branches[0][1]) + int(word[4:-1]) for word in targets.split()])
        elif not name.startswith("DEPOLARIZE"):
            branches = _step(branches, name, argument, targets.split())
        for fault in (fault for fault in faults if fault["line"] == line):
            product = [*zip(fault["pauli"] or "", fault["qubits"], strict=False)]
            flip = int(fault["flips_record"])
            branches = [
                (_times(state, product), (*record[:-1], *(bit ^ flip for bit in record[-1:])))
                for state, record in branches
            ]
    chances = defaultdict(float)
    for state, record in branches:
        chances[tuple(sum(record[at] for at in parity) % 2 for parity in parities)] += np.vdot(state, state).real
    return chances


def _gates(random, names, qubits, count):
    """Each with its inverse."""
    for name in random.choice(names, count):
        if name == "R_Z":
            eighths, qubit = random.integers(-8, 9), random.integers(qubits)
            yield f"R_Z({eighths / 4}) {qubit}", f"R_Z({-eighths / 4}) {qubit}"
        elif name in DIAGONAL:
            targets = " ".join(map(str, random.permutation(qubits)[: len(DIAGONAL[name]).bit_length() - 1]))
            inverse = {"T": f"T {targets}\nS_DAG", "T_DAG": "T", "CS": "CS_DAG", "CS_DAG": "CS", "CCZ": "CCZ"}[name]
            yield f"{name} {targets}", f"{inverse} {targets}"
        else:
            gate = stim.gate_data(name)
            targets = " ".join(map(str, random.permutation(qubits)[: 1 + gate.is_two_qubit_gate]))
            yield f"{name} {targets}", f"{gate.inverse.name} {targets}"


def random_circuit(random, qubits=4, p=0.01, *, spoiled=False, observables=1):
    """A circuit and its inverse on `qubits`, with gadgets on one more. If `spoiled`, one gate is not undone."""
    layers = [(UNITARY, 10), ([*DIAGONAL, "R_Z"], 3), (KEEP_Z, 3), ([*DIAGONAL, "R_Z"], 2)]
    pairs = [pair for names, count in layers for pair in _gates(random, names, qubits, count)]
    forward, backward = [one for one, _ in pairs], [other for _, other in pairs[::-1]]
    if spoiled:
        backward.insert(random.integers(6), f"{random.choice(['T', 'T_DAG', 'S'])} {random.integers(qubits)}")
    gadgets = [
        f"RX {qubits}\nCZ {qubits} 0\nM({p}) {qubits}\nCZ rec[-1] 0",
        f"RY {qubits}\nCX {qubits} 1\nMR({p}) {qubits}\nCX rec[-1] 1",
    ]
    lines = [f"T {qubits}"]
    for at, gate in enumerate([*forward, *backward]):
        lines += [gate, *(gadget for gadget, where in zip(gadgets, (13, 19), strict=True) if at == where)]
        if random.random() < 0.35 or at == 17:
            pair = random.permutation(qubits)[: random.integers(1, 3)]
            lines.append(f"DEPOLARIZE{len(pair)}({p}) {' '.join(map(str, pair))}")
    lines += [f"MPP({p}) Z0*Z1", *(f"M({p}) {qubit}" for qubit in range(1, qubits))]
    lines += [f"DETECTOR rec[{-back}]" for back in range(observables + 1, qubits + 1)]
    return "\n".join([*lines, *(f"OBSERVABLE_INCLUDE({one}) rec[{-1 - one}]" for one in range(observables))])
