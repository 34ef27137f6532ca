"""Steps among the shots of one stratum whose signed gap is at least a level. Each is reversible for the noise."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.estimators.levels.strata import Strata
from qecsplit.jit import kernel
from qecsplit.sampling.failure import Effects
from qecsplit.sampling.moves.slide import Slide, propose_slides, slide_tilt
from qecsplit.sampling.noise import hazard_of, thickened, thinned
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import branch

Scorer = Callable[[Patterns], Floats]


class Walkers(NamedTuple):
    patterns: Patterns
    scores: Floats
    """Kept with the pattern, since a random decoder would give another."""

    def take(self, rows: Ints) -> "Walkers":
        return Walkers(self.patterns.take(rows), self.scores[rows])

    @staticmethod
    def joined(parts: list["Walkers"]) -> "Walkers":
        return Walkers(Patterns.joined([one.patterns for one in parts]), np.concatenate([one.scores for one in parts]))


class Level(NamedTuple):
    stratum: int
    score: float
    boldness: float
    """The share of the locations that a step draws afresh, or of the faults that it slides."""


@kernel
def _slide_all(
    move: Slide, share: float, effects: Effects, location: Ints, tilt: Floats, patterns: Patterns, streams: Hashes
) -> None:
    for walker in range(len(streams)):
        row, weight = patterns.faults[walker], patterns.weight[walker]
        propose_slides(move, math.ceil(share * weight), effects, location, tilt, row, weight, row, streams, walker)


def steps_from(
    strata: Strata, score: Scorer, level: Level, walkers: Walkers, streams: Hashes
) -> Iterator[tuple[Walkers, Bools]]:
    """The walkers after each step, and which of them had their proposal taken."""
    space, step, share = strata.space, 0, strata.redrawn(level.stratum, level.boldness)
    noise, location = space.noise(space.scaling.target), space.table.location
    # A location that was emptied can be filled again, so a little more is dropped than is meant to go.
    keep, added = 1 - share * (1 - noise.rates) / (1 - share * noise.rates), hazard_of(share * noise.rates)
    tilt = slide_tilt(noise.log_odds, noise.rates)
    while True:
        old, own = walkers.patterns, branch(streams, step := step + 1)
        if step % 2:
            new = thickened(thinned(old, location, keep, branch(own, 0)), space.outcomes, added, own).take(slice(None))
        else:
            _slide_all(
                space.slide, 2 * level.boldness, space.test.effects, location, tilt, new := old.take(slice(None)), own
            )
        is_same = new.names() == old.names()
        rows = np.flatnonzero(~is_same & strata.may_hold(level.stratum, new))
        proposed = Walkers(new := new.take(rows), score(new))
        taken, source = np.flatnonzero(proposed.scores >= level.score), np.arange(old.size)
        taken = taken[strata.confirms(level.stratum, new.take(taken))]
        source[rows[taken]] = old.size + taken
        walkers = Walkers.joined([walkers, proposed]).take(source)
        yield walkers, is_same | (source >= old.size)
