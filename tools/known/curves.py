"""Models with exact rates at every scale. A class that is slight at the target sets the rate on other rungs."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.stats

from known import crowds
from known.crowds import Crowd
from known.exact_models import Model

_LINE = 12
_PATTERNS = np.arange(1 << _LINE)


class Curve(NamedTuple):
    model: Model
    rate_at: Callable[[float], float]
    """For a scale, or for a cutoff on the gap."""


class _Layered:
    """Each error has a detector of its own. It fails on the last, on more than `most`, and where a line `is_lost`."""

    def __init__(self, is_lost: np.ndarray, most: int) -> None:
        self._is_lost, self._most = is_lost, most

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        lines = len(self._is_lost)
        errors = np.unpackbits(syndromes, axis=1, count=lines * _LINE + 1, bitorder="little")
        patterns = errors[:, :-1].reshape(-1, lines, _LINE) @ (1 << np.arange(_LINE, dtype=np.int32))
        is_lost = self._is_lost[np.arange(lines), patterns].any(axis=1) | (errors.sum(axis=1) > self._most)
        return ((is_lost | errors[:, -1]) ^ errors[:, 0]).astype(np.uint8)[:, None]


def spots_above_a_floor(
    random: np.random.Generator, lines: int, size: int, spots: int, share: float, p: float = 1e-7, most: int = 8
) -> Curve:
    """Each line has up to so many connected `spots` of a `size`. They have about this `share` of the target's rate."""
    shapes = [some for some in itertools.combinations(range(_LINE), size) if max(np.diff(some)) <= 2]
    cores = [random.permutation([sum(1 << at for at in some) for some in shapes])[:spots] for _ in range(lines)]
    is_lost = np.array([((_PATTERNS[:, None] & own) == own).any(axis=1) for own in cores])
    errors, spared = lines * _LINE, np.ones(1, object)  # whole numbers, since nearly all patterns are spared
    for line in is_lost:
        spared = np.convolve(spared, np.bincount(np.bitwise_count(_PATTERNS[~line])).astype(object))[: most + 1]
    lost = np.array([((every := math.comb(errors, weight)) - count) / every for weight, count in enumerate(spared)])
    floor = lines * len(cores[0]) * p**size / share

    def rate_at(scale: float) -> float:
        counts = scipy.stats.binom(errors, p * scale)
        rate = counts.pmf(np.arange(len(lost))) @ lost + counts.sf(len(lost) - 1)
        return float(rate + (1 - rate) * floor * scale)

    links = errors + 1 + np.arange(lines * (_LINE + 2)).reshape(lines, -1)[:, :_LINE].ravel()
    text = "".join(
        f"error({p!r}) D{at} D{link} D{link + 1} D{link + 2}{' L0' * (not at)}\n" for at, link in enumerate(links)
    )
    name = f"{len(cores[0])} spots of {size} in each of {lines} lines, {share:.0e} of a floor"
    return Curve(Model(name, f"{text}error({floor!r}) D{errors}\n", rate_at(1), {}, _Layered(is_lost, most)), rate_at)


def _scaled(kinds: list[Crowd], scale: float) -> list[Crowd]:
    return [one._replace(p=one.p * scale) for one in kinds]


def crowded_curve(kinds: list[Crowd], usual: float, heavy: float, *, linked: bool = False) -> Curve:
    most = crowds.most_usual(kinds, usual, heavy)
    model = crowds.crowds(kinds, usual, heavy, linked=linked)
    return Curve(model, lambda scale: crowds.rate_of(_scaled(kinds, scale), usual * scale, most))


def crowded_curve_by_a_code(kinds: list[Crowd], length: int, p: float, *, linked: bool = False) -> Curve:
    model = crowds.crowds_by_a_code(kinds, length, p, linked=linked)
    return Curve(model, lambda scale: crowds.crowds_by_a_code(_scaled(kinds, scale), length, p * scale).rate)


def line_at(length: int, rate: float) -> float:
    """The chance of a flip at which a repetition code has this rate."""

    def excess(log_p: float) -> float:
        return scipy.stats.binom.logsf(length // 2, length, math.exp(log_p)) - math.log(rate)

    return math.exp(scipy.optimize.brentq(excess, -30, -1))


def _floor_and_crowd(random: np.random.Generator, usual: float, rate: float) -> list[Crowd]:
    floor = Crowd(int(random.integers(1, 4)), 8, int(random.integers(1, 3)), 0, 0)
    groups, eighths, size, needs = random.integers([1, 1, 2, 0], [13, 8, 5, 3]).tolist()
    crowd = Crowd(groups, 8 * eighths, max(size, floor.size + 2 - needs), needs, 0)
    return [crowds.at_rate(floor, usual, rate), crowds.at_rate(crowd, usual, rate * 10 ** random.uniform(-6, -1.5))]


def _spots(random: np.random.Generator) -> Curve:
    lines, size, spots = int(random.integers(10, 60)), int(random.integers(2, 6)), int(random.choice([1, 5, 100]))
    return spots_above_a_floor(random, lines, size, spots, 10 ** random.uniform(-2 * size, -1.5))


def _crowd(random: np.random.Generator) -> Curve:
    usual, rate, heavy = 10 ** random.uniform([-2.5, -22, -12], [-1.3, -14, -6])
    return crowded_curve(_floor_and_crowd(random, usual, rate), float(usual), heavy, linked=bool(random.random() < 0.5))


def _crowd_by_a_code(random: np.random.Generator) -> Curve:
    length, rate = int(random.choice([15, 21, 33])), 10 ** random.uniform(-22, -14)
    p = line_at(length, rate * 10 ** random.uniform(-12, -6))
    kinds = _floor_and_crowd(random, length * p, rate)
    return crowded_curve_by_a_code(kinds, length, p, linked=bool(random.random() < 0.5))


def _heavy_crowd(random: np.random.Generator) -> Curve:
    """There is no floor, and the crowd's cores are heavier than the code's."""
    length, rate = int(random.choice([5, 7, 9])), 10 ** random.uniform(-16, -11)
    groups, eighths, more = random.integers([1, 4, 2], [6, 12, 7]).tolist()
    crowd, p = Crowd(groups, 8 * eighths, length // 2 + 1 + more, 0, 0), line_at(length, rate)
    share = 10 ** random.uniform(-1.5 * more - 1, -2.5)
    return crowded_curve_by_a_code([crowds.at_rate(crowd, 1, rate * share)], length, p)


def random_curve(seed: int) -> Curve:
    """The kinds take turns."""
    return [_spots, _crowd, _crowd_by_a_code, _heavy_crowd][seed % 4](np.random.default_rng(seed))
