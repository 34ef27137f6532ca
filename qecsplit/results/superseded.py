"""Results that are kept and shown, but no longer counted or no longer to be relied on."""

from collections.abc import Mapping
from typing import Any

_FAULTS = {
    "walk": (
        6,
        "could miss a decoder's blind spots, large hidden classes of cores, and failures under post-selection",
    ),
    "crossings": (
        4,
        "could miss an observable under very biased noise, a decoder's blind spots or limits, and large rare classes",
    ),
    "levels": (5, "could miss large classes of rare cores, and a class that another crowds out"),
    "gap": (1, "could miss whole observables, and rare errors on several edges"),
    "undetected": (1, "could miss logical errors that hold a rare fault, or very many faults"),
    "conditioned": (6, "could miss clusters that hold a rare fault, and whatever the estimator inside it missed"),
}
"""By estimator: its first sound version, and what was wrong before."""


def known_fault(summary: Mapping[str, Any]) -> str | None:
    """Why a stored result may be wrong, if its estimator has since been mended."""
    sound, fault = _FAULTS.get(summary["estimator"], (0, ""))
    if summary.get("estimator_version", 0) >= sound:
        return None
    return f"it is from an earlier version of the estimator {summary['estimator']}, which {fault}"


def superseded_entry(fields: Mapping[str, Any], reason: str) -> dict[str, Any]:
    """One of the JSON key `superseded`, from the keys of a result."""
    return {name: fields.get(name) for name in ("estimator", "logical_error_rate", "stderr", "passes")} | {
        "reason": reason
    }


def superseded_cautions(entries: list[dict[str, Any]]) -> list[str]:
    return [
        f"an earlier estimate of {one['logical_error_rate']:.3g} was set aside for a new plan: {one['reason']}"
        for one in entries
        if one["logical_error_rate"]
    ]
