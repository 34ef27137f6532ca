"""Rings of faults, and the failures that hold one."""

import itertools
import math

import numpy as np
import pytest
from estimating import estimated, sigmas
from systems import problem_of

from qecsplit.config.keys import OBJECT_DECODER, make_config
from qecsplit.decoders.protocol import Traits
from qecsplit.faults.source import parse_source
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.rings import Rings
from qecsplit.sampling.streams import fan_out, root

SIDE, P = 16, 1e-5
EDGES = [(at, at + step) for at in range(SIDE**2) for step in (1, SIDE) if (at + step) % SIDE >= at % SIDE]
EDGES = [edge for edge in EDGES if edge[1] < SIDE**2]
CORNERS = [at for at in range(0, SIDE**2 - SIDE, 7) if (at + 1) % SIDE]
LOST = [
    [EDGES.index(edge) for edge in [(at, at + 1), (at, at + SIDE), (at + 1, at + 1 + SIDE), (at + SIDE, at + SIDE + 1)]]
    for at in CORNERS
]


class LostOnSomeSquares:
    """Each edge of a grid has a detector of its own too. Any seven errors fail, and so does one square in seven."""

    def __init__(self, chance=1.0):
        self.chance, self.random = chance, np.random.default_rng(0)
        self.traits = Traits(is_random=chance < 1)

    def decode_batch(self, syndromes):
        errors = np.unpackbits(syndromes, axis=1, count=len(EDGES), bitorder="little")
        lost = errors[:, LOST].all(axis=2).any(axis=1) & (self.random.random(len(errors)) < self.chance)
        return (((errors.sum(axis=1) > 6) | lost) ^ errors[:, 0]).astype(np.uint8)[:, None]


def on_grid(decoder, **settings):
    lines = [f"error({P}) D{at} D{len(EDGES) + one} D{len(EDGES) + other}" for at, (one, other) in enumerate(EDGES)]
    inputs = Inputs(parse_source("\n".join([lines[0] + " L0", *lines[1:]]), "grid", is_dem=True), decoder=decoder)
    return estimated(build_problem(make_config({"decoder": OBJECT_DECODER, **settings}), inputs)).summary


@pytest.mark.parametrize(
    ("chance", "settings"), [(1.0, {}), (0.5, {}), (1.0, {"ladder": [700, 1]})], ids=["always", "at random", "one step"]
)
def test_rings_that_no_walker_or_slide_would_meet_are_counted(chance, settings):
    summary, heavy = on_grid(LostOnSomeSquares(chance), estimator="walk", **settings), math.comb(len(EDGES), 7) * P**7
    truth = heavy + chance * len(LOST) * P**4
    assert truth > 10 * heavy
    assert summary["converged"]
    assert sigmas(summary, truth) < 4
    assert summary["likeliest_cores"][0]["weight"] == 4


def test_a_decoder_that_minds_no_ring_keeps_its_rate():
    summary = on_grid(LostOnSomeSquares(0.0), estimator="walk")
    assert summary["converged"]
    assert sigmas(summary, math.comb(len(EDGES), 7) * P**7) < 4


def test_the_papers_method_exits_3_for_rings():
    summary = on_grid(LostOnSomeSquares(), method="chains", chains=4, rel_error=0.5, max_steps=100, max_passes=1)
    assert [check["outcome"] for check in summary["checks"] if check["name"] == "rings"] == ["failed"]
    assert not summary["converged"]


def rings_by_definition(faults, size):
    """Closed walks in which each fault has just its own two of the walk's detectors."""
    walks = 0
    for order in itertools.permutations(faults, size):
        for visited in itertools.product(*(order[at - 1] & order[at] for at in range(size))):
            walks += len(set(visited)) == size and all(len(fault & set(visited)) == 2 for fault in order)
    return walks // (2 * size)


@pytest.mark.parametrize("size", [3, 4])
def test_rings_are_drawn_and_counted_as_defined(size):
    random = np.random.default_rng(size)
    faults = sorted({tuple(sorted(random.choice(8, random.integers(2, 5), replace=False))) for _ in range(14)})
    chances = random.uniform(0.01, 0.1, len(faults))
    lines = [f"error({p}) " + " ".join(f"D{at}" for at in fault) for p, fault in zip(chances, faults, strict=True)]
    space = problem_of("\n".join([*lines, "error(0.01) L0"]), is_dem=True, decoder="table").space
    rings, subsets = Rings(space, size, 1.0), list(itertools.combinations(range(len(faults)), size))
    counts = np.array([rings_by_definition([set(faults[at]) for at in some], size) for some in subsets])
    assert counts.max() > 1
    assert rings.ways(Patterns.of(subsets)).tolist() == counts.tolist()
    assert rings.ways(Patterns.of([range(len(faults))])).tolist() == [counts.sum()]

    tries = 200_000
    sample = rings.drawn(tries, fan_out(root(size), 1))
    drawn = [tuple(row) for row in sample.patterns.faults[sample.log_weight[0] > -np.inf].tolist()]
    seen = np.bincount([subsets.index(row) for row in drawn], minlength=len(subsets))
    expected = tries * counts * chances[subsets].prod(axis=1) / rings.bound
    assert not seen[counts == 0].any()
    assert np.abs(2 * (np.sqrt(seen + 3 / 8) - np.sqrt(expected + 3 / 8))).max() < 4.5
