"""Decode every pair of faults in the one-level Bacon-Shor circuit. Exits with status 1 if any pair fails."""

import argparse
import sys

import numpy as np
import stim

from qecsplit.arrays import Bytes
from qecsplit.codes.bacon_shor.code import bacon_shor


def fault_effects(circuit: stim.Circuit) -> Bytes:
    """The distinct effects of single faults and of none: packed detectors, then a byte of observables."""
    model = circuit.detector_error_model().flattened()
    errors = [instruction for instruction in model if instruction.type == "error"]
    effects = np.zeros((len(errors) + 1, (model.num_detectors + 7) // 8 + 1), dtype=np.uint8)
    for effect, error in zip(effects[1:], errors, strict=True):
        for target in error.targets_copy():
            effect[target.val // 8 if target.is_relative_detector_id() else -1] ^= 1 << target.val % 8
    return np.unique(effects, axis=0)


def count_failing_pairs(distance: int, noise: str) -> int:
    code = bacon_shor(distance=distance, levels=1, rounds=None, p=1e-3, noise=noise)
    assert code.decoder is not None
    decoder = code.decoder()
    effects = fault_effects(stim.Circuit(code.text))
    pairs = failures = 0
    for index, first in enumerate(effects):
        both = first ^ effects[index + 1 :]
        pairs += len(both)
        failures += int(np.count_nonzero(decoder.decode_batch(both[:, :-1]) != both[:, -1:]))
    print(f"d={distance}, {noise}: {len(effects) - 1} distinct faults, {pairs} singles and pairs, {failures} fail")
    return failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--distance", type=int, choices=[3, 5, 7], default=5, help="at 3, some pairs must fail")
    distance = parser.parse_args().distance
    return int(sum(count_failing_pairs(distance, noise) for noise in ("depolarizing", "bit-flip")) > 0)


if __name__ == "__main__":
    sys.exit(main())
