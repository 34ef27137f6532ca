import codecs
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import stim

from qecsplit import limits
from qecsplit.errors import InputError
from qecsplit.faults.annotations import postselected_detectors, read_annotations
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.scaling import Scaling
from qecsplit.faults.source import parse_source, read_source

CIRCUIT = """\
# Répétition, 3 µs… a round
R 0 1
REPEAT 2 {
    X_ERROR(0.01) 0 1  # é
}
M 0 1
DETECTOR rec[-1] rec[-2]
OBSERVABLE_INCLUDE(0) rec[-1]
"""
MODEL = "# Modèle\nerror(0.01) D0 L0\nrepeat 2 {\n    error(0.02) D0 D1\n    shift_detectors 1\n}\n"
END = "\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"

SAVED = {
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    "big-endian mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "shift-jis": lambda text: ("# 表面符号\n" + text).encode("shift-jis", "replace"),
    "utf-8 mark before a legacy code page": lambda text: codecs.BOM_UTF8 + text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "CRLF converted twice": lambda text: text.replace("\n", "\r\r\n").encode(),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "DOS end of file": lambda text: text.encode() + b"\x1a",
    "no last line end": lambda text: text.rstrip().encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "other case": lambda text: text.swapcase().replace("REC", "rec").encode(),
    "exponents": lambda text: text.replace("0.01", "1E-2").encode(),
}


def circuit_source(text):
    return parse_source(text, "memory.stim", is_dem=False)


@pytest.mark.parametrize(("text", "suffix"), [(CIRCUIT, ".STIM"), (MODEL, ".Dem")], ids=["circuit", "model"])
@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(tmp_path, way, text, suffix):
    path = tmp_path / f"d=3, résumé{suffix}"
    path.write_bytes(SAVED[way](text))
    assert read_source(path).digest() == parse_source(text, "clean", is_dem=text is MODEL).digest()


def test_the_digest_sees_the_last_digit_of_a_probability():
    assert circuit_source(CIRCUIT).digest() != circuit_source(CIRCUIT.replace("0.01", "0.010000000001")).digest()


@pytest.mark.parametrize("way", ["CRLF", "CR", "CRLF converted twice", "PowerShell"])
def test_line_numbers_survive_any_line_end(tmp_path, way):
    path = tmp_path / "memory.stim"
    path.write_bytes(SAVED[way](CIRCUIT.replace("M 0 1", "FOO 0")))
    with pytest.raises(InputError, match="line 6: FOO"):
        read_source(path)


def refusal(path):
    """The message with which a file is turned away on its path to a run."""
    with pytest.raises(InputError) as caught:
        source = read_source(path)
        Scaling(source, compile_faults(source), 1.0)
    message = str(caught.value)
    assert str(path) in message
    assert "\n" not in message
    return message


def nested(depth, count, body):
    return f"REPEAT {count} {{\n" * depth + body + "\n}" * depth


