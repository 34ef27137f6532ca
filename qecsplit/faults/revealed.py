"""Detectors that are copies of observables, which some circuits add in order to find the complementary gap."""

from collections.abc import Iterator

import numpy as np

from qecsplit.faults.table import FaultTable, hash_rows, symptom_keys


def revealed_observables(table: FaultTable, quiet_from: int | None = None) -> Iterator[str]:
    """A warning for the first, since the rate then says nothing of the circuit.

    Of a decoder's model, only the detectors from `quiet_from` on are looked at, which the circuit lacks.
    """
    hashes = hash_rows(table.effects.T.tocsr(), symptom_keys(table.effects.shape[0]))
    detectors, observables = np.split(hashes, [table.detectors])
    detectors[: quiet_from or 0] = 0
    told = "is told the answer" if quiet_from is None else "never predicts a flip"
    for observable in np.flatnonzero(np.isin(observables, detectors) & (observables > 0))[:1]:
        yield (
            f"D{np.argmax(detectors == observables[observable])} is a copy of L{observable}, so the decoder {told}; "
            "if it is there to find the complementary gap, delete it and give --min-gap"
        )
