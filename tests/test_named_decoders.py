"""Each decoder that has a name, run for real."""

import importlib
import importlib.metadata
import math
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sinter
import stim
from commands import call, refusal
from estimating import estimated, sigmas
from systems import majority_rate, problem_of, repetition_dem

import qecsplit
from qecsplit.config.keys import make_config
from qecsplit.decoders.matrices import Matrices, undecomposed
from qecsplit.errors import InputError
from qecsplit.faults.annotations import postselected_detectors
from qecsplit.faults.source import parse_source
from qecsplit.problems.problem import build_problem
from qecsplit.sampling.failure import CORRECTED, DISCARDED, FAILED
from qecsplit.sampling.patterns import Patterns

SIGMAS = 4
NOISE = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], 4e-3)
SURFACE = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=2, **NOISE)
STEANE = stim.DetectorErrorModel(
    "".join(f"error(0.01) {error}\n" for error in ["D0 L0", "D1 L0", "D2", "D0 D1 L0", "D0 D2", "D1 D2", "D0 D1 D2"])
    + "".join(f"detector({index}, 0, 0, {3 + index}) D{index}\n" for index in range(3))
)
NAMED = [
    ("relay-bp", [], None),
    ("relay-bp", ["engine=library"], "relay_bp"),
    ("bposd", [], None),
    ("bposd", ["engine=library"], "ldpc"),
    ("bposd", ["schedule=serial", "random_serial_schedule=true", "osd_method=osd_0"], "ldpc"),
    ("bplsd", [], "ldpc"),
    ("beliefmatching", [], "beliefmatching"),
    ("tesseract", ["num_det_orders=2", "beam_climbing=false"], "tesseract_decoder"),
    ("chromobius", [], "chromobius"),
]


def needed(module):
    """CI may skip none."""
    return module and (importlib.import_module if os.environ.get("CI") else pytest.importorskip)(module)


def problem(given, **settings):
    return problem_of(str(given), is_dem=not isinstance(given, stim.Circuit), **settings)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("three.dem").write_text(repetition_dem([0.05] * 3))


@pytest.mark.parametrize(("name", "options", "module"), NAMED, ids=str)
def test_its_ladder_meets_its_own_monte_carlo(name, options, module):
    needed(module)
    given = STEANE if name == "chromobius" else SURFACE
    built = problem(given, decoder=name, decoder_option=options, start_scale=6, chains=25, rel_error=0.15)
    summary = estimated(built).summary
    assert summary["converged"]
    assert len(summary["rungs"]) > 1
    shots = 40_000
    if given is STEANE:
        fired, flipped, _ = given.compile_sampler(seed=1).sample(shots, bit_packed=True)
    else:
        fired, flipped = given.compile_detector_sampler(seed=1).sample(
            shots, bit_packed=True, separate_observables=True
        )
    seen = fired.any(axis=1)
    answers = built.space.test.decoder.decode_batch(fired[seen])
    failures = np.count_nonzero((answers[:, 0] != flipped[seen, 0]) | answers[:, 1:].any(axis=1))
    assert 20 < failures < np.count_nonzero(flipped) / 3
    rate, error = summary["logical_error_rate"], summary["stderr"]
    assert abs(math.log(rate * shots / failures)) < SIGMAS * math.sqrt((error / rate) ** 2 + 1 / failures)


def test_tesseracts_defaults_give_its_own_sinter_decoders_answers():
    theirs = needed("tesseract_decoder").make_tesseract_sinter_decoders_dict()["tesseract"]
    fired = SURFACE.compile_detector_sampler(seed=2).sample(1500, bit_packed=True)
    expected = theirs.compile_decoder_for_dem(dem=SURFACE.detector_error_model()).decode_shots_bit_packed(
        bit_packed_detection_event_data=fired
    )
    ours = problem(SURFACE, decoder="tesseract", decoder_option="give_up=guess").space.test.decoder
    assert expected.any()
    assert np.array_equal(ours.decode_batch(fired), expected)


def test_undoing_a_decomposition_gives_stims_own_whole_errors():
    decomposed, whole = (SURFACE.detector_error_model(decompose_errors=flag) for flag in (True, False))
    ours = undecomposed(decomposed)
    assert "^" in str(decomposed)
    assert ours.get_detector_coordinates() == whole.get_detector_coordinates()
    errors = [
        {str(item).partition(") ")[2]: item.args_copy()[0] for item in one.flattened() if item.type == "error"}
        for one in (ours, whole)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-9, abs=0)
    assert Matrices.of(decomposed).checks.sum(axis=0).max() == 4


