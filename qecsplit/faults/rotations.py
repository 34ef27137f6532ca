"""The non-Clifford gates that can be read, each written as T and T_DAG gates among Stim's own."""

import re
from collections.abc import Iterator
from dataclasses import replace

from qecsplit.errors import InputError
from qecsplit.faults.channels import STAND_INS
from qecsplit.faults.statements import Block, Repeat, Statement, rewritten, written

PERFECT_TAG = "noiseless"
# The products of Z, by the places of their qubits, that get a T (+1) or a T_DAG (-1).
CONTROLLED = {
    "CS": {(0,): 1, (1,): 1, (0, 1): -1},
    "CS_DAG": {(0,): -1, (1,): -1, (0, 1): 1},
    "CCZ": {(0,): 1, (1,): 1, (2,): 1, (0, 1): -1, (0, 2): -1, (1, 2): -1, (0, 1, 2): 1},
}
_EIGHTHS = (("I",), ("T",), ("S",), ("Z", "T_DAG"), ("Z",), ("Z", "T"), ("S_DAG",), ("T_DAG",))
_OTHERS = re.compile(r"R_[XYZ]{1,2}|R_PAULI|R[XYZ]{2}|U[123]?|TPP(_DAG)?|CCX|CCNOT|TOFFOLI|CH")
_SUPPORTED = "the non-Clifford gates that can be sampled are T, T_DAG, CS, CS_DAG, CCZ and R_Z by multiples of 0.25"
_T_TAG = re.compile(r"(T|T_DAG)(?::(.*))?")
_ROTATION_TAG = re.compile(r"(\w+)\((.*)\)")


def _qubits(statement: Statement, each: int, where: str) -> list[list[str]]:
    words = statement.targets.split()
    groups = [words[at : at + each] for at in range(0, len(words), each)]
    if not all(word.isascii() and word.isdigit() for word in words) or any(
        len({*map(int, group)}) < each for group in groups
    ):
        raise InputError(f"{where} takes plain qubits" + f", in groups of {each} different ones" * (each > 1))
    return groups


def _controlled(statement: Statement, where: str) -> Iterator[Statement]:
    products = CONTROLLED[name := statement.name.upper()]
    part = replace(statement, tag=statement.tag if statement.tag.startswith(PERFECT_TAG) else name)
    for qubits in _qubits(statement, max(map(len, products)), where):
        for (*others, last), turn in products.items():
            gather = [replace(part, name="CX", targets=f"{qubits[one]} {qubits[last]}") for one in others]
            yield from (*gather, replace(part, name="T" if turn > 0 else "T_DAG", targets=qubits[last]), *gather)


def _lowered(statement: Statement, file_name: str) -> Iterator[Statement]:
    name = statement.name.upper()
    where = f"{file_name}, line {statement.line}: {statement.name}"
    if name == "R_Z":
        if len(statement.arguments) != 1 or abs(4 * statement.arguments[0] - round(4 * statement.arguments[0])) > 1e-12:
            angle = ", ".join(map(repr, statement.arguments))
            raise InputError(f"{where}({angle}) is not a multiple of 0.25 half-turns; {_SUPPORTED}")
        _qubits(statement, 1, where)
        *paulis, last = _EIGHTHS[round(4 * statement.arguments[0]) % 8]
        yield from (replace(statement, name=pauli, tag=PERFECT_TAG, arguments=()) for pauli in paulis)
        yield replace(statement, name=last, arguments=())
    elif _OTHERS.fullmatch(name):
        raise InputError(f"{where} is not supported; {_SUPPORTED}")
    elif name not in STAND_INS and name not in CONTROLLED:
        yield statement
    elif statement.arguments:
        raise InputError(f"{where} takes no argument; write its noise on the next line")
    elif name in CONTROLLED:
        yield from _controlled(statement, where)
    else:
        _qubits(statement, 1, where)
        yield replace(statement, name=name)


def with_t_gates(block: Block, file_name: str) -> Block:
    names = {statement.name.upper() for statement, _ in written(block)}
    if not any(name in STAND_INS or name in CONTROLLED or _OTHERS.fullmatch(name) for name in names):
        return block
    items: list[Statement | Repeat] = []
    for item in block:
        if isinstance(item, Repeat):
            items.append(replace(item, body=[*with_t_gates(item.body, file_name)]))
        else:
            items += _lowered(item, file_name)
    return items


def with_stand_ins(block: Block) -> Block:
    """The Clifford circuit that has S for T."""
    if not any(statement.name in STAND_INS for statement, _ in written(block)):
        return block
    return rewritten(block, lambda one: replace(one, name=STAND_INS[one.name]) if one.name in STAND_INS else one)


def meant_by_tag(statement: Statement) -> str | None:
    """The gate that Tsim writes as this tagged one, with its own tag or angle."""
    if (found := _T_TAG.fullmatch(statement.tag)) and statement.name in ("S", "S_DAG", "SPP", "SPP_DAG", "I"):
        gate = found[1] if statement.name == "I" or found[1] == "T_DAG" else "T" + statement.name[1:]
        return gate + f"[{found[2]}]" * bool(found[2])
    if (found := _ROTATION_TAG.fullmatch(statement.tag)) and statement.name in ("I", "SPP", "SPP_DAG"):
        angles = re.sub(r"\w+\s*=|\*\s*pi", "", found[2])
        # An angle with a name but no pi is not in half-turns, and so is left for the reader to refuse.
        is_plain = "=" not in found[2] or "pi" in found[2]
        return f"{found[1]}({angles if is_plain else found[2]})" if _OTHERS.fullmatch(found[1].upper()) else None
    return None


def with_tags_read(text: str, block: Block) -> str:
    """The text with each tagged gate written as what it stands for, on the same line."""
    lines = text.split("\n")
    for statement, _ in written(block):
        if meant := meant_by_tag(statement):
            before, _, after = lines[statement.line - 1].partition(f"[{statement.tag}]")
            lines[statement.line - 1] = re.sub(r"\w+$", "", before) + meant + after
    return "\n".join(lines)
