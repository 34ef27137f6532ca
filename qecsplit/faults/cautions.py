"""Warnings about a file that is sampled as Stim would sample it, which may not be what its author meant."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from qecsplit.faults.channels import channel_of, gate, is_gauge, is_held, randomizes
from qecsplit.faults.rotations import meant_by_tag
from qecsplit.faults.source import Source
from qecsplit.faults.statements import Statement, written

_MOST_NAMED = 4
# How other simulators pass a non-Clifford gate through Stim: S[T], or a tag with parameters, as R_Z(theta=0.1).
_NAMES_A_GATE = re.compile(r"T(_DAG)?(:.*)?|\w+\(.*\)")


def _is_ignored(statement: Statement) -> bool:
    if statement.name in ("I", "II", "I_ERROR", "II_ERROR"):
        return bool(statement.targets and (statement.tag or any(statement.arguments)))
    return bool(_NAMES_A_GATE.fullmatch(statement.tag)) and statement.name.isupper() and gate(statement.name).is_unitary


def _named(statements: list[Statement]) -> str:
    """Each instruction with its first line. Every name is shown, but only its first few tags."""
    lines: dict[str, dict[str, int]] = {}
    for statement in statements:
        label = str(replace(statement, arguments=(), targets=""))[:60]
        lines.setdefault(statement.name, {}).setdefault(label, statement.line)
    return ", ".join(
        ", ".join(f"{label} (line {line})" for label, line in list(labels.items())[:_MOST_NAMED])
        + f" and {len(labels) - _MOST_NAMED:,} more tags of {name}" * (len(labels) > _MOST_NAMED)
        for name, labels in lines.items()
    )


def ignored_by_stim(source: Source) -> str | None:
    ignored = [statement for statement, _ in written(source.block) if _is_ignored(statement)]
    if not ignored:
        return None
    fix = ", or for Tsim's gates give --tagged-gates" * any(map(meant_by_tag, ignored))
    return (
        f"the rate leaves out any loss, leakage or rotation that these stand for, as Stim does: {_named(ignored)}; "
        f"to count it, write it as Pauli noise{fix}"
    )


def cautions_of(source: Source, target: float, held_tags: Collection[str]) -> Iterator[str]:
    yield from source.notes
    if ignored := ignored_by_stim(source):
        yield ignored
    noise = [statement for statement, _ in written(source.block) if channel_of(statement)]
    if gauges := [statement for statement in noise if is_gauge(statement)]:
        yield (
            f"error(0.5) is how Stim writes a gauge, so it is held at 0.5 and does not scale ({len(gauges):,} written, "
            f"from line {gauges[0].line}); if it is noise, write 0.49999"
        )
    if target < 1 and (random := [one for one in noise if randomizes(one) and not is_held(one, held_tags)]):
        yield (
            f"these are certain or fully mixing as written, and are scaled like any noise: {_named(random)}; "
            "if they are part of the circuit, tag them and name the tag in --hold-tags"
        )
