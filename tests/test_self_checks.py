"""Each reason not to trust an estimate, on a case built to give it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from estimating import estimated, sigmas
from kept_systems import TANGLED
from known.exact_models import Model
from systems import enumerated, majority_rate, problem_of, repetition_dem

from qecsplit.clusters import gas
from qecsplit.discovery.findings import Findings
from qecsplit.estimators.conditioned.transform import ClusterTransform
from qecsplit.passes import job
from qecsplit.sampling.failure import DISCARDED

FLUFFY = repetition_dem([0.1] * 3) + "error(0.1) D0 D2\n" * 200
"""A small code, and many faults that never change whether it fails."""


def doubts(text, move=None, **settings):
    summary = estimated(problem_of(text, is_dem=True, **settings), move=move).summary
    assert not summary["converged"]
    return " ".join(summary["warnings"])


def too_eager(faults, chance, generator):
    """Adds or removes a fault, and claims a proposal ratio that favours adding far too much."""
    fault = generator.integers(len(chance))
    return np.setxor1d(faults, [fault]), -3.0 if fault in faults else 3.0


def test_thinning_and_bar_disagree_under_a_wrong_move():
    assert "thinning and BAR disagree" in doubts(repetition_dem([0.01] * 9), too_eager, walkers=16, max_passes=1)


def test_monte_carlo_disagrees_with_chains_that_a_wrong_move_has_biased():
    settings = {"method": "chains", "chains": 10, "ladder": [2, 1.9, 1.8, 1.7, 1.6], "rhat": 1.5, "max_steps": 200}
    assert "independent Monte Carlo disagrees" in doubts(FLUFFY, too_eager, **settings)


def test_a_few_chains_carry_the_estimate_when_walkers_are_too_few(monkeypatch):
    with_findings(monkeypatch, lambda *_: Findings())
    assert "a few chains or ancestors" in doubts(repetition_dem([0.02] * 15), walkers=1, max_passes=1)


def test_known_cores_outweigh_an_estimate_that_missed_them():
    """A pair fails far below the top of the ladder, where it is too rare to be seen beside triples."""
    rare = "error(1e-13) D4 L1\nerror(1e-13) D4 D5\nerror(1e-13) D5\n"
    assert "known failing cores" in doubts(repetition_dem([1e-10] * 5) + rare, method="chains", max_steps=64, rhat=2)


def test_the_papers_method_owns_up_to_a_floor_that_it_missed():
    text = repetition_dem([1e-6] * 3) + "error(1e-11) L0"
    assert "known failing cores" in doubts(text, method="chains", start_scale=1e5, rungs=12, max_steps=64, rhat=2)


def test_a_rung_that_does_not_converge():
    summary = estimated(problem_of(repetition_dem([0.01] * 9), is_dem=True, method="chains", max_steps=16)).summary
    assert not summary["converged"]
    assert "did not converge" in summary["warnings"][-1]
    assert [rung["converged"] for rung in summary["rungs"]] == [rung["rhat"] <= 1.05 for rung in summary["rungs"]]


def test_rungs_too_far_apart_for_bar():
    assert "hardly overlaps" in doubts(FLUFFY, method="chains", ladder=[2, 0.1], chains=8)


def test_a_wrong_known_start():
    wrong = 5 * majority_rate(5, 0.01)
    assert "start_rate" in doubts(repetition_dem([0.001] * 5), start_scale=10, start_rate=wrong)


def test_no_failure_gives_an_upper_bound():
    summary = estimated(problem_of("error(0.01) D0 L0", is_dem=True, search_budget=20_000)).summary
    assert (summary["logical_error_rate"], summary["converged"]) == (None, False)
    assert 0 < summary["ci95"][1] < 0.01
    assert "no failure" in summary["warnings"][-1]


def outcomes(text, **settings):
    checks = estimated(problem_of(text, is_dem=True, **settings)).summary["checks"]
    assert all(check["detail"] for check in checks)
    return {check["name"]: check["outcome"] for check in checks}


def test_every_check_is_listed_with_its_outcome():
    assert (
        outcomes(repetition_dem([1e-3] * 5), method="chains", paths="off").items()
        >= {
            "effective chains": "skipped",
            "BAR": "skipped",
            "Monte Carlo": "passed",
            "known cores": "passed",
            "paths": "skipped",
            "R-hat": "passed",
            "overlap": "passed",
        }.items()
    )


def test_a_monte_carlo_that_expects_no_failure_is_skipped():
    found = outcomes(repetition_dem([1e-6] * 5), ladder=[1e5, 1])
    assert (found["Monte Carlo"], found["paths"], found["BAR"]) == ("skipped", "passed", "passed")


def test_where_no_shot_is_kept_there_is_no_rate():
    """The ladder rises from where one shot in twenty is kept to where one in a million is."""
    discarding = "".join(f"error(0.1) D{detector}\n" for detector in range(2, 32))
    settings = {"postselect": "index:" + ",".join(map(str, range(2, 32))), "start_scale": 1, "scale": 3.7, "chains": 4}
    summary = estimated(problem_of(repetition_dem([0.1] * 3) + discarding, is_dem=True, **settings)).summary
    assert (summary["logical_error_rate"], summary["converged"]) == (None, False)
    assert "kept no shot" in summary["warnings"][-1]


def failed(summary):
    return {check["name"] for check in summary["checks"] if check["outcome"] == "failed"}


def crosstalk(**settings):
    """A rare error on three of nine bits sets the rate, and a ladder that scales all noise alike never meets it."""
    edges = repetition_dem([1e-5] * 9)
    return Model("crosstalk", edges + "error(1e-10) D2 D5\n", 1.5e-19, {"paths": "off"}, believed=edges).problem(
        **settings
    )


def with_findings(monkeypatch, change):
    monkeypatch.setattr(job, "discover", lambda *given, usual=job.discover: change(usual(*given), given[4]))


def test_the_second_method_sees_what_a_blinded_search_leaves_out(monkeypatch):
    with_findings(monkeypatch, lambda found, _: Findings(second=found.second))
    summary = estimated(crosstalk()).summary
    assert "second method" in failed(summary)
    assert len(summary["superseded"]) == 2


def test_a_second_method_that_is_high_by_luck_is_overruled_by_a_larger_one(monkeypatch):
    def lucky(found, _):
        return replace(found, second=replace(found.second, log_rate=math.log(5 * 1.5e-19), variance=0.1))

    with_findings(monkeypatch, lucky)
    summary = estimated(crosstalk()).summary
    assert (summary["converged"], summary["superseded"]) == (True, [])
    monkeypatch.setattr("qecsplit.passes.checks.tempered_estimate", lambda *_: (None, None))
    assert "second method" in failed(estimated(crosstalk(max_passes=1)).summary)


def test_disagreement_brings_more_work_before_it_brings_exit_3(monkeypatch):
    with_findings(monkeypatch, lambda found, effort: found if effort > 1 else Findings(second=found.second))
    run = estimated(crosstalk())
    summary, [earlier] = run.summary, run.summary["superseded"]
    assert summary["converged"]
    assert sigmas(summary, 1.5e-19) < 4
    assert earlier["logical_error_rate"] < 1e-21
    assert "tempered ladder" in earlier["reason"]
    assert "was set aside" in summary["warnings"][0]
    assert summary["rungs"][-1]["logical_error_rate"] == summary["logical_error_rate"]
    assert len(run.all_records.rows) > len(run.records.rows) == summary["passes"] * len(summary["rungs"])


def test_walkers_that_are_still_filling_a_class_are_out_of_balance(monkeypatch):
    """One core of the class is listed, and only on the last rung."""
    with_findings(monkeypatch, lambda found, _: Findings(found.cores[:1], is_listed=True))
    monkeypatch.setattr("qecsplit.estimators.walk.draws.CROWDED", 2e-20)
    monkeypatch.setattr("qecsplit.estimators.walk.knee.knee_of", lambda *_: None)
    assert "balance" in failed(estimated(crosstalk(max_passes=1)).summary)


def test_a_few_chains_carry_the_estimate_inside_conditioned(monkeypatch):
    def lopsided(self, shots, streams, usual=ClusterTransform.expanded):
        return usual(self, shots, streams).times(-5.0 * np.arange(len(streams))[:, None])

    monkeypatch.setattr(ClusterTransform, "expanded", lopsided)
    problem = problem_of(
        repetition_dem([1e-3] * 5), is_dem=True, postselect="index:0", estimator="conditioned", max_passes=1
    )
    assert "inner effective chains" in failed(estimated(problem).summary)


@pytest.mark.parametrize(
    ("settings", "module", "name"),
    [
        ({"postselect": "all"}, "qecsplit.estimators.undetected.planning.room_by_size", "heavier errors"),
        (
            {"postselect": "index:0,1,2,3", "estimator": "conditioned"},
            "qecsplit.estimators.conditioned.planning.room_for_decoding",
            "heavier clusters",
        ),
    ],
)
def test_clusters_that_were_cut_short(monkeypatch, settings, module, name):
    monkeypatch.setattr(module, lambda *_: np.ones(7 if name == "heavier errors" else 5))
    problem = problem_of(repetition_dem([1e-3] * 7), is_dem=True, max_passes=1, **settings)
    assert name in failed(estimated(problem).summary)


def test_with_passes_to_spare_they_are_grown_further(monkeypatch):
    problem = problem_of(repetition_dem([1e-3] * 7), is_dem=True, postselect="index:0,1,2,3", estimator="conditioned")
    exact = enumerated(problem.space, 1.0)
    kept = problem.space.test.verdicts(exact.patterns) != DISCARDED
    monkeypatch.setattr("qecsplit.estimators.conditioned.planning.room_for_decoding", lambda *_: np.ones(5))
    summary = estimated(problem).summary
    assert summary["converged"]
    assert sigmas(summary, exact.chance[exact.failed].sum() / exact.chance[kept].sum()) < 4


def test_a_count_of_kept_shots_that_disagrees(monkeypatch):
    def all_valid(*arguments):
        shots, valid = gas.realised(*arguments)
        return shots, valid | True

    monkeypatch.setattr("qecsplit.estimators.undetected.estimator.realised", all_valid)
    assert "kept shots" in failed(estimated(problem_of(TANGLED, postselect="all", max_passes=1)).summary)
