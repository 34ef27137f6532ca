"""Shrinking, the exhaustive searches, and the verdict."""

import functools
import itertools
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import stim

from qecsplit.config.keys import make_config
from qecsplit.errors import InputError
from qecsplit.faults.source import parse_source
from qecsplit.parallel.team import Team
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem
from qecsplit.pruning.cores import Recipe, cores_of
from qecsplit.pruning.distance import RivalSearch
from qecsplit.pruning.driver import prune
from qecsplit.pruning.mechanisms import Mechanisms
from qecsplit.pruning.samples import drawn_sample
from qecsplit.pruning.searches import try_singles_and_pairs, try_subsets
from qecsplit.pruning.shrink import remove_in_bulk, remove_one_at_a_time, remove_random_subsets
from qecsplit.pruning.trials import Trials
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import fan_out, root

QUICK = {"patterns": 30, "prune_rounds": 50, "slides": 30}


def problem_of(text, *, is_dem=True, decoder_object=None, model=None, **settings):
    given = model and parse_source(model, "model", is_dem=True)
    inputs = Inputs(parse_source(text, "input", is_dem=is_dem), given, decoder=decoder_object)
    return build_problem(make_config(QUICK | settings), inputs)


def verdict_of(problem):
    summary = prune(problem, Team()).to_json()
    return summary["min_weight"], *(summary["verdict"][key] for key in ("expected_weight", "fault_tolerant", "cause"))


def line_of(length, first=0.01):
    """A repetition code's model."""
    middle = [f"error(0.01) D{at} D{at + 1}" for at in range(length - 2)]
    return "\n".join([f"error({first}) D0 L0", *middle, f"error(0.01) D{length - 2}"])


@functools.cache
def surface(distance, **settings):
    config = {"code": "surface", "distance": distance, "p": 1e-3, "weights": "unit", "patterns": 40, "max_sets": 10**4}
    return build_problem(make_config(config | settings))


@functools.cache
def failures():
    space = surface(5).space
    return space.test, space.without_hidden(drawn_sample(surface(5), Team()).patterns), fan_out(root(0), 40)


def rows(patterns):
    return [patterns.row(row).tolist() for row in range(patterns.size)]


@pytest.mark.parametrize(
    "shrink", [remove_one_at_a_time, remove_in_bulk, functools.partial(remove_random_subsets, rounds=100, most=4)]
)
def test_shrinking_leaves_a_lighter_subset_that_fails(shrink):
    test, patterns, streams = failures()
    before = rows(patterns)
    cores = shrink(test, patterns, streams)
    assert rows(patterns) == before
    assert test.fails(cores).all()
    assert all(set(core) <= set(pattern) for core, pattern in zip(rows(cores), before, strict=True))
    assert cores.weight.sum() < patterns.weight.sum()


@pytest.mark.parametrize("recipe", [Recipe(True, 0, 1, 0), Recipe(False, 5, 4, 40)])
def test_cores_fail_spare_no_fault_and_do_not_depend_on_their_batch(recipe):
    test, patterns, streams = failures()
    mechanisms = Mechanisms(surface(5).space)
    cores = cores_of(test, mechanisms, patterns, streams, recipe)
    assert test.fails(cores).all()
    assert all((np.diff(test.table.location[core]) > 0).all() for core in rows(cores))
    less = [rest for core in rows(cores) for rest in itertools.combinations(core, len(core) - 1)]
    assert not test.fails(Patterns.of(less)).any()
    assert (
        rows(cores_of(test, mechanisms, patterns.take(slice(1, None, 7)), streams[1::7], recipe)) == rows(cores)[1::7]
    )


def test_only_random_subsets_remove_faults_that_cancel():
    """The paper's example: of three flips of one qubit, two can go but one cannot."""
    test = problem_of("error(0.1) L0\n" * 3).space.test
    three, stream = Patterns.of([[0, 1, 2]]), root(0)
    assert remove_one_at_a_time(test, three, stream).weight == [3]
    assert remove_random_subsets(test, three, stream, rounds=100, most=1).weight == [3]
    assert remove_random_subsets(test, three, stream, rounds=100, most=2).weight == [1]


def test_a_round_removes_no_more_than_the_largest_removal():
    test, patterns, streams = failures()
    removed = patterns.weight - remove_random_subsets(test, patterns, streams, rounds=1, most=2).weight
    assert set(removed) == {0, 1, 2}


