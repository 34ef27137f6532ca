"""Rates between the rungs, and the failure spectrum, against exact answers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from estimating import estimated, sigmas
from systems import enumerated, majority_rate, problem_of, repetition_dem

from qecsplit.errors import InputError
from qecsplit.results.derived import rates_at, spectrum

SIGMAS = 4
UNIFORM = """
R 0 1 2 3 4 5 6
DEPOLARIZE1(0.001) 0 1 2 3 4
Z_ERROR(0.001) 5
X_ERROR(0.001) 6
M 0 1 2 3 4 6
DETECTOR rec[-6] rec[-5]
DETECTOR rec[-5] rec[-4]
DETECTOR rec[-4] rec[-3]
DETECTOR rec[-3] rec[-2]
DETECTOR(0, 0, 0, 1) rec[-1]
OBSERVABLE_INCLUDE(0) rec[-6]
"""
"""One rate everywhere, with faults that do nothing and one that can be post-selected."""


def repetition_run(**settings):
    return estimated(problem_of(repetition_dem([1e-3] * 9), is_dem=True, **settings))


@pytest.mark.parametrize(
    "settings", [{}, {"ladder": [400, 1]}, {"method": "chains", "start_scale": 200, "scale": 20}], ids=str
)
def test_rates_between_the_rungs_are_right(settings):
    run = repetition_run(rel_error=0.05, **settings)
    points = rates_at(run, np.geomspace(run.scales[0], run.scales[-1], 23))
    assert max(sigmas(point, majority_rate(9, 1e-3 * point["scale"])) for point in points) < SIGMAS


@pytest.mark.parametrize(("ratio", "worst"), [(2, 0.003), (10, 0.1)])
def test_the_error_covers_the_curve_that_exact_rungs_leave_open(ratio, worst):
    def exact(scale):
        rate = majority_rate(9, 1e-3 * scale)
        slope = math.log(majority_rate(9, 1e-3 * scale * (1 + 1e-6)) / rate) / 1e-6
        errors = {"stderr": 0, "slope_stderr": 0, "converged": True}
        return {"scale": scale, "logical_error_rate": rate, "slope": slope, **errors}

    run = replace(repetition_run())
    run.summary["rungs"] = [exact(300), exact(300 / ratio)]
    for point in rates_at(run, np.geomspace(300 / ratio, 300, 9)[1:-1]):
        truth = majority_rate(9, 1e-3 * point["scale"])
        assert abs(point["logical_error_rate"] / truth - 1) < worst
        assert sigmas(point, truth) < 1


def test_a_rung_gives_its_own_rate_and_nothing_is_extrapolated():
    run = repetition_run()
    for rung, point in zip(run.summary["rungs"], rates_at(run, run.scales), strict=True):
        for key in ("logical_error_rate", "stderr", "ci95"):
            assert point[key] == pytest.approx(rung[key], rel=1e-9, abs=0)
    for scale in (0.99, 1.01 * run.scales[0]):
        with pytest.raises(InputError, match="off the ladder"):
            rates_at(run, [scale])


@pytest.mark.parametrize(
    "settings",
    [{}, {"postselect": "coord4", "start_scale": 400}, {"method": "chains", "start_scale": 400, "scale": 30}],
    ids=str,
)
def test_the_spectrum_is_right(settings):
    problem = problem_of(UNIFORM, **{"rel_error": 0.03, "start_scale": 700} | settings)
    every = enumerated(problem.space, 1.0, hidden=True)
    weight = every.patterns.weight
    exact = np.bincount(weight, every.chance * every.failed) / np.bincount(weight, every.chance)
    assert exact[3] == pytest.approx(10 * (2 / 3) ** 3 / 35, rel=1e-6, abs=0)
    entries = spectrum(estimated(problem))
    assert [entry["weight"] for entry in entries][:3] == [3, 4, 5]
    assert max(entry["stderr"] / entry["failure_fraction"] for entry in entries[:2]) < 0.15
    assert max(abs(one["failure_fraction"] - exact[one["weight"]]) / one["stderr"] for one in entries) < SIGMAS


def test_uneven_rates_have_no_spectrum():
    run = estimated(problem_of(repetition_dem([1e-3, 2e-3, 3e-3]), is_dem=True))
    with pytest.raises(InputError, match="one rate"):
        spectrum(run)
