"""What every step works with, and what it gives back."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.config.keys import Config
from qecsplit.discovery.discover import Brief, discover
from qecsplit.discovery.findings import Findings
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.passes.progress import Progress
from qecsplit.problems.problem import Problem
from qecsplit.sampling.failure import DISCARDED, FAILED
from qecsplit.sampling.moves.custom import CustomMove
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population
from qecsplit.sampling.sharing import Helpers
from qecsplit.sampling.shots import shot_verdicts
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, root
from qecsplit.store.records import Records

Value = TypeVar("Value")

FINEST_SEARCH = 0.002
"""A smaller error asks no more of the search."""
STEP_DECODES = 1000
"""About the most that a chain decodes between two allreduces, with a fast decoder."""


@dataclass(frozen=True)
class ShotCount:
    shots: int = 0
    kept: int = 0
    failures: int = 0

    def __add__(self, other: "ShotCount") -> "ShotCount":
        return ShotCount(self.shots + other.shots, self.kept + other.kept, self.failures + other.failures)


class Step(NamedTuple):
    state: Any
    progress: Progress
    records: Records | None = None
    """On the leading rank, when a rung has ended."""
    sets_aside: str | None = None
    """Why the passes so far no longer count, if this step gives them up."""


class Transform(Protocol):
    """From a problem that was made in place of the user's, back to that one."""

    @property
    def job(self) -> "Job":
        """The user's."""

    def expanded(self, shots: Population, streams: Hashes) -> Population:
        """The user's shots at the target for these, with their weights."""

    def influences(self, shots: Patterns) -> Floats:
        """(shots, terms): how far each independent part of the making of the problem moves the log of their chance."""

    def shared_variances(self, failures: Patterns) -> tuple[float, float]:
        """What the making of the problem adds, of the rate and of the kept share. From a fair sample."""


@dataclass
class Job:
    problem: Problem
    team: Team
    stop: Stop
    chains: int
    move: CustomMove | None = None
    estimator: str | None = None
    """The one that was asked for, by the command or the config."""
    decodes: int = 0
    """By all ranks, before this step."""
    failing_alone: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The effects that fail alone, as far as the survey has tried them."""
    plans: int = 0
    """How many were set aside before this one, whose samples owe nothing to theirs."""
    setbacks: int = 0
    """How many of those were given up for a failed check."""
    earlier: Findings | None = None
    """What they had found, or an estimator that gave way to this one."""
    transform: Transform | None = None
    _memory: dict[Callable[["Job"], Any], Any] = field(default_factory=dict)
    _latest: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def config(self) -> Config:
        return self.problem.config

    @property
    def space(self) -> Space:
        return self.problem.space

    def cached(self, build: Callable[["Job"], Value]) -> Value:
        """What follows from the problem alone is built once on each rank, and not stored."""
        if build not in self._memory:
            self._memory[build] = build(self)
        value: Value = self._memory[build]
        return value

    def latest(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """What a few steps share is built once, and kept until another key is asked for."""
        if (key := (self.plans, key)) not in self._latest:
            self._latest = {key: build()}
        value: Value = self._latest[key]
        return value

    @property
    def thoroughness(self) -> int:
        """The factor on all the work of a plan."""
        return int(3**self.setbacks)

    def discover(self, brief: Brief) -> Findings:
        """It gets so many starts that one more could change the rate by little of the error that is asked for."""
        brief = brief._replace(starts=round(6 / max(self.config.rel_error, FINEST_SEARCH)))
        stream = self.stream(Purpose.DISCOVERY)
        return discover(self.space, brief, self.failing_alone, self.earlier, self.thoroughness, stream)

    def discover_at(self, scale: float, brief: Brief, found: Findings) -> Findings:
        """As if another rung were the target. It starts from the cores that were `found` there."""
        stream, earlier = self.stream(Purpose.DISCOVERY, 1), Findings(found.cores)
        return discover(self.space.at(scale), brief, self.failing_alone, earlier, self.thoroughness, stream)

    def influences(self, shots: Patterns) -> Floats:
        """A column of ones, and after it the transform's. A curve needs their weighted sums at each cutoff."""
        return np.column_stack([np.ones(shots.size), *([self.transform.influences(shots)] if self.transform else [])])

    def stream(self, purpose: Purpose, *key: int | Ints) -> Hashes:
        return root(self.config.seed, purpose + (self.plans << 8), *key)

    def chain_streams(self, chains: int, purpose: Purpose, *key: int) -> Hashes:
        """One for each of this rank's chains."""
        return self.stream(purpose, *key, self.team.share(chains)[:, None]).ravel()

    def on_leader(self, work: Callable[[], Value], *held: object) -> Value:
        """Work that one rank must lead, such as a pilot. The others do shares of its larger batches.

        Every rank has its own of what is `held`, which is then never sent.
        """
        if self.team.size == 1:
            return work()
        test = self.space.test
        own = test.shared
        test.shared = helpers = Helpers(self.team, test, [self, self.space, self.space.table, *held])
        try:
            return helpers.led(work)
        finally:
            test.shared = own

    def shots_in_step(self, shot_cost: float) -> int:
        return int(self.chains * STEP_DECODES / shot_cost / self.space.test.cost) + 1

    def count_failures(
        self, scale: float, stream: Hashes, first: int, shots: int, keep: int = 0
    ) -> tuple[ShotCount, Ints]:
        """Share out shots from number `first` on. Also returns the numbers of the first `keep` that fail."""
        mine = first + self.team.share(shots)
        verdicts = shot_verdicts(self.space, scale, stream, mine, self.stop.poll)[0]
        failed = mine[verdicts == FAILED]
        kept, failures = self.team.sum(np.array([np.count_nonzero(verdicts != DISCARDED), len(failed)]))
        hits = np.zeros(0, np.int64)
        if keep and failures:
            padded = np.pad(failed[:keep], (0, max(keep - len(failed), 0)), constant_values=first + shots)
            hits = np.sort(self.team.rows(padded[None], self.team.size), axis=None)[: min(keep, failures)]
        return ShotCount(shots, int(kept), int(failures)), hits
