"""The ratio of two rates. Where the runs share their faults, it comes from how each one's failures fare in the other.

For any a(E) > 0, with P a pattern's probability and f its chance to fail,

    rate B / rate A = mean over A's failures of a P_B f_B / mean over B's failures of a P_A f_A,

so neither rate's own error enters. Bennett's a = 1 / (P_A + P_B / ratio) is used.
"""

import json
import math
from typing import Any

import numpy as np
import scipy.special

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.budgets.evidence import doubts_of, failures_of, kept_share, multiplied, problem_behind
from qecsplit.discovery.search import pruned
from qecsplit.errors import InputError
from qecsplit.faults.table import FaultTable, hash_rows, symptom_keys
from qecsplit.measures.causes import likeliest_cores
from qecsplit.problems.problem import Problem
from qecsplit.pruning.tasks import stored_inputs
from qecsplit.results.run import Run
from qecsplit.sampling.counts import FAIR_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import Purpose, branch, root

_PRUNED = 200
_SIGMAS = 4


def _location_names(table: FaultTable) -> Hashes:
    """By what each can do, and by how many before it can do the same. Such locations are interchangeable."""
    effects = hash_rows(table.effects, symptom_keys(table.effects.shape[1]))[table.effect]
    place = np.arange(len(effects)) - table.first_fault[table.location]
    names = np.add.reduceat(branch(effects, place), table.first_fault[:-1])
    # A link of an ELSE chain also depends on those before it.
    first = np.searchsorted(table.group, table.group)
    running = np.cumsum(names) - names
    names = branch(names, running - running[first])
    order = np.argsort(names, kind="stable")
    earlier = np.empty(len(names), int)
    earlier[order] = np.arange(len(names)) - np.searchsorted(names[order], names[order])
    return branch(names, earlier)


def _counterparts(table: FaultTable, other: FaultTable) -> Ints:
    """For each fault, the same one in the other table, or -1."""
    names, others = _location_names(table), _location_names(other)
    order = np.argsort(others)
    found = order[np.searchsorted(others[order], names) % len(order)]
    shift = (other.first_fault[found] - table.first_fault[:-1])[table.location]
    return np.where((others[found] == names)[table.location], np.arange(len(shift)) + shift, -1).astype(np.int32)


