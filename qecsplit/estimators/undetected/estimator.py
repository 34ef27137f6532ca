"""The rate of a fully post-selected circuit, from its undetected logical errors and their overlaps with other clusters.

A kept shot fails if its clusters together flip an observable. Lay one logical error C on the gas of clusters/gas.py:

    rate = (sum over C of its odds) * E[valid, and fails, over the number of logical errors in it] / P(valid).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.clusters.depth import NEGLIGIBLE
from qecsplit.clusters.gas import Laid, poisson_gas, realised
from qecsplit.clusters.hypergraph import ClusterModel, Odds, leaves_nothing_to_decode
from qecsplit.clusters.sample import Clusters, grown_clusters
from qecsplit.config.keys import Config
from qecsplit.estimators.undetected.planning import UndetectedPlan, growths_for, undetected_plan
from qecsplit.measures.samples import kept_of
from qecsplit.measures.shares import table_of
from qecsplit.passes.fields import blend
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Answer, Declined, walk_asked_for
from qecsplit.passes.rung import Diagnostics, Sample
from qecsplit.passes.sampler import Sampler
from qecsplit.passes.state import Descent, Passes, PassSize, Plan
from qecsplit.passes.survey import Survey
from qecsplit.results.report import Check, Report, judged
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population
from qecsplit.sampling.streams import Purpose, branch, chosen, fan_out
from qecsplit.stats.estimates import Linearized

_WIDTH, _SHOTS = 600, 120  # of a chain in a pass of unit effort; its gas gets a third of the width
HEAVY_SHARE = 0.01
"""Of the rate, that the largest clusters which were grown may make."""
_RUNG_KEYS = ("rungs", "ladder", "ladder_p", "start_scale", "start_p")


class _Grown(NamedTuple):
    """By one chain. The two are independent, so that the product of their weights has no bias."""

    logical: Clusters
    gas: Clusters


def _grown(job: Job, plan: UndetectedPlan, size: PassSize) -> list[_Grown]:
    """Each chain grows clusters once a pass, and weighs them for every rung."""
    growths, width = job.cached(growths_for), _WIDTH * size.growth
    return [
        _Grown(
            grown_clusters(growths.logical, plan.room * width, branch(stream, 0), job.stop.poll),
            grown_clusters(growths.gas, plan.gas_room * width / 3, branch(stream, 1), job.stop.poll),
        )
        for stream in job.chain_streams(size.chains, Purpose.RUNG, size.number)[:, None]
    ]


def _hits(model: ClusterModel, laid: Laid, shots: int) -> Floats:
    """For each shot that fails, 1 over the number of its clusters that flip an observable."""
    flips = np.bitwise_xor.reduce(np.append(model.graph.flips, np.uint64(0))[laid.members], axis=1)
    in_all = np.zeros(shots, np.uint64)
    np.bitwise_xor.at(in_all, laid.shot, flips)
    return np.asarray((in_all > 0) / np.maximum(np.bincount(laid.shot, flips > 0, shots), 1))


def _drawn(job: Job, odds: Odds, grown: _Grown, streams: Hashes) -> tuple[Population, Population]:
    """One chain's failures, and its kept shots."""
    (model, growth, _), (logical, gas), shots = job.cached(growths_for), grown, len(streams)
    ratio, none = odds.mechanism / growth.odds, Patterns.empty(shots)
    weight, gas_weight = logical.weight_at(ratio), gas.weight_at(ratio)
    laid = poisson_gas(gas.members, gas_weight, branch(streams, 0))
    quiet, is_valid = realised(model, odds, laid, none, branch(streams, 1))
    failures, hits = none, np.zeros(shots)
    if weight.any():
        laid = laid.beside(Laid(np.arange(shots), logical.members[chosen(weight, branch(streams, 2))]))
        failures, valid = realised(model, odds, laid, none, branch(streams, 1))
        hits = valid * _hits(model, laid, shots) * weight.sum()
    with np.errstate(divide="ignore"):
        logs = np.log(np.stack([hits, is_valid])[:, None]) + odds.log_quiet + gas_weight.sum() - math.log(shots)
    return Population(failures, logs[0]), Population(quiet, logs[1])


