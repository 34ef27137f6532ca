"""How far a sampler has got. A change to these classes needs a new `Estimator.version` for all that use them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.discovery.findings import Cleared, Findings, PairsTried
from qecsplit.measures.causes import Culprit
from qecsplit.passes.job import ShotCount
from qecsplit.results.report import Check
from qecsplit.sampling.patterns import padded, unpadded
from qecsplit.sampling.population import Population
from qecsplit.stats.estimates import Estimate, Linearized, combined
from qecsplit.store.packing import PerChain


@dataclass(frozen=True)
class Plan:
    """What the pilot chose. It describes a pass of unit effort."""

    scales: Floats
    """(rungs,), from the start to the target."""
    shown: Bools
    """(rungs,): those that are reported. The others lead to a known start, or fill a wide gap in a given ladder."""
    kept: float
    """The least share of shots that post-selection is expected to keep."""
    variance: float
    """That the pilot expects of the rate, over its square."""
    most_effort: float
    check_rung: int
    """The rung that plain Monte Carlo checks."""
    check_shots: int
    sampler: Any
    """The estimator's own part of the plan."""
    findings: Findings | None = None
    least_effort: float = 0.0
    cutoffs: Floats = field(default_factory=lambda: np.zeros(0))
    """On the gap, if a pass measures a curve over them."""
    lacking: Floats = field(default_factory=lambda: np.zeros(0))
    """The scales of the rungs that may lack a kind of failure which the target has."""
    cautions: tuple[str, ...] = ()
    beyond_cutoffs: Floats = field(default_factory=lambda: np.zeros(0))
    """For each, roughly: the failures that a pass draws far too seldom, over the others. Empty if there are none."""

    def search_error(self, estimate: Estimate) -> float:
        """Relative. No spread shows what the list of cores lacks, so this is part of the error."""
        found = self.findings
        return found.resolution * min(found.listed_chance / estimate.rate, 1) if found and estimate.rate else 0.0


@dataclass(frozen=True)
class PassSize:
    number: int
    """-1 for a pass that only sizes the first, and is not counted."""
    chains: int
    growth: float
    """The factor on the work of each chain."""

    @property
    def effort(self) -> float:
        return self.chains * self.growth


@dataclass(frozen=True)
class Held:
    """A population between steps."""

    patterns: PerChain
    log_weight: PerChain

    @staticmethod
    def of(population: Population) -> "Held":
        return Held(
            PerChain(padded(population.patterns, *population.log_weight.shape)), PerChain(population.log_weight)
        )

    @property
    def population(self) -> Population:
        return Population(unpadded(self.patterns.rows), self.log_weight.rows)


@dataclass(frozen=True)
class Rate:
    """Failures per kept shot, and the share of shots that is kept."""

    failing: Estimate
    kept: Estimate

    @staticmethod
    def over(passes: list["Rate"]) -> "Rate":
        return Rate(combined([one.failing for one in passes]), combined([one.kept for one in passes]))


@dataclass(frozen=True)
class Pass:
    """A finished pass. Each array has a row of values and a row of variances."""

    target: Rate
    sampled: Estimate
    """Failures per shot of the problem that was sampled, discarded shots included, and with no known start."""
    at_check_rung: Rate
    curve: tuple[Rate, ...]
    bar_gap: Floats
    """ln of BAR's estimate over the pass's own."""
    drift: Floats
    """ln of the estimate over that from the earlier half of its settling."""
    budget: Floats
    observables: Floats
    own: Floats
    """What else the estimator measures. With a curve over cutoffs, the share of undetected failures."""
    doubts: tuple[Check, ...]
    culprits: tuple[Culprit, ...]
    survivors: Ints
    """A few failures of the problem that was sampled, padded with -1."""
    examples: Ints
    """The same of the user's problem."""


@dataclass(frozen=True)
class Link:
    """What BAR keeps of the rung before."""

    bar: Linearized
    """Its estimate there, as ln of failures per shot."""
    forward: PerChain
    """ln(probability here / probability there) for the samples there."""
    shares: Floats


@dataclass(frozen=True)
class Descent:
    """A pass that has reached `rung`."""

    size: PassSize
    rung: int = 0
    within: Any = None
    """The estimator's own progress."""
    link: Link | None = None
    correction: Linearized | None = None
    """What brings the estimate to a known starting rate."""
    at_check_rung: Rate | None = None
    doubts: tuple[Check, ...] = ()


@dataclass(frozen=True)
class Checking:
    """The independent checks, after the last pass."""

    counts: ShotCount = field(default_factory=ShotCount)


@dataclass(frozen=True)
class Done:
    checks: tuple[Check, ...]
    likeliest_cores: str = "[]"
    """JSON."""


@dataclass(frozen=True)
class Passes:
    plan: Plan
    stage: Descent | Checking | Done
    passes: tuple[Pass, ...] = ()

    @property
    def target(self) -> Rate:
        return Rate.over([one.target for one in self.passes])

    @property
    def sampled(self) -> Estimate:
        return combined([one.sampled for one in self.passes])

    @property
    def curve(self) -> list[Rate]:
        return [Rate.over([*point]) for point in zip(*(one.curve for one in self.passes), strict=True)]


STORED = (
    *(Passes, Plan, PassSize, Held, Rate, Pass, Link, Descent, Checking, Done),
    *(Findings, Cleared, PairsTried, Culprit, Estimate, Linearized, ShotCount),
)
