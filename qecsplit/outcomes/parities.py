"""The parities of the discarding symptoms that no T gate can change. They are post-selected like any detector."""

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Ints


def _number(bits: Bools) -> int:
    return int.from_bytes(np.packbits(bits).tobytes())


def _thinned(parities: list[set[int]], fired_by: dict[int, int]) -> None:
    """Add one to another for as long as fewer faults then fire it, since a growth branches on each of those."""
    fired = [0] * len(parities)
    for at, parity in enumerate(parities):
        for symptom in parity:
            fired[at] ^= fired_by[symptom]
    changed = True
    while changed:
        changed = False
        for at, parity in enumerate(parities):
            for other, another in enumerate(parities):
                if other != at and parity & another and (fired[at] ^ fired[other]).bit_count() < fired[at].bit_count():
                    parity ^= another
                    fired[at], changed = fired[at] ^ fired[other], True


def split_by_gates(flips: Bools, effects: scipy.sparse.csr_array, symptoms: Ints) -> tuple[Ints, list[set[int]]]:
    """Of these symptoms: the least busy ones that the gates flip independently, and a rigid parity for each other."""
    columns = effects.tocsc()
    fired_by = {symptom: _number(columns[:, [symptom]].toarray().ravel() > 0) for symptom in symptoms.tolist()}
    basis: dict[int, tuple[int, set[int]]] = {}
    loose, parities = [], []
    for symptom in sorted(fired_by, key=lambda one: fired_by[one].bit_count()):
        gates, parity = _number(flips[:, symptom]), {symptom}
        while gates.bit_length() in basis:
            other_gates, other = basis[gates.bit_length()]
            gates, parity = gates ^ other_gates, parity ^ other
        if gates:
            basis[gates.bit_length()] = gates, parity
            loose.append(symptom)
        else:
            parities.append(parity)
    _thinned(parities, fired_by)
    return np.array(loose, int), parities
