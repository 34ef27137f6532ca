"""A run's summary as text for a person."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from qecsplit.cli.discards import discard_text, gap_table, origin_text
from qecsplit.cli.output import table
from qecsplit.runs.display import duration, percent

_MOST_RUNGS, _MOST_SHARES = 40, 8
_SETS = {2: "pair", 3: "triple"}
_LABEL_WIDTH = 20
_NEXT_LINE = "\n" + " " * _LABEL_WIDTH


def _shown(value: float | None, layout: str) -> str | None:
    return None if value is None else format(value, layout)


def with_error(rate: float | None, stderr: float | None) -> str | None:
    return None if not rate or stderr is None else f"{rate:.2e} +- {stderr / rate:.1%}"


def _spaced(length: int) -> list[int]:
    """Evenly spaced places in a list that may be too long to show, the last among them."""
    count = min(length, _MOST_RUNGS)
    return [round(at * (length - 1) / max(count - 1, 1)) for at in range(count)]


def _cut(length: int, what: str) -> str:
    return f"\n({_MOST_RUNGS} of {length:,} {what}; --json and --csv give all)" if length > _MOST_RUNGS else ""


def rung_table(rungs: list[dict[str, Any]]) -> str:
    noise = "p" if rungs[0]["p"] else "scale"
    rows = [
        (
            place,
            f"{rung[noise]:.4g}",
            f"{rung['expected_faults']:.3g}",
            with_error(rung["logical_error_rate"], rung["stderr"]),
            f"{rung['slope']:.1f}",
            _shown(rung["rhat"], ".3f"),
            percent(rung["acceptance"]),
            "" if rung["converged"] else "not converged",
        )
        for place, rung in ((place, rungs[place]) for place in _spaced(len(rungs)))
    ]
    text = table(["rung", noise, "faults", "logical error rate", "slope", "R-hat", "accept", ""], rows)
    return text + _cut(len(rungs), "rungs")


def _shares(entries: list[dict[str, Any]], name: str, prefix: str = "") -> str:
    largest = sorted(entries, key=lambda entry: -entry["share"])[:_MOST_SHARES]
    return ", ".join(f"{prefix}{entry[name]} {entry['share']:z.0%} +- {entry['stderr']:.0%}" for entry in largest)


def _culprit(entry: dict[str, Any]) -> str:
    name, line = entry["instruction"], entry["line"]
    what = f"a fault of {name}" if line is None else f"the error on line {line} ({name})"
    return f"{entry['share']:.0%} of failures hold {what}"


def _verdict(summary: dict[str, Any]) -> str:
    if summary["status"] != "finished":
        return summary["status"] + ("; the same command resumes" if summary["status"] != "running" else "")
    return "finished" if summary["converged"] else "finished, but NOT TO BE TRUSTED: see the warnings"


def _choices(choices: list[dict[str, Any]]) -> str:
    """The one that was chosen, and under it those that declined."""
    lines = [f"{'not ' * (not one['chosen'])}{one['estimator']}: {one['reason']}" for one in choices]
    return _NEXT_LINE.join(lines[-1:] + lines[:-1])


def _checks(checks: list[dict[str, Any]]) -> str:
    lines = []
    for outcome in ("failed", "passed", "skipped"):
        if names := dict.fromkeys(check["name"] for check in checks if check["outcome"] == outcome):
            lines.append(f"{outcome}: {', '.join(names)}")
    return _NEXT_LINE.join(lines)


def _cleared(entry: dict[str, Any]) -> str:
    one = _SETS.get(entry["size"], f"set of {entry['size']}")
    several = one.replace("set", "sets") if "set" in one else f"{one}s"
    if not entry["at_most"]:
        return f"{entry['failed']:,} of all {entry['tried']:,} {several} fail" if entry["failed"] else f"no {one} fails"
    seen = f" ({entry['failed']:,} of {entry['tried']:,} tried fail)" if entry["tried"] else ""
    return f"{several} not tried add at most {entry['at_most']:.1g}{seen}"


def _any_pairs(counts: dict[str, int]) -> str:
    if counts["pairs"] and not counts["tried"]:
        return f"not tried: {counts['pairs']:,} pairs are too many"
    verb = "fails" if counts["failed"] == 1 else "fail"
    if counts["tried"] == counts["pairs"]:
        return f"{counts['failed']:,} of all {counts['pairs']:,} pairs {verb}"
    return f"{counts['failed']:,} of {counts['tried']:,} tried {verb}, among {counts['pairs']:,} pairs"


def _unfinished(estimate: dict[str, Any] | None) -> str | None:
    if not estimate:
        return None
    rate = with_error(estimate["logical_error_rate"], estimate["stderr"]) or f"{estimate['logical_error_rate']:.2e}"
    return f"{rate} at scale {estimate['scale']:.4g} so far, which is UNFINISHED and has passed no check"


def headline(summary: dict[str, Any]) -> str:
    shot = "kept shot" if summary["discard_rate"] else "shot"
    low, high = summary["ci95"]
    rate = with_error(summary["logical_error_rate"], summary["stderr"])
    unknown = f"no failure seen; below {high:.2e} per {shot}" if high < 1 else "not reached"
    per_round = with_error(summary["per_round_error_rate"], summary["per_round_stderr"])
    each = with_error(summary.get("per_observable_error_rate"), summary.get("per_observable_stderr"))
    engine = f" ({summary['decoder_engine']} engine)" * ("engine" in summary.get("decoder_options", {}))
    counted = "shots" in summary and f"{summary['failures']:,} failures in {summary['shots']:,} shots, "
    lines = {
        "noise": f"scale {summary['scale']:.4g}" + (f", p = {summary['p']:.4g}" if summary["p"] else ""),
        "logical error rate": f"{rate} per {shot} (95%: {low:.2e} to {high:.2e})" if rate else unknown,
        "unfinished": _unfinished(summary.get("unfinished_estimate")),
        "note": _NEXT_LINE.join(summary["notes"]),
        "per round": per_round and f"{per_round} ({summary['rounds']} rounds)",
        "discarded": summary["discard_rate"] and f"{discard_text(summary)} of shots",
        "weights": _shares([one for one in summary.get("weight_shares", []) if one["share"] >= 0.005], "weight", "w="),
        "per logical qubit": each and each != rate and f"{each}, if they failed independently",
        "error budget": len(summary.get("error_budget", [])) > 1 and _shares(summary["error_budget"], "kind"),
        "observables lost": len(summary.get("observables", [])) > 1
        and _shares(summary["observables"], "observable", "L"),
        "origin": origin_text(summary),
        "cause": _NEXT_LINE.join(map(_culprit, summary.get("culprits", []))),
        "connected faults": _NEXT_LINE.join(map(_cleared, summary.get("cleared", []))),
        "any two faults": summary.get("any_pairs") and _any_pairs(summary["any_pairs"]),
        "estimator": _choices(summary["choices"]),
        "checks": _checks(summary["checks"]),
        "work": f"{summary['decoder']}{engine}: {counted or ''}{summary['decodes']:,} decodes, "
        f"{duration(summary['cpu_seconds'])} of CPU",
        "status": _verdict(summary),
        "directory": summary["directory"],
    }
    return "\n".join(f"{name:<{_LABEL_WIDTH}}{text}" for name, text in lines.items() if text)


def run_text(summary: dict[str, Any]) -> str:
    rungs, points = summary["rungs"], summary.get("gap_curve")
    above = gap_table(points) if points else rung_table(rungs) if rungs else None
    if points and summary["decoder"] == "desaturation":
        above = f"{above}\n(published gaps are rounded to whole dB, so their 100 is --min-gap 99.5)"
    return "\n\n".join(filter(None, [above, headline(summary)]))


def _rate_cells(fields: dict[str, Any]) -> tuple[str | None, str | None]:
    low, high = fields["ci95"]
    rate = with_error(fields["logical_error_rate"], fields["stderr"])
    return rate, f"{low:.2e} to {high:.2e}" if rate or high < 1 else None


def _noise(fields: dict[str, Any]) -> str | None:
    return f"p {fields['p']:.4g}" if fields.get("p") else fields.get("scale") and f"scale {fields['scale']:.4g}"


def _state(summary: dict[str, Any]) -> str:
    return str(summary["status"]) + ", NOT TO BE TRUSTED" * (
        summary["status"] == "finished" and not summary["converged"]
    )


def sweep_text(summaries: list[dict[str, Any]], pools: list[dict[str, Any]], statuses: Sequence[str]) -> str:
    rows = [(one["directory"], _noise(one), *_rate_cells(one), f"{one['decodes']:,}", _state(one)) for one in summaries]
    counts = Counter(summary["status"] for summary in summaries)
    parts = [table(["run", "noise", "logical error rate", "95% interval", "decodes", "status"], rows)]
    parts.append(", ".join(f"{counts[status]:,} {status}" for status in statuses if counts[status]))
    if pooled := [
        (pool["directories"][0], len(pool["directories"]), *_rate_cells(pool))
        for pool in pools
        if len(pool["directories"]) > 1
    ]:
        parts.append(table(["pooled with its other seeds", "seeds", "logical error rate", "95% interval"], pooled))
    return "\n\n".join(parts)


def derived_text(summary: dict[str, Any], *, named: bool) -> str:
    """What --at and --spectrum added."""
    parts = []
    if points := summary.get("at"):
        rows = [(_noise(point), *_rate_cells(point), "" if point["converged"] else "not converged") for point in points]
        parts.append(table(["interpolated at", "logical error rate", "95% interval", ""], rows))
    if entries := summary.get("spectrum"):
        shown = (entries[place] for place in _spaced(len(entries)))
        cells = [(entry["weight"], with_error(entry["failure_fraction"], entry["stderr"])) for entry in shown]
        parts.append(table(["faults", "share that fails (errors approximate)"], cells) + _cut(len(entries), "weights"))
    return f"== {summary['directory']} ==\n" * (named and bool(parts)) + "\n\n".join(parts)
