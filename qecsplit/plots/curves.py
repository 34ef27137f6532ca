"""Logical against physical error rate."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from qecsplit.errors import InputError
from qecsplit.plots.series import Point, Series, doubt, series_of, styled, tidy, with_counts
from qecsplit.results.derived import measured_rungs, rates_at
from qecsplit.results.run import Run
from qecsplit.stats.intervals import binomial_interval, log_interval, pooled

_CURVE_POINTS, _MOST_MARKED_RUNGS = 200, 40
_MONTE_CARLO_REACH, _FITTED_POINTS = 1e-6, 3
MOST_ENTRIES_INSIDE = 10


def _units(runs: Sequence[Run], p: float | None) -> dict[int, float] | None:
    """By the id of each run, its physical error rate at scale 1. None unless every run has one."""
    units = {id(run): run.config.p or p or run.header.facts["uniform_rate"] for run in runs}
    return units if all(units.values()) else None


def _sinter_series(tables: Sequence[Path], axis: str, p: float | None) -> list[Series]:
    from qecsplit.results.sinter_csv import read_stats

    found: dict[str, Series] = {}
    for path, stats in [(table, row) for table in tables for row in read_stats(table)]:
        known = dict(stats.json_metadata) if isinstance(stats.json_metadata, dict) else {}
        noise = {name: known.pop(name, None) for name in ("p", "scale")}
        noise = {name: value for name, value in noise.items() if isinstance(value, int | float) and value > 0}
        if "scale" in noise and p:
            noise.setdefault("p", (noise["scale"] or 0) * p)
        if not (place := noise.get(axis)):
            fix = "say which p is scale 1 with --p" if noise else 'give its tasks json_metadata such as {"p": 0.001}'
            raise InputError(f"{path} has a row with no {axis}, which the plot's axis needs; {fix}")
        traits, kept = known | {"decoder": stats.decoder}, stats.shots - stats.discards
        point = Point(place, stats.errors / kept if stats.errors else None, *binomial_interval(stats.errors, kept))
        found.setdefault(json.dumps(traits, sort_keys=True), Series(traits)).counted.append(point)
    return list(found.values())


def _draw_ladder(axes: Axes, one: Series, run: Run, unit: float) -> list[Point]:
    rungs, is_doubtful = measured_rungs(run), bool(doubt(run))
    marked = [Point(unit * rung["scale"], rung["logical_error_rate"], *rung["ci95"]) for rung in rungs]
    if len(rungs) > 1:
        scales = np.geomspace(rungs[0]["scale"], rungs[-1]["scale"], _CURVE_POINTS)
        curve = rates_at(run, scales.tolist())
        low, high = np.transpose([point["ci95"] for point in curve])
        rates = np.array([point["logical_error_rate"] for point in curve])
        is_sound = np.array([point["converged"] and not is_doubtful for point in curve])
        for part, alpha, line in ((is_sound, 0.25, "-"), (~is_sound, 0.1, ":")):
            if part.any():
                axes.fill_between(unit * scales, low, high, where=part, color=one.colour, alpha=alpha, lw=0)
                axes.plot(unit * scales, np.where(part, rates, np.nan), color=one.colour, lw=1.3, ls=line)
    for sound, marker, size in ((True, one.marker, 2.5), (False, "x", 5)):
        some = [at for at, rung in zip(marked, rungs, strict=True) if sound == (rung["converged"] and not is_doubtful)]
        if shown := some[:: len(marked) // _MOST_MARKED_RUNGS + 1]:
            noise, shown_rates = [point.noise for point in shown], [point.rate or 0 for point in shown]
            axes.plot(noise, shown_rates, ls="", color=one.colour, marker=marker, ms=size)
    return marked


def _draw_targets(axes: Axes, one: Series, by_noise: dict[float, list[Run]]) -> list[Point]:
    """One point for each, which pools its seeds."""
    points = []
    for noise, runs in sorted(by_noise.items()):
        sound = {run.config.seed: run.headline for run in runs if not doubt(run)}
        best = [*sound.values()] or [min((run.headline for run in runs), key=lambda summary: summary["stderr"])]
        rate, error = pooled(
            *zip(*((summary["logical_error_rate"], summary["stderr"]) for summary in best), strict=True)
        )
        points.append(Point(noise, rate, *(log_interval(rate, error, math.inf) if len(best) > 1 else best[0]["ci95"])))
        reach = [[max(rate - points[-1].low, 0)], [max(points[-1].high - rate, 0)]]
        axes.errorbar(noise, rate, reach, color=one.colour, marker=one.marker if sound else "x", ms=4, lw=1)
    axes.plot([point.noise for point in points], [point.rate or 0 for point in points], color=one.colour, lw=1.3)
    return points


def _draw_counted(axes: Axes, one: Series, point: Point, *, is_doubtful: bool = False) -> None:
    if point.rate:
        reach = [[max(point.rate - point.low, 0)], [max(point.high - point.rate, 0)]]
        marker = "x" if is_doubtful else one.marker
        axes.errorbar(point.noise, point.rate, reach, color=one.colour, marker=marker, ms=6, mfc="none", lw=1, zorder=3)
    else:
        axes.plot(point.noise, point.high, color=one.colour, marker=r"$\downarrow$", ms=9)


def _draw_power_law(axes: Axes, one: Series, counted: list[Point], rungs: list[Point]) -> str:
    """A straight line through the lowest points that Monte Carlo gave, or else could have given."""
    reachable = [point for point in rungs if (point.rate or 0) >= _MONTE_CARLO_REACH]
    for points in ([point for point in counted if point.rate], reachable):
        if len(places := sorted({point.noise for point in points})[:_FITTED_POINTS]) > 1:
            fitted = np.log([(point.noise, point.rate or 0) for point in points if point.noise in places])
            slope, offset = np.polyfit(fitted[:, 0], fitted[:, 1], 1)
            ends = np.array([min(point.noise for point in [*counted, *rungs]), places[-1]])
            axes.plot(ends, np.exp(offset + slope * np.log(ends)), color=one.colour, lw=1, ls="--")
            return f" (fitted slope {slope:.1f})"
    return ""


def _draw_series(
    axes: Axes, one: Series, units: dict[int, float] | None, *, extrapolate: bool, ladders: bool
) -> set[str]:
    """Returns the kinds of mark that it used."""
    counted, rungs, used = list(one.counted), [], set()
    for point in one.counted:
        _draw_counted(axes, one, point)
    by_noise: dict[float, list[Run]] = {}
    for run in (run for run in one.runs if run.summary["rungs"] and run.summary["logical_error_rate"]):
        by_noise.setdefault(float(f"{(units[id(run)] if units else 1) * run.config.target:.9g}"), []).append(run)
    if is_sweep := len(by_noise) > 1 and not ladders:
        rungs += _draw_targets(axes, one, by_noise)
    for run in one.runs:
        summary, unit = run.summary, units[id(run)] if units else 1.0
        if summary["rungs"]:
            rungs += [] if is_sweep else _draw_ladder(axes, one, run, unit)
        elif summary["ci95"][1] < 1:
            counted.append(Point(unit * summary["scale"], summary["logical_error_rate"], *summary["ci95"]))
            _draw_counted(axes, one, counted[-1], is_doubtful=bool(doubt(run)))
        has_marks = not is_sweep and not all(rung["converged"] for rung in summary["rungs"])
        if has_marks or (doubt(run) and (summary["rungs"] or summary["logical_error_rate"])):
            used.add("doubt")
    if extrapolate and (note := _draw_power_law(axes, one, counted, rungs)):
        one.label += note
        used.add("fit")
    if rungs or counted:
        style = {"lw": 1.3, "ms": 2.5} if rungs else {"ls": "", "ms": 6, "mfc": "none"}
        axes.add_line(Line2D([], [], color=one.colour, marker=one.marker, label=one.label, **style))
    return used | {"count" if point.rate else "bound" for point in counted} | ({"ladder"} if rungs else set())


_KEY: dict[str, dict[str, Any]] = {
    "count": {"label": "Monte Carlo", "ls": "", "marker": "o", "ms": 6, "mfc": "none"},
    "bound": {"label": "upper bound", "ls": "", "marker": r"$\downarrow$", "ms": 9},
    "fit": {"label": "extrapolation", "ls": "--", "lw": 1},
    "doubt": {"label": "unfinished, or not to be trusted", "ls": ":", "marker": "x", "ms": 5},
}


def draw_curves(
    axes: Axes, runs: Sequence[Run], tables: Sequence[Path], *, extrapolate: bool, p: float | None, ladders: bool
) -> None:
    """`tables` are files of sinter's CSV. Bands and bars are 95% intervals."""
    series, units = series_of(runs), _units(runs, p)
    if tables:
        series = with_counts(series, _sinter_series(tables, "scale" if units is None else "p", p))
    used = {
        kind
        for one in styled(series)
        for kind in _draw_series(axes, one, units, extrapolate=extrapolate, ladders=ladders)
    }
    if not used:
        raise InputError("there is no rate to draw yet; let the run go on")
    for kind, style in _KEY.items():
        if kind in used:
            axes.add_line(Line2D([], [], color="0.3", **style))
    shot = "kept shot" if any(run.headline["discard_rate"] for run in runs) else "shot"
    noise = "noise scale" if units is None else "physical error rate $p$"
    tidy(axes, xscale="log", yscale="log", xlabel=noise, ylabel=f"logical error rate per {shot}")
    entries = len(axes.get_legend_handles_labels()[1])
    outside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": entries // 25 + 1}
    axes.legend(fontsize="small", frameon=False, **(outside if entries > MOST_ENTRIES_INSIDE else {"loc": "best"}))
