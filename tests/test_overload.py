"""Decoders that give up on too many detection events, and ordinary failures that hide behind those."""

import numpy as np
import pytest
import stim
from estimating import estimated, sigmas
from known.crowds import Crowd, crowds_by_a_code
from known.overload import overloaded_memory

from qecsplit.estimators.mixed import searching
from qecsplit.passes import job

LIMITS = {"in the shot": (9, 3, 1e-4, None, 3), "in a window": (7, 9, 1e-4, 2, 3)}


@pytest.fixture(scope="module", params=LIMITS)
def model(request):
    return overloaded_memory(*LIMITS[request.param])


@pytest.mark.parametrize("window", [None, 2])
def test_the_models_have_the_rate_that_stim_counts(window):
    """So high a share that the failures which both parts count are few."""
    model, shots = overloaded_memory(5, 4, 1e-3, window, share=30), 400_000
    sampler = stim.Circuit(model.text).compile_detector_sampler(seed=0)
    syndromes, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    counted = np.mean(model.decoder.decode_batch(syndromes) != flips)
    assert abs(counted - model.rate) < 4 * np.sqrt(model.rate / shots)


def test_giving_up_is_counted(model):
    summary = estimated(model.problem()).summary
    assert summary["converged"]
    assert sigmas(summary, model.rate) < 4


def test_heaps_alone_let_crossings_count_it(model, monkeypatch):
    monkeypatch.setattr(searching, "_share_beyond", lambda *_: 0.0)
    assert sigmas(estimated(model.problem(estimator="crossings")).summary, model.rate) < 4
    monkeypatch.setattr(searching, "failing_heap", lambda *_: None)
    monkeypatch.setattr("qecsplit.passes.sampler.MOST_SETBACKS", 0)
    summary = estimated(model.problem(estimator="crossings", max_passes=1)).summary
    assert summary["logical_error_rate"] < 0.7 * model.rate


@pytest.mark.parametrize("has_halves", [True, False])
def test_a_walk_finds_the_failures_of_a_code_behind_a_heavier_class(has_halves, monkeypatch):
    """Nine faults make nearly every failure at strong noise, and the code's own seven make most at the target."""
    model = crowds_by_a_code([Crowd(groups=1, members=40, size=7, needs=2, p=5e-4)], 11, 6e-4, linked=True, margin=3)
    if not has_halves:
        monkeypatch.setattr("qecsplit.proposals.halves._tilts_of", lambda _: None)
        monkeypatch.setattr("qecsplit.estimators.walk.planning.buried_failures", lambda *_: (None, ()))
    summary = estimated(model.problem(paths="off", max_passes=3)).summary
    assert (summary["estimator"], sigmas(summary, model.rate) < 4) == ("walk", has_halves)


@pytest.mark.parametrize("needs", [1, 2])
def test_the_search_meets_a_whole_group_that_fails_only_beside_the_faults_of_a_code(needs):
    """Wherever the code's faults are common they fail first, and without them nothing does."""
    model = crowds_by_a_code([Crowd(groups=3, members=8, size=8, needs=needs, p=1.4e-3 * needs)], 21, 0.002)
    assert sigmas(estimated(model.problem()).summary, model.rate) < 4


def test_a_walk_draws_halves_of_crossings_where_they_are_too_many_to_list(monkeypatch):
    model, found, discover = overloaded_memory(9, 3, 1e-4), [], job.discover
    monkeypatch.setattr(job, "discover", lambda *given: found.append(discover(*given)) or found[-1])
    summary = estimated(model.problem(paths="off")).summary
    assert (summary["estimator"], summary["converged"], found[-1].families) == ("walk", True, ("halves of crossings",))
    assert sigmas(summary, model.rate) < 4
