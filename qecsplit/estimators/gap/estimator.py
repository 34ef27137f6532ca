"""The rate at each cutoff up to `min_gap`: the weight of the kept shots that fail, over that of all the kept shots."""

import functools
from dataclasses import replace

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.crossings.cutoffs import CutoffTilts
from qecsplit.crossings.shadows import shadowing_edges, without
from qecsplit.decoders.gap import GapDecoder
from qecsplit.discovery.discover import Brief
from qecsplit.discovery.findings import Findings, better_guess
from qecsplit.discovery.suspects import group_of_effect
from qecsplit.estimators.mixed.planning import FIRST_SHOTS, Trial, plan_at_target, trial
from qecsplit.estimators.mixed.sampler import Mixed, Tally
from qecsplit.estimators.mixed.searching import draws_of_sets, shared_anew, with_findings
from qecsplit.measures.samples import Kept, kept_of
from qecsplit.parallel.team import Team
from qecsplit.passes.gathering import Gathered
from qecsplit.passes.job import Job
from qecsplit.passes.lower_cutoffs import searched_below, shares_beyond
from qecsplit.passes.protocol import Answer, Declined, Wait, walk_asked_for
from qecsplit.passes.rung import Sample
from qecsplit.passes.state import Descent, Plan
from qecsplit.passes.survey import Survey
from qecsplit.proposals.crossings import crossing_proposals, suspect_crossings
from qecsplit.proposals.mixture import Mixture
from qecsplit.proposals.protocol import Proposal
from qecsplit.sampling.cores import likeliest_faults
from qecsplit.sampling.counts import FEW_FAILURES
from qecsplit.sampling.gaps import cutoffs_for, fates, gap_decoder
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import Purpose
from qecsplit.stats.estimates import Linearized

_FILLED = (0.5, 0.65, 0.8, 0.95)  # the shares of a crossing that the tilts fill
_LEAST_SHARE = 0.01  # of the rate: a first trial is rough, but crossings that do not suit are short by many orders


def _decoder(job: Job) -> GapDecoder:
    decoder = gap_decoder(job.space.test)
    assert decoder is not None
    return decoder


def _tilts(job: Job) -> CutoffTilts:
    return CutoffTilts(job.space, _decoder(job).graphs)


def _shadows(job: Job) -> list[Bools]:
    tilts = job.cached(_tilts)
    return shadowing_edges(tilts.trellis, tilts.at(_FILLED[0]), job.space.effect_chance(job.config.target))


def _cutoffs(job: Job) -> Floats:
    return cutoffs_for(job.space.test, beyond=False)


def _rates(seen: Trial) -> Floats:
    """Failures per shot, by rising cutoff."""
    return seen.sums[:-1:2][::-1]


def _reaches_the_rate(first: Trial, last: Trial, findings: Findings) -> bool:
    """Clusters of post-selected faults need not be edges, and may fail in ways that only levels can follow.

    The heaviest weights of the first trial are left out, since ordinary noise can give those by luck.
    """
    drawn = np.exp(np.sort(first.mixture.log_weights(first.every))[:-FEW_FAILURES]).sum() / first.shots
    return bool(drawn >= _LEAST_SHARE * better_guess(last.rate, findings.second))