REFUSED_CIRCUITS = {
    "a T gate and no observable": ("H 0\nT_DAG 0", "has no observable"),
    "non-Clifford with an angle": ("H 0\nR_Z(0.3) 0", r"line 2: R_Z.*not a multiple of 0.25"),
    "random detector": (
        "X_ERROR(0.1) 0\nRX 0\nM 0\nDETECTOR rec[-1]" + END,
        r"line 4: detector D0 is not det.*RX on line 2.*include",
    ),
    "random observable": ("X_ERROR(0.1) 0\nH 0" + END, r"line 4: observable L0 is not deterministic.*start.*include"),
    "random detector in a repeat": (
        "REPEAT 3 {\nM(0.1) 0\nDETECTOR rec[-1]\n}\nMX 0\nDETECTOR rec[-1]\nDETECTOR",
        r"line 6: detector D3 is not deterministic.*M on line 2",
    ),
    "no observable": ("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]", r"no observable.*add an OBSERVABLE_INCLUDE"),
    "empty": ("", r"no observable"),
    "no noise": ("X_ERROR(0) 0\nI_ERROR(0.1) 0" + END, r"no noise.*add.noise"),
    "probability 1": (
        "R 0\nX_ERROR(1) 0" + END + "\nDETECTOR rec[-1]",
        r"line 2: X_ERROR has probability 1 .*0.999999",
    ),
    "probability above 1": ("R 0\nX_ERROR(1.5) 0" + END, r"line 2: X_ERROR.*probabilit"),
    "not a number": ("X_ERROR(p) 0" + END, r"line 1: .*must be numbers"),
    "not finite": ("X_ERROR(nan) 0" + END, r"line 1: .*must be numbers"),
    "overmixed": ("R 0\nDEPOLARIZE1(0.8) 0" + END, r"line 2: DEPOLARIZE1.*at most 0.75"),
    "overmixed pair": ("DEPOLARIZE2(0.95) 0 1" + END, r"line 1: DEPOLARIZE2.*at most 0.9375"),
    "decimal comma": ("R 0\nX_ERROR(0,001) 0" + END, r"line 2: .*decimal comma, write a point"),
    "decimal comma in a measurement": ("M(0,01) 0" + END, r"line 1: .*decimal comma"),
    "decimal commas in a list": ("PAULI_CHANNEL_1(0,1, 0,2, 0,1) 0" + END, r"line 1: .*decimal comma"),
    "stray ELSE": ("H 0\nELSE_CORRELATED_ERROR(0.1) X0" + END, r"line 2: .*straight after an E"),
    "record before the first": ("M(0.1) 0\nDETECTOR rec[-2]" + END, r"line 2: rec\[-2\] is not among"),
    "gate on a record": ("M(0.1) 0\nCX 0 rec[-1]" + END, r"line 2: CX cannot act on a bit"),
    "gate between two bits": ("M(0.1) 0\nCX sweep[0] rec[-1]" + END, r"line 2: CX cannot act on a bit"),
    "product that is not Hermitian": ("R 0\nMPP(0.1) X1*Z1" + END, r"line 2: .*not Hermitian"),
    "open block": ("R 0\nREPEAT 2 {\nH 0", r"line 2: .*no closing }"),
    "parentheses on a gate": ("R 0\nH() 0", r"line 2: H: .*takes 0"),
    "unknown escape": ("R 0\nH[a\\x] 0", r"line 2: H: .*escape"),
    "lost in Crumble": ("R 0\nERR 0", r"line 2: ERR: Crumble"),
    "only ignored noise": ("I_ERROR[loss](0.1) 0" + END, r"no noise.*I_ERROR\[loss\] \(line 1\)"),
    "stray brace": ("R 0\n}", r"line 2: .*remove it"),
    "other comment style": ("// memory", r"line 1: .*start a comment with #"),
    "a model": (MODEL, r"line 2: .*extension \.dem"),
    "qubit index": (f"R 0\nH {limits.MAX_QUBIT_INDEX + 1}", r"line 2: .*limit of 16,777,215; renumber"),
    "repeat count": ("R 0\n" + nested(1, limits.MAX_REPEAT + 1, "H 0"), r"line 2: .*limit of 10,000,000"),
    "repeat count past 64 bits": (nested(1, 10**40, "H 0"), r"line 1: a REPEAT count"),
    "no repeats": (nested(1, 0, "H 0"), r"line 1: .*from 1 to"),
    "nesting": (nested(limits.MAX_NESTING + 1, 1, "H 0"), r"line 33: .*limit of 32"),
    "locations": (
        "R 0\n" + nested(2, 4000, "X_ERROR(0.1) 0"),
        r"line 4: .*noise locations.*limit of 10,000,000.*fewer",
    ),
    "operations": (nested(3, 1000, "H 0"), r"line 4: .*operations.*limit of 100,000,000.*fewer"),
    "factors of products": (nested(2, 3000, "MPP " + "*".join(f"X{q}" for q in range(99))), r"line 3: .*operations"),
    "detectors": (nested(2, 3000, "DETECTOR"), r"line 3: .*detectors.*limit of 5,000,000.*fewer"),
    "observables": (f"R 0\nOBSERVABLE_INCLUDE({limits.MAX_OBSERVABLES})", r"line 2: .*limit of 100,000; renumber"),
}
REFUSED_MODELS = {
    "no observable": ("error(0.1) D0", r"no observable"),
    "no noise": ("error(0) D0 L0", r"no noise"),
    "probability 1": ("error(0.1) D0\nerror(1) D0 L0", r"line 2: error has probability 1"),
    "decimal comma": ("error(0,1) D0 L0", r"line 1: .*decimal comma"),
    "a circuit": (CIRCUIT, r"line 2: .*extension \.stim"),
    "detectors": (f"error(0.1) L0\nerror(0.1) D{limits.MAX_DETECTORS}", r"detectors.*limit of 5,000,000"),
    "shifts that wrap around 64 bits": (
        nested(1, 32, f"shift_detectors {1 << 59}") + "\nerror(0.1) D0 L0",
        r"line 2: .*detectors",
    ),
    "observables": (f"error(0.1) L{limits.MAX_OBSERVABLES}", r"line 1: .*limit of 100,000; renumber"),
    "locations": (nested(2, 4000, "error(0.1) L0"), r"line 3: .*noise locations"),
}


