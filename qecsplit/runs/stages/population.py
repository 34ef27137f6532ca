"""A rung of the population method."""

from dataclasses import replace

import numpy as np

from qecsplit.runs.stages.job import Job, Step, padded, plan_of, unpadded
from qecsplit.runs.stages.measures import chain_means
from qecsplit.runs.stages.moves import mix_at
from qecsplit.runs.stages.rung import Mixed, Samples, finish_rung
from qecsplit.runs.state import Descent, PerChain, State
from qecsplit.sampling.descent import carried, mixed, renewed
from qecsplit.sampling.population import even_population
from qecsplit.sampling.streams import Purpose
from qecsplit.stats.convergence import effective_samples, nested_rhat


def population_rung(job: Job, state: State, stage: Descent) -> Step:
    plan, size, space, rung = plan_of(state), stage.size, job.space, stage.rung
    mine, copies = job.team.share(size.chains), int(plan.copies[rung])
    before, scale, following = plan.scales[np.clip([rung - 1, rung, rung + 1], 0, len(plan.scales) - 1)]
    streams = job.chain_streams(size.chains, Purpose.RUNG, len(state.passes), rung)

    walkers = even_population(unpadded(stage.walkers.rows), stage.log_totals[mine], size.walkers)
    here, counters = mixed(space, walkers, scale, mix_at(job, plan, rung), copies > 0, streams)
    if following != scale:
        arrived = carried(space, here, scale, following, copies, streams)
        walkers = renewed(space, arrived, following, size.walkers, state.lethal, streams)

    weight = here.by_chain(here.patterns.weight.astype(float))
    moves = counters.sum(axis=1)
    per_chain = np.column_stack([walkers.log_total, chain_means(weight), weight.var(axis=1), moves[:, 0], moves[:, 2]])
    log_totals, means, variances, proposed, accepted = job.team.rows(per_chain, size.chains).T.copy()
    alive = stage.log_totals > -np.inf
    alive |= alive.sum() < 2
    quality = Mixed(
        rhat=nested_rhat(means[alive], variances[alive]),
        effective_samples=effective_samples(means[alive], variances[alive], here.walkers),
        acceptance=accepted[alive].sum() / max(proposed[alive].sum(), 1),
        steps=here.walkers,
    )
    samples = Samples(
        patterns=here.patterns,
        each=here.walkers,
        forward=here.by_chain(space.log_ratio(here.patterns, scale, following)),
        backward=here.by_chain(space.log_ratio(here.patterns, scale, before)),
        score=here.by_chain(here.patterns.sums(space.score(scale), space.table.location)),
        trace=weight,
    )
    onward = replace(stage, walkers=PerChain(padded(walkers.patterns, len(mine), size.walkers)), log_totals=log_totals)
    return finish_rung(job, state, stage, samples, quality, onward)
