"""A link that opens a core in Crumble, Stim's circuit editor, which carries Pauli marks forward through the gates."""

import html
from collections.abc import Iterator

from qecsplit.faults.channels import gate, measures, target_groups
from qecsplit.faults.propagation import pauli_product
from qecsplit.faults.rotations import with_stand_ins
from qecsplit.faults.statements import Block, Repeat, Statement, parse, written

_ADDRESS = "https://algassert.com/crumble#circuit="
_SHORT_NAMES = {"QUBIT_COORDS": "Q", "DETECTOR": "DT", "OBSERVABLE_INCLUDE": "OI"}


def _word(statement: Statement) -> str:
    """Crumble reads only a qubit's or an observable's arguments, and takes `!3` and `sweep[3]` for qubit 0."""
    name, groups = statement.name, target_groups(statement)
    targets = "_".join(target for group in groups if "sweep" not in "".join(group) for target in group).replace("!", "")
    if name in ("QUBIT_COORDS", "OBSERVABLE_INCLUDE") and statement.arguments:
        return f"{_SHORT_NAMES[name]}({','.join(f'{value:g}' for value in statement.arguments)}){targets}"
    return f"{_SHORT_NAMES.get(name, name)}_{targets}".rstrip("_")


def _marks(paulis: list[tuple[str, int]]) -> list[str]:
    """In a layer of their own: within one, Crumble does not keep the order of marks and gates."""
    return ["TICK", *(f"MARK{letter}(0){qubit}" for letter, qubit in paulis), "TICK"]


def _wrong_result(name: str, targets: list[str]) -> list[str]:
    """A Pauli that flips the result, and after the measurement the same again, to undo it."""
    if name == "MPP":
        basis, qubit = pauli_product(targets)[0]
    else:
        basis, qubit = name[-1], int(targets[0].lstrip("!"))
    marks = _marks([("Z" if basis == "X" else "X", qubit)])
    return [*marks, _word(Statement(0, name, "", (), " ".join(targets))), *([] if gate(name).is_reset else marks)]


def _words(block: Block, left_out: set[str]) -> Iterator[str]:
    for item in block:
        if isinstance(item, Repeat):
            yield from (f"REPEAT_{item.count}_{{", *_words(item.body, left_out), "}")
        elif item.name in left_out:
            continue
        elif item.name == "E":
            yield from _marks(pauli_product(item.targets.split()))
        elif measures(item.name) and item.arguments:
            for targets in target_groups(item):
                yield from _wrong_result(item.name, targets)
        else:
            yield _word(item)


def crumble_url(exported: str) -> str:
    """From an exported core: a circuit whose only noise is its faults."""
    block, left_out = with_stand_ins(parse(exported, "the core")), {"SHIFT_COORDS", "MPAD"}
    if any(statement.name == "MPAD" for statement, _ in written(block)):
        left_out |= {"DETECTOR", "OBSERVABLE_INCLUDE"}  # Crumble does not count padding, and would misplace them
    words = list(_words(block, left_out))
    return _ADDRESS + ";".join(
        word for word, last in zip(words, ["", *words], strict=False) if not word == last == "TICK"
    )


def page_for(url: str) -> str:
    """A web page that leads to the link, which is often too long to copy from a terminal."""
    link = html.escape(url)
    return (
        '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>A core in Crumble</title>\n'
        f'<a href="{link}">Open the core in Crumble</a>\n<script>location.replace(document.links[0].href)</script>\n'
    )
