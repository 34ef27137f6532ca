"""Which detectors and observables a Pauli error flips, tracked from the end of a circuit to its start."""

import functools
import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from qecsplit.errors import InputError
from qecsplit.faults.channels import CORRELATED, STAND_INS, gate, measures, target_groups
from qecsplit.faults.source import Source
from qecsplit.faults.statements import Statement, unrolled

Symptoms = frozenset[int]
NOTHING: Symptoms = frozenset()
Product = list[tuple[str, int]]
Columns = list[list[Symptoms]]
"""By bit of an outcome, then by location."""

_PARITY = "include the measurements that fix its parity"
_LAYERS_KEPT = 32
_PAULI_TARGET = re.compile(r"([XYZ])(\d+)")
# For a gate that a measurement or sweep bit may control: the Pauli it then applies to its first or second target.
_FEEDBACK = {"CX": (None, "X"), "CY": (None, "Y"), "CZ": ("Z", "Z"), "XCZ": ("X", None), "YCZ": ("Y", None)}


@functools.cache
def _images(name: str) -> list[tuple[int, list[int]]]:
    """For each of X0, Z0, X1, Z1 that the gate changes: its index, and those of the generators it becomes."""
    tableau = gate(name).tableau
    images = []
    for qubit in range(len(tableau)):
        for image in (tableau.x_output(qubit), tableau.z_output(qubit)):
            xs, zs = image.to_numpy()
            images.append([2 * at + is_z for at in range(len(tableau)) for is_z in (0, 1) if (xs, zs)[is_z][at]])
    return [(index, image) for index, image in enumerate(images) if image != [index]]


# A gate and its noise name the same targets, and so does each round.
@functools.lru_cache(maxsize=_LAYERS_KEPT)
def _error_keys(targets: str, qubits: int) -> list[list[int]]:
    """The keys of X0, Z0 and, for gates on two qubits, X1, Z1: a column each, with an entry for each gate."""
    xs = 2 * np.array(targets.replace("!", "").split(), np.int64).reshape(-1, qubits)
    return [(column + is_z).tolist() for column in xs.T for is_z in (0, 1)]


@functools.lru_cache(maxsize=_LAYERS_KEPT)
def _disjoint(targets: str, qubits: int) -> bool:
    """Whether the targets are plain qubits, each named once, so that their order cannot matter."""
    if not targets.replace(" ", "").isdigit():
        return False
    xs = _error_keys(targets, qubits)[::2]
    return len(set().union(*xs)) == sum(map(len, xs))


def pauli_product(targets: list[str]) -> Product:
    return [(letter, int(qubit)) for target in targets for letter, qubit in _PAULI_TARGET.findall(target)]


def _basis_product(name: str, targets: list[str]) -> Product:
    if name == "MPP":
        return pauli_product(targets)
    basis = name[-1] if name[-1] in "XY" else "Z"
    return [(basis, int(target.lstrip("!"))) for target in targets]


