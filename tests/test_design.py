"""`design`, on repetition codes whose rates are known exactly."""

import json
from pathlib import Path

import pytest
import stim
from commands import call, refusal
from running import QECSPLIT, GivesUp, finished
from systems import majority_rate, repetition_dem

import qecsplit
from qecsplit.api.designing import resolver
from qecsplit.designs.driver import answer
from qecsplit.designs.family import in_name
from qecsplit.designs.questions import questions_of
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team

CODE = "repetition_code:memory"
SOON = ("--p", 1e-4, "--per-round", 1e-8)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def repetition(distance, p):
    return stim.DetectorErrorModel(repetition_dem([p] * distance)), 1


def memory(distance, rounds):
    return stim.Circuit.generated(CODE, distance=distance, rounds=rounds, before_round_data_depolarization=1e-4)


def numbers(summary):
    rows = [{**row, "cpu_seconds": 0, "directory": 0, "rounds_from": 0} for row in summary["distances"]]
    return {**summary, "cpu_seconds": 0, "directory": 0, "distances": rows}


def test_the_distance_the_rates_and_lambda_are_the_exact_ones():
    found = qecsplit.design(repetition, p=1e-3, per_round=1e-12)
    summary = found.to_json()
    assert majority_rate(9, 1e-3) < 1e-12 < majority_rate(7, 1e-3)
    assert (found.distance, found.qubits, found.converged, summary["directory"]) == (9, None, True, None)
    assert [(row["distance"], row["meets"]) for row in summary["distances"]] == [(d, d == 9) for d in (3, 5, 7, 9)]
    for row in summary["distances"]:
        assert abs(row["per_round_error_rate"] - majority_rate(row["distance"], 1e-3)) < 4 * row["per_round_stderr"]
    assert abs(summary["lambda"] - majority_rate(7, 1e-3) / majority_rate(9, 1e-3)) < 4 * summary["lambda_stderr"]
    page = (Path(__file__).parents[1] / "docs/design.md").read_text()
    assert {key for key in {*summary, *summary["distances"][0]} if f"`{key}`" not in page} == set()


def test_a_target_at_the_true_rate_is_too_close_to_call():
    with pytest.warns(qecsplit.UntrustedWarning, match="distance 5 is too close"):
        found = qecsplit.design(repetition, p=1e-3, per_round=majority_rate(5, 1e-3))
    close = found.to_json()["distances"][1]
    assert (found.distance, found.converged, close["meets"]) == (7, False, None)
    assert close["per_round_stderr"] < 0.026 * close["per_round_error_rate"]


def test_a_floor_sags_lambda_and_ends_the_search():
    def floored(distance):
        return stim.DetectorErrorModel(repetition_dem([1e-3] * distance) + "error(1e-10) L0")

    with pytest.warns(UserWarning) as caught:
        summary = qecsplit.design(floored, rounds=1, per_round=1e-12).to_json()
    assert (summary["outcome"], summary["distance"]) == ("floor", None)
    assert any("Lambda sags" in str(warning.message) for warning in caught)


def test_it_stops_above_threshold_and_at_the_largest_distance():
    above = call("design", "surface_code:rotated_memory_z", "--p", 0.03, "--per-round", 1e-9, "--json", status=3).json
    assert (above["outcome"], above["distance"], above["qubits"]) == ("above threshold", None, None)
    assert above["distances"][-1]["distance"] <= 9
    assert [row["qubits"] for row in above["distances"][:2]] == [17, 49]
    capped = call("design", CODE, "--p", 1e-4, "--per-round", 1e-30, "--max-distance", 5, status=3)
    assert "none up to the largest, distance 5, meets 1e-30 a round" in capped.out


def test_a_code_that_runs_out_of_distances_ends_there(monkeypatch):
    monkeypatch.setattr("qecsplit.codes.catalog.MAX_LOCATIONS", 150)
    summary = call("design", CODE, "--p", 1e-4, "--per-round", 1e-30, "--json", status=3).json
    assert summary["outcome"] == "largest distance" and "no distance 7" in summary["warnings"][0]


def test_files_a_config_a_function_and_a_dict_give_one_answer():
    circuits = {distance: (memory(distance, 2 * distance), 2 * distance) for distance in (3, 5, 11)}
    for distance, (circuit, rounds) in circuits.items():
        circuit.to_file(f"memory_d{distance}_r{rounds}.stim")
        circuit.to_file(f"{'c' * distance}.stim")
    Path("listed.toml").write_text('circuit = "c*.stim"\ndistance = [3, 5, 11]\nrounds = [6, 10, 22]\nper_round = 1e-9')
    Path("code.py").write_text(
        "import glob, stim\ndef memory(d): return stim.Circuit.from_file(glob.glob(f'*_d{d}_*.stim')[0]), 2 * d"
    )
    named = call("design", *sorted(Path().glob("memory_*")), "--per-round", 1e-9, "--json").json
    assert (named["distance"], named["qubits"], named["directory"]) == (5, 9, "memory.design")
    assert [row["rounds"] for row in named["distances"]] == [6, 10]
    assert numbers(call("design", "listed.toml", "--json").json) == numbers(named)
    assert numbers(call("design", "code.py:memory", "--per-round", 1e-9, "--json").json) == numbers(named)
    assert numbers(qecsplit.design(circuits, per_round=1e-9).to_json()) == numbers(named)


