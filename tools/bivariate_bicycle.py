"""Check splitting against sinter on the [[72,12,6]] bivariate bicycle code, and go on below sinter's reach.

    python tools/bivariate_bicycle.py --write bb72.stim     only write the circuit
    python tools/bivariate_bicycle.py                       compare; needs tesseract-decoder

The code and its depth-7 schedule are those of Bravyi et al., "High-threshold and low-overhead fault-tolerant quantum
memory". This is a Z-basis memory with detectors on the Z checks only.
"""

import argparse
import itertools
import math
import sys
from pathlib import Path

import numpy as np
import sinter
import stim

import qecsplit

SIDE = 6
CELLS = SIDE * SIDE
X_CHECKS, LEFT, RIGHT, Z_CHECKS = (block * CELLS + np.arange(CELLS) for block in range(4))
A_TERMS, B_TERMS = [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)]
X_ORDER, Z_ORDER = [None, 1, 4, 3, 5, 0, 2], [3, 5, 0, 1, 2, 4, None]
SIGMAS = 3


def neighbours(left_terms: list[tuple[int, int]], right_terms: list[tuple[int, int]], sign: int) -> np.ndarray:
    """The data qubit of each check, in each of the six directions."""
    x, y = np.divmod(np.arange(CELLS), SIDE)
    return np.array(
        [
            block[(x + sign * dx) % SIDE * SIDE + (y + sign * dy) % SIDE]
            for block, terms in ((LEFT, left_terms), (RIGHT, right_terms))
            for dx, dy in terms
        ]
    )


def z_logicals(x_data: np.ndarray) -> list[list[int]]:
    """Twelve independent Z operators that commute with the X checks and are no product of Z checks."""

    def is_new(row: int, basis: list[int]) -> int:
        for known in basis:
            row = min(row, row ^ known)
        return row

    checks: list[int] = []
    span: list[int] = []
    for support in neighbours(B_TERMS, A_TERMS, -1).T:
        span += filter(None, [is_new(sum(1 << int(qubit) for qubit in support), span)])
    logicals, shift = [], 4 * CELLS
    for qubit in map(int, [*LEFT, *RIGHT]):
        # The high bits hold the syndrome, and the low bits the qubits that make it.
        syndrome = sum(1 << int(check) for check in np.flatnonzero((x_data == qubit).any(axis=0)))
        row = is_new(syndrome << shift | 1 << qubit, checks)
        if row >> shift:
            checks.append(row)
        elif rest := is_new(row, span):
            span.append(rest)
            logicals.append([bit for bit in range(shift) if row >> bit & 1])
    return logicals


def memory(p: float, rounds: int) -> stim.Circuit:
    x_data, z_data = neighbours(A_TERMS, B_TERMS, 1), neighbours(B_TERMS, A_TERMS, -1)
    data, circuit = [*LEFT, *RIGHT], stim.Circuit()
    circuit.append("R", data)
    circuit.append("X_ERROR", data, p)
    for turn in range(rounds):
        for reset, flip, checks in (("RX", "Z_ERROR", X_CHECKS), ("R", "X_ERROR", Z_CHECKS)):
            circuit.append(reset, checks)
            circuit.append(flip, checks, p)
        for x_way, z_way in zip(X_ORDER, Z_ORDER, strict=True):
            pairs = [] if x_way is None else [*zip(X_CHECKS, x_data[x_way], strict=True)]
            pairs += [] if z_way is None else [*zip(z_data[z_way], Z_CHECKS, strict=True)]
            busy = list(itertools.chain(*pairs))
            circuit.append("CX", busy)
            circuit.append("DEPOLARIZE2", busy, p)
            circuit.append("DEPOLARIZE1", sorted(set(data) - set(busy)), p)
            circuit.append("TICK")
        circuit.append("DEPOLARIZE1", data, p)
        circuit.append("MX", X_CHECKS, p)
        circuit.append("M", Z_CHECKS, p)
        for back in range(-CELLS, 0):
            circuit.append("DETECTOR", [stim.target_rec(at) for at in [back, back - 2 * CELLS][: 1 + (turn > 0)]])
    circuit.append("M", data, p)

    def records(qubits: list[int]) -> list[stim.GateTarget]:
        return [stim.target_rec(int(qubit) - 3 * CELLS) for qubit in qubits]

    for check in range(CELLS):
        circuit.append("DETECTOR", [*records(z_data[:, check]), stim.target_rec(check - 3 * CELLS)])
    for index, logical in enumerate(z_logicals(x_data)):
        circuit.append("OBSERVABLE_INCLUDE", records(logical), index)
    return circuit


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--write", type=Path, metavar="FILE", help="write the circuit at the target, and stop")
    parser.add_argument("--rounds", type=int, default=6)
    parser.add_argument("--p", type=float, default=1e-4, help="the target")
    parser.add_argument("--check-p", type=float, default=1.5e-3, help="where sinter is asked too")
    parser.add_argument("--failures", type=int, default=100, help="sinter's")
    parser.add_argument("--rel-error", type=float, default=0.2)
    parser.add_argument("--output", default="bivariate-bicycle.run")
    arguments = parser.parse_args()
    target, check_p = arguments.p, arguments.check_p
    circuit = memory(target, arguments.rounds)
    if arguments.write:
        circuit.to_file(arguments.write)
        return 0

    from tesseract_decoder import TesseractSinterDecoder

    decoder = TesseractSinterDecoder(det_beam=5, num_det_orders=1, pqlimit=10_000)
    run = qecsplit.estimate(circuit, decoder=decoder, p=target, rel_error=arguments.rel_error, output=arguments.output)
    print(run)
    # One decoder serves the whole ladder, so sinter must be given the target's model too.
    model = circuit.detector_error_model()
    task = sinter.Task(circuit=memory(check_p, arguments.rounds), detector_error_model=model, decoder="tesseract")
    [stats] = sinter.collect(
        num_workers=1,
        tasks=[task],
        max_errors=arguments.failures,
        max_shots=10**9,
        custom_decoders={"tesseract": decoder},
    )
    direct, split = stats.errors / stats.shots, run.at(check_p / target)
    rate, error = split["logical_error_rate"], split["stderr"]
    sigmas = math.log(rate / direct) / math.sqrt((error / rate) ** 2 + 1 / stats.errors)
    print(f"\nat p = {check_p:g}: splitting {rate:.3g} +- {error / rate:.0%}; {sigmas:+.1f} sigma from")
    print(f"sinter's {direct:.3g} ({stats.errors} in {stats.shots:,} shots, {stats.seconds:.0f} s)")
    return int(abs(sigmas) > SIGMAS or not run.converged)


if __name__ == "__main__":
    sys.exit(main())
