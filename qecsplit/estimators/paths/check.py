"""Paths as an independent check of a ladder that was walked."""

from qecsplit.estimators.paths.planning import path_graphs_for
from qecsplit.estimators.paths.shots import graphs_cost, path_shots
from qecsplit.passes.checks import against_count
from qecsplit.passes.job import Job
from qecsplit.passes.state import Passes
from qecsplit.results.report import SKIPPED, Check
from qecsplit.sampling.streams import Purpose

_HITS = 400
_SHARE = 0.05  # of the run's decodes


def against_paths(job: Job, state: Passes) -> Check:
    """For a walked ladder, which can miss a light kind of failure that paths cannot."""
    plan, config, estimate = state.plan, job.config, state.sampled
    if config.paths == "off":
        return Check("paths", SKIPPED, "paths is off")
    if graphs_cost(job.space, plan.scales.max()) > job.decodes:
        return Check("paths", SKIPPED, "the graph's distances would take longer to find than the run did")
    shots = (graphs := job.cached(path_graphs_for)) and path_shots(graphs, config.target)
    most_cost = min(max(_SHARE * job.decodes, 5 * _HITS), 50 * _HITS)
    if not (counts := shots and shots.counted(job.stream(Purpose.CHECK, 2), _HITS, lambda _: most_cost)):
        return Check("paths", SKIPPED, "the decoder, the graph or the noise allows no paths")
    assert shots
    hits, rate_of_hit = counts.hits, shots.bound / counts.shots
    seen = f"{hits} of them give {hits * rate_of_hit:.3g} at the target"
    doubt = (
        f"failures drawn from paths disagree: {seen}; run the population method with no ladder, start or moves of "
        "your own, so that it can use paths"
    )
    return against_count(job, "paths", hits, estimate.rate / rate_of_hit, estimate, seen, doubt)
