"""The statistics, against ArviZ, pymbar, SciPy and exact answers."""

import math
import warnings

import numpy as np
import pytest
import scipy.signal
import scipy.stats

from qecsplit.stats.bar import bar, fermi
from qecsplit.stats.convergence import effective_count, effective_samples, nested_rhat, pooled_rhat, rhat
from qecsplit.stats.estimates import Estimate, combined
from qecsplit.stats.intervals import binomial_interval, log_interval, pooled


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def autoregressive(memory, chains, draws):
    noise = np.random.default_rng(0).normal(size=(chains, draws + 500))
    return scipy.signal.lfilter([1], [1, -memory], noise)[:, 500:]


def summary(traces):
    return traces.mean(axis=1), traces.var(axis=1, ddof=1), traces.shape[1]


@pytest.mark.parametrize(("memory", "chains", "draws"), [(0, 4, 100), (0.9, 50, 200), (0.99, 2, 8)])
def test_rhat_agrees_with_arviz(arviz, memory, chains, draws):
    traces = autoregressive(memory, chains, draws)
    assert rhat(*summary(traces)) == pytest.approx(arviz.rhat(traces, method="identity"), rel=1e-12, abs=0)


def test_effective_samples_agree_with_theory_and_arviz(arviz):
    chains, draws, memory = 800, 1000, 0.8
    traces = autoregressive(memory, chains, draws)
    found, sigma = effective_samples(*summary(traces)), math.sqrt(2 / (chains - 1))
    assert found == pytest.approx(chains * draws * (1 - memory) / (1 + memory), rel=4 * sigma, abs=0)
    assert found == pytest.approx(arviz.ess(traces, method="identity"), rel=4 * sigma, abs=0)


def test_the_usual_rhat_threshold_is_about_ten_samples_a_chain():
    means = np.array([-1, 1]) * math.sqrt((1.05**2 - 1) / 2)
    assert rhat(means, [1, 1], 10**9) == pytest.approx(1.05, rel=1e-6, abs=0)
    assert effective_samples(means, [1, 1], 10**9) / 2 == pytest.approx(1 + 9.756, rel=1e-4, abs=0)


@pytest.mark.parametrize("value", [0.0, 0.1, -3e7 / 7, 1e-40 / 3])
def test_chains_that_never_vary(value):
    means, variances, draws = summary(np.full((7, 33), value))
    assert rhat(means, variances, draws) == nested_rhat(means, variances) == 1
    assert effective_samples(means, variances, draws) == 7 * 33


def test_chains_frozen_apart():
    means, variances, draws = summary(np.repeat([[0.1], [0.7], [0.1]], 33, axis=1))
    assert rhat(means, variances, draws) == nested_rhat(means, variances) == math.inf
    assert effective_samples(means, variances, draws) == 3


def test_chains_that_cannot_be_judged():
    assert rhat([1, math.nan], [1, 1], 10) == math.inf
    with pytest.raises(ValueError, match="at least 2"):
        rhat([1], [1], 10)


def test_effective_samples_are_capped():
    assert effective_samples([0, 1e-3], [1, 1], 10) == effective_samples([1, 1], [1, 1], 10) == 20


def test_one_odd_draw_among_equal_ones_is_no_disagreement():
    counts, sums, squares = [1] * 48 + [2, 2], [4] * 46 + [5, 5, 8, 9], [16] * 46 + [25, 25, 32, 41]
    assert abs(pooled_rhat(counts, sums, squares, floor=1 / 12) - 1) < abs(pooled_rhat(counts, sums, squares) - 1)


def test_pooled_rhat_compares_all_draws_with_those_of_one_chain():
    def of(*chains):
        return pooled_rhat(*([np.sum(np.power(chain, power)) for chain in chains] for power in range(3)))

    assert of([1, 3], [5, 7, 9], []) == pytest.approx(math.sqrt(10 / (10 / 3)), rel=1e-6, abs=0)
    assert of([1], [2, 2]) == 1


