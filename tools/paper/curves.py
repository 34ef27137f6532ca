"""The curves: extrapolation misled by a missing hook, splitting against Monte Carlo, and hasty chains."""

import math
from typing import Any

import numpy as np
import scipy.stats
from known import measuring

from paper import published
from paper.setting import Setting, panels

_TOP, _HIGH, _LOW = 4e-3, 1.5e-3, 3e-4
_FITTED = 5
_BEYOND = (1e-4, 3e-5)  # our missing hook is milder than the paper's, and shows only further down
_SMALL_SURFACE = {"distance": 5, "start_p": 3e-3}  # left to itself, it would start below the points of comparison


def _columns(rungs: list[measuring.Summary]) -> Any:
    return np.array([[rung["p"], rung["logical_error_rate"], rung["stderr"]] for rung in rungs]).T


def _draw(axes: Any, rungs: list[measuring.Summary], label: str) -> None:
    p, rate, stderr = _columns(rungs)
    (line,) = axes.loglog(p, rate, label=label)
    axes.fill_between(
        p, rate * np.exp(-2 * stderr / rate), rate * np.exp(2 * stderr / rate), color=line.get_color(), alpha=0.25, lw=0
    )
    axes.set(xlabel="physical error rate", ylabel="logical error rate per shot")
    axes.xaxis.set_minor_formatter(
        lambda value, _: f"{value:.0e}".replace("-0", "-") if f"{value:.0e}"[0] in "25" else ""
    )


def _draw_published(axes: Any, points: dict[float, float]) -> None:
    axes.plot(list(points), list(points.values()), "kx", label="the paper's Monte Carlo")


def _at(rungs: list[measuring.Summary], p: float) -> str:
    """Rungs are close enough that a straight line between them, in log-log, errs by far less than they do."""
    log_p, log_rate, log_stderr = np.log(_columns(rungs))[:, ::-1]
    if not log_p[0] - 1e-9 <= math.log(p) <= log_p[-1] + 1e-9:
        return "-"
    rate, stderr = (math.exp(np.interp(math.log(p), log_p, column)) for column in (log_rate, log_stderr))
    return f"{rate:.2e} ± {stderr / rate:.0%}"


def _trust(name: str, run: measuring.Summary) -> str:
    return "" if run["converged"] else f"\n\n{name} is not to be trusted: {run['warnings'][-1]}"


def _hook_runs(setting: Setting, name: str, hooks: str | None, points: list[float]) -> list[measuring.Summary]:
    """A walk down the points of the fit, and a run for each point below: a walk can miss the hook, and paths cannot."""
    walk = {"ladder_p": [_TOP, *points[:_FITTED]], "p": points[_FITTED - 1], "rel_error": 0.1}
    return [
        setting.remembered(
            f"{name.replace(' ', '-')}-{changes['p']}",
            lambda given: measuring.run_once(
                setting.surface(omit_hooks=hooks, **given), method="population", proposal=None
            ),
            changes,
        )
        for changes in (walk, *({"p": p, "rel_error": 0.05} for p in points[_FITTED:]))
    ]


def missing_hook(setting: Setting) -> str:
    figure, sides = panels(2)
    rows, notes = [], ""
    cases = (("missing hook", "x", published.SURFACE_WITHOUT_HOOK), ("sound", None, published.SURFACE))
    for axes, (name, hooks, points) in zip(sides, cases, strict=True):
        runs = _hook_runs(setting, name, hooks, [*points, *_BEYOND])
        rungs = runs[0]["rungs"][1:] + [run["rungs"][-1] for run in runs[1:]]
        p, rate, _ = _columns(rungs)
        power = (setting.distance + 1) // 2
        fitted = scipy.stats.gmean(rate[:_FITTED] / p[:_FITTED] ** power) * p**power
        _draw(axes, rungs, "measured")
        axes.plot(p, fitted, "--", label=f"$p^{power}$ fitted to the top five points")
        axes.set_title(f"{name} decoder" if hooks is None else name)
        if not setting.quick:
            _draw_published(axes, points)
        for at in (len(points) - 1, len(p) - 1):
            ours = [f"{fitted[at]:.2e}", _at(rungs, p[at]), f"{rungs[at]['slope']:.1f}"]
            theirs = f"{published.EXTRAPOLATED[name]:.2e}, {points[_LOW]:.2e}" if at < len(points) else "-"
            rows.append([name, f"{p[at]:.0e}", *ours, theirs])
        notes += "".join(_trust(name, run) for run in runs)
    setting.save(figure, "hook")
    header = ["decoder", "p", "extrapolated", "measured", "slope", "the paper's: extrapolated, measured"]
    return measuring.markdown_table(header, rows) + notes


