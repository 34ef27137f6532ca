"""Connected sets on which a black-box decoder fails, and what a run says that it has ruled out."""

import numpy as np
import pytest
from commands import call
from estimating import estimated, sigmas
from known.exact_models import KINDS, blind_spots, exact_model
from systems import problem_of, repetition_dem

from qecsplit.discovery.trials import trial_of
from qecsplit.proposals.connected import Connected
from qecsplit.sampling.streams import root


def spots(size, count=20, chance=1.0, errors=120):
    return blind_spots(np.random.default_rng(size), errors, size, count, chance)


def cleared(summary):
    return {entry["size"]: entry for entry in summary["cleared"]}


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_spots_of_any_shape_are_all_found_where_the_family_is_small(size):
    model = spots(size, errors=60 if size == 5 else 120)
    summary = estimated(model.problem()).summary
    assert summary["converged"]
    assert sigmas(summary, model.rate) < 4
    assert (cleared(summary)[size]["failed"], cleared(summary)[size]["at_most"]) == (20, 0)
    assert all(cleared(summary)[lighter]["failed"] == 0 for lighter in range(2, size))


@pytest.mark.parametrize("chance", [1.0, 0.5])
def test_they_are_counted_from_a_sample_where_it_is_not(chance, monkeypatch):
    monkeypatch.setattr(Connected, "every", lambda *_: None)
    model = spots(4, 200, chance, errors=300)
    summary = estimated(model.problem()).summary
    assert summary["converged"]
    assert sigmas(summary, model.rate) < 4


def test_crossings_gain_them_too():
    """A majority vote of 15 that is also lost on three neighbouring bits, at two places."""

    class Vote:
        def decode_batch(self, syndromes):
            fired = np.unpackbits(syndromes, axis=1, count=14, bitorder="little")
            flips = np.column_stack([np.zeros(len(fired)), np.cumsum(fired, axis=1) % 2]).astype(bool)
            first = flips.sum(axis=1) > 7
            flips ^= first[:, None]
            return (first ^ (flips[:, 3:6].all(axis=1) | flips[:, 9:12].all(axis=1))).astype(np.uint8)[:, None]

    model = spots(3)._replace(text=repetition_dem([1e-5] * 15), decoder=Vote())
    summary = estimated(model.problem(estimator="crossings")).summary
    assert summary["converged"]
    assert sigmas(summary, 2e-15) < 4


def test_the_bound_holds_what_a_sample_left_out_95_times_in_100(monkeypatch):
    monkeypatch.setattr(Connected, "every", lambda *_: None)
    family = Connected(spots(3, 5).problem().space, 1.0, 3)
    trials = [trial_of(family, -np.inf, 100, root(seed)) for seed in range(60)]
    assert sum(trial.at_most >= 5e-18 for trial in trials) >= 52
    assert any(trial.failing.size == 0 for trial in trials)
    assert np.median([trial.at_most for trial in trials]) < 30 * 5e-18


def test_a_run_says_what_it_ruled_out(tmp_path):
    words = ["run", "--code", "surface_code:rotated_memory_z", "--distance", 7, "--rounds", 2, "--p", 1e-5]
    outcome = call(*words, "--decoder", "pymatching-correlated", "--rel-error", 0.3, "--output", tmp_path / "run")
    assert "no pair fails" in outcome.out
    assert "triples not tried add at most" in outcome.out


def test_a_bound_above_the_rate_is_a_warning(monkeypatch):
    monkeypatch.setattr(Connected, "every", lambda *_: None)
    summary = estimated(spots(4).problem(rel_error=0.3)).summary
    assert cleared(summary)[2]["at_most"] > summary["logical_error_rate"]
    assert any("connected sets of 2 faults are not cleared" in warning for warning in summary["warnings"])


def test_least_weight_matching_needs_no_such_trial():
    assert estimated(problem_of(repetition_dem([1e-3] * 5), is_dem=True, paths="off")).summary["cleared"] == []


@pytest.mark.parametrize("seed", range(1000, 1000 + len(KINDS)))
def test_a_random_model_of_each_kind_meets_its_exact_rate(seed):
    model = exact_model(seed)
    summary = estimated(model.problem()).summary
    assert summary["converged"]
    assert sigmas(summary | {"stderr": np.hypot(summary["stderr"], 5e-4 * model.rate)}, model.rate) < 4
