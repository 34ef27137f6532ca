"""A checked circuit or detector error model, and Stim's objects for it at any noise strength."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import stim

from qecsplit import limits
from qecsplit.errors import InputError
from qecsplit.faults.channels import STAND_INS, channel_of, gate, is_certain, is_held
from qecsplit.faults.crumble import from_crumble
from qecsplit.faults.rotations import with_stand_ins, with_t_gates
from qecsplit.faults.size import check_size, checked_size
from qecsplit.faults.statements import Block, Statement, collector_paused, parse, render, rewritten, written
from qecsplit.text import ending_of, read_text

_QUBIT = re.compile(r"(?<![\[\d-])\d+")
_PAULI_CAPITALS = str.maketrans("xyz", "XYZ")
_MODEL_INSTRUCTIONS = ("error", "shift_detectors", "logical_observable")


def first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:200]


@dataclass(frozen=True)
class Source:
    name: str
    text: str
    is_dem: bool
    block: Block
    detectors: int
    observables: int
    measurements: int
    notes: tuple[str, ...] = ()
    """Warnings from its making."""

    @functools.cached_property
    def t_gates(self) -> int:
        return sum(times * len(one.targets.split()) for one, times in written(self.block) if one.name in STAND_INS)

    def where(self, statement: Statement) -> str:
        return f"{self.name}, line {statement.line}"

    def digest(self) -> str:
        """Identifies the content, whatever its comments, spacing and file name."""
        return hashlib.sha256(render(self.block).encode()).hexdigest()

    def scaled(self, scale: float, held_tags: Collection[str] = ()) -> Block:
        """The statements with every probability times `scale`, but for those that are held or cannot grow."""

        def change(statement: Statement) -> Statement:
            if channel_of(statement) is None or is_held(statement, held_tags) or (scale > 1 and is_certain(statement)):
                return statement
            return replace(statement, arguments=tuple(scale * value for value in statement.arguments))

        return self.block if scale == 1 else rewritten(self.block, change)

    def circuit(self, scale: float = 1.0, held_tags: Collection[str] = ()) -> stim.Circuit:
        """With S for T, and with its qubits renumbered from 0, since Stim pays for every index below the largest."""
        used = {int(word) for statement, _ in written(self.block) for word in set(_QUBIT.findall(statement.targets))}
        dense = {qubit: str(index) for index, qubit in enumerate(sorted(used | {0, 1}))}

        def renumber(statement: Statement) -> Statement:
            return replace(statement, targets=_QUBIT.sub(lambda word: dense[int(word[0])], statement.targets))

        block = with_stand_ins(self.scaled(scale, held_tags))
        return stim.Circuit(render(rewritten(block, renumber) if max(dense) > 2 * len(dense) else block))

    def model(
        self, scale: float = 1.0, held_tags: Collection[str] = (), *, whole: bool = False
    ) -> stim.DetectorErrorModel:
        """The model that sinter would hand a decoder: decomposed where that is possible, unless it is to be `whole`."""
        if self.is_dem:
            return stim.DetectorErrorModel(render(self.scaled(scale, held_tags)))
        circuit = self.circuit(scale, held_tags)
        for decompose in (not whole, False):
            try:
                return circuit.detector_error_model(decompose_errors=decompose, approximate_disjoint_errors=True)
            except ValueError as error:
                reason = first_line(error)
        raise InputError(f"{self.name}: Stim cannot make a model for the decoder: {reason}")


def _explained(reason: str, statement: Statement, is_dem: bool) -> str:
    """Stim's complaint about a statement, with the likely fix."""
    if is_dem and "Unrecognized instruction" in reason:
        return "not an instruction of a detector error model; a circuit needs the extension .stim"
    if "not found" in reason:
        if statement.name.lower() in _MODEL_INSTRUCTIONS:
            return "not a Stim gate; a detector error model needs the extension .dem"
        if statement.name == "ERR":
            return "Crumble's mark for an operation that it could not load; put the operation back"
        return "not a Stim gate; only Clifford gates, T gates and Pauli noise can be sampled"
    if "Number too large" in reason and not is_dem:
        return f"an index is past the limit of {limits.MAX_QUBIT_INDEX:,}; renumber the qubits"
    if len(statement.arguments) > 1 and statement.arguments[0].is_integer() and "argument" in reason:
        return f"{reason}; if this is a decimal comma, write a point (0.001)"
    return reason


def _read_by_stim(block: Block, name: str, is_dem: bool) -> stim.Circuit | stim.DetectorErrorModel:
    """Stim names no line, so what it refuses is given to it again a statement at a time."""
    read = stim.DetectorErrorModel if is_dem else stim.Circuit
    with contextlib.suppress(ValueError, IndexError):
        return read(render(block))
    for statement, _ in written(block):
        try:
            read(str(statement))
        except (ValueError, IndexError) as error:
            reason = _explained(first_line(error).rstrip("."), statement, is_dem)
            raise InputError(f"{name}, line {statement.line}: {statement.name}: {reason}") from None
    raise InputError(f"{name}: a REPEAT block is not written as Stim needs; write REPEAT N {{ and }}")


def _canonical(statement: Statement, is_dem: bool) -> Statement:
    """The statement under its one name, once Stim has accepted it."""
    if is_dem:
        name, targets = statement.name.lower(), statement.targets.upper()
    elif statement.name in STAND_INS:
        return statement
    else:
        name, targets = gate(statement.name).name, statement.targets.translate(_PAULI_CAPITALS)
    if (name, targets) == (statement.name, statement.targets):
        return statement
    return replace(statement, name=name, targets=targets)


@collector_paused()
def parse_source(text: str, name: str, *, is_dem: bool) -> Source:
    """Check the text and its size, without unrolling it."""
    text = text if is_dem else from_crumble(text)
    block = parse(text, name) if is_dem else with_t_gates(parse(text, name), name)
    stims = _read_by_stim(block if is_dem else with_stand_ins(block), name, is_dem)
    block = rewritten(block, lambda statement: _canonical(statement, is_dem))
    size = checked_size(block, name, is_dem=is_dem)
    detectors = stims.num_detectors if is_dem else size.detectors
    check_size(name, "detectors", detectors, limits.MAX_DETECTORS, "renumber them from 0")
    source = Source(name, text, is_dem, block, detectors, size.observables, size.measurements)
    check_size(name, "T gates", source.t_gates, limits.MAX_T_GATES)
    return source


def read_source(path: Path) -> Source:
    """Read a `.stim` or `.dem` file, which may be packed with gzip."""
    if ending_of(path) not in (".stim", ".dem"):
        raise InputError(f"{path}: a circuit must end in .stim, and a detector error model in .dem; rename it")
    return parse_source(read_text(path), str(path), is_dem=ending_of(path) == ".dem")


def circuit_text(circuit: stim.Circuit) -> str:
    """As `str(circuit)`, which rounds probabilities to six digits, but exact."""
    if stim.Circuit(rounded := str(circuit)) == circuit:
        return rounded
    lines = []
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            tag = f"[{item.tag}]" * bool(item.tag)
            lines.append(f"REPEAT{tag} {item.repeat_count} {{\n{circuit_text(item.body_copy())}\n}}")
        else:
            [(statement, _)] = written(parse(str(item), "circuit"))
            lines.append(str(replace(statement, arguments=tuple(item.gate_args_copy()))))
    return "\n".join(lines)
