"""The parts of a circuit that noise belongs to: qubits, pairs, physical kinds, lines and tags."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from qecsplit.errors import InputError, suggest
from qecsplit.faults.channels import channel_of, gate, measures, target_groups
from qecsplit.faults.source import Source, parse_source
from qecsplit.faults.statements import Block, Repeat, Statement, render, written

KINDS = GATE, IDLE, RESET, MEASUREMENT = "gate", "idle", "reset", "measurement"
OF_A_CIRCUIT = ("qubit", "pair", "kind", "tick")
_QUBIT = re.compile(r"(?<![\[\d-])\d+")
_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")
Place = tuple[int, int]
"""A line, and a group of its targets."""


class _Operation(NamedTuple):
    kind: str
    qubits: frozenset[int]


def qubits_of(statement: Statement, targets: list[str]) -> list[int]:
    if statement.name in ("error", "MPAD"):
        return []
    return sorted({int(word) for word in _QUBIT.findall(" ".join(targets))})


def _two_turns(block: Block) -> Iterator[Statement]:
    for item in block:
        if isinstance(item, Repeat):
            yield from [*_two_turns(item.body)] * min(item.count, 2)
        else:
            yield item


def _kinds(block: Block) -> dict[Place, str]:
    """Noise belongs to the operation that it directly follows in a tick, or else to one that it directly precedes."""
    kinds: dict[Place, str] = {}
    after: dict[int, _Operation] = {}
    waiting: defaultdict[int, list[tuple[Place, str, frozenset[int]]]] = defaultdict(list)
    for statement in _two_turns(block):
        data, name = gate(statement.name), statement.name
        is_channel = data.is_noisy_gate and (not measures(name) or name.startswith("HERALDED"))
        if name == "TICK":
            after.clear()
            waiting.clear()
        for slot, targets in enumerate(
            target_groups(statement) if data.is_noisy_gate or data.is_unitary or data.is_reset or measures(name) else ()
        ):
            place, qubits = (statement.line, slot), frozenset(qubits_of(statement, targets))
            if is_channel:
                before = [after.pop(qubit) for qubit in qubits if qubit in after and qubits <= after[qubit].qubits]
                kinds[place] = before[0].kind if before else IDLE
                for qubit in qubits if kinds[place] != RESET else ():
                    waiting[qubit].append((place, name, qubits))
            elif not any("[" in target for target in targets):
                kinds |= {place: MEASUREMENT} if measures(name) else {}
                for earlier, channel, own in (one for qubit in qubits for one in waiting.pop(qubit, [])):
                    if measures(name) and channel in _FLIPS:
                        kinds[earlier] = MEASUREMENT
                    elif data.is_unitary and own == qubits and len(own) > 1 and kinds[earlier] == IDLE:
                        kinds[earlier] = GATE
                kind = (
                    RESET if data.is_reset else MEASUREMENT if measures(name) else IDLE if name in ("I", "II") else GATE
                )
                after |= dict.fromkeys(qubits, _Operation(kind, qubits))
    return kinds


class Parts:
    """Names them as PART is written: `qubit:52`, `pair:33,49`, `kind:gate`, `tag:NAME` or `line:N`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.noise = {one.line: (one, target_groups(one)) for one, _ in written(source.block) if channel_of(one)}

    @functools.cached_property
    def _kinds(self) -> dict[Place, str]:
        return _kinds(self.source.block)

    def require(self, by: str) -> None:
        if self.source.is_dem and by in OF_A_CIRCUIT:
            raise InputError(
                f"{self.source.name} is a detector error model, which has no qubits, ticks or kinds of operation; "
                "its errors have a line and perhaps a tag, so use one of those, or run the circuit"
            )

    def names(self, by: str, place: Place) -> list[str]:
        """A qubit has the noise on it alone, and a pair the noise on both. Wider noise is each of its qubits'."""
        statement, groups = self.noise[place[0]]
        if by in ("qubit", "pair"):
            qubits = qubits_of(statement, groups[place[1]])
            if len(qubits) == 2:
                return [f"pair:{qubits[0]},{qubits[1]}"] * (by == "pair")
            return [f"qubit:{qubit}" for qubit in qubits if by == "qubit"]
        if by == "tag":
            return [f"tag:{statement.plain_tag.strip()}"] * bool(statement.tag)
        return [f"kind:{self._kinds[place]}" if by == "kind" else f"line:{statement.line}"]

    def factors(self, rescalings: Sequence[str]) -> dict[Place, float]:
        """For the noise that some PART=FACTOR names. The factors of parts that overlap multiply."""
        factors: dict[Place, float] = {}
        places = [(line, slot) for line, (_, groups) in self.noise.items() for slot in range(len(groups))]
        for rescaling in rescalings:
            part, _, factor = rescaling.rpartition("=")
            self.require(by := part.partition(":")[0])
            if not (chosen := [place for place in places if part in self.names(by, place)]):
                known = {name for place in places for name in self.names(by, place)}
                hint = suggest(part, known) if known else f"none of it has a {by}"
                raise InputError(f"rescale: no noise in {self.source.name} belongs to {part}; {hint}")
            factors |= {place: factors.get(place, 1) * float(factor) for place in chosen}
        return factors


def _rescaled(block: Block, factors: dict[Place, float], name: str) -> Iterator[Statement | Repeat]:
    for item in block:
        if isinstance(item, Repeat):
            yield replace(item, body=[*_rescaled(item.body, factors, name)])
        elif not channel_of(item):
            yield item
        else:
            groups = [(factors.get((item.line, slot), 1), targets) for slot, targets in enumerate(target_groups(item))]
            for factor, run in groupby(groups, lambda group: group[0]):
                arguments = (
                    tuple(float(f"{factor * one:.15g}") for one in item.arguments) if factor != 1 else item.arguments
                )
                if sum(arguments) > 1:
                    raise InputError(
                        f"rescale: {name}, line {item.line}: {item.name} would have probability {sum(arguments):g}; "
                        "give a smaller factor"
                    )
                yield replace(item, arguments=arguments, targets=" ".join(word for _, group in run for word in group))


def rescaled(source: Source, rescalings: Sequence[str]) -> Source:
    """An instruction is split where only some of its targets change."""
    block = [*_rescaled(source.block, Parts(source).factors(rescalings), source.name)]
    return replace(
        parse_source(render(block) + "\n", f"{source.name} rescaled", is_dem=source.is_dem), notes=source.notes
    )
