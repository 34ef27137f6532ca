"""The complementary gap against every explanation of small graphs, and its estimators against exact sums."""

import csv
import io
import math

import numpy as np
import pytest
import stim
from commands import call, refusal
from estimating import estimated, sigmas
from kept_systems import exact_kept, first, surface, within
from known.exact_models import Model, line_fates, line_text, lines
from systems import problem_of, repetition_dem

import qecsplit
from qecsplit.estimators.levels.estimator import Levels
from qecsplit.sampling.patterns import Patterns

SURFACE = surface(3, 2e-3, 2)
MIDDLE = """
error(0.01) D0
error(0.03) D0 D1 L0
error(0.02) D1 D2
error(0.004) D2
error(0.002) D2 L0
error(0.01) D1 ^ D3 L1
error(0.05) D3 D4
error(0.02) D4
error(0.0001) L1
"""
"""An observable in the middle of its graph, two boundary edges on one detector, and an error that nothing detects."""


def least_weights(model):
    """By observables and syndrome: the least weight of any set of edges, in dB."""
    count, edges = model.num_detectors, {}
    for error in (error for error in model.flattened() if error.type == "error"):
        for part in error.target_groups():
            mask = sum(1 << (target.val + count * target.is_logical_observable_id()) for target in part)
            edges[mask] = edges.get(mask, 0) + error.args_copy()[0] * (1 - 2 * edges.get(mask, 0))
    every = np.arange(1 << count + model.num_observables)
    least = np.where(every, np.inf, 0)
    for mask, chance in edges.items():
        least = np.minimum(least, least[every ^ mask] + 10 * np.log10((1 - chance) / chance))
    return least.reshape(-1, 1 << count)


@pytest.mark.parametrize(("text", "is_dem"), [(SURFACE, False), (MIDDLE, True)], ids=["surface", "middle"])
def test_the_gap_is_that_between_the_two_best_explanations(text, is_dem):
    decoder = problem_of(text, is_dem=is_dem, min_gap=12).space.test.decoder
    syndromes = np.arange(0, 1 << decoder.model.num_detectors, 3, dtype="<u2")
    least = least_weights(decoder.model)[:, syndromes]
    best, second = np.sort(least, axis=0)[:2]
    packed = syndromes.view(np.uint8).reshape(-1, 2)[:, : (decoder.model.num_detectors + 7) // 8]
    assert decoder.with_gaps(packed)[1] == pytest.approx(second - best, abs=1e-3)
    answers, clear = decoder.decode_batch(packed), second - best > 1e-3
    assert (answers[clear, 0] == least.argmin(axis=0)[clear]).all()
    assert (answers[:, 1] == (second - best < 12)).all()


def exact_curve(text, points, **settings):
    return [
        exact_kept(problem_of(text, **settings | {"min_gap": one["min_gap"]}).space, settings.get("scale", 1))
        for one in points
    ]


@pytest.mark.parametrize(
    ("text", "settings", "estimator"),
    [
        (SURFACE, {"scale": 0.01, "min_gap": 42}, "gap"),
        (SURFACE, {"scale": 0.1, "min_gap": 42, "postselect": first(7)}, "conditioned"),
        (MIDDLE, {"is_dem": True, "scale": 0.1, "min_gap": 12}, "gap"),
    ],
    ids=["surface", "with post-selection", "middle"],
)
def test_a_run_meets_the_exact_curve(text, settings, estimator):
    summary = estimated(problem_of(text, **settings, rel_error=0.04)).summary
    assert (summary["estimator"], summary["converged"]) == (estimator, True)
    points = summary["gap_curve"][::-3]
    assert (points[0]["min_gap"], points[0]["logical_error_rate"]) == (
        settings["min_gap"],
        summary["logical_error_rate"],
    )
    for point, exact in zip(points, exact_curve(text, points, **settings), strict=True):
        assert sigmas(point, exact.rate) < 4
        assert within(point["discard_rate"], 1 - exact.kept, point["discard_rate_stderr"] + 1e-12)


def test_counts_meet_the_exact_curve_beyond_their_own_cutoff():
    summary = estimated(problem_of(SURFACE, scale=5, min_gap=7, rel_error=0.03), command="mc").summary
    points = summary["gap_curve"][1:5]
    assert [point["min_gap"] for point in points] == [5, 7, 10, 15]
    assert points[1]["failures"] == summary["failures"]
    for point, exact in zip(points, exact_curve(SURFACE, points, scale=5), strict=True):
        assert sigmas(point, exact.rate) < 4
        assert within(point["discard_rate"], 1 - exact.kept, point["discard_rate_stderr"])


def test_a_walk_discards_by_the_gap_too():
    problem = problem_of(SURFACE, min_gap=10, paths="off", start_scale=4)
    summary, exact = estimated(problem).summary, exact_kept(problem.space, 1)
    assert summary["estimator"] == "walk"
    assert sigmas(summary, exact.rate) < 4
    assert within(summary["discard_rate"], 1 - exact.kept, summary["discard_rate_stderr"])


def test_the_curve_is_reported_and_drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stim.Circuit(SURFACE).to_file("small.stim")
    assert "least gap, dB" in call("run", "small.stim", "--min-gap", 22, "--output", "a").out
    call("mc", "small.stim", "--min-gap", 5, "--rel-error", 0.3, "--output", "b")
    rows = [row for row in csv.DictReader(io.StringIO(call("report", "a", "--csv").out)) if row["kind"] == "gap"]
    assert [float(row["min_gap"]) for row in rows] == [0, 5, 10, 15, 20, 22]
    assert float(rows[-1]["discard_rate_stderr"]) > 0
    call("plot", "a", "b", "--kind", "discards")
    axes = qecsplit.plot("a", kind="discards").axes[0]
    drawn, point = axes.containers[0], qecsplit.load("a").to_json()["gap_curve"][-1]
    assert (drawn.has_xerr, drawn.has_yerr) == (True, True)
    assert drawn.lines[0].get_xydata()[-1].tolist() == [point["discard_rate"], point["logical_error_rate"]]
    call("mc", "small.stim", "--rel-error", 0.3, "--output", "plain")
    assert "--min-gap" in refusal("plot", "plain", "--kind", "discards")
    assert "min_gap is 22" in refusal("run", "small.stim", "--min-gap", 21, "--output", "a")


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        ("error(0.1) D0 D1 L0\nerror(0.1) D1 D2\nerror(0.1) D0 D2", {}, "closed loop"),
        (MIDDLE, {"decoder": "table"}, "min_gap needs"),
        (MIDDLE, {"min_gap": -1}, "min_gap"),
    ],
)
def test_refusals(text, settings, cause):
    with pytest.raises(qecsplit.InputError, match=cause):
        problem_of(text, is_dem=True, **{"min_gap": 10} | settings)


