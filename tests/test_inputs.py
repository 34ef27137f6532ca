"""Circuits, decoders and files as people have them, through `qecsplit run`, against exact answers."""

import codecs
import itertools
import math
import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from commands import call, refusal
from estimating import sigmas
from systems import TINY_CIRCUIT, enumerated, majority_rate, problem_of, repetition_dem

SIGMAS = 4
THREE = """
X_ERROR(0.001) 0 1
X_ERROR[slow](0.001) 2
M 0 1 2
DETECTOR rec[-3] rec[-2]
DETECTOR[postselect](0, 0, 0, 1) rec[-2] rec[-1]
OBSERVABLE_INCLUDE(0) rec[-3]
"""
DECODERS = """
import numpy as np
import sinter

MATCHING = sinter.BUILT_IN_DECODERS["pymatching"]


class ThroughFiles(sinter.Decoder):
    def decode_via_files(self, **files):
        MATCHING.decode_via_files(**files)


class Compiled(sinter.Decoder):
    def __init__(self, decode):
        self.decode = decode

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return self.decode(bit_packed_detection_event_data).astype(np.uint8)


def bposd():
    from ldpc.sinter_decoders import SinterBpOsdDecoder

    return {"bposd": SinterBpOsdDecoder(max_iter=1, osd_method="osd_e", osd_order=4)}


def decoders():
    return {
        "files": ThroughFiles(),
        "Majority": Compiled(lambda shots: shots == 1),
        "wary": Compiled(lambda shots: np.hstack([shots == 1, shots >= 2])),
        "moody": Compiled(lambda shots: np.arange(len(shots))[:, None] % 2),
        "wide": Compiled(lambda shots: np.zeros((len(shots), 5))),
    }
"""
CUSTOM = ("--custom-decoders", "my_decoders:decoders", "--decoder")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("three.stim").write_text(THREE)
    Path("my_decoders.py").write_text(DECODERS)
    yield
    sys.modules.pop("my_decoders", None)


def run(*words):
    return call("run", *words, "--json").json


def if_two_agree(p):
    """`THREE`, given that its last two bits agree."""
    return p**2 / (p**2 + (1 - p) ** 2)


@pytest.mark.parametrize(
    "flags",
    [
        (),
        ("--decoder", "TABLE"),
        (*CUSTOM, "files"),
        ("--custom_decoders_module_function", "my_decoders:decoders", "--decoder", "majority"),
    ],
    ids=str,
)
def test_decoders_give_the_exact_rate(flags):
    assert sigmas(run("three.stim", "--scale", "0.01", *flags), majority_rate(3, 1e-5)) < SIGMAS


def test_one_of_sinters_own_decoders():
    result = run("three.stim", "--scale", "0.01", "--decoder", "vacuous")
    assert sigmas(result, 1e-5) < SIGMAS
    assert any("fail alone" in warning for warning in result["warnings"])


def test_correlated_matching_gives_what_sinters_does():
    """One fault's echo in a second code tells correlated matching of it. Every pattern goes through sinter's."""
    model = stim.DetectorErrorModel("""
        error(0.002) D0 L0 ^ D2
        error(0.001) D0 D1 ^ D3
        error(0.0015) D1 ^ D4
    """)
    model.to_file("echo.dem")
    patterns = np.array(list(itertools.product([False, True], repeat=3)))
    fired, flipped, _ = model.compile_sampler().sample(8, recorded_errors_to_replay=patterns, bit_packed=False)
    chance = np.where(patterns, [0.002, 0.001, 0.0015], [0.998, 0.999, 0.9985]).prod(axis=1)
    exact = {}
    for name in ("pymatching", "pymatching-correlated"):
        predicted = sinter.predict_observables(dem=model, dets=fired, decoder=name)
        exact[name] = chance[(predicted != flipped).any(axis=1)].sum()
    assert exact["pymatching-correlated"] < exact["pymatching"] / 2
    Path("echo.dem").write_text(f"{model}\nerror(1e-7) L0\n")  # so that both can fail
    for name, rate in exact.items():
        assert sigmas(run("echo.dem", "--decoder", name), rate + 1e-7 * (1 - 2 * rate)) < SIGMAS


