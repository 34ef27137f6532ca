"""Rings of faults, and the failures that hold one."""

import itertools

import numpy as np
import pytest
from estimating import estimated, sigmas
from known.grid import Grid
from systems import problem_of

from qecsplit.proposals.catalog import FAMILIES
from qecsplit.proposals.rings import Rings
from qecsplit.sampling.patterns import Patterns


@pytest.mark.parametrize(
    ("chance", "settings"), [(1.0, {}), (0.5, {}), (1.0, {"ladder": [700, 1]})], ids=["always", "at random", "one step"]
)
def test_rings_that_no_walker_or_slide_would_meet_are_counted(chance, settings):
    grid = Grid(rings=True, chance=chance)
    summary = estimated(grid.problem(**settings)).summary
    assert grid.rate > 10 * Grid(rings=False).rate
    assert summary["converged"]
    assert sigmas(summary, grid.rate) < 4
    assert summary["likeliest_cores"][0]["weight"] == 4


def test_rings_are_drawn_where_connected_sets_are_too_many_to_try(monkeypatch):
    monkeypatch.setattr("qecsplit.discovery.discover.FAMILIES", {"rings of 4": FAMILIES["rings of 4"]})
    grid = Grid(rings=True, chance=0.5)
    summary = estimated(grid.problem()).summary
    assert summary["converged"]
    assert sigmas(summary, grid.rate) < 4


def test_a_resumed_run_goes_on_drawing_rings(tmp_path):
    grid = Grid(rings=True)
    first = estimated(grid.problem(), tmp_path).summary
    rel_error = 0.6 * first["stderr"] / first["logical_error_rate"]
    summary = estimated(grid.problem(rel_error=rel_error), tmp_path).summary
    assert summary["passes"] > first["passes"]
    assert summary["converged"]
    assert sigmas(summary, grid.rate) < 4


def test_without_the_trial_of_families_they_are_missed(monkeypatch):
    monkeypatch.setattr("qecsplit.discovery.discover.FAMILIES", {})
    grid = Grid(rings=True)
    assert sigmas(estimated(grid.problem()).summary, grid.rate) > 10


@pytest.mark.parametrize("chance", [1.0, 0.5])
def test_a_decoder_that_minds_no_ring_keeps_its_rate(chance):
    grid = Grid(rings=False, chance=chance)
    summary = estimated(grid.problem()).summary
    assert summary["converged"]
    assert sigmas(summary, grid.rate) < 4


def test_the_papers_method_exits_3_for_rings():
    problem = Grid(rings=True).problem(method="chains", chains=4, rel_error=0.5, max_steps=100, max_passes=1)
    summary = estimated(problem).summary
    assert [check["outcome"] for check in summary["checks"] if check["name"] == "known cores"] == ["failed"]
    assert not summary["converged"]


def rings_by_definition(faults, size):
    """Closed walks in which each fault has just its own two of the walk's detectors."""
    walks = 0
    for order in itertools.permutations(faults, size):
        for visited in itertools.product(*(order[at - 1] & order[at] for at in range(size))):
            walks += len(set(visited)) == size and all(len(fault & set(visited)) == 2 for fault in order)
    return walks // (2 * size)


@pytest.mark.parametrize("size", [3, 4])
def test_rings_are_counted_as_defined(size):
    random = np.random.default_rng(size)
    faults = sorted({tuple(sorted(random.choice(8, random.integers(2, 5), replace=False))) for _ in range(14)})
    chances = random.uniform(0.01, 0.1, len(faults))
    lines = [f"error({p}) " + " ".join(f"D{at}" for at in fault) for p, fault in zip(chances, faults, strict=True)]
    space = problem_of("\n".join([*lines, "error(0.01) L0"]), is_dem=True, decoder="table").space
    rings, subsets = Rings(space, 1.0, size), list(itertools.combinations(range(len(faults)), size))
    counts = np.array([rings_by_definition([set(faults[at]) for at in some], size) for some in subsets])
    assert counts.max() > 1
    assert rings.ways(space.effects_of(Patterns.of(subsets))).tolist() == counts.tolist()
    assert rings.ways(space.effects_of(Patterns.of([range(len(faults))]))).tolist() == [counts.sum()]
