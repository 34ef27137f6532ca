"""Checkpoints, deadlines and progress keep time with a decoder whose steps take minutes, on a clock of our own."""

from types import SimpleNamespace

import numpy as np
import pytest
from running import numbers
from systems import repetition_dem

from qecsplit.config.keys import make_config
from qecsplit.faults.source import parse_source
from qecsplit.parallel import stopping
from qecsplit.parallel.stopping import Paced, Stop
from qecsplit.parallel.team import Team
from qecsplit.passes.progress import Progress
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem
from qecsplit.runs import display, driver, journal
from qecsplit.runs.display import ProgressDisplay
from qecsplit.store.directory import Store

SECONDS = 0.2


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    for module in (stopping, journal, driver, display):
        monkeypatch.setattr(
            module, "time", SimpleNamespace(monotonic=lambda: clock.now, process_time=lambda: clock.now)
        )
    return clock


class Slow:
    def __init__(self, clock):
        self.clock = clock

    def decode_batch(self, syndromes):
        self.clock.now += SECONDS * len(syndromes)
        differing = (np.cumsum(np.unpackbits(syndromes, axis=1, count=4, bitorder="little"), axis=1) % 2).sum(axis=1)
        return (differing > 2).astype(np.uint8)[:, None]


def session(clock, directory, **settings):
    """Whether the run has finished, and how long this took after the problem was built."""
    config = make_config({"chains": 10, "rel_error": 0.5, "start_scale": 200, **settings})
    source = parse_source(repetition_dem([1e-3] * 5), "slow", is_dem=True)
    problem, began = build_problem(config, Inputs(source, decoder=Slow(clock))), clock.now
    return driver.drive(lambda: problem, directory, Team(), Stop()), clock.now - began


def test_deadlines_are_kept_and_no_decode_is_lost(clock, tmp_path):
    _, whole = session(clock, tmp_path / "whole", checkpoint_seconds=1e9)
    times, finished = [], False
    while not finished:
        finished, seconds = session(clock, tmp_path / "parts", max_seconds=200)
        times.append(seconds)
    assert whole > 2000
    assert max(times) < 200 + 10 * SECONDS
    assert numbers(tmp_path / "parts") == numbers(tmp_path / "whole")
    # Each session looks twice at a few failures, to see whether the decoder is random.
    assert sum(times) <= whole + len(times) * 32 * SECONDS


def test_checkpoints_come_on_time_within_a_step(clock, tmp_path, monkeypatch):
    saved_at, save = [], Store.save
    monkeypatch.setattr(Store, "save", lambda *given: (saved_at.append(clock.now), save(*given)))
    _, never = session(clock, tmp_path / "never", checkpoint_seconds=1e9)
    saved_at.clear()
    _, often = session(clock, tmp_path / "often", checkpoint_seconds=100)
    assert np.diff(saved_at).max() < 100 + 32 * SECONDS  # the trial of a new decoder is not cut short
    assert often <= never + 32 * SECONDS  # a second look at a failure is not kept
    assert numbers(tmp_path / "often") == numbers(tmp_path / "never")


def test_a_batch_that_is_far_harder_than_the_last_is_still_cut_small(clock):
    pieces = []

    def decode(seconds):
        clock.now += seconds.sum()
        pieces.append(seconds.sum())
        return seconds

    paced = Paced(decode, np.concatenate, Stop())
    for each in (0.005, 0.3):
        assert len(paced(np.full(1000, each))) == 1000
    assert max(pieces) < 1.5


def test_a_decoder_that_pays_for_each_call_gets_few_calls(clock):
    calls = []

    def decode(batch):
        clock.now += 1 + 1e-3 * len(batch)
        calls.append(len(batch))
        return batch

    paced = Paced(decode, np.concatenate, Stop())
    paced(np.zeros(1000))
    calls.clear()
    paced(np.zeros(1000))
    assert calls == [1000]


def test_the_time_left_shows_after_one_rung_and_counts_down(clock, capsys):
    display = ProgressDisplay()
    for now, shown in ((10, Progress("pilot", 1.0)), (70, Progress("pass 1", 0.1)), (130, Progress("pass 1", 0.1))):
        clock.now = now
        display(shown)
    assert capsys.readouterr().err.splitlines()[1:] == ["pass 1  9 min left", "pass 1  8 min left"]


def test_checkpoints_inside_a_long_first_rung_do_not_shorten_the_time_left(clock, capsys):
    display, before = ProgressDisplay(), Progress("pilot", 1.0)
    for now, shown in ((10, before), (40, before), (65, before), (70, Progress("pass 1", 0.1))):
        clock.now = now
        display(shown)
    assert capsys.readouterr().err.splitlines()[-1] == "pass 1  9 min left"
