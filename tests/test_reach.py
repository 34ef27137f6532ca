"""An estimator with no ladders for pools must give way where a large hidden class lies beyond it, and only there."""

from dataclasses import replace

import numpy as np
import pytest
import stim
from estimating import estimated, sigmas
from known import measuring
from known.crowds import Crowd, crowds_by_a_code
from known.exact_models import lines
from known.flags import flagged_memory

from qecsplit.discovery.inlets import pooled_failures
from qecsplit.estimators.mixed import searching
from qecsplit.passes import job
from qecsplit.sampling.streams import root

HELPED = [Crowd(groups=4, members=24, size=3, needs=2, p=4e-6)]
MODELS = {
    "crossings": crowds_by_a_code(HELPED, 21, 0.015),
    "levels": crowds_by_a_code(HELPED, 21, 0.015, margin=3),
    "conditioned": crowds_by_a_code(HELPED, 21, 0.015, discarding=200),
}


def test_the_models_have_the_rate_that_stim_counts():
    model = crowds_by_a_code([Crowd(2, 16, 2, 1, 0.02, spread=0.3)], 9, 0.15, linked=True, margin=3)
    sampler = stim.DetectorErrorModel(model.text).compile_sampler(seed=0)
    syndromes, flips, _ = sampler.sample(200_000, bit_packed=True)
    predictions, confidence = model.decoder.decode_with_confidence(syndromes)
    wrong = (predictions != flips)[confidence >= 3, 0]
    assert abs(wrong.mean() - model.rate) < 4 * np.sqrt(model.rate / len(wrong))


@pytest.mark.parametrize("usual", MODELS)
def test_crowds_beside_a_matching_graph_are_counted(usual):
    summary = estimated(MODELS[usual].problem()).summary
    assert (summary["estimator"], summary["converged"]) == (usual if usual == "conditioned" else "walk", True)
    assert sigmas(summary, MODELS[usual].rate) < 4


@pytest.mark.parametrize("usual", MODELS)
def test_they_are_lost_if_the_reach_is_not_tried(usual, monkeypatch):
    """Or the models above would show nothing."""
    monkeypatch.setattr("qecsplit.discovery.reach._is_cut_off", lambda *_: False)
    monkeypatch.setattr("qecsplit.estimators.levels.planning._with_strata", lambda *_: ())
    monkeypatch.setattr(searching, "knows_its_failures", lambda _: True)
    summary = estimated(MODELS[usual].problem(max_passes=1)).summary
    assert summary["estimator"] == usual
    assert summary["logical_error_rate"] < MODELS[usual].rate / 2


@pytest.mark.parametrize("usual", ["crossings", "levels"])
def test_the_next_search_starts_with_the_cores_of_one_that_gave_way(usual, monkeypatch):
    searches, discover = [], job.discover
    monkeypatch.setattr(
        job, "discover", lambda *given: searches.append((given[3], discover(*given))) or searches[-1][1]
    )
    estimated(MODELS[usual].problem(max_passes=1, rel_error=0.3))
    (none, first), (earlier, _), *_ = searches
    assert none is None
    assert np.array_equal(earlier.cores, first.cores)


@pytest.mark.parametrize("name", ["crossings", "levels"])
def test_an_estimator_that_was_asked_for_says_what_it_cannot_reach(name):
    summary = estimated(MODELS[name].problem(estimator=name, max_passes=1)).summary
    assert (summary["estimator"], summary["converged"]) == (name, False)
    assert "out of the samples' reach" in " ".join(summary["warnings"])


def test_a_class_that_is_slight_beside_the_error_leaves_the_run_to_crossings(monkeypatch):
    lost, chance_beyond = [], searching.chance_beyond
    monkeypatch.setattr(searching, "chance_beyond", lambda *given: lost.append(chance_beyond(*given)) or lost[-1])
    model = crowds_by_a_code([HELPED[0]._replace(p=2e-7)], 21, 0.015)
    summary = estimated(model.problem()).summary
    assert 0 < lost[0] < model.rate / 100
    assert (summary["estimator"], summary["converged"]) == ("crossings", True)
    assert sigmas(summary, model.rate) < 4


