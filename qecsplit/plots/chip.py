"""The qubits and couplers at their coordinates, coloured by their gain."""

import contextlib
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import FuncFormatter

from qecsplit.budgets.budget import Budget
from qecsplit.errors import InputError
from qecsplit.plots.series import doubt
from qecsplit.results.run import Run

_COLOURS, _NAMED = "YlOrRd", 3


def draw_chip(axes: Axes, runs: Sequence[Run]) -> None:
    if len(runs) > 1:
        raise InputError("a chip shows one run; give one run's directory")
    budget = Budget(runs[0])
    budget.require("qubit")
    parts = []
    for by in ("qubit", "pair"):
        with contextlib.suppress(InputError):  # a circuit may have noise of only one of the two
            parts += [part for part in budget.parts(by) if part["gain"] is not None]
    if bare := [one for part in parts for one, at in zip(part["qubits"], part["coordinates"], strict=True) if not at]:
        raise InputError(
            f"qubit {min(bare)} has no coordinates to draw it at; add QUBIT_COORDS, or use qecsplit budget"
        )
    if not parts:
        raise InputError(f"{runs[0].directory} has no qubit whose gain is known; use qecsplit budget")
    parts.sort(key=lambda part: part["gain"])
    places = [np.array([[*at, 0][:2] for at in part["coordinates"]]) for part in parts]
    gains, is_pair = np.array([part["gain"] for part in parts]), np.array([len(one) == 2 for one in places])
    shades = Normalize(0, max(gains.max(), 1e-3))
    size = float(np.clip(9000 / len(np.unique(np.vstack(places), axis=0)), 6, 300))
    segments = [one for one in places if len(one) == 2]
    axes.add_collection(LineCollection(segments, colors="0.8", linewidths=size**0.5 / 3 + 1, zorder=0))
    axes.add_collection(
        LineCollection(segments, array=gains[is_pair], cmap=_COLOURS, norm=shades, linewidths=size**0.5 / 3, zorder=1)
    )
    spots = np.reshape([one for one in places if len(one) == 1], (-1, 2))
    dots = axes.scatter(
        spots[:, 0], spots[:, 1], size, gains[~is_pair], cmap=_COLOURS, norm=shades, edgecolors="0.4", lw=0.5
    )
    for part, place in [*zip(parts, places, strict=True)][-_NAMED:]:
        if part["gain"] > max(3 * part["gain_stderr"], gains.max() / 3):
            label = f"{', '.join(map(str, part['qubits']))}: {part['gain']:.0%}"
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "0.6", "lw": 0.5}
            axes.annotate(label, place.mean(axis=0), (8, 7), textcoords="offset points", fontsize="small", bbox=box)
    axes.figure.colorbar(
        dots,
        ax=axes,
        format=FuncFormatter(lambda share, _: f"{100 * share:.4g}%"),
        label="gain: the share of the rate that goes with it",
    )
    axes.set(aspect="equal", xlabel="x", ylabel="y", title=doubt(runs[0]))
    axes.autoscale_view()
    axes.invert_yaxis()
