"""Every rung is reported, so a class that is slight only at the target must be measured, or its rungs marked."""

import numpy as np
import pytest
from known import measuring
from known.crowds import Crowd
from known.curves import crowded_curve, crowded_curve_by_a_code, spots_above_a_floor
from known.verdicts import worst_rung
from running import CASES, forced_tubes, run

import qecsplit
from qecsplit.cli.main import main
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.knees import knee_of, with_others
from qecsplit.estimators.crossings import ladder
from qecsplit.estimators.walk import knee, planning
from qecsplit.results.derived import rates_at
from qecsplit.results.run import load_run

SCALES = np.geomspace(1e4, 1, 9)
FLOOR = Crowd(2, 8, 1, 0, 1e-18)
SPOTS = spots_above_a_floor(np.random.default_rng(0), 30, 4, 3, 1e-6)
WALKED = {
    "a few spots": SPOTS,
    "too many spots to list": spots_above_a_floor(np.random.default_rng(1), 40, 5, 100, 1e-9),
    "a crowd": crowded_curve([FLOOR, Crowd(1, 16, 4, 1, 2e-6)], 0.004, 1e-11),
}
HEAVY = crowded_curve_by_a_code([Crowd(1, 40, 11, 0, 2e-3)], 9, 4e-4)
BY_A_CODE = crowded_curve_by_a_code([FLOOR._replace(p=1e-21), Crowd(8, 8, 4, 2, 2e-6)], 21, 4e-4)


def summary_of(curve, **settings):
    return measuring.run_once(curve.model.problem(), **settings)


def test_the_knee_is_where_a_floor_meets_the_failures_above_it():
    log_rates = np.log(1e-20 * (SCALES + 100 * (SCALES / 100) ** 8))
    assert SCALES[knee_of(SCALES, log_rates, 8, 1e4, 1e4)] == pytest.approx(100, abs=0, rel=1e-6)


@pytest.mark.parametrize("rates", [SCALES**6, SCALES**5 + SCALES**6 / 100, SCALES**3 + SCALES**6 / 10])
def test_a_curve_needs_no_second_search_if_no_class_could_gain_much_on_it(rates):
    assert knee_of(SCALES, np.log(1e-25 * rates), 6) is None


def test_nor_does_it_if_the_top_would_show_every_class():
    log_rates = np.log(1e-12 * (SCALES + 100 * (SCALES / 100) ** 3))
    assert knee_of(SCALES, log_rates, 3, 1e4, 1e3) is not None
    assert knee_of(SCALES, log_rates, 3, 1e4, 1e9) is None


def test_a_ladder_that_rises_to_its_target_is_searched_at_its_start():
    assert knee_of(SCALES[::-1], np.log(1e-25 * SCALES[::-1] ** 5), 5) == 0


def test_the_two_searches_give_each_proposal_once_and_the_targets_own_doubts():
    space, pool = SPOTS.model.problem().space, (np.arange(20), np.arange(3))
    first = Findings(np.array([[0, 1]]), np.array([[0, 1]]), families=("connected sets of 4",), pools=(pool,))
    other = Findings(
        cores=np.array([[2, 3, 4], [0, 1, -1]]),
        suspects=np.array([[0, 1], [5, 1], [6, 1]]),
        is_listed=True,
        families=("connected sets of 3", "connected sets of 4"),
        unreached=1.0,
        pools=(pool, (np.arange(20), np.arange(2))),
    )
    both = with_others(space, first, other)
    assert both.cores.tolist() == [[0, 1, -1], [2, 3, 4]]
    assert sorted(both.suspects.tolist()) == [[0, 2], [5, 1], [6, 1]]
    assert (both.is_listed, both.families, both.unreached) == (True, other.families, 0)
    assert [len(core) for _, core in both.pools] == [2, 3]


@pytest.mark.parametrize("curve", [SPOTS, WALKED["a crowd"], HEAVY])
def test_the_exact_curve_is_that_of_plain_monte_carlo(curve):
    scale = next(one for one in np.geomspace(1, 1e6, 100) if curve.rate_at(one) > 0.01)
    counted = measuring.run_once(curve.model.problem(scale=scale), "mc", rel_error=0.02)
    assert abs(counted["logical_error_rate"] - curve.rate_at(scale)) < 4 * counted["stderr"]


@pytest.mark.parametrize("name", WALKED)
def test_a_walk_measures_a_class_that_only_a_floor_hides_from_the_target(name, monkeypatch):
    summary = summary_of(curve := WALKED[name])
    assert summary["converged"]
    assert all(rung["converged"] for rung in summary["rungs"])
    assert worst_rung(summary, curve.rate_at) < 4
    monkeypatch.setattr(knee, "knee_of", lambda *_: None)
    assert worst_rung(summary_of(curve), curve.rate_at) > 10


