"""Reports as one rectangular table, for pandas and spreadsheets."""

import csv
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from qecsplit.text import as_cell

Row = dict[str, Any]

_RATE_COLUMNS = (
    *("directory", "kind", "rung", "scale", "p", "logical_error_rate", "stderr", "ci95_low", "ci95_high"),
    *("per_round_error_rate", "per_round_stderr", "discard_rate", "slope", "rhat", "converged", "status"),
    *("circuit", "code", "distance", "rounds", "decoder", "method", "seed", "decodes", "cpu_seconds", "warnings"),
    *("discard_rate_stderr", "min_gap", "observable", "decoder_engine"),
)
_SPECTRUM_COLUMNS = ("directory", "weight", "failure_fraction", "stderr")
_OF_THE_PROBLEM = ("circuit", "code", "distance", "rounds", "decoder")
_OF_THE_RUN = (*_OF_THE_PROBLEM, "directory", "method", "seed", "status", "converged", "decoder_engine")


def _cell(column: str, value: object) -> object:
    """Text is kept from running as a formula. A path stays usable with ./ before it."""
    if isinstance(value, list):
        value = "; ".join(value)
    if not isinstance(value, str) or not value:
        return value
    if column in ("directory", "circuit"):
        return value if value[0].isalpha() or value[0] in "/." else "./" + value
    return as_cell(value)


def _row(kind: str, fields: Row) -> Row:
    low, high = fields["ci95"]
    return fields | {"kind": kind, "ci95_low": low, "ci95_high": high}


def _rate_rows(summaries: list[Row], settings: list[Row], pools: list[Row]) -> Iterator[Row]:
    results = {summary["directory"]: given | summary for summary, given in zip(summaries, settings, strict=True)}
    for result in results.values():
        shared = {name: result.get(name) for name in _OF_THE_RUN}
        yield _row("target", result)
        for number, rung in enumerate(result["rungs"]):
            # A rung is no more to be trusted than the run that it is part of.
            trusted = rung["converged"] and result["converged"]
            yield _row("rung", shared | rung | {"rung": number, "converged": trusted})
        yield from (_row("at", shared | point) for point in result.get("at", []))
        noise = {name: result.get(name) for name in ("scale", "p")}
        for point in result.get("gap_curve", []):
            yield _row("gap", shared | noise | point | {"converged": point["converged"] and result["converged"]})
        for one in result["observables"] if len(result.get("observables", [])) > 1 else []:
            own = {"logical_error_rate": one.get("rate"), "stderr": one.get("rate_stderr")}
            yield shared | noise | own | {"kind": "observable", "observable": one["observable"]}
    for pool in pools:
        if pool["directories"]:
            first = results[pool["directories"][0]]
            shared = {name: first[name] for name in (*_OF_THE_PROBLEM, "scale", "p", "status", "converged")}
            yield _row("pooled", shared | pool | {"directory": pool["directories"]})


def rate_rows(summaries: list[Row], settings: list[Row], pools: list[Row]) -> tuple[Sequence[str], Iterable[Row]]:
    return _RATE_COLUMNS, _rate_rows(summaries, settings, pools)


def spectrum_rows(summaries: list[Row]) -> tuple[Sequence[str], Iterable[Row]]:
    rows = ({"directory": one["directory"], **entry} for one in summaries for entry in one.get("spectrum", []))
    return _SPECTRUM_COLUMNS, rows


def print_csv(columns: Sequence[str], rows: Iterable[Row]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(column, row.get(column)) for column in columns] for row in rows)
    sys.stdout.flush()
