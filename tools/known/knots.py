"""Models with exact rates for a slow decoder, whose cores are too large and too many to list but mostly connected."""

import itertools
from collections.abc import Iterator

import numpy as np

from known.exact_models import Model
from qecsplit.decoders.protocol import Traits

_LINE, _CORE = 14, 5
_PATTERNS = np.arange(1 << _LINE)


class _Knotted:
    """Each error has a detector of its own. The shot is lost, with some chance, if any line's pattern `is_lost`."""

    def __init__(self, is_lost: np.ndarray, chance: float, guess: np.ndarray | None = None, ease: float = 1) -> None:
        self._is_lost, self._chance, self._guess = is_lost, chance, guess
        self.traits = Traits(cost=50, is_random=chance < 1, ease=ease)
        self.seek((0,), 0)

    def seek(self, key: tuple[int, ...], position: int) -> None:
        self._random = np.random.Generator(np.random.PCG64(key).advance(position))

    def guesser(self) -> "_Knotted | None":
        return None if self._guess is None else _Knotted(self._guess, 1)

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        lines = len(self._is_lost)
        errors = np.unpackbits(syndromes, axis=1, count=lines * _LINE, bitorder="little")
        patterns = errors.reshape(-1, lines, _LINE) @ (1 << np.arange(_LINE, dtype=np.int32))
        is_lost = self._is_lost[np.arange(lines), patterns].any(axis=1)
        is_lost &= self._random.random(len(errors)) < self._chance
        return (is_lost ^ errors[:, 0]).astype(np.uint8)[:, None]

    def decode_in_pieces(self, syndromes: np.ndarray) -> Iterator[np.ndarray]:
        yield self.decode_batch(syndromes)


def _holding(cores: np.ndarray) -> np.ndarray:
    return ((_PATTERNS[:, None] & cores) == cores).any(axis=1)


def _joined(sets: np.ndarray, size: int) -> np.ndarray:
    """Whether each holds a connected set of this size."""
    firsts = sets
    for _ in range(size - 1):
        firsts = sets & (firsts >> 1 | firsts >> 2)
    return firsts > 0


def knots(
    random: np.random.Generator,
    scattered: float = 0.0,
    guessed: float | None = None,
    chance: float = 1.0,
    lines: int = 20,
    p: float = 1e-2,
    ease: float = 60,
) -> Model:
    """Lines of errors, each sharing a detector with the next two. A core is five errors of a line, four of them joined.

    A share `scattered` of the cores holds no connected three. If the decoder has a guess, that is right on a share
    `guessed` of the cores, and is wrong on some patterns that do not fail.
    """
    sets = np.array([sum(1 << at for at in some) for some in itertools.combinations(range(_LINE), _CORE)])
    tight, loose = sets[_joined(sets, 4)], sets[~_joined(sets, 3)]
    is_lost, guess = np.zeros((2, lines, len(_PATTERNS)), bool)
    for line in range(lines):
        count = len(tight) // 2
        cores = np.where(random.random(count) < scattered, random.choice(loose, count), random.choice(tight, count))
        is_lost[line] = _holding(cores)
        guess[line] = _holding(np.append(cores[random.random(count) >= (guessed or 0)], 0b111))
    links = lines * _LINE + np.arange(lines * (_LINE + 2)).reshape(lines, -1)[:, :_LINE].ravel()
    text = "".join(
        f"error({p!r}) D{at} D{link} D{link + 1} D{link + 2}{' L0' * (not at)}\n" for at, link in enumerate(links)
    )
    weight = np.bitwise_count(_PATTERNS).astype(int)
    rate = -chance * np.expm1(np.log1p(-(is_lost @ (p**weight * (1 - p) ** (_LINE - weight)))).sum())
    name = f"knots, {scattered:.0%} scattered, {'no guess' if guessed is None else f'{guessed:.0%} guessed'}"
    decoder = _Knotted(is_lost, chance, None if guessed is None else guess, ease)
    return Model(f"{name}, failing {chance:.0%} of the time", text, float(rate), {}, decoder)


def random_knots(seed: int) -> Model:
    random = np.random.default_rng(seed)
    scattered, chance = float(random.choice([0, 0.05, 0.2, 0.5])), float(random.choice([1, 0.5]))
    guessed = [None, 0.0, 0.05, 0.3][random.integers(4)]
    return knots(random, scattered, guessed, chance, int(random.integers(5, 20)), 10 ** random.uniform(-2.5, -1.8))