def test_parts_that_cancel_and_errors_that_fire_nothing_make_no_entry():
    text = "error(0.1) D0 D1 L0 ^ D1 D2 L0\nerror(0.2) D0 D2\nerror(0.3) L0\nerror(0) D1\nerror[tag](0.4) D1 L9"
    matrices = Matrices.of(stim.DetectorErrorModel(text))
    assert matrices.checks.toarray().tolist() == [[1, 0], [0, 1], [1, 0]]
    assert matrices.flips.tolist() == [[0, 0], [0, 2]]
    assert matrices.chances == pytest.approx([0.26, 0.4], abs=1e-15)


@pytest.mark.parametrize("name", ["relay-bp", "bposd", "bplsd", "tesseract"])
def test_a_decomposed_error_is_taken_whole(name):
    """Taken as edges, D0 alone would most likely flip L0."""
    needed({"relay-bp": None, "tesseract": "tesseract_decoder"}.get(name, "ldpc"))
    text = "error(0.1) D0 L0 ^ D1\nerror(0.001) D0 L0\nerror(0.01) D0\nerror(0.0001) D1"
    decoder = problem(text, decoder=name).space.test.decoder
    assert decoder.decode_batch(np.array([[1], [3]], np.uint8))[:, 0].tolist() == [0, 1]


UNEXPLAINED = "error(0.01) D0 D1 D2 L0\nerror(0.01) D0 D3\n" + "".join(
    f"detector(0, 0, 0, {k % 3}) D{k}\n" for k in range(4)
)


@pytest.mark.parametrize(
    ("name", "module", "default"),
    [
        ("relay-bp", None, CORRECTED),
        ("bposd", "ldpc", FAILED),
        ("bplsd", "ldpc", FAILED),
        ("tesseract", "tesseract_decoder", FAILED),
        ("chromobius", "chromobius", FAILED),
    ],
)
def test_giving_up_counts_as_it_is_told(name, module, default):
    """The decoder knows nothing of the last error, which flips no observable."""
    needed(module)
    Path("told.dem").write_text(UNEXPLAINED + "detector(0, 0, 0, 1) D4")
    Path("real.dem").write_text(UNEXPLAINED + "detector(0, 0, 0, 1) D4\nerror(0.01) D4")
    for options, verdict in (([], default), (["give_up=fail"], FAILED), (["give_up=discard"], DISCARDED)):
        settings = {"circuit": "real.dem", "decoder_dem": "told.dem", "decoder": name, "decoder_option": options}
        test = build_problem(make_config(settings)).space.test
        assert test.verdicts(Patterns.of([[0], [2], [1], [0, 1]])).tolist() == [
            CORRECTED,
            verdict,
            CORRECTED,
            CORRECTED,
        ]
        assert test.can_discard == (verdict == DISCARDED)
        assert test.lost_observables(Patterns.of([[2]])).item() == (verdict == FAILED)


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("relay-bp", "relay_bp", "relay-bp"),
        ("bposd", "ldpc", "ldpc"),
        ("bplsd", "ldpc", "ldpc"),
        ("tesseract", "tesseract_decoder", "tesseract-decoder"),
        ("beliefmatching", "beliefmatching", "beliefmatching"),
        ("chromobius", "chromobius", "chromobius"),
    ],
)
def test_a_missing_package_gets_its_pip_command(monkeypatch, name, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    engine = ["--decoder-option", "engine=library"] * (name in ("relay-bp", "bposd"))
    line = refusal("run", "three.dem", "--decoder", name, *engine)
    assert line.endswith(f"is not installed; run: pip install --prefer-binary {package}")


def two_bases(x_errors):
    """Steane's code twice: Z checks on D0 to D2, which guard the observable, and X checks on D3 to D5."""
    checks = ["D0 L0", "D1 L0", "D0 D1 L0", "D2", "D0 D2", "D1 D2", "D0 D1 D2"]
    places = "".join(f"detector({at}, 0, 0, {(at + 3) % 6}) D{at}\n" for at in range(6))
    return places + "".join(f"error(0.01) {one}\n" for one in [*checks, *x_errors])


X_ERRORS = ["D3", "D4", "D5", "D3 D4", "D3 D5", "D4 D5", "D3 D4 D5", "D0 D3 L0", "D2 D5"]


@pytest.mark.parametrize("through_sinter", [False, True])
def test_chromobius_leaves_out_the_basis_that_no_observable_depends_on(through_sinter):
    needed("chromobius")
    custom = {"custom_decoders": ["chromobius:sinter_decoders"]} if through_sinter else {}
    built = problem(model := stim.DetectorErrorModel(two_bases(X_ERRORS)), decoder="chromobius", **custom)
    assert built.space.table.effects[:, 3:6].nnz == 0
    fired, flipped, _ = model.compile_sampler(seed=0).sample(400_000, bit_packed=True)
    failures = np.count_nonzero(built.space.test.decoder.decode_batch(fired)[:, 0] != flipped[:, 0])
    summary = estimated(built).summary
    error = math.hypot(summary["stderr"], math.sqrt(failures) / len(fired))
    assert abs(summary["logical_error_rate"] - failures / len(fired)) < 4 * error


def test_but_not_one_that_can_flip_a_prediction_or_stop_it():
    needed("chromobius")
    flipping = [one + " L0" * (one in ("D3", "D4", "D3 D4")) for one in X_ERRORS[:7]]
    assert problem(two_bases(flipping), decoder="chromobius").space.table.effects[:, 3:6].nnz > 0
    Path("told.dem").write_text(two_bases(["D3", "D4", "D3 D4"]))
    Path("real.dem").write_text(two_bases(X_ERRORS))
    built = build_problem(make_config({"circuit": "real.dem", "decoder_dem": "told.dem", "decoder": "chromobius"}))
    assert built.space.table.effects[:, 3:6].nnz > 0


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("relay-bp", ["numsets=3"], "relay-bp has no option 'numsets'; did you mean 'num_sets'"),
        ("relay-bp", ["num_sets=2.5"], "num_sets must be a whole number"),
        ("relay-bp", ["num_sets=true"], "num_sets must be a whole number"),
        ("relay-bp", ["gamma0=0,1"], "gamma0 must be a number"),
        ("relay-bp", ["gamma0=nan"], "gamma0 must be a number"),
        ("relay-bp", ["gamma_dist_interval=0.6,0.2"], "two rising numbers"),
        ("relay-bp", ["num_sets"], "must be KEY=VALUE"),
        ("relay-bp", ["num_sets=1", "num_sets=2"], "gives num_sets twice"),
        ("chromobius", ["give_up=guess"], "must be fail or discard"),
        ("bposd", ["osd_method=osd_0", "osd_order=3"], "osd_order must be 0 for osd_0"),
        ("bposd", ["osd_method=osd_e", "osd_order=40"], "lower it"),
        ("bposd", ["engine=builtin", "bp_method=product_sum"], "bp_method=product_sum needs engine=library"),
        ("bplsd", ["random_serial_schedule=true"], "needs schedule=serial"),
    ],
)
def test_a_bad_option_is_refused(name, options, expected):
    assert expected in refusal("run", "three.dem", "--decoder", name, "--decoder-option", *options)


