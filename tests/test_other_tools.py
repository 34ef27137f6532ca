"""Inputs as other tools write them, and what those tools mean by their names."""

import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from commands import call, refusal
from estimating import estimated
from kept_systems import surface
from running import finished
from systems import problem_of, repetition_dem

import qecsplit
from qecsplit.api.inputs import resolved
from qecsplit.config.names import settings_in_name
from qecsplit.designs.family import in_name
from qecsplit.designs.rounds import rounds_of
from qecsplit.errors import InputError
from qecsplit.faults.source import parse_source
from qecsplit.noise.adding import with_noise
from qecsplit.runs.engines import compared_engines

BODY = "R 2\nTICK\nCX 0 2\nTICK\nM 2 0\nTICK\n"
CHAIN = repetition_dem([0.01] * 3)


def noisy(text):
    source = with_noise(parse_source(text, "circuit", is_dem=False), "uniform", 0.01)
    return source.text, source.notes


@pytest.mark.parametrize("tag", ["noiseless", "__IMMUNE_TO_NOISE__"])
@pytest.mark.parametrize("inside", ["H 0\nH 0\nTICK\nCX 0 1\nTICK\n}\n", "H 0\nTICK\nCX 0 1\n}\nTICK\n"])
def test_a_perfect_block_gets_no_noise(tag, inside):
    assert noisy(f"REPEAT[{tag}] 2 {{\n{inside}{BODY}") == (f"REPEAT 2 {{\n{inside}{noisy(BODY)[0]}", ())


def test_an_unknown_tag_on_a_block_is_warned_of():
    [note] = noisy(f"REPEAT[ideal] 2 {{\n{BODY}}}")[1]
    assert "REPEAT[ideal] on line 1" in note


@pytest.mark.parametrize("mark", ["OBSERVABLE_INCLUDE(0) Z0\n", "MPP Z0*Z1*Z3\n"])
def test_a_whole_run_of_closing_products_is_spared(mark):
    end = f"MPP Z0*Z1\nTICK\nMPP Z1*Z3\nTICK\n{mark}"
    text, notes = noisy(f"{end}TICK\n{BODY}{end}")
    assert text.replace("(0.0)", "(0)").startswith(end)
    assert text.replace("(0.0)", "(0)").endswith(end)
    assert len(notes) == 2


def test_real_pair_measurements_before_the_boundary_keep_their_noise():
    text = noisy(f"{BODY}MPP X0*X1\nTICK\nMPP Z1*Z2*Z3\n")[0]
    assert "MPP(0.01) X0*X1" in text
    assert text.endswith("MPP Z1*Z2*Z3\n")


def test_too_much_idling_is_refused_before_it_is_written(monkeypatch):
    monkeypatch.setattr("qecsplit.noise.adding._Adder", None)
    with pytest.raises(InputError, match="100,000,000 idle locations"):
        noisy(f"R {' '.join(map(str, range(10_000)))}\n" + "TICK\n" * 10_001)


def test_names_may_pad_their_numbers_and_spell_p_out(tmp_path):
    assert in_name("memory_d05_r003.stim") == {"distance": 5, "rounds": 3}
    assert settings_in_name(tmp_path / "d=3,error_rate=0.002.stim")["p"] == 0.002


def memory(rounds, place):
    lines = []
    for turn in range(rounds):
        lines += ["MPP(0.01) Z0*Z1 Z1*Z2"]
        lines += [
            f"DETECTOR({place(turn, check)}) rec[{check - 2}]" + f" rec[{check - 4}]" * bool(turn) for check in (0, 1)
        ]
    return parse_source("\n".join(lines), "memory", is_dem=False)


@pytest.mark.parametrize("place", ["{0}, 0, {1}".format, "{1}, 0, {0}".format, "{1}".format])
def test_rounds_are_read_from_the_circuit_wherever_time_stands(place):
    assert rounds_of(memory(11, place), 3) == (11, "circuit", None)


