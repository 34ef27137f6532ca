"""Directories that releases stored still open, whole, and resume. Never regenerate these files."""

import json
import shutil
from pathlib import Path

import pytest
from commands import call
from estimating import sigmas
from systems import enumerated, problem_of

from qecsplit.pruning.cores_file import load_cores
from qecsplit.results.run import load_run

STORED = Path(__file__).parent / "stored"
RUNS = sorted(str(header.parent.relative_to(STORED)) for header in STORED.glob("*/*/run.h5"))
ESTIMATES = [name for name in RUNS if not name.endswith(("nothing-found", "upper-bound"))]
MENDED = "this rate may be far too low: it is from an earlier version"


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Go to a copy of the release that a stored run is from."""

    def go(name):
        release, _, run = name.partition("/")
        monkeypatch.chdir(shutil.copytree(STORED / release, tmp_path / "copy"))
        return Path(run)

    return go


def holds(new, old):
    """Later releases may add keys, warn of an estimator that they have mended, and round differently."""
    if isinstance(old, dict):
        if "warnings" in old:
            new = new | {"warnings": [one for one in new["warnings"] if not one.startswith(MENDED)]}
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-6, abs=0) if isinstance(old, float) else old)


def given_again(directory, *flags, status=0):
    """The result of the command that made a stored run."""
    run = load_run(directory)
    words = [run.header.facts["command"], "repetition.dem", "--output", directory, "--json"]
    for name, value in run.config.chosen("circuit", "decoder", "method").items():
        if name != "circuit" and (words[0], name) != ("mc", "chains"):
            words += [f"--{name.replace('_', '-')}", *(value if isinstance(value, list) else [value])]
    return call(*words, *flags, status=status).json


def true_rate(directory):
    config = load_run(directory).config
    problem = problem_of(Path("repetition.dem").read_text(), is_dem=True, **config.chosen("circuit", "decoder"))
    return enumerated(problem.space, config.target).rate


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_reports_what_it_did_then(enter, name):
    run = enter(name)
    assert holds(load_run(run).summary, json.loads(Path(f"{run}.json").read_text()))


@pytest.mark.parametrize("name", ["paths", "walked", "chains", "counted", "post-selected", "nothing-found", "mc"])
def test_the_command_that_finished_it_gives_the_same_numbers(enter, name):
    run = enter(f"bfd0e56/{name}")
    then = json.loads(Path(f"{run}.json").read_text())
    assert holds(given_again(run, "--rel-error", 0.3, status=0 if then["converged"] else 3), then)


def test_its_patterns_traces_and_cores_are_there(enter):
    run = load_run(enter("version-1/finished"))
    faults, weights = run.patterns(-1)
    assert (len(faults), weights.min(), len(run.trace(0))) == (weights.sum(), 3, 10)
    assert load_cores(Path("finished/cores.h5")).min_weight == 3


def test_stored_cores_are_shown_and_replayed(enter):
    cores = enter("bfd0e56/paths") / "cores.h5"
    now = call("prune", cores, "--replay", "--json").json
    assert holds(now, json.loads(Path("cores.json").read_text()))
    assert {replay["outcome"] for replay in now["replay"]} == {"fails"}


def test_counts_that_a_release_wrote_are_not_added_again(enter):
    run = enter("bfd0e56/mc")
    before = Path("counts.csv").read_bytes()
    given_again(run, "--rel-error", 0.3, "--sinter-csv", "counts.csv")
    assert Path("counts.csv").read_bytes() == before


@pytest.mark.parametrize("name", ESTIMATES)
def test_it_resumes_and_extends(enter, name):
    run = enter(name)
    before = load_run(run).summary
    error = min(0.03, 0.8 * before["stderr"] / before["logical_error_rate"]) if before["stderr"] else 0.03
    after = given_again(run, "--rel-error", error)
    assert after["converged"]
    assert after["decodes"] > before["decodes"]
    assert sigmas(after, true_rate(run)) < 4


@pytest.mark.parametrize(
    "name", ["paths", "crossings", "walk", "chains", "undetected", "conditioned", "gap", "upper-bound"]
)
def test_a_finished_result_is_frozen_and_says_if_its_estimator_was_wrong(enter, name):
    run = enter(f"3188917/{name}")
    before, then = (run / "state.h5").read_bytes(), json.loads(Path(f"{run}.json").read_text())
    now = given_again(run, "--rel-error", 0.3, status=0 if then["converged"] else 3)
    assert holds(now, then)
    assert (run / "state.h5").read_bytes() == before
    assert any(one.startswith(MENDED) for one in now["warnings"]) == (name not in ("paths", "chains", "upper-bound"))


def test_old_passes_are_kept_and_shown_but_not_pooled_with_new_ones(enter):
    run = enter("3188917/stopped-in-walk")
    before = load_run(run)
    summary, after = given_again(run, "--rel-error", 0.2), load_run(run)
    [earlier] = summary["superseded"]
    assert (earlier["logical_error_rate"], earlier["passes"]) == (before.summary["logical_error_rate"], 1)
    assert "earlier version of the estimator walk" in summary["warnings"][0]
    assert all(
        old.tobytes() == kept.tobytes()
        for old, kept in zip(before.records, after.all_records.where(after.all_records.rows["plan"] == 0), strict=True)
    )
    assert len(after.rows) == summary["passes"] * len(summary["rungs"])
    assert summary["rungs"][-1]["logical_error_rate"] == summary["logical_error_rate"]


def test_old_runs_are_pooled_with_each_other_but_not_with_new_ones(enter):
    enter("3188917/walk")
    assert len(call("report", "walk", "crossings", "--json").json["pooled"][0]["directories"]) == 2
    call("run", "repetition.dem", "--seed", 5, "--output", "new")
    [pool] = call("report", "walk", "paths", "new", "--json").json["pooled"]
    assert sorted(pool["directories"]) == ["new", "paths"]
    assert "walk is left out: it is from an earlier version" in pool["warnings"][0]


def test_old_counts_are_gone_on_from(enter):
    run = enter("3188917/stopped-in-monte-carlo")
    before, after = load_run(run).summary, given_again(run, "--rel-error", 0.1)
    assert after["superseded"] == []
    assert after["shots"] > before["shots"]


def test_a_checkpoint_of_another_version_of_its_estimator_plans_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED / "3188917" / "repetition.dem", tmp_path)
    first = call("run", "repetition.dem", "--output", "run", "--json").json
    monkeypatch.setattr("qecsplit.estimators.paths.estimator.Paths.version", 99)
    assert given_again(Path("run"))["estimator_version"] == first["estimator_version"]
    again = given_again(Path("run"), "--rel-error", 0.02)
    assert (again["estimator_version"], again["superseded"][0]["stderr"]) == (99, first["stderr"])
    assert sigmas(again, true_rate(Path("run"))) < 4
