"""Whole runs of both methods against exact answers and Stim's own sampler."""

import math

import numpy as np
import pymatching
import pytest
import scipy.stats
import stim
from estimating import estimated, sigmas
from systems import TINY_CIRCUIT, enumerated, majority_rate, problem_of, repetition_dem, repetition_rate

from qecsplit.config.keys import make_config
from qecsplit.problems.problem import build_problem
from qecsplit.sampling.patterns import Patterns

METHODS = pytest.mark.parametrize("method", ["population", "chains"])
POPULATIONS = pytest.mark.parametrize("paths", ["auto", "off"])
SAMPLERS = pytest.mark.parametrize("settings", [{}, {"paths": "off"}, {"method": "chains"}], ids=str)


def repetition(distance, p, **settings):
    return problem_of(repetition_dem([p] * distance), is_dem=True, **settings)


def assert_on_curve(summary, exact):
    assert summary["converged"], summary["warnings"]
    assert max(sigmas(rung, exact(rung["scale"])) for rung in summary["rungs"] if rung["stderr"]) < 4


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"paths": "off"},
        {"proposal": "bv"},
        {"method": "chains"},
        {"method": "chains", "proposal": "bv"},
        {"method": "chains", "slide_share": 0.3, "region_rate": 0.3, "flip_scale": 30},
    ],
    ids=str,
)
def test_a_rate_below_1e_15_is_recovered_on_every_rung(settings):
    summary = estimated(repetition(7, 5e-5, **settings)).summary
    assert majority_rate(7, 5e-5) < 1e-15
    assert_on_curve(summary, lambda scale: majority_rate(7, 5e-5 * scale))
    assert summary["stderr"] <= 0.1 * summary["logical_error_rate"]
    assert summary["rungs"][-1]["logical_error_rate"] == summary["logical_error_rate"]
    assert summary["rungs"][-1]["slope"] == pytest.approx(4, abs=0.05)


@SAMPLERS
def test_uneven_rates(settings):
    rates = np.array([1, 3.1, 0.4, 2.3, 0.7, 1.9, 5.3]) * 1e-3
    summary = estimated(problem_of(repetition_dem(rates), is_dem=True, **settings)).summary
    assert_on_curve(summary, lambda scale: repetition_rate(np.minimum(rates * scale, 0.5), rates))


@METHODS
def test_post_selection_and_held_noise(method):
    settings = {"decoder": "table", "postselect": "coord4", "hold_tags": "held", "ladder": [1, 0.5, 0.25]}
    problem = problem_of(TINY_CIRCUIT, method=method, rel_error=0.05, **settings)
    summary, exact = estimated(problem).summary, enumerated(problem.space, 0.25)
    assert_on_curve(summary, lambda scale: enumerated(problem.space, scale).rate)
    assert summary["discard_rate"] == pytest.approx(exact.chance[exact.discarded].sum(), abs=0.03)
    slope = math.log(enumerated(problem.space, 0.25025).rate / exact.rate) / math.log(1.001)
    assert abs(summary["rungs"][-1]["slope"] - slope) < 4 * summary["rungs"][-1]["slope_stderr"]


@METHODS
def test_a_surface_code_agrees_with_stim_and_pymatching(method):
    settings = {"code": "surface_code:rotated_memory_z", "distance": 3, "p": 1e-3, "method": method, "start_p": 6e-3}
    problem = build_problem(make_config(settings))
    circuit = stim.Circuit(problem.inputs.source.text)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    events, flips = circuit.compile_detector_sampler(seed=1).sample(10**6, separate_observables=True)
    failures = np.sum(matching.decode_batch(events) != flips)
    run = estimated(problem)
    rate, stderr = run.summary["logical_error_rate"], run.summary["stderr"]
    assert abs(rate - failures / 10**6) < 4 * math.hypot(stderr, math.sqrt(failures) / 10**6)
    for rung in range(len(run.scales)):
        stored = problem.space.without_hidden(Patterns.from_flat(*run.patterns(rung)))
        assert stored.size >= 50
        assert problem.space.test.fails(stored).all()
        assert run.trace(rung).shape[0] == 50


