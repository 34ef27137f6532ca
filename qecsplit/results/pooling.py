"""One rate from the independent seeds of a problem."""

import json
import math
from collections import defaultdict
from typing import Any, NamedTuple

from qecsplit.config.keys import OBJECT_DECODER
from qecsplit.results.identity import problem_identity
from qecsplit.results.run import Run
from qecsplit.results.superseded import known_fault
from qecsplit.stats.intervals import log_interval, pooled

_SIGMAS = 4


def problem_key(run: Run) -> str:
    return json.dumps(problem_identity(run.config, run.header.facts), sort_keys=True)


class _Member(NamedTuple):
    directory: str
    seed: int
    rate: float
    stderr: float
    degrees: float
    objection: str | None
    estimator: str | None
    first_scale: float
    fault: str | None
    """Of an estimator that has since been mended."""

    def shares_samples(self, other: "_Member") -> bool:
        """Random streams are named by the seed, and two estimators use the same ones only for a first rung."""
        return self.seed == other.seed and (self.estimator == other.estimator or self.first_scale == other.first_scale)

    def sigmas_above(self, other: "_Member") -> float:
        spread = math.hypot(self.stderr / self.rate, other.stderr / other.rate)
        return math.log(self.rate / other.rate) / max(spread, 1e-9)


def _objection(run: Run) -> str | None:
    if run.headline["status"] != "finished":
        return "it is not finished"
    if not run.headline["converged"]:
        return "it is not to be trusted, which casts doubt on the other seeds too"
    if run.config.start_variance:
        return "the error of its start_rate is not independent"
    if run.header.facts["decoder"].startswith(OBJECT_DECODER):
        return "its decoder was a Python object, whose settings are not stored"
    return None


def _contradiction(members: list[_Member]) -> list[str]:
    """Between the run with the highest floor and that with the lowest ceiling, whether or not they are pooled."""
    measured = [one for one in members if one.rate and not one.objection]
    if not measured:
        return []
    # Among many sound runs the extremes lie further apart.
    allowed = max(_SIGMAS, 2 + math.sqrt(4 * math.log(len(measured))))
    high = max(measured, key=lambda one: math.log(one.rate) - allowed / 2 * one.stderr / one.rate)
    low = min(measured, key=lambda one: math.log(one.rate) + allowed / 2 * one.stderr / one.rate)
    if (sigmas := high.sigmas_above(low)) <= allowed:
        return []
    return [
        f"{high.directory} ({high.rate:.3g}) and {low.directory} ({low.rate:.3g}) contradict each other by "
        f"{sigmas:.3g} standard errors, so do not trust their pooled rate; a run that misses failures comes out low"
    ]


def _pool(members: list[_Member]) -> dict[str, Any]:
    by_seed: dict[int, list[_Member]] = defaultdict(list)
    if not all(member.fault for member in members):
        members = [member._replace(objection=member.objection or member.fault) for member in members]
    warnings = _contradiction(members)
    warnings += [f"{member.directory} is left out: {member.objection}" for member in members if member.objection]
    # Of runs that share samples, only the most precise counts.
    for member in sorted((one for one in members if not one.objection), key=lambda one: one.stderr / one.rate):
        if twin := next(filter(member.shares_samples, by_seed[member.seed]), None):
            warnings.append(f"{member.directory} is left out: it has the same seed as {twin.directory}")
        else:
            by_seed[member.seed].append(member)
    used = [member for seed in sorted(by_seed) for member in by_seed[seed]]
    fields: dict[str, Any] = {"logical_error_rate": None, "stderr": None, "ci95": [0.0, 1.0]}
    if used:
        rate, stderr = pooled([one.rate for one in used], [one.stderr for one in used])
        interval = log_interval(rate, stderr, sum(one.degrees for one in used))
        fields = {"logical_error_rate": rate, "stderr": stderr, "ci95": list(interval)}
    return fields | {"directories": [one.directory for one in used], "warnings": warnings}


class Pools:
    """Keeps a few numbers of each run, so that a large sweep need not fit in memory."""

    def __init__(self) -> None:
        self._members: dict[str, list[_Member]] = defaultdict(list)

    def add(self, run: Run) -> None:
        rate, stderr = run.headline["logical_error_rate"], run.headline["stderr"]
        degrees = run.degrees[-1] if run.degrees else math.inf  # Monte Carlo's error is known from its count
        estimator, first_scale = run.headline["estimator"], next(iter(run.scales), run.config.target)
        member = _Member(
            str(run.directory),
            run.config.seed,
            rate,
            stderr,
            degrees,
            _objection(run),
            estimator,
            first_scale,
            known_fault(run.headline),
        )
        self._members[problem_key(run)].append(member)

    def results(self) -> list[dict[str, Any]]:
        """One for each problem that has several runs."""
        return [_pool(members) for members in self._members.values() if len(members) > 1]