def test_options_are_equal_however_they_are_written():
    ways = [
        ["num_sets=1000", "gamma_dist_interval=-0.2,0.5", "engine=library"],
        ["Engine = 'Library'", "gamma-dist-interval=(-0.20, 5e-1)", "num_sets=1e3"],
        {"num_sets": 1000, "gamma_dist_interval": [-0.2, 0.5], "engine": "library"},
    ]
    assert len({make_config({"decoder_option": way}) for way in ways}) == 1


def test_options_fix_a_run_and_are_stored_with_the_version():
    needed("ldpc")
    Path("a.toml").write_text(
        'circuit = "three.dem"\ndecoder = "bposd"\n[decoder_option]\nmax_iter = 7\nengine = "library"\nosd_order = 1\n'
    )
    command = ("mc", "a.toml", "--output", "out", "--json", "--decoder-option")
    call(*command, "osd_order=2")
    stored = qecsplit.load("out").to_json()
    assert stored["decoder_options"].items() >= {"max_iter": 7, "osd_order": 2, "bp_method": "minimum_sum"}.items()
    assert stored["decoder_versions"] == {"ldpc": importlib.metadata.version("ldpc")}
    assert sigmas(stored, majority_rate(3, 0.05)) < SIGMAS
    assert "its decoder_option is" in refusal(*command, "osd_order=3")


def test_an_option_of_a_decoder_that_has_none_gets_a_warning():
    [warning] = problem(repetition_dem([0.05] * 3), decoder_option="max_iter=3").warnings
    assert warning.startswith("decoder_option has no effect")