def test_trials_answer_as_the_decoder_does_and_decode_once():
    space = surface(5).space
    shots, trials = space.draw(10, fan_out(root(1), 200)), Trials(space.test, 200)
    truth = space.test.fails(shots)
    assert 0 < truth.sum() < 200
    assert (trials.fails(np.arange(200), shots) == truth).all()
    decodes = space.test.decodes
    assert (trials.fails(np.arange(200), shots) == truth).all()
    assert space.test.decodes == decodes


def test_slides_find_the_missing_hook_far_more_often_than_the_paper_alone():
    problem = surface(7, omit_hooks="x", patterns=60, prune_rounds=200)
    slid = prune(problem, Team()).to_json()
    alone = prune(replace(problem, config=replace(problem.config, slides=0)), Team()).to_json()
    assert slid["weights"]["3"] > 10 > alone["weights"].get("3", 0)
    assert sum(slid["weights"].values()) == sum(core["count"] for core in slid["cores"]) == 60
    assert (slid["verdict"]["fault_tolerant"], slid["verdict"]["cause"]) == (False, "decoder")
    for core in slid["cores"][:10]:
        ends = [[core["detector_coordinates"][str(end)] for end in fault["detectors"]] for fault in core["faults"]]
        assert any(np.subtract(late, early).tolist() == [-2, 2, 1] for at in ends for early in at for late in at)


def test_a_sound_decoder_gives_evidence_and_no_proof():
    summary = prune(surface(7, prune_rounds=200, slides=200), Team()).to_json()
    assert (summary["min_weight"], summary["verdict"]["fault_tolerant"], summary["pairs"]) == (4, None, None)
    assert summary["verdict"]["evidence"][0].startswith("None lighter than 4 in 40 patterns")
    assert not any("fault tolerant" in line for line in summary["verdict"]["proved"])


def test_concatenated_bacon_shor_fails_with_four_faults():
    problem = build_problem(make_config({"code": "bacon-shor", "distance": 3, "rounds": 1, "p": 1e-4, **QUICK}))
    assert verdict_of(problem) == (4, 4, None, None)


def test_singles_and_pairs_agree_with_trying_every_fault_at_every_location():
    circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2, after_clifford_depolarization=0.01)
    problem = problem_of(str(circuit), is_dem=False)
    space = problem.space
    faults, location = np.flatnonzero(space.fault_chance(1)).tolist(), space.table.location
    pairs = Patterns.of([pair for pair in itertools.combinations(faults, 2) if len(set(location[list(pair)])) == 2])
    failing = {frozenset(space.table.effect[pair]) for pair in rows(pairs.take(space.test.fails(pairs)))}
    found = try_singles_and_pairs(problem, Team(), Mechanisms(space))
    assert found.singles == (len(set(space.table.effect[faults])), 0)
    assert found.pairs.failing == len(failing) > 0
    assert {frozenset(space.table.effect[pair]) for pair in rows(found.examples)} == failing


def test_faults_that_exclude_each_other_are_no_pair():
    text = "PAULI_CHANNEL_2(.1,0,0,.1,0,0,0,0,0,0,0,0,0,0,0) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\n"
    problem = problem_of(text + "OBSERVABLE_INCLUDE(0) rec[-1]", is_dem=False, postselect="all", search_budget=1000)
    summary = prune(problem, Team()).to_json()
    assert (summary["min_weight"], summary["pairs"]["failing"], summary["cores"]) == (None, 0, [])


def test_a_fault_too_rare_to_sample_is_still_found():
    rare = line_of(5) + "\nerror(1e-15) D0 D1 D2 D3 L0"
    summary = prune(problem_of(rare, model=line_of(5), slides=0, distance=5), Team()).to_json()
    assert (summary["min_weight"], summary["weights"]["1"], summary["singles"]["failing"]) == (1, 0, 1)
    assert summary["cores"][0]["faults"][0]["line"] == 6


def test_subsets_find_what_pruning_left_and_say_when_they_were_too_many():
    problem = problem_of(line_of(5))
    cores = Patterns.of([[0, 1, 2, 3, 4], [0, 1, 2]])
    lighter, done = try_subsets(problem, Team(), cores, below=4)
    assert (lighter.weight.tolist(), done) == ([3, 3], {"below": 4, "cores": 2, "done": 2})
    same, done = try_subsets(replace(problem, config=replace(problem.config, max_sets=6)), Team(), cores, below=4)
    assert (rows(same), done["done"]) == (rows(cores), 1)


class AlwaysFlips:
    def decode_batch(self, syndromes):
        return np.ones((len(syndromes), 1), np.uint8)


