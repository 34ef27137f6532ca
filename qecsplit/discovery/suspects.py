"""Suspects: groups of effects whose failures could set the rate, and yet be too rare for a sampler to meet."""

import numpy as np

from qecsplit.arrays import Bools, Ints
from qecsplit.discovery.search import log_chances
from qecsplit.faults.table import noise_kinds
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

_RARE_SHARE = 0.003  # of all the faults
_MOST_GROUPS = 2  # of each kind, since every group takes samples
_NARROW = 0.12  # a group is at most this share of the effects in its class, and of all the faults


def _rare_groups(space: Space) -> list[Ints]:
    """The effects that come mostly from a kind of noise, at some power of ten, that is a tiny part of it all."""
    table, target, chance = space.table, space.scaling.target, space.effect_chance(space.scaling.target)
    # What grows faster than the noise, as a cluster of faults does, is rare only if it stays so up a ladder.
    rates = np.maximum(space.scaling.rates(target), 1e-300)
    root = rates ** (1 / np.maximum(space.scaling.growing(target), 1))
    kind = np.unique(noise_kinds(table)[1] * 1000 + np.round(np.log10(root)), return_inverse=True)[1][table.location]
    faults = space.fault_chance(target)
    of_kind = np.bincount(kind, faults * (root / rates)[table.location])
    is_rare = of_kind[kind] < _RARE_SHARE * of_kind.sum()
    effects = np.flatnonzero(np.bincount(table.effect, faults * is_rare, len(chance)) > chance / 2)
    effects = effects[np.argsort(-chance[effects], kind="stable")]
    steps = -np.diff(np.log10(chance[effects]))
    widest = np.argsort(-steps, kind="stable")[:_MOST_GROUPS]
    return np.split(effects, np.sort(widest[steps[widest] > 0.5]) + 1) if len(effects) else []


def _cover(sets: Patterns) -> Ints | None:
    """A few effects of which every set holds one, chosen greedily. None if that takes many."""
    holds = sets.incidence(int(sets.flat().max()) + 1)
    by_effect, left, chosen = holds.tocsc(), np.ones(sets.size, bool), list[int]()
    counts = np.diff(by_effect.indptr)
    most = max(_NARROW * np.count_nonzero(counts), 1 / _NARROW)
    while left.any() and len(chosen) < most:
        chosen.append(effect := int(np.argmax(counts)))
        rows = by_effect.indices[by_effect.indptr[effect] : by_effect.indptr[effect + 1]]
        np.subtract.at(counts, holds[rows[left[rows]]].indices, 1)
        left[rows] = False
    return None if left.any() else np.array(chosen)


def suspect_groups(space: Space, hidden: Patterns, log_least: float) -> Ints:
    """Rows of an effect and its group, from 1, rarer groups last. They are rare noise, and what `hidden` cores share.

    Cores of one weight make a class, which counts if their chance is at least exp(`log_least`).
    """
    chance, groups = space.effect_chance(space.scaling.target), _rare_groups(space)
    most = len(groups) + _MOST_GROUPS
    for weight in np.unique(hidden.weight[hidden.weight > 1]):
        sets = hidden.take((hidden.weight == weight) & ~holds_suspect(hidden, numbered(groups)))
        if len(groups) < most and np.exp(log_chances(space, sets) - log_least).sum() >= 1:
            cover = _cover(sets)
            groups += [cover] if cover is not None and chance[cover].sum() < 2 * _NARROW * chance.sum() else []
    return numbered(sorted(groups, key=lambda effects: -chance[effects].sum()))


def lone_cores(space: Space, suspects: Ints, hidden: Patterns) -> Patterns:
    """Those whose suspects are not rare, and are in no other core of their weight.

    A few cores with nothing in common have a cover too, but the next of their class would escape it.
    """
    row, effect = np.nonzero(hidden.present())[0], hidden.flat().astype(np.int64)
    _, which, cores = np.unique(
        effect * (hidden.heaviest + 1) + hidden.weight[row], return_inverse=True, return_counts=True
    )
    is_rare = np.isin(effect, numbered(_rare_groups(space))[:, 0])
    is_shared = np.isin(effect, suspects[:, 0]) & (is_rare | (cores[which] > 1))
    return hidden.take(np.bincount(row, is_shared, hidden.size) == 0)


def numbered(groups: list[Ints]) -> Ints:
    rows = [(effect, number) for number, effects in enumerate(groups, 1) for effect in effects]
    return np.array(rows, np.int64).reshape(-1, 2)


def group_of_effect(space: Space, suspects: Ints) -> Ints:
    """0 for an effect that is no suspect."""
    groups = np.zeros(space.table.effects.shape[0], np.int64)
    groups[suspects[:, 0]] = suspects[:, 1]
    return groups


def holds_suspect(sets: Patterns, suspects: Ints) -> Bools:
    return np.asarray((np.isin(sets.faults, suspects[:, 0]) & sets.present()).any(axis=1))
