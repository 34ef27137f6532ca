"""Random models whose rates are known exactly, without qecsplit. Each kind hides failures in another way."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.stats

from known import measuring
from qecsplit.config.keys import OBJECT_DECODER, make_config
from qecsplit.decoders.protocol import Traits
from qecsplit.faults.source import parse_source
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem

_DECIBELS = 10 / math.log(10)


class Model(NamedTuple):
    name: str
    text: str
    rate: float
    """Failures per kept shot."""
    settings: dict[str, Any]
    decoder: Any = None
    believed: str | None = None
    """The model that the decoder is built from."""
    error: float = 5e-4
    """Over the rate. An exact one leaves out terms of up to this share."""

    def problem(self, **settings: Any) -> measuring.Problem:
        source = parse_source(self.text, self.name, is_dem=self.text.startswith("error"))
        believed = parse_source(self.believed, "believed", is_dem=True) if self.believed else None
        named = {"decoder": OBJECT_DECODER} if self.decoder else {}
        return build_problem(
            make_config(named | self.settings | settings), Inputs(source, believed, None, self.decoder)
        )


def line_text(rates: Sequence[float], first: int = 0, observable: int = 0) -> str:
    """A repetition code whose detectors start at `first`."""
    ends = [f"L{observable}", *(f"D{first + at}" for at in range(len(rates) - 1)), ""]
    return "".join(f"error({float(rate)!r}) {ends[bit]} {ends[bit + 1]}\n" for bit, rate in enumerate(rates))


def line_fates(counts: Sequence[int], rates: Sequence[float], min_gap: float) -> tuple[float, float]:
    """The chances that matching keeps a shot and is right, or wrong, with so many bits at each rate."""
    margin, chance = np.zeros(1), np.ones(1)
    for count, rate in zip(counts, rates, strict=True):
        flips = np.arange(count + 1)
        margin = np.add.outer(margin, (2 * flips - count) * _DECIBELS * math.log((1 - rate) / rate)).ravel()
        chance = np.outer(chance, scipy.stats.binom.pmf(flips, count, rate)).ravel()
    return float(chance[margin <= -min_gap].sum()), float(chance[margin >= min_gap].sum())


def lines(blocks: Sequence[tuple[int, float]], **settings: Any) -> Model:
    """Repetition codes side by side, each of an odd length and one rate, with an observable each."""
    firsts = np.cumsum([0, *(length - 1 for length, _ in blocks)])
    text = "".join(line_text([rate] * length, firsts[at], at) for at, (length, rate) in enumerate(blocks))
    fates = [line_fates([length], [rate], settings.get("min_gap", 0)) for length, rate in blocks]
    rate = -math.expm1(-sum(math.log1p(wrong / right) for right, wrong in fates))
    return Model(f"lines of {', '.join(str(length) for length, _ in blocks)}", text, rate, settings)


def _long_line(random: np.random.Generator) -> Model:
    """Far longer than any code of today, with two kinds of bit in any order."""
    counts, p = random.integers([8, 1], [60, 20]), 10 ** random.uniform(-4, -1.5)
    rates = [p, p * 10 ** random.uniform(-1.5, -0.1)]
    settings = [{}, {"min_gap": float(random.uniform(1, 60))}, {"decoder": "pymatching-correlated"}][random.integers(3)]
    counts[0] += 1 - counts[0] % 2
    right, wrong = line_fates(counts, rates, settings.get("min_gap", 0))
    text = line_text(random.permutation(np.repeat(rates, counts)))
    return Model(f"a line of {counts.sum()}, {settings}", text, wrong / (right + wrong), settings)


def _rival_lines(random: np.random.Generator) -> Model:
    """Long and noisy against short and quiet, with about equal shares of the rate. They may share one observable."""
    lengths, log_rate = (
        2 * random.choice(np.arange(1, 14), random.integers(2, 5), replace=False) + 1,
        random.uniform(-30, -14),
    )
    mode = ["plain", "correlated", "gap", "undetected"][random.integers(4)]
    needed = lengths if mode == "undetected" else (lengths + 1) // 2
    ways = [math.comb(length, faults) for length, faults in zip(lengths.tolist(), needed.tolist(), strict=True)]
    rates = np.minimum((10 ** (log_rate + random.uniform(-0.5, 0.5, len(lengths))) / ways) ** (1 / needed), 0.08)
    settings = {"correlated": {"decoder": "pymatching-correlated"}, "gap": {"min_gap": 3}}.get(mode, {})
    model = lines([*zip(lengths.tolist(), rates.tolist(), strict=True)], **settings)
    if mode == "undetected":
        model = model._replace(rate=float(np.sum((rates / (1 - rates)) ** lengths)), settings={"postselect": "all"})
    if mode != "gap" and random.random() < 0.5:  # two failures at once, which would cancel, are far too rare to count
        model = model._replace(
            text="".join(f"L0{part[1:]}" if at else part for at, part in enumerate(model.text.split("L")))
        )
    return model._replace(name=f"{model.name}, {mode}")


class _Vote:
    """A majority vote that discards a shot, with its extra byte, unless it wins by `margin`."""

    def __init__(self, bits: int, margin: int) -> None:
        self.bits, self.margin = bits, margin

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        fired = np.unpackbits(syndromes, axis=1, count=self.bits - 1, bitorder="little")
        lead = 2 * (np.cumsum(fired, axis=1) % 2).sum(axis=1).astype(int) - self.bits
        return np.column_stack([lead > 0, np.abs(lead) < self.margin]).astype(np.uint8)


def _channels(random: np.random.Generator) -> Model:
    """A circuit with channels whose outcomes exclude each other, and bursts in an ELSE chain that do not scale."""
    bits, p, scale = int(random.choice([7, 9, 11, 13])), 10 ** random.uniform(-5, -3), 10 ** random.uniform(-1.5, 0)
    noise, channels = [], []
    for bit in range(bits - 1):
        left, right, both = (p * random.uniform(0.3, 1, 3) * [1, 1, p ** random.uniform(0.2, 1)]).tolist()
        noise.append(f"PAULI_CHANNEL_2({right!r}, 0, 0, {left!r}, {both!r}{', 0' * 10}) {bit} {bit + 1}")
        channels.append({1 << bit: left * scale, 2 << bit: right * scale, 3 << bit: both * scale})
    channels.append({})
    for link in range(random.integers(1, 4)):
        burst = random.choice(bits, random.integers(2, bits // 2 + 1), replace=False).tolist()
        chance, mask = (p * scale) ** random.uniform(1, len(burst) - 0.3), sum(1 << bit for bit in burst)
        noise.append(
            f"{'ELSE_CORRELATED_ERROR' if link else 'E'}[held]({chance!r}) " + " ".join(f"X{bit}" for bit in burst)
        )
        channels[-1][mask] = channels[-1].get(mask, 0) + chance * (1 - sum(channels[-1].values()))
    states = np.arange(1 << bits)
    chances = 1.0 * (states == 0)
    for outcomes in channels:
        chances = (1 - sum(outcomes.values())) * chances + sum(
            one * chances[states ^ mask] for mask, one in outcomes.items()
        )
    margin, selected = int(random.choice([1, 1, 3])), np.flatnonzero(random.random(bits - 1) < random.choice([0, 0.3]))
    lead = 2 * np.bitwise_count(states).astype(int) - bits
    is_kept = ((states ^ states >> 1) & int(np.sum(1 << selected)) == 0) & (np.abs(lead) >= margin)
    qubits = " ".join(map(str, range(bits)))
    detectors = [f"DETECTOR rec[{bit - bits}] rec[{bit + 1 - bits}]" for bit in range(bits - 1)]
    text = "\n".join([f"R {qubits}", *noise, f"M {qubits}", *detectors, f"OBSERVABLE_INCLUDE(0) rec[{-bits}]"])
    settings = {"scale": scale, "hold_tags": "held", "postselect": [f"index:{at}" for at in selected]}
    rate = float(chances[is_kept & (lead > 0)].sum() / chances[is_kept].sum())
    name = f"channels on {bits} bits, margin {margin}, {len(selected)} post-selected"
    return Model(name, text, rate, settings, _Vote(bits, margin))


class _Blind:
    """Each error has a detector of its own. Up to `most` are corrected, but a spot defeats it with some chance."""

    def __init__(self, errors: int, most: int, spots: np.ndarray, chance: float) -> None:
        self._errors, self._most, self._spots, self._chance = errors, most, spots, chance
        self._random, self.traits = np.random.default_rng(0), Traits(is_random=chance < 1)

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        errors = np.unpackbits(syndromes, axis=1, count=self._errors, bitorder="little")
        is_lost = errors[:, self._spots].all(axis=2).any(axis=1) & (self._random.random(len(errors)) < self._chance)
        return ((is_lost | (errors.sum(axis=1) > self._most)) ^ errors[:, 0]).astype(np.uint8)[:, None]


def blind_spots(
    random: np.random.Generator, errors: int, size: int, spots: int, chance: float, p: float = 1e-6
) -> Model:
    """Errors on two or three nearby detectors of a ring. Each spot is a connected set with a shape of its own."""
    nodes, found = errors * 2 // 3, set[tuple[int, ...]]()
    fired = [
        {(at * nodes // errors + step) % nodes for step in random.choice(5, random.integers(2, 4), replace=False)}
        for at in range(errors)
    ]
    while len(found) < spots:
        spot = [int(random.integers(errors))]
        for _ in range(size - 1):
            near = (np.arange(-40, 40) + spot[0]) % errors
            touching = [
                int(one) for one in near if one not in spot and any(fired[one] & fired[other] for other in spot)
            ]
            spot += [touching[random.integers(len(touching))]] if touching else []
        found |= {tuple(sorted(spot))} if len(spot) == size else set()
    text = "".join(
        f"error({p!r}) D{at} " + " ".join(f"D{errors + node}" for node in sorted(own)) + " L0" * (not at) + "\n"
        for at, own in enumerate(fired)
    )
    most = size + 3
    rate = chance * spots * p**size + float(scipy.stats.binom.sf(most, errors, p))
    name = f"{errors} errors, {spots} blind spots of {size}, failing {chance:.0%} of the time"
    return Model(name, text, rate, {}, _Blind(errors, most, np.array(sorted(found)), chance))


def needles(random: np.random.Generator, errors: int, count: int, p: float = 1e-6) -> Model:
    """Blind spots of three errors, no two of which have one in common. Only the first spot's share a detector."""
    spots = np.sort(random.permutation(errors)[: 3 * count].reshape(count, 3), axis=1)
    text = "".join(f"error({p!r}) D{at}{f' D{errors}' * (at in spots[0])}{' L0' * (not at)}\n" for at in range(errors))
    rate = count * p**3 + float(scipy.stats.binom.sf(5, errors, p))
    return Model(f"{errors} errors, {count} needles", text, rate, {}, _Blind(errors, 5, spots, 1.0))


