"""The Python interface, against the command line and exact answers."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pymatching
import pytest
import sinter
import stim
from commands import call, refusal
from estimating import sigmas
from systems import majority_rate, repetition_dem

import qecsplit
from qecsplit.parallel.stopping import SIGNALS

pytestmark = pytest.mark.filterwarnings("error::qecsplit.UntrustedWarning")

MODEL = stim.DetectorErrorModel(repetition_dem([1e-3] * 5))
TRUTH = majority_rate(5, 1e-3)
CIRCUIT = stim.Circuit("""
X_ERROR(0.00123456789) 0 1 2
M 0 1 2
DETECTOR rec[-3] rec[-2]
DETECTOR rec[-2] rec[-1]
OBSERVABLE_INCLUDE(0) rec[-3]
""")
P = 0.00123456789


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def numbers(result):
    summary = result if isinstance(result, dict) else result.to_json()
    return {key: value for key, value in summary.items() if key not in ("directory", "cpu_seconds")}


class Majority:
    """For `MODEL`. It can raise a signal at a chosen call."""

    def __init__(self, signal_at=None):
        self.calls, self.signal_at = 0, signal_at

    def decode_batch(self, syndromes):
        self.calls += 1
        if self.calls == self.signal_at:
            signal.raise_signal(signal.SIGINT)
        differing = np.cumsum(np.unpackbits(syndromes, axis=1, count=4, bitorder="little"), axis=1) % 2
        return (differing.sum(axis=1, keepdims=True) > 2).astype(np.uint8)


def test_every_public_name_exists_and_is_documented():
    for name in set(qecsplit.__all__) - {"__version__"}:
        assert getattr(qecsplit, name).__doc__
    assert not hasattr(qecsplit, "estimat")


def test_objects_and_paths_give_the_numbers_of_the_command():
    Path("three.stim").write_text(str(CIRCUIT).replace("0.00123457", repr(P)))
    expected = numbers(call("run", "three.stim", "--scale", "0.1", "--output", "run", "--json").json)
    assert sigmas(expected, majority_rate(3, P / 10)) < 4
    Path("three.toml").write_text('circuit = "three.stim"\nscale = 7\n')
    for given in (CIRCUIT, "three.stim", Path("three.toml"), sinter.Task(circuit_path="three.stim")):
        assert numbers(qecsplit.estimate(given, scale=np.float64(0.1))) == expected
    assert numbers(qecsplit.load("run")) == expected
    assert sorted(path.name for path in Path().iterdir()) == ["run", "three.stim", "three.toml"]
    counted = qecsplit.monte_carlo(CIRCUIT, scale=50)
    assert numbers(counted) == numbers(call("mc", "three.stim", "--scale", "50", "--json").json)


def test_a_result_outlives_its_temporary_directory():
    result = qecsplit.estimate(MODEL, p=1e-3, ladder=np.geomspace(200, 1, 6))
    assert result.to_json()["directory"] is None
    assert result.converged
    assert result.ci95[0] < result.logical_error_rate == result.rungs[-1]["logical_error_rate"] < result.ci95[1]
    assert sigmas(result.at(p=5e-3), majority_rate(5, 5e-3)) < 4
    assert result.spectrum()[0]["weight"] == qecsplit.prune(result, patterns=10).min_weight == 3


def test_a_task_gives_its_decoder_model_and_mask():
    masked = sinter.Task(circuit=CIRCUIT, postselection_mask=np.array([2], np.uint8))
    # Bits 1 and 2 must agree, and they fail if both flip.
    assert sigmas(qecsplit.estimate(masked).to_json(), P**2 / (P**2 + (1 - P) ** 2)) < 4
    blind = sinter.Task(circuit=CIRCUIT, decoder="vacuous")
    with pytest.warns(UserWarning, match="fail alone"):
        assert sigmas(qecsplit.estimate(blind).to_json(), P) < 4
    assert sigmas(qecsplit.estimate(blind, decoder="table").to_json(), majority_rate(3, P)) < 4
    misled = sinter.Task(
        circuit=CIRCUIT, detector_error_model=stim.DetectorErrorModel(repetition_dem([1e-9, 0.1, 0.1]))
    )
    with pytest.warns(UserWarning, match="fail alone"):
        assert sigmas(qecsplit.estimate(misled).to_json(), P) < 4


@pytest.mark.parametrize(
    "decoder",
    [
        Majority(),
        pymatching.Matching.from_detector_error_model(MODEL),
        sinter.BUILT_IN_DECODERS["pymatching"],
        sinter.BUILT_IN_DECODERS["pymatching"].compile_decoder_for_dem(dem=MODEL),
    ],
    ids=lambda decoder: type(decoder).__name__,
)
def test_a_decoder_object(decoder):
    result = qecsplit.estimate(MODEL, decoder=decoder, output="run")
    assert sigmas(result.to_json(), TRUTH) < 4
    assert qecsplit.prune(result, patterns=5).min_weight == 3
    assert qecsplit.prune("run", decoder=decoder, patterns=5).min_weight == 3
    assert "was a Python object" in refusal("prune", "run")
    with pytest.raises(qecsplit.InputError, match="holds another run"):
        qecsplit.estimate(MODEL, output="run")


def test_a_move_of_ones_own_uses_the_described_faults():
    faults = qecsplit.describe_faults(MODEL)
    assert [fault["detectors"] for fault in faults] == [[0], [0, 1], [1, 2], [2, 3], [3]]
    assert faults[-1]["probability"] == 1e-3
    calls = []

    def lopsided(pattern, probabilities, generator):
        """Toggles a fault, and adds three times as readily as it removes."""
        calls.append(len(probabilities))
        fault = generator.integers(len(faults))
        if fault not in pattern:
            return np.append(pattern, fault), math.log(1 / 3)
        return (pattern[pattern != fault], math.log(3)) if generator.random() < 1 / 3 else (pattern, 0.0)

    assert sigmas(qecsplit.estimate(MODEL, move=lopsided).to_json(), TRUTH) < 4
    assert set(calls) == {len(faults)}


def test_ctrl_c_checkpoints_and_the_same_call_resumes():
    handlers, whole = [signal.getsignal(number) for number in SIGNALS], Majority()
    expected = qecsplit.estimate(MODEL, decoder=whole)
    with pytest.raises(KeyboardInterrupt):
        qecsplit.estimate(MODEL, decoder=Majority(signal_at=whole.calls // 2), output="run")
    assert [signal.getsignal(number) for number in SIGNALS] == handlers
    assert qecsplit.load("run").to_json()["status"] == "stopped"
    assert numbers(qecsplit.estimate(MODEL, decoder=Majority(), output="run")) == numbers(expected)


def test_it_runs_off_the_main_thread():
    with ThreadPoolExecutor() as pool:
        assert sigmas(pool.submit(qecsplit.estimate, MODEL).result().to_json(), TRUTH) < 4


def test_an_untrusted_result_warns():
    with pytest.warns(qecsplit.UntrustedWarning, match="no failure in 1,000 shots") as caught:
        result = qecsplit.monte_carlo(MODEL, max_shots=1000)
    assert caught[0].filename == __file__
    assert result.logical_error_rate is None
    assert "not to be trusted" in repr(result)
    with pytest.warns(qecsplit.UntrustedWarning, match="max_seconds"):
        assert not qecsplit.estimate(MODEL, max_seconds=1e-9).converged


def test_cores_can_be_exported_drawn_and_stored():
    cores = qecsplit.prune(code="repetition_code:memory", distance=3, p=1e-3, patterns=10, output="cores")
    core = cores.to_json()["cores"][0]
    fired = cores.export().compile_detector_sampler().sample(1)[0]
    assert np.flatnonzero(fired).tolist() == core["detectors"]
    assert cores.draw().axes
    assert call("prune", "cores/cores.h5", "--json").json["min_weight"] == cores.min_weight == 2


@pytest.mark.parametrize(
    ("circuit", "keywords", "cause"),
    [
        (CIRCUIT, {"scael": 1}, "did you mean 'scale'"),
        (CIRCUIT, {"scale": "much"}, "must be a number"),
        (CIRCUIT, {"code": "surface"}, "cannot both"),
        (CIRCUIT, {"decoder": Majority}, "pass an instance"),
        (CIRCUIT, {"decoder": 3}, "cannot be a int"),
        (CIRCUIT, {"move": "bv"}, "proposal="),
        (str(CIRCUIT), {}, r"stim.Circuit\(text\)"),
        ("any.stim", {"seed": [1, 2]}, "cannot read any.stim"),
        ([CIRCUIT], {}, "cannot be a list"),
        (None, {}, "there is no circuit"),
        (sinter.Task(circuit=CIRCUIT, postselected_observables_mask=np.ones(1, np.uint8)), {}, "cannot fail"),
    ],
)
def test_refusals(circuit, keywords, cause):
    with pytest.raises(qecsplit.InputError, match=cause):
        qecsplit.estimate(circuit, output="run", **keywords)
    assert not Path("run").exists()