@pytest.mark.parametrize(
    ("package", "name", "provider"),
    [("chromobius", "chromobius", "chromobius:sinter_decoders"), ("ldpc", "bposd", "my_decoders:bposd")],
)
def test_outside_decoders_on_the_smallest_colour_code(package, name, provider):
    """Steane's code under bit flips. BP fails on a single flip here, so the answer is each decoder's own."""
    pytest.importorskip(package)
    errors = ["D0 L0", "D1 L0", "D2", "D0 D1 L0", "D0 D2", "D1 D2", "D0 D1 D2"]
    colours = [f"detector({index}, 0, 0, {3 + index}) D{index}" for index in range(3)]
    Path("steane.dem").write_text("\n".join([*(f"error(1e-4) {error}" for error in errors), *colours]))
    problem = problem_of(Path("steane.dem").read_text(), is_dem=True, decoder=name, custom_decoders=provider)
    exact = enumerated(problem.space, 1.0).rate
    assert sigmas(run("steane.dem", "--decoder", name, "--custom-decoders", provider), exact) < SIGMAS


@pytest.mark.parametrize(
    "flags",
    [("--postselect", rule) for rule in ("coord4", "tag:postselect", "index:1", "INDEX: D1")] + [(*CUSTOM, "wary")],
    ids=str,
)
def test_the_rate_is_per_kept_shot(flags):
    result = run("three.stim", "--ladder", "300", "100", "10", *flags)
    assert sigmas(result, if_two_agree(0.01)) < SIGMAS
    assert sigmas(result["rungs"][0], if_two_agree(0.3)) < SIGMAS
    # Each of the 50 chains draws 32 shots or more to find the share that is discarded.
    assert abs(result["rungs"][0]["discard_rate"] - 0.42) < SIGMAS * math.sqrt(0.42 * 0.58 / 1600)
    assert bool(result["warnings"]) == ("wary" in flags)


def test_post_selection_on_everything_and_marks_that_are_ignored():
    result = run("three.stim", "--postselect", "all")
    assert sigmas(result, 1e-9 / (1e-9 + 0.999**3)) < SIGMAS
    assert "per kept shot" in call("run", "three.stim", "--postselect", "all", "--scale", "100").out
    assert "add --postselect coord4" in call("run", "three.stim").err


def test_held_noise_does_not_scale():
    p, held = 1e-6, 1e-3
    exact = 2 * p * (1 - p) * held + p**2
    Path("model.dem").write_text(repetition_dem([0.1] * 3))
    assert sigmas(run("three.stim", "--scale", "1e-3", "--hold-tags", "slow", "--decoder-dem", "model.dem"), exact) < 4


def test_every_kind_of_channel_with_the_table_decoder():
    Path("tiny.stim").write_text(TINY_CIRCUIT)
    space = problem_of(TINY_CIRCUIT, decoder="table", scale=1e-3, hold_tags="held", postselect="coord4").space
    flags = ["--decoder", "table", "--scale", "1e-3", "--hold-tags", "held", "--postselect", "coord4"]
    assert sigmas(run("tiny.stim", *flags), enumerated(space, 1e-3).rate) < SIGMAS


def test_a_choice_of_observables():
    second = "error(0.003) L1 D2\nerror(0.003) D2 D3\nerror(0.003) D3\n"
    Path("two.dem").write_text(repetition_dem([1e-3] * 3) + second)
    rates = majority_rate(3, 1e-3), majority_rate(3, 3e-3)
    for index, rate in enumerate(rates):
        assert sigmas(run("two.dem", "--observables", index), rate) < SIGMAS
    both = run("two.dem")
    assert sigmas(both, sum(rates) - math.prod(rates)) < SIGMAS
    share = both["observables"][0]
    assert abs(share["share"] - rates[0] / sum(rates)) < SIGMAS * share["stderr"]


