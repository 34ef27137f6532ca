"""A design's summary as text for a person."""

import math
from collections.abc import Sequence
from typing import Any

from qecsplit.cli.output import table
from qecsplit.cli.tables import with_error
from qecsplit.runs.display import duration

_ROUNDS = {
    "setting": "as given",
    "name": "from the files' names",
    "function": "from the function",
    "code": "the code's own",
    "circuit": "from the circuits: the times that each check is measured",
    "distance": "assumed to equal the distance",
}
_MEETS = {True: "yes", False: "no", None: "cannot tell"}


def _lambda(row: dict[str, Any]) -> str | None:
    if not (value := row["lambda"]):
        return None
    decimals = max(2 - math.floor(math.log10(value)), 0)
    return f"{value:.{decimals}f} +- {row['lambda_stderr']:.{decimals}f}"


def _per_round(row: dict[str, Any]) -> str | None:
    return with_error(row["per_round_error_rate"], row["per_round_stderr"])


def swept_text(swept: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in swept.items())


def design_text(summary: dict[str, Any]) -> str:
    rows = [
        [
            *(row["distance"], row["qubits"], row["rounds"], _per_round(row), _lambda(row)),
            _MEETS[row["meets"]] + " (not to be trusted)" * (not row["converged"]),
        ]
        for row in summary["distances"]
    ]
    noise = f"p = {summary['p']:g}" if summary["p"] else f"scale {summary['scale']:g}"
    lines = {
        "answer": summary["verdict"],
        "qubits": summary["qubits"] and f"{summary['qubits']:,}",
        "Lambda": _lambda(summary),
        "rounds": "; ".join(dict.fromkeys(_ROUNDS[row["rounds_from"]] for row in summary["distances"])),
        "work": rows and f"{summary['decoder']} at {noise}: {duration(summary['cpu_seconds'])} of CPU",
        "directory": summary["directory"],
    }
    listing = table(["distance", "qubits", "rounds", "per round", "Lambda", "meets"], rows) + "\n\n" if rows else ""
    return listing + "\n".join(f"{label:<11}{text}" for label, text in lines.items() if text)


def footprint_text(summaries: Sequence[dict[str, Any]]) -> str:
    rows = [
        [*one["swept"].values(), one["distance"], one["qubits"], _per_round(one), _lambda(one), one["outcome"]]
        for one in summaries
    ]
    return table([*summaries[0]["swept"], "distance", "qubits", "per round", "Lambda", "outcome"], rows)
