"""Images of cores in other rounds and at other places, which are listed without being searched for."""

import math

import numpy as np
import pytest
import stim
from estimating import estimated, sigmas
from known.blocks import BITS, BLOCKS, SPOT, blocks
from known.exact_models import line_text
from known.tori import toric_memory
from systems import problem_of

from qecsplit.discovery.core_list import CoreList
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.orbits import originals_of
from qecsplit.discovery.symmetries import Symmetries
from qecsplit.sampling.patterns import Patterns, padded
from qecsplit.sampling.streams import root


def likeliest_effects(space, count):
    return np.argsort(-space.effect_chance(1.0), kind="stable")[:count]


def test_a_fault_of_a_long_memory_has_an_image_in_every_round():
    rates = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], 1e-3)
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=20, **rates)
    space = problem_of(str(circuit), decoder="pymatching-correlated").space
    places = circuit.get_detector_coordinates()

    def fired(effect):
        return np.array([places[at] for at in space.table.effects[[effect], : space.table.detectors].indices])

    effect = next(one for one in likeliest_effects(space, 200) if fired(one)[0, 2] == 10)
    moved = [fired(image) - fired(effect) for image in Symmetries(space).images(Patterns.of([[effect]])).flat()]
    in_time = {one[0, 2] for one in moved if not one[:, :2].any() and len({*one[:, 2]}) == 1}
    assert in_time >= set(range(-8, 9))


def test_a_pair_on_a_torus_has_an_image_at_every_place_with_the_same_chance():
    space = problem_of(str(toric_memory(5, 1, 1e-3)), decoder="pymatching-correlated").space
    pair = Patterns.of([likeliest_effects(space, 100)[[0, 77]]])
    chances = space.log_chance(Symmetries(space).images(pair), 1.0)
    assert np.count_nonzero(np.isclose(chances, space.log_chance(pair, 1.0), rtol=1e-9, atol=0)) >= 25


def test_uneven_noise_has_no_symmetry():
    text = line_text(np.linspace(1e-3, 2e-3, 15))
    assert Symmetries(problem_of(text, is_dem=True).space).order == 1


def listed_from(space, cores, rate):
    known = CoreList(space, rate)
    known.add(cores)
    originals = originals_of(space, known, math.log(rate / 50), 20_000, root(0))
    findings = Findings(padded(cores, 1), is_listed=True, originals=padded(originals, originals.size))
    return findings.proposals(space, 1.0)[0]


def test_a_core_of_one_block_is_listed_in_all():
    model = blocks(slice(None))
    spots = (space := model.problem().space).effects_of(Patterns.even(np.arange(BLOCKS)[:, None] * BITS + SPOT))
    assert (listed_from(space, spots.take(slice(1)), model.rate).ways(spots) == 1).all()


def test_but_not_if_the_decoder_errs_in_that_block_alone():
    model = blocks(slice(1))
    spots = (space := model.problem().space).effects_of(Patterns.even(np.arange(BLOCKS)[:, None] * BITS + SPOT))
    assert listed_from(space, spots.take(slice(1)), model.rate).ways(spots).sum() == 1


@pytest.mark.parametrize("blind", [slice(None), slice(0, None, 2), slice(0, None, 10), slice(0)], ids=str)
def test_the_rate_is_right_whether_or_not_the_decoder_shares_the_symmetry(blind):
    model = blocks(blind)
    summary = estimated(model.problem()).summary
    assert summary["converged"]
    assert sigmas(summary, model.rate) < 4
