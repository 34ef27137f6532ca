"""From a source to its fault table."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bytes, Hashes, Ints
from qecsplit.errors import InputError
from qecsplit.faults.cautions import ignored_by_stim
from qecsplit.faults.channels import CORRELATED, channel_of, outcome_shares
from qecsplit.faults.gates import TGates, t_gates_of
from qecsplit.faults.propagation import NOTHING, Columns, Propagation, Symptoms
from qecsplit.faults.source import Source
from qecsplit.faults.statements import Statement, collector_paused, unrolled, written
from qecsplit.faults.table import FaultTable, hash_rows, symptom_keys
from qecsplit.limits import MAX_SYMPTOMS

_GENERATORS = 4  # bits in an outcome
_CHUNK = 1 << 16
_Visit = tuple[int, Statement, Columns]


def _circuit_visits(source: Source, propagation: Propagation) -> Iterator[_Visit]:
    """Each run of a noise statement, last first."""
    visit = sum(times for _, times in written(source.block))
    for statement in unrolled(source.block, backward=True):
        visit -= 1
        columns = propagation.undo(statement)
        if channel_of(statement) and columns[0]:
            yield visit, statement, columns
    propagation.finish()


def _model_visits(source: Source) -> Iterator[_Visit]:
    shift = 0
    for visit, statement in enumerate(unrolled(source.block)):
        if statement.name == "shift_detectors":
            shift += int(statement.targets)
        elif channel_of(statement):
            symptoms = NOTHING
            for target in statement.targets.split():
                if target != "^":
                    symptoms ^= {int(target[1:]) + (shift if target[0] == "D" else source.detectors)}
            yield visit, statement, [[symptoms]]


def _chain_heads(source: Source) -> dict[int, int]:
    """For each run of an ELSE_CORRELATED_ERROR, the run of the E that starts its chain."""
    heads: dict[int, int] = {}
    if all(statement.name != CORRELATED[1] for statement, _ in written(source.block)):
        return heads
    head = None
    for visit, statement in enumerate(unrolled(source.block)):
        if statement.name != CORRELATED[1]:
            head = visit if statement.name == CORRELATED[0] else None
        elif head is None:
            raise InputError(f"{source.where(statement)}: {statement.name} must come straight after an E or its like")
        else:
            heads[visit] = head
    return heads


def _sparse(sets: Iterable[Symptoms], columns: int) -> scipy.sparse.csr_array:
    rows = list(sets)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    indices = np.fromiter(itertools.chain.from_iterable(rows), np.int32, starts[-1])
    return scipy.sparse.csr_array((np.ones(len(indices), np.int8), indices, starts), shape=(len(rows), columns))


def _ranges(lengths: Ints) -> Ints:
    """0..n-1 for each length n, end to end."""
    ends = np.cumsum(lengths, dtype=np.int32)
    return np.arange(lengths.sum(), dtype=np.int32) - np.repeat(ends - lengths, lengths).astype(np.int32)


@collector_paused()
def _generators_in_order(
    source: Source, propagation: Propagation
) -> tuple[list[tuple[int, Statement, Ints]], scipy.sparse.csr_array]:
    """Each run of a noise statement with its locations' generators, numbered as rows of the returned matrix."""
    numbers = defaultdict(itertools.count(1).__next__, {NOTHING: 0})
    visits = []
    size = 0
    for visit, statement, columns in _model_visits(source) if source.is_dem else _circuit_visits(source, propagation):
        known = len(numbers)
        generators = np.zeros((len(columns[0]), _GENERATORS), np.int32)
        for bit, column in enumerate(columns):
            generators[:, bit] = list(map(numbers.__getitem__, column))
        visits.append((visit, statement, generators))
        size += sum(map(len, itertools.islice(reversed(numbers), len(numbers) - known)))
        if size > MAX_SYMPTOMS:
            raise InputError(
                f"{source.where(statement)}: the faults flip more than the limit of {MAX_SYMPTOMS:,} detectors in all; "
                "let each detector compare neighbouring rounds"
            )
    visits.sort(key=lambda entry: entry[0])
    return visits, _sparse(numbers, source.detectors + source.observables + source.t_gates)


