"""A decoder that is lost on some rings, as belief propagation can be, in a model whose rate is known exactly.

The errors are the edges of a square grid. Each fires its two ends and a detector of its own, which gives it away.
"""

import numpy as np
import scipy.stats

from known import measuring
from qecsplit.config.keys import OBJECT_DECODER, make_config
from qecsplit.decoders.protocol import Traits
from qecsplit.faults.source import parse_source
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem

_SIDE, _P, _MOST_CORRECTED = 16, 1e-5, 6
_EDGES = [(at, at + 1) for at in range(_SIDE**2) if (at + 1) % _SIDE]
_EDGES += [(at, at + _SIDE) for at in range(_SIDE**2 - _SIDE)]


def _square(corner: int) -> list[int]:
    right, below, across = corner + 1, corner + _SIDE, corner + _SIDE + 1
    return [_EDGES.index(edge) for edge in [(corner, right), (corner, below), (right, across), (below, across)]]


class Grid:
    """Any seven errors fail with this `chance`. With `rings`, so do the four sides of one square in seven."""

    def __init__(self, *, rings: bool, chance: float = 1.0) -> None:
        corners = [at for at in range(0, _SIDE**2 - _SIDE, 7) if (at + 1) % _SIDE and rings]
        self._lost = np.array([_square(corner) for corner in corners], int).reshape(-1, 4)
        self._chance, self._random, self.traits = chance, np.random.default_rng(0), Traits(is_random=chance < 1)
        self.rate = chance * float(scipy.stats.binom.sf(_MOST_CORRECTED, len(_EDGES), _P) + len(corners) * _P**4)

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        errors = np.unpackbits(syndromes, axis=1, count=len(_EDGES), bitorder="little")
        is_hard = (errors.sum(axis=1) > _MOST_CORRECTED) | errors[:, self._lost].all(axis=2).any(axis=1)
        fails = is_hard & (self._random.random(len(errors)) < self._chance)
        return (fails ^ errors[:, 0]).astype(np.uint8)[:, None]

    def problem(self, **settings: object) -> measuring.Problem:
        first = len(_EDGES)
        lines = [f"error({_P}) D{at} D{first + one} D{first + other}" for at, (one, other) in enumerate(_EDGES)]
        source = parse_source("\n".join([f"{lines[0]} L0", *lines[1:]]), "grid", is_dem=True)
        return build_problem(make_config({"decoder": OBJECT_DECODER, **settings}), Inputs(source, decoder=self))
