import math
import sys

import numpy as np
import pytest
import sinter
import stim

from qecsplit.config.keys import make_config
from qecsplit.errors import InputError
from qecsplit.faults.source import parse_source
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem
from qecsplit.sampling.failure import CORRECTED, DISCARDED, FAILED
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import fan_out, root

SHOTS = 20_000
SIGMAS = 4

REPETITION = """
    X_ERROR(0.1) 0 1 2
    M 0 1 2
    DETECTOR(0, 0, 0, 1) rec[-3] rec[-2]
    DETECTOR rec[-2] rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-3]
"""
HYPERGRAPH = "error(0.1) D0 D1 D2 L0\nerror(0.1) D0\nerror(0.1) D1\nerror(0.1) D2"


@pytest.fixture
def build(tmp_path):
    """Builds the problem of a file with this text, and with `decoder_dem` as text too."""

    def saved(name, text):
        path = tmp_path / f"{name}.{'dem' if 'error(' in text else 'stim'}"
        path.write_text(text)
        return str(path)

    def built(text, decoder_dem=None, **settings):
        model = decoder_dem and saved("decoder", decoder_dem)
        return build_problem(make_config({"circuit": saved("input", text), "decoder_dem": model, **settings}))

    return built


def verdicts(problem, *patterns):
    return problem.space.test.verdicts(Patterns.of(patterns)).tolist()


def sigmas_from_sinter(problem, circuit, decoder):
    """How far the problem's failures are from those of Stim's shots under one of sinter's decoders."""
    space = problem.space
    ours = space.test.fails(space.draw(problem.config.target, fan_out(root(1), SHOTS))).sum()
    detectors, flips = circuit.compile_detector_sampler(seed=1).sample(SHOTS, separate_observables=True)
    model = circuit.detector_error_model(decompose_errors=True)
    theirs = (sinter.predict_observables(dem=model, dets=detectors, decoder=decoder) != flips).any(axis=1).sum()
    assert theirs > 500
    return abs(ours - theirs) / math.sqrt(ours + theirs)


def rotated(p):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=3,
        rounds=3,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


@pytest.mark.parametrize("decoder", ["pymatching", "pymatching-correlated", "vacuous"])
def test_a_scaled_file_fails_as_often_as_under_sinter(build, decoder):
    problem = build(str(rotated(0.001)), scale=10, decoder=decoder.upper())
    assert (len(problem.logical), problem.warnings, problem.rounds) == (3, (), None)
    assert sigmas_from_sinter(problem, rotated(0.01), decoder) < SIGMAS


@pytest.mark.parametrize("noise", ["depolarizing", "bit-flip"])
def test_the_built_in_surface_code_fails_as_often_as_under_sinter(noise):
    problem = build_problem(make_config({"code": "surface", "distance": 3, "p": 0.01, "noise": noise}))
    assert (problem.rounds, problem.promised_weight) == (3, 2)
    assert sigmas_from_sinter(problem, stim.Circuit(problem.inputs.source.text), "pymatching") < SIGMAS


def test_bacon_shor_gets_its_own_decoder_and_fails_as_often_as_under_stim():
    problem = build_problem(make_config({"code": "bacon-shor", "distance": 3, "rounds": 1, "p": 0.004}))
    space = problem.space
    assert (space.test.decoder_name, problem.promised_weight) == ("bacon-shor tables", 4)
    sampler = stim.Circuit(problem.inputs.source.text).compile_detector_sampler(seed=1)
    detectors, flips = sampler.sample(SHOTS, separate_observables=True, bit_packed=True)
    theirs = np.count_nonzero(space.test.decoder.decode_batch(detectors) != flips)
    ours = space.test.fails(space.draw(1.0, fan_out(root(1), SHOTS))).sum()
    assert theirs > 500
    assert abs(ours - theirs) < SIGMAS * math.sqrt(ours + theirs)


@pytest.mark.parametrize("decoder", ["pymatching", "table"])
def test_a_repetition_code_fails_on_a_majority(build, decoder):
    problem = build(REPETITION, decoder=decoder)
    assert verdicts(problem, [], [0], [1], [2]) == [CORRECTED] * 4
    assert verdicts(problem, [0, 1], [0, 2], [1, 2], [0, 1, 2]) == [FAILED] * 4


def test_the_decoder_is_built_at_the_target_noise(build):
    # One fault against two: the pair is likelier only when the noise is strong.
    text = "error(0.01) D0 L0\nerror(0.2) D0 D1\nerror(0.2) D1"
    assert verdicts(build(text), [0]) == [FAILED]
    assert verdicts(build(text, scale=0.01), [0]) == [CORRECTED]
    assert verdicts(build(text, weights="unit"), [0]) == [CORRECTED]


