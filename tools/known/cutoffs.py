"""Models with exact rates at every cutoff on a gap. A class that the highest discards sets the rate at others."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.stats

from known import crowds
from known.crowds import Crowd
from known.curves import Curve, line_at
from known.exact_models import Model, line_text


def crowd_below_a_cutoff(crowd: Crowd, length: int, p: float, margin: int, *, linked: bool = False) -> Curve:
    """The flips that the crowd needs lower the decoder's confidence."""
    model = crowds.crowds_by_a_code([crowd], length, p, linked=linked, margin=margin)
    return Curve(model, lambda cutoff: crowds.crowds_by_a_code([crowd], length, p, margin=math.ceil(cutoff)).rate)


def bursts_on_a_line(length: int, p: float, bursts: Sequence[tuple[int, int, float]], margin: float) -> Curve:
    """Each flips the bits of a range, with a chance, and matching is not told of them. The `margin` is in bits."""
    by_flips = np.zeros(length + 1)
    for fired in itertools.product((False, True), repeat=len(bursts)):
        flipped, chance = np.zeros(length, bool), 1.0
        for fires, (first, end, q) in zip(fired, bursts, strict=True):
            flipped[first:end] ^= fires
            chance *= q if fires else 1 - q
        mended, others = (scipy.stats.binom.pmf(range(n + 1), n, p) for n in (flipped.sum(), length - flipped.sum()))
        by_flips += chance * np.convolve(mended[::-1], others)
    decibels = 10 * math.log10((1 - p) / p)
    signed_gap = (2 * np.arange(length + 1) - length) * decibels

    def rate_at(cutoff: float) -> float:
        return float(by_flips[signed_gap >= cutoff].sum() / by_flips[abs(signed_gap) >= cutoff].sum())

    believed, ends = line_text([p] * length), ["L0", *(f"D{at}" for at in range(length - 1)), ""]
    text = believed + "".join(f"error({q!r}) {ends[first]} {ends[end]}\n" for first, end, q in bursts)
    name, cutoff = f"{len(bursts)} bursts on a line of {length}", margin * decibels
    return Curve(Model(name, text, rate_at(cutoff), {"min_gap": cutoff}, believed=believed), rate_at)


def _bursts(random: np.random.Generator) -> Curve:
    length, p, bursts = int(random.choice([9, 13, 17, 25])), 10 ** random.uniform(-3.5, -1.5), []
    for width in random.integers(2, length // 2 + 3, random.integers(1, 7)).tolist():
        first = int(random.integers(length - width + 1))
        bursts.append((first, first + width, p ** (width * random.uniform(0.3, 1.1)) / 10))
    return bursts_on_a_line(length, p, bursts, random.uniform(2, length - 1))


def _crowd(random: np.random.Generator) -> Curve:
    """Below the model's own cutoff, it may be all of the rate or next to nothing."""
    length, rate = int(random.choice([11, 15, 21])), 10 ** random.uniform(-14, -8)
    groups, eighths, size, needs = random.integers([1, 1, 1, 2], [9, 6, 5, 4]).tolist()
    p, margin = line_at(length, rate), length - 2 * needs + 2
    highest_that_keeps_it = (margin - 2) // 5 * 5
    rate = scipy.stats.binom.sf((length + highest_that_keeps_it - 1) // 2, length, p) * 10 ** random.uniform(-3, 5)
    crowd = crowds.at_rate(Crowd(groups, 8 * eighths, size, needs, 0), length * p, rate)
    return crowd_below_a_cutoff(crowd, length, p, margin, linked=bool(random.random() < 0.5))


def random_cutoffs(seed: int) -> Curve:
    """One in ten has a crowd, since those take ten times as long."""
    return (_crowd if seed % 10 == 9 else _bursts)(np.random.default_rng(seed))