def test_a_ladder_in_p_and_the_rate_per_round():
    Path("a.toml").write_text('circuit = "three.stim"\np = 1e-3\nladder_p = [0.1, 1e-2, 1e-4]\nrounds = 4\n')
    result = run("a.toml")
    assert [rung["p"] for rung in result["rungs"]] == pytest.approx([0.1, 1e-2, 1e-4], rel=1e-6, abs=0)
    assert max(sigmas(rung, majority_rate(3, rung["p"])) for rung in result["rungs"]) < SIGMAS
    whole = sinter.shot_error_rate_to_piece_error_rate(result["logical_error_rate"], pieces=4)
    assert result["per_round_error_rate"] == pytest.approx(whole, rel=1e-6, abs=0)
    assert "per round" in call("report", "a.toml").out


def test_a_circuit_that_cannot_fail_gets_a_bound():
    Path("safe.dem").write_text("error(0.01) D0 L0\n")
    result = call("run", "safe.dem", "--search-budget", "20000", "--json", status=3).json
    assert result["logical_error_rate"] is None
    assert not result["converged"]
    assert result["ci95"] == [0, pytest.approx(1 - 0.025 ** (1 / result["shots"]), rel=1e-6, abs=0)]
    assert "no failure" in result["warnings"][-1]


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (THREE.replace("M 0", "R_X(0.25) 0\nM 0"), (), "bad.stim, line 4: R_X"),
        (THREE.replace("(0.001)", "(0,001)"), (), "decimal comma"),
        (THREE.replace("M 0", "H 1\nM 0"), (), "deterministic"),
        (THREE.partition("OBS")[0], (), "observable"),
        (THREE.replace("0.001", "0"), (), "noise"),
        (THREE + "DETECTOR rec[-2]\n" * 3, (), "--decoder"),
        (f"REPEAT 1000000000000 {{{THREE}}}", (), "limit"),
        (THREE, ("--scale", "1000"), "line 2: X_ERROR has probability 1"),
        (THREE, ("--scale", "0,1"), "decimal point"),
        (THREE, ("--decoder", "pymaching"), "did you mean 'pymatching'"),
        (THREE, ("--custom-decoders", "absent:decoders", "--decoder", "x"), "cannot call absent:decoders"),
        (THREE, (*CUSTOM, "moody"), "not deterministic"),
        (THREE, (*CUSTOM, "wide"), "shape"),
        (THREE, ("--postselect", "tag:postselct"), "did you mean 'postselect'"),
        (THREE, ("--hold-tags", "fast"), "no noise in bad.stim has the tag 'fast'"),
        (THREE, ("--observables", "1"), "no 1"),
        (THREE, ("--target-p", "1e-4"), "needs p"),
    ],
    ids=lambda value: "" if "\n" in value else str(value),
)
def test_a_refusal_is_one_line_and_leaves_nothing(text, flags, cause):
    Path("bad.stim").write_text(text)
    assert cause in refusal("run", "bad.stim", *flags, "--output", "deep/er/run")
    assert not Path("deep").exists()


def numbers(result):
    return result["logical_error_rate"], result["stderr"], result["decodes"]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
    ],
    ids=["Windows", "UTF-16", "legacy"],
)
def test_files_as_people_save_and_name_them(saved, monkeypatch):
    Path("model.dem").write_text(repetition_dem([0.1] * 3))
    expected = numbers(run("three.stim", "--scale", "0.1", "--decoder-dem", "model.dem"))
    folder = Path("d=3, été [1]")
    folder.mkdir()
    monkeypatch.setenv("HOME", str(folder.absolute()))
    config = 'Circuit = "a b,c=é.STIM"\ndecoder-dem = "~/Model.Dem"\nscale = "0.1"\ndecoder = "PyMatching"\n'
    for name, text in (("a b,c=é.STIM", THREE), ("Model.Dem", repetition_dem([0.1] * 3)), ("My Run.TOML", config)):
        (folder / name).write_bytes(saved("# café\n" + text))
    result = run(folder / "My Run.TOML")
    assert numbers(result) == expected
    assert call("report", folder / "My Run.TOML", "--json").json == result