@pytest.mark.parametrize("case", REFUSED_CIRCUITS)
def test_refused_circuit(tmp_path, case):
    text, expected = REFUSED_CIRCUITS[case]
    (tmp_path / "bad.stim").write_text(text, "utf-8")
    assert re.search(expected, refusal(tmp_path / "bad.stim"))


@pytest.mark.parametrize("case", REFUSED_MODELS)
def test_refused_model(tmp_path, case):
    text, expected = REFUSED_MODELS[case]
    (tmp_path / "bad.dem").write_text(text, "utf-8")
    assert re.search(expected, refusal(tmp_path / "bad.dem"))


def test_refused_files(tmp_path, monkeypatch):
    assert "check the path" in refusal(tmp_path / "missing.stim")
    assert "rename it" in refusal(tmp_path / "memory.txt")
    (tmp_path / "folder.stim").mkdir()
    assert "check the path" in refusal(tmp_path / "folder.stim")
    (tmp_path / "zipped.stim").write_bytes(b"\x1f\x8b\x08\x00" + bytes(range(256)))
    assert "cannot be unpacked" in refusal(tmp_path / "zipped.stim")
    monkeypatch.setattr("qecsplit.text.MAX_FILE_BYTES", 1 << 20)
    (tmp_path / "large.stim").write_text("TICK\n" * 300_000)
    assert "limit of 1 MB; use REPEAT" in refusal(tmp_path / "large.stim")


def test_detectors_that_pile_up_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("qecsplit.faults.compile.MAX_SYMPTOMS", 1000)
    # Each fault on qubit 0 flips every later detector. The one on qubit 1 flips none, and must not hide that.
    (tmp_path / "bad.stim").write_text(nested(1, 100, "X_ERROR(0.1) 1 0\nM 0\nDETECTOR rec[-1]") + END)
    assert re.search(r"line 2: .*limit of 1,000 .*neighbouring rounds", refusal(tmp_path / "bad.stim"))


def test_huge_repeats_are_refused_under_a_memory_cap():
    script = """if True:
        import os, resource, sys
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        from qecsplit.errors import InputError
        from qecsplit.faults.source import parse_source
        for text in sys.argv[1:]:
            try:
                parse_source(text, "huge", is_dem="error" in text)
            except InputError as error:
                print(error)
    """
    bodies = ["X_ERROR(0.1) 0" + END, "error(0.1) D0 L0\nshift_detectors 1"]
    texts = [nested(depth, count, body) for body in bodies for depth, count in [(1, 10**12), (4, 1000), (32, 10**7)]]
    done = subprocess.run([sys.executable, "-c", script, *texts], capture_output=True, text=True, check=True)
    assert [bool(re.match(r"huge, line \d+: .*limit", line)) for line in done.stdout.splitlines()] == [True] * 6


def test_a_few_huge_qubit_indices_stay_cheap():
    template = """
        QUBIT_COORDS(5) {a}
        RX {b}
        DEPOLARIZE2(0.1) {a} {b}
        MPAD 1
        CX rec[-1] {a} sweep[70] {a}
        MPP(0.1) Z{a}*X{b}
        M !{a}
        DETECTOR(900) rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-2]
    """
    tracemalloc.start()
    try:
        source = circuit_source(template.format(a=limits.MAX_QUBIT_INDEX, b=9_000_000))
        table = compile_faults(source)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 << 20
    assert source.circuit() == stim.Circuit(template.format(a=3, b=2))
    assert np.array_equal(table.effect, compile_faults(circuit_source(template.format(a=3, b=2))).effect)


MARKED = """
    X_ERROR(0.1) 0
    M 0
    DETECTOR(0, 0, 0, 0) rec[-1]
    DETECTOR(0, 0, 0, 1) rec[-1]
    DETECTOR[POST-SELECTION] rec[-1]
    DETECTOR[flag](1) rec[-1]
    REPEAT 2 {
        DETECTOR(0, 0, 0, 0) rec[-1]
        SHIFT_COORDS(0, 0, 1, 1)
    }
    OBSERVABLE_INCLUDE(0) rec[-1]
"""


