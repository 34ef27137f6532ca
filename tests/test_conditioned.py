"""Partial post-selection, of detectors and of observables, against exact sums; and pruning under it."""

import itertools
import math

import numpy as np
import pytest
import scipy.stats
import sinter
import stim
from estimating import estimated, sigmas
from kept_systems import TANGLED, exact_kept, first, surface, within
from systems import problem_of, repetition_dem, repetition_rate

import qecsplit
from qecsplit.clusters.growth import growth_on, whole_sizes
from qecsplit.clusters.hypergraph import ClusterModel
from qecsplit.decoders.splitting import edge_chances
from qecsplit.parallel.team import Team
from qecsplit.passes.protocol import Declined
from qecsplit.pruning.driver import prune

TWO = repetition_dem([0.02] * 3) + "error(0.1) D2 L1\nerror(0.1) D2 D3\nerror(0.1) D3\nerror(0.01) D0 L0 ^ D2 L1\n"


def buried(chain, post):
    """A repetition code with its first `post` detectors post-selected, and 60 more that fire in 45% of shots."""
    lone = range(len(chain) - 1, len(chain) + 59)
    text = repetition_dem(chain) + "".join(f"error(0.45) D{index}\n" for index in lone)
    return text, "index:" + ",".join(map(str, [*range(post), *lone]))


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (TANGLED, {"postselect": "index:0", "decoder": "table", "rel_error": 0.015}),
        (surface(3, 0.01, 2), {"postselect": first(12), "rel_error": 0.06}),
        (surface(3, 1e-5, 2), {"postselect": "index:1,3,4,5,6,7,8,10,12,15"}),
    ],
    ids=["overlaps", "strong noise", "weak noise"],
)
def test_the_rate_and_the_kept_share_are_exact(text, settings):
    problem = problem_of(text, estimator="conditioned", **settings)
    summary, exact = estimated(problem).summary, exact_kept(problem.space, 1)
    assert summary["converged"]
    assert sigmas(summary, exact.rate) < 4
    assert within(summary["kept_rate"], exact.kept, summary["discard_rate_stderr"])


def test_a_rate_is_found_where_no_shot_would_ever_be_kept():
    rates = [2e-3, 1e-3, 3e-3, 1e-3, 2.5e-3, 1.5e-3, 0.7e-3, 1.2e-3, 4e-3]
    text, rule = buried(rates, 3)
    problem = problem_of(text, is_dem=True, postselect=rule)
    summary = estimated(problem).summary
    # The first four bits can only flip together, which makes them one bit.
    together, quiet = math.prod(rates[:4]), math.prod(1 - rate for rate in rates[:4])
    assert (summary["estimator"], summary["converged"]) == ("conditioned", True)
    assert sigmas(summary, repetition_rate([together / (together + quiet), *rates[4:]])) < 4
    assert summary["kept_rate"] == pytest.approx(0.55**60 * (together + quiet), rel=1e-3, abs=0)
    assert prune(problem, Team()).to_json()["min_weight"] == 5


def test_light_post_selection_is_left_to_a_ladder():
    summary = estimated(problem_of(surface(3, 1e-4), postselect=first(4), rel_error=0.3)).summary
    assert "failures are common" in next(
        one["reason"] for one in summary["choices"] if one["estimator"] == "conditioned"
    )
    assert len(summary["rungs"]) > 1


def test_a_circuit_that_cannot_fail_keeps_its_bound():
    text = "error(0.01) D0 L0\nerror(0.01) D0 D1\n" + "".join(f"error(0.4) D{index}\n" for index in range(2, 12))
    rule = "index:" + ",".join(map(str, range(2, 12)))
    summary = estimated(problem_of(text, is_dem=True, postselect=rule, search_budget=5000)).summary
    assert (summary["logical_error_rate"], summary["converged"]) == (None, False)
    assert summary["ci95"][1] < 0.1
    assert any("no failure in" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("settings", "estimator"),
    [
        ({}, "monte-carlo"),
        ({"scale": 0.03}, "walk"),
        ({"postselect": "all"}, "undetected"),
        ({"postselect": "index:0"}, "conditioned"),
        ({"min_gap": 5}, "gap"),
    ],
)
def test_a_post_selected_observable_discards_when_it_is_predicted_wrongly(settings, estimator):
    problem = problem_of(TWO, is_dem=True, postselect_observables=[1], estimator=estimator, **settings)
    summary, exact = estimated(problem).summary, exact_kept(problem.space, problem.config.target)
    assert sigmas(summary, exact.rate) < 4
    # A share that no shot showed has no error bar.
    assert within(summary["discard_rate"], 1 - exact.kept, summary["discard_rate_stderr"] or 1e-4)


def test_post_selected_observables_count_as_in_sinter():
    circuit = stim.Circuit(TANGLED.replace("ELSE_CORRELATED_ERROR", "E").replace("PAULI_CHANNEL_2", "# "))
    task = sinter.Task(circuit=circuit, decoder="pymatching", postselected_observables_mask=np.array([2], np.uint8))
    (theirs,) = sinter.collect(num_workers=1, tasks=[task], max_shots=40_000)
    ours = qecsplit.monte_carlo(task, rel_error=0.02).to_json()
    kept, rate = theirs.shots - theirs.discards, ours["logical_error_rate"]
    # Sinter takes no seed, so these allow a wide margin.
    assert abs(theirs.errors / kept - rate) < 6 * math.hypot(ours["stderr"], math.sqrt(rate / kept))
    assert abs(theirs.discards / theirs.shots - ours["discard_rate"]) < 6 * math.hypot(
        ours["discard_rate_stderr"], 0.0025
    )
    assert ours["discard_rate"] > 0.1


