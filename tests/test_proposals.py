"""Every proposal draws each pattern as often as its density says, and mixtures and settling keep the rate."""

import itertools
import math

import numpy as np
import pytest
from systems import TINY_CIRCUIT, enumerated, problem_of, repetition_dem

from qecsplit.crossings.cutoffs import CutoffTilts
from qecsplit.crossings.graph import crossing_graphs
from qecsplit.crossings.tilts import Tilts
from qecsplit.proposals.catalog import FAMILIES, LOCAL_FAMILIES
from qecsplit.proposals.connected import Connected
from qecsplit.proposals.crossings import CrossingDraws, crossing_proposals
from qecsplit.proposals.heaps import Heap, Heaps
from qecsplit.proposals.listed import Listed, SetIndex
from qecsplit.proposals.mixture import Mixture, best_shares
from qecsplit.proposals.pool import Pool
from qecsplit.proposals.protocol import Plain
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.settling import settled
from qecsplit.sampling.streams import fan_out, root

SHOTS, CHAINS = 200_000, 400
TWO_ROWS = "error(0.02) L0 D0\nerror(0.01) L0 D1\nerror(0.03) D0 D1\nerror(0.02) D0 D2\nerror(0.04) D1 D3\n"
TWO_ROWS += "error(0.01) D0 D3\nerror(0.02) D2 D3\nerror(0.015) D2\nerror(0.03) D3\n"
RING = "error(0.02) D4 D0 L0\n" + "".join(f"error({0.01 + 0.007 * at}) D{at} D{at + 1}\n" for at in range(4))
# Three rings side by side, with rungs between them: more roots than a pattern's density counts.
TORUS = "".join(f"error({0.02 + 0.01 * at}) D{at} D{at + 3}\nerror(0.03) D{at + 3} D{at + 6}\n" for at in range(3))
TORUS += "".join(f"error(0.04) D{at + 6} D{at} L0\nerror(0.02) D{at + 3} D{(at + 1) % 3 + 3}\n" for at in range(3))
TWO_LINES = repetition_dem([0.01, 0.03, 0.02]) + "error(1e-5) L1 D2\nerror(3e-5) D2 D3\nerror(2e-5) D3\n"
EFFECTS = ["D0 D1 L0", "D1 D2 D4", "D2 D3", "D0 D3 D4", "D0 D2", "D1 D3 L0", "D0 D1 D2", "D2 D3", "D5 D4", "D5"]
TANGLE = "".join(f"error({0.03 + 0.01 * at}) {effect}\n" for at, effect in enumerate(EFFECTS))
GRAPHS = {
    "two rows": {"text": TWO_ROWS, "is_dem": True},
    "ring": {"text": RING, "is_dem": True},
    "torus": {"text": TORUS, "is_dem": True},
    "a ring and a line": {"text": RING + "error(0.01) L1 D5\nerror(0.03) D5 D6\nerror(0.02) D6\n", "is_dem": True},
    "two lines": {"text": TWO_LINES, "is_dem": True},
    "channels": {"text": TINY_CIRCUIT, "decoder": "table"},
}


def assert_law(space, members):
    mixture, exact = Mixture(space, 1.0, members, np.arange(1.0, len(members) + 1)), enumerated(space, 1.0)
    counts = exact.counts(mixture.shots(fan_out(root(0), SHOTS)).patterns)
    expected = SHOTS * exact.chance * np.exp(-mixture.log_weights(exact.patterns))
    assert expected.sum() > 1000
    assert abs(counts.sum() - expected.sum()) < 4.5 * math.sqrt(expected.sum())
    assert not counts[expected == 0].any()
    assert np.abs(2 * (np.sqrt(counts + 3 / 8) - np.sqrt(expected + 3 / 8))).max() < 5


def one_suspect(space):
    groups = np.zeros(space.table.effects.shape[0], int)
    groups[np.flatnonzero(space.effect_chance(1.0))[-1]] = 1
    return groups


def crossings(space):
    tilts = Tilts(space, crossing_graphs(space))
    tilt = tilts.at(1.0, np.random.default_rng(0).normal(0, 0.3, len(tilts.untrained)))
    return crossing_proposals(space, 1.0, tilts.trellis, [tilt], one_suspect(space))


@pytest.mark.parametrize("name", GRAPHS)
def test_the_law_of_crossings(name):
    space = problem_of(**GRAPHS[name]).space
    for proposal in crossings(space):
        assert_law(space, [proposal])