def test_a_graph_with_no_logical_error_has_no_small_gap():
    test = problem_of("error(0.1) D0 L0\nerror(0.1) D0 D1", is_dem=True, min_gap=500).space.test
    assert test.decode(np.array([[1], [3]], np.uint8)).tolist() == [[1, 0], [0, 0]]


def test_a_detector_that_copies_the_observable_is_named():
    text = repetition_dem([0.01] * 3).replace("L0", "D2 L0")
    assert "D2 is a copy of L0" in problem_of(text, is_dem=True).warnings[0]
    assert problem_of(repetition_dem([0.01] * 3), is_dem=True).warnings == ()


@pytest.mark.parametrize(
    ("blocks", "min_gap"),
    [([(5, 2e-3)] * 7 + [(3, 1e-6)], 35), ([(75, 2e-3)], 5), ([(25, 3e-16)], 20)],
    ids=["many observables", "past the matching's clock", "past the square of a float"],
)
def test_extreme_lines_meet_their_exact_rates(blocks, min_gap):
    model = lines(blocks, min_gap=min_gap)
    summary = estimated(model.problem()).summary
    assert (summary["estimator"], summary["converged"]) == ("gap", True)
    assert sigmas(summary, model.rate) < 4


def test_a_rare_error_on_several_edges_is_counted_at_every_cutoff():
    edges = repetition_dem([2e-5] * 11)
    text = edges + "error(3e-9) D0 D1 ^ D4 D6 ^ D8 D9\n"
    summary = estimated(Model("three at once", text, 0, {"min_gap": 60}, believed=edges).problem()).summary
    # It flips four bits. Two more win the vote by one bit, which is 47 dB, and three more by three.
    for point, more in ((summary["gap_curve"][0], 2), (summary["gap_curve"][-1], 3)):
        assert sigmas(point, 3e-9 * math.comb(7, more) * 2e-5**more) < 4


@pytest.mark.parametrize("decoder", ["pymatching", "pymatching-correlated"])
def test_a_match_too_long_for_the_librarys_clock_is_made(decoder):
    test = problem_of(repetition_dem([1e-3] * 301), is_dem=True, decoder=decoder).space.test
    assert test.fails(Patterns.of([range(150), range(151)])).tolist() == [False, True]