@pytest.mark.parametrize(
    "settings",
    [
        {"postselect_observables": [0, 1]},
        {"postselect_observables": [1], "observables": [1]},
        {"postselect_observables": [2]},
    ],
)
def test_observables_that_cannot_be_post_selected_are_refused(settings):
    with pytest.raises(qecsplit.InputError, match="postselect_observables"):
        problem_of(TWO, is_dem=True, **settings)


def test_errors_that_a_kept_shot_can_have_are_decomposed_where_stim_gives_up():
    plain = surface(3, 1e-3)
    # One error on many post-selected detectors, which no decomposition covers.
    wide = plain + "\nR 99\nX_ERROR(0.01) 99\nM 99\n" + "DETECTOR[post] rec[-1]\n" * 17
    with pytest.raises(ValueError, match=r"ecompos|symptoms"):
        stim.Circuit(wide).detector_error_model(decompose_errors=True)
    model = problem_of(wide, postselect="tag:post").space.test.decoder.model
    assert (
        edge_chances(model).keys()
        == edge_chances(stim.Circuit(plain).detector_error_model(decompose_errors=True)).keys()
    )

    def whole(model):
        errors = [error for error in model.flattened() if error.type == "error"]
        named = ([str(target) for target in error.targets_copy() if not target.is_separator()] for error in errors)
        return [{name for name in names if names.count(name) % 2} for names in named]

    assert whole(model) == whole(stim.Circuit(wide).detector_error_model())


def test_prune_shows_the_lightest_undetected_errors_however_rare():
    # Three hyperedges make a logical error, which Stim's search of graphlike errors does not see.
    hidden = "error(1e-9) D0 D200 D201 L0\nerror(1e-9) D200 D202 D203\nerror(1e-9) D0 D201 D202 D203\n"
    padding = "".join(f"error(0.01) D{index}\n" for index in range(8, 200))
    problem = problem_of(
        repetition_dem([0.01] * 9) + hidden + padding,
        is_dem=True,
        postselect="all",
        distance=9,
        max_sets=0,
        patterns=20,
    )
    result = prune(problem, Team())
    summary = result.to_json()
    assert (summary["min_weight"], summary["verdict"]["cause"]) == (3, "circuit")
    assert [fault["line"] for fault in summary["cores"][0]["faults"]] == [10, 11, 12]
    assert result.replay(problem)["outcome"] == "fails"


def test_small_clusters_are_all_listed_for_as_long_as_they_fit():
    rates = np.random.default_rng(0).uniform(1e-5, 1e-3, 60)
    text = "".join(f"error({rate}) D0 D{at}{' L0' * (at % 2)}\n" for at, rate in enumerate(rates.tolist(), 1))
    model = ClusterModel(problem_of(text, is_dem=True, postselect="index:0").space)
    growth, odds = growth_on(model, model.odds(1.0), logical=False), rates / (1 - rates)
    singles, pairs = itertools.islice(whole_sizes(growth, 60, 60 * 59 // 2), 2)
    assert len(singles.weight) == 0
    assert np.sort(pairs.weight) == pytest.approx(
        np.sort(np.outer(odds, odds)[np.triu_indices(60, 1)]), rel=1e-12, abs=0
    )
    assert len([*whole_sizes(growth, 60, 60 * 59 // 2 - 1)]) == 1


@pytest.mark.parametrize("estimator", ["levels", "gap"])
def test_each_cutoff_has_the_error_of_the_clusters_that_carry_its_own_rate(monkeypatch, estimator):
    """One fault sets the rate at the highest cutoff. At 0 dB it is set by pairs, of which only a few are sampled."""
    monkeypatch.setattr("qecsplit.estimators.conditioned.estimator.whole_sizes", lambda *_: iter(()))
    monkeypatch.setattr("qecsplit.estimators.conditioned.planning.CLUSTER_ROOM", 1 / 2000)
    other = {"gap": "levels.estimator.Levels", "levels": "gap.estimator.Gap"}[estimator]
    monkeypatch.setattr(f"qecsplit.estimators.{other}.plan", lambda *_: Declined("not wanted"))
    code, post, pair = repetition_dem([1e-6] * 5), range(4, 304), (0.003 / 0.997) ** 2
    pairs = "".join(f"error(0.003) D{at}\nerror(0.003) D{at} {'D1 L0' if at % 7 else 'D2 L0'}\n" for at in post)
    model, told = (stim.DetectorErrorModel(text) for text in (f"{code}error(1e-4) L0\n{pairs}", code))
    settings = {
        "postselect": "index:" + ",".join(map(str, post)),
        "min_gap": 250,
        "estimator": "conditioned",
        "rel_error": 0.03,
    }
    curves = [
        qecsplit.estimate(model, decoder_dem=told, seed=seed, **settings).to_json()["gap_curve"] for seed in range(3)
    ]
    assert max(sigmas(curve[-1], 1e-4) for curve in curves) < 4
    assert sum(sigmas(curve[0], 43 * pair + 1e-4) ** 2 for curve in curves) < scipy.stats.chi2.isf(1e-3, len(curves))
