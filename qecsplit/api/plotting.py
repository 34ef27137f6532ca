"""`plot`: the figures of `qecsplit plot`."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from qecsplit.api.results import Result
from qecsplit.config.keys import read_value
from qecsplit.errors import InputError, suggest
from qecsplit.plots.figures import KINDS, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    results: Result | str | os.PathLike[str] | Iterable[Result | str | os.PathLike[str]],
    *,
    kind: Literal["curve", "diagnostics", "spectrum", "budget", "discards", "chip", "observables"] = "curve",
    ax: "Axes | None" = None,
    extrapolate: bool = False,
    p: float | None = None,
    ladders: bool = False,
) -> "Figure":
    """Draw results, as `qecsplit plot` does, and return the figure.

    Args:
        results: One or several of: a `Result`, or the path of a run, a sweep, a config or sinter's `.csv`.
        kind: What to draw. The diagnostics are a whole sheet on one run, and take no `ax`.
        ax: The axes to draw on. By default a new figure, which pyplot does not know of.
        extrapolate: Add to a curve the power law that Monte Carlo alone would suggest.
        p: The nominal error rate of circuits that were run without one, for a curve's axis.
        ladders: In a sweep over the noise, draw every rung of each run, and not only its target.
    """
    if kind not in KINDS:
        raise InputError(f"kind cannot be {kind!r}; {suggest(str(kind), KINDS)}")
    given = [results] if isinstance(results, Result | str | os.PathLike) else results
    sources = [one._run if isinstance(one, Result) else Path(one) for one in given]
    p = None if p is None else read_value("p", float(p), "")
    return figure_of(
        sources,
        kind,
        ax,
        extrapolate=extrapolate,
        p=p,
        ladders=ladders,
        warn=lambda text: warnings.warn(text, stacklevel=5),
    )
