"""The public result of a run, as plain values. It is stored with every checkpoint."""

import sys
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from qecsplit.config.keys import Config
from qecsplit.results.per_observable import per_observable_fields
from qecsplit.results.per_round import per_round_fields
from qecsplit.results.report import FAILED, Choice, Report, no_rate
from qecsplit.results.superseded import superseded_cautions


def _attempts(fields: dict[str, Any]) -> dict[str, float | None]:
    kept = fields.get("kept_rate", None if fields["discard_rate"] is None else 1 - fields["discard_rate"])
    return {"attempts_per_kept_shot": 1 / kept if kept and kept >= sys.float_info.min else None}


def engine_of(facts: dict[str, Any]) -> str:
    """Whether this package's own code decoded."""
    is_own = facts["decoder"] in ("table", "desaturation") or facts["decoder"].endswith(" tables")
    return str(facts.get("decoder_options", {}).get("engine", "builtin" if is_own else "library"))


def summarize(
    config: Config,
    facts: dict[str, Any],
    status: str,
    report: Report,
    choices: Sequence[Choice] = (),
    decodes: int = 0,
    cpu_seconds: float = 0.0,
) -> dict[str, Any]:
    """`status` is running, stopped or finished."""
    discards = {"discard_rate": None, "discard_rate_stderr": None}
    fields = {
        **no_rate(),
        **discards,
        "method": config.method,
        "paths": False,
        "passes": 0,
        "likeliest_cores": [],
        "culprits": [],
        "cleared": [],
        "any_pairs": None,
        "superseded": [],
        **report.fields,
    }
    if "gap_curve" in fields:
        fields["gap_curve"] = [{"converged": True} | point | _attempts(point) for point in fields["gap_curve"]]
    finished, rate, cautions = status == "finished", fields["logical_error_rate"], list(report.cautions)
    cautions += superseded_cautions(fields["superseded"])
    if finished and rate and fields["stderr"] > 1.001 * config.rel_error * rate:
        cautions.append(f"the error is {fields['stderr'] / rate:.1%}, above the {config.rel_error:.1%} asked for")
    checks = report.checks if finished else ()
    doubts = [check.detail for check in checks if check.outcome == FAILED]
    return {
        **fields,
        **_attempts(fields),
        **per_round_fields(rate, fields["stderr"], facts),
        **per_observable_fields(fields, facts.get("observables_at_risk") or len(facts["observables"])),
        "converged": finished and not doubts,
        "warnings": [*facts["warnings"], *cautions, *doubts],
        "checks": [asdict(check) for check in checks],
        "notes": facts.get("notes", []),
        "status": status,
        "estimator": next((choice.estimator for choice in choices if choice.chosen), None),
        "choices": [asdict(choice) for choice in choices],
        "decoder": facts["decoder"],
        "decoder_engine": engine_of(facts),
        "decoder_options": facts.get("decoder_options", {}),
        "decoder_versions": facts.get("decoder_versions", {}),
        "scale": config.target,
        "p": config.p and config.p * config.target,
        "rounds": facts["rounds"],
        "seed": config.seed,
        "decodes": decodes,
        "cpu_seconds": cpu_seconds,
    }