def test_rounds_are_asked_for_where_the_evidence_conflicts():
    with pytest.raises(InputError, match="give rounds"):
        rounds_of(memory(20, lambda turn, check: f"{check}, {turn // 2}"), 3)


def test_a_design_says_where_its_rounds_came_from_and_is_not_ended_by_its_function(tmp_path):
    (path := tmp_path / "family.py").write_text(
        "import sys, stim\n"
        "def leaves(distance): sys.exit(0)\n"
        "def memory(distance): return stim.Circuit.generated('repetition_code:memory', distance=distance, rounds=9, "
        "before_round_data_depolarization=0.001)\n"
    )
    words = "--per-round", 1e-3, "--output", tmp_path / "out"
    assert "SystemExit" in refusal("design", f"{path}:leaves", *words)
    [row] = call("design", f"{path}:memory", *words, "--json").json["distances"]
    assert (row["rounds"], row["rounds_from"]) == (9, "circuit")


def test_a_task_gets_the_decoder_that_its_name_means_to_sinter():
    task = sinter.Task(circuit=stim.Circuit(surface(3, 1e-3)), decoder="bposd")
    assert resolved(task, None, {})[0].decoder_option == ("bp_method=product_sum", "osd_order=60")
    assert resolved(task, None, {"decoder_option": "osd_order=4"})[0].decoder_option[1] == "osd_order=4"
    assert resolved(task, "bposd", {})[0].decoder_option == ()


class Wrong:
    def decode_batch(self, syndromes):
        return np.ones((len(syndromes), 1), np.uint8)


def test_the_engines_are_held_against_each_other_and_named():
    pytest.importorskip("ldpc")
    problem = problem_of(CHAIN, is_dem=True, decoder="bposd")
    summary = estimated(problem).summary
    assert summary["decoder_engine"] == "builtin"
    assert ("engines", "passed") in [(check["name"], check["outcome"]) for check in summary["checks"]]
    problem.space.test.traits = problem.space.test.traits._replace(twin=Wrong)
    [], [warning] = compared_engines(problem.space, [])
    assert "2 of the single faults fail only in the library" in warning


def test_heralds_that_matching_ignores_are_warned_of():
    text = (
        "HERALDED_ERASE(0.01) 0\nDETECTOR rec[-1]\nM(0.01) 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    )
    ways = {}, {"decoder": "bposd"}, {"postselect": "index:0"}
    assert ["does not use its heralds" in str(problem_of(text, **way).warnings) for way in ways] == [True, False, False]


def test_a_bicycle_rate_is_said_to_be_of_one_basis(tmp_path):
    words = "--code", "bivariate-bicycle", "--distance", 6, "--rounds", 1, "--p", 0.02, "--decoder", "bposd"
    assert "Z basis alone" in call("mc", *words, "--max-shots", 20, "--output", tmp_path, status=None).out


def test_an_order_that_would_overrun_the_library_is_refused():
    with pytest.raises(InputError, match="from 0 to 24"):
        problem_of(CHAIN, is_dem=True, decoder="bplsd", decoder_option="lsd_order=25")


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ("bp_method=ms", ("bp_method", "minimum_sum")),
        ("bp_method=min_sum", ("bp_method", "minimum_sum")),
        ("osd_method=osd0", ("osd_method", "osd_0")),
        ("max_iter=0", ("max_iter", 0)),
    ],
)
def test_the_libraries_spellings_are_read(given, read):
    test = problem_of(CHAIN, is_dem=True, decoder="bposd", decoder_option=given).space.test
    assert read in test.traits.options.items()
    assert test.decode(np.array([[0], [1], [2], [3]], np.uint8))[:, 0].sum() == 1


def test_tesseracts_short_beam_has_the_librarys_settings():
    theirs = pytest.importorskip("tesseract_decoder").make_tesseract_sinter_decoders_dict()["tesseract-short-beam"]
    options = problem_of(CHAIN, is_dem=True, decoder="tesseract-short-beam").space.test.traits.options
    assert all(options[key] == getattr(theirs, key) for key in ("det_beam", "num_det_orders", "pqlimit"))