def _blind_spots(random: np.random.Generator) -> Model:
    size, chance = int(random.integers(2, 6)), float(random.choice([1, 1, 0.5]))
    errors = int(random.integers(100, 400)) // (2 if size == 5 else 1)
    return blind_spots(
        random, errors, size, int(random.integers(errors // 10, errors // 2)), chance, 10 ** random.uniform(-7, -5.5)
    )


def _rare_links(random: np.random.Generator) -> Model:
    """Every detector of a wide strip post-selected. Rare errors jump ahead in it, and any may flip the observable."""
    length, width, p = int(random.integers(6, 16)), int(random.integers(2, 5)), 10 ** random.uniform(-5, -3)
    links = [(x, x + 1, p * random.uniform(0.3, 1, (width, width))) for x in range(length)]
    for _ in range(random.integers(1, 4)):
        span = int(random.integers(2, length))
        start, jump = int(random.integers(length - span + 1)), np.zeros((width, width))
        jump[tuple(random.integers(width, size=2))] = (width * p) ** (span - random.uniform(0, 1.5))
        links.append((start, start + span, jump))
    # Paths that step back need another factor of at least (width p)^2, and are left out.
    sums, text = [np.ones(width), *(np.zeros(width) for _ in range(length))], []
    for start, end, chances in sorted(links, key=lambda link: link[1]):
        sums[end] = sums[end] + sums[start] @ (chances / (1 - chances))
        for one, other in itertools.product(range(width), repeat=2):
            tail, head = (
                f"D{(start - 1) * width + one}" if start else "L0",
                f"D{(end - 1) * width + other}" * (end < length),
            )
            text += [f"error({float(chances[one, other])!r}) {tail} {head}\n"] * bool(chances[one, other])
    return Model(
        f"a strip of {length} by {width} with rare links", "".join(text), float(sums[-1].sum()), {"postselect": "all"}
    )


KINDS: dict[str, Callable[[np.random.Generator], Model]] = {
    "long line": _long_line,
    "rival lines": _rival_lines,
    "channels": _channels,
    "blind spots": _blind_spots,
    "rare links": _rare_links,
}


def exact_model(seed: int) -> Model:
    """The kinds take turns."""
    return list(KINDS.values())[seed % len(KINDS)](np.random.default_rng(seed))
