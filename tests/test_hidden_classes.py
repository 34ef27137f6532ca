"""Classes of failures that set much of the rate, but that a tilt or a ladder would seldom draw and no list can hold."""

import math

import numpy as np
import pytest
import stim
from estimating import estimated, sigmas
from known.exact_models import lines
from systems import problem_of, repetition_dem

from qecsplit.crossings.graph import crossing_graphs
from qecsplit.crossings.shadows import shadowing_edges
from qecsplit.crossings.tilts import Tilts
from qecsplit.discovery.discover import Brief, discover
from qecsplit.discovery.search import even_cores
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import root


def rivals(lengths, rate, **settings):
    """Repetition codes that each fail at about this rate, and flip one observable."""
    model = lines([(one, (rate / math.comb(one, one // 2)) ** (2 / (one + 1))) for one in lengths], **settings)
    text = model.text
    for observable in range(1, len(lengths)):
        text = text.replace(f"L{observable}", "L0")
    return model._replace(text=text)


def shadows_of(space):
    tilts = Tilts(space, crossing_graphs(space))
    return shadowing_edges(tilts.trellis, tilts.at(1.0, tilts.untrained), space.effect_chance(1.0))


@pytest.mark.parametrize("lengths", [(3, 25), (5, 19, 23), (3, 7, 21)])
def test_a_short_way_through_rare_edges_does_not_hide_the_long_ones_from_crossings(lengths):
    model = rivals(lengths, 1e-27, decoder="pymatching-correlated")
    summary = estimated(model.problem()).summary
    assert (summary["estimator"], summary["converged"]) == ("crossings", True)
    assert sigmas(summary, model.rate) < 4


@pytest.mark.parametrize("cutoff", [0.1, 30])
def test_nor_from_gap(cutoff):
    model = rivals((3, 19, 25), 1e-27, min_gap=cutoff)
    summary = estimated(model.problem()).summary
    assert (summary["estimator"], summary["converged"]) == ("gap", True)
    assert sigmas(summary, model.rate) < 4


def test_each_shadow_is_lifted_in_turn():
    assert [one.sum() for one in shadows_of(rivals((3, 7, 21), 1e-27).problem().space)] == [3, 10]


def test_a_plain_code_has_no_shadow():
    rates = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], 1e-3)
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=5, **rates)
    assert shadows_of(problem_of(str(circuit)).space) == []


def test_the_search_gets_past_the_lightest_class():
    space = rivals((3, 9, 15), 1e-20).problem().space
    assert set(np.unique(even_cores(space, Mechanisms(space), 2, 30, root(0)).weight)) == {2, 5, 8}


def test_the_walk_counts_a_large_class_that_is_rare_at_the_top_of_its_ladder():
    model = rivals((21, 35), 1e-17, estimator="walk")
    summary = estimated(model.problem()).summary
    assert summary["converged"]
    assert sigmas(summary, model.rate) < 4


@pytest.mark.parametrize("is_within_reach", [False, True])
def test_connected_cores_are_tried_under_plain_matching_too(is_within_reach, monkeypatch):
    """Three lines of five each fail on any three faults. The search is shown one core, and cannot leave its line."""
    space = rivals((5, 5, 5), 1e-15, min_gap=1).problem().space
    monkeypatch.setattr("qecsplit.discovery.discover.tempered_estimate", lambda *_: (None, Patterns.empty(0)))
    monkeypatch.setattr("qecsplit.discovery.discover.even_cores", lambda *_: Patterns.empty(0))
    monkeypatch.setattr("qecsplit.discovery.core_list.CoreList.roam", lambda *_: Patterns.empty(0))
    brief = Brief(Patterns.of([[0, 1, 2]]), 1e-15, 1000, lambda sets: np.full(sets.size, 100.0 * is_within_reach))
    findings = discover(space, brief, np.zeros(0, np.int64), None, 1, root(0))
    assert np.count_nonzero((findings.cores >= 0).sum(axis=1) == 3) == 30
    assert bool(findings.cleared) != is_within_reach


@pytest.mark.parametrize("seed", range(5))
def test_the_search_gets_past_rare_errors_that_fail_with_any_usual_one(seed):
    """Nine bits fail on five flips. Each rare error is four of them at once, and with any fifth is a lighter core."""
    line, rare = repetition_dem([1e-3] * 9), "error(1e-30) L0 D3\nerror(1e-30) D1 D5\nerror(1e-30) D4\n"
    space = lines([(9, 1e-3)])._replace(text=line + rare, believed=line).problem().space
    cores = space.effects_of(even_cores(space, Mechanisms(space), 2, 30, root(seed)))
    assert space.log_chance(cores, 1.0).max() == pytest.approx(5 * math.log(1e-3), abs=0.1)