class _Side:
    def __init__(self, run: Run, problem: Problem, other: Problem, number: int) -> None:
        self.problem, self._other, self._stream = problem, other, root(run.config.seed, Purpose.CHECK, -1, number)
        self._faults = _counterparts(problem.space.full_table, other.space.full_table)
        self.shared = float(np.mean(self._faults >= 0))
        self._stored = failures_of(run, problem)

    def _log_chance(self, problem: Problem, patterns: Patterns) -> Floats:
        table, rates = problem.space.full_table, problem.space.scaling.rates(problem.config.target)
        log_odds = np.log((rates / (1 - rates))[table.location] * table.share)
        return patterns.sums(log_odds, np.arange(len(log_odds))) + float(np.log1p(-rates).sum())

    def _over_there(self, patterns: Patterns) -> tuple[Floats, Floats]:
        """ln of each pattern's probability there over that here, and its chance to fail there."""
        moved = Patterns(self._faults[patterns.faults * patterns.present()], patterns.weight)
        exists = np.flatnonzero(~((moved.faults < 0) & moved.present()).any(axis=1))
        log_ratio, fails, moved = np.full(patterns.size, -np.inf), np.zeros(patterns.size), moved.take(exists).sorted()
        log_ratio[exists] = self._log_chance(self._other, moved) - self._log_chance(self.problem, patterns.take(exists))
        fails[exists] = self._other.space.test.chances(self._other.space.without_hidden(moved), tries=1)
        return log_ratio, fails

    def weigh(self) -> None:
        self.sample = multiplied(self._stored, self.problem, self._stream)
        self.log_ratio, self.fails = self._over_there(self.sample.patterns)

    def mean(self, log_guess: float) -> tuple[float, float, float]:
        """Of a P f there, its relative variance, and how many patterns it rests on. The guess is there over here."""
        values = scipy.special.expit(self.log_ratio - log_guess) * self.fails
        mean, variance = map(float, self.sample.mean(values))
        variance += (self.sample.resolution * values.max()) ** 2
        weights = values * self.sample.weight
        count = mean**2 / (weights @ weights) / self.sample.copies if mean > 1e-100 else 0
        return mean, variance / mean**2 if count else math.inf, count

    def own_cores(self) -> list[dict[str, Any]]:
        """The likeliest that the other side corrects, or cannot have."""
        space, rows = self.problem.space, np.flatnonzero(self.fails == 0)
        rows = rows[:: int(len(rows) * space.test.cost // _PRUNED) + 1]
        cores = pruned(space, space.without_hidden(self.sample.patterns.take(rows)), branch(self._stream, -1))
        cores = cores.take(self._over_there(cores)[1] == 0)
        return list(json.loads(likeliest_cores(self.problem, cores, Patterns.empty(0))))


def _kept_ratio(runs: tuple[Run, Run], problems: list[Problem]) -> tuple[float, float]:
    """A's kept share over B's, and its relative variance."""
    tests = [problem.space.test for problem in problems]
    noise = [
        (run.header.facts["sources"]["circuit"]["digest"], run.config.target, run.config.hold_tags) for run in runs
    ]
    same_rules = np.array_equal(tests[0].postselected, tests[1].postselected) and not any(
        test.decoder_discards for test in tests
    )
    if noise[0] == noise[1] and same_rules:
        return 1.0, 0.0
    kept = [*map(kept_share, runs)]
    errors = [(run.headline.get("discard_rate_stderr") or 0) / share for run, share in zip(runs, kept, strict=True)]
    return kept[0] / kept[1], _combined(runs, errors) ** 2


def _combined(runs: tuple[Run, Run], errors: list[float]) -> float:
    """Errors of runs with one seed may be correlated, and no correlation makes more than their sum."""
    return sum(errors) if runs[0].config.seed == runs[1].config.seed else math.hypot(*errors)


def _paired(runs: tuple[Run, Run], decoders: tuple[Any, Any], guess: float) -> dict[str, Any] | str:
    """Or why they cannot be."""
    sources = [stored_inputs(run).source for run in runs]
    if len({(one.detectors, one.observables, one.t_gates) for one in sources}) > 1:
        return "they are of different circuits"
    try:
        problems = [problem_behind(run, decoder) for run, decoder in zip(runs, decoders, strict=True)]
        sides = [_Side(runs[at], problems[at], problems[1 - at], at) for at in range(2)]
    except InputError as error:
        return str(error)
    if max(side.shared for side in sides) < 1 / 2:
        return "they are of different circuits"
    kept, kept_variance = _kept_ratio(runs, problems)
    log_ratio = math.log(guess / kept)
    for side in sides:
        side.weigh()
    for _ in range(FAIR_COUNT):
        means, variances, counts = zip(sides[0].mean(log_ratio), sides[1].mean(-log_ratio), strict=True)
        if min(counts) < FAIR_COUNT:
            return "too few failures of one are failures of the other"
        found = log_ratio + math.log(means[0] / means[1])
        log_ratio = (log_ratio + found) / 2
    ratio = math.exp(found) * kept
    return {
        "ratio": ratio,
        "ratio_stderr": ratio * math.sqrt(sum(variances) + kept_variance),
        "paired": True,
        "share_only_a": float(sides[0].sample.weight @ (1 - sides[0].fails)),
        "share_only_b": float(sides[1].sample.weight @ (1 - sides[1].fails)),
        "only_a": sides[0].own_cores(),
        "only_b": sides[1].own_cores(),
    }


def comparison_of(one: Run, other: Run, decoders: tuple[Any, Any] = (None, None)) -> dict[str, Any]:
    """What `qecsplit compare --json` prints. The ratio is the second run's rate over the first's."""
    runs = one, other
    for run in runs:
        if not run.headline["logical_error_rate"]:
            raise InputError(f"{run.directory} has no rate to compare; see qecsplit report")
    rates = [run.headline["logical_error_rate"] for run in runs]
    errors = [run.headline["stderr"] / rate for run, rate in zip(runs, rates, strict=True)]
    ratio, error, warnings = rates[1] / rates[0], _combined(runs, errors), [*doubts_of(one), *doubts_of(other)]
    found = {
        "runs": [{key: run.summary[key] for key in ("directory", "logical_error_rate", "stderr")} for run in runs],
        "ratio": ratio,
        "ratio_stderr": ratio * error,
        "paired": False,
        "unpaired_ratio": ratio,
        "unpaired_stderr": ratio * error,
        "shared_seed": one.config.seed == other.config.seed,
    }
    paired = _paired(runs, decoders, ratio)
    if isinstance(paired, str):
        return found | {"reason": paired, "converged": not warnings, "warnings": warnings}
    if abs(math.log(paired["ratio"] / ratio)) > _SIGMAS * math.hypot(error, paired["ratio_stderr"] / paired["ratio"]):
        warnings.append(
            f"the paired ratio and that of the two rates, {ratio:.3g} +- {error:.1%}, contradict each other, so one "
            "run lacks a kind of failure; see the failures that only one side has"
        )
    return found | paired | {"converged": not warnings, "warnings": warnings}
