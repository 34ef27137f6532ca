"""What the driver asks of an estimator. docs/code-map.md says how to add one."""

import abc
import enum
from collections.abc import Collection
from typing import Any, Generic, NamedTuple, TypeVar

from qecsplit.config.keys import WALKING_KEYS, Config
from qecsplit.discovery.findings import Findings
from qecsplit.passes.job import Job, Step
from qecsplit.passes.survey import Survey
from qecsplit.results.report import Report

State = TypeVar("State")


class Offer(NamedTuple):
    state: Any
    """The estimator's first."""
    reason: str


class Declined(NamedTuple):
    reason: str
    findings: Findings | None = None
    """If it has searched. The next estimator's search starts with their cores."""


COUNTING_IS_CHEAPER = Declined("plain Monte Carlo is cheaper")


class Wait(enum.Enum):
    FOR_SURVEY = enum.auto()
    """Ask again when the survey has taken another step."""


Answer = Offer | Declined | Wait


class Estimator(abc.ABC, Generic[State]):
    """A way to estimate a rate. Every rank calls `plan`, `step` and `is_finished`, and must get the same answer.

    A state is a frozen dataclass of numbers, text, tuples, arrays and other `stored` classes. It is the same on every
    rank, but for its `PerChain` arrays.
    """

    name: str
    keys: tuple[str, ...] = ()
    """The config keys of the method that it reads."""
    stored: tuple[type, ...] = ()
    """The dataclasses of its state."""
    version = 3
    """Checkpoints are tagged with it. Raise it when the state or the samples change: older runs then plan again."""

    def resumes(self, version: int) -> bool:
        """Whether it can go on from a checkpoint with this tag. That of format versions 1 and 2 is 0."""
        return version == self.version

    @abc.abstractmethod
    def plan(self, job: Job, survey: Survey) -> Answer:
        """The first state, or the reason why this estimator does not suit the problem."""

    @abc.abstractmethod
    def step(self, job: Job, state: State) -> Step:
        """A few seconds' work. It must depend only on the job and the state, since it may be dropped and redone."""

    @abc.abstractmethod
    def is_finished(self, job: Job, state: State) -> bool:
        """A finished run is asked again when it is resumed, perhaps with a larger budget."""

    @abc.abstractmethod
    def report(self, state: State, config: Config, facts: dict[str, Any]) -> Report:
        """The result so far, on the leading rank. `facts` are those of the run's header."""


def walk_asked_for(job: Job, honoured: Collection[str] = ()) -> str | None:
    """Why an estimator that draws its failures directly must leave this run to a walk."""
    config = job.config
    if config.method != "population":
        return f"the method is {config.method}"
    if config.paths == "off":
        return "paths is off"
    given = [key for key in WALKING_KEYS if key in config.chosen() and key not in honoured] + ["a move"] * bool(
        job.move
    )
    return f"{given[0]} is given, which asks for a walk" if given else None
