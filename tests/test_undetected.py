"""Fully post-selected circuits, against exact sums over their symptoms."""

import math

import numpy as np
import pytest
import stim
from commands import call
from estimating import estimated, sigmas
from kept_systems import TANGLED, exact_kept, surface, within
from running import numbers, run
from systems import misfit, problem_of, repetition_dem

from qecsplit.clusters import gas
from qecsplit.clusters.growth import growth_on
from qecsplit.clusters.hypergraph import ClusterModel
from qecsplit.clusters.sample import grown_clusters
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import root


@pytest.mark.parametrize(
    ("text", "settings"),
    [(TANGLED, {}), (TANGLED, {"scale": 1e-6, "hold_tags": "held"}), (surface(3, 0.01, 2), {"rel_error": 0.01})],
    ids=["overlaps", "held", "surface"],
)
def test_every_rung_meets_the_exact_rate_and_kept_share(text, settings):
    problem = problem_of(text, postselect="all", **{"rel_error": 0.003} | settings)
    summary = estimated(problem).summary
    assert (summary["estimator"], summary["converged"]) == ("undetected", True)
    for rung in summary["rungs"]:
        assert sigmas(rung, exact_kept(problem.space, rung["scale"]).rate) < 4
    kept = exact_kept(problem.space, problem.config.target).kept
    assert within(summary["discard_rate"], 1 - kept, summary["discard_rate_stderr"])
    assert summary["discard_rate_stderr"] < 0.01 * kept


def test_without_the_overlaps_the_same_run_is_far_off(monkeypatch):
    def all_valid(*arguments):
        shots, valid = gas.realised(*arguments)
        return shots, valid | True

    monkeypatch.setattr("qecsplit.estimators.undetected.estimator.realised", all_valid)
    problem = problem_of(TANGLED, postselect="all", rel_error=0.003)
    summary = estimated(problem).summary
    assert sigmas(summary, exact_kept(problem.space, 1).rate) > 10
    assert not summary["converged"]


def test_the_slope_and_budget_are_derivatives_of_the_exact_rate():
    text = surface(3, 0.005, 2)
    problem = problem_of(text, postselect="all", rel_error=0.02)
    summary = estimated(problem).summary
    low, high = (exact_kept(problem.space, scale).rate for scale in (1, 1.001))
    slope, target = math.log(high / low) / math.log(1.001), summary["rungs"][-1]
    assert within(target["slope"], slope, target["slope_stderr"])
    nudged = problem_of(text.replace("DEPOLARIZE2(0.005)", "DEPOLARIZE2(0.005005)"), postselect="all")
    share = math.log(exact_kept(nudged.space, 1).rate / low) / math.log(1.001) / slope
    entry = next(entry for entry in summary["error_budget"] if entry["kind"] == "DEPOLARIZE2")
    assert within(entry["share"], share, entry["stderr"])


def test_a_light_rare_error_and_a_heavy_likely_one_each_get_their_share():
    text = repetition_dem([1e-2] * 12) + "error(3e-25) L0\n"
    summary = estimated(problem_of(text, is_dem=True, postselect="all")).summary
    heavy = (1 / 99) ** 12
    assert sigmas(summary, heavy + 3e-25) < 4
    shares = {entry["weight"]: entry["share"] for entry in summary["weight_shares"]}
    assert shares[1] == pytest.approx(3e-25 / (heavy + 3e-25), rel=0.01, abs=0)
    assert shares[12] == pytest.approx(heavy / (heavy + 3e-25), rel=0.01, abs=0)


def test_a_run_names_the_likeliest_cores_and_the_fault_that_sets_the_rate():
    text = repetition_dem([1e-3] * 5) + "error(1e-5) D0 D3\n" + "".join(f"error(0.01) D{at}\n" for at in range(4, 24))
    summary = estimated(problem_of(text, is_dem=True, postselect="all")).summary
    assert [fault["line"] for fault in summary["likeliest_cores"][0]["faults"]] == [1, 5, 6]
    assert {culprit["line"] for culprit in summary["culprits"]} == {1, 5, 6}


def test_a_kept_share_far_below_any_count_is_measured():
    lone = "".join(f"error(0.05) D{index}\nerror(0.05) D{index}\n" for index in range(4, 404))
    summary = estimated(problem_of(repetition_dem([1e-3] * 5) + lone, is_dem=True, postselect="all")).summary
    assert sigmas(summary, 1e-15 / (0.999**5 + 1e-15)) < 4
    assert within(summary["kept_rate"], 0.905**400 * 0.999**5, summary["discard_rate_stderr"])
    assert summary["kept_rate"] < 1e-17


