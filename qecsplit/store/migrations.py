"""What older format versions stored, as this one would have. Everything here works on plain JSON values.

A summary and the rungs are kept whole. Of a checkpoint's state only Monte Carlo's counts are kept: the other estimators
of those versions are gone, and their runs plan again.
"""

from typing import Any

Plain = dict[str, Any]
_BEFORE = "it was chosen by a release that stored no reason"
_UNLISTED = {"name": "earlier release", "outcome": "passed", "detail": "it listed only the checks that failed"}


def _estimator_in_version_1(state: Plain, settings: Plain) -> str | None:
    """None while the survey went on."""
    if name := {"MonteCarlo": "monte-carlo", "NothingFound": "upper-bound"}.get(state["stage"]["class"]):
        return name
    if state["plan"] is None:
        return None
    return "paths" if state["plan"].get("paths") else "chains" if settings["method"] == "chains" else "walk"


def from_version_1(state: Plain, summary: Plain, settings: Plain) -> tuple[Plain, Plain]:
    """The state and the summary of a checkpoint, as far as `from_version_2` reads them."""
    name = _estimator_in_version_1(state, settings)
    choices = [{"estimator": name, "chosen": True, "reason": _BEFORE}] if name else []
    checks = [_UNLISTED] if summary["converged"] else [_UNLISTED | {"outcome": "failed", "detail": "see the warnings"}]
    added = {"estimator": name, "choices": choices, "checks": checks if summary["status"] == "finished" else []}
    counts = state["stage"]["tally"] | {"class": "ShotCount"} if name == "monte-carlo" else None
    return {"work": counts}, summary | added


def from_version_2(state: Plain, summary: Plain) -> Plain:
    """The state."""
    if summary["estimator"] != "monte-carlo":
        return {}
    choices = [{"class": "Choice", **choice} for choice in summary["choices"]]
    attempt = {"class": "Attempt", "choices": choices, "work": state["work"]}
    spent = {name: summary[name] for name in ("decodes", "cpu_seconds")}
    return {"class": "State", "attempt": attempt, "is_unseeded": state.get("is_unseeded", False), **spent}
