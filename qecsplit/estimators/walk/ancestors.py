"""Whether the walkers at the top are enough to stand for the light failures that are not drawn afresh."""

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.estimators.ladder.state import LadderState
from qecsplit.pruning.likeliest import core_odds
from qecsplit.pruning.suspects import holds_suspect, numbered, rare_groups
from qecsplit.results.report import FAILED, PASSED, SKIPPED, Check
from qecsplit.sampling.patterns import unpadded
from qecsplit.sampling.space import Space
from qecsplit.stats.estimates import combined

_FEW_SUSPECTS, _MOST_ANCESTORS = 8, 12_800
_MATTERS, _MATTERS_IF_SHORT = 0.01, 1e-3  # of the rate, in known cores
_PLANNED_SHARE, _MOST_SHARE = 0.02, 0.1  # of the rate, that one ancestor at the top may come to carry
_SLOW = 10  # times the cost of a fast decode


def _rate(state: LadderState) -> float:
    return combined([one.target for one in state.passes]).rate


def _ancestors(state: LadderState) -> float:
    return sum(one.target.effort for one in state.passes)


def _gains(state: LadderState, weights: Ints) -> Floats:
    """How many times cores of these weights grow, as a share of the failures, down the ladder."""
    plan = state.plan
    return np.asarray(plan.sampler.start_rate / _rate(state) * (plan.scales[-1] / plan.scales[0]) ** weights)


def _light_gain(space: Space, state: LadderState, *, with_suspects: bool) -> float:
    """0 if the light class does not matter."""
    findings, rate = state.plan.findings, _rate(state)
    if not (findings and findings.light and rate):
        return 0.0
    light = unpadded(findings.cores[: findings.light])
    if not (with_suspects and len(findings.suspects) > _FEW_SUSPECTS):
        light = light.take(~holds_suspect(space, light, findings.suspects))
    return float(_gains(state, light.weight.min())) if core_odds(space, light).sum() >= _MATTERS * rate else 0.0


def ancestor_shortfall(space: Space, state: LadderState) -> float:
    """The walkers wanted at the top, over those so far.

    Many suspects may cover the known cores and not their class, so they are relied on only where walkers cost too much.
    """
    every, scattered = (_light_gain(space, state, with_suspects=wide) / _PLANNED_SHARE for wide in (True, False))
    return (every if every <= _MOST_ANCESTORS else min(scattered, _MOST_ANCESTORS)) / _ancestors(state)


def against_light_class(space: Space, state: LadderState) -> Check:
    name, gain = "light failures", _light_gain(space, state, with_suspects=False)
    if not gain:
        return Check(name, SKIPPED, "the search filled out no scattered class of them")
    found = f"a scattered class of light failures is {gain:.3g} times rarer at the top of the ladder"
    if gain <= _MOST_SHARE * _ancestors(state):
        return Check(name, PASSED, f"{found}, where {_ancestors(state):,.0f} walkers stand for it")
    doubt = (
        f"{found}, so little more of it is counted than the search met, and the rate may be too low; see "
        f"likeliest_cores, and give {gain / _PLANNED_SHARE / state.passes[0].target.chains:,.0f} walkers"
    )
    return Check(name, FAILED, doubt)


def against_short_search(space: Space, state: LadderState) -> Check:
    """A slow decoder's search meets a class once, if at all, and a random decoder's cores are not drawn afresh.

    In a code with many symmetries, the cores that were met can then be a thousandth of their class.
    """
    name, findings, rate = "short search", state.plan.findings, _rate(state)
    if space.test.cost < _SLOW and not space.test.is_random:
        return Check(name, SKIPPED, "the decoder is neither slow nor random")
    if not (findings and rate):
        return Check(name, SKIPPED, "no search was made, or there is no rate")
    cores = unpadded(findings.cores)
    # Rare kinds of noise are listed in full, but a short search makes any class look narrow.
    cores = cores.take((cores.weight > 1) & ~holds_suspect(space, cores, numbered(rare_groups(space))))
    unmet = cores.take(_gains(state, cores.weight) > _ancestors(state))
    shares = core_odds(space, unmet) / rate
    if shares.sum() >= _MATTERS_IF_SHORT:
        shares = shares * space.test.rough_chances(unmet)
    if shares.sum() < _MATTERS_IF_SHORT:
        return Check(name, PASSED, "the walkers can stand for the light failures that it met")
    doubt = (
        f"the search met failures of {unmet.weight[shares > 0].min()} faults, too rare at the top of the ladder for "
        f"the walkers to stand for; those few are {shares.sum():.2g} times the estimate, and with a slow or random "
        "decoder the rest of their class is not counted, so the rate may be far too low; see likeliest_cores"
    )
    return Check(name, FAILED, doubt)
