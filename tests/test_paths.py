"""Failures drawn from paths, against every pattern of small systems and against Stim's own sampler."""

import math

import numpy as np
import pymatching
import pytest
import scipy.sparse.csgraph
import stim
from estimating import estimated, sigmas
from systems import enumerated, majority_rate, misfit, problem_of, repetition_dem, repetition_rate

from qecsplit.config.keys import make_config
from qecsplit.estimators.paths.graph import BLOCK, UNREACHABLE, Work, all_gaps
from qecsplit.estimators.paths.shots import HIT, STRAY, path_graphs, path_shots
from qecsplit.faults.source import parse_source
from qecsplit.parallel.team import Team
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem
from qecsplit.sampling.streams import fan_out, root

ALONE = Work(Team(), lambda: None)
CHANNELS = """
R 0 1 2 3 4
X_ERROR(0.02) 0 2
DEPOLARIZE1(0.03) 1
PAULI_CHANNEL_2(0.01, 0, 0.005, 0.01, 0.004, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0) 2 3
E(0.03) X0 X1
ELSE_CORRELATED_ERROR(0.05) Z0
ELSE_CORRELATED_ERROR(0.04) X3
X_ERROR[held](0.01) 4
M(0.01) 0 1
M 2 3 4
DETECTOR rec[-5] rec[-4]
DETECTOR rec[-4] rec[-3]
DETECTOR(0, 0, 0, 1) rec[-3] rec[-2]
DETECTOR rec[-2] rec[-1]
OBSERVABLE_INCLUDE(0) rec[-5]
"""
TWO_CODES = """
error(0.02) L0 D0
error(0.03) D0 D1
error(0.01) D1
error(0.01) L1 D2
error(0.02) D2 D3
error(0.04) D3
error(0.03) D0 D1 ^ D2 D3
error(0.02) L0 D0 ^ D3
error(0.002) L0 L1
"""
RING = "error(0.001) D0 D1 L0\n" + "".join(f"error(0.001) D{at} D{(at + 1) % 5}\n" for at in range(1, 5))


def with_decoder(text, decoder_text, **settings):
    sources = (parse_source(one, "model", is_dem=True) for one in (text, decoder_text))
    return build_problem(make_config(settings), Inputs(*sources))


def random_graph(seed):
    """A strip with rungs and diagonals, whose observable is moved about, under a decoder with wrong ideas of it."""
    generator = np.random.default_rng(seed)
    near, far, inner = [(0, "near"), (1, "near")], [(4, "far"), (5, "far")], [(0, 2), (1, 3), (2, 4), (3, 5), (2, 3)]
    extra = [tuple(generator.choice(6, 2, replace=False)) for _ in range(3)] + [(int(generator.integers(6)), "far")]
    side = {"near": 1, "far": 0} | dict(enumerate(generator.integers(2, size=6)))

    def model(edges, rates):
        return "".join(
            f"error({rate}) {' '.join(f'D{end}' for end in edge if end not in ('near', 'far'))}"
            f"{' L0' * (side[edge[0]] ^ side[edge[1]])}\n"
            for edge, rate in zip(edges, rates, strict=False)
        )

    rates = 0.01 * generator.lognormal(0, 0.7, 13)
    assumed = [rates, np.full(13, 0.01), generator.permutation(rates)][seed % 3]
    known = near + far + inner + extra[: generator.integers(5)]
    return with_decoder(model(near + far + inner + extra, rates), model(known, assumed))


def assert_exact(problem, scale=1.0, shots=60_000):
    space, exact = problem.space, enumerated(problem.space, scale)
    graphs = path_graphs(space, ALONE)
    assert (graphs.own_paths(exact.patterns.take(exact.failed))[0] >= 0).all()
    source, streams = path_shots(graphs, scale), fan_out(root(0), shots)
    verdicts = source.verdicts(streams)
    hits, expected = streams[verdicts == HIT], shots * exact.chance[exact.failed].sum() / source.bound
    assert STRAY not in verdicts
    assert expected > 300
    assert abs(len(hits) - expected) < 4 * math.sqrt(expected)
    assert misfit(exact.counts(source.patterns(hits)), exact.given_failure) < 4


