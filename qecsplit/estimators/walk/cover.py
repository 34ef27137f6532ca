"""A cover: families that most failures hold a set of, and few other shots do, whether or not that set fails by itself.

Where a failure takes far longer to decode than a usual shot, drawing such sets and counting is cheaper than walking.
The walkers then stand only for the failures that the draws would meet less often than they do.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.proposals.catalog import LOCAL_FAMILIES
from qecsplit.proposals.mixture import Fresh, Mixture, best_shares, patterns_for
from qecsplit.proposals.protocol import Family
from qecsplit.proposals.screened import Screened, decoded_share
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out

_LEAST_GAIN = 4  # a family that is less than so many times as quick as walkers would have to take most of the work


class Price(NamedTuple):
    """Of one walker, from the top of the ladder to the target."""

    variance: float
    """Of the rate over its square, if there were no other."""
    decodes: float
    """As slow as those of failures."""


@dataclass(frozen=True)
class Cover:
    """At the target."""

    names: tuple[str, ...]
    draws: Floats
    """(names,): for each walker."""
    decoded: float
    """The share that is decoded, of the shots whose first guess is right."""
    log_least: float
    """It claims the failures that a walker's draws meet at least so many times as often as one shot does."""
    variance_left: float
    """The factor on the walk's variance."""
    work: float
    """The factor on the walk's work."""

    def fresh(self, space: Space, found: Sequence[Family], draws: Floats) -> Fresh:
        """Beside the families that the search has `found`, which have so many `draws` and their own claims."""
        # No walker stands for what those claim, so they get their draws even if every guess is right.
        draws = np.append(draws / self.decoded, self.draws)
        return Fresh(found, draws, self._mixture(space, found, draws), math.log(draws.sum()) - self.log_least)

    def _mixture(self, space: Space, found: Sequence[Family], draws: Floats) -> Mixture:
        target = space.scaling.target
        parts = space, target, [*found, *(LOCAL_FAMILIES[name](space, target) for name in self.names)], draws
        return Screened(*parts, self.decoded) if self.decoded < 1 else Mixture(*parts)

    def reach(self, space: Space, stream: Hashes) -> Callable[[Patterns], Floats]:
        """For sets of effects that it claims: ln of a walker's draws of each, over its chance. Others get -inf."""
        mixture = self._mixture(space, [], self.draws)

        def log_draws(sets: Patterns) -> Floats:
            patterns = patterns_for(space, space.scaling.target, sets, stream)
            log_drawn = math.log(self.draws.sum()) - mixture.log_weights(patterns)
            return np.where(log_drawn >= self.log_least, log_drawn, -np.inf)

        return log_draws


def _worth_drawing(space: Space, log_least: float, count: int, stream: Hashes) -> dict[str, tuple[Family, Patterns]]:
    """The families whose usual shot has a density over exp(`log_least`), each with some of its shots."""
    target, found = space.scaling.target, {}
    for number, (name, build) in enumerate(LOCAL_FAMILIES.items()):
        if -math.inf < (family := build(space, target)).log_bound < 0:
            shots = Mixture(space, target, [family], np.ones(1)).shots(fan_out(branch(stream, number), count)).patterns
            if shots.size and np.median(family.log_density(shots)) > log_least:
                found[name] = family, shots
    return found


def cover_for(space: Space, failures: Patterns, rate: float, price: Price, stream: Hashes) -> Cover | None:
    """The one with the least variance for its work.

    A pilot's `failures` have few ancestors, so they stand for only half of the rate. The other half is shared evenly
    by shots of each family, and by failures that no family draws.
    """
    decoded = decoded_share(space.test, failures)
    # The guesses, and the shots that they get wrong, take about as long as the share of the others that is decoded.
    usual, log_least = min(2 * decoded, 1) / space.test.ease, -math.log(price.variance * rate)
    log_worth = log_least + math.log(_LEAST_GAIN * usual / price.decodes)
    if not (found := _worth_drawing(space, log_worth, failures.size, stream)):
        return None
    families, kinds = zip(*found.values(), strict=True)
    sizes = np.array([failures.size, *(kind.size for kind in kinds), 1])
    weights = np.repeat(np.append(1, np.full(len(kinds) + 1, 1 / (len(kinds) + 1))) / sizes / 2, sizes)
    log_densities = np.column_stack([one.log_density(Patterns.joined([failures, *kinds])) for one in families])
    failing = np.pad(np.exp(np.minimum(log_densities + math.log(rate), 0)), ((0, 1), (0, 0)))
    # In the time of one walker: each family's draws, and its samples of a failure's like for each of the walker's.
    draws = price.decodes / (usual + weights @ failing)
    gains = np.column_stack([np.ones(len(failing)), failing * draws * price.variance])
    with np.errstate(divide="ignore"):
        shares = best_shares(np.log(gains), np.eye(len(kinds) + 1)[0], np.sqrt(weights)[:, None], defence=0)
    samples = np.maximum(gains[:, 1:] @ (shares[1:] / shares[0]), 1)
    return Cover(
        names=tuple(found),
        draws=np.maximum(shares[1:] / shares[0] * draws, 1),
        decoded=decoded,
        log_least=log_least,
        variance_left=float(weights @ (1 / samples)),
        work=1 / shares[0],
    )