def test_rounds_are_never_guessed_in_silence():
    assert qecsplit.design(lambda distance: memory(distance, distance), per_round=1e-7).to_json()["warnings"] == []
    read = qecsplit.design(lambda distance: memory(distance, 3 * distance), per_round=1e-7).to_json()["distances"]
    assert [row["rounds"] for row in read] == [3 * row["distance"] for row in read]
    with pytest.warns(UserWarning, match="taken to equal the distance"):
        qecsplit.design(lambda distance: repetition(distance, 1e-4)[0], per_round=1e-6)


def test_each_point_of_a_footprint_is_the_run_at_its_own_noise():
    call("design", CODE, *SOON)
    again = call("design", CODE, "--p", 1e-4, 1e-5, "--per-round", 1e-8, "--json")
    assert again.err.count("trying single faults") == 1, "the runs at 1e-4 are used as they are"
    assert [(task["p"], task["distance"]) for task in again.json["tasks"]] == [(1e-4, 5), (1e-5, 3)]
    assert Path("repetition_code-memory.design/footprint.png").read_bytes().startswith(b"\x89PNG")
    alone = qecsplit.estimate(code=CODE, distance=3, p=1e-5, rel_error=0.2).to_json()
    assert again.json["tasks"][1]["per_round_error_rate"] == alone["per_round_error_rate"]
    assert len(call("report", "repetition_code-memory.design", "--json").json["tasks"]) == 3


def test_the_footprint_shows_the_answers_and_marks_the_rest():
    with pytest.warns(qecsplit.UntrustedWarning):
        found = qecsplit.design(code=CODE, p=[1e-4, 1e-5, 1e-3], per_round=1e-8, max_distance=5)
    [axes] = found.draw().axes
    assert axes.lines[0].get_xydata().tolist() == [[1e-5, 5], [1e-4, 9]]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["pymatching", "not met up to here"]


def test_files_that_name_their_p_make_a_footprint():
    files = [f"d={distance},p={p}.stim" for p in ("0.001", "1e-04") for distance in (11, 3)]
    questions = questions_of(None, {"circuit": files, "per_round": 1e-9})
    assert [(one.swept, [member["circuit"] for member in one.members.values()]) for one in questions] == [
        ({"p": 1e-4}, [files[3], files[2]]),
        ({"p": 1e-3}, [files[1], files[0]]),
    ]


def test_each_code_of_a_list_has_its_own_distances():
    settings = {"code": ["surface", "bivariate-bicycle"], "p": 1e-3, "per_round": 1e-9, "max_distance": 10}
    assert [[*question.members] for question in questions_of(None, settings)] == [[3, 5, 7, 9], [6, 10]]


def test_a_name_gives_only_the_numbers_that_it_holds_whole():
    assert in_name("folder_d9/round3_d5_r15_p001.stim") == {"distance": 5, "rounds": 15}
    assert in_name("d=5,r=3d,p=1e-3.stim") == {"distance": 5, "p": 1e-3}


def test_a_design_that_is_stopped_again_and_again_ends_as_one_left_alone():
    def answered(output, stop):
        settings = {"p": 1e-3, "per_round": 1.1 * majority_rate(5, 1e-3), "chains": 10, "output": output}
        return answer(questions_of(None, settings, repetition)[0], resolver(), Team(), stop)

    stops = 0
    while (resumed := answered("stopped", GivesUp(10)))["status"] == "stopped":
        stops += 1
    assert stops > 3 and resumed["per_round_stderr"] < 0.04 * resumed["per_round_error_rate"]
    assert numbers(resumed) == numbers(answered("alone", Stop()))


def test_two_ranks_resume_and_give_the_numbers_of_one(mpirun):
    stopped = call("design", CODE, *SOON, "--max-seconds", 1e-9, "--json", status=75).json
    assert (stopped["status"], stopped["distance"], stopped["converged"]) == ("stopped", None, False)
    ranks = finished([mpirun, "-n", 2, *QECSPLIT, "design", CODE, *SOON, "--json"])
    assert ranks.returncode == 0, ranks.stderr
    assert numbers(json.loads(ranks.stdout)) == numbers(call("design", CODE, *SOON, "--output", "one", "--json").json)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((CODE, "--p", 1e-3), "give per_round"),
        ((CODE, "--per-round", 1e-9), "code needs p"),
        (SOON, "one family of circuits"),
        ((CODE, "d=3.stim", *SOON), "one family of circuits"),
        (("surfase", *SOON), "did you mean 'surface'"),
        (("surface_code:rotated_memory", *SOON), "did you mean 'surface_code:rotated_memory_"),
        (("math:nothing", *SOON), "has no function nothing"),
        (("math:sqrt", *SOON), "cannot be a float"),
        (("os:listdir", "--distance", 999, *SOON), "the function failed at distance 999"),
        (("a.stim", "b.stim", *SOON), "distance of a.stim is not known"),
        (("d=3.stim", "d3.stim", *SOON), "have one distance"),
        (("d=11.stim", "d=3.stim", "--distance", 3, 11, *SOON), "its name says 11"),
        (("a.stim", "b.stim", "--distance", 3, 5, 7, *SOON), "3 values for 2 files"),
        (("d=3.stim", "--p", 1e-3, 1e-4, "--per-round", 1e-9), "list of target_p"),
        ((CODE, *SOON, "--min-weight", 2), "describes one circuit"),
        ((CODE, *SOON, "--max-distance", 2), "leaves no circuit"),
        ((CODE, *SOON, "--draw", "a.txt"), "end its name in .png"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, cause):
    assert cause in refusal("design", *words)
    assert not [*Path().iterdir()]
