"""The estimators, in the order in which they are asked. The first that gives a plan is used."""

from typing import Any

from qecsplit.estimators.chains.estimator import Chains
from qecsplit.estimators.conditioned.estimator import PostSelected
from qecsplit.estimators.crossings.estimator import Crossings
from qecsplit.estimators.gap.estimator import Gap
from qecsplit.estimators.levels.estimator import Levels
from qecsplit.estimators.mixed.counting import Counting
from qecsplit.estimators.monte_carlo.bound import UpperBound
from qecsplit.estimators.monte_carlo.estimator import MonteCarlo
from qecsplit.estimators.paths.estimator import Paths
from qecsplit.estimators.t_gates.estimator import TGates
from qecsplit.estimators.undetected.estimator import Undetected
from qecsplit.estimators.walk.estimator import Walk
from qecsplit.passes.protocol import Estimator

ESTIMATORS: list[Estimator[Any]] = [
    TGates(),
    Undetected(),
    PostSelected(lambda: _WITHOUT_POST_SELECTION),
    Gap(),
    Levels(),
    Paths(),
    Crossings(),
    Walk(),
    Chains(),
    MonteCarlo(),
    UpperBound(),
]
_WITHOUT_POST_SELECTION: list[Estimator[Any]] = [
    Counting() if isinstance(one, MonteCarlo) else one for one in ESTIMATORS[3:]
]
"""For the problem that `conditioned` makes, whose samples must be weighed back to the circuit."""
