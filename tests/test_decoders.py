import itertools
import math
import sys

import numpy as np
import pytest
import scipy.sparse
import sinter
import stim

from qecsplit.decoders.checks import ZeroDecoder, check_decoder
from qecsplit.decoders.matching import MatchingDecoder, require_graphlike
from qecsplit.decoders.models import graph_distance, graph_parts, model_of
from qecsplit.decoders.protocol import Decoder, IgnoresDetectors, ShowsCorrection
from qecsplit.decoders.sinter_decoders import SinterDecoder, built_in_decoders, load_custom_decoders
from qecsplit.decoders.table import TableDecoder
from qecsplit.errors import InputError
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.shortest import shortest_logical
from qecsplit.faults.source import parse_source

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z",
    distance=3,
    rounds=3,
    after_clifford_depolarization=0.02,
    before_measure_flip_probability=0.02,
)
MODEL = CIRCUIT.detector_error_model(decompose_errors=True)
SHOTS = CIRCUIT.compile_detector_sampler(seed=1).sample(500, bit_packed=True)
LINE = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1 D2\nerror(0.1) D2")


def packed(bits):
    return np.packbits(np.array(bits, bool), axis=1, bitorder="little")


def sinter_predictions(name):
    return sinter.predict_observables_bit_packed(dem=MODEL, dets_bit_packed=SHOTS, decoder=name)


def test_matching_gives_sinters_answers():
    plain, correlated = (MatchingDecoder(MODEL, correlated=flag).decode_batch(SHOTS) for flag in (False, True))
    assert np.array_equal(plain, sinter_predictions("pymatching"))
    assert np.array_equal(correlated, sinter_predictions("pymatching-correlated"))
    assert (plain != correlated).any()


def test_matching_shows_its_correction():
    decoder = MatchingDecoder(LINE)
    assert all(isinstance(decoder, protocol) for protocol in (Decoder, ShowsCorrection, IgnoresDetectors))
    assert decoder.correction(np.array([0])) == [(0, -1)]
    assert decoder.correction(np.array([2, 1])) == [(1, 2)]
    assert decoder.correction(np.array([], int)) == []


def test_matching_with_more_than_64_observables():
    decoder = MatchingDecoder(stim.DetectorErrorModel("error(0.1) D0 L69\nerror(0.1) D1 L3"))
    predictions = np.unpackbits(decoder.decode_batch(packed([[1, 0], [1, 1]])), axis=1, bitorder="little")
    assert [np.flatnonzero(row).tolist() for row in predictions] == [[69], [3, 69]]


def test_detectors_called_irrelevant_change_no_prediction():
    decoder = MatchingDecoder(MODEL)
    relevant = decoder.relevant_detectors(np.array([True]))
    assert relevant.sum() == 16 < len(relevant)
    assert np.array_equal(decoder.decode_batch(SHOTS & packed([relevant])), decoder.decode_batch(SHOTS))
    assert MatchingDecoder(MODEL, correlated=True).relevant_detectors(np.array([True])).all()


def test_relevance_follows_the_chosen_observables():
    decoder = MatchingDecoder(stim.DetectorErrorModel("error(0.1) D0 L0 ^ D1 D2\nerror(0.1) D2 L1\nerror(0.1) D3"))
    assert decoder.relevant_detectors(np.array([True, False])).tolist() == [True, False, False, False]
    assert decoder.relevant_detectors(np.array([False, True])).tolist() == [False, True, True, False]


def test_a_hyperedge_is_refused_unless_it_discards_the_shot():
    model = stim.DetectorErrorModel("error(0.1) D0 D1 ^ D2 D3\nerror(0) D0 D1 D3\nerror(0.1) D0 D1 D2 L0")
    require_graphlike(model, np.array([False, False, True, False]), "m.dem")
    with pytest.raises(InputError, match=r"m\.dem is not graphlike: one error flips D0 D1 D2,.*--decoder"):
        require_graphlike(model, np.array([False, False, False, True]), "m.dem")


def test_graph_parts_of_a_folded_and_tagged_model():
    model = stim.DetectorErrorModel("repeat 2 {\nerror[a^b](0.1) D0 L1 ^ D1\nshift_detectors 1\n}\nerror(0.2) D0")
    assert graph_parts(model) == [((0,), (1,)), ((1,), ()), ((1,), (1,)), ((2,), ())]


