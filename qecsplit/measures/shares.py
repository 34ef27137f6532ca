"""How the rate depends on the noise, and which observables are lost."""

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.faults.table import noise_kinds
from qecsplit.measures.samples import Kept, Samples
from qecsplit.sampling.space import Space
from qecsplit.stats.estimates import Linearized


def table_of(values: list[Linearized], unseen: float = 0.0) -> Floats:
    """A row of values and a row of variances. What the samples lack could move each value by `unseen`."""
    return np.array([[one.value for one in values], [one.variance + unseen**2 for one in values]])


def _mean_gain(space: Space, samples: Samples, gain: Floats) -> Linearized:
    return samples.mean(samples.by_chain(samples.patterns.sums(gain, space.table.location)))


def sensitivity(space: Space, scale: float, gain: Floats, in_failures: Linearized, kept: Kept) -> Linearized:
    """d ln(rate) / d ln(p) for the locations with a `gain`: its sum over a failure, less that over a kept shot."""
    if kept.shots:
        return in_failures - _mean_gain(space, kept.shots, gain)
    return in_failures - Linearized.exact(float(np.sum(gain * space.noise(scale).rates)), len(in_failures.influence))


def error_budget(space: Space, scale: float, failures: Samples, kept: Kept) -> Floats:
    """The sensitivity to each of `noise_kinds`."""
    names, kinds = noise_kinds(space.table)
    gains = ((kinds == kind) / (1 - space.noise(scale).rates) for kind in range(len(names)))
    by_kind = [sensitivity(space, scale, gain, _mean_gain(space, failures, gain), kept) for gain in gains]
    return table_of(by_kind, failures.resolution)


def observable_shares(space: Space, failures: Samples, streams: Hashes) -> Floats:
    """The share of failures that lose each observable that counts."""
    test = space.test
    if (count := int(test.observables.sum())) == 1:
        return np.array([[1.0], [0.0]])
    few = failures.few(streams)
    lost = test.lost_observables(few.patterns)[:, test.observables].reshape(-1, few.each, count)
    failed_again = np.maximum(lost.any(axis=2).sum(axis=1), 1)
    means = failures.team.rows(lost.sum(axis=1) / failed_again[:, None], len(failures.log_totals))
    return table_of([Linearized.mean(column, failures.shares) for column in means.T], few.resolution)


def undetected_share(space: Space, failures: Samples) -> Floats:
    """Of the failures that hold a logical error which fires no detector."""
    fired, flipped = (space.test.effects.hashes[:, :2] != 0).T
    held = failures.patterns.sums((flipped & ~fired).astype(float), space.table.effect) > 0
    return table_of([failures.mean(failures.by_chain(held.astype(float)))], failures.resolution)
