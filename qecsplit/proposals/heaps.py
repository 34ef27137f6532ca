"""So many faults that they fire a load of detectors, on which a decoder with bounded time or memory gives up."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.special

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.proposals.protocol import Draws, Proposal
from qecsplit.sampling.patterns import Patterns, room_for
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen, uniforms

_STRIDES = 8  # of a window along the circuit, in its own width


class Heap(NamedTuple):
    load: float
    """The mean number of detectors that its faults fire in the window."""
    width: float
    """The window's share of the effects, in the order of their detectors."""


@functools.lru_cache(maxsize=1)
def loaded_effects(space: Space) -> tuple[Ints, Ints]:
    """Those that fire detectors and discard no shot, in order, and the load of each.

    A rare effect counts for no more than usual ones do, or it would take all the tilt.
    """
    fired, chance = (
        space.table.effects[:, : space.table.detectors].astype(int),
        space.effect_chance(space.scaling.target),
    )
    loads = fired.sum(axis=1) * (fired @ space.test.postselected == 0) * (chance > 0)
    effects = np.flatnonzero(loads)
    effects = effects[np.argsort((fired @ np.arange(fired.shape[1]))[effects] / loads[effects], kind="stable")]
    totals = np.cumsum(np.bincount(loads[effects], chance[effects], 1))
    return effects, np.minimum(loads[effects], np.searchsorted(totals, 0.99 * totals[-1]))


def chance_by_load(space: Space, scale: float) -> Floats:
    effects, loads = loaded_effects(space)
    return np.bincount(loads, space.effect_chance(scale)[effects], 2).astype(float)


def tilt_for(chances: Floats, load: float) -> float:
    """The log of the factor, for each detector that it fires, on a fault's chance. `chances` are by load."""
    from scipy.optimize import brentq  # slow to load, and plain matching never needs it

    loads = np.flatnonzero(chances)

    def excess(tilt: float) -> float:
        return float(scipy.special.logsumexp(tilt * loads, b=loads * chances[loads] / load))

    least = float(np.finfo(float).eps)
    return brentq(excess, least, 1 - excess(0)) if len(loads) and excess(least) < 0 else least


class Heaps(Proposal):
    """It takes a window at random, and forces each of its effects that a Poisson process hits."""

    def __init__(self, space: Space, scale: float, heap: Heap) -> None:
        (self._effects, loads), chance = loaded_effects(space), space.effect_chance(scale)
        hazard = chance[self._effects] * np.expm1(
            loads * tilt_for(heap.width * chance_by_load(space, scale), heap.load)
        )
        bins, self._space = max(round(_STRIDES / heap.width), _STRIDES), space
        self._before = np.append(0, np.cumsum(hazard))
        self._bin, self._log_gain = np.zeros(len(chance), int), np.full(len(chance), -np.inf)
        """By effect. The gain is its odds of being forced, over its chance."""
        self._bin[self._effects] = np.arange(len(hazard)) * bins // max(len(hazard), 1)
        with np.errstate(divide="ignore"):
            self._log_gain[self._effects] = hazard + np.log(-np.expm1(-hazard) / chance[self._effects])
        edges = self._before[np.searchsorted(self._bin[self._effects], np.arange(bins + 1))]
        self._start, self._total = edges[:-_STRIDES], edges[_STRIDES:] - edges[:-_STRIDES]
        self._log_none = -self._total - np.log(len(self._total))
        """By window: ln of the chance that it is taken, and that nothing is forced."""

    def draw(self, streams: Hashes) -> Draws:
        window = chosen(np.ones(len(self._total)), streams)
        counts, hits = np.arange(room_for(self._total.max())), np.zeros(len(streams), int)
        used, which = np.unique(window, return_inverse=True)
        point = uniforms(branch(streams, 1))
        for below in scipy.special.pdtr(counts[:, None], self._total[used]):
            hits += below[which] <= point
        row, place = np.nonzero(counts < hits[:, None])
        at = self._start[window[row]] + self._total[window[row]] * uniforms(branch(streams[row], 2, place))
        sets = Patterns.from_flat(self._effects[np.searchsorted(self._before[1:-1], at, "right")], hits).as_sets()
        return Draws(sets, sets.sums(self._log_gain, np.arange(len(self._log_gain))) + self._log_none[window])

    def log_density(self, patterns: Patterns) -> Floats:
        """Two faults with one effect are each other's alternatives."""
        effects, count = self._space.table.effect[patterns.flat()], len(self._log_gain)
        held, copies = np.unique(np.nonzero(patterns.present())[0] * count + effects, return_counts=True)
        terms = np.logaddexp(0, np.log(copies) + self._log_gain[held % count])
        # Few windows hold a fault, and the others add what they would to an empty pattern.
        window = self._bin[held % count, None] - np.arange(_STRIDES)
        fault, _ = inside = np.nonzero((window >= 0) & (window < len(self._total)))
        pairs, which = np.unique(held[fault] // count * len(self._total) + window[inside], return_inverse=True)
        log_gain = np.bincount(which, terms[fault], len(pairs))
        with np.errstate(divide="ignore"):
            more = log_gain + np.log(-np.expm1(-log_gain)) + self._log_none[pairs % len(self._total)]
        log_density = np.full(patterns.size, np.logaddexp.reduce(self._log_none))
        np.logaddexp.at(log_density, pairs // len(self._total), more)
        return log_density
