"""Budgets, predictions and comparisons against exact sums, and what notebooks get."""

import csv
import io
import math

import pytest
import stim
from commands import call, refusal
from estimating import sigmas
from kept_systems import surface
from known import budget_answers as exact
from systems import repetition_dem

import qecsplit
from qecsplit.faults.parts import Parts
from qecsplit.faults.source import parse_source

WAYS = {
    "paths": (qecsplit.estimate, {}),
    "walk": (qecsplit.estimate, {"paths": "off"}),
    "counted": (qecsplit.monte_carlo, {"rel_error": 0.05}),
    "post-selected": (qecsplit.estimate, {"postselect": "index:0"}),
}
TWO_LINES = repetition_dem([0.02] * 3) + "\nerror(0.01) L1"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    qecsplit.estimate(exact.circuit(), output=(directory := tmp_path_factory.mktemp("plain")))
    return directory


@pytest.mark.parametrize("way", WAYS)
def test_gains_sensitivities_and_predictions_are_the_exact_ones(way):
    run, settings = WAYS[way]
    result, kept = run(exact.circuit(), **settings), (0,) * ("postselect" in settings)
    budget = result.budget("pair", rescale=["qubit:1=2"])
    assert abs(budget.ratio - exact.ratio("qubit:1", 2, kept)) < 4 * budget.ratio_stderr
    parts = [*result.budget("qubit").parts, *budget.parts]
    assert {part["name"] for part in parts} == {*exact.PARTS}
    for part in parts:
        assert abs(part["gain"] - 1 + exact.ratio(part["name"], 0, kept)) < 4 * part["gain_stderr"] < 0.2
        assert abs(part["sensitivity"] - exact.sensitivity(part["name"], kept)) < 4 * part["sensitivity_stderr"]


def test_a_rescaled_run_keeps_its_decoder_and_is_paired_with_the_first(plain):
    result = qecsplit.estimate(exact.circuit(), rescale={"qubit:1": 0, "pair:2,1": 4})
    truth = exact.rate(exact.RATES * [1, 0, 1, 1, 1, 4, 1])
    assert sigmas(result.to_json(), truth) < 4
    found = qecsplit.compare(plain, result)
    assert found.paired
    assert abs(found.ratio - truth / exact.rate()) < 4 * found.ratio_stderr
    assert {[1] in [fault["qubits"] for fault in core["faults"]] for core in found.to_json()["only_a"]} == {True}


def test_two_decoders_are_paired_and_their_own_failures_shown(plain, tmp_path):
    believed = exact.OTHER_BELIEF
    qecsplit.estimate(exact.circuit(), decoder_dem=exact.circuit(believed).detector_error_model(), output=tmp_path)
    found = call("compare", plain, tmp_path, "--json").json
    assert found["paired"]
    assert abs(found["ratio"] - exact.rate(believed=believed) / exact.rate()) < 4 * found["ratio_stderr"]
    assert found["only_b"]
    assert "Only B fails on this core" in call("compare", plain, tmp_path).out


@pytest.mark.parametrize(("seed", "combined"), [(0, sum), (1, lambda errors: math.hypot(*errors))])
def test_different_circuits_are_unpaired_and_a_shared_seed_is_allowed_for(plain, seed, combined):
    runs = qecsplit.load(plain), qecsplit.estimate(stim.DetectorErrorModel(repetition_dem([0.01] * 3)), seed=seed)
    found, errors = qecsplit.compare(*runs), [run.stderr / run.logical_error_rate for run in runs]
    assert not found.paired
    assert found.ratio_stderr / found.ratio == pytest.approx(combined(errors), abs=1e-12)


def test_a_prediction_says_when_the_failures_cannot_tell(tmp_path):
    qecsplit.estimate(stim.Circuit(surface(5, 1e-5)), output=tmp_path)
    assert call("budget", tmp_path, "--rescale", "kind:gate=1.2", "--json").json["converged"]
    assert "cannot tell" in call("budget", tmp_path, "--rescale", "kind:measurement=3000", status=3).err


