"""The clusters that a growth has found, of all sizes together."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.clusters.growth import Growth, Level, levels


class Clusters(NamedTuple):
    """A weighted sample of all clusters."""

    members: Ints
    """(clusters, room), padded with -1."""
    weight: Floats

    @staticmethod
    def of(grown: Iterable[Level]) -> "Clusters":
        found = [level.clusters for level in grown]
        rows = [np.full((len(one.weight), len(found)), -1, np.int32) for one in found]
        for padded, one in zip(rows, found, strict=True):
            padded[:, : one.members.shape[1]] = one.members
        return Clusters(np.concatenate(rows), np.concatenate([one.weight for one in found]))

    @property
    def sizes(self) -> Ints:
        return np.asarray(np.count_nonzero(self.members >= 0, axis=1))

    def weight_at(self, ratio: Floats) -> Floats:
        """The weights once each mechanism's odds are multiplied by `ratio`."""
        return np.asarray(self.weight * np.append(ratio, 1)[self.members].prod(axis=1))

    def by_size(self, weight: Floats) -> Floats:
        """The total of `weight` for 1, 2, ... members."""
        return np.bincount(self.sizes - 1, weight, self.members.shape[1]).astype(float)


def grown_clusters(growth: Growth, widths: Floats, stream: Hashes, poll: Callable[[], None] = lambda: None) -> Clusters:
    return Clusters.of(levels(growth, np.ceil(widths).astype(int), stream, poll))