def test_the_law_of_crossings_with_more_roots_than_lanes():
    """Eighteen rings of three edges each. The mean weight of the shots is the chance of any pattern at all."""
    text = "".join(
        f"error({0.02 + at / 500}) D{at} D{at + 18}\nerror(0.03) D{at + 18} D{at + 36}\n"
        f"error(0.04) D{at + 36} D{at} L0\nerror(0.02) D{at + 18} D{(at + 1) % 18 + 18}\n"
        for at in range(18)
    )
    space = problem_of(text, is_dem=True).space
    assert len(crossing_graphs(space)[0].exits) == 18
    mixture = Mixture(space, 1.0, [Plain(), crossings(space)[0]], np.array([1.0, 3.0]))
    shots = mixture.shots(fan_out(root(0), SHOTS))
    weights = np.bincount(shots.rows, np.exp(mixture.log_weights(shots.patterns)), SHOTS)
    assert abs(weights.mean() - 1) < 4.5 * weights.std() / math.sqrt(SHOTS) < 0.02


def test_a_crossing_of_a_torus_ends_where_it_began():
    space = problem_of(TORUS, is_dem=True).space
    tilts = Tilts(space, crossing_graphs(space))
    tilt = tilts.at(1.0, tilts.untrained)
    filled = CrossingDraws(space, 1.0, tilts.trellis, tilt._replace(gap=np.append(0 * tilt.gap[:-1], 1)))
    sets = filled.draw(fan_out(root(0), 1000)).sets
    symptoms = [space.table.effects[sets.row(row)].toarray().sum(axis=0) % 2 for row in range(sets.size)]
    assert np.unique(symptoms, axis=0).tolist() == [[0] * 9 + [1]]


@pytest.mark.parametrize("name", ["two rows", "torus"])
def test_a_density_does_not_depend_on_the_company_that_a_pattern_is_in(name):
    space = problem_of(**GRAPHS[name]).space
    proposal, patterns = crossings(space)[0], enumerated(space, 1.0).patterns.take(slice(3, 200))
    alone = [proposal.log_density(patterns.take([row]))[0] for row in range(patterns.size)]
    assert proposal.log_density(patterns).tolist() == alone


@pytest.mark.parametrize("even", [0.5, 1])
def test_a_quiet_graph_gets_its_part_of_the_even_draws(even):
    space = problem_of(TWO_LINES, is_dem=True).space
    tilts, quiet = Tilts(space, crossing_graphs(space)), space.effect_chance(1.0) < 1e-3
    proposal = CrossingDraws(space, 1.0, tilts.trellis, tilts.at(1.0, tilts.untrained), even)
    sets = proposal.draw(fan_out(root(0), 10_000)).sets
    assert abs(quiet[sets.faults[sets.weight > 0, 0]].mean() - even / 2) < 4 * 0.5 / math.sqrt(8000)


@pytest.mark.parametrize("filled", [0.5, 0.9])
def test_the_law_of_crossings_for_a_cutoff_with_an_error_on_two_edges(filled):
    space = problem_of(TWO_ROWS + "error(0.001) L0 D0 ^ D2 D3\n", is_dem=True, min_gap=3).space
    tilts = CutoffTilts(space, space.test.decoder.graphs)
    assert_law(space, crossing_proposals(space, 1.0, tilts.trellis, [tilts.at(filled)], one_suspect(space)))


@pytest.mark.parametrize("name", FAMILIES)
def test_the_law_of_every_family_in_the_catalog(name):
    space = problem_of(TANGLE if name in LOCAL_FAMILIES else TORUS, is_dem=True, decoder="table").space
    assert_law(space, [FAMILIES[name](space, 1.0)])


@pytest.mark.parametrize("heap", [Heap(0.01, 1), Heap(5, 1), Heap(3, 0.4), Heap(2, 0.1)])
@pytest.mark.parametrize("text", [TANGLE, TINY_CIRCUIT], ids=["tangle", "channels"])
def test_the_law_of_heaps(text, heap):
    space = problem_of(text, is_dem=text == TANGLE, decoder="table").space
    assert_law(space, [Heaps(space, 1.0, heap)])


@pytest.mark.parametrize("size", [1, 2, 4])
def test_the_law_of_a_pool_in_which_faults_share_effects(size):
    space = problem_of(TINY_CIRCUIT, decoder="table").space
    assert_law(space, [Pool(space, 1.0, np.flatnonzero(space.effect_chance(1.0))[1:], size)])


