"""Directories that format version 1 stored still open, whole, and resume. Never regenerate these files."""

import json
import shutil
from pathlib import Path

import pytest
from commands import call
from estimating import sigmas
from systems import majority_rate

from qecsplit.runs.core_store import load_cores
from qecsplit.runs.results import load_run

STORED = Path(__file__).parent / "stored" / "version-1"
TRUTH = majority_rate(5, 1e-3)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def holds(new, old):
    """Later releases may add keys, and round differently."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-6, abs=0) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", ["finished", "counted", "population", "chains"])
def test_a_stored_run_reports_what_it_did_then(folder, name):
    assert holds(load_run(Path(name)).summary, json.loads(Path(f"{name}.json").read_text()))


def test_its_patterns_traces_and_cores_are_there(folder):
    run = load_run(Path("finished"))
    faults, weights = run.patterns(-1)
    assert (len(faults), weights.min(), len(run.trace(0))) == (weights.sum(), 3, 10)
    assert load_cores(Path("finished/cores.h5")).min_weight == 3


@pytest.mark.parametrize(
    ("name", "flags"),
    [("population", []), ("chains", ["--method", "chains"]), ("finished", ["--rel-error", "0.03"])],
)
def test_it_resumes_or_extends(folder, name, flags):
    before = load_run(Path(name)).summary
    after = json.loads(call("run", "repetition.dem", "--output", name, "--json", *flags).out)
    assert after["converged"]
    assert after["decodes"] > before["decodes"]
    assert sigmas(after, TRUTH) < 4
