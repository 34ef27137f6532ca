"""Noise in tubes around logical errors, and the ladder that finds a code's failures behind a heavier class."""

import functools

import numpy as np
import pytest
import test_population
from estimating import estimated, sigmas
from known import measuring
from known.overload import overloaded_memory, without_graph
from known.traps import colour_code, model_text
from running import forced_tubes, numbers, run
from systems import TINY_CIRCUIT, problem_of, repetition_dem
from test_population import WALKERS, streams

from qecsplit.discovery.logicals import Logicals
from qecsplit.estimators.walk import buried
from qecsplit.faults.elimination import logical_errors
from qecsplit.results.run import load_run
from qecsplit.sampling.confinement import Tilted
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import resampled, walked
from qecsplit.sampling.streams import root
from qecsplit.sampling.tubes import Tubes

EXTRA = 1.5
SYSTEMS = {
    "uneven": lambda: problem_of(repetition_dem([0.05, 0.2, 0.11, 0.16, 0.07]) + "error(0.01) L0", is_dem=True),
    "circuit": lambda: problem_of(TINY_CIRCUIT, decoder="table"),
    "post-selected": lambda: problem_of(TINY_CIRCUIT, decoder="table", postselect="coord4"),
}


@pytest.fixture(params=SYSTEMS, scope="module")
def tubes(request):
    space = SYSTEMS[request.param]().space
    is_kept = space.table.effects[:, : space.table.detectors] @ space.test.postselected == 0
    effects = np.flatnonzero(space.effect_chance(1.0) * is_kept)
    return Tubes(space, 1.0, Patterns.of([effects[:1], effects[1:3], effects[-1:]]))


def worst_sigmas(tubes, population, extra):
    return test_population.worst_sigmas(tubes.space, population, 1.0, functools.partial(tubes.log_density, extra=extra))


def test_shots_follow_the_density_and_moves_keep_it(tubes):
    drawn = resampled(tubes.failures(EXTRA, streams(0), 8), WALKERS, streams(1))
    assert worst_sigmas(tubes, drawn, EXTRA) < 4.5
    plain = Metropolis(tubes.space, 1.0, Mix(Mix.shares_of(subregion=1, bv=1, slide=1), 0.3, burst=2))
    tilted = Tilted(functools.partial(tubes.log_density, extra=EXTRA), plain)
    assert worst_sigmas(tubes, walked(drawn, tilted, 1, 10, streams(2))[0], EXTRA) < 4.5
    assert worst_sigmas(tubes, walked(drawn, plain, 1, 10, streams(2))[0], EXTRA) > 10


@pytest.mark.parametrize(("fewer", "copies"), [(0.5, 1), (0.0, 4)])
def test_thinning_is_unbiased(tubes, fewer, copies):
    drawn = resampled(tubes.failures(EXTRA, streams(0), 8), WALKERS, streams(1))
    assert worst_sigmas(tubes, tubes.thinned(drawn, EXTRA, fewer, copies, streams(2)), fewer) < 4.5


def test_elimination_gives_logical_errors_in_the_order_asked_for():
    table = problem_of("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\nerror(0.1) D0", is_dem=True).space.table
    effects = table.effect[:4]
    for order, first in (([0, 1, 2, 3], [0, 1, 2]), ([3, 0, 1, 2], [3, 0])):
        assert next(logical_errors(table.effects, table.detectors, effects[order])).tolist() == effects[first].tolist()
    assert not [*logical_errors(table.effects, table.detectors, effects[1:])]


def colours(distance):
    errors, _, coordinates = colour_code(distance, 3, 1e-3)
    return measuring.compiled(model_text(errors) + coordinates, decoder="chromobius")


@pytest.mark.parametrize(
    ("problem", "distance"),
    [
        (lambda: colours(9), 9),
        (lambda: measuring.compiled(code="bivariate-bicycle", distance=6, rounds=2, p=1e-3, decoder="bposd"), 6),
    ],
)
def test_logical_errors_are_light_and_varied_with_no_matching_graph(problem, distance):
    space = problem().space
    logicals, table = Logicals(space), space.table
    light, varied = ([logicals.light(root(0, at), is_varied=flag) for at in range(8)] for flag in (False, True))
    for effects in light + varied:
        symptoms = table.effects[effects].astype(int).sum(axis=0) % 2
        assert not symptoms[: table.detectors].any()
        assert symptoms[table.detectors :].any()
    assert min(map(len, light)) == distance
    assert len({frozenset(effects.tolist()) for effects in varied}) == len(varied)


def test_a_model_with_no_logical_error_gives_none():
    space = problem_of("error(0.1) D0 L0\nerror(0.1) D1", is_dem=True).space
    assert not len(Logicals(space).light(root(0), is_varied=True))


def test_ordinary_failures_behind_a_limit_are_counted():
    """At the top of the ladder the decoder gives up on nearly every failure, and at the target on few."""
    model = without_graph(overloaded_memory(9, 9, 1e-4, share=0.1))
    summary = estimated(model.problem(rel_error=0.3)).summary
    assert summary["converged"]
    assert "tubes" in summary["choices"][-1]["reason"]
    assert sigmas(summary, model.rate) < 4


def test_too_few_tubes_fail_the_search_check(tmp_path, monkeypatch):
    monkeypatch.setattr(buried, "_MOST_AXES", 0)
    run(tmp_path, forced_tubes(monkeypatch) | {"rounds": 20, "max_passes": 1})
    assert {check["name"]: check["outcome"] for check in numbers(tmp_path)["checks"]}["search"] == "failed"


def test_a_decoder_with_no_limit_gets_no_tubes():
    summary = estimated(without_graph(overloaded_memory(7, 2, 1e-4, share=1e-30)).problem(rel_error=0.3)).summary
    assert (summary["estimator"], "tubes" in summary["choices"][-1]["reason"]) == ("walk", False)


def test_stopping_after_every_step_in_tubes_changes_nothing(tmp_path, monkeypatch):
    settings = forced_tubes(monkeypatch)
    run(tmp_path / "whole", settings)
    while not run(tmp_path / "cut", settings | {"max_seconds": 1e-9}):
        assert numbers(tmp_path / "cut")["status"] == "stopped"
    assert numbers(tmp_path / "cut") == numbers(tmp_path / "whole")
    assert "tubes" in numbers(tmp_path / "whole")["choices"][-1]["reason"]


def test_rungs_above_the_tubes_are_marked_if_their_failures_count_there(tmp_path, monkeypatch):
    settings = forced_tubes(monkeypatch)
    ladder_at = buried.tube_ladder
    monkeypatch.setattr(buried, "tube_ladder", lambda space, _, *rest: ladder_at(space, space.scaling.target, *rest))
    run(tmp_path, settings)
    summary = load_run(tmp_path).summary
    assert summary["converged"]
    assert [rung["converged"] for rung in summary["rungs"][-2:]] == [False, True]
    assert any("may lack a kind of failure" in warning for warning in summary["warnings"])


def test_a_run_says_so_if_no_tube_can_be_tried(tmp_path, monkeypatch):
    settings = forced_tubes(monkeypatch)
    monkeypatch.setattr(buried, "tube_ladder", lambda *_: None)
    run(tmp_path, settings)
    assert any("no tube made shots fail" in warning for warning in numbers(tmp_path)["warnings"])
