"""Grow the cores of demands.py, with Russian roulette. Their weights add up to the sum of their odds, with no bias.

No size is cut off: past the planned ones the room halves, until no set is left.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.bits import add_to, bit, lowest, ones, without_lowest
from qecsplit.clusters.demands import Rule, Walked, count_of, demand, follow, scratch_for
from qecsplit.jit import inline_kernel, kernel
from qecsplit.outcomes.algebra import chances_of
from qecsplit.sampling.streams import uniform

# A set's class is its band, how many parities it breaks, how it stands to the rigid ones, and how many gates it hits.
_BANDS, _BROKEN, _STATES, _HITS = 3, 7, 3, 3
_CLOSED, _CLOSABLE, _OPEN = range(_STATES)
_FEW_HITS = 4
CLASSES = _BANDS * _BROKEN * _STATES * _HITS
_GUESS = np.broadcast_to(
    np.outer(1 / np.maximum(np.arange(_BROKEN), 1) ** 2, [1, 2, 1])[:, :, None], (_BANDS, _BROKEN, _STATES, _HITS)
).ravel()
_MOST_CHILDREN = 1 << 19


@dataclass(frozen=True)
class Rooms:
    """How many unfinished sets survive at each size."""

    plain: Floats
    """(sizes,): by their odds, and by a fixed guess at their class."""
    guided: Floats
    """(sizes, classes): by their odds times the `lure` of each member."""
    lure: Floats

    @staticmethod
    def unguided(rule: Rule, width: float, depth: int) -> "Rooms":
        return Rooms(np.full(depth, width), np.zeros((depth, CLASSES)), np.ones(len(rule.odds)))

    def times(self, factor: float) -> "Rooms":
        return Rooms(self.plain * factor, self.guided * factor, self.lure)


class _Children(NamedTuple):
    parent: Ints
    member: Ints
    kind: Ints
    """Its class; past those, the band of a core."""
    weight: Floats
    chance: Floats
    """Of a core, to be kept and wrong; of another set, 1."""
    ahead: Floats
    """The odds that one more mechanism makes it fail."""

    def take(self, rows: Ints | slice) -> "_Children":
        return _Children._make(column[rows] for column in self)


class Size(NamedTuple):
    """The sets of one size that survive."""

    members: Ints
    weight: Floats
    chance: Floats
    kind: Ints
    parent: Ints
    """Its row in the size before."""

    @property
    def is_core(self) -> Bools:
        return np.asarray(self.kind >= CLASSES)


@inline_kernel
def _ahead(rule: Rule, at: Walked, syndrome: np.uint64, name: np.uint64, tail: Hashes) -> float:
    """Few of the ways to close a set fail, and without this those few would be met seldom and weigh much."""
    bucket, total = np.int64(syndrome & np.uint64(len(rule.bucket_start) - 2)), 0.0
    for entry in range(rule.bucket_start[bucket], rule.bucket_start[bucket + 1]):
        last = rule.bucket[entry]
        if rule.syndrome[last] == syndrome and not at.barred[last >> 6] & bit(last):
            whole = name ^ rule.tail_name[last]
            slot = np.int64(whole & np.uint64(len(rule.known_name) - 1))
            if whole and rule.known_name[slot] != whole:
                add_to(tail, rule.tails[last])
                rule.known_name[slot], rule.known_wrong[slot] = whole, chances_of(rule.algebra, tail)[1]
                add_to(tail, rule.tails[last])
            total += rule.odds[last] * rule.known_wrong[slot] * (whole != 0)
    return total


@kernel
def _children(
    rule: Rule, members: Ints, weights: Floats, first: int, at: Walked, tail: Hashes, out: _Children
) -> tuple[int, int]:
    """From parent `first` on, while `out` has room. Returns the next parent, and the number of children."""
    count, words = 0, rule.algebra.words
    for parent in range(first, len(members)):
        if count + len(rule.odds) > len(out.weight):
            return parent, count
        follow(rule, members[parent], at)
        demand(rule, at)
        band, syndrome, name = 0, np.uint64(0), np.uint64(0)
        for member in members[parent]:
            band, syndrome = max(band, rule.band[member]), syndrome ^ rule.syndrome[member]
            name ^= rule.tail_name[member]
        for word in range(len(at.demanded)):
            left = at.demanded[word] & ~at.barred[word]
            while left:
                child, left, copies, broken, wrong = 64 * word + lowest(left), without_lowest(left), 1, 0, 0.0
                for member in members[parent]:
                    copies += member == child
                if copies > rule.places[child]:
                    continue
                for place in range(len(at.rigid)):
                    broken += ones(at.rigid[place] ^ rule.rigid[child, place])
                for place in range(len(tail)):
                    tail[place] = at.tail[place] ^ rule.tails[child, place]
                after = syndrome ^ rule.syndrome[child]
                if broken:
                    state = _CLOSABLE if rule.closable[after & np.uint64(len(rule.closable) - 1)] else _OPEN
                else:
                    state, (_, wrong, broken) = _CLOSED, chances_of(rule.algebra, tail)
                hits, own = count_of(tail[words:]), max(band, rule.band[child])
                kind = ((own * _BROKEN + min(broken, _BROKEN - 1)) * _STATES + state) * _HITS
                out.kind[count] = CLASSES + own if wrong else kind + (hits > 0) + (hits > _FEW_HITS)
                out.parent[count], out.member[count], out.chance[count] = parent, child, wrong or 1.0
                out.weight[count] = weights[parent] * rule.odds[child] / copies
                out.ahead[count] = (
                    _ahead(rule, at, after, name ^ rule.tail_name[child], tail) if state == _CLOSABLE else 0.0
                )
                count += 1
    return len(members), count


@kernel
def _add_up(children: _Children, lures: Floats, lure: Floats, worth: Floats) -> None:
    for at in range(len(children.weight)):
        plain = children.weight[at] * math.sqrt(children.chance[at])
        worth[0, children.kind[at]] += plain
        worth[1, children.kind[at]] += plain * lures[children.parent[at]] * lure[children.member[at]]
        worth[2, children.kind[at]] += plain * children.ahead[at]


@kernel
def _survivors(children: _Children, lures: Floats, lure: Floats, per_worth: Floats, stream: Hashes) -> int:
    """Moves them to the front, with their new weights."""
    count = 0
    for at in range(len(children.weight)):
        guided = per_worth[1, children.kind[at]] * lures[children.parent[at]] * lure[children.member[at]]
        guided += per_worth[2, children.kind[at]] * children.ahead[at]
        chance = children.weight[at] * math.sqrt(children.chance[at]) * (per_worth[0, children.kind[at]] + guided)
        if uniform(stream, 0) < chance:
            children.parent[count], children.member[count] = children.parent[at], children.member[at]
            children.kind[count], children.chance[count] = children.kind[at], children.chance[at]
            children.weight[count] = children.weight[at] / min(chance, 1.0)
            count += 1
    return count


def _after_roulette(
    children: _Children, lures: Floats, rooms: Rooms, size: int, cores: float, stream: Hashes
) -> _Children:
    _add_up(children, lures, rooms.lure, worth := np.zeros((3, CLASSES + _BANDS)))
    guess, odds = _GUESS * (worth[0, :CLASSES] > 0), worth[0, :CLASSES]
    plain = rooms.plain[size] * (guess / (guess.sum() or 1) + odds / (odds.sum() or 1)) / 2
    ahead = worth[2, :CLASSES].reshape(_BANDS, -1)
    ahead = rooms.plain[size] * ahead / np.maximum(ahead.sum(axis=1, keepdims=True), 1e-290)
    room = np.pad([plain, rooms.guided[size], ahead.ravel()], ((0, 0), (0, _BANDS)))
    room[0, CLASSES:] = cores
    return children.take(np.arange(_survivors(children, lures, rooms.lure, room / np.maximum(worth, 1e-290), stream)))


def sizes(rule: Rule, rooms: Rooms, cores: float, stream: Hashes, poll: Callable[[], None]) -> Iterator[Size]:
    """About `cores` cores of each size and band survive."""
    at, stream, room = scratch_for(rule), stream.copy(), _MOST_CHILDREN + len(rule.odds)
    out = _Children(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, int), *np.empty((3, room)))
    members, weights, rows = np.zeros((1, 0), np.int32), np.ones(1), np.zeros(1, int)
    while len(members):
        size, first, parts = min(members.shape[1], len(rooms.plain) - 1), 0, []
        lures, left = rooms.lure[members].prod(axis=1), 2.0 ** (size - members.shape[1])
        while first < len(members):
            poll()
            end, count = _children(rule, members, weights, first, at, at.tail.copy(), out)
            part, first = (end - first) / len(members), end
            parts.append(
                _after_roulette(out.take(slice(count)), lures, rooms.times(part * left), size, part * cores, stream)
            )
        new = _Children(*map(np.concatenate, zip(*parts, strict=True)))
        grown = Size(
            np.column_stack([members[new.parent], new.member]), new.weight, new.chance, new.kind, rows[new.parent]
        )
        yield grown
        rows = np.flatnonzero(~grown.is_core)
        members, weights = grown.members[rows], grown.weight[rows]


class Cores(NamedTuple):
    members: Ints
    """Padded with -1."""
    weight: Floats
    chance: Floats

    @staticmethod
    def of(grown: list[Size]) -> "Cores":
        widest = max(one.members.shape[1] for one in grown)
        padded = [
            np.pad(one.members, ((0, 0), (0, widest - one.members.shape[1])), constant_values=-1) for one in grown
        ]
        columns = padded, [one.weight for one in grown], [one.chance for one in grown]
        is_core = np.concatenate([one.is_core for one in grown])
        return Cores._make(np.concatenate(column)[is_core] for column in columns)

    @property
    def sizes(self) -> Ints:
        return np.asarray(np.count_nonzero(self.members >= 0, axis=1))

    def weight_at(self, ratio: Floats) -> Floats:
        """Once each mechanism's odds are multiplied by `ratio`."""
        return np.asarray(self.weight * np.append(ratio, 1)[self.members].prod(axis=1))


def variances(grown: list[Size], most: int) -> Floats:
    """(2, sizes, classes): how many survived, and the sum of the squares of what each one's descendants gave."""
    table, below = np.zeros((2, most, CLASSES)), np.zeros(len(grown[-1].weight))
    for size, one in reversed([*enumerate(grown)]):
        if size < most:
            kinds = one.kind[~one.is_core]
            table[:, size] = np.bincount(kinds, None, CLASSES), np.bincount(kinds, below[~one.is_core] ** 2, CLASSES)
        totals = np.where(one.is_core, one.weight * one.chance, below)
        below = np.bincount(one.parent, totals, len(grown[size - 1].weight) if size else 1).astype(float)
    return table
