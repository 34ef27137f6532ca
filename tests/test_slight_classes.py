"""The figures beside the rate, where they rest on a class that is a small part of it."""

import math

import numpy as np
import pytest
import stim
from commands import call
from known import measuring
from known.changes import PART, crowd_by_a_line, misses, second_line
from known.crowds import Crowd, at_rate
from known.curves import line_at
from known.exact_models import line_text

import qecsplit
from qecsplit.budgets.budget import budget_of
from qecsplit.measures.samples import Samples
from qecsplit.parallel.team import Team
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import fan_out, root

SIGMAS = 4
CHAINS, EACH = 2000, 200
WAYS = {
    "stored": lambda samples, stream: samples.fair_sample(10 * CHAINS, stream),
    "the first stored": lambda samples, stream: samples.fair_sample(10 * CHAINS, stream).spread(CHAINS),
    "few": lambda samples, stream: samples.few(fan_out(stream, CHAINS)).patterns,
}


def lines_with(share, length, factor, **settings):
    return second_line((5, line_at(5, 1e-10)), (length, line_at(length, 1e-10 * share)), factor, **settings)


def crowd_with(share, size, factor):
    p = line_at(9, 1e-12)
    return crowd_by_a_line(at_rate(Crowd(6, 32, size, 0, 0), 9 * p, 1e-12 * share), 9, p, factor)


@pytest.mark.parametrize("rare", [slice(4), slice(-4, None)], ids=["first", "last"])
@pytest.mark.parametrize("way", WAYS)
def test_a_rare_kind_at_either_end_of_each_chain_is_sampled_fairly(rare, way):
    kinds = np.zeros((CHAINS, EACH), np.int32)
    kinds[:, rare] = 1
    samples = Samples(Team(), Patterns.even(kinds.reshape(-1, 1)), EACH, np.zeros(CHAINS))
    some = WAYS[way](samples, root(0, 0))
    assert abs(some.flat().mean() - kinds.mean()) < SIGMAS * math.sqrt(kinds.mean() / some.size)


@pytest.mark.parametrize("make", [lambda: lines_with(0.015, 15, 1.2, paths="off"), lambda: crowd_with(0.015, 5, 1.3)])
def test_a_class_that_only_the_walkers_hold_has_its_share_in_every_figure(make, tmp_path):
    found = misses(make(), tmp_path)
    assert {"gain", "sensitivity", "prediction"} <= {*found}
    assert max(map(abs, found.values())) < SIGMAS


@pytest.mark.parametrize(
    "make", [lambda: lines_with(1e-5, 9, 12), lambda: lines_with(1e-4, 15, 3), lambda: crowd_with(2e-5, 4, 20)]
)
def test_a_prediction_is_not_trusted_if_a_class_comes_from_nowhere(make, tmp_path):
    change = make()
    run = measuring.run_in(tmp_path, change.model.problem())
    mild, harsh = (budget_of(run, "tag", [f"{PART}={one}"], change.model.decoder) for one in (1.5, change.factor))
    assert mild["converged"] is True
    assert abs(mild["ratio"] - change._replace(factor=1.5).ratio) < SIGMAS * mild["ratio_stderr"]
    assert change.ratio > 1.5
    assert harsh["converged"] is False


def test_a_prediction_that_cannot_tell_says_so_in_json(tmp_path):
    measuring.run_in(tmp_path, lines_with(1e-5, 9, 1).model.problem())
    assert call("budget", tmp_path, "--rescale", f"{PART}=1000", "--json", status=3).json["converged"] is False


def test_a_prediction_says_when_it_has_no_decoder_to_search_with(tmp_path):
    run = measuring.run_in(tmp_path, crowd_with(1e-5, 4, 1).model.problem())
    grown, shrunk = (" ".join(budget_of(run, "tag", [f"{PART}={one}"])["warnings"]) for one in (2, 0.5))
    assert "no search was made" in grown
    assert not shrunk


@pytest.mark.parametrize("command", [qecsplit.estimate, qecsplit.monte_carlo])
def test_an_observable_that_no_sample_lost_is_not_said_to_be_safe(command):
    change = second_line((3, 0.02), (9, 0.005), 1)
    result = command(stim.DetectorErrorModel(change.model.text)).to_json()
    second = result["observables"][1]
    assert second["rate"] == 0
    assert 0 < change.gain * change.model.rate < second["rate_stderr"] < result["logical_error_rate"] / 10


@pytest.mark.parametrize("settings", [{}, {"paths": "off"}])
def test_discards_that_were_never_met_are_not_said_to_be_impossible(settings):
    model = stim.DetectorErrorModel(line_text([1e-3] * 9) + "error(1e-7) D8")
    result = qecsplit.estimate(model, postselect="index:8", **settings).to_json()
    assert result["discard_rate"] == 0
    assert 1e-7 < result["discard_rate_stderr"] < 1e-2


def test_a_class_that_few_failures_leave_out_is_within_the_errors(tmp_path_factory):
    """Paths make about a hundred failures here, and store each many times."""
    change = second_line((5, line_at(5, 1e-14)), (3, line_at(3, 1.2e-16)), 1.1)
    found = [misses(change, tmp_path_factory.mktemp("run"), seed=seed) for seed in range(12)]
    assert max(abs(miss) for some in found for miss in some.values()) < SIGMAS