def test_a_custom_decoder_keeps_its_name_and_sinters_model(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("watchful.py").write_text(
        "import sinter\nMODELS = []\n"
        "class Watchful(sinter.Decoder):\n"
        "    def compile_decoder_for_dem(self, *, dem):\n"
        "        MODELS.append(dem)\n"
        "        return sinter.BUILT_IN_DECODERS['vacuous'].compile_decoder_for_dem(dem=dem)\n"
        "def decoders():\n    return {'BPOSD': Watchful()}\n"
    )
    problem(SURFACE, decoder="bposd", custom_decoders="watchful:decoders")
    assert [SURFACE.detector_error_model(decompose_errors=True)] == sys.modules["watchful"].MODELS


@pytest.mark.parametrize(
    ("name", "provider", "expected"),
    [
        ("relay-bp", "relay_bp.stim:sinter_decoders", "decodes only the edges"),
        ("tesseract", "tesseract_decoder:make_tesseract_sinter_decoders_dict", "when it gives up"),
    ],
)
def test_a_librarys_own_sinter_decoder_gets_a_warning(name, provider, expected):
    needed("beliefmatching")
    needed(provider.partition(":")[0])
    [warning] = problem(SURFACE, decoder=name, custom_decoders=provider).warnings
    assert expected in warning


class Casting(sinter.Decoder):
    def __init__(self, change):
        self.change = change

    def compile_decoder_for_dem(self, *, dem):
        decode = sinter.BUILT_IN_DECODERS["pymatching"].compile_decoder_for_dem(dem=dem).decode_shots_bit_packed
        return SimpleNamespace(
            decode_shots_bit_packed=lambda **shots: self.change(decode(**shots), dem.num_observables)
        )


def unpacked(dtype):
    return Casting(lambda packed, count: np.unpackbits(packed, axis=1, count=count, bitorder="little").astype(dtype))


def test_predictions_that_are_not_packed_are_refused_unless_there_is_one_observable():
    one = stim.DetectorErrorModel(repetition_dem([0.05] * 3))
    two, rate = one + stim.DetectorErrorModel("error(0.05) D2 L1"), majority_rate(3, 0.05)
    for dtype in (bool, np.int64, float):
        with pytest.raises(InputError, match=f"returned {np.dtype(dtype)}, where sinter takes only bit-packed uint8"):
            qecsplit.monte_carlo(two, decoder=unpacked(dtype))
    for model, decoder in ((one, unpacked(bool)), (two, Casting(lambda packed, _: packed.astype(int)))):
        assert sigmas(qecsplit.monte_carlo(model, decoder=decoder).to_json(), rate) < SIGMAS


class OwnShots(sinter.Sampler):
    def compiled_sampler_for_task(self, task):
        raise AssertionError


def samplers():
    return {"own": OwnShots()}


def test_a_sampler_is_refused_with_the_reason():
    expected = "is a sinter.Sampler, which cannot be used: it draws its own shots"
    assert expected in refusal("run", "three.dem", "--decoder", "own", "--custom-decoders", f"{__name__}:samplers")
    with pytest.raises(InputError, match=expected):
        qecsplit.estimate("three.dem", decoder=OwnShots())


def test_a_panic_in_rust_is_one_message():
    class PanicException(BaseException):
        pass

    def panic(*_):
        raise PanicException("index out of bounds")

    with pytest.raises(InputError, match="failed: PanicException: index out of bounds"):
        qecsplit.estimate("three.dem", decoder=Casting(panic))


@pytest.mark.parametrize(
    ("places", "hinted"),
    [
        (["0, 0, 0, 5", "1, 0, 0, 5"], False),
        (["0, 0, 0, 0", "1, 0, 0, 3"], False),
        (["0, 0, 0, -1", "1, 0, 0, 2", "2, 0, 0, 4"], False),
        (["0, 0, 0, 0", "1, 0, 0, 1"], True),
        (["0, 0, 0", "1, 0, 0, 2"], True),
        (["0, 0, 0, 0", "1, 0, 0, 999"], True),
    ],
)
def test_colours_get_no_hint_to_post_select(places, hinted):
    source = parse_source("".join(f"DETECTOR({place})\n" for place in places), "colours", is_dem=False)
    assert bool(postselected_detectors(source, [])[1]) == hinted


@pytest.mark.parametrize("name", ["pymatching", "pymatching-correlated"])
def test_matching_takes_an_error_that_decomposes_only_with_its_loop_unrolled(name):
    def circuit(loop):
        detectors = "".join(f"DETECTOR rec[{-bit - 1}] rec[{-bit - 2}]\n" for bit in range(6))
        return stim.Circuit(
            f"X_ERROR(0.01) 0 1 2 3 4 5 6\n{loop}\nM 0 1 2 3 4 5 6\n{detectors}OBSERVABLE_INCLUDE(0) rec[-1]"
        )

    folded = circuit("REPEAT 30 {\nE(0.0001) X1 X4\nTICK\n}")
    with pytest.raises(ValueError, match="decompose"):
        folded.detector_error_model(decompose_errors=True)
    ours, theirs = (problem(one, decoder=name).space.test.decoder for one in (folded, folded.flattened()))
    assert ours.model.approx_equals(theirs.model, atol=1e-12)
