"""A small circuit whose budgets and ratios are exact, by a sum over every pattern of its faults."""

import itertools

import numpy as np
import pymatching
import stim

RATES = np.array([3e-3, 2e-2, 1e-3, 4e-3, 8e-3, 5e-3, 2e-3])
OTHER_BELIEF = np.array([*[5e-3] * 5, 1e-9, 5e-3])
"""Of a decoder that knows of neither the uneven rates nor the crosstalk."""
_FLIPS = np.array([*np.eye(5, dtype=int), [0, 1, 1, 0, 0], [0, 0, 0, 0, 1]])
PARTS = {f"qubit:{qubit}": [qubit] for qubit in range(4)} | {"qubit:4": [4, 6], "pair:1,2": [5]}
"""The locations of each."""


def circuit(rates: np.ndarray = RATES) -> stim.Circuit:
    """A repetition code of five bits, with crosstalk on one pair and one noisy readout."""
    lines = [f"QUBIT_COORDS({qubit}, 0) {qubit}\nX_ERROR({rate}) {qubit}" for qubit, rate in enumerate(rates[:5])]
    lines += [f"E[crosstalk]({rates[5]}) X1 X2", "TICK", "M 0 1 2 3", f"M({rates[6]}) 4"]
    lines += [f"DETECTOR rec[{-back}] rec[{-back - 1}]" for back in range(1, 5)]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-5]"]))


def rate(rates: np.ndarray = RATES, believed: np.ndarray = RATES, postselected: tuple[int, ...] = ()) -> float:
    """Of matching that is told the `believed` rates."""
    patterns = np.array([*itertools.product((0, 1), repeat=len(rates))])
    chance, flips = np.where(patterns, rates, 1 - rates).prod(axis=1), patterns @ _FLIPS % 2
    events = (flips[:, 1:] ^ flips[:, :-1])[:, ::-1]
    matching = pymatching.Matching.from_detector_error_model(circuit(believed).detector_error_model())
    chance = chance * ~events[:, list(postselected)].any(axis=1)
    return float(chance @ (matching.decode_batch(events)[:, 0] != flips[:, 0]) / chance.sum())


def ratio(part: str, factor: float, postselected: tuple[int, ...] = ()) -> float:
    rates = RATES.copy()
    rates[PARTS[part]] *= factor
    return rate(rates, RATES, postselected) / rate(RATES, RATES, postselected)


def sensitivity(part: str, postselected: tuple[int, ...] = ()) -> float:
    return (ratio(part, 1.001, postselected) - ratio(part, 0.999, postselected)) / 0.002
