"""Whether the decoder fails on shots that merely fire many detectors, and on how many in how wide a window."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.proposals.heaps import Heap, Heaps, chance_by_load, loaded_effects, tilt_for
from qecsplit.proposals.mixture import Mixture
from qecsplit.sampling.counts import FAIR_COUNT, ROUGH_COUNT, TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out
from qecsplit.stats.estimates import log_sum, shares_of

_HALVINGS = 10  # of the window, at most
_FITS = 3


def _plausible(space: Space, log_least: float) -> Iterator[Heap]:
    """At each width, two standard deviations apart, until such a load has a chance under exp(`log_least`)."""
    whole, effects = chance_by_load(space, space.scaling.target), loaded_effects(space)[1]
    loads = np.arange(len(whole))
    for width in 0.5 ** np.arange(_HALVINGS):
        chances, log_chance = width * whole, 0.0
        load = chances @ loads + loads[-1]
        while log_chance > log_least and width * len(effects) > ROUGH_COUNT and load < width * effects.sum():
            yield Heap(float(load), float(width))
            tilted = chances * np.exp((tilt := tilt_for(chances, load)) * loads)
            log_chance = (tilted - chances).sum() - tilt * load - math.log(width)
            load += 2 * math.sqrt(tilted @ loads**2)


def _near(heap: Heap, noise: float) -> list[Heap]:
    """A wider window has more of the `noise`'s own load too."""
    widths, more = {min(heap.width * 2**step, 1) for step in (-0.5, 0, 0.5)}, heap.load - noise * heap.width
    return [
        Heap(more * 2**step + noise * width, width)
        for width, step in itertools.product(sorted(widths), (-0.25, 0, 0.25))
    ]


def _failures(mixture: Mixture, streams: Hashes) -> tuple[Patterns, Floats]:
    failures = mixture.failing_shots(streams).patterns
    return failures, mixture.log_densities(failures)


def failing_heap(
    space: Space, log_weights: Callable[[Patterns], Floats], log_least: float, stream: Hashes
) -> Heap | None:
    """The one that best draws the failures to which a sampler gives far greater `log_weights` than heaps do.

    None if those have a chance under exp(`log_least`).
    """
    target, heaps, best = space.scaling.target, list(_plausible(space, log_least)), None
    chances, each = chance_by_load(space, target), max(TRIAL_SHOTS / 2 / math.sqrt(space.test.cost), FAIR_COUNT)
    for number in range(_FITS * bool(heaps)):
        mixture = Mixture(space, target, [Heaps(space, target, heap) for heap in heaps], np.ones(len(heaps)))
        shots, faults = round(each * len(heaps)), space.noise(target).hazard.total + max(heaps).load / 2
        work, streams = functools.partial(_failures, mixture), fan_out(branch(stream, number), shots)
        failures, log_densities = space.test.shared(work, shots * faults, streams)
        log_weight = -np.logaddexp.reduce(log_densities + np.log(mixture.shares), axis=1)
        is_better = log_weight + math.log(ROUGH_COUNT) < log_weights(failures)
        if log_sum(log_weight[is_better]) - math.log(shots) < log_least:
            break
        best = heaps[np.argmax(shares_of(log_weight[is_better]) @ log_densities[is_better])]
        heaps = _near(best, float(chances @ np.arange(len(chances))))
    return best
