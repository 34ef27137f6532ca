"""End-to-end cultivation: the desaturation decoder, confidences, and splitting on the signed gap."""

import gzip
import math

import numpy as np
import pymatching
import pytest
import stim
from commands import call, refusal
from estimating import estimated, sigmas
from kept_systems import surface
from known.escapes import escape_circuit
from known.known_answers import by_counting_kept
from systems import majority_rate, problem_of, repetition_dem

import qecsplit
from qecsplit.decoders.desaturation import desaturated
from qecsplit.decoders.gap import TwoSided, with_ways_out
from qecsplit.decoders.sides import Sides
from qecsplit.errors import InputError

COLOURED = """
error(0.01) D0 D1 D2
error(0.02) D1 D2
error(0.03) D1 L0
error(0.04) D2 D4
error(0.05) D3
error(0.06) D1 D3 L0
error(0.07) D4 D5
error(0.08) D0 D1 D2 D3
error(0.09) D4
detector(0, 0, 0, 0, 0) D0
detector(0, 0, 0, 0, 1) D1
detector(0, 0, 0, 0, 2) D2
detector(0, 0, 0, 0, 7) D3
detector(0, 0, 0, 0, 6) D4
detector(0, 0, 0) D5
"""


def test_desaturation_follows_its_rules():
    edges, nodes, discards = desaturated(stim.DetectorErrorModel(COLOURED), "model")
    assert (nodes, np.flatnonzero(discards).tolist()) == (9, [0, 5])
    # D6, D7 and D8 stand for the pairs 01, 02 and 12. The errors on D5, and on four detectors, are dropped.
    expected = {(0, 8): 0.01, (1, 7): 0.01, (2, 6): 0.01, (1, 2): 0.02, (8,): 0.02, (2, 4): 0.04}
    expected |= {(1,): 0.03 * 0.94 + 0.06 * 0.97, (3,): 0.05 * 0.94 + 0.06 * 0.95, (4,): 0.09}
    assert {ends: chance for (ends, _), chance in edges.items()} == pytest.approx(expected, abs=1e-12)


def test_desaturation_says_what_coordinates_it_needs():
    with pytest.raises(InputError, match="needs a fifth coordinate"):
        problem_of(surface(3, 1e-3), decoder="desaturation")


def test_the_table_of_distances_gives_the_gaps_of_pymatching():
    text = surface(5, 0.01)
    [graph] = problem_of(text, min_gap=1).space.test.decoder.graphs
    events = stim.Circuit(text).compile_detector_sampler(seed=0).sample(1000)
    shots = np.packbits(np.pad(events, ((0, 0), (0, 1))), axis=1, bitorder="little")
    sides = Sides(graph.inside, *with_ways_out(graph))
    assert sides(shots) == pytest.approx(sides.by_flooding(shots), abs=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_and_on_random_graphs_in_several_parts_with_ties_and_odd_cycles(seed):
    rng, count = np.random.default_rng(seed), 90
    part = rng.integers(1 + seed % 4, size=count)
    ends = np.argwhere(np.triu((part[:, None] == part) & (rng.random((count, count)) < rng.uniform(0.03, 0.3)), 1))
    exits = np.column_stack([rng.choice(count, 8, replace=False), count + np.arange(8) % 2])
    ends, inside = np.vstack([ends, exits]), np.ones(count, bool)
    weights = rng.integers(1, 4, len(ends)) if seed % 2 else rng.uniform(0.5, 9, len(ends))
    sides = Sides(inside, *with_ways_out(TwoSided(0, inside, ~inside, ends, weights.astype(float))))
    events = rng.random((200, count)) < rng.random((200, 1))
    shots = np.packbits(np.pad(events, ((0, 0), (0, 1))), axis=1, bitorder="little")
    assert sides(shots) == pytest.approx(sides.by_flooding(shots), abs=1e-2)


def test_an_escape_has_the_rate_that_stim_counts_at_each_cutoff():
    text, settings = escape_circuit(0.04), {"decoder": "desaturation"}
    summary = estimated(problem_of(text, min_gap=15, **settings)).summary
    assert summary["converged"]
    assert 0 <= summary["undetected_share"] < 1
    for point in (summary["gap_curve"][0], summary["gap_curve"][-1]):
        truth = by_counting_kept(problem_of(text, min_gap=point["min_gap"], **settings), 500)
        assert abs(point["logical_error_rate"] - truth.rate) < 4 * math.hypot(point["stderr"], truth.stderr)
        assert point["attempts_per_kept_shot"] == pytest.approx(1 / (1 - point["discard_rate"]), abs=1e-9)


class Majority:
    """Of a repetition code. Its confidence is the margin of the vote."""

    def __init__(self, bits):
        self.bits = bits

    def decode_with_confidence(self, syndromes):
        fired = np.unpackbits(syndromes, axis=1, count=self.bits - 1, bitorder="little")
        differing = np.bitwise_xor.accumulate(fired, axis=1).sum(axis=1, dtype=int)
        return (2 * differing > self.bits).astype(np.uint8)[:, None], np.abs(2 * differing - self.bits)

    def decode_batch(self, syndromes):
        return self.decode_with_confidence(syndromes)[0]


def test_a_users_confidence_gives_the_exact_rate():
    model = stim.DetectorErrorModel(repetition_dem([0.004] * 9))
    result = qecsplit.estimate(model, decoder=Majority(9), min_gap=2).to_json()
    chances = [math.comb(9, count) * 0.004**count * 0.996 ** (9 - count) for count in range(10)]
    assert result["estimator"] == "levels"
    assert sigmas(result, sum(chances[6:]) / (1 - sum(chances[4:6]))) < 4
    assert sigmas(result["gap_curve"][0], majority_rate(9, 0.004)) < 4


def test_correlated_matching_keeps_its_prediction_and_is_wrong_less_where_its_gap_is_large():
    circuit = stim.Circuit(surface(3, 0.008))
    events, flips = circuit.compile_detector_sampler(seed=0).sample(20_000, separate_observables=True, bit_packed=True)
    decoder = problem_of(str(circuit), decoder="pymatching-correlated", min_gap=10).space.test.decoder
    predictions, gaps = decoder.with_gaps(events)
    plain = pymatching.Matching.from_detector_error_model(
        circuit.detector_error_model(decompose_errors=True), enable_correlations=True
    )
    own = plain.decode_batch(events, bit_packed_shots=True, enable_correlations=True)
    assert (predictions == own).all()
    wrong = (predictions != flips)[:, 0]
    assert wrong[gaps < 5].mean() > 3 * wrong[(gaps > 10) & (gaps < 20)].mean() > 9 * wrong[gaps > 30].mean()


def test_packed_files_are_read_and_the_decoders_model_may_have_more_detectors(tmp_path):
    text = repetition_dem([0.01] * 3)
    (circuit := tmp_path / "a.dem.gz").write_bytes(gzip.compress(text.encode()))
    (model := tmp_path / "b.dem.gz").write_bytes(gzip.compress(f"{text}\nerror(0.1) D7".encode()))
    outcome = call("run", circuit, "--decoder-dem", model, "--json", "--output", tmp_path / "run")
    assert sigmas(outcome.json, majority_rate(3, 0.01)) < 4
    assert "6 more detectors" in outcome.err


def test_the_size_limit_is_on_what_a_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr("qecsplit.limits.MAX_FILE_BYTES", 10_000)
    (path := tmp_path / "a.stim.gz").write_bytes(gzip.compress(b"TICK\n" * 10_000))
    assert "limit" in refusal("run", path, "--output", tmp_path / "run")
