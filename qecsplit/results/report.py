"""What an estimator says of its run, in terms that every report understands."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qecsplit.config.keys import Config
from qecsplit.stats.estimates import Estimate
from qecsplit.stats.intervals import log_interval

PASSED, FAILED, SKIPPED = "passed", "failed", "skipped"


@dataclass(frozen=True)
class Check:
    """A self-check. One that fails makes the run exit 3, and one that could not have failed counts as skipped."""

    name: str
    outcome: str
    detail: str


def judged(name: str, doubt: str | None, otherwise: str) -> Check:
    return Check(name, FAILED, doubt) if doubt else Check(name, PASSED, otherwise)


@dataclass(frozen=True)
class Choice:
    """An estimator that was asked for a plan, and why it gave one or declined."""

    estimator: str
    chosen: bool
    reason: str


class Report(NamedTuple):
    fields: Mapping[str, Any] = {}
    """Keys of the JSON, such as those of `rate_fields`. docs/results.md lists them."""
    checks: Sequence[Check] = ()
    cautions: Sequence[str] = ()
    """Warnings that leave the estimate to be trusted."""


def no_rate() -> dict[str, Any]:
    return {"logical_error_rate": None, "stderr": None, "ci95": [0.0, 1.0]}


def rate_fields(estimate: Estimate, config: Config) -> dict[str, Any]:
    if estimate.rate < sys.float_info.min:
        return no_rate()
    rate = min(estimate.rate, 1)
    stderr = rate * math.sqrt(estimate.variance + estimate.shared_variance + config.start_variance)
    return {"logical_error_rate": rate, "stderr": stderr, "ci95": list(log_interval(rate, stderr, estimate.degrees))}
