"""Each step of the population method keeps weighted sums unbiased, pattern by pattern, with only three walkers."""

import numpy as np
import pytest
from systems import TINY_CIRCUIT, enumerated, problem_of, repetition_dem

from qecsplit.proposals.catalog import FAMILIES
from qecsplit.proposals.listed import Listed
from qecsplit.proposals.mixture import Fresh
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.noise import thinned
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import (
    Population,
    even_population,
    resampled,
    reweighted,
    side_by_side,
    systematic,
    thinned_down,
    walked,
)
from qecsplit.sampling.streams import fan_out, root

CHAINS, WALKERS, HIGH, LOW = 20_000, 3, 1.5, 0.6
SYSTEMS = {
    "uneven": lambda: problem_of(repetition_dem([0.05, 0.2, 0.11, 0.16, 0.07]) + "error(0.01) L0", is_dem=True),
    "circuit": lambda: problem_of(TINY_CIRCUIT, decoder="table"),
    "held and post-selected": lambda: problem_of(TINY_CIRCUIT, decoder="table", hold_tags="held", postselect="coord4"),
}


def streams(purpose):
    return fan_out(root(purpose), CHAINS)


def exact_population(space, scale):
    exact = enumerated(space, scale)
    log_total = np.full(CHAINS, np.log(exact.chance[exact.failed].sum()))
    return even_population(exact.sample(exact.given_failure, CHAINS * WALKERS), log_total, WALKERS)


def worst_sigmas(space, population, scale, log_density=lambda _: 0):
    """Over the total weight, and the weight on each of the ten likeliest failures."""
    exact, weight = enumerated(space, scale), np.exp(population.log_weight)
    index = population.by_chain(exact.index(population.patterns))
    assert not weight[~exact.failed[index]].any()
    wanted = exact.chance * exact.failed * np.exp(log_density(exact.patterns))
    sums = [(weight.sum(axis=1), wanted.sum())]
    sums += [((weight * (index == at)).sum(axis=1), wanted[at]) for at in np.argsort(-wanted)[:10]]
    return max(abs(seen.mean() - truth) / (seen.std() / np.sqrt(CHAINS) + 1e-12) for seen, truth in sums)


@pytest.fixture(params=SYSTEMS, scope="module")
def space(request):
    return SYSTEMS[request.param]().space


@pytest.mark.parametrize("copies", [1, 4])
def test_thinning_is_unbiased_and_stays_so_when_resampled(space, copies):
    moved = thinned_down(space, exact_population(space, HIGH), HIGH, LOW, copies, streams(1))
    assert worst_sigmas(space, moved, LOW) < 4.5
    assert worst_sigmas(space, resampled(moved, WALKERS, streams(2)), LOW) < 4.5


def test_thinning_without_the_reverse_trials_is_caught():
    space = SYSTEMS["held and post-selected"]().space  # where one more fault often ends a failure
    moved = thinned_down(space, exact_population(space, HIGH), HIGH, LOW, 1, streams(1))
    naive = np.where(moved.log_weight > -np.inf, exact_population(space, HIGH).log_weight, -np.inf)
    assert worst_sigmas(space, Population(moved.patterns, naive), LOW) > 10


@pytest.mark.parametrize(("scale", "to"), [(HIGH, LOW), (LOW, 0.9)])
def test_walking_then_reweighting_is_unbiased(space, scale, to):
    metropolis = Metropolis(space, scale, Mix(Mix.shares_of(subregion=1, slide=1), 0.3, burst=2))
    samples, _ = walked(exact_population(space, scale), metropolis, 3, 2, streams(3))
    assert worst_sigmas(space, reweighted(space, samples, scale, to), to) < 4.5


def with_fresh(space, families, scale):
    fresh = Fresh(families, np.ones(len(families)))
    rest = exact_population(space, scale).split(fresh.claims)[1]
    return side_by_side([rest, resampled(fresh.failures(streams(4), WALKERS), WALKERS, streams(5))])


@pytest.mark.parametrize("chosen", [[[-1], [-2]], [[0, 1], [1, 2], [0, 2], [-3, -2, -1]]], ids=["single", "several"])
def test_fresh_draws_of_a_list_are_unbiased_whichever_sets_it_has(space, chosen):
    effects = np.flatnonzero(space.effect_chance(LOW))
    mixed = with_fresh(space, [Listed(space, LOW, Patterns.of([effects[some] for some in chosen]))], LOW)
    assert (mixed.log_weight[:, WALKERS:] > -np.inf).any()
    assert worst_sigmas(space, mixed, LOW) < 4.5


@pytest.mark.parametrize(
    "names", [["rings of 3"], ["rings of 4"], ["connected sets of 2", "connected sets of 3"]], ids=str
)
def test_fresh_draws_of_families_are_unbiased(names):
    effects = ["D0 D1 L0", "D1 D2 D4", "D2 D3", "D0 D3 D4", "D0 D2", "D1 D3 L0", "D0 D1 D2", "D2 D3"]
    dem = "".join(f"error({0.1 + 0.02 * at}) {effect}\n" for at, effect in enumerate(effects))
    space = problem_of(dem, is_dem=True, decoder="table").space
    mixed = with_fresh(space, [FAMILIES[name](space, HIGH) for name in names], HIGH)
    assert np.exp(mixed.log_weight[:, WALKERS:]).sum() > 0.02 * np.exp(mixed.log_weight).sum()
    assert worst_sigmas(space, mixed, HIGH) < 4.5


def test_systematic_resampling_rounds_each_expected_count():
    weights = np.random.default_rng(0).random((200, 7)) * (np.arange(7) != 6)
    with np.errstate(divide="ignore"):
        counts = systematic(np.log(weights), 11, np.random.default_rng(1).random(200))
    assert (counts.sum(axis=1) == 11).all()
    assert (np.abs(counts - 11 * weights / weights.sum(axis=1, keepdims=True)) < 1).all()


def test_the_copies_of_a_pattern_drop_different_faults():
    copies = thinned(Patterns.of([range(40)]), np.arange(40, dtype=np.int32), np.full(40, 0.75), root(5), 4)
    assert (np.bincount(copies.flat()) == 3).all()
