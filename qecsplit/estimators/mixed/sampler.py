"""Importance sampling from a mixture. Failures that would weigh too much are left to walkers, which the others feed."""

import abc
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.discovery.findings import Findings
from qecsplit.passes.gathering import WALKERS, Drawn, Gathered, gathered, shots_in_step
from qecsplit.passes.job import Job
from qecsplit.passes.rung import Sample, progress_at
from qecsplit.passes.sampler import Pending, Sampler
from qecsplit.passes.state import Descent, Plan
from qecsplit.proposals.heaps import Heap, Heaps
from qecsplit.proposals.listed import Listed
from qecsplit.proposals.mixture import Mixture, Shots
from qecsplit.proposals.protocol import Plain, Proposal
from qecsplit.sampling.patterns import Patterns, unpadded
from qecsplit.sampling.pilot import settling_moves
from qecsplit.sampling.population import population_of
from qecsplit.sampling.settling import settled
from qecsplit.sampling.streams import Purpose, branch, fan_out

_SLIGHT = 4  # times the rate: a shot that is sure to weigh less is made only in proportion
_LARGEST_DRAW = 0.005  # of an estimate: a draw that is less of it needs no cap
# Moves for a shot, the fewest walkers, the most moves for one, and the most between two looks at its weight.
_SETTLING, _LONG_SETTLING = (1 / 4, 4, 400, 1), (2, 2, 1600, 16)
_FEWEST_STEPS = 12
LONG_TAIL = 60
"""Times the rate. Where the heaviest weights begin above this, the tail is long."""


@dataclass(frozen=True)
class MixturePlan:
    parameters: Floats
    """Of the estimator's own proposals."""
    shares: Floats
    """(members,)."""
    rates: Floats
    """(rungs,): guesses."""
    cap: float
    """Over the rate: a drawn failure may weigh at least this much."""
    shots: Ints
    """(rungs,): for each chain."""
    core_size: float
    resolution: float = 0.0
    above: Findings | None = None
    """For the rungs above the target, if they need more proposals. All then get even shares there."""
    beyond: Floats = field(default_factory=lambda: np.zeros(0))
    """For each of those rungs, roughly, the share of its rate that is drawn far too seldom."""


class Tally(NamedTuple):
    """The shots that count towards something."""

    shots: Shots
    counts: Bools
    """(shots, sums). The first sum is of the failures."""


class Mixed(Sampler):
    stored: tuple[type, ...] = (*Sampler.stored, MixturePlan)
    bar_span = 1

    @abc.abstractmethod
    def proposals(self, job: Job, scale: float, parameters: Floats, suspects: Ints) -> list[Proposal]:
        """Its own. Their number must not depend on the scale."""

    def learnt(self, job: Job, parameters: Floats, failures: Patterns) -> Floats:
        """The parameters with a further proposal that suits these failures, if it can fit one."""
        return parameters

    def tally(self, job: Job, mixture: Mixture, streams: Hashes) -> Tally:
        shots = mixture.failing_shots(streams)
        return Tally(shots, np.ones((len(shots.rows), 1), bool))

    def members(self, job: Job, scale: float, parameters: Floats, findings: Findings) -> list[Proposal]:
        own = self.proposals(job, scale, parameters, findings.suspects)
        heaps = [Heaps(job.space, scale, Heap(*heap)) for heap in findings.heaps]
        lower = [Listed(job.space, scale, unpadded(cores)) for cores in findings.lower_cores]
        return [Plain(), *own, *lower, *heaps, *findings.proposals(job.space, scale)]

    def with_sums(self, job: Job, stage: Descent, sample: Sample, drawn: Gathered) -> Sample:
        """With what the tally's other sums say."""
        return sample

    def _mixture(self, job: Job, plan: Plan, rung: int) -> Mixture:
        own, scale = plan.sampler, float(plan.scales[rung])
        above = own.above if rung < len(plan.scales) - 1 else None
        members = self.members(job, scale, own.parameters, above or plan.findings or Findings())
        slight = -np.inf if len(plan.cutoffs) else math.log(_SLIGHT * own.rates[rung])
        return Mixture(job.space, scale, members, np.ones(len(members)) if above else own.shares, slight)

    def sample(self, job: Job, plan: Plan, stage: Descent) -> Sample | Pending:
        size, rung, own, is_target = stage.size, stage.rung, plan.sampler, stage.rung == len(plan.scales) - 1
        mixture = job.latest(rung, lambda: self._mixture(job, plan, rung))
        # Only the target's error is asked for, and the rungs above it cost more.
        growth = size.growth ** (1 if is_target else 0.5)
        wanted, each = math.ceil(own.shots[rung] * growth), min(round(2 * WALKERS * growth), WALKERS**2)
        log_cap = math.log(own.rates[rung] * max(own.cap, _LARGEST_DRAW * wanted * size.chains))

        def draw(parents: Hashes, count: int, first: int) -> Drawn:
            (rows, patterns, log_count), counts = self.tally(job, mixture, fan_out(parents, count, first))
            log_weight, chain = mixture.log_weights(patterns), rows // count
            kinds = [counts[:, 0] & (log_weight <= log_cap), counts[:, 0] & (log_weight > log_cap), *counts.T[1:2]]
            log_weight += log_count
            parts = [population_of(patterns.take(one), chain[one], log_weight[one], len(parents)) for one in kinds]
            terms = np.exp(log_weight) * job.influences(patterns).T
            sums = [np.bincount(chain, term * column, len(parents)) for term in terms for column in counts.T]
            return Drawn(parts, np.column_stack(sums).astype(float))

        parents = job.chain_streams(size.chains, Purpose.RUNG, size.number, rung)
        count = shots_in_step(job, size.chains, stage.within, wanted, 2)
        drawn = gathered(job, size.chains, stage.within, count, draw, each, parents)
        if drawn.shots < wanted:
            return Pending(drawn, progress_at(plan, stage, drawn.shots / wanted))
        # A long tail fills slowly. Many short walks would agree on too low a rate, so it gets a few long ones.
        share, fewest, most_steps, most_stride = _LONG_SETTLING if own.cap > LONG_TAIL else _SETTLING
        moves = job.thoroughness * wanted * share
        steps = round(np.clip(moves / fewest, _FEWEST_STEPS, most_steps) * job.thoroughness)
        stride, (light, heavy, *_) = min(most_stride, steps // _FEWEST_STEPS), drawn.populations
        failures, log_early = settled(
            light,
            heavy,
            lambda patterns: mixture.weighs_at_most(patterns, log_cap),
            settling_moves(job.space, mixture.scale, own.core_size),
            math.ceil(moves / steps),
            steps // stride,
            branch(parents, -2),
            stride,
        )
        resolution = math.hypot(1 / (size.chains * WALKERS), own.resolution, *own.beyond[rung : rung + 1]) / growth
        sample = Sample(failures, each, drawn.diagnostics, resolution, log_early=log_early)
        return self.with_sums(job, stage, sample, drawn)
