"""Bounds on the distance, which close in on it from both sides until they meet or the work must stop."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Ints
from qecsplit.distances.exhaustive import Exhaustive
from qecsplit.distances.projections import bases_of, graphlike_part
from qecsplit.faults.elimination import logical_errors
from qecsplit.faults.shortest import shortest_logical
from qecsplit.faults.table import FaultTable

_PIECES_BEFORE_HINTS = 20
_MOST_FOR_ELIMINATION = 2e8  # effects times detectors


class Distance(NamedTuple):
    at_least: int | None
    """Proved. None if no set of faults flips an observable undetected."""
    witness: Ints
    """The faults of the lightest logical error that is known; empty if none is."""

    @property
    def is_settled(self) -> bool:
        return self.at_least in (None, len(self.witness))


class _Bounds:
    def __init__(self, table: FaultTable) -> None:
        self.table, self.found, self._group = table, Distance(1, np.zeros(0, np.int32)), table.group[table.location]
        self._by_effect = np.argsort(table.effect, kind="stable")
        self._first = np.searchsorted(table.effect[self._by_effect], np.arange(table.effects.shape[0] + 1))

    def _placed(self, effects: list[int]) -> list[int] | None:
        """A fault of each effect, no two of which exclude each other: a matching, by augmenting paths."""
        holder: dict[int, int] = {}

        def place(effect: int, seen: set[int]) -> bool:
            for fault in self._by_effect[self._first[effect] : self._first[effect + 1]].tolist():
                if (group := int(self._group[fault])) not in seen:
                    seen.add(group)
                    if group not in holder or place(int(self.table.effect[holder[group]]), seen):
                        holder[group] = fault
                        return True
            return False

        return sorted(holder.values()) if all(place(effect, set()) for effect in effects) else None

    def offer(self, effects: Ints) -> bool:
        """Takes them for the witness if they are a lighter logical error that can happen."""
        if not 0 < len(effects) < (len(self.found.witness) or np.inf) or not (faults := self._placed(effects.tolist())):
            return False
        symptoms = self.table.symptoms(np.array(faults))
        if is_logical := bool(len(symptoms) and symptoms[0] >= self.table.detectors):
            self.found = self.found._replace(witness=np.array(faults, np.int32))
        return is_logical

    def prove(self, at_least: int | None) -> None:
        self.found = self.found._replace(at_least=at_least and max(at_least, self.found.at_least or 1))

    def by_graphs(self) -> None:
        """For each observable, the shortest logical error on a graphlike part of the detectors."""
        effects, count = self.table.effects, self.table.detectors
        rows, lengths, parts = effects[:, :count], [], dict[bytes, tuple[Bools, list[int]]]()
        self.offer(shortest_logical(effects, count))
        if np.diff(rows.indptr).max(initial=0) <= 2:
            parts[b""] = np.ones(count, bool), [*range(count, effects.shape[1])]
        else:
            part, plain = bases_of(rows)
            for observable in range(count, effects.shape[1]):
                kept = _joined_to(part, plain, effects[:, [observable]].toarray()[:, 0] > 0)
                parts.setdefault(kept.tobytes(), (kept, []))[1].append(observable)
        for kept, observables in parts.values():
            shown = np.flatnonzero(graphlike_part(rows, kept))
            if len(lightest := shortest_logical(effects[:, [*shown, *observables]], len(shown))):
                lengths.append(len(lightest))
                self.offer(lightest)
        self.prove(min(lengths, default=None))

    def by_elimination(self) -> None:
        """Some logical error, however heavy, or the proof that there is none."""
        effects = self.table.effects
        if (found := next(logical_errors(effects, self.table.detectors, np.arange(effects.shape[0])), None)) is None:
            self.prove(None)
        else:
            self.offer(found)

    def by_search(self, detectors: Bools) -> Iterator[None]:
        """Size by size. With some detectors left out, it ends at the first size that has a logical error there."""
        search = Exhaustive(self.table.effects, detectors)
        for size in itertools.count((self.found.at_least or 1) if detectors.all() else 1):
            if self.found.is_settled:
                return
            if size > min(self.table.effects.shape[0], self.table.locations):
                self.prove(None)
                return
            for effects in search.of_size(size):
                if effects is not None and (self.offer(effects) or not detectors.all()):
                    return
                yield
            self.prove(size + 1)
            yield


def _joined_to(part: Ints, first_detector: Ints, flips: Bools) -> Bools:
    return np.isin(part, part[first_detector[flips & (first_detector >= 0)]])


def distance_of(table: FaultTable, goes_on: Callable[[], bool], hints: Callable[[], list[Ints]] = list) -> Distance:
    """`goes_on` is asked after each piece of work. `hints` gives sets of effects that may be light logical errors."""
    bounds, count, effects = _Bounds(table), table.detectors, table.effects
    bounds.by_graphs()
    if bounds.found.is_settled:
        return bounds.found
    if not len(bounds.found.witness) and effects.shape[0] * count < _MOST_FOR_ELIMINATION:
        bounds.by_elimination()
    own, pieces = _joined_to(*bases_of(effects[:, :count]), np.diff(effects[:, count:].indptr) > 0), 0
    for detectors in [own] * (not own.all()) + [np.ones(count, bool)]:
        for _ in bounds.by_search(detectors):
            if not goes_on():
                return bounds.found
            for hint in hints() if (pieces := pieces + 1) == _PIECES_BEFORE_HINTS else ():
                bounds.offer(hint)
            if bounds.found.is_settled:
                return bounds.found
    return bounds.found