def test_nested_rhat():
    assert nested_rhat([1, 2, 3], [1, 2, 6]) == pytest.approx(math.sqrt(1 + 1 / 3), rel=1e-6, abs=0)
    # Independent walkers leave 1/walkers, where the classic R-hat leaves nothing.
    means, within, walkers = summary(autoregressive(0, 2000, 20))
    assert nested_rhat(means, within) ** 2 - 1 == pytest.approx(1 / walkers, rel=4 * math.sqrt(2 / 1999), abs=0)


@pytest.mark.parametrize(
    ("weights", "count"), [([], 0), ([0, 0], 0), ([5, 0], 1), ([1, 1, 2], 16 / 6), ([1e-200] * 4, 4), ([1e200] * 3, 3)]
)
def test_effective_count(weights, count):
    assert effective_count(weights) == pytest.approx(count, rel=1e-6, abs=0)


@pytest.mark.filterwarnings("error")
def test_fermi():
    assert fermi([-math.inf, -1e4, 0, 1e4, math.inf]) == pytest.approx([1, 1, 0.5, 0, 0], abs=1e-16)
    assert fermi([-2, 500]) == pytest.approx([1 / (1 + math.exp(-2)), math.exp(-500)], rel=1e-12, abs=0)


def gaussian_work(log_ratio, spread, size):
    """Samples of both sides that obey Crooks' relation for this ln(Z_B / Z_A)."""
    noise = np.random.default_rng(0).normal(-(spread**2) / 2, spread, (2, size))
    return noise[0] + log_ratio, noise[1] - log_ratio


@pytest.mark.parametrize(("log_ratio", "spread"), [(0, 0.01), (-0.7, 1), (-300, 2), (40, 5)])
def test_bar_agrees_with_pymbar_and_the_truth(log_ratio, spread):
    from pymbar.other_estimators import bar as reference

    forward, backward = gaussian_work(log_ratio, spread, 3000)
    with np.errstate():  # pymbar changes numpy's error handling
        expected = reference(-forward, -backward)
    assert bar(forward, backward) == pytest.approx(-expected["Delta_f"], abs=1e-8)
    assert abs(bar(forward, backward) - log_ratio) < 4 * expected["dDelta_f"]


def test_bar_is_exact_on_whole_distributions():
    a, b = np.array([0.5, 0.2, 1e-3, 0.1, 0]), 1e-20 * np.array([1e-4, 0.3, 0.9, 0, 0.4])
    with np.errstate(divide="ignore"):
        forward = np.log(b / a)
    assert bar(forward, -forward, a, b) == pytest.approx(math.log(b.sum() / a.sum()), abs=1e-9)