SHORTCUT = line_of(7) + "\nerror(0.01) D0 D4"
HYPEREDGES = "error(0.01) D0 D1 D2 L0\nerror(0.01) D2 D3 D4\nerror(0.01) D0 D1 D3 D4"


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        (line_of(5), {"distance": 5}, (3, 3, True, None)),
        (line_of(5), {}, (3, 3, None, None)),
        (line_of(7), {}, (4, 4, None, None)),
        (line_of(5), {"distance": 7}, (3, 4, False, "circuit")),
        (SHORTCUT, {"distance": 7}, (2, 4, False, "circuit")),
        (SHORTCUT, {}, (2, 2, None, None)),
        (line_of(5), {"model": line_of(5, first=1e-12)}, (1, 3, False, "decoder")),
        (line_of(3), {"postselect": "all", "distance": 3}, (3, 3, True, None)),
        (line_of(3), {"postselect": "all", "distance": 5}, (3, 5, False, "circuit")),
        (HYPEREDGES, {"decoder": "table", "distance": 3}, (2, 2, True, None)),
        (line_of(5) + "\nerror(0.01) D0 D1 D2 L0\nerror(0.02) D0 D1 D2", {"decoder": "table"}, (1, 1, None, None)),
        (line_of(3) + "\nerror(0.01) L1", {"observables": 0, "distance": 3}, (2, 2, True, None)),
        (line_of(3), {"decoder_object": AlwaysFlips()}, (0, 2, False, "decoder")),
    ],
)
def test_verdicts(text, settings, expected):
    assert verdict_of(problem_of(text, **settings)) == expected


def test_rivals_agree_with_brute_force():
    generator = np.random.default_rng(0)
    symptoms = [[f"D{at}" for at in generator.choice(9, size, replace=False)] for size in generator.integers(1, 4, 14)]
    text = "\n".join(" ".join(["error(0.01)", *fired, "L0" * (at % 3 == 0)]) for at, fired in enumerate(symptoms))
    table = problem_of(text, decoder="table", table_weight=1).space.full_table
    sets = [faults for size in range(4) for faults in itertools.combinations(range(14), size)]
    flipped = {faults: frozenset(table.symptoms(np.array(faults, int)).tolist()) for faults in sets}
    lightest = {}
    for faults in sets:
        lightest.setdefault(flipped[faults], len(faults))
    search, answers = RivalSearch(table), set()
    for core in sets[1:]:
        if lightest[flipped[core]] == len(core):
            rival = lightest.get(flipped[core] ^ {table.detectors}, 9)
            answers.add(answer := (rival if rival <= len(core) else None, True))
            assert search.of(np.array(core)) == answer
    assert len(answers) >= 4


@pytest.mark.parametrize("proposal", ["subregion", "bv"])
def test_a_chain_lists_each_core_once_with_its_repeats(proposal):
    chain = prune(surface(3, **QUICK, chain_steps=300, proposal=proposal), Team()).to_json()["chain"]
    firsts = [core["first_step"] for core in chain["cores"]]
    assert sum(core["count"] for core in chain["cores"]) == 300
    assert firsts[0] == 0 and firsts == sorted(set(firsts)) and 1 < len(firsts) < 300
    assert all(core["lost_observables"] for core in chain["cores"])


def run_holding(*rungs):
    stored = [(patterns.flat(), patterns.weight) for patterns in rungs]
    return SimpleNamespace(directory=Path("run"), scales=[6.0, 3.0, 1.0][: len(rungs)], patterns=stored.__getitem__)


def test_a_run_gives_its_last_rung_with_patterns_and_is_topped_up():
    problem, (_, patterns, _) = surface(5, patterns=10, slides=0, prune_rounds=0, max_sets=0), failures()
    run = run_holding(patterns, patterns.take(slice(4)), Patterns.empty(0))
    first, last = prune(problem, Team(), run, rung=0), prune(problem, Team(), run)
    assert (first.summary["scale"], first.summary["warnings"]) == (6, [])
    sampled = [shot for shot, core in zip(first.origins, first.summary["cores"], strict=True) if core["count"]]
    assert sorted(list(shot.faults) for shot in sampled) == sorted(rows(patterns)[::4])
    assert (last.summary["rung"], last.summary["patterns"]) == (1, 10)
    assert "other 6 were made" in last.summary["warnings"][0]
    assert all(shot.lost for shot in last.origins)
    assert "new ones were drawn" in prune(problem, Team(), run_holding()).summary["warnings"][0]
    with pytest.raises(InputError, match="rungs 0 to 2"):
        prune(problem, Team(), run, rung=3)
    with pytest.raises(InputError, match="no longer fail"):
        prune(problem, Team(), run_holding(Patterns.of([[0]])))
