"""Which detectors and observables a Pauli error flips, tracked from the end of a circuit to its start."""

import functools
import itertools
import re
from collections import defaultdict

from qecsplit.errors import InputError
from qecsplit.faults.channels import CORRELATED, gate, measures, target_groups
from qecsplit.faults.source import Source
from qecsplit.faults.statements import Statement, unrolled

Symptoms = frozenset[int]
NOTHING: Symptoms = frozenset()
Product = list[tuple[str, int]]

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


def pauli_product(targets: list[str]) -> Product:
    return [(letter, int(qubit)) for target in targets for letter, qubit in _PAULI_TARGET.findall(target)]


def _basis_product(name: str, targets: list[str]) -> Product:
    if name == "MPP":
        return pauli_product(targets)
    basis = name[-1] if name[-1] in "XY" else "Z"
    return [(basis, int(target.lstrip("!"))) for target in targets]


class Propagation:
    """Undo statements one at a time; `flips` then says what an error just before the last one undone would do."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._detectors_left = source.detectors
        self._records_left = source.measurements
        self._by_record: defaultdict[int, Symptoms] = defaultdict(frozenset)
        # Key 2q is an X error on qubit q, and 2q + 1 a Z error.
        self._by_error: defaultdict[int, Symptoms] = defaultdict(frozenset)

    def flips(self, product: Product) -> Symptoms:
        result = NOTHING
        for letter, qubit in product:
            if letter != "Z":
                result ^= self._by_error[2 * qubit]
            if letter != "X":
                result ^= self._by_error[2 * qubit + 1]
        return result

    def undo(self, statement: Statement) -> list[list[Symptoms]]:
        """Step back over a statement. If it can be noisy, return what each bit of an outcome does at each location."""
        name = statement.name
        if name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            self._undo_annotation(statement)
            return []
        data, groups = gate(name), target_groups(statement)[::-1]
        if data.is_unitary:
            for targets in groups:
                self._undo_gate(statement, targets)
            return []
        if name in CORRELATED:
            return [[self.flips(pauli_product(groups[0]))]]
        if name.startswith("HERALDED"):
            return [[*self._generators(targets), self._pop_record()] for targets in groups][::-1]
        if measures(name) or data.is_reset:
            return [self._undo_collapse(statement, targets) for targets in groups][::-1]
        return [self._generators(targets) for targets in groups][::-1] if data.is_noisy_gate else []

    def finish(self) -> None:
        """Every qubit starts in |0>."""
        for key, symptoms in self._by_error.items():
            if key % 2:
                self._require_deterministic(symptoms, f"the start, where qubit {key // 2} is in |0>")

    def _generators(self, targets: list[str]) -> list[Symptoms]:
        return [self._by_error[2 * int(target.lstrip("!")) + is_z] for target in targets for is_z in (0, 1)]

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
            else:
                self._flip_anticommuting(pauli_product([target]), symptom)

    def _undo_gate(self, statement: Statement, targets: list[str]) -> None:
        if statement.name.startswith("SPP"):
            product = self._hermitian(statement, pauli_product(targets))
            self._flip_anticommuting(product, self.flips(product))
        elif targets[0].isdigit() and targets[-1].isdigit():
            keys = [2 * int(target) + is_z for target in targets for is_z in (0, 1)]
            after = [self._by_error[key] for key in keys]
            for index, (first, *others) in _images(statement.name):
                symptoms = after[first]
                for other in others:
                    symptoms ^= after[other]
                self._by_error[keys[index]] = symptoms
        else:
            self._undo_feedback(statement, targets)

    def _undo_feedback(self, statement: Statement, targets: list[str]) -> None:
        for letter, target, control in zip(_FEEDBACK.get(statement.name, ()), targets, targets[::-1], strict=False):
            # Only CZ is symmetric enough for Stim to let it pass between two bits.
            if letter and not control.isdigit() and (target.isdigit() or statement.name == "CZ"):
                if control.startswith("rec") and target.isdigit():
                    self._by_record[self._record(statement, control)] ^= self.flips([(letter, int(target))])
                return
        raise InputError(f"{self._source.where(statement)}: {statement.name} cannot act on a bit; swap its targets")

    def _undo_collapse(self, statement: Statement, targets: list[str]) -> list[Symptoms]:
        if statement.name == "MPAD":
            return [self._pop_record()]
        product = self._hermitian(statement, _basis_product(statement.name, targets))
        self._require_deterministic(self.flips(product), f"{statement.name} on line {statement.line}")
        if gate(statement.name).is_reset:
            qubit = product[0][1]
            self._by_error[2 * qubit] = self._by_error[2 * qubit + 1] = NOTHING
        if not measures(statement.name):
            return []
        record = self._pop_record()
        self._flip_anticommuting(product, record)
        return [record]

    def _hermitian(self, statement: Statement, product: Product) -> Product:
        if len(product) > 1 and len({qubit for _, qubit in product}) < len(product):
            pairs = itertools.combinations(product, 2)
            if sum(first[1] == second[1] and first != second for first, second in pairs) % 2:
                raise InputError(
                    f"{self._source.where(statement)}: a product of {statement.name} is not Hermitian; "
                    "name each qubit once"
                )
        return product

    def _require_deterministic(self, randomised: Symptoms, cause: str) -> None:
        if not randomised:
            return
        source, index = self._source, min(randomised)
        if index < source.detectors:
            name = f"detector D{index}"
            declared = [statement for statement in unrolled(source.block) if statement.name == "DETECTOR"][index]
        else:
            name = f"observable L{index - source.detectors}"
            key = ("OBSERVABLE_INCLUDE", (index - source.detectors,))
            declared = next(
                item for item in unrolled(source.block, backward=True) if (item.name, item.arguments) == key
            )
        raise InputError(
            f"{source.where(declared)}: {name} is not deterministic: it anticommutes with {cause}; "
            "include the measurements that fix its parity"
        )
