"""`circuit`, `init`, sinter's CSV, and what the light commands import."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import sinter
import stim
from commands import call, refusal
from systems import repetition_dem

import qecsplit
from qecsplit.cli.main import COMMANDS
from qecsplit.config.keys import CODES, KEYS, read_value


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("three.dem").write_text(repetition_dem([0.05] * 3))


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_and_version():
    assert call("--version").out == f"qecsplit {qecsplit.__version__}\n"
    for command in COMMANDS:
        assert f"  qecsplit {command}" in call(command, "--help").out.partition("example")[2]
    assert "did you mean '--scale'" in refusal("run", "three.dem", "--scael", "1")


def test_reading_results_never_loads_the_sampler():
    call("run", "three.dem", "--scale", "0.01", "--output", "run")
    call("mc", "three.dem", "--sinter-csv", "stats.csv")
    loaded = python(f"""
import contextlib, io, sys
import qecsplit
from qecsplit.cli.main import main
with contextlib.redirect_stdout(io.StringIO()):
    for command in {list(COMMANDS)}:
        with contextlib.suppress(SystemExit):
            main([command, "--help"])
    early = "numpy" in sys.modules
    assert main(["report", "run", "--at", "0.1", "--spectrum"]) == 0
    assert main(["plot", "run", "stats.csv", "--p", "0.05"]) == 0
    qecsplit.plot(qecsplit.load("run"))
print(early, [name for name in ("numba", "pymatching", "mpi4py") if name in sys.modules])
""")
    assert loaded == "False []\n"


@pytest.mark.parametrize("code", CODES)
def test_every_code_is_written_as_a_circuit_that_stim_reads(code):
    own = ["--levels", "1"] * (code == "bacon-shor")
    distance = 6 if code == "bivariate-bicycle" else 3
    if code == "css":
        Path("checks.txt").write_text("1 1 1 1\n")
        own = ["--check-matrices", "checks.txt", "checks.txt"]
    circuit = stim.Circuit(call("circuit", "--code", code, "--distance", distance, "--p", "1e-3", *own).out)
    assert circuit.num_observables >= 1
    assert circuit.detector_error_model(approximate_disjoint_errors=True).num_errors > 0


def test_a_circuit_is_written_at_the_target_noise():
    Path("a.toml").write_text('code = "repetition_code:memory"\ndistance = [3, 5]\np = 1e-3\nscale = 2\n')
    assert "--task" in refusal("circuit", "a.toml")
    call("circuit", "a.toml", "--task", "1", "--output", "a.stim")
    direct = call("circuit", "--code", "repetition_code:memory", "--distance", "5", "--p", "2e-3").out
    assert stim.Circuit.from_file("a.stim") == stim.Circuit(direct)
    assert "overwrite the input" in refusal("circuit", "a.stim", "--scale", "2", "--output", "a.stim")
    assert "at scale 900" in refusal("circuit", "a.stim", "--scale", "900")
    assert "end its name in .stim" in refusal("circuit", "a.stim", "--output", "a.dem")
    assert "there is no circuit" in refusal("circuit")


def test_init_writes_every_key_runs_as_it_is_and_never_overwrites():
    call("init")
    text = Path("config.toml").read_text()
    settings = tomllib.loads(re.sub(r"^# (?=\w+ = )", "", text, flags=re.MULTILINE))
    assert list(settings) == list(KEYS)
    for name, value in settings.items():
        read_value(name, value, "")
    assert call("run", "config.toml", "--json").json["logical_error_rate"] < 1e-6
    Path("config.toml").write_text("mine")
    assert "exists" in refusal("init")
    assert Path("config.toml").read_text() == "mine"
    assert "folder that exists" in refusal("init", "missing/config.toml")


def counts(*words):
    result = call("mc", "three.dem", "--p", "0.05", "--sinter-csv", "stats.csv", "--json", *words).json
    [stats] = sinter.read_stats_from_csv_files("stats.csv")
    return (result["shots"], result["failures"]), (stats.shots, stats.errors)


def test_sinters_csv_counts_each_shot_once():
    first, stored = counts()
    assert first == stored == counts()[1] == counts("--output", "elsewhere")[1]
    extended, stored = counts("--rel-error", "0.05")
    assert extended == stored != first
    other, stored = counts("--seed", "1")
    assert stored == (extended[0] + other[0], extended[1] + other[1])

    combined = python("""
from sinter._command._main import main
main(command_line_args=["plot", "--in", "stats.csv", "--x_func", "m.p", "--group_func", "decoder", "--out", "a.png"])
main(command_line_args=["combine", "stats.csv"])
""")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    Path("stats.csv").write_text(combined.rstrip())
    assert counts("--seed", "1")[1] == stored
    assert counts("--seed", "2")[1] > stored


def test_another_file_is_not_taken_for_sinters_csv():
    Path("stats.csv").write_text("a,b\n1,2\n")
    assert "not sinter's CSV" in refusal("mc", "three.dem", "--sinter-csv", "stats.csv")
    assert Path("stats.csv").read_text() == "a,b\n1,2\n"
    assert not Path("three.mc").exists()
