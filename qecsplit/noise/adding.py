"""A model's noise on a noiseless circuit, tick by tick. The result is that of the unrolled circuit, with loops kept."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from qecsplit import limits
from qecsplit.errors import InputError
from qecsplit.faults.channels import channel_of, gate, measures
from qecsplit.faults.rotations import CONTROLLED, PERFECT_TAG
from qecsplit.faults.size import check_size
from qecsplit.faults.source import Source, parse_source
from qecsplit.faults.statements import Block, Repeat, Statement, render, written
from qecsplit.noise.models import MODELS, NoiseModel
from qecsplit.noise.operations import operations, without_noise
from qecsplit.noise.perfect import imperfect, is_perfect, perfect_end, unknown_tags

_PAULIS = ("I", "X", "Y", "Z")


class _Tick(NamedTuple):
    """What has happened since the last TICK."""

    busy: frozenset[int] = frozenset()
    taken: frozenset[int] = frozenset()
    """Those of the busy qubits that can do nothing more. A Pauli gate may share its tick with another operation."""
    collapses: bool = False
    follows_perfect: bool = False
    """It holds the end of a perfect block, so nothing idles unless it has other operations too."""


class _Adder:
    def __init__(self, source: Source, model: NoiseModel, p: float, qubits: set[int]) -> None:
        self.source, self.qubits = source, qubits
        self.rates = NoiseModel(*(float(f"{multiple * p:.15g}") for multiple in model))

    @staticmethod
    def _channel(line: int, name: str, rate: float, qubits: Iterable[int]) -> list[Statement]:
        targets = " ".join(map(str, qubits))
        return [Statement(line, name, "", (rate,), targets)] if rate and targets else []

    def idling(self, tick: _Tick, line: int) -> list[Statement]:
        idle = [] if tick.follows_perfect else sorted(self.qubits - tick.busy)
        rates = (self.rates.idle, self.rates.waiting * tick.collapses)
        return [channel for rate in rates for channel in self._channel(line, "DEPOLARIZE1", rate, idle)]

    def _noisy(self, statement: Statement) -> Iterator[Statement]:
        name, line, rates = statement.name, statement.line, self.rates
        yield replace(statement, arguments=(rates.wrong_result,)) if measures(name) else statement
        by_size: dict[int, list[int]] = {1: [], 2: []}
        for targets, qubits in operations(statement):
            if len(qubits) > 2:
                raise InputError(
                    f"{self.source.where(statement)}: add_noise has no rule for {name} {targets[0][:40]}, on "
                    f"{len(qubits)} qubits; write it as gates, or as {name}[{PERFECT_TAG}] to leave it perfect"
                )
            by_size[len(qubits)] += qubits
        if gate(name).is_reset:
            yield from self._channel(line, "Z_ERROR" if name.endswith("X") else "X_ERROR", rates.reset, by_size[1])
            return
        for size, gate_rate in ((1, rates.one_qubit_gate), (2, rates.two_qubit_gate)):
            rate = rates.after_measurement if measures(name) else gate_rate
            yield from self._channel(line, f"DEPOLARIZE{size}", rate, by_size[size])

    def _after(self, tick: _Tick, statement: Statement) -> _Tick:
        used = [qubit for _, qubits in operations(statement) for qubit in qubits]
        taken = set(tick.taken)
        for qubit in used if statement.name not in _PAULIS else ():
            if qubit in taken:
                raise InputError(
                    f"{self.source.where(statement)}: qubit {qubit} is used twice in one tick, so add_noise cannot "
                    "tell how long the others idle; put a TICK between its operations"
                )
            taken.add(qubit)
        collapses = tick.collapses or not gate(statement.name).is_unitary
        return _Tick(tick.busy.union(used), frozenset(taken), collapses)

    def _loop(self, loop: Repeat, tick: _Tick) -> tuple[list[Statement | Repeat], _Tick]:
        """A tick can span the start of a loop, and the first turn then idles unlike the rest."""
        first, tick = self.block(loop.body, tick)
        if loop.count == 1:
            return first, tick
        later, tick = self.block(loop.body, tick)
        if first == later:
            return [replace(loop, body=first)], tick
        return [*first, replace(loop, count=loop.count - 1, body=later)], tick

    def block(self, block: Block, tick: _Tick) -> tuple[list[Statement | Repeat], _Tick]:
        items: list[Statement | Repeat] = []
        for item in block:
            if isinstance(item, Repeat) and is_perfect(item):
                steps = [one for one, _ in written(item.body) if one.name == "TICK" or operations(one)]
                items += [*(self.idling(tick, item.line) if tick.busy else ()), item]
                tick = _Tick(follows_perfect=not steps or steps[-1].name != "TICK")
            elif isinstance(item, Repeat):
                turns, tick = self._loop(item, tick)
                items += turns
            elif item.name == "TICK":
                items += [*self.idling(tick, item.line), item]
                tick = _Tick()
            elif operations(item) and not is_perfect(item):
                items += self._noisy(item)
                tick = self._after(tick, item)
            else:
                items.append(item)
        return items, tick


def _check(source: Source, name: str, p: float) -> None:
    if source.is_dem:
        raise InputError(f"add_noise needs a circuit, and {source.name} is a detector error model; leave it out")
    if p > (most := 0.5 / max(MODELS[name])):
        raise InputError(f"p must be at most {most:g} for {name} noise, not {p:g}")
    statements = [statement for statement, _ in written(source.block)]
    if noisy := next(filter(channel_of, statements), None):
        raise InputError(
            f"{source.where(noisy)}: {noisy.name} is noisy already, and add_noise is for a circuit that has no "
            "noise; remove the noise, or change its strength with scale"
        )
    if wide := next((one for one, _ in imperfect(source.block) if one.tag in CONTROLLED), None):
        raise InputError(
            f"{source.where(wide)}: add_noise has no rule for {wide.tag}; write it as gates, or as "
            f"{wide.tag}[{PERFECT_TAG}] to leave it perfect"
        )
    if not any(statement.name == "TICK" for statement in statements):
        raise InputError(f"{source.name} has no TICK, so add_noise cannot tell when qubits idle; end each layer in one")


def _noisy_qubits(source: Source, body: Block) -> set[int]:
    """Refuses a circuit that would idle too much, before any of that is written."""
    qubits: set[int] = set()
    ticks = uses = 0
    for statement, times in imperfect(body):
        used = [qubit for _, some in operations(statement) for qubit in some]
        qubits.update(used)
        ticks, uses = ticks + times * (statement.name == "TICK"), uses + times * len(used)
    fix = "use fewer qubits or ticks, or write the noise yourself"
    check_size(
        f"{source.name} with noise", "idle locations or more", ticks * len(qubits) - uses, limits.MAX_LOCATIONS, fix
    )
    return qubits


def _notes(source: Source, ends: list[Block]) -> Iterator[str]:
    for end in ends:
        if lines := [item.line for item in end if isinstance(item, Statement) and item.name == "MPP"]:
            where = f"line {lines[0]}" if len(lines) == 1 else f"lines {lines[0]} to {lines[-1]}"
            yield f"add_noise takes the MPPs on {where} of {source.name} for a perfect boundary in time"
    for tag, block in {block.tag: block for block in unknown_tags(source.block)}.items():
        yield (
            f"add_noise does not know the tag of REPEAT[{tag[:40]}] on line {block.line}, so it gets noise; "
            f"REPEAT[{PERFECT_TAG}] leaves one perfect"
        )


def with_noise(source: Source, name: str, p: float, *, replacing: bool = False) -> Source:
    """The circuit under the model of this name. A circuit with noise of its own is refused, unless `replacing`."""
    if replacing:
        source = replace(source, block=without_noise(source.block))
    _check(source, name, p)
    start = perfect_end(source.block)
    end = len(source.block) - perfect_end(reversed(source.block[start:]))
    body = source.block[start:end]
    adder = _Adder(source, MODELS[name], p, _noisy_qubits(source, body))
    items, last = adder.block(body, _Tick())
    items += adder.idling(last, 0) if last.busy else []
    text = render([*source.block[:start], *items, *source.block[end:]]) + "\n"
    noisy = parse_source(text, f"{source.name} with {name} noise", is_dem=False)
    return replace(noisy, notes=tuple(_notes(source, [source.block[:start], source.block[end:]])))