@pytest.mark.parametrize("seed", range(12))
def test_hits_are_fair_samples_of_the_failures_of_a_random_graph(seed):
    assert_exact(random_graph(seed))


@pytest.mark.parametrize("settings", [{}, {"postselect": "coord4"}, {"hold_tags": "held"}], ids=str)
def test_and_of_channels_with_several_outcomes_and_else_chains(settings):
    assert_exact(problem_of(CHANNELS, **settings), scale=0.7)


@pytest.mark.parametrize("observables", [[], [1]])
def test_and_where_two_observables_can_be_lost_at_once(observables):
    assert_exact(problem_of(TWO_CODES, is_dem=True, observables=observables))


def test_and_where_the_decoder_breaks_ties_between_the_two_sides():
    assert_exact(problem_of(repetition_dem([0.03] * 6), is_dem=True))


@pytest.mark.parametrize("tilt", [0.6, 1.3])
def test_any_tilt_gives_the_same_rate(tilt):
    graphs = path_graphs(problem_of(repetition_dem([1e-3] * 7), is_dem=True).space, ALONE)
    best = path_shots(graphs, 1.0)
    source, shots = path_shots(graphs, 1.0, tilt * best.tilts), 200_000
    expected = shots * majority_rate(7, 1e-3) / source.bound
    assert source.bound > best.bound
    assert abs(np.sum(source.verdicts(fan_out(root(0), shots)) == HIT) - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize(
    "settings",
    [
        {"code": "surface_code:rotated_memory_z", "distance": 3, "p": 1e-3},
        {"code": "surface_code:unrotated_memory_x", "distance": 4, "rounds": 2, "p": 2e-3},
        {"code": "surface", "distance": 4, "rounds": 2, "p": 7e-4},
    ],
    ids=lambda settings: settings["code"],
)
def test_a_surface_code_agrees_with_stim_and_pymatching(settings):
    problem = build_problem(make_config(settings | {"rel_error": 0.02}))
    circuit, shots = stim.Circuit(problem.inputs.source.text), 2 * 10**6
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    failures = np.any(matching.decode_batch(events) != flips, axis=1).sum()
    summary = estimated(problem).summary
    assert (summary["paths"], summary["converged"]) == (True, True)
    error = math.hypot(summary["stderr"], math.sqrt(failures) / shots)
    assert abs(summary["logical_error_rate"] - failures / shots) < 4 * error


def test_a_light_kind_of_failure_that_strong_noise_hides_is_counted():
    """The decoder does not know a rare hook, which makes most failures here and one in 3,000 where they are common."""
    code = repetition_dem([1e-5] * 7)
    problem = with_decoder(code + "error(1e-9) D1 D3", code)
    summary, truth = estimated(problem).summary, enumerated(problem.space, 1).rate
    assert truth > 3 * majority_rate(7, 1e-5)
    assert (summary["paths"], summary["converged"]) == (True, True)
    assert sigmas(summary, truth) < 4


def test_chains_that_miss_such_a_kind_are_told_so_by_paths():
    code = repetition_dem([1e-6] * 7)
    problem = with_decoder(code + "error(3e-11) D1 D3", code, max_passes=1, method="chains", max_steps=64, rhat=2)
    summary, truth = estimated(problem).summary, enumerated(problem.space, 1).rate
    assert summary["logical_error_rate"] < truth / 2
    assert (summary["paths"], summary["converged"]) == (False, False)
    assert "drawn from paths disagree" in " ".join(summary["warnings"])


def test_every_rung_is_drawn_afresh_and_bar_links_them():
    rates = np.array([1, 3.1, 0.4, 2.3, 0.7, 1.9, 5.3]) * 1e-4
    summary = estimated(problem_of(repetition_dem(rates), is_dem=True)).summary
    assert summary["paths"]
    assert len(summary["rungs"]) >= 4
    for rung in summary["rungs"]:
        truth = repetition_rate(rates * rung["scale"], rates)
        assert sigmas(rung, truth) < 4
        assert rung["bar_error_rate"] == pytest.approx(truth, rel=0.5, abs=0)
        assert rung["rhat"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (RING, {}),
        (repetition_dem([1e-3] * 5) + "error(1e-9) D0 D1 ^ D2 D3", {}),
        (repetition_dem([1e-3] * 5), {"decoder": "pymatching-correlated"}),
        (repetition_dem([1e-3] * 5), {"decoder": "table"}),
        (repetition_dem([1e-3] * 5), {"paths": "off"}),
        (repetition_dem([1e-3] * 5), {"rungs": 3}),
        (repetition_dem([1e-3] * 5), {"proposal": "bv"}),
    ],
    ids=["a loop that flips", "two edges in one fault", "correlated", "table", "off", "a ladder", "a move"],
)
def test_the_ladder_is_walked_where_paths_do_not_apply(text, settings):
    summary = estimated(problem_of(text, is_dem=True, **settings)).summary
    assert (summary["paths"], summary["converged"]) == (False, True)
    assert sigmas(summary, majority_rate(5, 1e-3)) < 4


