"""More from a run's stored samples: the rate between its rungs, and the failure spectrum."""

import bisect
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.special

from qecsplit.errors import InputError
from qecsplit.results.run import Run
from qecsplit.stats.intervals import log_interval

_ROUNDING = 1e-9  # in ln(scale)
_FEWEST_SAMPLES = 10


def _between(low: dict[str, Any], high: dict[str, Any], scale: float) -> tuple[float, float]:
    """Hermite's cubic in log-log through two rungs with their slopes: the rate, and its relative error."""
    width = math.log(high["scale"] / low["scale"])
    along = min(max(math.log(scale / low["scale"]) / width, 0), 1)
    bulge, share = along * (1 - along), along**2 * (3 - 2 * along)
    log_rate = value_error = slope_error = 0.0
    for rung, weight, lever in ((low, 1 - share, 1 - along), (high, share, -along)):
        log_rate += weight * math.log(rung["logical_error_rate"]) + lever * bulge * width * rung["slope"]
        # Neighbours share most of their error, so it does not average out.
        value_error += weight * rung["stderr"] / rung["logical_error_rate"]
        slope_error += abs(lever) * bulge * width * rung["slope_stderr"]
    # The cubic's own error, taking the fourth derivative as four times the second. It matters only across wide gaps.
    shape_error = abs(high["slope"] - low["slope"]) * width * bulge * min(width**2 * bulge / 6, 0.5)
    return math.exp(min(log_rate, 0)), math.hypot(value_error, slope_error, shape_error)


def measured_rungs(run: Run) -> list[dict[str, Any]]:
    """Those with a rate, from the weakest noise up."""
    return sorted((rung for rung in run.summary["rungs"] if rung["logical_error_rate"]), key=lambda rung: rung["scale"])


def scale_at_p(run: Run, p: float) -> float:
    if not run.config.p:
        raise InputError(f"{run.directory} was run with no nominal p; give the noise as a scale")
    return p / run.config.p


def rates_at(run: Run, scales: Iterable[float]) -> list[dict[str, Any]]:
    """The rate of the run's own decoder at each scale, which must lie on its ladder."""
    rungs, p = measured_rungs(run), run.config.p
    if len(rungs) < 2:
        raise InputError(f"{run.directory} has no ladder to interpolate on; a run with --rungs or a start gets one")
    known, found = [rung["scale"] for rung in rungs], []
    freedom = np.array(sorted(zip(run.scales, run.degrees, strict=True))).T
    for scale in scales:
        if not known[0] * (1 - _ROUNDING) <= scale <= known[-1] * (1 + _ROUNDING):
            reach = f"scale {known[0]:.4g} to {known[-1]:.4g}"
            reach += f" (p = {p * known[0]:.4g} to {p * known[-1]:.4g})" if p else ""
            raise InputError(f"scale {scale:.4g} is off the ladder of {run.directory}; choose from {reach}")
        above = min(max(bisect.bisect(known, scale), 1), len(known) - 1)
        rate, error = _between(rungs[above - 1], rungs[above], scale)
        degrees = float(np.interp(scale, freedom[0], freedom[1]))
        beside = rungs[above - 1 : above + 1]
        used = [one for one in beside if math.isclose(one["scale"], scale, rel_tol=_ROUNDING)] or beside
        fields = {
            "logical_error_rate": rate,
            "stderr": rate * error,
            "ci95": [*log_interval(rate, rate * error, degrees)],
        }
        is_trusted = run.summary["converged"] and all(one["converged"] for one in used)
        found.append({"scale": scale, "p": p and p * scale, **fields, "converged": is_trusted})
    return found


def spectrum(run: Run) -> list[dict[str, Any]]:
    """f(w), the share of the patterns of w faults that are kept and fail, for each w that was sampled enough.

    Row k stores N_k samples of Binom_k(w) f(w) / P_k, so f(w) is the count of w over the sum of N_k Binom_k(w) / P_k.
    """
    rate, locations = run.header.facts["uniform_rate"], run.header.facts["locations"]
    if rate is None:
        raise InputError(f"{run.directory} has no failure spectrum: that needs every location at one rate, none held")
    rows = run.records.rows
    # A rung on which some channel has stopped growing is no longer uniform.
    usable = np.isclose(rows["expected_faults"], locations * rate * rows["scale"], rtol=1e-6, atol=0)
    usable &= (rows["patterns"] > 0) & np.isfinite(rows["log_rate"])
    if not usable.any():
        raise InputError(f"{run.directory} has no failure spectrum: it has stored no rung; use --rungs to get some")
    weights, rows = run.records.weights[np.repeat(usable, rows["patterns"])], rows[usable]
    p, counts = rate * rows["scale"], np.bincount(weights)
    log_size = np.log(rows["patterns"] / rows["kept"]) - rows["log_rate"]
    repeats = np.maximum(rows["patterns"] / np.maximum(rows["effective_samples"], 1), 1)
    found = []
    for weight in np.flatnonzero(counts >= _FEWEST_SAMPLES).tolist():
        log_ways = -math.log(locations + 1) - scipy.special.betaln(weight + 1, locations - weight + 1)
        log_tried = log_size + log_ways + weight * np.log(p) + (locations - weight) * np.log1p(-p)
        log_total = np.logaddexp.reduce(log_tried)
        shares, count = np.exp(log_tried - log_total), int(counts[weight])
        by_pass = np.bincount(rows["pass"], shares * np.sqrt(rows["variance"]))  # a pass's rungs err together
        variance = shares @ repeats / count + by_pass @ by_pass + run.config.start_variance
        fraction = math.exp(min(math.log(count) - log_total, 0))
        found.append({"weight": weight, "failure_fraction": fraction, "stderr": fraction * math.sqrt(variance)})
    return found
