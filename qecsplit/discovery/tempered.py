"""A second method: a ladder on which each rate is raised to a power, so that rare noise is common at its top.

It is rough, but it needs no search, and it does not share the blind side of a ladder that scales all noise alike.
"""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Hashes
from qecsplit.sampling.counts import FEW_FAILURES
from qecsplit.sampling.failure import DISCARDED, FAILED
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.pilot import run_pilot
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out
from qecsplit.sampling.tempering import tempered
from qecsplit.stats.estimates import Estimate

SHARE, WALKERS = 0.1, (32, 256)  # of the decodes of other work, and the least and the most
_SWEEPS = (48, 400)  # shots at each scale, in the search for a top


def walkers_for(decodes: float, rate: float) -> float:
    """For a ladder that takes a small share of so many decodes."""
    return float(np.clip(SHARE * decodes / (8 * max(-math.log(max(rate, 1e-300)), 1)), *WALKERS))


def _top(space: Space, stream: Hashes) -> tuple[float, float] | None:
    """The least scale at which a few shots show failures, and the share that failed there."""
    scaling = space.scaling
    scales = np.geomspace(scaling.target, scaling.top, math.ceil(math.log(scaling.top / scaling.target, 1.4)) + 1)
    for shots in _SWEEPS:
        for point, scale in enumerate(scales.tolist()):
            if space.noise(scale).hazard.total * shots < FEW_FAILURES**2:
                continue
            verdicts = space.test.verdicts(space.draw(scale, fan_out(branch(stream, shots, point), shots)))
            if (failures := np.count_nonzero(verdicts == FAILED)) >= FEW_FAILURES:
                return scale, failures / shots
            if space.test.decoder_discards and np.count_nonzero(verdicts != DISCARDED) < FEW_FAILURES:
                break  # it would discard the noisier shots too, and they are the slowest to decode
    return None


class Start(NamedTuple):
    """Of a rough ladder."""

    failing: Patterns
    scale: float
    log_rate: float


def common_failures(space: Space, walkers: int, stream: Hashes) -> Start | None:
    """About half as many as the `walkers`, from the least scale at which they are common."""
    if (top := _top(space, branch(stream, 0))) is None:
        return None
    scale, share = top
    shots = space.draw(scale, fan_out(branch(stream, 1), math.ceil(walkers / 2 / share)))
    failing = shots.take(space.test.fails(shots))
    return Start(failing, scale, math.log(failing.size / shots.size)) if failing.size else None


def tempered_estimate(space: Space, walkers: int, stream: Hashes) -> tuple[Estimate | None, Patterns]:
    """Failures per shot at the target, and some of them. Each step adds about 1 / walkers to the variance."""
    space = tempered(space, space.scaling.target)
    if not (start := common_failures(space, walkers, stream)):
        return None, Patterns.empty(0)
    seen = run_pilot(space, *start, space.scaling.target, walkers, branch(stream, 2))
    variance = 1 / start.failing.size + (len(seen.scales) - 1) / walkers
    return Estimate(float(seen.log_rates[-1]), variance, walkers, walkers, 1, 1.0), seen.lightest