def against_monte_carlo(setting: Setting) -> str:
    cases = [
        ("surface-d11", _SMALL_SURFACE if setting.quick else {}, (2.4e-3, 1.8e-3, 1.5e-3), published.SURFACE),
        ("bacon-shor-3on3", {"p": 4e-4} if setting.quick else {}, (6e-4, 4e-4), {}),
    ]
    figure, sides = panels(len(cases))
    rows, notes = [], ""
    for axes, (name, changes, reachable, points) in zip(sides, cases, strict=True):
        problem = setting.problem(name, **changes)
        run = setting.remembered(name, measuring.run_once, problem)
        counted = {
            p: setting.remembered(
                f"{name}-mc-{p}", measuring.run_once, problem, "mc", target_p=p, ladder_p=None, rel_error=0.1
            )
            for p in reachable
        }
        _draw(axes, run["rungs"], "splitting")
        axes.errorbar(*_columns(list(counted.values())) * [[1], [1], [2]], fmt="o", ms=4, label="our Monte Carlo")
        if points and not setting.quick:
            _draw_published(axes, points)
        axes.set_title(name.replace("d11", f"d{setting.distance}"))
        for p in sorted({*counted, *list(points)[:2], *list(points)[3::3], problem.config.p}, reverse=True):
            ours = _at([counted[p]], p) if p in counted else "-"
            rows.append([name, f"{p:.2e}", _at(run["rungs"], p), ours, f"{points[p]:.2e}" if p in points else "-"])
        notes += _trust(name, run)
    setting.save(figure, "curves")
    return measuring.markdown_table(["config", "p", "splitting", "our Monte Carlo", "the paper's"], rows) + notes


def bacon_shor(setting: Setting) -> str:
    """The 5-on-5 curve, with Monte Carlo at its top and a second ladder, of another seed and start, down to its end."""
    if setting.quick:
        return "This has no quick setting."
    name, points = "bacon-shor-5on5", published.BACON_SHOR_5
    problem = setting.problem(name)
    run = setting.remembered(name, measuring.run_once, problem)
    second = setting.remembered(f"{name}-second", measuring.run_once, problem, seed=1, ladder_p=None, start_p=1.5e-3)
    counted = {
        p: setting.remembered(f"{name}-mc-{p}", measuring.run_once, problem, "mc", target_p=p, ladder_p=None)
        for p in (1.5e-3, 1.2e-3, 1e-3)
    }
    figure, (axes,) = panels(1)
    _draw(axes, run["rungs"], "splitting, our circuit")
    axes.errorbar(*_columns(list(counted.values())) * [[1], [1], [2]], fmt="o", ms=4, label="our Monte Carlo")
    _draw_published(axes, points)
    setting.save(figure, "bacon-shor")
    rows = [
        [
            *(f"{p:.3g}", _at(run["rungs"], p), _at(second["rungs"], p)),
            *(_at([counted[p]], p) if p in counted else "-", f"{points[p]:.2e}" if p in points else "-"),
        ]
        for p in (*counted, *points)
    ]
    table = measuring.markdown_table(["p", "splitting", "a second ladder", "our Monte Carlo", "the paper's"], rows)
    return table + _trust(name, run) + _trust("the second ladder", second)


def hasty_chains(setting: Setting) -> str:
    """Both directions are tied to one value at the top, as in the paper, so only the ladder's ratios differ."""
    figure, (axes,) = panels(1)
    small = _SMALL_SURFACE if setting.quick else {}
    careful = setting.remembered("surface-d11", lambda: measuring.run_once(setting.surface(**small)))["rungs"]
    known = np.log(_columns(careful)[:2, ::-1])
    seeds, rows = 2 if setting.quick else 4, []
    for name, (start, end) in {"downward": (_HIGH, _LOW), "upward": (_LOW, _HIGH)}.items():
        start_rate = math.exp(np.interp(math.log(start), *known))
        changes = {"start_p": start, "start_rate": start_rate, "target_p": end, "rungs": 40, "rhat": 1.2, "burn_in": 0}
        problem = setting.surface(**changes, rel_error=1)
        runs = [setting.remembered(f"{name}-{seed}", measuring.run_once, problem, seed=seed) for seed in range(seeds)]
        columns = np.log([_columns(sorted(run["rungs"], key=lambda rung: rung["p"]))[:2] for run in runs])
        log_p, log_rates = columns[0, 0], columns[:, 1] - columns[:, 1, -1:] + math.log(published.SURFACE[_HIGH])
        reference = np.interp(log_p, *known) - np.interp(log_p[-1], *known) + math.log(published.SURFACE[_HIGH])
        mean, error = log_rates.mean(axis=0), scipy.stats.sem(log_rates)
        axes.errorbar(
            np.exp(log_p), np.exp(mean - reference), error * np.exp(mean - reference), label=name, elinewidth=0.5
        )
        rows.append([name, f"{math.exp(mean[0]):.2e} ± {error[0]:.0%}", f"{published.HASTY[name]:.2e}"])
    axes.axhline(1, color="black", lw=0.8)
    axes.set(xlabel="physical error rate", ylabel="rate, over that of the careful run", title="R-hat 1.2, no burn-in")
    axes.ticklabel_format(axis="x", style="sci", scilimits=(0, 0))
    setting.save(figure, "hasty")
    return measuring.markdown_table(["direction", f"at p = 3e-4, mean of {seeds} seeds", "the paper's"], rows)