def test_the_law_of_a_mixture_on_channels_with_several_outcomes():
    space = problem_of(TINY_CIRCUIT, decoder="table").space
    effects = np.flatnonzero(space.effect_chance(1.0))
    listed = Listed(space, 1.0, Patterns.of([effects[:1], effects[:2], effects[1:4], effects[-2:]]))
    assert_law(space, [Plain(), listed, Connected(space, 1.0, 2), Connected(space, 1.0, 3)])


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_every_connected_set_is_listed_once(size):
    space = problem_of(TANGLE, is_dem=True, decoder="table").space
    fired = space.table.effects[:, : space.table.detectors].toarray().astype(int)
    touching, family = fired @ fired.T > 0, Connected(space, 1.0, size)
    subsets = itertools.combinations(np.flatnonzero(space.effect_chance(1.0)).tolist(), size)
    expected = [one for one in subsets if np.linalg.matrix_power(touching[np.ix_(one, one)], size).all()]
    assert sorted(map(tuple, family.every(1000).faults.tolist())) == expected
    assert family.every(len(expected) - 1) is None
    assert np.exp(space.log_chance(Patterns.of(expected), 1.0)).sum() < math.exp(family.log_bound)


def test_an_index_counts_the_listed_sets_that_a_set_holds():
    random = np.random.default_rng(0)
    listed = {tuple(sorted(random.choice(12, random.integers(1, 5), replace=False))) for _ in range(60)}
    sets = [sorted(random.integers(12, size=random.integers(9))) for _ in range(200)]
    expected = [sum(math.prod(one.count(effect) for effect in member) for member in listed) for one in sets]
    assert SetIndex(Patterns.of(sorted(listed))).held_by(Patterns.of(sets)).tolist() == expected


def test_no_share_falls_to_nothing():
    """The last member never draws anything that counts."""
    densities = np.log(np.column_stack([np.full(50, 1e6), np.ones(50), np.full(50, 1e-9)]))
    shares = best_shares(densities, np.full(3, 1 / 3), np.full((50, 1), 1 / 50))
    assert shares[0] > 0.8
    assert shares.min() > 0.08


@pytest.mark.parametrize("cap", [0.3, 1, 3])
@pytest.mark.parametrize(("name", "stride"), [("two rows", 1), ("channels", 1), ("torus", 4)])
def test_roulette_and_settling_leave_the_rate_as_it_is(name, stride, cap):
    space = problem_of(**GRAPHS[name]).space
    exact = enumerated(space, 1.0)
    truth = exact.chance[exact.failed].sum()
    mixture = Mixture(space, 1.0, [Plain(), *crossings(space)], np.ones(3), math.log(cap * truth))

    def claims(patterns):
        return mixture.log_weights(patterns) <= math.log(cap * truth)

    light, heavy = mixture.failures(fan_out(root(1), CHAINS), 50).times(-math.log(50)).split(claims)
    moves = Metropolis(space, 1.0, Mix(Mix.shares_of(slide=2, subregion=1), 0.3))
    failures, log_early = settled(light, heavy, claims, moves, 3, 6, fan_out(root(2), CHAINS), stride)
    for rates in (np.exp(failures.log_total), np.exp(log_early)):
        assert abs(rates.mean() - truth) < 4.5 * rates.std() / math.sqrt(CHAINS)


def test_settling_fills_in_what_was_never_drawn():
    """Three of the ten failing triples are claimed, and the rest begin with no weight at all."""
    space = problem_of(repetition_dem([1e-6] * 5), is_dem=True).space
    effects = space.effects_of(Patterns.of([[0, 1, 2], [0, 2, 4], [2, 3, 4]]))
    listed, moves = Listed(space, 1.0, effects), Metropolis(space, 1.0, Mix(Mix.shares_of(slide=1), 0.3, burst=2))
    claimed = Mixture(space, 1.0, [listed], np.ones(1)).failures(fan_out(root(0), CHAINS), 4).times(-math.log(4))
    rates = np.exp(
        settled(
            claimed, claimed.times(-np.inf), listed.claims, moves, 4, 200, fan_out(root(1), CHAINS)
        ).failures.log_total
    )
    assert abs(rates.mean() - 1e-17) < 4.5 * rates.std() / math.sqrt(CHAINS) < 2e-18
