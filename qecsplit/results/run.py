"""Reading a run directory, live or finished, without disturbing it."""

import dataclasses
import functools
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.config.keys import Config, make_config
from qecsplit.errors import InputError
from qecsplit.results.per_round import per_round_fields
from qecsplit.results.report import Report, rate_fields
from qecsplit.results.summary import engine_of, summarize
from qecsplit.results.superseded import known_fault
from qecsplit.stats.estimates import Estimate, combined, pass_shares
from qecsplit.store.directory import HEADER, Header, read_checkpoint, read_header, read_segment
from qecsplit.store.lock import is_locked
from qecsplit.store.records import COUNTED, Records


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def estimate_in(row: dict[str, Any]) -> Estimate:
    return Estimate(**{field.name: row[field.name] for field in dataclasses.fields(Estimate)})


def _rung(rows: list[dict[str, Any]], config: Config) -> dict[str, Any]:
    """One rung over all passes."""
    rows = [row for row in rows if row["kept"]] or rows  # a pass that kept no shot here has no rate
    estimates = [estimate_in(row) for row in rows]
    shares = pass_shares(estimates).tolist() if len(rows) > 1 else [1.0]
    fields, scale = rate_fields(combined(estimates), config), rows[0]["scale"]

    def mean(name: str, power: int = 1) -> float:
        return float(sum(row[name] * share**power for row, share in zip(rows, shares, strict=True) if share))

    rate = fields["logical_error_rate"]
    return {
        "scale": scale,
        "p": config.p and config.p * scale,
        **fields,
        "bar_error_rate": rate and rate * math.exp(min(mean("bar_gap"), 700)),
        "discard_rate": max(1 - mean("kept"), 0),
        "expected_faults": rows[0]["expected_faults"],
        "slope": mean("slope"),
        "slope_stderr": math.sqrt(mean("slope_variance", 2)),
        "rhat": _finite(max(row["rhat"] for row in rows)),
        "effective_samples": _finite(sum(row["effective_samples"] for row in rows)),
        "acceptance": mean("acceptance"),
        "overlap": mean("overlap"),
        "steps": sum(row["steps"] for row in rows),
        "decodes": sum(row["decodes"] for row in rows),
        "converged": all(row["converged"] for row in rows),
    }


@dataclass(frozen=True)
class Run:
    """A run as it stood when it was read."""

    directory: Path
    config: Config
    header: Header
    headline: dict[str, Any]
    records: Records
    """Of the plan that counts."""
    all_records: Records
    """With those of the plans that were set aside."""
    counted: Records
    """The first failures of plain Monte Carlo."""

    @functools.cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One for each rung of each pass. `decodes` counts those since the row before, starting Monte Carlo too."""
        rows = self.records.rows.copy()
        rows["decodes"] = np.diff(rows["decodes"], prepend=0)
        return [dict(zip(rows.dtype.names or (), values, strict=True)) for values in rows.tolist()]

    @functools.cached_property
    def _by_rung(self) -> list[list[dict[str, Any]]]:
        by_rung = defaultdict(list)
        for row in self.rows:
            by_rung[row["rung"]].append(row)
        return list(by_rung.values())

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        rungs = [_rung(rows, self.config) for rows in self._by_rung]
        return self.headline | {"directory": str(self.directory), "rungs": rungs}

    @property
    def scales(self) -> list[float]:
        rows = self.records.rows
        return list(rows["scale"][rows["pass"] == 0].tolist())

    @functools.cached_property
    def degrees(self) -> list[float]:
        """Of freedom, in the error of each rung."""
        return [combined([estimate_in(row) for row in rows]).degrees for rows in self._by_rung]

    def patterns(self, rung: int) -> tuple[Ints, Ints]:
        """The stored failing patterns of a rung: their faults end to end, and each one's weight."""
        records = self.records
        chosen = np.repeat(records.rows["rung"] == range(len(self.scales))[rung], records.rows["patterns"])
        return records.faults[np.repeat(chosen, records.weights)], records.weights[chosen]

    def trace(self, rung: int) -> Floats:
        """By chain: the number of faults that can matter, over the first pass's steps or walkers."""
        rows, rung = self.records.rows, range(len(self.scales))[rung]
        sizes = rows["chains"] * rows["trace_length"]
        first = sizes[:rung].sum()
        return self.records.traces[first : first + sizes[rung]].reshape(rows["chains"][rung], -1)


def is_run(path: Path) -> bool:
    return (path / HEADER).exists()


def load_run(directory: Path) -> Run:
    if not is_run(directory):
        raise InputError(f"{directory} is not a run directory; give the --output of qecsplit run or mc")
    locked = is_locked(directory)
    header, checkpoint = read_header(directory), read_checkpoint(directory)
    config = make_config(checkpoint.settings if checkpoint else header.facts["settings"], f"{directory}: ")
    if checkpoint:
        headline = checkpoint.summary
        # Release 0.1 stored a rate a round that took all observables for one.
        headline |= per_round_fields(headline["logical_error_rate"], headline["stderr"], header.facts)
        headline["warnings"] += [checkpoint.damage] if checkpoint.damage else []
        later_keys: dict[str, Any] = {"cleared": [], "any_pairs": None, "superseded": [], "notes": []}
        headline = later_keys | {"decoder_engine": engine_of(header.facts)} | headline
        for point in headline.get("gap_curve", []):
            point.setdefault("converged", True)
        if (fault := known_fault(headline)) and headline["logical_error_rate"]:
            headline["warnings"].append(f"this rate may be far too low: {fault}; run it again with another --output")
        parts = [*(read_segment(directory, number) for number in range(checkpoint.segments)), checkpoint.tail]
    else:
        headline, parts = summarize(config, header.facts, "running", Report()), []
    if headline["status"] == "running" and locked is False and not is_locked(directory):
        headline["status"] = "failed"
        headline["warnings"].append("the run ended without stopping cleanly: see its log; the same command resumes it")
    elif headline["status"] != "finished" and locked:
        headline["status"] = "running"
    records, plans = Records.joined(parts), len(headline["superseded"])
    is_current, is_counted = (records.rows["plan"] == plans) | (not plans), records.rows["rung"] == COUNTED
    current, every, counted = map(records.where, (is_current & ~is_counted, ~is_counted, is_current & is_counted))
    return Run(directory, config, header, headline, current, every, counted)
