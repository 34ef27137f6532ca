"""What a search has found, and the proposals that follow from it."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from qecsplit.arrays import Hashes, Ints
from qecsplit.discovery.search import likeliest_first
from qecsplit.discovery.symmetries import symmetries_of
from qecsplit.proposals.catalog import FAMILIES
from qecsplit.proposals.listed import Listed, SetIndex
from qecsplit.proposals.mixture import Fresh
from qecsplit.proposals.pool import Pool
from qecsplit.proposals.protocol import Family
from qecsplit.sampling.patterns import Patterns, unpadded
from qecsplit.sampling.population import Population, even_population
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import fan_out
from qecsplit.stats.estimates import Estimate, Linearized

_CHAINS, _SHOTS = 20, 20  # of a rough measurement


@dataclass(frozen=True)
class Cleared:
    """What was ruled out among the connected sets of one size."""

    size: int
    tried: int
    failed: int
    at_most: float
    """A 95% bound on the chance that a shot holds a failing one that was not tried."""


@dataclass(frozen=True)
class PairsTried:
    """Among all pairs of effects, connected or not. Those that are too slight to matter count as tried."""

    pairs: int
    tried: int
    failed: int


@dataclass(frozen=True, eq=False)
class Findings:
    cores: Ints = field(default_factory=lambda: np.zeros((0, 1), np.int32))
    """Sets of effects that fail by themselves, likeliest first, padded with -1."""
    suspects: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """Rows of an effect and its group, from 1."""
    is_listed: bool = False
    """Whether the cores are enough of the rate to be drawn from."""
    families: tuple[str, ...] = ()
    """Those of the catalog that hold failures which are neither listed nor within the estimator's reach."""
    cleared: tuple[Cleared, ...] = ()
    second: Estimate | None = None
    """Failures per shot, by a method of another kind."""
    unreached: float = 0.0
    """The chance of the cores that were met of a class that is out of reach, and was not filled out."""
    resolution: float = 0.0
    """The share of `listed_chance` that one more look could have added."""
    listed_chance: float = 0.0
    pools: tuple[tuple[Ints, Ints], ...] = ()
    """For each class of hidden cores that is too large to list: the effects that they are made of, and one of them."""
    originals: Ints = field(default_factory=lambda: np.zeros((0, 1), np.int32))
    """Cores whose images under the circuit's symmetries are drawn from too. Not all of those need fail."""
    any_pairs: PairsTried | None = None
    pooled: float = 0.0
    """The part of `unreached` that the pools hold."""
    heaps: tuple[tuple[float, float], ...] = ()
    """The load and the width of each that a mixture is to draw."""
    is_filled: bool = True
    """Whether the search ran out of cores that matter before it ran out of work."""
    lower_cores: tuple[Ints, ...] = ()
    """Lists like `cores`, each for a cutoff on the gap below the target's."""

    def proposals(self, space: Space, scale: float, *, lists_pooled: bool = True) -> list[Family]:
        """Those whose sets can fail by themselves. Unless it `lists_pooled`, the list leaves out the pools' classes."""
        list_of = _unpooled_list if self.pools and not lists_pooled else _whole_list
        listed = [Listed(space, scale, *list_of(self, space))] if self.is_listed else []
        return [*listed, *(FAMILIES[name](space, scale) for name in self.families)]

    def suspect_proposals(self, space: Space, scale: float) -> list[Family]:
        """For each group, one of its effects."""
        effect, group = self.suspects.T
        return [Pool(space, scale, np.sort(effect[group == one]), 1) for one in np.unique(group)]


def better_guess(rate: float, second: Estimate | None) -> float:
    """A pilot's few walkers are usually low, which makes every rare class look as if it mattered."""
    return max(rate, math.exp(second.log_rate - 2 * second.variance**0.5)) if second else rate


@functools.lru_cache(maxsize=1)
def _whole_list(findings: Findings, space: Space) -> tuple[Patterns, SetIndex]:
    listed = unpadded(findings.cores)
    if len(findings.originals):
        images = symmetries_of(space).images(unpadded(findings.originals))
        listed = likeliest_first(space, Patterns.joined([listed, images]))
    return listed, SetIndex(listed)


@functools.lru_cache(maxsize=1)
def _unpooled_list(findings: Findings, space: Space) -> tuple[Patterns, SetIndex]:
    listed = _whole_list(findings, space)[0]
    for effects, core in findings.pools:
        is_pooled = Pool.of(space, space.scaling.target, effects, core).is_in(listed) & (listed.weight >= len(core))
        listed = listed.take(~is_pooled)
    return listed, SetIndex(listed)


def failures_within(families: list[Family], stream: Hashes) -> Population:
    """A rough sample of those that one of the families claims."""
    if not (families := [family for family in families if family.log_bound > -math.inf]):
        return even_population(Patterns.empty(_CHAINS), np.full(_CHAINS, -np.inf), 1)
    return Fresh(families, np.ones(len(families))).failures(fan_out(stream, _CHAINS), _SHOTS)


def rate_within(families: list[Family], stream: Hashes) -> Linearized:
    """Roughly, ln of their chance."""
    return Linearized.log_mean(failures_within(families, stream).log_total)