def _distinct(generators: Ints, generator_hashes: Hashes, location: Ints, outcome: Bytes) -> tuple[Ints, Ints]:
    """Each fault's effect, and a fault with each effect. Chunks keep the temporary arrays small."""
    effect = np.empty(len(location), np.int32)
    found, examples = [], []
    count = 0
    for first in range(0, len(location), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        hashes = np.zeros(len(location[chunk]), np.uint64)
        for bit in range(_GENERATORS):
            hashes ^= generator_hashes[generators[location[chunk], bit] * (outcome[chunk] >> bit & 1)]
        distinct, where, which = np.unique(hashes, return_index=True, return_inverse=True)
        effect[chunk] = count + which
        count += len(distinct)
        found.append(distinct)
        examples.append((first + where).astype(np.int32))
    _, where, which = np.unique(np.concatenate(found), return_index=True, return_inverse=True)
    return which.astype(np.int32)[effect], np.concatenate(examples)[where]


def _effects(
    generators: Ints, matrix: scipy.sparse.csr_array, location: Ints, outcome: Bytes
) -> tuple[Ints, scipy.sparse.csr_array]:
    """Each fault's effect, and the distinct effects. Hashes find them, so that only those are multiplied out."""
    effect, examples = _distinct(generators, hash_rows(matrix, symptom_keys(matrix.shape[1])), location, outcome)
    chosen = generators[location[examples]] * (outcome[examples, None] >> np.arange(_GENERATORS, dtype=np.uint8) & 1)
    starts = np.arange(0, chosen.size + 1, _GENERATORS, dtype=np.int32)
    shape = (len(examples), matrix.shape[0])
    effects = scipy.sparse.csr_array((np.ones(chosen.size, np.int8), chosen.ravel(), starts), shape=shape) @ matrix
    effects.data &= 1
    effects.eliminate_zeros()
    effects.sort_indices()
    return effect, effects


def compile_faults(source: Source) -> FaultTable:
    """Work out, once, what every fault does."""
    return compile_with_gates(source)[0]


def compile_with_gates(source: Source) -> tuple[FaultTable, TGates | None]:
    """With T gates, the table has the symptoms of each fault's Pauli frame, and effects differ by their hits too."""
    heads, propagation = _chain_heads(source), Propagation(source)
    visits, matrix = _generators_in_order(source, propagation)
    if not source.observables:
        raise InputError(f"{source.name} has no observable, so nothing can fail; add an OBSERVABLE_INCLUDE or an L0")
    if not visits:
        fix = "; ".join(filter(None, ["add some, or give --add-noise with --p", ignored_by_stim(source)]))
        raise InputError(f"{source.name} has no noise to sample; {fix}")

    by_line = {statement.line: statement for _, statement, _ in visits}
    statements = list(by_line.values())
    number = {line: index for index, line in enumerate(by_line)}
    channels = [channel for written_once in statements if (channel := channel_of(written_once))]
    shares = [outcome_shares(*pair) for pair in zip(statements, channels, strict=True)]
    choices = np.array([len(listed) for listed in shares], np.int32)

    sizes = np.array([len(generators) for _, _, generators in visits], np.int32)
    statement = np.repeat(np.array([number[entry[1].line] for entry in visits], np.int32), sizes)
    slot = _ranges(sizes)
    head = np.repeat([heads.get(entry[0], entry[0]) for entry in visits], sizes)
    location = np.repeat(np.arange(len(slot), dtype=np.int32), choices[statement])
    choice = (np.cumsum(choices, dtype=np.int32) - choices)[statement][location] + _ranges(choices[statement])
    outcome = np.array([mask for listed in shares for mask, _ in listed], np.uint8)[choice]
    effect, effects = _effects(np.concatenate([entry[2] for entry in visits]), matrix, location, outcome)
    symptoms = source.detectors + source.observables
    gates = t_gates_of(source, propagation, effects[:, symptoms:]) if source.t_gates else None
    table = FaultTable(
        detectors=source.detectors,
        observables=source.observables,
        statements=statements,
        rate=np.array([sum(written_once.arguments) for written_once in statements])[statement],
        limit=np.array([channel.limit for channel in channels])[statement],
        statement=statement,
        visit=np.repeat(np.array([entry[0] for entry in visits], np.int32), sizes),
        slot=slot,
        group=np.cumsum((slot > 0) | (np.diff(head, prepend=head[0]) != 0), dtype=np.int32),
        first_fault=np.concatenate([[0], np.cumsum(choices[statement])]).astype(np.int32),
        location=location,
        share=np.array([share for listed in shares for _, share in listed])[choice],
        outcome=outcome,
        effect=effect,
        effects=effects[:, :symptoms] if gates else effects,
    )
    return table, gates