def test_a_failure_that_two_pools_hold_is_counted_once():
    model = crowds_by_a_code([Crowd(1, 16, 2, 0, 1e-6)], 21, 0.001)
    space = model.problem().space
    rare = np.flatnonzero((space.effect_chance(1.0) > 0) & (space.effect_chance(1.0) < 1e-5))
    pools = (rare[:8], rare[:2]), (rare, rare[:2])
    totals = np.exp([pooled_failures(space, pools, 100.0, root(seed)).log_total[0] for seed in range(20)])
    assert abs(totals.mean() - model.rate) < 4 * totals.std(ddof=1) / np.sqrt(len(totals)) < model.rate / 5


def test_faults_that_fail_alone_get_a_pool_if_the_list_has_no_room_for_them(monkeypatch):
    """Their rates differ, or the list's images would hold them all."""
    monkeypatch.setattr("qecsplit.discovery.discover._MOST_LISTED", 600)
    model = crowds_by_a_code([Crowd(1, 8, 1, 0, 4e-18 * 1.001**at) for at in range(100)], 9, 6e-4)
    summary = estimated(model.problem()).summary
    assert (summary["estimator"], summary["converged"], summary["superseded"]) == ("walk", True, [])
    assert sigmas(summary, model.rate) < 4


@pytest.mark.parametrize("looks_again", [True, False])
def test_a_class_of_ordinary_faults_is_shown_by_a_longer_second_method(looks_again, monkeypatch):
    """Pools may not set apart flags that are as likely as other faults."""
    monkeypatch.setattr(searching, "chance_beyond", lambda *_: 0.0)
    model = flagged_memory(5, 1e-4, groups=7, size=2, flag_p=2e-5)
    if not looks_again:
        monkeypatch.setattr(searching, "knows_its_failures", lambda _: True)
    summary = estimated(model.problem(max_passes=20 if looks_again else 1)).summary
    assert summary["estimator"] == ("walk" if looks_again else "crossings")
    assert (sigmas(summary, model.rate) < 4) == looks_again


def test_a_class_that_holds_part_of_a_crossing_is_not_taken_for_the_ordinary_tail():
    model = crowds_by_a_code([Crowd(groups=7, members=16, size=3, needs=2, p=2e-5)], 9, 7e-5)
    summary = estimated(model.problem()).summary
    assert (summary["estimator"], summary["converged"], summary["superseded"]) == ("walk", True, [])
    assert sigmas(summary, model.rate) < 4


def test_several_rare_flags_get_a_pool_without_the_rarest_ordinary_faults(monkeypatch):
    """Those are as rare as the flags. A pool of both would take the code's own failures from the walkers."""
    model, found, discover = flagged_memory(7, 7e-5, groups=2, size=2, flag_p=1.5e-6), [], job.discover
    monkeypatch.setattr(job, "discover", lambda *given: found.append(discover(*given)) or found[-1])
    summary = estimated(model.problem(paths="off")).summary
    assert [len(effects) for effects, _ in found[-1].pools] == [64]
    assert summary["converged"]
    assert sigmas(summary, model.rate) < 4


def test_levels_keep_a_class_whose_walkers_another_displaces(monkeypatch):
    """The longer code's gap rises in smaller steps, and the list has all the cores of the shorter one."""
    model = lines([(19, 8e-3), (13, 2.2e-3)], min_gap=0)
    problem = model.problem()
    problem = replace(problem, config=replace(problem.config, estimator="levels"))

    def worst():
        return max(sigmas(measuring.run_once(problem, seed=seed), model.rate) for seed in range(3))

    assert worst() < 4
    monkeypatch.setattr("qecsplit.estimators.levels.planning._with_strata", lambda *_: ())
    assert worst() > 5
