"""The mix of moves at a rung, from the settings and the pilot."""

import numpy as np

from qecsplit.estimators.walk.planning import WalkPlan
from qecsplit.passes.job import Job
from qecsplit.sampling.metropolis import MOVES, Mix
from qecsplit.sampling.pilot import default_shares

_GOOD_ACCEPTANCE = 0.1
_CUSTOM_SHARE = 0.5


def mix_at(job: Job, plan: WalkPlan, rung: int, *, slides: bool = True) -> Mix:
    """Without `slides`, the paper's moves alone, unless the settings give them a share."""
    config, usual = job.config, default_shares(plan.copies[rung] > 0)
    if config.proposal or not slides:
        sliding = usual[MOVES.index("slide")] * slides
        shares = np.array(Mix.shares_of(**{config.proposal or "subregion": 1 - sliding, "slide": sliding}))
    else:
        # A move that the pilot seldom saw accepted gives way to the others.
        shares = np.array(usual) * np.minimum(plan.acceptance / _GOOD_ACCEPTANCE, 1)
    for name, share in (("slide", config.slide_share), ("custom", _CUSTOM_SHARE if job.move else None)):
        if share is not None:
            shares[MOVES.index(name)] = 0
            shares *= (1 - share) / shares.sum()
            shares[MOVES.index(name)] = share
    region_rate = config.region_rate or 1 / max(plan.min_weight, 2)
    return Mix(tuple(shares), region_rate, config.flip_scale, burst=int(plan.bursts[rung]), custom=job.move)
