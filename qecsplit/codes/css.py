"""A memory experiment on any CSS code, from its check matrices."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qecsplit import limits
from qecsplit.arrays import Bools
from qecsplit.codes.builtin import BuiltinCode
from qecsplit.codes.check_matrices import read_check_matrices
from qecsplit.errors import InputError
from qecsplit.faults.size import check_size
from qecsplit.faults.source import parse_source
from qecsplit.noise.adding import with_noise

_ORDERS = 200  # of the qubits, in the search for a light logical operator
_MOST_FOR_TABLE = 25


def _numbers(matrix: Bools) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(matrix, axis=1, bitorder="little")]


def _support(number: int) -> list[int]:
    return [place for place, digit in enumerate(f"{number:b}"[::-1]) if digit == "1"]


def _reduced(number: int, basis: dict[int, int]) -> int:
    while number.bit_length() in basis:
        number ^= basis[number.bit_length()]
    return number


def _commuting(columns: Sequence[int], order: Iterable[int]) -> Iterator[int]:
    """A basis of the sets of qubits whose columns cancel. Each has its qubit, and earlier ones."""
    basis: dict[int, int] = {}
    for qubit in order:
        left = _reduced(columns[qubit] << len(columns) | 1 << qubit, basis)
        if left >> len(columns):
            basis[left.bit_length()] = left
        else:
            yield left


def _span(numbers: Iterable[int], basis: dict[int, int]) -> Iterator[int]:
    """Those that are independent of `basis`, which gains them."""
    for number in numbers:
        if left := _reduced(number, basis):
            basis[left.bit_length()] = left
            yield number


def logical_operators(own: Bools, other: Bools) -> list[int]:
    """Of the type of the checks `own`, lightest first, as the bits of their qubits."""
    columns = _numbers(other.T)
    stabilizers: dict[int, int] = {}
    [*_span(_numbers(own), stabilizers)]
    return [*_span(sorted(_commuting(columns, range(len(columns))), key=int.bit_count), stabilizers)]


def _distance_at_most(own: Bools, other: Bools) -> int:
    """Of the errors that the checks `own` see: the lightest logical one over random orders of the qubits."""
    columns, observables, random = _numbers(own.T), logical_operators(own, other), np.random.default_rng(0)
    orders = (random.permutation(len(columns)).tolist() for _ in range(max(min(_ORDERS, 40_000 // len(columns)), 2)))
    errors = (error for order in orders for error in _commuting(columns, order))
    return min(error.bit_count() for error in errors if any((error & one).bit_count() % 2 for one in observables))


def _layers(checks: Bools) -> list[list[tuple[int, int]]]:
    """Each check's qubits in as few layers as the largest degree: an edge colouring, by swaps along paths."""
    ends: defaultdict[tuple[bool, int], dict[int, tuple[bool, int]]] = defaultdict(dict)
    for row, column in np.argwhere(checks).tolist():
        check, qubit = (True, row), (False, column)
        free, other = (next(one for one in itertools.count() if one not in ends[end]) for end in (check, qubit))
        path, colours = [qubit], itertools.cycle((free, other))
        while (colour := next(colours)) in ends[path[-1]]:
            path.append(ends[path[-1]][colour])
        swapped = {free: other, other: free}
        for end in path if len(path) > 1 else ():
            ends[end] = {swapped.get(colour, colour): far for colour, far in ends[end].items()}
        ends[check][free], ends[qubit][free] = qubit, check
    layers = defaultdict(list)
    for (is_check, row), edges in sorted(ends.items()):
        for colour, (_, column) in edges.items() if is_check else ():
            layers[colour].append((row, column))
    return [layers[colour] for colour in sorted(layers)]


def _words(numbers: Iterable[int]) -> str:
    return " ".join(map(str, numbers))


def _records(backs: Iterable[int]) -> str:
    return " ".join(f"rec[{back}]" for back in backs)


