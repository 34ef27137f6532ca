"""The JSON keys of a sampler's result."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.config.keys import Config
from qecsplit.discovery.findings import Findings
from qecsplit.passes.state import Passes, Plan, Rate
from qecsplit.results.report import rate_fields
from qecsplit.sampling.counts import MOST_BEYOND
from qecsplit.stats.estimates import blended, pass_shares


def blend(state: Passes, name: str) -> tuple[Floats, Floats]:
    """One of the passes' tables, as values and standard errors."""
    table = np.array([getattr(one, name) for one in state.passes])
    return blended(table[:, 0], table[:, 1], pass_shares([one.target.failing for one in state.passes]))


def _rate_fields(rate: Rate, config: Config) -> dict[str, Any]:
    share = min(rate.kept.rate, 1)
    stderr = share * math.sqrt(rate.kept.variance + rate.kept.shared_variance)
    discards = {"discard_rate": 1 - share, "discard_rate_stderr": stderr, "kept_rate": share}
    return rate_fields(rate.failing, config) | discards


def _gap_curve(state: Passes, config: Config) -> list[dict[str, Any]]:
    plan, points = state.plan, []
    shares = plan.beyond_cutoffs if len(plan.beyond_cutoffs) else np.zeros(len(plan.cutoffs))
    for cutoff, rate, beyond in zip(plan.cutoffs.tolist(), state.curve, shares.tolist(), strict=True):
        failing = replace(rate.failing, shared_variance=rate.failing.shared_variance + min(beyond, 1) ** 2)
        fields = _rate_fields(Rate(failing, rate.kept), config)
        points.append({"min_gap": cutoff, **fields, "converged": beyond <= MOST_BEYOND})
    return points


def fields_of(state: Passes, config: Config, facts: dict[str, Any]) -> dict[str, Any]:
    findings = state.plan.findings or Findings()
    fields: dict[str, Any] = {
        "cleared": [asdict(one) for one in findings.cleared],
        "any_pairs": findings.any_pairs and asdict(findings.any_pairs),
    }
    if not state.passes:
        return fields
    (budget, budget_errors), largest = blend(state, "budget"), max(state.passes, key=lambda one: one.sampled.effort)
    total = budget.sum() or 1
    if points := _gap_curve(state, config):
        (share,), (error,) = blend(state, "own")
        fields |= {"gap_curve": points, "undetected_share": share, "undetected_share_stderr": error}
    return {
        **fields,
        **_rate_fields(state.target, config),
        "passes": len(state.passes),
        "culprits": [asdict(one) for one in largest.culprits],
        "error_budget": [
            {"kind": kind, "share": value / total, "stderr": abs(error / total)}
            for kind, value, error in zip(facts["noise_kinds"], budget, budget_errors, strict=True)
        ],
        "observables": [
            {"observable": index, "share": value, "stderr": error}
            for index, value, error in zip(facts["observables"], *blend(state, "observables"), strict=True)
        ],
    }


def incomplete(plan: Plan) -> list[str]:
    """A caution for the reported rungs, or cutoffs, that may lack a kind of failure."""
    lacking = {
        "rungs from scale": np.intersect1d(plan.lacking, plan.scales[plan.shown]),
        "cutoffs from": plan.cutoffs[np.flatnonzero(plan.beyond_cutoffs > MOST_BEYOND)],
    }
    return [
        f"the {name} {places[0]:.4g} to {places[-1]:.4g} may lack a kind of failure, and are marked as not "
        "converged; that does not affect the target, so make one of them the target to measure it"
        for name, places in lacking.items()
        if len(places)
    ]


def uncleared(fields: dict[str, Any]) -> list[str]:
    """A caution for the lightest connected sets whose bound is above the rate."""
    rate = fields.get("logical_error_rate")
    return [
        f"connected sets of {one['size']} faults are not cleared: {one['failed']:,} of the {one['tried']:,} that were "
        f"tried fail, and the others could add up to {one['at_most']:.2g}, more than the rate; the estimate holds "
        "unless the decoder has blind spots among them that are too few to have been met"
        for one in fields["cleared"]
        if rate and one["at_most"] > rate * fields["kept_rate"]
    ][:1]
