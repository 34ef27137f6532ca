"""The public result of a design, as plain values. docs/design.md lists the keys."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from qecsplit.designs import search
from qecsplit.designs.measurement import Measurement
from qecsplit.designs.questions import Question
from qecsplit.designs.suppression import sag, suppression_at

_OF_A_RUN = (
    *("rounds", "per_round_error_rate", "per_round_stderr", "logical_error_rate", "stderr"),
    *("estimator", "converged", "cpu_seconds", "directory"),
)
_OF_THE_ANSWER = ("distance", "qubits", "per_round_error_rate", "per_round_stderr")


def _row(one: Measurement, measured: Sequence[Measurement], target: float) -> dict[str, Any]:
    step = suppression_at(one, measured)
    is_known = step is not None and math.isfinite(step.stderr)
    return {
        "distance": one.distance,
        "qubits": one.qubits,
        "meets": one.meets(target),
        "lambda": step.value if step and is_known else None,
        "lambda_stderr": step.stderr if step and is_known else None,
        **{key: one.summary[key] for key in _OF_A_RUN},
        "rounds_from": one.summary.get("rounds_from"),
    }


def _verdict(outcome: str | None, rows: list[dict[str, Any]], target: float) -> str:
    if outcome is None:
        return "stopped early, with no answer yet"
    last, goal = rows[-1], f"{target:g} a round"
    reach = f"distance {last['distance']}"
    close = " and ".join(str(row["distance"]) for row in rows if row["meets"] is None)
    safe = f"{reach} surely meets it" if last["meets"] else f"none up to {reach} surely meets it"
    return {
        search.FOUND: f"{reach} is the least {'tried, and' if len(rows) == 1 else 'that'} meets {goal}",
        search.TOO_CLOSE: f"distance {close} is too close to {goal} to call, and {safe}; lower rel_error to decide",
        search.LARGEST: f"none up to the largest, {reach}, meets {goal}",
        search.ABOVE_THRESHOLD: (
            f"the rate does not fall measurably up to {reach}, so none meets {goal}: the noise is near or above "
            "threshold, or a floor hides the gain"
        ),
        search.FLOOR: (
            f"the rate has stopped falling by {reach}, short of {goal}: see the floor with qecsplit prune "
            f"{last['directory']}"
        ),
        search.NOT_MEASURED: f"{reach} gave no rate for a round, so the search cannot go on",
    }[outcome]


def _run_warnings(measured: Sequence[Measurement]) -> list[str]:
    """Each once, with the distances that gave it."""
    distances = defaultdict(list)
    for one in measured:
        for warning in one.summary["warnings"]:
            distances[warning].append(str(one.distance))
    return [f"distance {', '.join(where)}: {warning}" for warning, where in distances.items()]


def summarize(
    question: Question, measured: Sequence[Measurement], outcome: str | None, cautions: Sequence[str]
) -> dict[str, Any]:
    """With no outcome, the design was stopped early."""
    config = question.config
    assert config.per_round
    rows = [_row(one, measured, config.per_round) for one in measured]
    last = rows[-1] if rows else {}
    answer = last if outcome and last["meets"] else {}
    doubted = [str(row["distance"]) for row in rows[-2:] if answer and not row["converged"]]
    doubts = [f"the answer rests on distance {' and '.join(doubted)}, which is not to be trusted"] if doubted else []
    return {
        **{key: answer.get(key) for key in _OF_THE_ANSWER},
        **{key: last.get(key) for key in ("lambda", "lambda_stderr")},
        "per_round": config.per_round,
        "outcome": outcome,
        "verdict": _verdict(outcome, rows, config.per_round),
        "status": "finished" if outcome else "stopped",
        "converged": outcome == search.FOUND and not doubts,
        "warnings": [*cautions, *_run_warnings(measured), *filter(None, [sag(measured)]), *doubts],
        "scale": config.target,
        "p": config.p and config.p * config.target,
        "decoder": measured[0].summary["decoder"] if measured else config.decoder,
        "swept": question.swept,
        "cpu_seconds": sum(row["cpu_seconds"] for row in rows),
        "directory": str(question.directory),
        "distances": rows,
    }
