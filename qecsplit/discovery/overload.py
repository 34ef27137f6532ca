"""Whether the decoder fails on shots that merely fire many detectors, and on how many."""

import functools
import math
from collections.abc import Callable

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.proposals.heaps import Heaps, loads
from qecsplit.proposals.mixture import Mixture
from qecsplit.sampling.counts import TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out
from qecsplit.stats.estimates import log_sum, shares_of


def _ever_heavier(space: Space, log_least: float, stream: Hashes) -> tuple[list[Heaps], float]:
    """Two standard deviations apart, until a shot of that load is less likely than exp(`log_least`).

    Also gives the faults in a shot of the last.
    """
    target, each, heaps = space.scaling.target, loads(space), list[Heaps]()
    load, step, faults = float(each @ space.effect_chance(target)), float(each.max(initial=0)), 0.0
    while 0 < (load := load + step) < each.sum() / 4:
        heaps.append(Heaps(space, target, load))
        draws = heaps[-1].draw(fan_out(branch(stream, len(heaps)), TRIAL_SHOTS))
        faults = float(draws.sets.weight.mean()) + space.noise(target).hazard.total
        if np.quantile(draws.log_term, 0.25) > -log_least:
            break
        step = 2 * max(float(draws.sets.sums(each, np.arange(len(each))).std()), 1)
    return heaps, faults


def _failures(mixture: Mixture, streams: Hashes) -> tuple[Patterns, Floats]:
    failures = mixture.failing_shots(streams).patterns
    return failures, mixture.log_weights(failures)


def failing_load(space: Space, log_weights: Callable[[Patterns], Floats], log_least: float, stream: Hashes) -> float:
    """The mean load of the failures that heaps draw better than a sampler with these `log_weights` does.

    It is 0 if their chance is under exp(`log_least`).
    """
    heaps, faults = _ever_heavier(space, log_least, branch(stream, 0))
    if not heaps:
        return 0.0
    work = functools.partial(_failures, Mixture(space, space.scaling.target, heaps, np.ones(len(heaps))))
    shots = TRIAL_SHOTS * len(heaps)
    failures, log_weight = space.test.shared(work, shots * faults, fan_out(branch(stream, 1), shots))
    is_better = log_weight < log_weights(failures)
    if log_sum(log_weight[is_better]) - math.log(shots) < log_least:
        return 0.0
    return float(shares_of(log_weight[is_better]) @ failures.take(is_better).sums(loads(space), space.table.effect))
