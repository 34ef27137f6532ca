"""Each failure has one core. Lay a core on a shot of plain noise, and weigh the two by their exact chance to fail:

failures per shot = (sum over cores of their odds) * E[chance of being kept and wrong, if that is its core].
"""

import math

import numpy as np

from qecsplit.arrays import Hashes
from qecsplit.clusters.cores import Cores, Rooms, sizes
from qecsplit.clusters.demands import scratch_for, weigh_with_rest
from qecsplit.clusters.gas import places
from qecsplit.clusters.hypergraph import Odds
from qecsplit.estimators.t_gates.planning import CORES, GatesPlan, gates_plan, growing_for
from qecsplit.estimators.undetected.estimator import HEAVY_SHARE, Undetected, shares_by_size, stacked
from qecsplit.measures.samples import kept_of
from qecsplit.outcomes.chances import ChanceTest
from qecsplit.passes.fields import blend
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Answer, Declined
from qecsplit.passes.rung import Diagnostics, Sample
from qecsplit.passes.sampler import Sampler
from qecsplit.passes.state import Descent, Passes, PassSize, Plan
from qecsplit.passes.survey import Survey
from qecsplit.results.report import Check, judged
from qecsplit.sampling.failure import DISCARDED
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, systematic
from qecsplit.sampling.streams import Purpose, branch, fan_out, uniforms

_SHOTS, _MOST_DRAWS = 300, 200_000  # of a chain


def _grown(job: Job, plan: GatesPlan, size: PassSize) -> list[Cores]:
    """Each chain grows cores once a pass, and weighs them for every rung."""
    rule, count, chains = job.cached(growing_for).rule, math.ceil(size.growth), []
    rooms, cores = plan.rooms.times(size.growth / count), CORES * size.growth / count
    for parent in job.chain_streams(size.chains, Purpose.RUNG, size.number)[:, None]:
        streams = fan_out(parent, count)[:, None]
        grown = Cores.of([one for stream in streams for one in sizes(rule, rooms, cores, stream, job.stop.poll)])
        chains.append(grown._replace(weight=grown.weight / count))
    return chains


def _passing(job: Job, scale: float, draws: int, stream: Hashes) -> Patterns:
    """Those of so many shots that fire no rigid detector, with the faults that act and have an effect."""
    space, model = job.space, job.cached(growing_for).model
    shots = space.draw(scale, fan_out(stream, draws))
    shots = shots.take(space.test.verdicts(shots, decode=False) != DISCARDED)
    faults = shots.faults * shots.present()
    acts = shots.present() & (np.diff(model.group[faults], axis=1, prepend=-1) != 0) & (model.mechanism[faults] >= 0)
    return Patterns.from_flat(faults[acts], acts.sum(axis=1))


def _failures(job: Job, odds: Odds, cores: Cores, rest: Patterns, stream: Hashes) -> Population:
    """A core on each of `rest`. Their weights add up to the mean over those."""
    (model, rule), shots = job.cached(growing_for), rest.size
    worth = cores.weight_at(odds.mechanism / rule.odds) * np.sqrt(cores.chance)
    if not worth.any():
        return Population(Patterns.empty(shots), np.full((1, shots), -np.inf))
    with np.errstate(divide="ignore"):
        rows = np.repeat(np.arange(len(worth)), systematic(np.log(worth)[None], shots, uniforms(stream))[0])
    members, weight = cores.members[rows], np.zeros(shots)
    others = Patterns(model.mechanism[rest.faults * rest.present()].astype(np.int32), rest.weight)
    weigh_with_rest(rule, members, others, scratch_for(rule), weight)
    shot, place = np.nonzero(members >= 0)
    faults = model.faults_of(odds, members[shot, place], uniforms(branch(stream, shot, places(shot))))
    shot, faults = np.append(shot, np.repeat(np.arange(shots), rest.weight)), np.append(faults, rest.flat())
    order = np.lexsort((faults, shot))
    shot, faults = shot[order], faults[order]
    weight[shot[1:][(np.diff(shot) == 0) & (np.diff(model.group[faults]) == 0)]] = 0
    with np.errstate(divide="ignore"):
        log_weight = np.log(weight / np.sqrt(cores.chance[rows])) + math.log(worth.sum() / shots)
    return Population(Patterns.from_flat(faults, np.bincount(shot, minlength=shots)), log_weight[None])


def _drawn(job: Job, plan: Plan, stage: Descent, odds: Odds, cores: Cores, stream: Hashes) -> list[Population]:
    """One chain's failures, and its kept shots."""
    test, shots = job.space.test, round(_SHOTS * stage.size.growth)
    assert isinstance(test, ChanceTest)
    job.stop.poll()
    draws = min(math.ceil(shots / plan.sampler.passing[stage.rung]), _MOST_DRAWS)
    passing = _passing(job, plan.scales[stage.rung], draws, branch(stream, 0))
    rest = passing.take(np.arange(shots) % passing.size) if passing.size else Patterns.empty(shots)
    with np.errstate(divide="ignore"):
        log_share, kept = np.log(passing.size / draws), np.log(test.kept_and_wrong(rest)[:1] / shots)
    return [
        one.times(log_share) for one in (_failures(job, odds, cores, rest, branch(stream, 1)), Population(rest, kept))
    ]


class TGates(Undetected):
    name = "t-gates"
    stored = (*Sampler.stored, GatesPlan, Rooms)

    def plan(self, job: Job, survey: Survey) -> Answer:
        if not isinstance(job.space.test, ChanceTest):
            return Declined("not every detector is post-selected" if job.problem.inputs.source.t_gates else "no T gate")
        plan = self.asks_for_walk(job) or gates_plan(job)
        reason = "it has T gates, and every detector is post-selected"
        return plan if isinstance(plan, Declined) else self.offer(job, plan, reason)

    def sample(self, job: Job, plan: Plan, stage: Descent) -> Sample:
        size, team, shots, most = (
            stage.size,
            job.team,
            round(_SHOTS * stage.size.growth),
            len(plan.sampler.rooms.plain) + 1,
        )
        grown = job.latest(size.number, lambda: _grown(job, plan.sampler, size))
        odds = job.cached(growing_for).model.odds(plan.scales[stage.rung])
        streams = job.chain_streams(size.chains, Purpose.START, size.number, stage.rung)
        drawn = [_drawn(job, plan, stage, odds, *own) for own in zip(grown, streams[:, None], strict=True)]
        failures, kept = (stacked([both[at] for both in drawn], shots) for at in range(2))
        mine = [np.bincount(np.minimum(one.sizes, most) - 1, one.weight * one.chance, most) for one in grown]
        hits = team.rows(np.sum(failures.log_weight > -np.inf, axis=1), size.chains)
        return Sample(
            failures=failures,
            each=shots,
            diagnostics=Diagnostics(math.nan, hits.sum(), hits.mean() / shots, shots),
            resolution=1 / (size.chains * shots),
            kept=kept_of(team, size.chains, kept, streams),
            own=shares_by_size(team.rows(np.reshape(mine, (-1, most)), size.chains)),
        )

    def checks(self, job: Job, state: Passes) -> list[Check]:
        *planned, heavy = blend(state, "own")[0]
        last = f"cores of over {len(planned)} faults, of which few were grown, make {heavy:.2%}"
        doubt = f"{last} of the rate, so its error may be larger than it seems; try another seed"
        return [judged("heavier errors", doubt if heavy > HEAVY_SHARE else None, last)]