@METHODS
@pytest.mark.parametrize(("start", "target"), [(3, 1), (0.3, 20)], ids=["downward", "upward"])
def test_a_known_start(method, start, target):
    known = {"start_scale": start, "start_rate": majority_rate(5, 1e-3 * start)}
    summary = estimated(repetition(5, 1e-3, scale=target, method=method, **known)).summary
    first = summary["rungs"][0]
    assert (first["scale"], first["stderr"]) == (start, pytest.approx(0, abs=1e-20))
    assert first["logical_error_rate"] == pytest.approx(known["start_rate"], rel=1e-6, abs=0)
    assert summary["converged"]
    assert sigmas(summary, majority_rate(5, 1e-3 * target)) < 4


def test_the_error_of_a_known_start_is_counted():
    rate = majority_rate(5, 3e-3)
    summary = estimated(repetition(5, 1e-3, start_scale=3, start_rate=rate, start_stderr=0.2 * rate)).summary
    assert 0.2 <= summary["stderr"] / summary["logical_error_rate"] < 0.21


@METHODS
def test_a_geometric_ladder_has_the_rungs_asked_for(method):
    summary = estimated(repetition(5, 1e-3, rungs=4, start_scale=125, method=method)).summary
    assert [rung["scale"] for rung in summary["rungs"]] == pytest.approx([125, 25, 5, 1], rel=1e-6, abs=0)
    assert_on_curve(summary, lambda scale: majority_rate(5, 1e-3 * scale))


@POPULATIONS
def test_a_floor_that_the_top_of_the_ladder_never_sees_is_counted(paths):
    summary = estimated(problem_of(repetition_dem([1e-6] * 5) + "error(3e-17) L0", is_dem=True, paths=paths)).summary
    assert_on_curve(summary, lambda scale: majority_rate(5, 1e-6 * scale) + 3e-17 * scale)
    assert "fail alone" in summary["warnings"][0]


@POPULATIONS
def test_a_smaller_error_extends_a_finished_run(tmp_path, paths):
    first = estimated(repetition(5, 1e-4, paths=paths), tmp_path).summary
    again = estimated(repetition(5, 1e-4, paths=paths), tmp_path).summary
    asked = 0.6 * first["stderr"] / first["logical_error_rate"]
    longer = estimated(repetition(5, 1e-4, paths=paths, rel_error=asked), tmp_path).summary
    assert again == first
    # An error this small can also be finer than the first search resolved, and the run then plans again.
    assert longer["passes"] > first["passes"] or "its search was too short" in " ".join(longer["warnings"])
    assert longer["decodes"] > first["decodes"]
    assert longer["stderr"] <= asked * longer["logical_error_rate"]
    assert_on_curve(longer, lambda scale: majority_rate(5, 1e-4 * scale))


@pytest.mark.parametrize("p", [0.2, 0.04])
def test_a_target_within_easy_reach_gets_monte_carlo(p):
    summary = estimated(repetition(3, p)).summary
    assert (summary["method"], summary["rungs"]) == ("monte-carlo", [])
    assert sigmas(summary, majority_rate(3, p)) < 4


@POPULATIONS
def test_the_error_budget_and_each_observables_share(paths):
    """Observable 0 is lost with any two of three X_ERRORs, and observable 1 with two faults of the other kind."""
    blocks = [("X_ERROR(1e-4)", 0), ("Y_ERROR(2e-4)", 1)]
    text = "".join(
        f"R 0 1 2\n{noise} 0 1 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\n"
        f"OBSERVABLE_INCLUDE({observable}) rec[-1]\n"
        for noise, observable in blocks
    )
    summary = estimated(problem_of(text, paths=paths, rel_error=0.03)).summary
    for entries, name, labels in (
        ("error_budget", "kind", ["X_ERROR", "Y_ERROR"]),
        ("observables", "observable", [0, 1]),
    ):
        assert [entry[name] for entry in summary[entries]] == labels
        for entry, share in zip(summary[entries], (0.2, 0.8), strict=True):
            assert abs(entry["share"] - share) < 4 * entry["stderr"] < 0.1


@SAMPLERS
def test_error_bars_match_the_spread_over_seeds(settings):
    """The sum of squared z-scores is chi-square, in both tails, only if the bars are right."""
    truth, seeds = majority_rate(5, 0.01), 24
    runs = [estimated(repetition(5, 0.01, seed=seed, **settings)).summary for seed in range(seeds)]
    total = sum(sigmas(summary, truth) ** 2 for summary in runs)
    assert abs(scipy.stats.norm.ppf(scipy.stats.chi2.cdf(total, seeds))) < 3.5
