"""Failures that set the rate and that strong noise hides, under decoders that are black boxes."""

import itertools
import math

import numpy as np
import pytest
from estimating import estimated, sigmas
from known import measuring
from known.exact_models import Model, needles
from known.traps import random_trap
from known.verdicts import sigmas as sigmas_from
from systems import majority_rate, repetition_dem

from qecsplit.cli.tables import headline
from qecsplit.config.keys import OBJECT_DECODER, make_config
from qecsplit.decoders.protocol import Traits
from qecsplit.discovery.discover import Brief, discover
from qecsplit.discovery.findings import PairsTried
from qecsplit.faults.source import parse_source
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem
from qecsplit.sampling.patterns import Patterns, unpadded
from qecsplit.sampling.streams import root

BITS, P = 9, 1e-5


@pytest.mark.parametrize(("mixed", "lost"), [*itertools.product([False, True], repeat=2)])
def test_a_trap_is_counted_on_a_graph_and_on_a_hypergraph(mixed, lost):
    trap = random_trap(2000, decoder="opaque", mixed=mixed, lost=lost)
    run = measuring.run_once(trap.problem(), seed=0)
    assert run["converged"]
    assert run["estimator"] == ("walk" if mixed else "crossings")
    assert abs(sigmas_from(run, trap.answer(0.03))) < 4


def crosstalk(**settings):
    """A rare error flips three bits of nine, on line 10, and the decoder does not know of it."""
    source = parse_source(repetition_dem([P] * BITS) + "\nerror(1e-10) D2 D5\n", "crosstalk", is_dem=True)
    believed = parse_source(repetition_dem([P] * BITS), "believed", is_dem=True)
    return estimated(build_problem(make_config(settings), Inputs(source, believed))).summary


@pytest.mark.parametrize("name", ["crossings", "walk"])
def test_a_rare_error_gets_its_share_and_is_named(name):
    summary = crosstalk(estimator=name)
    truth = majority_rate(BITS, P) + 1e-10 * math.comb(6, 2) * P**2
    assert sigmas(summary, truth) < 4
    assert summary["culprits"][0]["share"] > 0.8
    assert summary["likeliest_cores"][0]["weight"] == 3
    assert summary["culprits"][0]["line"] in [fault["line"] for fault in summary["likeliest_cores"][0]["faults"]]


def test_the_papers_method_exits_3_for_what_the_search_found():
    summary = crosstalk(method="chains", rel_error=0.5, max_steps=300)
    failed = {check["name"] for check in summary["checks"] if check["outcome"] == "failed"}
    assert not summary["converged"]
    assert failed & {"search", "known cores"}


class FailsOnSomePairs:
    """The syndrome gives the errors away. Any three of 400 fail, and so do 399 pairs: those 200 or 201 apart."""

    count = 400

    def paired(self, errors):
        return (errors[:, :200] & errors[:, 200:]).any(axis=1) | (errors[:, :199] & errors[:, 201:]).any(axis=1)

    def decode_batch(self, syndromes):
        fired = np.unpackbits(syndromes, axis=1, count=self.count, bitorder="little")
        errors = np.bitwise_xor.accumulate(fired[:, ::-1], axis=1)[:, ::-1]
        return (((errors.sum(axis=1) > 2) | self.paired(errors)) ^ errors[:, 0]).astype(np.uint8)[:, None]


class FailsOnStrayPairs(FailsOnSomePairs):
    """Each of the first half fails with one of the others, and no slide leads from one such pair to the next."""

    def paired(self, errors):
        half = self.count // 2
        return (errors[:, :half] & errors[:, half + np.arange(half) * 77 % half]).any(axis=1)


def scattered(traits=None, kind=FailsOnSomePairs, count=400, p=P, **settings):
    text = f"error({p}) D0 L0\n" + "".join(f"error({p}) D{at - 1} D{at}\n" for at in range(1, count))
    decoder = kind()
    decoder.traits, decoder.count = traits, count
    inputs = Inputs(parse_source(text, "pairs", is_dem=True), decoder=decoder)
    return estimated(build_problem(make_config({"decoder": OBJECT_DECODER, "estimator": "walk", **settings}), inputs))


def test_a_scattered_class_of_light_failures_is_counted():
    summary = scattered().summary
    assert summary["converged"]
    assert sigmas(summary, 399 * P**2 + math.comb(400, 3) * P**3) < 4


def outcome_of(name, summary):
    return next(check["outcome"] for check in summary["checks"] if check["name"] == name)


@pytest.mark.parametrize("traits", [Traits(cost=20, is_random=False), Traits(is_random=True)], ids=["slow", "random"])
def test_it_is_counted_with_a_slow_or_random_decoder_and_few_walkers(traits):
    summary = scattered(traits, walkers=4, chains=20, rel_error=0.2).summary
    assert summary["converged"]
    assert sigmas(summary, 399 * P**2 + math.comb(400, 3) * P**3) < 4


def test_pairs_that_no_slide_joins_are_counted():
    summary = scattered(kind=FailsOnStrayPairs).summary
    assert summary["converged"]
    assert sigmas(summary, 200 * P**2 + math.comb(400, 3) * P**3) < 4


def with_little_work(count, seed):
    slow, p = Traits(cost=3000, is_random=False), P * (400 / count) ** 2
    return scattered(slow, FailsOnStrayPairs, count, p, walkers=2, chains=3, max_passes=1, seed=seed).summary


@pytest.mark.parametrize("seed", range(3))
def test_a_very_slow_decoder_is_still_asked_of_every_pair_where_they_are_few(seed):
    summary = with_little_work(400, seed)
    assert summary["converged"]
    assert summary["any_pairs"] == {"pairs": 79_800, "tried": 79_800, "failed": 200}
    assert sigmas(summary, 200 * P**2 + math.comb(400, 3) * P**3) < 4