class Gap(Mixed):
    name, bar_span = "gap", 0

    def proposals(self, job: Job, scale: float, parameters: Floats, suspects: Ints) -> list[Proposal]:
        tilts, groups = job.cached(_tilts), group_of_effect(job.space, suspects)
        usual = [*map(tilts.at, _FILLED)]
        hidden = [without(tilt, edges) for edges in job.cached(_shadows) for tilt in usual]
        own = crossing_proposals(job.space, scale, tilts.trellis, usual + hidden, groups)
        # Other faults than the target's suspects can set the rate at a lower cutoff.
        believed = [*map(tilts.as_believed, _FILLED)] * bool(tilts.underrated.any())
        return own + suspect_crossings(job.space, scale, tilts.trellis, believed, tilts.underrated)

    def tally(self, job: Job, mixture: Mixture, streams: Hashes) -> Tally:
        """The failures and the kept shots at each cutoff, from the highest down; and all the shots."""
        shots = mixture.shots(streams)
        gap, wrong = fates(job.space.test, shots.patterns, job.stop.poll)
        kept = gap[:, None] >= job.cached(_cutoffs)[::-1]
        both = np.stack([kept & wrong[:, None], kept], axis=2).reshape(len(gap), 2 * kept.shape[1])
        return Tally(shots, np.column_stack([both, np.ones(len(gap), bool)]))

    def with_sums(self, job: Job, stage: Descent, sample: Sample, drawn: Gathered) -> Sample:
        """What passes the highest cutoff is taken from the settled sample, at every cutoff."""
        size, columns = stage.size, 2 * len(job.cached(_cutoffs)) + 1
        terms = drawn.sums.reshape(size.chains, -1, columns).transpose(2, 0, 1) / drawn.shots
        settled = np.exp(job.team.rows(sample.failures.log_total, size.chains))
        failing, kept, every = terms[:-1:2, :, 0], terms[1::2, :, 0], Linearized.log_of_mean(terms[-1, :, 0])
        curve = [
            (
                Linearized.log_of_mean(np.maximum(fails - failing[0], 0) + settled),
                Linearized.log_of_mean(passes) - every,
            )
            for fails, passes in zip(failing[::-1], kept[::-1], strict=True)
        ]
        streams = job.chain_streams(size.chains, Purpose.KEPT, size.number, -1)
        shots = kept_of(job.team, size.chains, drawn.populations[2], streams).shots
        return sample._replace(curve=tuple(curve), influences=terms[:-1:2][::-1], kept=Kept(curve[-1][1], shots))

    def _plan(self, job: Job) -> Plan | Declined:
        seen = trial(self, job, np.zeros(0), Findings(), None, FIRST_SHOTS, job.stream(Purpose.PILOT, 7))
        if not (seen and (found := with_findings(self, job, seen))):
            return Declined("too few crossings fail")
        if (found[1].unreached and not job.estimator) or (job.transform and not _reaches_the_rate(seen, *found)):
            return Declined("the decoder's failures are too unlike crossings", found[1])
        if job.cached(_tilts).underrated.any():
            return self._with_lower_cores(job, *found)
        return plan_at_target(job, *found, 1.0, job.cached(_cutoffs))

    def _with_lower_cores(self, job: Job, seen: Trial, findings: Findings) -> Plan:
        """Faults that the decoder underrates can fail where no crossing leads, and at no cutoff but a low one."""
        space, stream, shots = job.space, job.stream(Purpose.PILOT, 24), seen.shots_needed(job)
        brief = Brief(seen.failures, seen.rate, shots, functools.partial(draws_of_sets, seen.mixture, shots, stream))
        alone = fates(space.test, Patterns.even(likeliest_faults(space)[:, None]), job.stop.poll).score
        lower = searched_below(job, Team(), brief._replace(draws_crossings=True), _rates(seen), alone)
        more = replace(findings, lower_cores=tuple(one.cores for one in lower if one.cores is not None))
        if again := more.lower_cores and shared_anew(self, job, seen, more, stream):
            seen, findings = again._replace(spent=seen.spent, beyond=seen.beyond), more
        plan = plan_at_target(job, seen, findings, 1.0, job.cached(_cutoffs))
        return replace(plan, beyond_cutoffs=shares_beyond(lower, _rates(seen), draws_lists=findings is more))

    def plan(self, job: Job, survey: Survey) -> Answer:
        if not gap_decoder(job.space.test):
            return Declined("no min_gap is in force with plain matching")
        if not job.estimator and (reason := walk_asked_for(job)):
            return Declined(reason)
        if job.transform and job.setbacks:
            return Declined("a check has failed, so a method of another kind is used")
        if not survey.is_screened:
            return Wait.FOR_SURVEY
        plan = job.on_leader(lambda: self._plan(job), job.cached(_tilts).trellis)
        return plan if isinstance(plan, Declined) else self.offer(job, plan, "shots are discarded by their gap")
