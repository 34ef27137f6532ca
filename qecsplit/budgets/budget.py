"""Each part's gain and sensitivity, and the rate under other noise: means of exact ratios of probabilities."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from qecsplit.arrays import Floats, Ints
from qecsplit.budgets.evidence import Sample, doubts_of, failures_of, kept_share, kept_shots, multiplied, problem_behind
from qecsplit.budgets.prediction import Rescaling, Reweighed
from qecsplit.decoders.checks import ZeroDecoder
from qecsplit.errors import InputError
from qecsplit.faults.annotations import read_annotations
from qecsplit.faults.parts import Parts, qubits_of
from qecsplit.pruning.explain import Explainer
from qecsplit.results.run import Run
from qecsplit.sampling.counts import ROUGH_COUNT
from qecsplit.sampling.streams import Purpose, root


class Budget:
    def __init__(self, run: Run, decoder: Any = None) -> None:
        self._run, self._problem = run, problem_behind(run, decoder, decodes=False)
        self._space, self._parts = self._problem.space, Parts(self._problem.inputs.source)
        failures, table = failures_of(run, self._problem), self._space.table
        self._can_move = not (isinstance(self._problem.inputs.decoder, ZeroDecoder) or self._space.test.discards_all)
        if self._can_move:
            failures = multiplied(failures, self._problem, root(run.config.seed, Purpose.CHECK, -2))
        # Faults that cannot matter would only add noise.
        self._failures = failures._replace(patterns=self._space.without_hidden(failures.patterns))
        self._kept, self._rates = kept_shots(self._problem), self._space.noise(run.config.target).rates
        lines = np.array([one.line for one in table.statements])[table.statement]
        places, self._place_of = np.unique(np.column_stack([lines, table.slot]), axis=0, return_inverse=True)
        self._places = [(line, slot) for line, slot in places.tolist()]
        self.warnings = doubts_of(run)
        self.is_dem, self.require = self._parts.source.is_dem, self._parts.require

    def _held(self, sample: Sample) -> scipy.sparse.csr_array:
        """(patterns, locations)."""
        patterns, table = sample.patterns, self._space.table
        entries = (
            np.ones(patterns.weight.sum()),
            table.location[patterns.flat()],
            np.append(0, patterns.weight.cumsum()),
        )
        return scipy.sparse.csr_array(entries, shape=(patterns.size, table.locations))

    def _members(self, by: str) -> tuple[list[str], scipy.sparse.csr_array]:
        """The parts' names, and (locations, parts)."""
        self._parts.require(by)
        place_of: Ints = self._place_of.ravel()
        if by == "tick":
            ticks = Explainer(self._parts.source, self._space.table).ticks()
            shown, place_of = np.unique(ticks, return_inverse=True)
            named = [[f"tick:{tick}"] for tick in shown]
        else:
            named = [self._parts.names(by, place) for place in self._places]
        number = {name: at for at, name in enumerate(dict.fromkeys(name for some in named for name in some))}
        if not number:
            raise InputError(f"no noise in {self._parts.source.name} has a {by}; choose another kind of part")
        columns = [number[name] for some in named for name in some]
        entries = np.ones(len(columns)), columns, np.cumsum([0, *map(len, named)])
        return [*number], scipy.sparse.csr_array(entries, shape=(len(named), len(number)))[place_of]

    def _means(self, sample: Sample, members: scipy.sparse.csr_array, least: float = 0.0) -> tuple[Floats, ...]:
        """For each part: the share of patterns with no fault in it, and their score; each with its variance.

        A class that the sample lacks may have this share at `least`.
        """
        scores = self._held(sample) @ scipy.sparse.csr_array(members.multiply(1 / (1 - self._rates)[:, None]))
        (held, held_variance), (score, score_variance) = sample.mean((scores > 0).astype(float)), sample.mean(scores)
        unseen, most = max(sample.resolution, least) ** 2, np.maximum(scores.max(axis=0).toarray().ravel(), 1)
        return np.maximum(1 - held, 0), held_variance + unseen, score, score_variance + unseen * most**2

    def parts(self, by: str) -> list[dict[str, Any]]:
        names, members = self._members(by)
        # Stored failures may be copies of a few, and the rate's variance is about the share of one of those.
        rate, error = (self._run.headline[key] or 0 for key in ("logical_error_rate", "stderr"))
        of_one = max((error / (rate or 1)) ** 2 - self._run.config.start_variance, 0)
        clear, clear_variance, score, score_variance = self._means(self._failures, members, of_one)
        if self._kept:
            usual, usual_variance, usual_score, usual_score_variance = self._means(self._kept, members)
        else:
            usual, usual_score = np.exp(np.log1p(-self._rates) @ members), self._rates / (1 - self._rates) @ members
            usual_variance = usual_score_variance = np.zeros(len(names))
        can_tell = usual > ROUGH_COUNT * max(self._failures.resolution, self._kept.resolution if self._kept else 0)
        is_inert, usual = self._rates @ members == 0, np.where(can_tell, usual, 1)
        gain, gain_error = 1 - clear / usual, np.sqrt(clear_variance + (clear / usual) ** 2 * usual_variance) / usual
        columns = {
            "gain": gain,
            "gain_stderr": gain_error,
            "sensitivity": score - usual_score,
            "sensitivity_stderr": np.sqrt(score_variance + usual_score_variance),
        }
        if not can_tell.all():
            self.warnings.append(
                f"the gain of {', '.join(np.array(names)[~can_tell][:6])} is not known, since nearly every shot has a "
                "fault there; its sensitivity holds, and a run with --rescale PART=0 gives the gain"
            )
        places, listed = read_annotations(self._parts.source).qubit_coordinates, []
        for at, name in enumerate(names):
            qubits = self._qubits(name)
            known = {key: 0.0 if is_inert[at] else float(column[at]) for key, column in columns.items()}
            unknown = {} if can_tell[at] else {"gain": None, "gain_stderr": None}
            coordinates = [list(places.get(qubit, ())) for qubit in qubits]
            listed.append({"name": name, "qubits": qubits, "coordinates": coordinates, **known, **unknown})
        return sorted(listed, key=lambda part: -(1 + part["sensitivity"] if part["gain"] is None else part["gain"]))

    def _qubits(self, name: str) -> list[int]:
        by, _, rest = name.partition(":")
        if by == "line":
            statement = self._parts.noise[int(rest)][0]
            return qubits_of(statement, statement.targets.split())
        return [*map(int, rest.split(","))] if by in ("qubit", "pair") else []

    def _reweighed_failures(self, rescaling: Rescaling) -> Reweighed:
        if not (rescaling.grows and (rate := self._run.headline["logical_error_rate"])):
            return rescaling.reweighed(self._failures)
        if not self._can_move:
            self.warnings.append(
                "no search was made for failures that only the new noise would bring, since that needs the decoder "
                "and some detectors that are not post-selected; a run with the same --rescale would find them"
            )
            return rescaling.reweighed(self._failures)
        stream = root(self._run.config.seed, Purpose.CHECK, -3)
        return rescaling.searched(self._failures, rate * kept_share(self._run), stream)

    def prediction(self, rescalings: Sequence[str]) -> dict[str, Any]:
        """The rate with those parts rescaled, over the run's."""
        by_place = self._parts.factors(rescalings)
        factors = np.array([by_place.get(place, 1.0) for place in self._places])[self._place_of.ravel()]
        if (factors * self._space.scaling.rates(self._run.config.target)).max() >= 1:
            raise InputError("rescale: some noise would have a probability of 1 or more; give a smaller factor")
        failing = self._reweighed_failures(rescaling := Rescaling(self._space, factors))
        kept = rescaling.reweighed(self._kept) if self._kept else Reweighed(1, 0, 0)
        share, can_tell = max(kept.mean, 1e-100), failing.can_tell and kept.can_tell
        ratio = failing.mean / share
        variance = (failing.total_variance + ratio**2 * kept.total_variance) / share**2
        if not can_tell:
            self.warnings.append(
                "the stored failures cannot tell the effect of this change, since too few are like those that it "
                "would bring; make a run with the same --rescale"
            )
        rate, error = (self._run.headline[key] or 0 for key in ("logical_error_rate", "stderr"))
        return {
            "rescale": list(rescalings),
            "ratio": ratio,
            "ratio_stderr": math.sqrt(variance),
            "predicted_rate": rate * ratio,
            "predicted_stderr": math.hypot(error * ratio, rate * math.sqrt(variance)),
            "converged": can_tell and self._run.headline["converged"],
        }


def budget_of(run: Run, by: str | None, rescalings: Sequence[str], decoder: Any = None) -> dict[str, Any]:
    """What `qecsplit budget --json` prints. With no `by`, the parts are qubits, or the lines of a model."""
    budget = Budget(run, decoder)
    by = by or ("line" if budget.is_dem else "qubit")
    known = {key: run.headline[key] for key in ("logical_error_rate", "stderr", "converged")}
    found = {"directory": str(run.directory), **known, "by": by, "parts": budget.parts(by)}
    return found | (budget.prediction(rescalings) if rescalings else {}) | {"warnings": budget.warnings}