def test_bar_weights_are_repeats_and_each_side_counts_equally():
    forward, backward = gaussian_work(-2, 1.5, 40)
    counts = np.arange(40) % 4
    repeated = bar(np.repeat(forward, counts), np.tile(backward, 7))
    assert bar(forward, backward, 1e-9 * counts) == pytest.approx(repeated, abs=1e-9)
    assert bar(backward, forward, None, counts) == pytest.approx(-repeated, abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_bar_at_the_edges():
    assert bar([-3.0], [3.0]) == pytest.approx(-3, rel=1e-6, abs=0)
    assert bar([-5000.0], [-1000.0]) == pytest.approx(-2000, rel=1e-6, abs=0)
    assert bar([0, -math.inf], [0]) == pytest.approx(math.log(0.5), rel=1e-6, abs=0)
    assert fermi(bar([900, 900, -900], [900, 900, 900]) - 900) == pytest.approx(1, rel=1e-6, abs=0)
    assert (bar([-math.inf], [0]), bar([0], [-math.inf])) == (-math.inf, math.inf)
    for forward, weights in (([], None), ([1.0], [0.0]), ([math.nan], None)):
        with pytest.raises(ValueError, match="both sides"):
            bar(forward, [0.0], weights)


@pytest.mark.parametrize(("degrees", "quantile"), [(1, 12.706205), (49, 2.009575), (math.inf, 1.959964)])
def test_log_interval(degrees, quantile):
    low, high = log_interval(1e-20, 1e-21, degrees)
    assert (math.log(1e-20 / low), math.log(high / 1e-20)) == pytest.approx((quantile / 10,) * 2, rel=1e-6, abs=0)


def test_log_interval_at_the_edges():
    assert log_interval(0.9, 0.2, 10)[1] == log_interval(1e-9, 1, 10)[1] == 1
    assert log_interval(0.25, 0, 10) == (0.25, 0.25)
    assert log_interval(0, 0, 10) == log_interval(0.1, math.inf, 10) == log_interval(0.1, 0.1, 0) == (0, 1)


@pytest.mark.parametrize(("failures", "shots"), [(0, 10), (1, 10), (10, 10), (37, 1000), (100, 10**6)])
def test_binomial_interval_agrees_with_scipy(failures, shots):
    expected = scipy.stats.binomtest(failures, shots).proportion_ci(method="exact")
    assert binomial_interval(failures, shots) == pytest.approx(tuple(expected), rel=1e-6, abs=0)


@pytest.mark.parametrize("shots", [10**9, 10**12, 10**18])
@pytest.mark.parametrize("failures", [0, 1, 999, 1000, 20_000])
def test_binomial_interval_of_a_rare_event(failures, shots):
    low, high = binomial_interval(failures, shots)
    assert scipy.stats.poisson.cdf(failures, high * shots) == pytest.approx(0.025, rel=1e-3, abs=0)
    assert scipy.stats.poisson.sf(failures - 1, low * shots) == pytest.approx(0.025 if failures else 1, rel=1e-3, abs=0)


def test_binomial_interval_without_shots():
    assert binomial_interval(0, 0) == (0, 1)


@pytest.mark.parametrize("unit", [1, 1e-200])
def test_pooled_exact_cases(unit):
    def pool(rates, stderrs):
        return np.array(pooled(unit * np.array(rates), unit * np.array(stderrs))) / unit

    assert pool([0.3], [0.1]) == pytest.approx([0.3, 0.1], rel=1e-6, abs=0)
    assert pool([0.2] * 4, [0.02] * 4) == pytest.approx([0.2, 0.01], rel=1e-6, abs=0)
    assert pool([0.1, 0.3], [0.001, 0.003]) == pytest.approx([0.2, 0.1], rel=1e-6, abs=0)
    assert pool([0.1, 0.3], [0, 0]) == pytest.approx([0.2, 0.1], rel=1e-6, abs=0)
    assert pool([0.1, 0.3], [0.01, math.inf]) == pytest.approx([0.1, 0.01], rel=1e-6, abs=0)
    assert pool([0, 0], [0, 0]) == pytest.approx([0, 0], rel=1e-6, abs=0)
    assert pool([0.1, 0.13], [0.001, 0.04]) == pytest.approx([0.1, 0.001], rel=0.01, abs=0)


@pytest.mark.parametrize("kind", ["skewed chains", "counts"])
def test_pooled_is_not_biased_where_inverse_variances_are(kind):
    generator, trials, runs = np.random.default_rng(0), 1000, 6
    if kind == "counts":
        counts = generator.poisson(25, (trials, runs))
        rates, stderrs = counts / 25, np.sqrt(counts) / 25
    else:
        chains = generator.lognormal(-0.5, 1, (trials, runs, 50))
        rates, stderrs = chains.mean(axis=2), chains.std(axis=2, ddof=1) / math.sqrt(50)
    found, errors = np.array([pooled(*run) for run in zip(rates, stderrs, strict=True)]).T
    sigma = found.std() / math.sqrt(trials)
    assert abs(found.mean() - 1) < 4 * sigma
    assert np.average(rates, axis=1, weights=stderrs**-2).mean() < 1 - 8 * sigma
    assert 0.92 < np.mean(abs(found - 1) < 1.96 * errors) < 0.99


@pytest.mark.parametrize("log_rate", [0.0, -3.7, -math.inf])
def test_passes_that_agree_give_their_rate_to_the_last_bit(log_rate):
    for efforts in np.random.default_rng(0).uniform(10, 900, (50, 3)).tolist():
        assert combined([Estimate(log_rate, 0.0, effort, 49, 50, 50.0) for effort in efforts]).log_rate == log_rate