def test_it_does_so_on_the_rungs_of_a_given_ladder():
    summary = summary_of(SPOTS, ladder=[1e5, 1e3, 100, 1])
    assert [rung["converged"] for rung in summary["rungs"]] == [True] * 4
    assert worst_rung(summary, SPOTS.rate_at) < 4


def test_rungs_are_marked_if_the_knee_has_a_class_that_is_out_of_reach(monkeypatch):
    monkeypatch.setattr(knee.Job, "discover_at", lambda *_: Findings(unreached=1e-3))
    summary = summary_of(SPOTS)
    assert summary["converged"]
    assert [rung["converged"] for rung in summary["rungs"]] == [False] * (len(summary["rungs"]) - 1) + [True]
    assert any("may lack a kind of failure" in warning for warning in summary["warnings"])


def test_a_mark_reaches_interpolated_rates_and_the_plot(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(knee.Knee, "lacking", lambda _, seen, scales, **__: scales[-3:-2])
    run(tmp_path, CASES["knee"])
    *_, higher, marked, lower, target = (rung["scale"] for rung in load_run(tmp_path).summary["rungs"])
    scales = [higher, (higher + marked) / 2, marked, (marked + lower) / 2, lower, (lower + target) / 2]
    assert [point["converged"] for point in rates_at(load_run(tmp_path), scales)] == [1, 0, 0, 0, 1, 1]
    main(["report", str(tmp_path), "--at", str(marked), str(lower)])
    assert capsys.readouterr().out.split("interpolated at")[1].count("not converged") == 1
    axes = qecsplit.plot(tmp_path).axes[0]
    assert [x for line in axes.lines if line.get_marker() == "x" for x in line.get_xdata()] == [marked]
    assert {"-", ":"} <= {line.get_linestyle() for line in axes.lines if len(line.get_xdata())}
    assert "not to be trusted" in axes.get_legend().get_texts()[-1].get_text()


def test_rungs_are_marked_if_ordinary_failures_are_buried_at_the_knee(monkeypatch):
    problem = measuring.compiled(**forced_tubes(monkeypatch))
    monkeypatch.setattr(planning, "buried_failures", lambda *_: (None, ()))
    monkeypatch.setattr(knee, "knee_of", lambda scales, *_: len(scales) - 2)
    summary = measuring.run_once(problem)
    assert "tubes" not in summary["choices"][-1]["reason"]
    assert [rung["converged"] for rung in summary["rungs"][-2:]] == [False, True]


def test_crossings_draw_a_class_that_is_heavier_than_the_codes_own(monkeypatch):
    summary = summary_of(HEAVY, estimator="crossings", max_passes=1)
    assert all(1 / 2 < rung["logical_error_rate"] / HEAVY.rate_at(rung["scale"]) < 2 for rung in summary["rungs"])
    assert worst_rung(summary, HEAVY.rate_at) < 4
    monkeypatch.setattr(ladder, "_walked", lambda *_: [])
    assert worst_rung(summary_of(HEAVY, estimator="crossings", max_passes=1), HEAVY.rate_at) > 5


@pytest.mark.parametrize("seed", range(4))
def test_such_a_class_raises_no_alarm_at_the_target(seed):
    """It is 1e-8 of the rate there, though the second method ends in it."""
    summary = summary_of(curve := crowded_curve_by_a_code([Crowd(1, 40, 11, 0, 1.2e-3)], 9, 4e-4), seed=seed)
    assert (summary["estimator"], summary["converged"], summary["superseded"]) == ("crossings", True, [])
    assert worst_rung(summary, curve.rate_at) < 4


def test_they_mark_the_rungs_on_which_nothing_draws_it(monkeypatch):
    monkeypatch.setattr(ladder, "failing_heap", lambda *_: None)
    summary = summary_of(HEAVY, estimator="crossings", max_passes=1)
    assert not all(rung["converged"] for rung in summary["rungs"])
    assert worst_rung(summary, HEAVY.rate_at) < 4


def test_crossings_search_above_a_floor(monkeypatch):
    summary = summary_of(BY_A_CODE, estimator="crossings")
    assert summary["converged"]
    assert worst_rung(summary, BY_A_CODE.rate_at) < 4
    monkeypatch.setattr(ladder, "knee_of", lambda *_: None)
    assert worst_rung(summary_of(BY_A_CODE, estimator="crossings"), BY_A_CODE.rate_at) > 10
