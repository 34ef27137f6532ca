import numpy as np
import pytest
from systems import problem_of, repetition_dem

from qecsplit.estimators.walk.spacing import bravyi_vargo_ladder, spaced_ladder


def test_the_bravyi_vargo_ladder_takes_the_steps_of_the_papers_timing_figure():
    scaling = problem_of("error(0.001) D0 L0\n" * 26_694, is_dem=True).space.scaling
    ladder = bravyi_vargo_ladder(scaling, 1.5, 0.3, 5.5)
    assert ladder[:4] == pytest.approx([1.5, 1.34437, 1.19748, 1.05931], rel=1e-5, abs=0)
    assert ladder[-2:] == pytest.approx([0.334624, 0.3], rel=1e-5, abs=0)


def test_where_faults_are_few_its_steps_follow_the_distance():
    scaling = problem_of(repetition_dem([1e-3] * 3), is_dem=True).space.scaling
    assert bravyi_vargo_ladder(scaling, 1, 2.5, 4) == pytest.approx([1, 2**0.5, 2, 2.5], rel=1e-6, abs=0)


@pytest.mark.parametrize(("start", "end"), [(8, 1e-3), (1e-3, 8), (1, 0.99)])
def test_a_spaced_ladder_has_even_steps_between_exact_ends(start, end):
    ladder = spaced_ladder(start, end, lambda scale: 0.5)
    steps = np.abs(np.diff(np.log(ladder)))
    assert (ladder[0], ladder[-1]) == (start, end)
    assert steps == pytest.approx(steps[0], rel=1e-6, abs=0)
    assert steps[0] <= 0.6
