"""A curve over cutoffs, where the target's own cutoff discards a class of failures."""

import functools

import numpy as np
import pytest
from known import measuring
from known.crowds import Crowd, at_rate
from known.curves import line_at
from known.cutoffs import bursts_on_a_line, crowd_below_a_cutoff
from known.verdicts import points_with_truth, sigmas
from matplotlib.figure import Figure

from qecsplit.cli.discards import gap_table
from qecsplit.plots.discards import draw_discards
from qecsplit.sampling.failure import CORRECTED, DISCARDED, FAILED
from qecsplit.sampling.gaps import at_cutoff
from qecsplit.sampling.patterns import Patterns

LENGTH, MARGIN = 11, 9
P = line_at(LENGTH, 1e-11)
CURVES = {
    name: crowd_below_a_cutoff(at_rate(Crowd(groups, members, size, 2, 0), LENGTH * P, rate), LENGTH, P, MARGIN)
    for name, (groups, members, size, rate) in {
        "few cores": (1, 8, 2, 1e-13),
        "too many to list": (4, 32, 4, 1e-13),
        "slight": (1, 8, 2, 1e-25),
    }.items()
}


@functools.cache
def run_of(name):
    return measuring.whole_run(CURVES[name].model.problem())


@pytest.mark.parametrize(("name", "marked"), [("few cores", [5]), ("too many to list", [5]), ("slight", [])])
def test_each_cutoff_is_right_or_marked(name, marked):
    summary = run_of(name).summary
    assert summary["converged"]
    assert [point["min_gap"] for point in summary["gap_curve"] if not point["converged"]] == marked
    assert max(abs(sigmas(*pair)) for pair in points_with_truth(summary, CURVES[name].rate_at, "min_gap")) < 4
    assert any("cutoffs from 5 to 5 may lack" in warning for warning in summary["warnings"]) == bool(marked)


def test_the_table_and_the_plot_show_a_marked_cutoff():
    run = run_of("few cores")
    assert gap_table(run.summary["gap_curve"]).count("not converged") == 1
    draw_discards(axes := Figure().subplots(), [run])
    assert sum("not converged" in label for label in axes.get_legend_handles_labels()[1]) == 1


def test_another_cutoff_leaves_the_first_as_it_was():
    space = CURVES["slight"].model.problem().space
    shots = Patterns.of([np.arange(flips) for flips in (0, 3, 8, 11)])
    lower = at_cutoff(space, 5, lambda: None)
    assert lower.test.verdicts(shots).tolist() == [CORRECTED, CORRECTED, FAILED, FAILED]
    assert space.test.verdicts(shots).tolist() == [CORRECTED, DISCARDED, DISCARDED, FAILED]


BURSTS = {
    "one that fails alone below the cutoff": (25, 6e-4, [(9, 16, 6e-14), (8, 19, 1e-24), (4, 17, 2e-26)], 4),
    "two that overlap": (21, 3e-4, [(2, 9, 1e-10), (8, 15, 1e-10)], 10),
}


@pytest.mark.parametrize("name", BURSTS)
def test_matching_draws_the_cores_of_each_cutoff(name, monkeypatch):
    model, rate_at = bursts_on_a_line(*BURSTS[name])

    def worst():
        summary = measuring.run_once(model.problem())
        pairs = points_with_truth(summary, rate_at, "min_gap")
        assert summary["estimator"] == "gap"
        assert len(pairs) == len(summary["gap_curve"])
        return max(abs(sigmas(*pair)) for pair in pairs)

    assert worst() < 4
    monkeypatch.setattr("qecsplit.estimators.gap.estimator.searched_below", lambda *_: [])
    assert worst() > 10