@pytest.mark.parametrize("is_dem", [False, True])
@pytest.mark.parametrize(
    ("rules", "chosen", "suggested"),
    [
        ([], [], ["coord4", "tag:POST-SELECTION"]),
        (["all"], [0, 1, 2, 3, 4, 5], []),
        (["coord4"], [1, 5], ["tag:POST-SELECTION"]),
        (["tag:flag", "tag:POST-SELECTION"], [2, 3], ["coord4"]),
        (["index:1,2"], [1, 2], ["coord4"]),
        (["index:2,5", "index:1"], [1, 2, 5], []),
    ],
)
def test_postselection_rules_and_ignored_marks(rules, chosen, suggested, is_dem):
    text = str(stim.Circuit(MARKED).detector_error_model()) if is_dem else MARKED
    mask, warnings = postselected_detectors(parse_source(text, "marked", is_dem=is_dem), rules)
    assert np.flatnonzero(mask).tolist() == chosen
    assert [warning.split("--postselect ")[1] for warning in warnings] == suggested


@pytest.mark.parametrize(
    ("text", "rule", "expected"),
    [
        (MARKED, "tag:flags", "did you mean 'flag'"),
        (MARKED, "index:6", "has 6 detectors, so no D6"),
        (MARKED, "index:-1", "index:I,J"),
        (MARKED, "index:", "index:I,J"),
        (MARKED, "coord", "index:I,J"),
        (CIRCUIT, "tag:flag", r"tag it as DETECTOR\[name\]"),
        (CIRCUIT, "coord4", "fourth coordinate"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_refused_postselection(text, rule, expected):
    with pytest.raises(InputError, match=expected):
        postselected_detectors(circuit_source(text), [rule])


def test_colour_annotations_are_not_taken_for_postselection_marks():
    source = circuit_source("".join(f"DETECTOR(0, 0, 0, {colour})\n" for colour in range(6)))
    assert postselected_detectors(source, [])[1] == []
    assert postselected_detectors(source, ["coord4"])[0].tolist() == [False] + [True] * 5


def test_coordinates_are_stims():
    circuit = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=4)
    found = read_annotations(circuit_source(str(circuit)))
    assert {key: list(place) for key, place in found.detector_coordinates.items()} == circuit.get_detector_coordinates()
    assert {key: list(place) for key, place in found.qubit_coordinates.items()} == circuit.get_final_qubit_coordinates()


MIXED = """
    X_ERROR(0.01) 0
    Z_ERROR(0) 0
    DEPOLARIZE1[idle](0.02) 0
    DEPOLARIZE2(0.1) 0 1
    PAULI_CHANNEL_1(0.01, 0, 0.03) 0
    M(0.001) 0
    OBSERVABLE_INCLUDE(0) rec[-1]
"""


def scaling_of(text, target, held_tags=()):
    source = circuit_source(text)
    return Scaling(source, compile_faults(source), target, held_tags)


def test_rates_grow_until_their_channel_is_fully_mixing():
    scaling = scaling_of(MIXED, 0.5)
    assert scaling.rates(0.5) == pytest.approx([0.005, 0.01, 0.05, 0.02, 0.0005], rel=1e-6, abs=0)
    assert scaling.rates(20) == pytest.approx([0.2, 0.4, 15 / 16, 0.5, 0.02], rel=1e-6, abs=0)
    assert scaling.growing(20).tolist() == [1, 1, 0, 0, 1]
    assert scaling.top == pytest.approx(500, rel=1e-6, abs=0)
    assert scaling.rates(1e9) == pytest.approx([0.5, 0.75, 15 / 16, 0.5, 0.5], rel=1e-6, abs=0)
    assert not scaling.is_uniform()
    assert scaling_of(CIRCUIT, 1).is_uniform()


def test_a_target_above_the_usual_ceiling_is_kept():
    scaling = scaling_of("X_ERROR(0.4) 0" + END, 2)
    assert scaling.rates(2).tolist() == scaling.rates(5).tolist() == [0.8]
    assert scaling.top == 2


def test_held_noise_stays_as_written_in_the_rates_and_in_the_decoders_circuit():
    scaling = scaling_of(MIXED, 0.1, ["idle"])
    assert scaling.rates(0.1) == pytest.approx([0.001, 0.02, 0.01, 0.004, 0.0001], rel=1e-6, abs=0)
    assert scaling.rates(1e9)[1] == 0.02
    assert scaling.growing(1).tolist() == [1, 0, 1, 1, 1]
    scaled = circuit_source(str(circuit_source(MIXED).circuit(0.1, ["idle"])))
    assert compile_faults(scaled).rate == pytest.approx(scaling.rates(0.1), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("target", "held", "expected"),
    [(9.5, [], "line 5: DEPOLARIZE2 has probability 0.95 at scale 9.5"), (1, ["idel"], "did you mean 'idle'")],
)
def test_refused_scaling(target, held, expected):
    with pytest.raises(InputError, match=expected):
        scaling_of(MIXED, target, held)
