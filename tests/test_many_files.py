"""Several circuits or none on the command line, their names, and sinter's CSV as other tools leave it."""

import csv
import json
import os
import sys
import weakref
from pathlib import Path

import pytest
import sinter
from commands import call, refusal
from estimating import sigmas
from running import QECSPLIT, environment, finished
from systems import majority_rate, repetition_dem

from qecsplit.config.names import settings_in_name
from qecsplit.config.tasks import tasks_of
from qecsplit.problems import problem

NAMES = ["d=3,r=2,p=0.01.dem", "c=rep,d=5,p=2e-2,r=4.dem"]
OLD_CSV = 'shots,errors,discards,seconds,decoder,strong_id,json_metadata\n50,5,0,1.0,other,f00,"{""d"":3}"\n'


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path(NAMES[0]).write_text(repetition_dem([0.01] * 3))
    Path(NAMES[1]).write_text(repetition_dem([0.02] * 5))


def test_several_files_are_a_sweep_with_the_settings_of_their_names():
    tasks = call("run", *NAMES, "--target-p", "1e-4", "--json").json["tasks"]
    for task, (distance, rounds) in zip(tasks, [(3, 2), (5, 4)], strict=True):
        assert sigmas(task, majority_rate(distance, 1e-4)) < 4
        assert (task["p"], task["rounds"]) == (pytest.approx(1e-4, abs=1e-15), rounds)
    assert call("run", "*.dem", "--target-p", "1e-4", "--json").json["tasks"] == tasks[::-1]
    assert call("run", *NAMES, "--target-p", "1e-4", "--task", "1", "--json").json == tasks[1]
    assert [task.config.rounds for task in tasks_of(list(map(Path, NAMES)), {"rounds": "7"})] == [7, 7]


def test_a_sweep_does_not_keep_the_problems_of_its_earlier_tasks(monkeypatch):
    spaces, alive, build = [], [], problem.build_problem

    def watched(config):
        alive.append(sum(space() is not None for space in spaces))
        spaces.append(weakref.ref((built := build(config)).space))
        return built

    monkeypatch.setattr(problem, "build_problem", watched)
    Path("sweep.toml").write_text('code = "repetition_code:memory"\ndistance = 3\np = [1e-4, 2e-4, 3e-4, 4e-4, 5e-4]')
    call("run", "sweep.toml")
    assert len(alive) == 5
    assert max(alive) <= 1  # which the caches hold


def test_report_finds_the_sweep_from_its_files():
    tasks = call("mc", *NAMES, "--rel-error", "0.5", "--json").json["tasks"]
    assert call("report", *NAMES, "--json").json["tasks"] == tasks


def test_the_name_of_one_file_or_of_a_configs_is_read_only_for_a_p_that_is_missing():
    Path("all.toml").write_text('circuit = "d=*.dem"')
    for path in map(Path, (NAMES[0], "all.toml")):
        [plain], [needy] = tasks_of([path], {}), tasks_of([path], {"target_p": "1e-3"})
        assert plain.config.chosen() == {"circuit": NAMES[0]}
        assert (needy.config.distance, needy.config.rounds, needy.config.target) == (3, 2, 0.1)


def test_terms_of_a_name_that_are_no_setting_are_passed_over():
    assert settings_in_name(Path("d=7/d1=3,r=3d,p=0,idle_p=0.1,d,b=X.stim")) == {}
    assert settings_in_name(Path("p=1e-3, rounds=9.stim")) == {"p": 1e-3, "rounds": 9}


def test_a_code_needs_no_file():
    flags = ["--code", "repetition_code:memory", "--distance", "3", "--p", "1e-4", "--json"]
    Path("empty.toml").touch()
    alone, with_config = call("run", *flags).json, call("run", "empty.toml", *flags).json
    assert alone["logical_error_rate"] == with_config["logical_error_rate"]
    assert alone["directory"].startswith("code=repetition_code-memory_distance=3_p=0.0001")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "give a file, or --code"),
        (["--code", "surface"], "code needs distance"),
        (["a.toml", NAMES[0]], "give one config"),
        (["my", "file.stim"], "spaces in quotes"),
        (["e=*.stim"], "no file matches"),
        ([NAMES[0], "plain.stim", "--target-p", "1e-4"], "plain.stim: target_p needs p"),
        (["https://algassert.com/crumble#circuit=H_0"], "save Crumble's URL"),
    ],
)
def test_refused_inputs(words, cause):
    assert cause in refusal("run", *words)


def test_names_outside_an_ascii_locale_give_the_same_run():
    Path("données").mkdir()
    Path("données/modèle.dem").write_text(repetition_dem([0.05] * 3).replace("error", "error[é]", 1), "utf-8")
    Path("été.toml").write_text('circuit = "données/*èle.dem"\ndecoder_dem = "données/modèle.dem"', "utf-8")
    words = ["mc", "été.toml", "--hold-tags", "é", "--sinter-csv", "à.csv", "--json"]
    done = finished([*QECSPLIT, *words], env=environment(LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0"))
    assert done.returncode == 0, done.stderr
    before = sorted(os.listdir()), Path("à.csv").read_bytes()
    assert call(*words).json["cpu_seconds"] == json.loads(done.stdout)["cpu_seconds"]
    assert (sorted(os.listdir()), Path("à.csv").read_bytes()) == before


def counted(*flags):
    words = ["mc", NAMES[0], "--scale", "5", "--sinter-csv", "stats.csv", "--json", *flags]
    return call(*words).json["shots"]


def shots_by_decoder():
    return {stats.decoder: stats.shots for stats in sinter.read_stats_from_csv_files("stats.csv")}


@pytest.mark.parametrize(
    "text",
    [
        OLD_CSV,
        OLD_CSV.replace("\n", "\r\n").rstrip(),
        "note,json_metadata,strong_id,custom_counts,decoder,seconds,discards,errors,shots\nmine,{},f00,,other,1,0,5,50\n",
    ],
    ids=["no custom counts", "from Windows", "other columns"],
)
def test_any_csv_that_sinter_reads_gets_each_shot_once(text):
    Path("stats.csv").write_bytes(text.encode())
    Path("stats.csv").chmod(0o660)
    shots = counted()
    counted()
    assert shots_by_decoder() == {"other": 50, "pymatching": shots}
    shots += counted("--seed", "1")
    assert shots_by_decoder() == {"other": 50, "pymatching": shots}
    assert Path("stats.csv").read_text().splitlines()[1] == text.splitlines()[1]
    assert Path("stats.csv").stat().st_mode & 0o777 == 0o660


def test_rows_that_have_lost_their_custom_counts_are_not_added_to():
    shots = counted()
    rows = [row[:7] for row in csv.reader(Path("stats.csv").read_text().splitlines())]
    with Path("stats.csv").open("w") as file:
        csv.writer(file).writerows(rows)
    counted()
    words = ["mc", NAMES[0], "--scale", "5", "--sinter-csv", "stats.csv", "--rel-error", "0.05"]
    assert "count them twice" in call(*words, status=2).err
    assert shots_by_decoder() == {"pymatching": shots}


@pytest.mark.parametrize("name", ["=2*3", "+a", "-a", "@SUM(A1)"])
def test_a_decoders_name_is_no_formula_in_sinters_csv(name, monkeypatch):
    monkeypatch.setitem(sinter.BUILT_IN_DECODERS, name, sinter.BUILT_IN_DECODERS["pymatching"])
    shots = counted(f"--decoder={name}")
    counted(f"--decoder={name}")
    assert shots_by_decoder() == {"'" + name: shots}