def _round(hx: Bools, hz: Bools, shown: range, *, compared: Sequence[int] | None) -> list[str]:
    """The X checks and then the Z checks, which is valid for any code. `compared` is None after the first round."""
    qubits, checks = hx.shape[1], len(hx) + len(hz)
    xs, zs = _words(range(qubits, qubits + len(hx))), _words(range(qubits + len(hx), qubits + checks))
    lines = [f"RX {xs}", f"R {zs}", "TICK"]
    for layer in _layers(hx):
        lines += [f"CX {' '.join(f'{qubits + check} {qubit}' for check, qubit in layer)}", "TICK"]
    for layer in _layers(hz):
        lines += [f"CX {' '.join(f'{qubit} {qubits + len(hx) + check}' for check, qubit in layer)}", "TICK"]
    lines += [f"MX {xs}", f"M {zs}"]
    for check in shown if compared is None else compared:
        backs = [check - checks, *[check - 2 * checks] * (compared is None)]
        lines.append(f"DETECTOR({check}, 0) {_records(backs)}")
    return [line for line in [*lines, "SHIFT_COORDS(0, 1)", "TICK"] if not line.endswith(" ")]


def _check(hx: Bools, hz: Bools) -> None:
    if hx.shape[1] != hz.shape[1]:
        raise InputError(
            f"Hx is {len(hx)} by {hx.shape[1]} and Hz is {len(hz)} by {hz.shape[1]}; each needs a column for each qubit"
        )
    if len(odd := np.argwhere(hx.astype(np.float32) @ hz.T.astype(np.float32) % 2)):
        raise InputError(
            f"row {odd[0, 0]} of Hx and row {odd[0, 1]} of Hz, counted from 0, share an odd number of qubits, so they "
            f"do not commute ({len(odd):,} such pair{'s' * (len(odd) > 1)} in all); check the order of the columns"
        )
    if not logical_operators(hz, hx):
        ranks = [len([*_span(_numbers(matrix), {})]) for matrix in (hx, hz)]
        raise InputError(
            f"Hx has rank {ranks[0]} and Hz rank {ranks[1]} on {hx.shape[1]} qubits, so the code encodes nothing; "
            "leave any logical operators out of them"
        )


def css(
    *,
    distance: int | None,
    rounds: int | None,
    p: float,
    check_matrices: Sequence[str],
    code_capacity: bool,
    basis: str,
    detectors: str,
) -> BuiltinCode:
    hx, hz = read_check_matrices(check_matrices)
    hx, hz = (one if one.size else np.zeros((0, max(hx.shape[1], hz.shape[1])), bool) for one in (hx, hz))
    _check(hx, hz)
    (own, other), qubits, suffix = (hz, hx) if basis == "z" else (hx, hz), hx.shape[1], "X" * (basis == "x")
    data, checks, first = _words(range(qubits)), len(hx) + len(hz), len(hx) * (basis == "z")
    rows, observables = range(first, first + len(own)), logical_operators(own, other)
    ending = [f"M{suffix} {data}"]
    for check, row in zip(rows, own, strict=True):
        backs = [*(np.flatnonzero(row) - qubits).tolist(), *[check - checks - qubits] * (not code_capacity)]
        ending.append(f"DETECTOR({check}, 0) {_records(backs)}")
    for index, observable in enumerate(observables):
        ending.append(f"OBSERVABLE_INCLUDE({index}) {_records(qubit - qubits for qubit in _support(observable))}")
    promised, note = (
        distance and (distance + 1) // 2,
        f"this is a [[{qubits}, {len(observables)}]] memory in the {basis.upper()} basis alone",
    )
    if code_capacity:
        text = "\n".join([f"R{suffix} {data}", f"{'Z' if suffix else 'X'}_ERROR({p!r}) {data}", "TICK", *ending]) + "\n"
        decoder = None if own.sum(axis=0).max() <= 2 else "table" if qubits <= _MOST_FOR_TABLE else "bposd"
        return BuiltinCode(text, 1, promised, decoder_name=decoder, note=note)
    rounds, shown = rounds or distance or _distance_at_most(own, other), range(checks) if detectors == "all" else rows
    check_size("the css circuit", "noise locations or more", rounds * int(hx.sum() + hz.sum()), limits.MAX_LOCATIONS)
    lines = [f"R{suffix} {data}", *_round(hx, hz, shown, compared=rows)]
    lines += [f"REPEAT {rounds - 1} {{", *_round(hx, hz, shown, compared=None), "}"] * (rounds > 1)
    noiseless = parse_source("\n".join([*lines, *ending]), "the css circuit", is_dem=False)
    return BuiltinCode(with_noise(noiseless, "uniform", p).text, rounds, promised, decoder_name="bposd", note=note)