def test_a_packages_name_suggests_its_decoder():
    with pytest.raises(InputError, match="did you mean 'relay-bp'"):
        problem_of(CHAIN, is_dem=True, decoder="relay_bp")


HANGING = """
import ctypes, os, numpy as np, sinter

class Hangs(sinter.Decoder):
    calls = 0
    def compile_decoder_for_dem(self, *, dem):
        return self
    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        self.calls += 1
        if self.calls > 30 and os.path.exists("hang"):
            ctypes.PyDLL(None).sleep(600)  # with Python's lock held
        return np.zeros((len(bit_packed_detection_event_data), 1), np.uint8)

def decoders():
    return {"stuck": Hangs()}
"""


def test_a_decoder_that_hangs_is_named_and_the_run_can_be_resumed(tmp_path):
    for name, text in {"hanging.py": HANGING, "a.dem": CHAIN}.items():
        (tmp_path / name).write_text(text)
    words = [
        sys.executable,
        "-m",
        "qecsplit",
        "mc",
        "a.dem",
        "--decoder",
        "stuck",
        "--rel-error",
        0.02,
        "--output",
        "out",
    ]
    words += ["--custom-decoders", "hanging:decoders"]
    # This fills the cache: compiling could use up the seconds before the decoder hangs.
    assert finished([*words, "--output", "first", "--max-seconds", 600], cwd=tmp_path).returncode == 0
    (tmp_path / "hang").touch()
    outcome = finished([*words, "--max-seconds", 8], cwd=tmp_path)
    assert outcome.returncode == 75
    assert "rank 0: the decoder 'stuck' has not answered" in outcome.stderr
    (tmp_path / "hang").unlink()
    assert finished(words, cwd=tmp_path).returncode == 0


def test_a_stopped_run_shows_its_estimate_so_far_as_unfinished(tmp_path, monkeypatch):
    def stop_at_a_rate(_, progress):
        if progress.rate:
            (tmp_path / "stop").touch()

    monkeypatch.setattr("qecsplit.runs.display.ProgressDisplay.__call__", stop_at_a_rate)
    monkeypatch.setattr("qecsplit.parallel.stopping._SECONDS_BETWEEN_LOOKS", 0)
    monkeypatch.setenv("QECSPLIT_STOP_FILE", str(tmp_path / "stop"))
    (path := tmp_path / "a.dem").write_text(CHAIN)
    call("run", path, "--scale", 1e-3, "--rungs", 8, "--output", tmp_path / "out", status=75)
    assert "UNFINISHED" in call("report", tmp_path / "out").out
    summary = qecsplit.load(tmp_path / "out").to_json()
    assert summary["logical_error_rate"] is None
    assert summary["unfinished_estimate"]["logical_error_rate"] > 0


def test_a_run_that_goes_on_says_why(tmp_path):
    (path := tmp_path / "a.dem").write_text(repetition_dem([0.004] * 9))
    outcome = call("run", path, "--paths", "off", "--rel-error", 0.01, "--output", tmp_path / "out")
    assert "going on: that pass only sized the run" in outcome.err


@pytest.mark.parametrize("name", ["qldpc-steane.stim", "quits-hgp.stim"])
def test_a_librarys_circuit_runs_as_it_is_and_has_the_rate_that_stim_counts(name, tmp_path):
    path = Path(__file__).parent / "circuits" / name
    summary = call("run", path, "--decoder", "bposd", "--json", "--output", tmp_path).json
    sampler = stim.Circuit.from_file(path).compile_detector_sampler(seed=0)
    events, flips = sampler.sample(20_000, separate_observables=True, bit_packed=True)
    answers = problem_of(path.read_text(), decoder="bposd").space.test.decode(events)
    failures = np.count_nonzero((answers[:, :-1] != flips).any(axis=1))
    expected = 20_000 * summary["logical_error_rate"]
    assert failures > 30
    assert abs(failures - expected) < 4 * np.hypot(expected**0.5, 20_000 * summary["stderr"])