class Propagation:
    """Undo statements one at a time; `flips` then says what an error just before the last one undone would do.

    A T gate is passed as if it were not there. An X that meets it is one more symptom, numbered after the observables.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._detectors_left = source.detectors
        self._records_left = source.measurements
        self._by_record: defaultdict[int, Symptoms] = defaultdict(frozenset)
        # Key 2q is an X error on qubit q, and 2q + 1 a Z error.
        self._by_error: defaultdict[int, Symptoms] = defaultdict(frozenset)
        self.t_gates: list[tuple[Statement, Symptoms]] = []
        """Last first, each with what a Z there flips."""
        self.gauges: set[Symptoms] = set()
        """With T gates: what the Paulis flip that change nothing, as Z does after a reset."""

    def flips(self, product: Product) -> Symptoms:
        result = NOTHING
        for letter, qubit in product:
            if letter != "Z":
                result ^= self._by_error[2 * qubit]
            if letter != "X":
                result ^= self._by_error[2 * qubit + 1]
        return result

    def undo(self, statement: Statement) -> Columns:
        """Step back over a statement. If it can be noisy, return what each bit of an outcome does at each location."""
        name = statement.name
        if name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            self._undo_annotation(statement)
            return []
        if name in STAND_INS:
            self._undo_t_gates(statement)
            return []
        data = gate(name)
        if data.is_unitary:
            self._undo_gates(statement)
            return []
        if name in CORRELATED:
            return [[self.flips(pauli_product([statement.targets]))]]
        if name.startswith("HERALDED"):
            paulis = self._read(_error_keys(statement.targets, 1))
            return [*paulis, [self._pop_record() for _ in paulis[0]][::-1]]
        if measures(name) or data.is_reset:
            if data.is_single_qubit_gate and name != "MPAD" and _disjoint(statement.targets, 1):
                return [self._undo_disjoint_collapses(statement)]
            return [[self._undo_collapse(statement, targets) for targets in target_groups(statement)[::-1]][::-1]]
        return self._read(_error_keys(statement.targets, 1 + data.is_two_qubit_gate)) if data.is_noisy_gate else []

    def finish(self) -> None:
        """Every qubit starts in |0>."""
        _error_keys.cache_clear()
        for key, symptoms in self._by_error.items():
            if key % 2 and symptoms:
                self._randomise([symptoms], f"the start, where qubit {key // 2} is in |0>")

    def _randomise(self, gauges: Iterable[Symptoms], cause: str) -> None:
        for symptoms in filter(None, gauges):
            if not self._source.t_gates:
                raise not_deterministic(self._source, min(symptoms), f"it anticommutes with {cause}; {_PARITY}")
            self.gauges.add(symptoms)

    def _undo_t_gates(self, statement: Statement) -> None:
        source = self._source
        first_hit = source.detectors + source.observables
        for qubit in map(int, statement.targets.split()[::-1]):
            flipped = self._by_error[2 * qubit + 1]
            if (last := max(flipped, default=-1) - first_hit) >= 0:
                raise InputError(
                    f"{source.where(statement)}: a Z error on qubit {qubit} at this T gate becomes an X error at the "
                    f"one on line {self.t_gates[last][0].line}; only circuits in which that never happens can be "
                    "sampled, such as those of cultivation and of one level of distillation"
                )
            self._by_error[2 * qubit] ^= {first_hit + len(self.t_gates)}
            self.t_gates.append((statement, flipped))

    def _read(self, keys: list[list[int]]) -> Columns:
        return [list(map(self._by_error.__getitem__, column)) for column in keys]

    def _pop_record(self) -> Symptoms:
        self._records_left -= 1
        return self._by_record.pop(self._records_left, NOTHING)

    def _record(self, statement: Statement, target: str) -> int:
        record = self._records_left + int(target[4:-1])
        if not 0 <= record < self._records_left:
            raise InputError(f"{self._source.where(statement)}: {target} is not among the measurements made so far")
        return record

    def _flip_anticommuting(self, product: Product, symptoms: Symptoms) -> None:
        for letter, qubit in product:
            if letter != "X":
                self._by_error[2 * qubit] ^= symptoms
            if letter != "Z":
                self._by_error[2 * qubit + 1] ^= symptoms

    def _undo_annotation(self, statement: Statement) -> None:
        if statement.name == "DETECTOR":
            self._detectors_left -= 1
            symptom = frozenset([self._detectors_left])
        else:
            symptom = frozenset([self._source.detectors + int(statement.arguments[0])])
        for target in statement.targets.split():
            if target.startswith("rec"):
                self._by_record[self._record(statement, target)] ^= symptom
            elif self._source.t_gates:
                raise InputError(
                    f"{self._source.where(statement)}: with T gates an observable cannot include the Pauli {target}; "
                    "measure it, and include the record"
                )
            else:
                self._flip_anticommuting(pauli_product([target]), symptom)

    def _undo_gates(self, statement: Statement) -> None:
        name = statement.name
        qubits = 1 + gate(name).is_two_qubit_gate
        if _disjoint(statement.targets, qubits):
            self._undo_disjoint_gates(name, _error_keys(statement.targets, qubits))
            return
        for targets in target_groups(statement)[::-1]:
            if name.startswith("SPP"):
                product = self._hermitian(statement, pauli_product(targets))
                self._flip_anticommuting(product, self.flips(product))
            elif all(map(str.isdigit, targets)):
                self._undo_disjoint_gates(name, _error_keys(" ".join(targets), qubits))
            else:
                self._undo_feedback(statement, targets)

    def _undo_disjoint_gates(self, name: str, keys: list[list[int]]) -> None:
        """A whole layer at once, with no Python code for each gate."""
        after = self._read(keys)
        for index, (first, *others) in _images(name):
            symptoms: Iterable[Symptoms] = after[first]
            for other in others:
                symptoms = map(operator.xor, symptoms, after[other])
            self._by_error.update(zip(keys[index], symptoms, strict=True))

    def _undo_feedback(self, statement: Statement, targets: list[str]) -> None:
        for letter, target, control in zip(_FEEDBACK.get(statement.name, ()), targets, targets[::-1], strict=False):
            # Only CZ is symmetric enough for Stim to let it pass between two bits.
            if letter and not control.isdigit() and (target.isdigit() or statement.name == "CZ"):
                if control.startswith("rec") and target.isdigit():
                    self._by_record[self._record(statement, control)] ^= self.flips([(letter, int(target))])
                return
        raise InputError(f"{self._source.where(statement)}: {statement.name} cannot act on a bit; swap its targets")

    def _undo_collapse(self, statement: Statement, targets: list[str]) -> Symptoms:
        """Returns what a wrong outcome would flip."""
        if statement.name == "MPAD":
            return self._pop_record()
        product = self._hermitian(statement, _basis_product(statement.name, targets))
        self._randomise([self.flips(product)], f"{statement.name} on line {statement.line}")
        if gate(statement.name).is_reset:
            qubit = product[0][1]
            self._by_error[2 * qubit] = self._by_error[2 * qubit + 1] = NOTHING
        if not measures(statement.name):
            return NOTHING
        record = self._pop_record()
        self._flip_anticommuting(product, record)
        return record

    def _undo_disjoint_collapses(self, statement: Statement) -> list[Symptoms]:
        """As `_undo_collapse`, for a whole layer of single qubits."""
        name, keys = statement.name, _error_keys(statement.targets, 1)
        [(basis, _)] = _basis_product(name, ["0"])
        xs, zs = self._read(keys)
        self._randomise({"X": xs, "Y": map(operator.xor, xs, zs), "Z": zs}[basis], f"{name} on line {statement.line}")
        records = [self._pop_record() for _ in xs][::-1] if measures(name) else [NOTHING] * len(xs)
        for letter, column, after in zip("XZ", keys, (xs, zs), strict=True):
            flipped = [NOTHING] * len(xs) if letter == basis else records
            before = flipped if gate(name).is_reset else map(operator.xor, after, flipped)
            self._by_error.update(zip(column, before, strict=True))
        return records

    def _hermitian(self, statement: Statement, product: Product) -> Product:
        if len(product) > 1 and len({qubit for _, qubit in product}) < len(product):
            pairs = itertools.combinations(product, 2)
            if sum(first[1] == second[1] and first != second for first, second in pairs) % 2:
                raise InputError(
                    f"{self._source.where(statement)}: a product of {statement.name} is not Hermitian; "
                    "name each qubit once"
                )
        return product


def not_deterministic(source: Source, symptom: int, reason: str) -> InputError:
    if symptom < source.detectors:
        name = f"detector D{symptom}"
        declared = [statement for statement in unrolled(source.block) if statement.name == "DETECTOR"][symptom]
    else:
        name = f"observable L{symptom - source.detectors}"
        key = ("OBSERVABLE_INCLUDE", (symptom - source.detectors,))
        declared = next(item for item in unrolled(source.block, backward=True) if (item.name, item.arguments) == key)
    return InputError(f"{source.where(declared)}: {name} is not deterministic: {reason}")