def test_kinds_are_physical():
    rates = {"after_clifford_depolarization": 1e-3, "before_round_data_depolarization": 2e-3}
    rates |= {"after_reset_flip_probability": 3e-3, "before_measure_flip_probability": 4e-3}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=4, **rates)
    parts = Parts(parse_source(str(circuit), "circuit", is_dem=False))
    found = {
        (statement.arguments[0], *parts.names("kind", (line, slot)))
        for line, (statement, groups) in parts.noise.items()
        for slot in range(len(groups))
    }
    assert found == {(1e-3, "kind:gate"), (2e-3, "kind:idle"), (3e-3, "kind:reset"), (4e-3, "kind:measurement")}


def test_circuit_applies_a_rescaling_to_its_part_alone(tmp_path):
    (path := tmp_path / "a.stim").write_text("X_ERROR(0.1) 0 1 2\nM(0.2) 0 1\nOBSERVABLE_INCLUDE(0) rec[-1]")
    written = call("circuit", path, "--rescale", "qubit:1=0.5", "--rescale", "line:2=2").out
    assert written.startswith("X_ERROR(0.1) 0\nX_ERROR(0.05) 1\nX_ERROR(0.1) 2\nM(0.4) 0\nM(0.2) 1\n")
    assert "belongs to qubit:7" in refusal("circuit", path, "--rescale", "qubit:7=2")
    assert "PART=FACTOR" in refusal("circuit", path, "--rescale", "pair:1=2")
    assert "probability 2" in refusal("circuit", path, "--rescale", "line:2=10")


def test_a_model_has_no_qubits_and_says_what_it_has(tmp_path):
    qecsplit.estimate(stim.DetectorErrorModel(repetition_dem([0.01] * 3)), output=tmp_path)
    assert "has no qubits" in refusal("budget", tmp_path, "--by", "qubit")
    assert call("budget", tmp_path, "--json").json["by"] == "line"


def test_tags_and_ticks_are_parts(plain):
    [tagged], ticks = (qecsplit.budget(plain, by).parts for by in ("tag", "tick"))
    assert abs(tagged["gain"] - 1 + exact.ratio("pair:1,2", 0)) < 4 * tagged["gain_stderr"]
    assert [part["name"] for part in ticks] == ["tick:0", "tick:1"]


def test_the_chip_has_each_qubit_at_its_place_with_its_gain(plain):
    _, couplers, qubits = qecsplit.plot(plain, kind="chip").axes[0].collections
    gains = {part["qubits"][0]: part["gain"] for part in qecsplit.budget(plain).parts}
    assert dict(zip(qubits.get_offsets()[:, 0].tolist(), qubits.get_array().tolist(), strict=True)) == gains
    assert couplers.get_segments()[0].tolist() == [[1, 0], [2, 0]]


def test_monte_carlo_gives_rates_by_observable_in_csv_and_plots(tmp_path):
    result = qecsplit.monte_carlo(stim.DetectorErrorModel(TWO_LINES), rel_error=0.03, output=tmp_path)
    rows = [row for row in csv.DictReader(io.StringIO(call("report", tmp_path, "--csv").out)) if row["observable"]]
    for row, truth in zip(rows, (3 * 0.02**2 - 2 * 0.02**3, 0.01), strict=True):
        assert abs(float(row["logical_error_rate"]) - truth) < 4 * float(row["stderr"])
    drawn = qecsplit.plot(result, kind="observables").axes[0].lines[0].get_ydata()
    assert [*drawn] == [one["rate"] for one in result.observables]


def test_a_list_is_a_sweep_with_rows_a_table_and_one_point_for_each_target():
    sweep = qecsplit.estimate(exact.circuit(), p=1e-2, target_p=[1e-2, 1e-3], paths="off")
    rows = sweep.to_rows()
    assert [row["target_p"] for row in rows] == [1e-2, 1e-3]
    assert sweep._repr_html_().count("<tr>") == 3
    assert max(len(line.get_xdata()) for line in qecsplit.plot(sweep).axes[0].lines) == 2
    assert max(len(line.get_xdata()) for line in qecsplit.plot(sweep, ladders=True).axes[0].lines) > 2


def test_progress_is_shown_unless_it_is_turned_off(monkeypatch, capsys):
    monkeypatch.setattr("qecsplit.api.estimating._QUIET_SECONDS", 0)
    qecsplit.estimate(exact.circuit(), progress=False)
    assert not capsys.readouterr().err
    qecsplit.estimate(exact.circuit())
    assert "pass 1" in capsys.readouterr().err
