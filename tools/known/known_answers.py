"""Systems whose logical error rate is known without splitting: exactly, or from Stim and the decoder alone."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymatching
import scipy.stats
import stim

from known import measuring
from known.blocks import blocks
from known.crowds import Crowd, crowds, crowds_by_a_code
from known.escapes import escape_circuit
from known.exact_models import Model, blind_spots, line_text, lines
from known.flags import flagged_memory
from known.grid import Grid
from known.knots import knots
from known.overload import overloaded_memory, without_graph
from known.tori import floquet_memory, toric_memory
from known.trap_answers import Answer
from known.traps import random_trap
from qecsplit.codes.surface import unit_weight_model, without_hooks

_BATCH = 100_000


class System(NamedTuple):
    basis: str
    problem: Callable[[], measuring.Problem]
    answer: Callable[[measuring.Problem], Answer]
    methods: tuple[str, ...] = ("default",)


def _lighter_complement(rates: list[float]) -> float:
    """Matching fails on a repetition code when the complement of the pattern is likelier than the pattern."""
    margin, probability = np.zeros(1), np.ones(1)
    for rate in rates:
        weight = math.log((1 - rate) / rate)
        margin = np.concatenate([margin - weight, margin + weight])
        probability = np.concatenate([probability * (1 - rate), probability * rate])
    return float(probability[margin > 0].sum())


def _models(problem: measuring.Problem) -> tuple[stim.Circuit, pymatching.Matching]:
    config = problem.config
    circuit = stim.Circuit(problem.inputs.source.text)
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    model = unit_weight_model(model) if config.weights == "unit" else model
    model = without_hooks(model, config.omit_hooks) if config.omit_hooks else model
    return circuit, pymatching.Matching.from_detector_error_model(model)


def _wrong(matching: pymatching.Matching, events: np.ndarray, flips: np.ndarray) -> np.ndarray:
    predicted = matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    return np.any(predicted != flips, axis=1)


def by_monte_carlo(problem: measuring.Problem, wanted: int = 10_000) -> Answer:
    circuit, matching = _models(problem)
    sampler, shots, failures = circuit.compile_detector_sampler(seed=1), 0, 0
    while failures < wanted:
        failures += _wrong(matching, *sampler.sample(_BATCH, bit_packed=True, separate_observables=True)).sum()
        shots += _BATCH
    return Answer(failures / shots, math.sqrt(failures) / shots)


def by_counting_kept(problem: measuring.Problem, wanted: int = 10_000) -> Answer:
    """Stim's shots, of up to eight observables. The run's own decoder says which of those that are left it discards."""
    test, sampler = problem.space.test, stim.Circuit(problem.inputs.source.text).compile_detector_sampler(seed=1)
    discarding, kept, failures = np.packbits(test.postselected, bitorder="little"), 0, 0
    while failures < wanted:
        events, flips = sampler.sample(_BATCH, bit_packed=True, separate_observables=True)
        passed = ~(events & discarding).any(axis=1)
        answers = test.decoder.decode_batch(events[passed])
        sure = ~answers[:, 1:].any(axis=1)
        kept, failures = kept + int(sure.sum()), failures + int((sure & (answers[:, 0] != flips[passed, 0])).sum())
    return Answer(failures / kept, math.sqrt(failures) / kept)


def by_fourier_sum(problem: measuring.Problem) -> Answer:
    """With every detector post-selected, and one observable. Exact for depolarizing noise, up to about 20 detectors."""
    model = stim.Circuit(problem.inputs.source.text).detector_error_model().flattened()
    parities, means = np.arange(2 << model.num_detectors), np.ones(2 << model.num_detectors)
    for error in (one for one in model if one.type == "error"):
        mask = sum(2 << one.val if one.is_relative_detector_id() else 1 for one in error.targets_copy())
        means[np.bitwise_count(parities & mask) % 2 == 1] *= 1 - 2 * error.args_copy()[0]
    without, with_observable = means.reshape(-1, 2).sum(axis=0)
    return Answer(float((1 - with_observable / without) / 2), 0.0)


def by_fixed_weights(problem: measuring.Problem, batches: dict[int, int]) -> Answer:
    """Sum over the number of mechanisms of the circuit's model, which is exact for depolarizing noise.

    The sum is over failing sets, of their product of odds. Every single mechanism and pair is tried. For each weight in
    `batches`, mechanisms are drawn in proportion to their odds, and a draw with a repeat counts as no failure. Heavier
    sets must be negligible.
    """
    circuit, matching = _models(problem)
    errors = [error for error in circuit.detector_error_model().flattened() if error.type == "error"]
    chance = np.array([error.args_copy()[0] for error in errors])
    events, flips = (np.zeros((len(errors), width), bool) for width in (circuit.num_detectors, circuit.num_observables))
    for row, error in enumerate(errors):
        for target in error.targets_copy():
            (events if target.is_relative_detector_id() else flips)[row, target.val] = True
    events, flips = (np.packbits(bits, axis=1, bitorder="little") for bits in (events, flips))
    odds, generator, variance = chance / (1 - chance), np.random.default_rng(1), 0.0
    pairs = sum(
        odds[one] * odds[:one] @ _wrong(matching, events[:one] ^ events[one], flips[:one] ^ flips[one])
        for one in range(1, len(odds))
    )
    rate = np.prod(1 - chance) * (odds @ _wrong(matching, events, flips) + pairs)
    for weight, count in batches.items():
        failures = 0
        for _ in range(count):
            drawn = np.sort(generator.choice(len(odds), (_BATCH, weight), p=odds / odds.sum()), axis=1)
            drawn = drawn[np.diff(drawn, axis=1).all(axis=1)].T
            failures += _wrong(matching, *(np.bitwise_xor.reduce(bits[drawn]) for bits in (events, flips))).sum()
        each = np.prod(1 - chance) * odds.sum() ** weight / math.factorial(weight) / (count * _BATCH)
        rate, variance = rate + each * failures, variance + each**2 * failures
    return Answer(rate, math.sqrt(variance))


def _exactly(rate: float) -> Callable[[measuring.Problem], Answer]:
    return lambda _: Answer(rate, 0.0)


def _ladders(basis: str, settings: dict[str, Any], answer: Callable[[measuring.Problem], Answer]) -> System:
    return System(basis, functools.partial(measuring.compiled, **settings), answer, tuple(measuring.METHODS))


def _trap(seed: int, **fixed: Any) -> System:
    trap = functools.cache(lambda: random_trap(seed, **fixed))
    return System("strata", lambda: trap().problem(), lambda _: trap().answer(0.005))


def _grid(*, rings: bool, chance: float) -> System:
    grid = Grid(rings=rings, chance=chance)
    return System("exact", grid.problem, _exactly(grid.rate))


def _exact(model: Model) -> System:
    return System("exact", model.problem, _exactly(model.rate))


def _in_parts(build: Callable[..., Model], *given: Any) -> System:
    """Its rate takes seconds to measure, so it is built only if it is asked for."""
    model = functools.cache(lambda: build(*given))
    return System("two parts", lambda: model().problem(), lambda _: Answer(model().rate, model().error * model().rate))


def _by_levels(model: Model) -> System:
    def problem() -> measuring.Problem:
        plain = model.problem()
        return replace(plain, config=replace(plain.config, estimator="levels"))

    return System("exact", problem, _exactly(model.rate))


def _kept(p: float, **settings: Any) -> System:
    problem = functools.partial(measuring.compiled, code=_ROTATED, distance=3, p=p, **settings)
    return System("Monte Carlo", problem, by_counting_kept)


_UNEVEN = (1e-4 * np.random.default_rng(0).lognormal(0, 1, 9)).tolist()
_FLOOR, _BULK = 2e-14, scipy.stats.binom.sf(2, 5, 1e-5)
_ROTATED = "surface_code:rotated_memory_z"

SYSTEMS = {
    "repetition": _ladders("exact", {"dem": line_text([1e-4] * 9)}, _exactly(float(scipy.stats.binom.sf(4, 9, 1e-4)))),
    "uneven": _ladders("exact", {"dem": line_text(_UNEVEN)}, _exactly(_lighter_complement(_UNEVEN))),
    "floor": _ladders(
        "exact", {"dem": line_text([1e-5] * 5) + f"error({_FLOOR}) L0\n"}, _exactly(float(_FLOOR + _BULK))
    ),
    "surface-sparse": _ladders(
        "fixed weights",
        {"code": _ROTATED, "distance": 5, "p": 1e-5},
        lambda problem: by_fixed_weights(problem, {3: 150, 4: 10, 5: 1}),
    ),
    "missing-hook": _ladders(
        "fixed weights",
        {"code": "surface", "distance": 5, "p": 1e-5, "weights": "unit", "omit_hooks": "x"},
        lambda problem: by_fixed_weights(problem, {3: 30, 4: 3}),
    ),
    "surface-dense": _ladders("Monte Carlo", {"code": _ROTATED, "distance": 7, "p": 1.6e-3}, by_monte_carlo),
    "torus": System(
        "Monte Carlo",
        lambda: measuring.of_circuit(str(floquet_memory(4, 4, 1e-3)), estimator="crossings"),
        by_monte_carlo,
    ),
    "torus-correlated": System(
        "Monte Carlo",
        lambda: measuring.of_circuit(
            str(toric_memory(6, 4, 2e-3)), decoder="pymatching-correlated", estimator="crossings"
        ),
        lambda problem: by_counting_kept(problem, 2500),
    ),
    "crosstalk": _trap(1003, decoder="opaque", mixed=False, lost=False),
    "lost-edges": _trap(1004, decoder="opaque", mixed=False, lost=True),
    "crosstalk-mixed": _trap(1003, decoder="opaque", mixed=True, lost=False),
    "lost-edges-mixed": _trap(1004, decoder="opaque", mixed=True, lost=True),
    "crosstalk-correlated": _trap(1007, decoder="pymatching-correlated", p=1e-4),
    "scattered-pairs": _trap(1005, decoder="pymatching-correlated", p=3e-5),
    "crosstalk-chromobius": _trap(1011, decoder="chromobius", p=3e-5),
    "random": _grid(rings=False, chance=0.5),
    "random-rings": _grid(rings=True, chance=0.5),
    "all-kept": _kept(0.012, rounds=2, postselect="all")._replace(basis="exact", answer=by_fourier_sum),
    "partly-kept": _kept(4e-3, postselect="index:" + ",".join(map(str, range(12))), estimator="conditioned"),
    "gap": _kept(3e-3, min_gap=15),
    "gap-1e-9": _exact(lines([(5, 1e-3)] * 4 + [(7, 8e-3)], min_gap=30)),
    "gap-1e-15": _exact(lines([(21, 1.1e-2), (15, 4e-3)], min_gap=0)),
    "levels": _by_levels(lines([(25, 5e-2)], min_gap=20)),
    "levels-1e-15": _by_levels(lines([(21, 1.1e-2), (15, 4e-3)], min_gap=0)),
    "escape": System(
        "Monte Carlo",
        lambda: measuring.of_circuit(escape_circuit(0.04), decoder="desaturation", min_gap=15),
        by_counting_kept,
    ),
    "equal-blocks": _exact(blocks(slice(0, None, 3))),
    "knots": _exact(knots(np.random.default_rng(0), scattered=0.05, guessed=0.05, chance=0.5, lines=10, ease=600)),
    "crowds": _exact(crowds([Crowd(2, 32, 3, 0, 1e-6), Crowd(8, 24, 4, 1, 2e-5, spread=0.3)], linked=False)),
    "crowds-by-a-code": _exact(crowds_by_a_code([Crowd(4, 24, 3, 2, 4e-6)], 21, 0.02)),
    "flags": _in_parts(flagged_memory, 7, 1e-4, 4, 2, 2e-6),
    "overload": _in_parts(overloaded_memory, 9, 9, 1e-4),
    "overload-in-a-window": _in_parts(overloaded_memory, 7, 12, 2e-4, 3),
    "overload-without-graph": _in_parts(lambda: without_graph(overloaded_memory(9, 9, 1e-4))),
    "blind-spots": _exact(blind_spots(np.random.default_rng(0), 200, 3, 40, 0.5)),
}
