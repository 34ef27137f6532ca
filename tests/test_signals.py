"""Signals and deadlines: the run checkpoints and exits 75."""

import itertools
import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from running import QECSPLIT, SMALL, environment, numbers, started, write_config

from qecsplit.cli.main import main
from qecsplit.errors import Interrupted
from qecsplit.parallel import stopping
from qecsplit.parallel.stopping import SIGNALS, Paced, Stop
from qecsplit.store.directory import read_checkpoint

ENDLESS_START = SMALL | {"start_scale": 2, "walkers": 100_000, "checkpoint_seconds": 1e6}
"""Its starting Monte Carlo needs about 1e10 shots."""


def await_start(process):
    assert any("starting Monte Carlo" in line for line in process.stderr)


def assert_stopped_in_start(directory):
    checkpoint = read_checkpoint(directory)
    stage = json.loads(checkpoint.state)["attempt"]["work"]["stage"]
    assert (checkpoint.summary["status"], stage["within"]["class"]) == ("stopped", "Gathered")
    assert stage["within"]["shots"] > 0


@pytest.fixture
def endless(tmp_path):
    config = write_config(tmp_path / "config.toml", ENDLESS_START)
    return [*QECSPLIT, "run", config, "--output", tmp_path / "out"]


def test_a_hail_of_signals_during_the_starting_monte_carlo(endless, tmp_path):
    with started([*endless, "--json"]) as process:
        await_start(process)
        for number in itertools.cycle(SIGNALS):
            if process.poll() is not None:
                break
            process.send_signal(number)
            time.sleep(0.005)
        assert process.returncode == 75
        assert json.loads(process.stdout.read())["status"] == "stopped"
        assert "Traceback" not in process.stderr.read()
    assert_stopped_in_start(tmp_path / "out")


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_a_signal_to_the_launcher(mpirun, endless, tmp_path, name):
    # On TERM and INT, Open MPI's launcher gives its ranks only this long, and has an exit status of its own.
    is_open_mpi = "Open" in subprocess.run([mpirun, "--version"], capture_output=True, text=True).stdout
    with started([mpirun, "-n", 2, *endless], env=environment(OMPI_MCA_odls_base_sigkill_timeout="5")) as process:
        await_start(process)
        process.send_signal(getattr(signal, name))
        errors = process.communicate()[1]
    assert process.returncode == (1 if is_open_mpi and name != "SIGUSR1" else 75), errors
    assert_stopped_in_start(tmp_path / "out")


@pytest.mark.parametrize("number", SIGNALS)
def test_each_signal_stops_a_sweep_which_then_resumes(tmp_path, monkeypatch, capsys, number):
    monkeypatch.chdir(tmp_path)
    config = str(write_config(tmp_path / "sweep.toml", SMALL | {"seed": [1, 2]}))
    with monkeypatch.context() as patch:
        patch.setattr(
            "qecsplit.runs.display.ProgressDisplay.__call__", lambda _, step: step.rung and signal.raise_signal(number)
        )
        assert main(["run", config]) == 75
    assert "the same command resumes" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "sweep.run").iterdir()] == ["seed=1"]
    assert numbers(tmp_path / "sweep.run/seed=1")["status"] == "stopped"
    assert main(["run", config]) == main(["run", config, "--output", "whole"]) != 75
    for task in ("seed=1", "seed=2"):
        assert numbers(tmp_path / "sweep.run" / task) == numbers(tmp_path / "whole" / task)


def test_a_file_stops_the_run_when_it_appears(tmp_path, monkeypatch):
    monkeypatch.setenv("QECSPLIT_STOP_FILE", str(tmp_path / "stop"))
    monkeypatch.setattr(stopping, "_SECONDS_BETWEEN_LOOKS", 0)
    monkeypatch.setattr("qecsplit.runs.display.ProgressDisplay.__call__", lambda *_: (tmp_path / "stop").touch())
    config = write_config(tmp_path / "config.toml", ENDLESS_START)
    assert main(["run", str(config), "--output", str(tmp_path / "out")]) == 75
    assert numbers(tmp_path / "out")["status"] == "stopped"


@pytest.mark.parametrize("command", ["run", "mc"])
def test_a_deadline_exits_75_after_some_work(tmp_path, capsys, command):
    config = write_config(tmp_path / "config.toml", SMALL)
    words = [command, str(config), "--output", str(tmp_path / "out"), "--max-seconds", "1e-9", "--json"]
    states = set()
    for _ in range(3):
        assert main(words) == 75
        assert json.loads(capsys.readouterr().out)["status"] == "stopped"
        state = json.loads(read_checkpoint(tmp_path / "out").state)["attempt"]
        states.add(json.dumps([state["survey"], state["work"]]))
    assert len(states) == 3


def test_a_slow_decoder_is_stopped_in_the_middle_of_a_batch(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def decode(batch):
        clock.now += 0.01 * len(batch)
        return -batch

    stop, batch = Stop(), np.arange(10_000)
    paced = Paced(decode, np.concatenate, stop)
    assert np.array_equal(paced(batch), -batch)
    stop.has_progressed, deadline = True, clock.now + 5
    stop.after(deadline)
    with pytest.raises(Interrupted):
        paced(batch)
    assert deadline < clock.now < deadline + 3


def test_handlers_are_in_place_before_the_slow_imports():
    script = "import sys, qecsplit.cli.main, qecsplit.cli.run, qecsplit.cli.mc; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