def test_graph_parts_of_nested_loops_are_those_of_the_unrolled_model():
    inner = "repeat 2 {\nerror(0.1) D0 D1 ^ D2\nerror(0) D3\nerror(0.2) D2\nshift_detectors(1) 2\nerror(0.1) L0\n}"
    model = stim.DetectorErrorModel(f"error(0) D9\nrepeat 3 {{\n{inner}\ndetector D0\nerror(0.3) D0 D4 L1\n}}")
    assert len(graph_parts(model)) == 2 * 2 * 3 + 1 + 3
    assert graph_parts(model) == graph_parts(model.flattened())


def test_the_shortest_logical_uses_the_parts_of_decomposed_errors():
    assert graph_distance(LINE) == 4
    assert graph_distance(LINE + stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0")) == 4
    assert graph_distance(LINE + stim.DetectorErrorModel("error(0.1) D0 ^ D2")) == 2
    assert graph_distance(LINE[:3]) is None


@pytest.mark.parametrize("seed", range(40))
def test_the_shortest_logical_is_as_short_as_stims_and_is_one(seed):
    generator, detectors = np.random.default_rng(seed), 30
    symptoms = np.zeros((45, detectors + 3), np.uint8)
    for row in symptoms:
        row[generator.choice(detectors, 2 - (seed % 2 and generator.random() < 0.1), replace=False)] = 1
        row[detectors:] = generator.random(3) < 0.03
    parts = [(np.flatnonzero(row[:detectors]), np.flatnonzero(row[detectors:])) for row in symptoms]
    found = shortest_logical(scipy.sparse.csr_array(symptoms), detectors)
    try:
        assert len(found) == len(model_of(parts).shortest_graphlike_error())
    except ValueError:
        assert not len(found)
    left = np.bitwise_xor.reduce(symptoms[found])
    assert not left[:detectors].any() and left.any() == bool(len(found))


def table_decoder(text, weight=None):
    table = compile_faults(parse_source(text, "test", is_dem=True))
    return TableDecoder(table, table.rate, weight)


@pytest.mark.parametrize("weight", [1, 2, 3, 10])
@pytest.mark.parametrize("seed", range(3))
def test_the_table_is_maximum_likelihood_over_light_fault_sets(seed, weight):
    generator = np.random.default_rng(seed)
    # Bits 0 to 4 of an effect are detectors and bits 5 and 6 observables.
    effects, rates = generator.choice(np.arange(1, 128), 10, replace=False), generator.uniform(0.01, 0.4, 10)
    names = ["D0", "D1", "D2", "D3", "D4", "L0", "L1"]
    lines = [
        f"error({rate}) " + " ".join(name for bit, name in enumerate(names) if effect >> bit & 1)
        for effect, rate in zip(effects, rates, strict=True)
    ]
    chance = np.zeros(128)
    for chosen in map(np.array, itertools.product([False, True], repeat=10)):
        if chosen.sum() <= weight:
            chance[np.bitwise_xor.reduce(effects[chosen])] += np.where(chosen, rates, 1 - rates).prod()
    decoder = table_decoder("\n".join([*lines, "detector D4", "logical_observable L1"]), weight)
    predictions = decoder.decode_batch(np.arange(32, dtype=np.uint8)[:, None])
    assert predictions.ravel().tolist() == chance.reshape(4, 32).argmax(axis=0).tolist()


def test_a_syndrome_outside_the_table_flips_nothing():
    text = "error(0.1) D0 L0\nerror(0.1) D9 L63"
    syndromes = packed([[1] + [0] * 9, [1] + [0] * 8 + [1], [0, 1] + [0] * 8])
    for weight, expected in [(1, [1, 0, 0]), (2, [1, 1 | 1 << 63, 0])]:
        assert table_decoder(text, weight).decode_batch(syndromes).view("<u8").ravel().tolist() == expected


@pytest.mark.parametrize("unit", [1e-2, 1e-20])
def test_the_table_adds_up_faults_with_one_effect(unit):
    text = f"error({3 * unit}) D0\n" + f"error({2 * unit}) D0 L0\n"
    assert table_decoder(text).decode_batch(packed([[1]])).item() == 0
    assert table_decoder(text + f"error({2 * unit}) D0 L0").decode_batch(packed([[1]])).item() == 1


def test_a_table_that_is_too_large_is_refused():
    text = "repeat 1000 {\nerror(0.1) D0 L0\nshift_detectors 1\n}"
    size = sum(math.comb(1000, weight) for weight in range(6))
    with pytest.raises(InputError, match=rf"{size:,} entries, past the limit of 10,000,000; use --table-weight 2"):
        table_decoder(text, 5)
    assert table_decoder(text).weight == 2
    with pytest.raises(InputError, match="up to 64 observables"):
        table_decoder("error(0.1) D0 L64")


class FilesOnly(sinter.Decoder):
    def decode_via_files(self, **arguments):
        assert arguments["tmp_dir"].is_dir()
        assert (arguments["num_shots"], arguments["num_dets"], arguments["num_obs"]) == (len(SHOTS), 24, 1)
        built_in_decoders()["pymatching"].decode_via_files(**arguments)


class FilesOnlyWithoutBase:
    decode_via_files = FilesOnly.decode_via_files


@pytest.mark.parametrize("decoder", [built_in_decoders()["pymatching"], FilesOnly(), FilesOnlyWithoutBase()])
def test_sinter_decoders_compiled_or_through_files(decoder):
    adapted = SinterDecoder(decoder, MODEL)
    assert np.array_equal(adapted.decode_batch(SHOTS), sinter_predictions("pymatching"))
    assert adapted.decode_batch(SHOTS[:0]).shape == (0, 1)


class Discarding(sinter.Decoder, sinter.CompiledDecoder):
    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        first = bit_packed_detection_event_data[:, :1]
        return np.hstack([first & 1, first & 2])


def test_a_decoders_discard_byte_is_passed_on():
    adapted = SinterDecoder(Discarding(), MODEL)
    check_decoder(adapted, "discarding", SHOTS, 1)
    assert adapted.decode_batch(packed([[1, 0], [0, 1]])).tolist() == [[1, 0], [0, 2]]


def test_custom_decoders_from_the_current_folder(tmp_path, monkeypatch):
    module = "def good():\n    return {'mine': 7}\ndef listed():\n    return [7]\ndef broken():\n    return 1 / 0\n"
    (tmp_path / "decoders_here.py").write_text(module)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    assert load_custom_decoders("decoders_here:good") == {"mine": 7}
    for reference, expected in [
        ("decoders_here:listed", "must return a dict"),
        ("decoders_here:broken", "ZeroDivisionError"),
        ("decoders_here:absent", "has no attribute 'absent'"),
        ("decoders_elsewhere:good", "No module named.*run from its folder"),
    ]:
        with pytest.raises(InputError, match=expected):
            load_custom_decoders(reference)


class Function:
    def __init__(self, function):
        self.decode_batch = function


def by_position(syndromes):
    return (np.arange(len(syndromes), dtype=np.uint8) % 2)[:, None]


REUSED = np.zeros((len(SHOTS), 1), np.uint8)


def by_position_in_one_buffer(syndromes):
    REUSED[:] = np.arange(len(syndromes))[:, None] < 100
    return REUSED


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (by_position, "not deterministic: 500 of 500 answers changed"),
        (by_position_in_one_buffer, "not deterministic: 200 of 500"),
        (lambda syndromes: syndromes[:, 0], r"shape \(500,\); it must return bit-packed uint8 of shape \(500, 1\)"),
        (lambda syndromes: syndromes[:, :1] > 0, "returned bool"),
        (lambda syndromes: syndromes[:, 99], "failed: IndexError"),
    ],
)
def test_a_faulty_decoder_is_refused(function, expected):
    with pytest.raises(InputError, match=f"decoder 'mine'.*{expected}"):
        check_decoder(Function(function), "mine", SHOTS, 1)


def test_the_check_allows_a_decoder_that_overwrites_its_input():
    def scribbling(syndromes):
        predictions = syndromes[:, :1] & 1
        syndromes[:] = 0
        return predictions

    shots = SHOTS.copy()
    check_decoder(Function(scribbling), "mine", shots, 1)
    assert np.array_equal(shots, SHOTS)


def test_the_zero_decoder():
    assert ZeroDecoder(9).decode_batch(SHOTS[:2]).tolist() == [[0, 0], [0, 0]]
