"""Whether a code's ordinary failures are buried at the top of the ladder, as by a decoder that gives up on noise."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.discovery.discover import knows_its_failures
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.logicals import Logicals
from qecsplit.discovery.search import pruned
from qecsplit.estimators.walk.tubes import SLOWER, TubeLadder, tube_ladder
from qecsplit.passes.job import Job
from qecsplit.proposals.halves import Halves
from qecsplit.proposals.mixture import patterns_for
from qecsplit.sampling.counts import FEW_FAILURES, PILOT_WALKERS, ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns, unpadded
from qecsplit.sampling.pilot import Pilot
from qecsplit.sampling.population import Population, resampled
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, branch, fan_out
from qecsplit.sampling.tubes import Tubes

_MOST_AXES = 1000
_COUNTS = 0.01  # of the rate
_UNTRIED = (
    "the top of the ladder would not show the code's ordinary failures, and no tube made shots fail often enough to "
    "measure them apart; the estimate lacks any that the search did not meet, so compare it with a lower --start-scale"
)


class Reach(NamedTuple):
    """That of the main ladder, at the target of this `space`."""

    space: Space
    top: float
    start_rate: float
    """Failures per shot at the `top`."""
    rate: float
    """A guess at those of the target."""
    log_draws: Callable[[Patterns], Floats]
    """As the search takes it."""
    findings: Findings

    def hides(self, cores: Patterns) -> Bools:
        """Whether few of its first failures would be of the class of each, even if that were the whole rate."""
        return np.asarray(self.log_draws(cores) + math.log(self.rate) < math.log(ROUGH_COUNT))

    def beyond(self, failures: Population, stream: Hashes) -> Population:
        """Those that it hides, and that none of the search's proposals claims."""
        space = self.space
        for family in self.findings.proposals(space, space.scaling.target):
            failures = failures.split(family.claims)[1]
        failures = resampled(failures, PILOT_WALKERS, branch(stream, 0))
        return failures.split(lambda some: self.hides(space.effects_of(pruned(space, some, branch(stream, 1)))))[0]


class Buried(NamedTuple):
    """Roughly, at the target."""

    ladder: TubeLadder
    rate: float
    is_covered: bool
    """Whether there are enough tubes for the whole circuit."""

    def counts_at(self, seen: Pilot, scales: Floats) -> Bools:
        log_rates = math.log(self.rate) + self.ladder.core_size * np.log(scales / self.ladder.scale)
        return np.asarray(log_rates >= np.array([*map(seen.log_rate, scales)]) + math.log(_COUNTS))

    def joining(self, job: Job, seen: Pilot, scales: Floats) -> tuple[TubeLadder | None, Floats]:
        """The same tubes at the first rung where these failures count, and other noise would not bury them again.

        Also gives the scales above that rung at which they count.
        """
        own, counts = self.ladder, self.counts_at(seen, scales)
        faults = np.array([job.space.noise(scale).hazard.total for scale in scales])
        is_quiet = faults <= faults[-1] + own.core_size / 2
        scale = float(next(iter(scales[counts & is_quiet]), scales[-1]))
        tubes = tube_ladder(job.space, scale, unpadded(own.axes), own.core_size, job.stream(Purpose.PILOT, 19))
        return tubes, scales[counts & (scales > tubes.scale)] if tubes else scales[:0]


def _logicals_of(job: Job) -> Logicals:
    return Logicals(job.space)


def _found(job: Job, is_varied: bool, streams: Hashes) -> Patterns:
    found = []
    for stream in streams[:, None]:
        job.stop.poll()
        found.append(job.cached(_logicals_of).light(stream, is_varied=is_varied))
    return Patterns.of(found)


def _axes(job: Job, count: int, stream: Hashes, *, is_varied: bool) -> Patterns:
    work, effects = functools.partial(_found, job, is_varied), job.space.table.effects.shape[0]
    axes: Patterns = job.space.test.shared(work, count * effects, fan_out(stream, count))
    return axes.take(axes.weight > 0)


def _cores_within(space: Space, logicals: Patterns, stream: Hashes) -> Patterns:
    errors = patterns_for(space, space.scaling.target, logicals, branch(stream, 0))
    return pruned(space, errors.take(space.test.fails(errors)), branch(stream, 1))


def _covering(job: Job, axes: Patterns, stream: Hashes) -> tuple[Patterns, float]:
    """With more, until their tubes lie many deep; and that depth."""
    while (depth := Tubes(job.space, job.config.target, axes).depth) < ROUGH_COUNT and axes.size < _MOST_AXES:
        more = _axes(job, max(axes.size // 2, ROUGH_COUNT), branch(stream, axes.size), is_varied=True)
        axes = Patterns.joined([axes, more if more.size else axes])
    return axes, depth


def buried_failures(job: Job, reach: Reach) -> tuple[Buried | None, tuple[str, ...]]:
    """None if the main ladder or the search's proposals meet them, or they are slight. Also gives any caution."""
    space, stream, findings = reach.space, job.stream(Purpose.PILOT, 18), reach.findings
    target = space.scaling.target
    if knows_its_failures(space) or not reach.rate:
        return None, ()
    few = _axes(job, FEW_FAILURES, branch(stream, 0), is_varied=False)
    cores, halves = _cores_within(space, few, branch(stream, 1)), Halves(space, target)
    if not cores.size or (halves.log_bound > -math.inf and halves.claims(cores).all()):
        return None, ()
    # A failure takes half of a logical error, or more if doubtful shots are discarded.
    size = int(max((few.weight.min() + 1) // 2, cores.weight.min() * space.test.can_discard))
    # A poor decoder fails on less than a half, and the search may have listed only some of those.
    lighter = unpadded(findings.cores[: int(findings.is_listed and not findings.is_filled)])
    if not reach.hides(Patterns.joined([Patterns(few.faults, np.minimum(few.weight, size)), lighter])).any():
        return None, ()
    axes, depth = _covering(job, few, branch(stream, 2))
    if not (ladder := tube_ladder(space, target, axes, size, branch(stream, 3))):
        return None, (_UNTRIED,)
    # A small population usually gives far less than the rate.
    failures = ladder.failures(space, round(PILOT_WALKERS * max(SLOWER**2 / space.test.cost, 1)), branch(stream, 4))
    own = failures.split(functools.partial(ladder.claims, space, reach.top, reach.start_rate))[0]
    rate = math.exp(reach.beyond(own, branch(stream, 5)).log_total[0])
    return Buried(ladder, rate, depth >= FEW_FAILURES) if rate >= _COUNTS * reach.rate else None, ()
