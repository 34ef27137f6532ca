"""Failures that are drawn through the connected sets that they hold, and shots that a quick guess screens out."""

import itertools

import numpy as np
import pytest
from estimating import estimated, sigmas
from known import measuring
from known.knots import knots
from known.known_answers import SYSTEMS
from running import numbers
from systems import enumerated, problem_of
from test_population import CHAINS, HIGH, WALKERS, exact_population, streams, worst_sigmas

from qecsplit.errors import Interrupted
from qecsplit.estimators.walk import planning, route
from qecsplit.estimators.walk.cover import Cover
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.proposals import screened
from qecsplit.proposals.listed import Listed
from qecsplit.proposals.mixture import Fresh, Mixture
from qecsplit.proposals.protocol import Plain
from qecsplit.runs.driver import drive
from qecsplit.runs.journal import Journal
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import resampled, side_by_side
from qecsplit.sampling.streams import fan_out, root

SMALL = {"lines": 6, "ease": 600}


@pytest.fixture(scope="module")
def space():
    """Its guess is that nothing flipped, which is right on many of the failures."""
    effects = ["D0 D1 L0", "D1 D2 D4", "D2 D3", "D0 D3 D4", "D0 D2", "D1 D3 L0", "D0 D1 D2", "D2 D3"]
    dem = "".join(f"error({0.1 + 0.02 * at}) {effect}\n" for at, effect in enumerate(effects))
    space = problem_of(dem, is_dem=True, decoder="table", scale=HIGH).space
    space.test.guess_batch = lambda syndromes: np.zeros((len(syndromes), 1), np.uint8)
    return space


def covered(space, decoded, log_least, found):
    cover = Cover(("connected sets of 3", "rings of 3"), np.array([3.0, 1.0]), decoded, log_least, 1.0, 1.0)
    fresh = cover.fresh(space, found, np.ones(len(found)))
    rest = exact_population(space, HIGH).split(fresh.claims)[1]
    return rest, resampled(fresh.failures(streams(4), WALKERS), WALKERS, streams(5))


@pytest.mark.parametrize(("decoded", "log_least", "listed"), [(1.0, 0.0, 0), (0.2, -9.0, 0), (0.2, 0.0, 1)])
def test_walkers_and_draws_together_are_unbiased_pattern_by_pattern(space, decoded, log_least, listed):
    parts = covered(space, decoded, log_least, [Listed(space, HIGH, Patterns.of([[0, 1]]))] * listed)
    totals = [np.exp(part.log_weight).sum() for part in parts]
    assert min(totals) > 0.02 * sum(totals)
    assert worst_sigmas(space, side_by_side(list(parts)), HIGH) < 4.5


def test_a_screen_takes_no_draws_from_a_class_that_the_search_found(space, monkeypatch):
    monkeypatch.setattr(space.test, "is_guessed", lambda patterns: np.ones(patterns.size, bool))
    found, draws = [Listed(space, HIGH, Patterns.of([[0, 1]]))], np.array([5.0])
    cover = Cover(("rings of 3",), np.array([1e-9]), 0.2, np.inf, 1.0, 1.0)
    plain, beside = (
        len(fresh.failures(streams(4)[:500], WALKERS).alive)
        for fresh in (Fresh(found, draws), cover.fresh(space, found, draws))
    )
    assert plain > 500
    assert abs(beside - plain) < 4 * np.sqrt(beside + plain)


@pytest.mark.parametrize("decoded", [1.0, 0.2])
def test_the_search_is_told_how_often_a_cover_draws_a_core(space, decoded):
    cover = Cover(("connected sets of 3", "rings of 3"), np.array([3.0, 1.0]), decoded, -9.0, 1.0, 1.0)
    drawn = cover.fresh(space, [], np.zeros(0)).failures(streams(4), WALKERS)
    exact = enumerated(space, HIGH)
    counts = np.bincount(exact.index(drawn.patterns.take(drawn.alive)), minlength=len(exact.chance))
    sets = space.effects_of(exact.patterns)
    log_draws = cover.reach(space, root(0))(sets.take(rows := np.flatnonzero(exact.failed & (sets.weight == 3))))
    expected = CHAINS * WALKERS * exact.chance[rows] * np.exp(log_draws)
    assert np.count_nonzero(expected > 100) > 5
    assert (abs(counts[rows] - expected) < 4.5 * np.sqrt(expected + 1)).all()


