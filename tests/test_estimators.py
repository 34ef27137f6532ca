"""Every estimator of the catalog against exact answers, and what a new one gets for nothing."""

import math

import numpy as np
import pytest
import scipy.stats
from commands import call, refusal
from estimating import estimated
from running import REPETITION, numbers, run
from systems import TINY_CIRCUIT, enumerated, majority_rate, problem_of, repetition_dem
from toy_estimator import Toy

from qecsplit.estimators import catalog
from qecsplit.sampling.space import Space

SEEDS = 6
UNEVEN = np.array([1, 3.1, 0.4, 2.3, 0.7])
CHANNELS = {"text": TINY_CIRCUIT, "decoder": "table", "postselect": "coord4", "hold_tags": "held"}
SYSTEMS = {
    "sparse": {"text": repetition_dem(1e-3 * UNEVEN), "is_dem": True},
    "dense": {"text": repetition_dem(2e-2 * UNEVEN), "is_dem": True},
    "channels": CHANNELS | {"scale": 0.05},
    "rare channels": CHANNELS | {"scale": 0.002},
    "gap": {"text": repetition_dem(1e-3 * UNEVEN), "is_dem": True, "min_gap": 40},
    "post-selected": {"text": TINY_CIRCUIT, "postselect": "all", "hold_tags": "held", "scale": 0.5},
}
SUITS = {
    "undetected": ["post-selected"],
    "conditioned": ["rare channels"],
    "gap": ["gap"],
    "levels": ["gap"],
    "paths": ["sparse"],
    "crossings": ["sparse", "rare channels"],
    "walk": ["sparse", "rare channels"],
    "chains": ["sparse", "rare channels"],
    "monte-carlo": ["dense", "channels"],
}
"""The systems that each estimator is held to."""


def misfit(estimator, system, truth=None):
    """In sigmas, the worse of the mean z-score over seeds and their sum of squares."""
    scores = []
    for seed in range(SEEDS):
        problem = problem_of(**SYSTEMS[system], estimator=estimator, seed=seed, rel_error=0.2)
        summary = estimated(problem).summary
        assert summary["estimator"] == estimator
        truth = truth or enumerated(problem.space, problem.config.target).rate
        rate = summary["logical_error_rate"]
        scores.append(math.log(rate / truth) * rate / summary["stderr"])
    scatter = scipy.stats.norm.isf(scipy.stats.chi2.sf(np.sum(np.square(scores)), SEEDS))
    return max(abs(sum(scores)) / math.sqrt(SEEDS), scatter)


def test_every_estimator_that_gives_a_rate_is_held_to_a_system():
    """tests/test_t_gates.py has the systems with T gates."""
    assert {estimator.name for estimator in catalog.ESTIMATORS} == {*SUITS, "upper-bound", "t-gates"}


@pytest.mark.parametrize(("estimator", "system"), [(name, system) for name in SUITS for system in SUITS[name]])
def test_an_estimator_meets_the_exact_rate(estimator, system):
    assert misfit(estimator, system) < 4


def test_the_upper_bound_holds_the_exact_rate():
    summary = estimated(problem_of(REPETITION, is_dem=True, start_scale=1, search_budget=500)).summary
    assert summary["estimator"] == "upper-bound"
    assert majority_rate(5, 1e-3) < summary["ci95"][1] < 1e-2


@pytest.fixture
def toy(monkeypatch):
    """Its one catalog entry."""
    monkeypatch.setattr("qecsplit.runs.state.ESTIMATORS", [Toy(), *catalog.ESTIMATORS])


def test_the_harness_passes_the_toy_and_fails_it_once_its_weights_are_wrong(toy, monkeypatch):
    assert misfit("toy", "sparse") < 4
    right = Space.log_ratio
    monkeypatch.setattr(Space, "log_ratio", lambda *arguments: right(*arguments) + 0.2)
    assert misfit("toy", "sparse") > 4


def test_a_new_estimator_gets_checkpoints_and_reports(toy, tmp_path):
    settings = {"dem": repetition_dem([2e-3] * 5)}
    run(tmp_path / "whole", settings)
    stops = 0
    while not run(tmp_path / "cut", settings | {"max_seconds": 1e-9}):
        stops += 1
    assert stops > 1
    assert numbers(tmp_path / "cut") == numbers(tmp_path / "whole")
    text = call("report", tmp_path / "cut").out
    assert "toy: nothing is discarded" in text
    assert "passed: failures" in text
    assert "target" in call("report", tmp_path / "cut", "--csv").out


def test_a_run_says_who_declined_and_why(toy, tmp_path):
    (tmp_path / "five.dem").write_text(REPETITION)
    words = ["run", tmp_path / "five.dem", "--postselect", "index:0", "--output"]
    summary = call(*words, tmp_path / "any", "--json").json
    assert summary["choices"][0] == {"estimator": "toy", "chosen": False, "reason": "it cannot post-select"}
    assert summary["choices"][-1]["chosen"]
    assert "toy declines: it cannot post-select" in refusal(*words, tmp_path / "toy", "--estimator", "toy")
    assert "unknown estimator" in refusal(*words, tmp_path / "other", "--estimator", "wlak")