def test_the_gas_is_distributed_as_kept_shots_are():
    space = problem_of(TANGLED, postselect="all").space
    model, shots = ClusterModel(space), 20_000
    odds = model.odds(1)
    clusters = grown_clusters(growth_on(model, odds, logical=False), np.full(14, 50_000), root(0))
    laid = gas.poisson_gas(*clusters, root(1, np.arange(shots)))
    drawn, valid = gas.realised(model, odds, laid, Patterns.empty(shots), root(2, np.arange(shots)))
    flips = [
        sum(1 << int(at - space.table.detectors) for at in space.table.symptoms(drawn.row(row)))
        for row in np.flatnonzero(valid)
    ]
    assert misfit(np.bincount(flips, minlength=4), exact_kept(space, 1).by_flips) < 4


def test_observables_share_the_failures():
    problem = problem_of(TANGLED, postselect="all", rel_error=0.01)
    chance = exact_kept(problem.space, 1).by_flips
    for entry, lost in zip(estimated(problem).summary["observables"], ([1, 3], [2, 3]), strict=True):
        assert within(entry["share"], chance[lost].sum() / chance[1:].sum(), entry["stderr"])


def test_detectors_that_the_decoder_ignores_need_not_be_post_selected():
    text = repetition_dem([1e-3] * 5) + "error(0.1) D4 D5\nerror(0.1) D4\n"
    summary = estimated(problem_of(text, is_dem=True, postselect="index:0,1,2,3")).summary
    assert summary["estimator"] == "undetected"
    assert sigmas(summary, (1 / 999) ** 5) < 4


def test_a_given_ladder_is_followed():
    problem = problem_of(repetition_dem([1e-3] * 5), is_dem=True, postselect="all", ladder=[0.1, 3, 20])
    for rung, scale in zip(estimated(problem).summary["rungs"], [0.1, 3, 20], strict=True):
        assert sigmas(rung, 1 / (1 + (1e3 / scale - 1) ** 5)) < 4


@pytest.mark.parametrize(
    ("text", "reason", "chosen"),
    [
        ("error(0.01) D0 L0\nerror(0.01) D0 D1\n", "no undetected logical error", "upper-bound"),
        ("error(0.4) D0 L0\nerror(0.4) D0\n" * 6, "so strong", "monte-carlo"),
    ],
)
def test_it_declines_with_a_reason(text, reason, chosen):
    summary = estimated(problem_of(text, is_dem=True, postselect="all", search_budget=2000)).summary
    assert reason in {one["estimator"]: one["reason"] for one in summary["choices"]}["undetected"]
    assert summary["estimator"] == chosen


def test_a_run_resumes_extends_and_is_reported(tmp_path):
    settings = {"dem": str(stim.Circuit(surface(3, 1e-3)).detector_error_model()), "postselect": "all", "chains": 10}
    run(tmp_path / "whole", settings | {"rel_error": 0.004})
    while not run(tmp_path / "cut", settings | {"max_seconds": 1e-9, "rel_error": 0.004}):
        pass
    assert numbers(tmp_path / "cut") == numbers(tmp_path / "whole")
    before = numbers(tmp_path / "cut")
    run(tmp_path / "cut", settings | {"rel_error": 0.8 * before["stderr"] / before["logical_error_rate"]})
    assert numbers(tmp_path / "cut")["stderr"] < 0.81 * before["stderr"]
    assert "weights" in call("report", tmp_path / "cut", "--at", "1.5").out
    for kind in ("curve", "budget", "diagnostics"):
        call("plot", tmp_path / "cut", "--kind", kind, "--output", tmp_path / "plot.png")


def test_an_error_heavier_than_the_usual_depth_is_counted():
    text = repetition_dem([0.08] * 60) + "error(1e-70) L0\n"
    summary = estimated(problem_of(text, is_dem=True, postselect="all")).summary
    assert summary["converged"]
    assert sigmas(summary, (0.08 / 0.92) ** 60 + 1e-70) < 4


def test_a_rare_link_in_a_circuit_is_counted():
    """It stands for three of the five faults of a logical error, among thousands of likelier ones."""
    model = stim.Circuit(surface(5, 1e-5, 2)).detector_error_model().flattened()
    targets = [set(error.targets_copy()) for error in model.shortest_graphlike_error()]
    link = " ".join(map(str, targets[0] ^ targets[1] ^ targets[2]))
    rates = []
    for chance in (1e-9, 1e-11):
        summary = estimated(problem_of(f"{model}\nerror({chance}) {link}", is_dem=True, postselect="all")).summary
        assert summary["converged"]
        assert summary["weight_shares"][0]["weight"] == 3
        rates.append(summary["logical_error_rate"] * summary["weight_shares"][0]["share"] / chance)
    assert rates[0] == pytest.approx(rates[1], rel=0.01, abs=0)
    assert rates[0] > 1e-11


@pytest.mark.parametrize("command", ["run", "mc"])
def test_matching_that_predicts_a_flip_when_nothing_fires_is_asked(command):
    problem = problem_of(repetition_dem([0.8] * 3), is_dem=True, postselect="all")
    assert sigmas(estimated(problem, command=command).summary, 0.2**3 / (0.2**3 + 0.8**3)) < 4
