"""The same command resumes to the same numbers, and any other is refused."""

import shutil

import pytest
from running import CASES, REPETITION, SMALL, GivesUp, contents, numbers, run, write_config

from qecsplit.cli.main import main
from qecsplit.errors import InputError
from qecsplit.parallel.stopping import Stop
from qecsplit.results.run import load_run
from qecsplit.runs import header
from qecsplit.store import directory as store


@pytest.mark.parametrize(
    "case",
    [
        "several passes of paths",
        "population",
        "two bv chains",
        "floor",
        "knee",
        "crossings above a floor",
        "known start",
        "nothing found",
        "mc",
    ],
)
def test_stopping_after_every_step_changes_nothing(tmp_path, monkeypatch, case):
    monkeypatch.setattr(store, "_SEGMENT_BYTES", 10_000)
    run(tmp_path / "whole", CASES[case])
    stops = 0
    while not run(tmp_path / "cut", CASES[case] | {"max_seconds": 1e-9}):
        stops += 1
        assert numbers(tmp_path / "cut")["status"] == "stopped"
    assert stops > 1
    assert numbers(tmp_path / "cut") == numbers(tmp_path / "whole")


@pytest.mark.parametrize("case", ["post-selection", "post-selected chains", "two observables", "upward"])
def test_giving_up_inside_a_step_changes_nothing(tmp_path, case):
    run(tmp_path / "whole", CASES[case])
    stops = 0
    while not run(tmp_path / "cut", CASES[case], stop=GivesUp(2 * stops)):
        stops += 1
    assert stops > 1
    assert numbers(tmp_path / "cut") == numbers(tmp_path / "whole")


def test_the_cases_are_what_they_are_called(tmp_path):
    def found(case):
        run(tmp_path / case, CASES[case])
        return numbers(tmp_path / case)

    assert found("several passes")["passes"] > 1
    assert found("several passes of paths")["passes"] > 1
    assert all(found(case)["paths"] for case in CASES if "paths" in case)
    assert not found("population")["paths"]
    assert found("post-selection")["discard_rate"] > 0
    assert "single faults" in " ".join(found("floor")["warnings"])
    assert found("nothing found")["logical_error_rate"] is None
    assert [rung["scale"] for rung in found("upward")["rungs"]][-2] < 200


def test_a_finished_run_does_no_more_work_until_asked_for_a_smaller_error(tmp_path):
    run(tmp_path, SMALL)
    first = numbers(tmp_path)
    assert run(tmp_path, SMALL, watch=lambda _: pytest.fail("a step was taken"))
    assert numbers(tmp_path) == first
    run(tmp_path, SMALL | {"rel_error": first["stderr"] / first["logical_error_rate"] / 1.5})
    assert numbers(tmp_path)["passes"] > first["passes"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"dem": REPETITION.replace("0.001", "0.002", 1)}, "its circuit is another"),
        ({"seed": 1}, "its seed is 0, and now it is 1"),
        ({"chains": 6}, "its chains is 5, and now it is 6"),
        ({"scale": 0.5}, "its scale is 1, and now it is 0.5"),
        ({"decoder": "table"}, "its decoder is pymatching"),
        ({"method": "chains"}, "its method is population"),
        ({"command": "mc"}, "it was made by qecsplit run"),
    ],
)
def test_another_run_is_refused_and_nothing_is_overwritten(tmp_path, change, reason):
    settings = {"dem": REPETITION, "chains": 5, "max_seconds": 1e-9}
    run(tmp_path, settings)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"holds another run: {reason}"):
        run(tmp_path, settings | change)
    assert contents(tmp_path) == before
    assert not run(tmp_path, settings | {"scale": 1, "decoder": "pymatching"}), "defaults may be spelled out"


@pytest.mark.parametrize("change", [{"paths": "off"}, {"estimator": "walk"}, {"weights": "unit"}])
def test_a_key_that_a_stored_run_lacks_means_its_default(tmp_path, monkeypatch, change):
    settings, stored_header = {"dem": REPETITION, "max_seconds": 1e-9}, header.read_header

    def older(directory):
        found = stored_header(directory)
        del found.facts["settings"][next(iter(change))]
        return found

    run(tmp_path, settings)
    monkeypatch.setattr(header, "read_header", older)
    with pytest.raises(InputError, match=f"holds another run: its {next(iter(change))}"):
        run(tmp_path, settings | change)
    assert not run(tmp_path, settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"decoder": "unheard-of"},
        {"observables": [3]},
        {"decoder": "raises", "custom_decoders": ["troubles:decoders"]},
    ],
)
def test_a_refusal_leaves_no_directory(tmp_path, settings):
    with pytest.raises(InputError):
        run(tmp_path / "deep" / "down", SMALL | settings)
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_of_a_live_run_resumes_to_the_same_numbers(tmp_path):
    """A copy of the directory is what SIGKILL would leave, its lock file too."""

    def copy(progress):
        if progress.rung and progress.rung[0] == 3 and not (tmp_path / "killed").exists():
            assert load_run(tmp_path / "live").summary["status"] == "running"
            shutil.copytree(tmp_path / "live", tmp_path / "killed")

    run(tmp_path / "live", SMALL | {"checkpoint_seconds": 0}, stop=Stop(), watch=copy)
    killed = numbers(tmp_path / "killed")
    assert (killed["status"], len(killed["rungs"])) == ("failed", 2)
    run(tmp_path / "killed", SMALL)
    assert numbers(tmp_path / "killed") == numbers(tmp_path / "live")


def test_a_sweep_keeps_its_work_as_values_and_lists_are_added(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(store, "_SEGMENT_BYTES", 10_000)
    top = tmp_path / "sweep.run"

    def pilots_after(**lists):
        main(["run", str(write_config(tmp_path / "sweep.toml", SMALL | lists))])
        return capsys.readouterr().err.splitlines().count("pilot")

    assert pilots_after() == 1
    first = load_run(top).summary
    assert pilots_after(seed=[1, 0]) == 1
    assert pilots_after(seed=[2, 1, 0]) == 1
    assert pilots_after(seed=[1, 0], scale=[2, 1]) == 2
    kept = top / "scale=1.0_seed=0"
    assert load_run(kept).summary == first | {"directory": str(kept)}
    assert sorted(path.name for path in top.iterdir()) == [
        *(f"scale={scale}_seed={seed}" for scale in (1.0, 2.0) for seed in (0, 1)),
        "seed=2",
    ]
