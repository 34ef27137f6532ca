"""The sets of effects that are known to fail, and two ways to find likelier ones from them."""

import math

import numpy as np

from qecsplit.arrays import Bools, Hashes, Ints
from qecsplit.discovery.search import likeliest_first, log_chances
from qecsplit.discovery.symmetries import Symmetries
from qecsplit.proposals.listed import SetIndex
from qecsplit.sampling.counts import ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns, unpadded
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out, uniforms
from qecsplit.stats.estimates import log_sum

_SLIGHT = 1e-5  # of the rate: a class of cores each below this is too large to list
_CANDIDATES = 20_000  # at once
_IMAGES_FOR_DECODE = 20  # in the budget, which so bounds their memory too
_EDITS, _MOST_CHANGES = 12, 3  # that a set tries in a turn; and the effects that one removes, or adds


def _uniform_below(bounds: Ints | int, streams: Hashes) -> Ints:
    return np.asarray(uniforms(streams) * bounds, np.int64)


def _sets_of(effects: Ints, keep: Bools) -> Patterns:
    """The marked entries of each row, each once."""
    return Patterns.from_flat(effects[keep], keep.sum(axis=1)).as_sets()


class CoreList:
    """No set is decoded twice."""

    def __init__(self, space: Space, rate: float) -> None:
        self._space, self.log_rate = space, math.log(rate) if rate else -math.inf
        """The best guess so far."""
        chance = space.effect_chance(space.scaling.target)
        self._possible, self._log_chance = np.flatnonzero(chance), np.log(np.maximum(chance, 1e-300))
        self._fired = space.table.effects[:, : space.table.detectors].astype(np.int32).tocsr()
        self._on = self._fired.T.multiply(chance > 0).tocsr()
        self._on.eliminate_zeros()
        self._symptoms = np.bitwise_xor.reduce(space.test.effects.hashes[:, :2], axis=1)
        self._by_symptoms = self._possible[np.argsort(self._symptoms[self._possible])]
        self._sorted_symptoms = self._symptoms[self._by_symptoms]
        self._fails: dict[int, bool] = {}
        self._imaged: set[int] = set()
        self._done, self._found = Patterns.empty(0), [Patterns.empty(0)]

    @property
    def cores(self) -> Patterns:
        """Likeliest first, and without those that hold another."""
        found = likeliest_first(self._space, Patterns.joined([self._done, *self._found]))
        return found.take(SetIndex(found).held_by(found) == 1)

    def add(self, failing: Patterns) -> None:
        new = failing.take(np.array([not self._fails.get(one) for one in failing.names().tolist()], bool))
        self._found.append(new)
        self._fails.update(dict.fromkeys(new.names().tolist(), True))

    def _new_rows(self, names: Hashes) -> Ints:
        first = np.sort(np.unique(names, return_index=True)[1])
        return first[np.array([name not in self._fails for name in names[first].tolist()], bool)]

    def _fail(self, sets: Patterns) -> Bools:
        names = sets.names()
        new = sets.take(rows := self._new_rows(names))
        failed = self._space.test.sets_fail(new)
        self._fails.update(zip(names[rows].tolist(), failed.tolist(), strict=True))
        self._found.append(new.take(failed))
        return np.array([self._fails[name] for name in names.tolist()], bool)

    def _with_symptoms(self, symptoms: Hashes) -> Ints:
        """The effect that has each hash, or -1."""
        found = self._by_symptoms[np.searchsorted(self._sorted_symptoms, symptoms) % len(self._by_symptoms)]
        return np.where(self._symptoms[found] == symptoms, found, -1)

    def _expand(self, sets: Patterns, log_least: float, decodes: int) -> None:
        """Try each less one effect; and if none of those fails, with one effect slid along a detector, or split."""
        owner, place = np.nonzero(sets.present())
        keep = sets.present()[owner] & (np.arange(sets.faults.shape[1]) != place[:, None])
        rest = Patterns.from_flat(sets.faults[owner][keep], sets.weight[owner] - 1)
        is_core = np.bincount(owner, self._fail(rest), sets.size) == 0
        self._done = Patterns.joined([self._done, sets.take(is_core)])
        row, effect = (self._fired[sets.flat()] @ self._on).nonzero()
        second = self._with_symptoms(self._symptoms[sets.flat()[row]] ^ self._symptoms[effect])
        splits = np.flatnonzero(second > effect)
        new = np.column_stack([np.append(effect, effect[splits]), np.append(np.full(len(row), -1), second[splits])])
        row = np.append(row, row[splits])
        log_chance = log_chances(self._space, rest)[row] + np.append(self._log_chance, 0)[new].sum(axis=1)
        order = np.flatnonzero(is_core[owner[row]] & (log_chance >= log_least))
        order = order[np.argsort(-log_chance[order], kind="stable")]
        names = rest.names()[row[order]] + unpadded(new[order].astype(np.int32)).names()
        order = order[self._new_rows(names)][:decodes]
        rest, new = rest.take(row[order]), new[order]
        self._fail(_sets_of(np.column_stack([rest.faults, new]), np.column_stack([rest.present(), new >= 0])))

    def fill_out(self, decodes: float, symmetries: Symmetries | None = None) -> bool:
        """Slide the likeliest cores in every way, for so many decodes. Returns whether all that are left are slight.

        With `symmetries`, a core stands for all its images, which are taken to fail and are not slid themselves.
        """
        space, stop = self._space, self._space.test.decodes + decodes
        near = 1 + np.sum(np.diff(self._on.indptr) ** 2.0) / len(self._log_chance)
        known_for_new = 1.0  # in a dense class most slides lead to known sets, and small batches would only sort
        while (left := int(stop - space.test.decodes)) > 0:
            waiting = likeliest_first(space, Patterns.joined(self._found))
            waiting = waiting.without(self._imaged) if symmetries else waiting
            log_chance = log_chances(space, waiting)
            log_known = max([self.log_rate, log_sum(log_chances(space, self._done)), *log_chance[:1]])
            log_least = log_known + math.log(_SLIGHT / (symmetries.order if symmetries else 1))
            most = int(min(left, _CANDIDATES) * known_for_new / near / waiting.heaviest) + 1
            if not (count := min(np.count_nonzero(log_chance >= log_least), most)):
                return True
            self._found = [waiting.take(slice(count, None))]
            if symmetries:
                self._imaged.update(names := symmetries.images(waiting.take(slice(count))).names().tolist())
                self._fails.update(dict.fromkeys(names, True))
                stop -= len(names) / _IMAGES_FOR_DECODE
            self._expand(waiting.take(slice(count)), log_least, left)
            spent = left - (stop - space.test.decodes)
            known_for_new = float(np.clip(count * near * waiting.heaviest / max(2 * spent, 1), 1, ROUGH_COUNT))
        return False

    def reopen(self) -> None:
        """Let `fill_out` slide every core again."""
        self._done, self._found = Patterns.empty(0), [self.cores]

    def _near(self, effects: Ints, streams: Hashes) -> Ints:
        """For each, any effect on one of its detectors; or any at all, if it has none."""
        (first, detectors), on = (self._fired.indptr, self._fired.indices), self._on
        near, counts = self._possible[_uniform_below(len(self._possible), streams)], np.diff(first)[effects]
        rows = np.flatnonzero(counts)
        through = detectors[first[effects[rows]] + _uniform_below(counts[rows], branch(streams[rows], 1))]
        near[rows] = on.indices[on.indptr[through] + _uniform_below(np.diff(on.indptr)[through], streams[rows])]
        return near

    def _edited(self, sets: Patterns, streams: Hashes) -> Patterns:
        """A few effects go, and a few come: each beside the last, or beside a member of the set, or from anywhere.

        The last to come is one that restores the symptoms, if there is such an effect.
        """
        rows, draws = np.arange(sets.size), uniforms(fan_out(branch(streams, 0), 4)).reshape(-1, 4).T
        removed, added = 1 + (draws[0] ** 2 * _MOST_CHANGES).astype(int), np.ceil(draws[1] ** 2 * _MOST_CHANGES - 0.03)
        ranks = np.where(sets.present(), branch(streams[:, None], 1, sets.faults) >> np.uint64(1), ~np.uint64(0))
        shuffled = np.take_along_axis(sets.faults, np.argsort(ranks, axis=1), axis=1)
        keep = sets.present() & (np.arange(sets.faults.shape[1]) >= removed[:, None])
        anywhere = self._possible[_uniform_below(len(self._possible), branch(streams, 2))]
        member = shuffled[rows, np.where(draws[2] < 1 / 3, 0, (draws[3] * sets.weight).astype(int))]
        new = [np.where(draws[2] < 2 / 3, self._near(member, branch(streams, 3)), anywhere)]
        for at in range(1, _MOST_CHANGES):
            beside = np.where(uniforms(branch(streams, 4, at)) < 1 / 2, new[-1], shuffled[:, 0])
            new.append(self._near(beside, branch(streams, 5, at)))
        effects = np.column_stack([shuffled, *new])
        comes = np.arange(_MOST_CHANGES) < added[:, None] - 1
        changed = np.column_stack([sets.present() & ~keep, comes])
        closing = self._with_symptoms(np.bitwise_xor.reduce(self._symptoms[effects * changed] * changed, axis=1))
        last = np.where(closing >= 0, closing, np.column_stack(new)[rows, np.maximum(added - 1, 0).astype(int)])
        last = np.where((removed == 1) & (added == 1), new[0], last)
        return _sets_of(np.column_stack([effects, last]), np.column_stack([keep, comes, added > 0]))

    def roam(self, sets: Patterns, edits: float, stream: Hashes) -> Patterns:
        """Edit failing sets at random, so many times in all. They climb until they are not slight, and then roam.

        An edit reaches what no slide does: past a post-selected detector, or from one rare error to several usual ones.
        Returns the sets that were reached.
        """
        space, sets = self._space, sets.take(sets.weight > 0)
        streams = fan_out(stream, sets.size * _EDITS)
        owner, reached = np.arange(sets.size).repeat(_EDITS), [Patterns.empty(0)]
        for turn in range(round(edits / len(owner)) if sets.size else 0):
            edited = self._edited(sets.take(owner), branch(streams, turn))
            slack = 2 * np.log1p(-uniforms(branch(streams, turn, -1)))
            least = np.minimum(log_chances(space, sets)[owner] + slack, self.log_rate + math.log(_SLIGHT))
            rows = np.flatnonzero((log_chances(space, edited) >= least) & (edited.weight > 0))
            rows = rows[self._fail(edited.take(rows)) & (edited.names()[rows] != sets.names()[owner[rows]])]
            following = np.arange(sets.size)
            following[owner[rows]] = sets.size + rows
            sets = Patterns.joined([sets, edited]).take(following)
            reached.append(edited.take(rows))
        return likeliest_first(space, Patterns.joined(reached))
