"""What failures are made of: how many faults, and which kinds of noise."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qecsplit.errors import InputError
from qecsplit.plots.series import COLOURS, labelled, literal, tidy
from qecsplit.results.derived import spectrum
from qecsplit.results.run import Run

_MOST_KINDS = 12
Entries = list[dict[str, Any]]


def _labelled(runs: Sequence[Run], entries_of: Callable[[Run], Entries]) -> list[tuple[str, Entries]]:
    """Monte Carlo runs have nothing to show, so they are passed over, unless there is nothing else."""
    ladders = [run for run in runs if run.summary["rungs"]] or runs
    return [(label, entries_of(run)) for label, run in labelled(ladders)]


def draw_spectrum(axes: Axes, runs: Sequence[Run]) -> None:
    for index, (label, entries) in enumerate(_labelled(runs, spectrum)):
        weights, values, errors = (
            [entry[key] for entry in entries] for key in ("weight", "failure_fraction", "stderr")
        )
        colour = COLOURS[index % len(COLOURS)]
        axes.errorbar(weights, values, errors, color=colour, marker="o", ms=3, lw=1, ls="", label=label)
    tidy(axes, yscale="log", xlabel="number of faults $w$", ylabel="share of patterns that fail, $f(w)$")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize="small", frameon=False, loc="lower right")


def _budget(run: Run) -> Entries:
    if "error_budget" not in run.headline:
        raise InputError(f"{run.directory} has no error budget; that needs a finished pass down a ladder")
    return list(run.headline["error_budget"])


def draw_budget(axes: Axes, runs: Sequence[Run]) -> None:
    budgets = _labelled(runs, _budget)
    largest_first = sorted((entry for _, entries in budgets for entry in entries), key=lambda entry: -entry["share"])
    kinds = list(dict.fromkeys(entry["kind"] for entry in largest_first))
    shown, height = kinds[:_MOST_KINDS], 0.8 / len(budgets)
    for index, (label, entries) in enumerate(budgets):
        rows = [(shown.index(one["kind"]), one["share"], one["stderr"]) for one in entries if one["kind"] in shown]
        places, shares, errors = np.reshape(rows, (-1, 3)).T
        style: dict[str, Any] = {"color": COLOURS[index % len(COLOURS)], "error_kw": {"lw": 0.8}, "label": label}
        axes.barh(places - 0.4 + (index + 0.5) * height, shares, height, xerr=errors, **style)
    axes.set_yticks(range(len(shown)), [literal(kind) for kind in shown])
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:z.6g}%")
    cut = f"\n(the largest {len(shown)} of {len(kinds)} kinds)" * (len(kinds) > len(shown))
    tidy(axes, xlabel="share of the error budget" + cut)
    axes.yaxis.grid(False)
    axes.legend(fontsize="small", frameon=False, loc="lower right", bbox_to_anchor=(1, 1))


def draw_observables(axes: Axes, runs: Sequence[Run]) -> None:
    known = [(label, run.headline["observables"]) for label, run in labelled(runs) if run.headline.get("observables")]
    if not (known := [(label, entries) for label, entries in known if "rate" in entries[0]]):
        raise InputError("there is no rate by observable to draw yet; let the run go on")
    for index, (label, entries) in enumerate(known):
        places, rates, errors = np.array([(one["observable"], one["rate"], one["rate_stderr"]) for one in entries]).T
        style: dict[str, Any] = {"color": COLOURS[index % len(COLOURS)], "marker": "o", "ms": 4, "lw": 1, "ls": ""}
        axes.errorbar(places + 0.5 * ((index + 0.5) / len(known) - 0.5), rates, errors, label=label, **style)
    highest = [max(one["rate"] for one in entries) for _, entries in known]
    tidy(
        axes,
        xlabel="observable",
        ylabel="logical error rate",
        yscale="log" if max(highest) > 10 * min(highest) else "linear",
    )
    if axes.get_yscale() == "linear":
        axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(fontsize="small", frameon=False)
