"""A small circuit with an escape: a short repetition code is post-selected, and then grows into a long one."""


def escape_circuit(p: float, small: int = 3, large: int = 7, rounds: int = 3) -> str:
    """With the coordinates that `desaturation` reads. The new qubits start in |0>, as the stored bit does."""
    lines, before = [], 0
    for number, size in enumerate([small] * 2 + [large] * rounds + [large]):
        qubits, is_last = " ".join(map(str, range(size))), number == rounds + 2
        checks = " ".join(f"Z{one}*Z{one + 1}" for one in range(size - 1))
        lines += [f"DEPOLARIZE1({p}) {qubits}", f"MPP({0 if is_last else p}) {checks}"]
        for check in range(size - 1):
            earlier = f" rec[{check - size + 1 - before}]" * (check < before)
            lines.append(
                f"DETECTOR({check}, 0, {number}{', -1, 7' * (size == large)}) rec[{check - size + 1}]{earlier}"
            )
        before = size - 1
    return "\n".join([*lines, "M 0", "OBSERVABLE_INCLUDE(0) rec[-1]"])
