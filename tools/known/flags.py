"""A surface code with flag qubits beside it, whose decoder is lost on a few flags of one group."""

import math

import numpy as np
import pymatching
import scipy.stats
import stim

from known import measuring
from known.exact_models import Model

_MEMBERS = 32
_NOISE = ("after_clifford_depolarization", "after_reset_flip_probability", "before_measure_flip_probability")


def memory(distance: int, rounds: int, p: float) -> stim.Circuit:
    noise = dict.fromkeys(_NOISE, p)
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=rounds, **noise)


class _Flagged:
    def __init__(self, circuit: stim.Circuit, groups: int, size: int) -> None:
        self._matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
        self._own, self._groups, self._size = circuit.num_detectors, groups, size

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        fired = np.unpackbits(syndromes, axis=1, count=self._own + self._groups * _MEMBERS, bitorder="little")
        events, flags = fired[:, : self._own], fired[:, self._own :].reshape(-1, self._groups, _MEMBERS)
        is_lost = (flags.sum(axis=2) >= self._size).any(axis=1) & events.any(axis=1)
        return self._matching.decode_batch(events) ^ is_lost[:, None]


def flagged_memory(distance: int, p: float, groups: int, size: int, flag_p: float) -> Model:
    """It is lost on `size` flags if any other detector fires. The flags need be no rarer than the code's own faults.

    Only their part of the rate is exact. The code's own is measured to 1%, by paths.
    """
    code = memory(distance, distance, p)
    own = measuring.run_once(measuring.of_circuit(str(code)), rel_error=0.01)["logical_error_rate"]
    # Errors that cancel are of higher order.
    fires = -math.expm1(
        sum(math.log1p(-one.args_copy()[0]) for one in code.detector_error_model().flattened() if one.type == "error")
    )
    lost = fires * groups * scipy.stats.binom.sf(size - 1, _MEMBERS, flag_p)
    flags = " ".join(str(code.num_qubits + at) for at in range(groups * _MEMBERS))
    detectors = "".join(f"DETECTOR rec[-{at + 1}]\n" for at in range(groups * _MEMBERS))
    text = f"{code}\nX_ERROR({flag_p!r}) {flags}\nM {flags}\n{detectors}"
    name = f"a surface code of distance {distance}, lost on {size} flags in one of {groups} groups"
    return Model(name, text, own + float(lost), {}, _Flagged(code, groups, size), error=0.01)