def test_a_decoder_that_does_not_match_as_it_promised_is_not_given_paths(monkeypatch):
    problem = problem_of(repetition_dem([1e-3] * 5), is_dem=True)
    decoder = problem.space.test.decoder
    monkeypatch.setattr(decoder, "decode_batch", lambda syndromes: np.zeros((len(syndromes), 1), np.uint8))
    summary = estimated(problem).summary
    assert not summary["paths"]
    assert sigmas(summary, 1e-3) < 4


def test_one_that_breaks_its_promise_later_is_not_trusted(monkeypatch):
    problem = problem_of(repetition_dem([0.02] * 7), is_dem=True)
    decoder = problem.space.test.decoder

    def other_pairs(syndrome):
        """Each detector to a side, which is no least-weight matching."""
        fired = np.flatnonzero(np.unpackbits(syndrome, bitorder="little"))
        return np.column_stack([fired, np.full_like(fired, -1)])

    def watch(progress):
        if (progress.phase, progress.fraction) == ("pilot", 1):
            monkeypatch.setattr(decoder, "matched_pairs", other_pairs)

    summary = estimated(problem, watch=watch).summary
    assert not summary["converged"]
    assert "paths miss some failures" in " ".join(summary["warnings"])


def test_bar_disagrees_with_paths_whose_bound_is_wrong(monkeypatch):
    skewed = property(lambda self: self.all_weights[0].bound * self.scale**0.5)
    monkeypatch.setattr("qecsplit.estimators.paths.shots.PathShots.bound", skewed)
    summary = estimated(problem_of(repetition_dem([1e-4] * 5), is_dem=True)).summary
    assert not summary["converged"]
    assert "paths and BAR disagree" in " ".join(summary["warnings"])


@pytest.mark.parametrize(("nodes", "arcs"), [(2, 1), (7, 42), (300, 500), (300, 3000)])
def test_the_gaps_of_a_graph_are_dijkstras_distances(nodes, arcs):
    random = np.random.default_rng(arcs)
    ends = np.column_stack(np.divmod(random.choice(nodes**2, arcs, replace=False), nodes))
    lengths = 10 ** random.uniform(-1, 4.7, arcs)
    links = scipy.sparse.csr_matrix((lengths, ends.T), (nodes, nodes))
    exact = scipy.sparse.csgraph.dijkstra(links)
    expected = np.where(np.isinf(exact), UNREACHABLE, np.floor(np.minimum(exact, UNREACHABLE - 1)))
    assert (all_gaps(np.vstack([ends, [-1, -1]]), np.append(lengths, 1), nodes, ALONE) == expected).all()


def test_slight_blocks_of_gaps_are_bounded_and_never_understated():
    problem = build_problem(make_config({"code": "repetition_code:memory", "distance": 7, "rounds": 60, "p": 1e-4}))
    graphs = path_graphs(problem.space, ALONE)
    (graph,), (weights,) = graphs.by_observable, path_shots(graphs, 1.0).all_weights
    exact = np.add.reduceat(weights.decay[graph.gap] * weights.after_gap, np.arange(0, len(graph.gap), BLOCK), axis=1)
    surplus = (np.diff(weights.running) - exact) / weights.after_hop[:, None]
    assert surplus.min() > -1e-12
    assert 1e-9 < surplus.sum(axis=1).max() < 0.005
    assert (weights.running[:, -1] <= weights.after_hop).all()