def line_with_bursts(seed):
    """A repetition code with some bursts that its decoder is not told of: the texts, a cutoff and the exact curve."""
    rng = np.random.default_rng(seed)
    length, rate = int(rng.choice([7, 9, 11])), 10 ** rng.uniform(-4, -2.5)
    text = told = repetition_dem([rate] * length)
    every = np.arange(1 << length)
    flipped, lines = np.bitwise_count(every).astype(int), [line.split(") ")[1] for line in told.splitlines()]
    chance = rate**flipped * (1 - rate) ** (length - flipped)
    bursts = [(rng.integers(2, length // 2 + 2), 1), (length - rng.integers(2), rng.uniform(2, 4))]
    for size, power in [*bursts, *zip(rng.integers(2, length, rng.integers(3)), rng.uniform(1, 3, 2), strict=False)]:
        start, burst = rng.integers(length - size + 1), float(rate**power)
        text += f"error({burst!r}) {' ^ '.join(lines[start : start + size])}\n"
        chance = (1 - burst) * chance + burst * chance[every ^ ((1 << size) - 1 << start)]
    signed = (2 * flipped - length) * 10 * math.log10((1 - rate) / rate)

    def exact(cutoff):
        return chance[signed >= cutoff].sum() / chance[np.abs(signed) >= cutoff].sum()

    return text, told, round(signed.max() * rng.uniform(0.5, 0.95)), exact


@pytest.mark.parametrize("seed", range(6))
def test_a_deep_failure_does_not_hide_those_that_set_the_rate_at_lower_cutoffs(seed):
    text, told, cutoff, exact = line_with_bursts(seed)
    result = qecsplit.estimate(stim.DetectorErrorModel(text), decoder_dem=stim.DetectorErrorModel(told), min_gap=cutoff)
    assert max(sigmas(point, exact(point["min_gap"])) for point in result.to_json()["gap_curve"]) < 4


def test_a_cutoff_above_the_gap_of_a_quiet_shot_is_warned_of():
    low, high = (problem_of(repetition_dem([1e-2] * 3), is_dem=True, min_gap=gap).warnings for gap in (59, 60))
    assert not low
    assert "above 59.87, the gap when no detector fires" in high[0]


@pytest.fixture
def climbs(monkeypatch):
    """A list that grows whenever levels are sampled."""
    calls, sample = [], Levels.sample
    monkeypatch.setattr(Levels, "sample", lambda *arguments: calls.append(1) or sample(*arguments))
    return calls


@pytest.mark.parametrize("seed", range(4))
def test_crossings_serve_a_code_that_is_partly_post_selected(climbs, seed):
    """Post-selection ties the first few bits into one, which leaves a line with one heavy edge."""
    random = np.random.default_rng(seed)
    tied, free, p = int(random.integers(2, 4)), int(random.integers(6, 11)), 10 ** random.uniform(-5, -3)
    step, cluster = 10 * math.log10((1 - p) / p), p**tied / (p**tied + (1 - p) ** tied)
    cutoff = float(random.uniform(0.1, 0.9) + random.integers(2)) * step
    right, wrong = line_fates([1, free], [cluster, p], cutoff)
    settings = {"postselect": first(tied - 1), "min_gap": cutoff, "estimator": "conditioned", "seed": seed}
    summary = estimated(problem_of(line_text([p] * (tied + free)), is_dem=True, **settings)).summary
    assert summary["converged"]
    assert sigmas(summary, wrong / (right + wrong)) < 4
    assert summary["undetected_share"] == 0
    assert not climbs


def test_levels_take_over_where_crossings_do_not_draw_the_failures(climbs):
    """A pair that post-selection lets through fires the detectors of five bits of nine, which are not neighbours."""
    p, hidden = 1e-5, 1e-3
    code = line_text([p] * 9)
    text = f"{code}error({hidden}) D8 D0 D1 D2 D3 L0\nerror({hidden}) D8 D4 D5 D6 D7\ndetector D8"
    settings = {"postselect": "index:8", "min_gap": 20, "estimator": "conditioned"}
    told = stim.DetectorErrorModel(f"{code}detector D8")
    summary = qecsplit.estimate(stim.DetectorErrorModel(text), decoder_dem=told, **settings).to_json()
    assert summary["converged"]
    assert sigmas(summary, hidden**2 / (hidden**2 + (1 - hidden) ** 2)) < 4
    assert climbs


def test_the_share_of_undetected_failures_is_that_of_a_fault_that_fires_nothing():
    right, wrong = line_fates([7], [1e-3], 10)
    unseen = 2 * wrong
    summary = estimated(problem_of(f"{line_text([1e-3] * 7)}error({unseen}) L0", is_dem=True, min_gap=10)).summary
    assert summary["estimator"] == "gap"
    assert within(summary["undetected_share"], 2 * right / (2 * right + 1), summary["undetected_share_stderr"])
