"""Which runs belong together in a plot, what they are called, and how they look."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from qecsplit.results.identity import problem_identity
from qecsplit.results.run import Run

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "osD^vP"
_UNSHOWN = ("p", "scale", "custom_decoders")
_SHORT = {"distance": "d", "rounds": "r"}
_SELF_EVIDENT = ("circuit", "code", "decoder", "method", "noise")


class Point(NamedTuple):
    """A Monte Carlo result. With no failure its rate is None, and `high` bounds it."""

    noise: float
    rate: float | None
    low: float
    high: float


@dataclass
class Series:
    """One circuit and decoder, at any noise and seed."""

    traits: dict[str, Any]
    runs: list[Run] = field(default_factory=list)
    counted: list[Point] = field(default_factory=list)
    """From sinter's CSV."""
    label: str = ""
    colour: str = ""
    marker: str = ""


def literal(text: str) -> str:
    """Matplotlib reads $ as mathematics, and leaves a label that starts with _ out of the legend."""
    text = text.encode(errors="replace").decode().replace("$", r"\$")
    return " " * text.startswith("_") + text


def doubt(run: Run) -> str:
    """What must be said wherever the run is drawn."""
    if run.headline["status"] != "finished":
        return "unfinished"
    return "" if run.headline["converged"] else "not to be trusted"


def _traits(run: Run) -> dict[str, Any]:
    """The problem's identity as a legend would give it: files by name, and neither defaults nor the noise."""
    facts, chosen = run.header.facts, run.config.chosen()
    files = {name: Path(source["name"]).name for name, source in facts["sources"].items()}
    if run.config.rescale:
        files = {name: file.removesuffix(" rescaled") for name, file in files.items() if name in ("circuit", *chosen)}
    return {
        _SHORT.get(name, name): files.get(name, value)
        for name, value in problem_identity(run.config, facts).items()
        if name not in _UNSHOWN and (name in (*chosen, "decoder") or (name in files and not run.config.code))
    }


def _word(name: str, value: object) -> str:
    shown = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return shown if name in _SELF_EVIDENT else f"{name} = {shown}"


def series_of(runs: Sequence[Run]) -> list[Series]:
    """Ladders by different methods are kept apart; Monte Carlo goes with the first ladder of its problem."""
    found: dict[str, Series] = {}
    for run in sorted(runs, key=lambda run: not run.summary["rungs"]):
        traits = _traits(run)
        method = {"method": run.config.method, "proposal": run.config.proposal} if run.summary["rungs"] else {}
        problem = json.dumps(traits, sort_keys=True)
        key = problem + str(method) if method else next((key for key in found if key.startswith(problem)), problem)
        found.setdefault(key, Series(traits | method)).runs.append(run)
    return list(found.values())


def _agree(ladder: Series, counts: Series) -> bool:
    known = ladder.runs[0].config.settings() | {"r": ladder.runs[0].headline["rounds"]} | ladder.traits
    return all(known.get(name) in (None, value) for name, value in counts.traits.items())


def with_counts(series: list[Series], counted: list[Series]) -> list[Series]:
    """Sinter's counts join a run if nothing says that they differ, and neither has another match."""
    apart = []
    for counts in counted:
        fitting = [one for one in series if _agree(one, counts)]
        if len(fitting) == 1 and sum(_agree(fitting[0], other) for other in counted) == 1:
            fitting[0].counted = counts.counted
        else:
            apart.append(counts)
    return series + apart


def styled(series: list[Series]) -> list[Series]:
    """Each is labelled by what sets it apart from the others."""
    names = list(dict.fromkeys(name for one in series for name in one.traits))

    def values(name: str) -> set[str]:
        # Sinter's rows may be silent on what a run knows, and Monte Carlo has no method: neither is a difference.
        knowing = (
            [one for one in series if one.runs] if any(name in one.traits for one in series if one.runs) else series
        )
        knowing = [one for one in knowing if "method" in one.traits or name not in ("method", "proposal")]
        return {str(one.traits.get(name)) for one in series if name in one.traits or any(one is k for k in knowing)}

    telling = [name for name in names if len(values(name)) > 1] or [n for n in names if n in ("circuit", "code", "d")]
    for index, one in enumerate(series):
        words = [_word(name, one.traits[name]) for name in telling if one.traits.get(name) is not None]
        one.label = literal(", ".join(words) or "default")
        one.colour, one.marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]
    return series


def labelled(runs: Sequence[Run]) -> list[tuple[str, Run]]:
    """For plots that draw each run apart, even those of one series."""
    found = []
    for one in styled(series_of(runs)):
        for run in one.runs:
            names = ("p", "scale", "seed", "estimator")
            apart = [name for name in names if len({other.headline[name] for other in one.runs}) > 1]
            apart = [name for name in apart if name != "scale" or "p" not in apart]
            words = [
                str(run.headline[name]) if name == "estimator" else f"{name} = {run.headline[name] or 0:.6g}"
                for name in apart
            ]
            found.append((", ".join(filter(None, [one.label, *words, doubt(run)])), run))
    return found


def tidy(axes: Axes, **settings: Any) -> None:
    axes.set(**settings)
    axes.grid(color="0.9", lw=0.6)
    axes.set_axisbelow(True)