def stacked(chains: list[Population], shots: int) -> Population:
    log_weight = np.reshape([one.log_weight for one in chains], (-1, shots))
    return Population(Patterns.joined([Patterns.empty(0), *(one.patterns for one in chains)]), log_weight)


def shares_by_size(by_size: Floats) -> Floats:
    """From each chain's totals."""
    totals = by_size.sum(axis=1)
    return table_of(
        [Linearized.mean(column / np.maximum(totals, 1e-300), totals / (totals.sum() or 1)) for column in by_size.T]
    )


class Undetected(Sampler):
    name, bar_span = "undetected", 0
    keys = _RUNG_KEYS
    stored = (*Sampler.stored, UndetectedPlan)

    def plan(self, job: Job, survey: Survey) -> Answer:
        if not leaves_nothing_to_decode(job.space):
            return Declined("not every detector is post-selected")
        if job.space.test.effects.quiet_prediction.any():
            return Declined("the decoder does not pass a shot in which nothing fires")
        plan = self.asks_for_walk(job) or job.on_leader(lambda: undetected_plan(job))
        return plan if isinstance(plan, Declined) else self.offer(job, plan, "every detector is post-selected")

    @staticmethod
    def asks_for_walk(job: Job) -> Declined | None:
        reason = walk_asked_for(job, _RUNG_KEYS) or (
            job.config.start_rate and "start_rate is given, which asks for a walk"
        )
        return Declined(reason) if reason and not job.estimator else None

    def sample(self, job: Job, plan: Plan, stage: Descent) -> Sample:
        size, team, shots = stage.size, job.team, round(_SHOTS * stage.size.growth)
        grown = job.latest(size.number, lambda: _grown(job, plan.sampler, size))
        odds = job.cached(growths_for).model.odds(plan.scales[stage.rung])
        streams = job.chain_streams(size.chains, Purpose.START, size.number, stage.rung)
        drawn = [
            _drawn(job, odds, own, fan_out(stream, shots)) for own, stream in zip(grown, streams[:, None], strict=True)
        ]
        failures, kept = (stacked([both[at] for both in drawn], shots) for at in range(2))
        mine = np.reshape([own.logical.by_size(own.logical.weight) for own in grown], (-1, len(plan.sampler.room)))
        by_size = team.rows(mine, size.chains)
        hits = team.rows(np.sum(failures.log_weight > -np.inf, axis=1), size.chains)
        return Sample(
            failures=failures,
            each=shots,
            diagnostics=Diagnostics(math.nan, hits.sum(), hits.mean() / shots, shots),
            resolution=max(1 / (size.chains * shots), NEGLIGIBLE),
            kept=kept_of(team, size.chains, kept, streams),
            own=shares_by_size(by_size),
        )

    def checks(self, job: Job, state: Passes) -> list[Check]:
        shares = blend(state, "own")[0]
        heavy = shares[-2:].sum()
        last = f"errors of {len(shares) - 1} and {len(shares)} faults, the most that were grown, make {heavy:.2%}"
        doubt = f"{last} of the rate, so heavier ones may matter; try another seed" if heavy > HEAVY_SHARE else None
        return [judged("heavier errors", doubt, last)]

    def report(self, state: Passes, config: Config, facts: dict[str, Any]) -> Report:
        report = super().report(state, config, facts)
        by_weight = enumerate(zip(*blend(state, "own"), strict=True), 1) if state.passes else ()
        shares = [{"weight": weight, "share": share, "stderr": error} for weight, (share, error) in by_weight if share]
        return report._replace(fields={**report.fields, "weight_shares": shares})
