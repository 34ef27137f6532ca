"""Suspects: groups of effects whose failures could set the rate, and yet be too rare for a sampler to meet."""

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.faults.table import noise_kinds
from qecsplit.pruning.likeliest import core_odds
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

_RARE_SHARE = 0.003  # of all the faults
_MOST_RARE_GROUPS, _MOST_FOUND_GROUPS = 3, 2
_NARROW = 0.12  # a class of cores is narrow if this share of the effects in it touches every one
_CLASS_SHARE, _EFFECT_SHARE = 1e-4, 0.02  # of the rate, in known cores, which are a small part of their class
_WIDEST_GROUP = 0.2  # of all the faults


def rare_groups(space: Space) -> list[Ints]:
    """The effects that come mostly from a kind of noise, at some power of ten, that is a tiny part of it all."""
    table, target, chance = space.table, space.scaling.target, space.effect_chance(space.scaling.target)
    decade = np.round(np.log10(np.maximum(space.scaling.rates(target), 1e-300))).astype(int)
    kind = np.unique(noise_kinds(table)[1] * 1000 + decade, return_inverse=True)[1][table.location]
    faults = space.fault_chance(target)
    is_rare = np.bincount(kind, faults)[kind] < _RARE_SHARE * chance.sum()
    effects = np.flatnonzero(np.bincount(table.effect, faults * is_rare, len(chance)) > chance / 2)
    effects = effects[np.argsort(-chance[effects], kind="stable")]
    steps = -np.diff(np.log10(chance[effects]))
    widest = np.argsort(-steps, kind="stable")[: _MOST_RARE_GROUPS - 1]
    return np.split(effects, np.sort(widest[steps[widest] > 0.5]) + 1) if len(effects) else []


def _cover(holds: scipy.sparse.csr_array, odds: Floats, most: int) -> tuple[Ints, Floats, bool]:
    """Effects that touch many cores, chosen greedily; the odds of those that each adds; whether they touch them all."""
    by_effect, left = holds.tocsc(), np.ones(holds.shape[0], bool)
    counts, chosen, gains = np.diff(by_effect.indptr), list[int](), list[float]()
    while left.any() and len(chosen) < most:
        chosen.append(effect := int(np.argmax(counts)))
        cores = by_effect.indices[by_effect.indptr[effect] : by_effect.indptr[effect + 1]]
        cores = cores[left[cores]]
        np.subtract.at(counts, holds[cores].indices, 1)
        left[cores] = False
        gains.append(odds[cores].sum())
    return np.array(chosen, int), np.array(gains), not left.any()


def _found_groups(space: Space, cores: Patterns, rate: float, chance: Floats, groups: list[Ints]) -> list[Ints]:
    """For each weight, lightest first: the few effects that all its cores hold, or that carry much of the rate."""
    starts = np.append(0, np.cumsum(cores.weight))
    entries = (np.ones(starts[-1]), space.table.effect[cores.flat()], starts)
    holds, odds, found = (
        scipy.sparse.csr_array(entries, (cores.size, len(chance))),
        core_odds(space, cores),
        list[Ints](),
    )
    for weight in np.unique(cores.weight[cores.weight > 1]):
        taken = np.isin(np.arange(len(chance)), np.concatenate([[], *groups, *found]))
        rows = np.flatnonzero((cores.weight == weight) & (holds @ taken == 0))
        if odds[rows].sum() < _CLASS_SHARE * rate or len(found) == _MOST_FOUND_GROUPS:
            continue
        most = max(round(_NARROW * len(np.unique(holds[rows].indices))), 8)
        chosen, gains, is_narrow = _cover(holds[rows], odds[rows], most)
        chosen = chosen if is_narrow else chosen[gains >= _EFFECT_SHARE * rate]
        if 0 < chance[chosen].sum() < _WIDEST_GROUP * chance.sum():
            found.append(chosen)
    return found


def suspect_groups(space: Space, cores: Patterns, rate: float) -> Ints:
    """Rows of an effect and its group, from 1. A rarer group has a higher number. `cores` are from a search."""
    chance = space.effect_chance(space.scaling.target)
    groups = rare_groups(space)
    groups += _found_groups(space, cores, rate, chance, groups)
    return numbered(sorted(groups, key=lambda effects: -chance[effects].sum()))


def numbered(groups: list[Ints]) -> Ints:
    rows = [(effect, number) for number, effects in enumerate(groups, 1) for effect in effects]
    return np.array(rows, np.int64).reshape(-1, 2)


def group_of_effect(space: Space, suspects: Ints) -> Ints:
    """0 for an effect that is no suspect."""
    groups = np.zeros(space.table.effects.shape[0], np.int64)
    groups[suspects[:, 0]] = suspects[:, 1]
    return groups


def holds_suspect(space: Space, patterns: Patterns, suspects: Ints) -> Bools:
    return patterns.sums(group_of_effect(space, suspects).astype(float), space.table.effect) > 0