def test_screening_without_its_weights_is_caught(space, monkeypatch):
    monkeypatch.setattr(screened.Screened, "log_weights", Mixture.log_weights)
    assert worst_sigmas(space, side_by_side(list(covered(space, 0.2, -9.0, []))), HIGH) > 10


def test_a_screen_decodes_every_shot_that_is_guessed_wrong_and_its_share_of_the_others(space, monkeypatch):
    asked, fails = [], space.test.fails
    monkeypatch.setattr(space.test, "fails", lambda patterns: (asked.append(patterns), fails(patterns))[1])
    screened.Screened(space, HIGH, [Plain()], np.ones(1), 0.2).failing_shots(fan_out(root(0), shots := 50_000))
    exact, decoded = enumerated(space, HIGH), space.test.is_guessed(Patterns.joined(asked))
    guessed = exact.chance[space.test.is_guessed(exact.patterns)].sum()
    for count, share in ((decoded.sum(), 0.2 * guessed), ((~decoded).sum(), 1 - guessed)):
        assert abs(count - shots * share) < 4 * np.sqrt(shots * share)


def is_covered(summary):
    return "most failures at the target are drawn" in summary["choices"][-1]["reason"]


@pytest.mark.parametrize(("guessed", "chance"), [(None, 1.0), (0.0, 0.5), (0.1, 1.0)])
def test_a_slow_decoders_connected_failures_are_drawn(guessed, chance):
    model = knots(np.random.default_rng(1), guessed=guessed, chance=chance, **SMALL)
    summary = estimated(model.problem()).summary
    assert is_covered(summary)
    assert summary["converged"]
    assert sigmas(summary, model.rate) < 4


def test_failures_that_hold_no_connected_set_are_walked():
    model = knots(np.random.default_rng(2), scattered=1, **SMALL)
    summary = estimated(model.problem()).summary
    assert not is_covered(summary)
    assert sigmas(summary, model.rate) < 4


def test_a_pilot_that_met_only_connected_failures_does_not_lose_the_others(monkeypatch):
    model, cover_for = knots(np.random.default_rng(3), scattered=0.7, guessed=0.5, **SMALL), route.cover_for
    in_a_row = Patterns.even(np.tile(np.arange(5), (24, 1)))
    monkeypatch.setattr(route, "cover_for", lambda space, _, *rest: cover_for(space, in_a_row, *rest))
    summary = estimated(model.problem()).summary
    assert is_covered(summary)
    assert summary["converged"]
    assert sigmas(summary, model.rate) < 4


def error_and_share_of_a_sample(problem, monkeypatch):
    plans, plan = [], planning.WalkPlan
    monkeypatch.setattr(planning, "WalkPlan", lambda *fields: (plans.append(plan(*fields)), plans[-1])[1])
    summary = measuring.run_once(problem, walkers=4, chains=50, max_passes=1)
    return summary["stderr"] / summary["logical_error_rate"], plans[-1].walkers_for_sample / (4 * 50)


def test_the_share_that_a_sample_stands_for_is_the_variance_of_a_plain_walk(monkeypatch):
    error, share = error_and_share_of_a_sample(SYSTEMS["random"].problem(), monkeypatch)
    assert share / 3 < error**2 < 3 * share


def test_the_error_counts_that_share_even_if_no_walker_is_left(monkeypatch):
    error, share = error_and_share_of_a_sample(knots(np.random.default_rng(1), **SMALL).problem(), monkeypatch)
    assert error > share > 0.03


def test_a_known_start_keeps_all_its_walkers():
    model, noisier = (knots(np.random.default_rng(1), **SMALL, p=p) for p in (0.01, 0.05))
    summary = estimated(model.problem(start_scale=5, start_rate=noisier.rate)).summary
    assert not is_covered(summary)
    assert sigmas(summary, model.rate) < 4


def test_a_run_that_is_stopped_among_its_guesses_ends_with_the_same_numbers(tmp_path, monkeypatch):
    model, guess, calls = (
        knots(np.random.default_rng(1), guessed=0.0, chance=0.5, **SMALL),
        Journal.guess,
        itertools.count(),
    )
    estimated(model.problem(), tmp_path / "whole")

    def interrupted(journal, syndromes):
        if next(calls) == 100:
            raise Interrupted
        return guess(journal, syndromes)

    monkeypatch.setattr(Journal, "guess", interrupted)
    assert not drive(model.problem, tmp_path / "parts", Team(), Stop())
    estimated(model.problem(), tmp_path / "parts")
    assert numbers(tmp_path / "parts") == numbers(tmp_path / "whole")
