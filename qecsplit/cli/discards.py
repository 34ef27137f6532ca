"""What post-selection discards, as text for a person."""

from typing import Any

from qecsplit.cli.output import table

_FEW = 1e-3


def discard_text(fields: dict[str, Any]) -> str:
    discarded, error = fields["discard_rate"], fields.get("discard_rate_stderr")
    kept = fields.get("kept_rate", 1 - discarded)
    if error and 0 < kept < _FEW:
        return f"all but {kept:.2e} +- {error / kept:.1%}"
    if error and 0 < discarded < _FEW:
        return f"{discarded:.2e} +- {error / discarded:.1%}"
    return f"{discarded:.3%}" + (f" +- {error:.3%}" if error else "")


def gap_table(points: list[dict[str, Any]]) -> str:
    def rate(point: dict[str, Any]) -> str | None:
        if value := point["logical_error_rate"]:
            return f"{value:.2e} +- {point['stderr'] / value:.1%}"
        return f"below {point['ci95'][1]:.2e}" if point["ci95"][1] < 1 else None

    def cost(point: dict[str, Any]) -> tuple[str | None, str | None]:
        attempts = point.get("attempts_per_kept_shot")
        return None if point["discard_rate"] is None else discard_text(point), attempts and f"{attempts:.4g}"

    marks = ["" if one["converged"] else "not converged" for one in points]
    rows = [(f"{one['min_gap']:g}", *cost(one), rate(one), mark) for one, mark in zip(points, marks, strict=True)]
    return table(["least gap, dB", "discarded", "attempts", "logical error rate", ""], rows)


def origin_text(summary: dict[str, Any]) -> str | None:
    """How much of the rate no decoder could have mended."""
    if not summary["logical_error_rate"] or (share := summary.get("undetected_share")) is None:
        return None
    error = f"+- {summary['undetected_share_stderr']:.0%}"
    if summary["decoder"] == "desaturation":
        return f"cultivation {share:.0%} {error} (logical errors that fire no detector), escape {1 - share:.0%}"
    return f"{share:.0%} {error} of failures hold a logical error that fires no detector" if share else None
