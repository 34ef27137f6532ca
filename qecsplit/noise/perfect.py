"""What added noise leaves alone: tagged operations and blocks, and the perfect boundaries in time."""

import itertools
from collections.abc import Iterable, Iterator

from qecsplit.faults.propagation import pauli_product
from qecsplit.faults.rotations import PERFECT_TAG
from qecsplit.faults.statements import Block, Repeat, Statement
from qecsplit.noise.operations import operations

_TAGS = (PERFECT_TAG, "__IMMUNE_TO_NOISE__")  # the second is qLDPC's


def is_perfect(item: Statement | Repeat) -> bool:
    return item.tag.startswith(_TAGS)


def imperfect(block: Block, times: int = 1) -> Iterator[tuple[Statement, int]]:
    """As `written`, less what is perfect."""
    for item in itertools.filterfalse(is_perfect, block):
        yield from imperfect(item.body, times * item.count) if isinstance(item, Repeat) else [(item, times)]


def unknown_tags(block: Block) -> Iterator[Repeat]:
    for item in itertools.filterfalse(is_perfect, block):
        if isinstance(item, Repeat):
            yield from (*[item] * bool(item.tag), *unknown_tags(item.body))


def _clash(one: dict[int, str], other: dict[int, str]) -> bool:
    """Whether they cannot both be of one round of stabilizers."""
    return one == other or sum(other.get(qubit, letter) != letter for qubit, letter in one.items()) % 2 == 1


def perfect_end(items: Iterable[Statement | Repeat]) -> int:
    """How many items from one end are a perfect boundary in time.

    That is the ticks of MPPs alone that measure one set of stabilizers, if some product is too wide for hardware or
    an observable is given there as a Pauli.
    """
    count = end = 0
    is_boundary, is_marked = False, False
    on_qubit: dict[int, list[dict[int, str]]] = {}
    in_tick: list[dict[int, str]] = []
    for item in itertools.chain(items, [Statement(0, "TICK", "", (), "")]):
        if isinstance(item, Repeat) or (item.name != "MPP" and operations(item)):
            return count if is_marked and not end and in_tick else end * (is_boundary if in_tick else is_marked)
        count += bool(item.line)
        products = [{qubit: letter for letter, qubit in pauli_product(group)} for group, _ in operations(item)]
        if any(_clash(one, other) for one in products for qubit in one for other in on_qubit.get(qubit, ())):
            break
        in_tick += products
        is_marked |= any(len(one) > 2 for one in products)
        is_marked |= item.name == "OBSERVABLE_INCLUDE" and bool(pauli_product([item.targets]))
        if item.name == "TICK" and in_tick:
            for one in in_tick:
                for qubit in one:
                    on_qubit.setdefault(qubit, []).append(one)
            end, is_boundary, in_tick = count, is_marked, []
    return end * is_boundary
