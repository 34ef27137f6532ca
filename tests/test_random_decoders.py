"""A decoder that is random gives the mean over its randomness, with no bias."""

import math

import numpy as np
import pytest
import scipy.stats
import stim
from estimating import sigmas
from running import GivesUp, numbers, run
from systems import problem_of, repetition_dem

import qecsplit
from qecsplit.discovery.search import pruned, wandered
from qecsplit.errors import InputError
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import root

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIGMAS = 4
BITS, SLIPS = 7, np.array([0, 0, 0.02, 0.3])
"""The chance of the wrong choice, by the weight of the lighter explanation."""


class Wavering:
    """A majority vote that sometimes slips. A slip flips the second observable too, half of the time."""

    def __init__(self, slips=SLIPS):
        self.slips, self.generator = slips, np.random.default_rng(5)

    def decode_batch(self, syndromes):
        differing = (np.cumsum(np.unpackbits(syndromes, axis=1, count=BITS - 1, bitorder="little"), axis=1) % 2).sum(1)
        slips = self.generator.random(len(syndromes)) < self.slips[np.minimum(differing, BITS - differing)]
        second = slips & (self.generator.random(len(syndromes)) < 0.5)
        return (((differing > BITS // 2) ^ slips) | second << 1).astype(np.uint8)[:, None]


def model(p):
    return stim.DetectorErrorModel(repetition_dem([p] * BITS) + "logical_observable L1")


def exact(p):
    """The rate, and the share of failures that lose the second observable."""
    weights = scipy.stats.binom.pmf(np.arange(BITS + 1), BITS, p)
    rate = weights @ np.concatenate([SLIPS, 1 - SLIPS[::-1] / 2])
    return rate, weights @ np.concatenate([SLIPS, SLIPS[::-1]]) / 2 / rate


@pytest.mark.parametrize(("p", "settings"), [(1e-4, {}), (1e-2, {}), (1e-2, {"method": "chains"})], ids=str)
def test_a_ladder_gives_the_exact_rate(p, settings):
    result = qecsplit.estimate(model(p), decoder=Wavering(), rel_error=0.05, start_scale=0.2 / p, **settings).to_json()
    assert result["converged"]
    assert sigmas(result, exact(p)[0]) < SIGMAS
    assert [warning for warning in result["warnings"] if "the seed does not fix the result" in warning]
    second = result["observables"][1]
    assert abs(second["share"] - exact(p)[1]) < SIGMAS * second["stderr"]


def test_monte_carlo_gives_the_exact_rate_and_says_that_it_is_not_seeded():
    result = qecsplit.monte_carlo(model(0.05), decoder=Wavering(), rel_error=0.03).to_json()
    assert sigmas(result, exact(0.05)[0]) < SIGMAS
    assert "the seed does not fix the result" in result["warnings"][0]


@pytest.mark.parametrize("from_a_run", [False, True])
def test_a_core_has_a_chance_of_failing(from_a_run, tmp_path):
    given = model(1e-3)
    if from_a_run:
        given = qecsplit.estimate(given, decoder=Wavering(), rel_error=0.3, output=tmp_path / "run")
    found = qecsplit.prune(given, decoder=Wavering(), patterns=100, slides=50, prune_rounds=50).to_json()
    chances = [core["failure_chance"] for core in found["cores"] if core["weight"] == 2]
    assert found["min_weight"] == 2
    assert len(chances) > 10
    assert abs(np.mean(chances) - SLIPS[2]) < SIGMAS * math.sqrt(SLIPS[2] / 32 / len(chances))
    assert found["verdict"]["fault_tolerant"] is False
    assert "The decoder is random" in found["verdict"]["evidence"][0]


def test_one_try_of_each_fault_proves_nothing():
    found = qecsplit.prune(model(1e-3), decoder=Wavering(np.array([0, 0, 0, 0.3])), patterns=50, min_weight=3).to_json()
    assert (found["min_weight"], found["pairs"]["failing"]) == (3, 0)
    assert found["verdict"]["fault_tolerant"] is None
    assert not [line for line in found["verdict"]["proved"] if "corrected" in line or "never" in line]


def test_one_that_is_random_when_nothing_fires_is_refused():
    with pytest.raises(InputError, match="even when no detector fires"):
        qecsplit.estimate(model(1e-3), decoder=Wavering(np.full(4, 0.02)))


def test_relay_bp_is_seeded_however_the_run_is_broken_off(tmp_path):
    settings = {"code": "surface_code:rotated_memory_z", "distance": 3, "rounds": 2, "p": 1e-3, "decoder": "relay-bp"}
    settings |= {"chains": 10, "rel_error": 0.4, "start_scale": 10}
    assert run(tmp_path / "whole", settings)
    sessions = 1
    while not run(tmp_path / "broken", settings, stop=GivesUp(40)):
        sessions += 1
    assert sessions > 2
    assert numbers(tmp_path / "broken") == numbers(tmp_path / "whole")
    assert not [warning for warning in numbers(tmp_path / "whole")["warnings"] if "seed" in warning]


def test_the_search_spends_nothing_on_a_heap_beside_a_light_core():
    """Trying each fault of a heap is what a slow decoder cannot afford."""
    heavy = "".join(f"error(0.01) D{at + 2} D{at + 3}\n" for at in range(39)) + "error(0.01) D2 L1\nerror(0.01) D41\n"
    space = problem_of(repetition_dem([0.01] * 3) + "\n" + heavy, is_dem=True).space
    failures = Patterns.of([[0, 1], list(range(3, 24))])
    assert pruned(space, failures, root(0)).weight.tolist() == [2, 21]
    assert set(wandered(space, Mechanisms(space), pruned(space, failures, root(1)), 1000, root(0))[1].weight) == {2}