@pytest.mark.parametrize("decoder", ["pymatching", "table"])
def test_a_decoder_from_another_model(build, decoder):
    problem = build(REPETITION, "error(0.001) D0 L0\nerror(0.3) D0 D1\nerror(0.3) D1", decoder=decoder)
    assert verdicts(problem, [0], [1, 2]) == [FAILED, CORRECTED]


def test_a_decoders_model_may_omit_the_last_detectors_and_observables(build):
    problem = build("error(0.1) D0 L0\nerror(0.1) L9\ndetector D20", "error(0.1) D0 L0")
    assert verdicts(problem, [0], [1]) == [CORRECTED, FAILED]


def test_postselection(build):
    assert "--postselect coord4" in build(REPETITION).warnings[0]
    marked = build(REPETITION, postselect="coord4")
    assert marked.warnings == ()
    assert verdicts(marked, [0], [2], [0, 1]) == [DISCARDED, CORRECTED, FAILED]
    assert verdicts(build(HYPERGRAPH, postselect="all"), [], [1], [0, 1, 2, 3]) == [CORRECTED, DISCARDED, FAILED]


def test_a_choice_of_observables(build):
    text = "error(0.1) L0\nerror(0.1) L1"
    assert verdicts(build(text), [0], [1]) == [FAILED, FAILED]
    assert verdicts(build(text, observables=[1]), [0], [1]) == [CORRECTED, FAILED]


def test_the_table_decodes_a_hypergraph(build):
    assert verdicts(build(HYPERGRAPH, decoder="table"), [0], [1], [1, 2, 3]) == [CORRECTED, CORRECTED, FAILED]


def test_a_decomposition_that_lowers_the_distance_gets_a_warning(build):
    text = "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1 D2\nerror(0.1) D2\nerror(0.01) D0 ^ D1 D2"
    [warning] = build(text).warnings
    assert "graph has distance 2, but the circuit's own graphlike faults need 4" in warning


CUSTOM = """
import itertools
import numpy as np
import sinter

class Rule(sinter.Decoder, sinter.CompiledDecoder):
    def __init__(self, rule):
        self.rule = rule

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return np.array([self.rule(row[0]) for row in bit_packed_detection_event_data], np.uint8)

def decoders():
    calls = itertools.count()
    return {
        "wary": Rule(lambda syndrome: [syndrome == 1, syndrome == 3]),
        "moody": Rule(lambda syndrome: [next(calls) % 2]),
        "broken": Rule(lambda syndrome: [][syndrome]),
        "flat": Rule(lambda syndrome: 0),
        "wide": Rule(lambda syndrome: [0, 0, 0]),
        "nothing": object(),
    }
"""


@pytest.fixture
def custom(tmp_path, monkeypatch):
    (tmp_path / "rule_decoders.py").write_text(CUSTOM)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return "rule_decoders:decoders"


def test_a_custom_decoder_may_discard(build, custom):
    problem = build(REPETITION, decoder="wary", custom_decoders=custom)
    assert problem.space.test.can_discard
    assert verdicts(problem, [0], [1], [1, 2]) == [CORRECTED, DISCARDED, FAILED]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("moody", "not deterministic"),
        ("broken", "'broken' failed: IndexError"),
        ("flat", "must return bit-packed uint8"),
        ("wide", "must return bit-packed uint8"),
        ("nothing", "'nothing' failed: AttributeError"),
        ("wery", "did you mean 'wary'"),
    ],
)
def test_refused_custom_decoders(build, custom, name, expected):
    with pytest.raises(InputError, match=expected):
        build(REPETITION, decoder=name, custom_decoders=custom)


def test_a_decoder_passed_as_an_object():
    source = parse_source(REPETITION, "notebook", is_dem=False)
    problem = build_problem(make_config({}), Inputs(source, decoder=sinter.BUILT_IN_DECODERS["vacuous"]))
    assert verdicts(problem, [0], [1, 2]) == [FAILED, CORRECTED]


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        (HYPERGRAPH, {}, r"input\.dem is not graphlike.*--decoder"),
        (HYPERGRAPH, {"decoder": "fusion_blossom"}, "not graphlike"),
        (HYPERGRAPH, {"decoder": "pymatching-correlated"}, "not graphlike"),
        (REPETITION, {"decoder_dem": "error(0.1) D0 L1"}, "has 2 observables, but .* has 1"),
        (REPETITION, {"decoder": "pymaching"}, "did you mean 'pymatching'"),
        (REPETITION, {"decoder": "stim"}, "--custom-decoders stim:sinter_decoders"),
        (REPETITION, {"observables": [1]}, "observables 0 to 0, so no 1"),
        (REPETITION, {"scale": 10}, "line 2: X_ERROR has probability 1 at scale 10"),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_refused_problems(build, text, settings, expected):
    with pytest.raises(InputError, match=expected) as caught:
        build(text, **settings)
    assert "\n" not in str(caught.value)
