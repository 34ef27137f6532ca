"""From runs and files to a figure of the kind that was asked for."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qecsplit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from qecsplit.results.run import Run

KINDS = ("curve", "diagnostics", "spectrum", "budget", "discards", "chip", "observables")
_INCHES = (5.2, 4.0)


def _runs_in(paths: list[Path], warn: Callable[[str], None]) -> list["Run"]:
    from qecsplit.results.sweeps import Selection

    entries = list(Selection(paths))
    if missing := [summary for summary, run in entries if run is None]:
        reason = "; ".join([missing[0]["status"], *missing[0]["warnings"]])
        warn(f"{len(missing)} of {len(entries)} tasks have nothing to draw, as {missing[0]['directory']} ({reason})")
    return [run for _, run in entries if run]


def figure_of(
    sources: Sequence["Run | Path"],
    kind: str,
    axes: "Axes | None",
    *,
    extrapolate: bool,
    p: float | None,
    ladders: bool,
    warn: Callable[[str], None],
) -> "Figure":
    """A path is a run, a sweep, a config or sinter's CSV. With no axes, the figure needs no display."""
    from matplotlib.figure import Figure

    from qecsplit.plots import curves, diagnostics, discards, shares

    paths = [source.expanduser() for source in sources if isinstance(source, Path)]
    tables = [path for path in paths if path.suffix.lower() == ".csv" and not path.is_dir()]
    runs = [source for source in sources if not isinstance(source, Path)]
    runs += _runs_in([path for path in paths if path not in tables], warn)
    if kind != "curve" and (tables or extrapolate or p or ladders):
        raise InputError(
            f"sinter's CSV, extrapolate, ladders and p belong to a curve, and not to the {kind}; leave them out"
        )
    if not runs and not tables:
        raise InputError("there is no run to draw; start one with qecsplit run")
    if kind == "diagnostics":
        if len(runs) > 1 or axes:
            raise InputError("the diagnostics are a whole sheet on one run; give one run's directory, and no axes")
        return diagnostics.diagnostics_figure(runs[0])
    is_own = axes is None
    axes = axes or Figure(figsize=_INCHES, layout="constrained").subplots()
    if kind == "curve":
        curves.draw_curves(axes, runs, tables, extrapolate=extrapolate, p=p, ladders=ladders)
    elif kind == "chip":
        from qecsplit.plots.chip import draw_chip  # the one kind that compiles the circuit

        draw_chip(axes, runs)
    else:
        draw = {"spectrum": shares.draw_spectrum, "budget": shares.draw_budget, "discards": discards.draw_discards}
        (draw | {"observables": shares.draw_observables})[kind](axes, runs)
    figure, legend = axes.figure.figure, axes.get_legend()
    if is_own and legend and len(legend.get_texts()) > curves.MOST_ENTRIES_INSIDE and kind == "curve":
        figure.set_figwidth(_INCHES[0] + legend.get_window_extent().width / figure.dpi)
    return figure
