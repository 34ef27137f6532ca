"""What becomes of a checkpoint: it is gone on from, left as it is, or set aside for a new plan."""

import json
from collections.abc import Mapping
from typing import Any

from qecsplit.config.keys import Config
from qecsplit.estimators.catalog import ESTIMATORS
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Estimator
from qecsplit.results.superseded import known_fault, superseded_entry
from qecsplit.runs.state import State, stored_classes
from qecsplit.store.directory import Checkpoint
from qecsplit.store.packing import unpack


def _asks_no_more(config: Config, before: Mapping[str, Any], summary: Mapping[str, Any]) -> bool:
    rate, is_within = summary["logical_error_rate"], config.rel_error >= before["rel_error"]
    is_spent = (is_within and config.max_passes <= before["max_passes"]) or config.max_passes <= summary["passes"]
    return is_spent or not rate or summary["stderr"] <= config.rel_error * rate


def resumed_state(job: Job, checkpoint: Checkpoint) -> State | None:
    """None for a finished result that an earlier estimator made, and that is all that is asked for."""
    summary, version = checkpoint.summary, checkpoint.summary.get("estimator_version", 0)
    estimator = next((one for one in ESTIMATORS if one.name == summary["estimator"]), None)
    # Release 3188917 and those before it took no flip for granted where every detector is post-selected.
    is_misread = not version and job.space.test.postselected.all() and job.space.test.effects.quiet_prediction.any()
    if not is_misread and (estimator.resumes(version) if estimator else version == Estimator.version):
        state: State = unpack(checkpoint.state, checkpoint.pools, job.team, stored_classes())
        return state
    if summary["status"] == "finished" and not is_misread and _asks_no_more(job.config, checkpoint.settings, summary):
        return None
    reason = known_fault(summary) or "it is from an earlier version of its estimator, which this one cannot go on from"
    reason = "it took the decoder to predict no flip when no detector fires" if is_misread else reason
    superseded = (*summary.get("superseded", ()), superseded_entry(summary, reason))
    return State(
        decodes=summary["decodes"], cpu_seconds=summary["cpu_seconds"], superseded=(*map(json.dumps, superseded),)
    )