@pytest.mark.parametrize("seed", range(6))
def test_a_class_that_the_search_cannot_fill_out_needs_walkers_that_meet_it(seed):
    summary = with_little_work(1200, seed)
    assert 0 < summary["any_pairs"]["tried"] < summary["any_pairs"]["pairs"]
    assert outcome_of("search", summary) == "failed"
    assert not summary["converged"]


def test_rare_noise_has_a_share_of_its_own_however_short_the_search():
    trap = random_trap(2000, decoder="opaque", mixed=True, lost=False)
    problem = trap.problem()
    problem.space.test.cost = 10
    summary = estimated(problem).summary
    assert outcome_of("search", summary) == "passed"
    assert abs(sigmas_from(summary, trap.answer(0.03))) < 4


def test_the_faults_of_a_few_ancestors_are_not_named_as_culprits():
    summary = scattered(walkers=2, chains=3, max_passes=1).summary
    assert summary["logical_error_rate"]
    assert summary["culprits"] == []


class BlindToSyndromes:
    """For errors that each fire a detector of their own."""

    traits = Traits(is_random=False)

    def __init__(self, cores, detectors):
        self.blind = {np.packbits(np.isin(np.arange(detectors), core), bitorder="little").tobytes() for core in cores}

    def decode_batch(self, syndromes):
        return np.array([[row.tobytes() in self.blind] for row in syndromes], np.uint8).reshape(-1, 1)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_a_few_likely_faults_that_fail_together_and_share_no_detector(seed):
    """Among many rare ones that fail alone, and so take all of its random starts."""
    random, size = np.random.default_rng(seed), 3 + seed % 3
    chances = random.permutation(np.append(1e-5 * random.uniform(1, 2, 12), np.full(300, 1e-40)))
    text = "".join(f"error({chance!r}) D{at}{' L0' * (chance < 1e-9)}\n" for at, chance in enumerate(chances.tolist()))
    core = np.sort(random.choice(np.flatnonzero(chances > 1e-9), size, replace=False))
    decoder = BlindToSyndromes([core], len(chances))
    space = Model("hot spots", text, 0, {}, decoder).problem().space
    brief = Brief(Patterns.empty(0), float(chances[core].prod()), 1000, lambda sets: np.zeros(sets.size))
    findings = discover(space, brief, np.zeros(0, int), None, 1, root(seed))
    assert space.effects_of(Patterns.of([core])).names()[0] in unpadded(findings.cores).names()


def far_pairs(errors, cores):
    """Equally likely faults that share no detector. The search may try 24,000 pairs at first."""
    text = "".join(f"error(1e-5) D{at}\n" for at in range(errors)) + f"error(1e-40) D{errors} L0\n"
    space = Model("far pairs", text, 0, {}, BlindToSyndromes(cores, errors + 1)).problem().space
    brief = Brief(Patterns.empty(0), 1e-10, 6000, lambda sets: np.zeros(sets.size))
    findings = discover(space, brief, np.zeros(0, int), None, 1, root(0))
    return findings, np.isin(space.effects_of(Patterns.even(cores)).names(), unpadded(findings.cores).names())


def scattered_pairs(errors, count):
    return np.sort(np.random.default_rng(0).permutation(errors)[: 2 * count].reshape(-1, 2))


@pytest.mark.parametrize(
    ("errors", "cores", "are_all_tried"),
    [
        (150, np.array([[17, 101]]), True),
        (600, scattered_pairs(600, 60), True),
        (600, np.arange(250, 350)[:, None] + [0, 7], False),
        (900, np.arange(400, 520)[:, None] + [0, 7], False),
    ],
    ids=["one", "scattered", "images of one", "images of one, among too many to try"],
)
def test_it_lists_every_failing_pair_that_shares_no_detector(errors, cores, are_all_tried):
    findings, is_listed = far_pairs(errors, cores)
    assert is_listed.all()
    assert not findings.unreached
    assert findings.any_pairs.pairs == math.comb(errors + 1, 2)
    assert (findings.any_pairs.tried == findings.any_pairs.pairs) == are_all_tried


def test_failing_pairs_that_cannot_all_be_listed_count_as_unreached():
    findings, is_listed = far_pairs(1100, scattered_pairs(1100, 400))
    assert not is_listed.all()
    assert findings.unreached > 400 * 1e-10 / 2


def test_pairs_that_are_too_many_to_sample_are_reported_as_not_tried():
    findings, _ = far_pairs(4000, np.array([[17, 101]]))
    assert findings.any_pairs == PairsTried(math.comb(4001, 2), 0, 0)


def test_the_result_says_how_many_pairs_were_tried():
    text = "".join(f"error(1e-5) D{at}\n" for at in range(30)) + "error(1e-12) D30 L0\n"
    summary = estimated(Model("far pair", text, 0, {}, BlindToSyndromes([[3, 20]], 31)).problem()).summary
    assert summary["any_pairs"] == {"pairs": 435, "tried": 435, "failed": 1}
    assert "any two faults      1 of all 435 pairs fails" in headline(summary)


@pytest.mark.parametrize("seed", range(3))
def test_where_one_core_counts_by_itself_no_other_is_left_to_luck(seed, monkeypatch):
    model, found = needles(np.random.default_rng(seed), errors=120, count=6), []
    monkeypatch.setattr("qecsplit.passes.job.discover", lambda *given: found.append(discover(*given)) or found[-1])
    summary = estimated(model.problem(seed=seed, max_passes=1)).summary
    assert np.count_nonzero(unpadded(found[0].cores).weight == 3) == 6
    assert sigmas(summary, model.rate) < 4
