"""Models with exact rates whose light failures are hidden at strong noise, and far too many to list."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.stats

from known.exact_models import Model, line_text
from qecsplit.decoders.protocol import Traits

_USUAL = 128  # errors
_COUNTS = np.arange(_USUAL + 1)


class Crowd(NamedTuple):
    """Groups of rare errors. A shot fails if one has `size` errors, and there are as many usual ones as it `needs`."""

    groups: int
    members: int
    """A multiple of eight."""
    size: int
    needs: int
    p: float
    spread: float = 1.0
    """The factor on the chance of every other member."""

    def log_spared(self) -> np.ndarray:
        """For each number of usual errors."""
        half, some = self.members // 2, np.arange(self.members // 2 + 1)
        others = scipy.stats.binom.sf(self.size - 1 - some, half, self.p * self.spread)
        return self.groups * math.log1p(-scipy.stats.binom.pmf(some, half, self.p) @ others) * (self.needs <= _COUNTS)


class _Crowded:
    """Each error has a detector of its own. More than `most` usual errors fail too. It errs only with some `chance`."""

    def __init__(self, kinds: Sequence[Crowd], most: int, chance: float) -> None:
        members, self._size, self._needs = np.repeat([one[1:4] for one in kinds], [one.groups for one in kinds], 0).T
        self._starts, self._most, self._chance = np.cumsum([0, _USUAL, *members]) // 8, most, chance
        self._random, self.traits = np.random.default_rng(0), Traits(is_random=chance < 1)

    def _counts(self, syndromes: np.ndarray) -> list[np.ndarray]:
        counts = np.bitwise_count(syndromes[:, : self._starts[-1]])
        return np.split(np.add.reduceat(counts, self._starts[:-1], axis=1), [1], axis=1)

    def _is_lost(self, rare: np.ndarray, usual: np.ndarray) -> np.ndarray:
        return ((rare >= self._size) & (usual >= self._needs) | (usual > self._most)).any(axis=1)

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        usual, rare = self._counts(syndromes)
        is_lost = self._is_lost(rare, usual) & (self._random.random(len(syndromes)) < self._chance)
        return (is_lost ^ syndromes[:, 0] & 1).astype(np.uint8)[:, None]


def rate_of(kinds: Sequence[Crowd], usual: float, most: int = _USUAL) -> float:
    lost = np.where(most < _COUNTS, 1, -np.expm1(sum(one.log_spared() for one in kinds)))
    return float(scipy.stats.binom.pmf(_COUNTS, _USUAL, usual / _USUAL) @ lost)


def most_usual(kinds: Sequence[Crowd], usual: float, heavy: float) -> int:
    return int(np.argmax(scipy.stats.binom.sf(_COUNTS, _USUAL, usual / _USUAL) <= heavy * rate_of(kinds, usual)))


def _text(kinds: Sequence[Crowd], *, linked: bool) -> str:
    groups = [one for one in kinds for _ in range(one.groups)]
    rare = [(number, one.p * one.spread ** (at % 2)) for number, one in enumerate(groups) for at in range(one.members)]
    links = [f" D{_USUAL + len(rare) + group}" * linked for group in range(len(groups))]
    return "".join(f"error({p!r}) D{at}{links[group]}\n" for at, (group, p) in enumerate(rare, _USUAL))


def _name(kinds: Sequence[Crowd], *, linked: bool) -> str:
    sizes = " and ".join(f"{one.size}+{one.needs} in {one.groups} of {one.members}" for one in kinds)
    return f"{'linked' if linked else 'loose'} crowds of {sizes}"


def crowds(
    kinds: Sequence[Crowd], usual: float = 0.2, heavy: float = 0.01, chance: float = 1.0, *, linked: bool = True
) -> Model:
    """With so many `usual` errors in a shot, heaps of which fail at up to `heavy` times the rate of the crowds.

    A `linked` group shares a detector.
    """
    most = most_usual(kinds, usual, heavy)
    text = "".join(f"error({usual / _USUAL!r}) D{at}{' L0' * (not at)}\n" for at in range(_USUAL))
    name = f"{_name(kinds, linked=linked)}, {usual:.2g} usual, failing {chance:.0%} of the time"
    text += _text(kinds, linked=linked)
    return Model(name, text, chance * rate_of(kinds, usual, most), {}, _Crowded(kinds, most, chance))


class _Matcher(_Crowded):
    """The usual errors are the bits of a repetition code. It is surer the more lopsided their vote is."""

    def __init__(self, kinds: Sequence[Crowd], length: int) -> None:
        super().__init__(kinds, _USUAL, 1.0)
        self._length = length

    def decode_with_confidence(self, syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fired = np.unpackbits(syndromes, axis=1, count=self._length - 1, bitorder="little")
        unlike = np.bitwise_xor.accumulate(fired, axis=1).sum(axis=1, dtype=int)
        is_lost = self._is_lost(self._counts(syndromes)[1], np.minimum(unlike, self._length - unlike)[:, None])
        return (is_lost ^ (2 * unlike > self._length)).astype(np.uint8)[:, None], abs(self._length - 2 * unlike)

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        return self.decode_with_confidence(syndromes)[0]


def crowds_by_a_code(
    kinds: Sequence[Crowd], length: int, p: float, *, linked: bool = False, margin: int = 0, discarding: int = 0
) -> Model:
    """The model has a matching graph, and no crossing of it holds a rare error.

    A vote is kept if it is won by `margin`. So many `discarding` errors each fire a post-selected detector.
    """
    flips = np.arange(length + 1)
    kept = scipy.stats.binom.pmf(flips, length, p) * (abs(length - 2 * flips) >= margin)
    log_spared = sum(one.log_spared() for one in kinds)[np.minimum(flips, length - flips)]
    rate = kept @ np.where(2 * flips > length, np.exp(log_spared), -np.expm1(log_spared)) / kept.sum()
    first = _USUAL + sum(one.groups * (one.members + 1) for one in kinds)
    text = line_text([p] * length) + _text(kinds, linked=linked)
    text += "".join(f"error(0.02) D{at}\ndetector(0, 0, 0, 1) D{at}\n" for at in range(first, first + discarding))
    settings = {"min_gap": margin} if margin else {}
    settings |= {"postselect": "coord4"} if discarding else {}
    name = f"{_name(kinds, linked=linked)}, by a code of {length} at {p:.2g}" + f", with {settings}" * bool(settings)
    return Model(name, text, float(rate), settings, _Matcher(kinds, length))


def at_rate(kind: Crowd, usual: float, rate: float) -> Crowd:
    """Or below it, if its errors would not be rare."""

    def excess(log_p: float) -> float:
        return math.log(rate_of([kind._replace(p=math.exp(log_p))], usual) / rate)

    most = math.log(usual / _USUAL)
    return kind._replace(
        p=math.exp(scipy.optimize.brentq(excess, max(-70, -500 / kind.size), most) if excess(most) > 0 else most)
    )


def random_crowds(seed: int) -> Model:
    """One to three kinds, with about equal shares of the rate."""
    random = np.random.default_rng(seed)
    usual, log_rate, kinds = 10 ** random.uniform(-1.5, 0.7), random.uniform(-20, -9), []
    for _ in range(random.integers(1, 4)):
        groups, eighths, size, needs = random.integers([1, 2, 1, 0], [13, 8, 6, 4]).tolist()
        kind = Crowd(groups, 8 * eighths, size, needs, 0, float(random.choice([1, 0.3, 0.03])))
        kinds.append(at_rate(kind, usual, 10 ** (log_rate + random.uniform(-0.5, 0.5))))
    heavy, chance = 10 ** random.uniform(-3, 1), float(random.choice([1, 1, 0.5]))
    return crowds(kinds, usual, heavy, chance, linked=bool(random.random() < 0.7))


def random_crowds_by_a_code(seed: int) -> Model:
    """One or two kinds. A third of the models discard shots by the decoder's confidence, and a third by detectors."""
    random = np.random.default_rng(seed)
    length, log_rate, kinds = int(random.choice([9, 15, 21, 33])), random.uniform(-20, -9), []
    margin, discarding = [(0, 0), (3, 0), (0, 200)][seed % 3]
    log_own = math.log(10) * (log_rate + random.uniform(-1.5, 1))

    def excess(log_p: float) -> float:
        return scipy.stats.binom.logsf((length + margin - 1) // 2, length, math.exp(log_p)) - log_own

    p = math.exp(scipy.optimize.brentq(excess, -20, -1))
    for _ in range(random.integers(1, 3)):
        groups, eighths, size, needs = random.integers([1, 2, 1, 0], [13, 8, 5, 3]).tolist()
        kind = Crowd(groups, 8 * eighths, size, needs, 0, float(random.choice([1, 0.3, 0.03])))
        kinds.append(at_rate(kind, length * p, 10 ** (log_rate + random.uniform(-0.5, 0.5))))
    return crowds_by_a_code(kinds, length, p, linked=bool(random.random() < 0.5), margin=margin, discarding=discarding)
