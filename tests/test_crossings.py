"""Crossings of a torus, and of several graphs. test_proposals.py has the law of their shots."""

import math

import numpy as np
import pytest
import stim
from estimating import estimated, sigmas
from known.exact_models import lines
from known.tori import floquet_memory, toric_memory
from systems import problem_of

from qecsplit.crossings.graph import crossing_graphs
from qecsplit.crossings.layers import best_layered
from qecsplit.crossings.partners import partner_graphs, seams
from qecsplit.estimators.crossings import planning
from qecsplit.estimators.mixed.sampler import LONG_TAIL


def test_a_quiet_short_code_beside_a_noisy_long_one_gets_its_share():
    model = lines([(25, 3e-3), (3, 4e-13)], decoder="pymatching-correlated")
    summary = estimated(model.problem()).summary
    assert (summary["estimator"], summary["converged"]) == ("crossings", True)
    assert sigmas(summary, model.rate) < 4
    assert summary["observables"][1]["share"] > 0.01


def test_crossings_learn_a_class_that_they_seldom_draw_and_that_is_too_large_to_list():
    noise = ["after_clifford_depolarization", "after_reset_flip_probability", "before_measure_flip_probability"]
    noise = dict.fromkeys([*noise, "before_round_data_depolarization"], 1e-4)
    text = str(stim.Circuit.generated("repetition_code:memory", distance=5, rounds=1000, **noise))
    summary, other = (estimated(problem_of(text, **settings)).summary for settings in ({}, {"estimator": "paths"}))
    assert (summary["estimator"], summary["converged"]) == ("crossings", True)
    difference = summary["logical_error_rate"] - other["logical_error_rate"]
    assert abs(difference) < 4 * math.hypot(summary["stderr"], other["stderr"])


def assert_meets_stims_count(problem, circuit, shots):
    events, flips = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True, separate_observables=True)
    failures = np.count_nonzero((problem.space.test.decoder.decode_batch(events) != flips).any(axis=1))
    summary = estimated(problem).summary
    counted = summary | {"stderr": math.hypot(summary["stderr"], summary["logical_error_rate"] / math.sqrt(failures))}
    assert failures > 50
    assert summary["converged"]
    assert sigmas(counted, failures / len(flips)) < 4


@pytest.mark.parametrize("circuit", [toric_memory(4, 2, 1e-3), floquet_memory(4, 2, 1e-3)], ids=["toric", "Floquet"])
def test_crossings_of_a_torus_meet_stims_count(circuit):
    problem = problem_of(str(circuit), estimator="crossings")
    assert_meets_stims_count(problem, circuit, 10**6)


@pytest.mark.parametrize(("circuit", "layers"), [(floquet_memory(6, 4, 1e-3), 9), (toric_memory(6, 3, 1e-3), 6)])
def test_a_ring_has_a_layer_for_each_slice_of_its_lattice_whatever_shortcuts_it_has(circuit, layers):
    space = problem_of(str(circuit)).space
    for graph in crossing_graphs(space):
        layer = best_layered(graph, space.effect_chance(1.0)).layer[:-2]
        assert np.unique(layer).tolist() == [*range(1, layers + 1)]


@pytest.mark.parametrize("size", [5, 8])
def test_both_ways_round_a_torus_are_found_with_no_observable(size):
    nodes = np.random.default_rng(size).permutation(size * size).reshape(size, size)
    ends = np.concatenate([np.column_stack([nodes.ravel(), np.roll(nodes, 1, axis).ravel()]) for axis in (0, 1)])
    down, across = seams(ends, size * size).reshape(2, size, size)
    assert not (down ^ across ^ np.roll(down, 1, 1) ^ np.roll(across, 1, 0)).any()
    columns, rows = {*np.bitwise_xor.reduce(down, axis=0)}, {*np.bitwise_xor.reduce(across, axis=1)}
    assert len(columns) == len(rows) == 1
    assert len({0, *columns, *rows}) == 3


def test_a_planar_code_has_no_way_round():
    nodes = np.arange(36).reshape(6, 6)
    ends = np.concatenate([np.column_stack([one[1:].ravel(), one[:-1].ravel()]) for one in (nodes, nodes.T)])
    assert not seams(ends, 36).any()


def test_correlated_matching_on_a_torus_gets_crossings_of_both_bases_and_meets_stims_count():
    circuit = toric_memory(6, 6, 2.5e-3)
    problem = problem_of(str(circuit), decoder="pymatching-correlated", estimator="crossings")
    assert len(partner_graphs(problem.space, crossing_graphs(problem.space))) == 2
    assert_meets_stims_count(problem, circuit, 400_000)


def test_correlated_matching_on_a_noisy_torus_too_small_to_find_its_ways_round_is_left_to_other_estimators():
    summary = estimated(problem_of(str(toric_memory(4, 8, 6e-3)), decoder="pymatching-correlated")).summary
    assert "noisy torus" in next(one["reason"] for one in summary["choices"] if one["estimator"] == "crossings")


@pytest.mark.parametrize(("dear_trials", "estimator"), [(1, "crossings"), (2, "walk")])
def test_crossings_with_a_long_tail_give_way_only_if_a_second_trial_is_dear_too(monkeypatch, dear_trials, estimator):
    left, trial = [True] * dear_trials, planning.trial

    def with_a_heavy_shot(*arguments):
        seen = trial(*arguments)._replace(cap=2 * LONG_TAIL)
        has_tail = len(seen.parameters) == 2
        return seen._replace(variance=1e9) if has_tail and left and left.pop() else seen

    monkeypatch.setattr(planning, "trial", with_a_heavy_shot)
    model = lines([(7, 1e-3)], decoder="pymatching-correlated")
    summary = estimated(model.problem()).summary
    assert (summary["estimator"], summary["converged"]) == (estimator, True)
    assert sigmas(summary, model.rate) < 4


def test_and_so_do_those_whose_trial_after_the_search_is_dear(monkeypatch):
    search = planning.with_findings

    def with_a_heavy_shot(*arguments):
        seen, findings = search(*arguments)
        return seen._replace(cap=2 * LONG_TAIL, variance=1e9), findings

    monkeypatch.setattr(planning, "with_findings", with_a_heavy_shot)
    model = lines([(7, 1e-3)], decoder="pymatching-correlated")
    summary = estimated(model.problem()).summary
    assert (summary["estimator"], summary["converged"]) == ("crossings", True)
    assert sigmas(summary, model.rate) < 4
