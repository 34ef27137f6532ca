"""Hidden classes that are too large to list: the search must meet them, and a pool's own ladder must count them."""

import itertools

import numpy as np
import pytest
from estimating import estimated, sigmas
from known.crowds import Crowd, crowds, crowds_by_a_code
from running import numbers
from systems import TINY_CIRCUIT, enumerated, problem_of
from test_population import CHAINS, WALKERS, exact_population, streams, worst_sigmas

from qecsplit.discovery.inlets import Inlet
from qecsplit.discovery.pools import pools_of
from qecsplit.discovery.search import even_cores
from qecsplit.errors import Interrupted
from qecsplit.estimators.walk import planning
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.proposals.connected import Connected
from qecsplit.proposals.mixture import faults_for
from qecsplit.proposals.pool import Pool
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.runs.driver import drive
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.pilot import FailureProfile
from qecsplit.sampling.population import walked
from qecsplit.sampling.streams import fan_out, root
from qecsplit.sampling.tempering import tempered

HELPED = [Crowd(groups=10, members=32, size=3, needs=1, p=1e-6)]
MODELS = {
    "with any usual error": crowds(HELPED, linked=False),
    "beside those that fail alone": crowds([Crowd(2, 32, 3, 0, 1e-6), *HELPED], linked=False),
    "of uneven rarity": crowds([Crowd(8, 24, 4, 1, 1e-5, spread=0.03)], linked=False),
    "behind a lighter class": crowds([Crowd(6, 32, 1, 0, 1e-16), Crowd(8, 32, 3, 2, 2e-6)], linked=False),
    "that need many usual errors": crowds([Crowd(8, 32, 2, 3, 1e-7)], usual=0.05, linked=False),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_walk_counts_crowds(name):
    summary = estimated(MODELS[name].problem()).summary
    assert (summary["estimator"], summary["converged"]) == ("walk", True)
    assert sigmas(summary, MODELS[name].rate) < 4


def test_crowds_are_lost_without_their_own_ladder(monkeypatch):
    """Or the models above would show nothing."""
    monkeypatch.setattr("qecsplit.discovery.discover.pools_of", lambda *_: ())
    monkeypatch.setattr("qecsplit.passes.sampler.may_plan_again", lambda *_: False)
    model = MODELS["of uneven rarity"]
    assert estimated(model.problem(max_passes=1)).summary["logical_error_rate"] < model.rate / 2


def test_a_family_that_was_tried_whole_gets_a_pool_if_the_list_has_no_room_for_it(monkeypatch):
    """The ordinary cores are each likelier than a failing pair, and the pairs are half of the rate."""
    monkeypatch.setattr("qecsplit.discovery.discover._MOST_LISTED", 100)
    model = crowds_by_a_code([Crowd(8, 24, 2, 0, 2e-9)], 9, 6e-4, linked=True)
    summary = estimated(model.problem(paths="off")).summary
    assert summary["converged"]
    assert not summary["superseded"]
    assert sigmas(summary, model.rate) < 4


def test_a_class_that_is_partly_listed_does_not_drain_away_on_the_upper_rungs():
    """There the list's draws go to ordinary cores, and none brings back a walker that has stepped onto the list."""
    model = crowds_by_a_code([Crowd(3, 40, 2, 1, 3.7e-8)], 15, 0.0081, linked=True)
    summary = estimated(model.problem(paths="off", rel_error=0.03)).summary
    assert summary["converged"]
    assert not summary["superseded"]
    assert sigmas(summary, model.rate) < 4


@pytest.mark.parametrize("lift", [1.0, 1.5])
@pytest.mark.parametrize("settings", [{}, {"hold_tags": "held", "postselect": "coord4"}], ids=["plain", "held"])
def test_an_inlet_is_unbiased_pattern_by_pattern(settings, lift):
    """It thins once and reweights once, down to a rung that is not the target."""
    space, scale = problem_of(TINY_CIRCUIT, decoder="table", scale=0.2, **settings).space, 0.7
    effects = np.flatnonzero(space.effect_chance(scale))[1:]
    profiles = FailureProfile(2.0, 5.0, 0.1, 1.35), FailureProfile(2.0, 0.1, 0.5, 1.35)
    assert [one.thins for one in profiles] == [True, False]
    inlet, members = Inlet(0, scale * np.array([2.0, 1.3, 1.0]), profiles, 0.5, lift), (effects, effects[:2])
    found, exact = inlet.failures(space, members, WALKERS, streams(0)), enumerated(space, scale)
    wanted = exact.chance * exact.failed * Pool.of(space, scale, *members).holds(exact.patterns)
    weight, index = np.exp(found.log_weight), found.by_chain(exact.index(found.patterns))
    assert not weight[wanted[index] == 0].any()
    for at in np.argsort(-wanted)[:10]:
        seen = (weight * (index == at)).sum(axis=1)
        assert abs(seen.mean() - wanted[at]) < 4.5 * seen.std() / np.sqrt(CHAINS)


def test_slides_keep_their_law_in_noise_that_is_raised_from_above_the_target():
    """Held noise makes that rung's rates no multiple of those that the slides were prepared for."""
    raised = tempered(problem_of(TINY_CIRCUIT, decoder="table", hold_tags="held", scale=0.05).space, 1.0)
    moves = Metropolis(raised, 1.0, Mix(Mix.shares_of(slide=1), 0.5, burst=2))
    assert worst_sigmas(raised, walked(exact_population(raised, 1.0), moves, 1, 8, streams(1))[0], 1.0) < 4.5


def test_a_pool_holds_the_patterns_that_it_can_draw():
    space = problem_of(TINY_CIRCUIT, decoder="table").space
    pool, patterns = Pool(space, 1.0, np.flatnonzero(space.effect_chance(1.0))[1:], 2), enumerated(space, 1.0).patterns
    assert 0 < pool.holds(patterns).sum() < patterns.size
    assert (pool.holds(patterns) == (pool.log_density(patterns) > -np.inf)).all()


def test_a_pool_takes_all_noise_as_rare_as_its_class_and_leaves_the_usual_errors():
    space = MODELS["with any usual error"].problem().space
    chance = space.effect_chance(1.0)
    rare, usual = np.flatnonzero((chance > 0) & (chance < 1e-5)), np.flatnonzero(chance > 1e-5)
    met = Patterns.of([sorted([*rare[at : at + 3], usual[at]]) for at in range(5)])

    def faults(sets):
        return faults_for(space, 1.0, sets, fan_out(root(0), sets.size))

    ((effects, core),) = pools_of(
        space, met, faults(Patterns.even(usual[None, :12])), np.zeros((0, 2), int), 30.0, -50.0, np.inf
    )
    assert effects.tolist() == rare.tolist()
    assert Pool.of(space, 1.0, effects, core).size == 3
    assert pools_of(space, met, faults(met), np.zeros((0, 2), int), 30.0, -50.0, np.inf) == ()


def test_a_class_whose_pool_has_no_ladder_is_not_taken_for_reached(monkeypatch):
    found, plan = [], planning.Plan
    monkeypatch.setattr("qecsplit.discovery.discover._Search._met_again", lambda *_: False)
    monkeypatch.setattr(planning, "Plan", lambda **fields: (found.append(fields["findings"]), plan(**fields))[1])
    model = crowds([Crowd(3, 24, 3, 0, 2e-5)], linked=False)
    assert estimated(model.problem()).summary["converged"]
    assert found[0].pooled > 0 == found[0].unreached
    monkeypatch.setattr(planning, "inlet_for", lambda *_: None)
    assert "out of the samples' reach" in estimated(model.problem()).summary["superseded"][0]["reason"]


def test_the_search_gets_past_a_rare_kind_of_noise_whose_effects_never_recur():
    space = MODELS["behind a lighter class"].problem().space
    assert {1, 5} <= set(even_cores(space, Mechanisms(space), 2, 30, root(0)).weight.tolist())


def test_a_family_serves_only_the_cores_that_it_would_claim():
    space = crowds([Crowd(1, 8, 3, 0, 1e-3), Crowd(1, 8, 3, 1, 1e-3)]).problem().space
    family = Connected(space, 1.0, 3)
    cores = even_cores(space, Mechanisms(space), 2, 100, root(0))
    cores = cores.take(family.ways(space.effects_of(cores)) > 0)
    assert {3, 4} <= set(cores.weight.tolist())
    assert (family.claims_cores(space.effects_of(cores)) == family.claims(cores)).all()


def test_slides_keep_the_odds_of_faults_that_are_far_rarer_than_the_rest():
    """Every one of the eight fails alone, and every other one has three times the chance."""
    space = crowds([Crowd(1, 8, 1, 0, 1e-25, spread=3)]).problem().space
    chance = space.fault_chance(1.0)
    rare, walkers = np.flatnonzero((chance > 0) & (chance < 1e-20)), 4000
    moves = Metropolis(space, 1.0, Mix(Mix.shares_of(slide=1), 0.5, burst=3))
    ends = moves.walk(Patterns.even(np.full((walkers, 1), rare[0])), fan_out(root(0), walkers), 40).patterns.flat()
    expected = walkers * chance[rare] / chance[rare].sum()
    assert (abs(np.bincount(ends, minlength=len(chance))[rare] - expected) < 4.5 * np.sqrt(expected)).all()


def test_a_run_that_is_stopped_on_a_pools_ladder_ends_with_the_same_numbers(tmp_path, monkeypatch):
    model, failures, calls = MODELS["with any usual error"], Inlet.failures, itertools.count()
    estimated(model.problem(), tmp_path / "whole")

    def interrupted(*arguments):
        if next(calls) == 0:
            raise Interrupted
        return failures(*arguments)

    monkeypatch.setattr(Inlet, "failures", interrupted)
    assert not drive(model.problem, tmp_path / "parts", Team(), Stop())
    estimated(model.problem(), tmp_path / "parts")
    assert numbers(tmp_path / "parts") == numbers(tmp_path / "whole")
