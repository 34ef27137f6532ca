"""Logical error rate against discard rate, over cutoffs on the gap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qecsplit.errors import InputError
from qecsplit.plots.series import COLOURS, MARKERS, doubt, labelled, tidy
from qecsplit.results.run import Run

_Z95 = 1.96
_LABELLED_POINTS = 6


def _points(run: Run) -> list[dict[str, Any]]:
    """A run with no cutoff on the gap is one point. A log axis has no place for those that discard nothing."""
    points = run.headline.get("gap_curve") or [run.headline]
    return [point for point in points if point["discard_rate"] and point["ci95"][1] < 1]


def _draw(axes: Axes, points: list[dict[str, Any]], style: dict[str, Any]) -> None:
    measured = [point for point in points if point["logical_error_rate"]]
    discards, rates = (np.array([point[key] for point in measured]) for key in ("discard_rate", "logical_error_rate"))
    reach = np.exp(
        np.minimum(_Z95 * np.array([one.get("discard_rate_stderr") or 0 for one in measured]) / discards, 10)
    )
    across = discards - discards / reach, np.minimum(discards * reach, 1) - discards
    upward = np.abs(np.reshape([point["ci95"] for point in measured], (-1, 2)).T - rates)
    axes.errorbar(discards, rates, upward, across, ms=3.5, lw=1, **style)
    for point in (point for point in points if not point["logical_error_rate"]):
        axes.plot(point["discard_rate"], point["ci95"][1], color=style["color"], marker=r"$\downarrow$", ms=9)
    named = [point for point in measured if "min_gap" in point]
    for point in named[:: -(len(named) // _LABELLED_POINTS + 1)]:
        place = point["discard_rate"], point["logical_error_rate"]
        axes.annotate(
            f"{point['min_gap']:g} dB",
            place,
            (-5, -5),
            textcoords="offset points",
            ha="right",
            va="top",
            size="x-small",
            color=style["color"],
        )


def draw_discards(axes: Axes, runs: Sequence[Run]) -> None:
    """Bars are 95% intervals, and arrows upper bounds."""
    if not (drawable := [run for run in runs if _points(run)]):
        raise InputError("no run has discarded a shot yet; give qecsplit run or mc a --min-gap, or --postselect")
    for index, (label, run) in enumerate(labelled(drawable)):
        colour, doubtful = {"color": COLOURS[index % len(COLOURS)]}, {"marker": "x", "ls": ":"}
        look = doubtful if doubt(run) else {"marker": MARKERS[index % len(MARKERS)]}
        marked = [point for point in _points(run) if not (doubt(run) or point["converged"])]
        _draw(axes, [point for point in _points(run) if point not in marked], colour | look | {"label": label})
        if marked:
            _draw(axes, marked, colour | doubtful | {"label": f"{label}, not converged"})
    discards = [point["discard_rate"] for run in drawable for point in _points(run)]
    if max(discards) < 10 * min(discards):
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
        axes.margins(x=0.15)
    else:
        axes.set_xscale("log")
    tidy(axes, yscale="log", xlabel="discard rate", ylabel="logical error rate per kept shot")
    axes.legend(fontsize="small", frameon=False, loc="lower left")
