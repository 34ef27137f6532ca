"""`budget` and `compare`, as the commands of those names."""

import copy
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from qecsplit.api.inputs import decoder_object, plain_settings
from qecsplit.api.results import Result, UntrustedWarning, load
from qecsplit.api.tables import html_table
from qecsplit.budgets.budget import budget_of
from qecsplit.budgets.compare import comparison_of
from qecsplit.config.keys import PARTS, read_value
from qecsplit.errors import InputError, suggest


class _Found:
    def __init__(self, summary: dict[str, Any]) -> None:
        self._summary = summary
        for warning in summary["warnings"]:
            warnings.warn(warning, UserWarning if summary["converged"] else UntrustedWarning, stacklevel=3)

    @property
    def converged(self) -> bool:
        """False where the command line would exit with 3."""
        return bool(self._summary["converged"])

    def to_json(self) -> dict[str, Any]:
        """Plain values, as the command prints them with `--json`."""
        return copy.deepcopy(self._summary)


class Budget(_Found):
    """What sets a run's rate.

    Examples:
        >>> import qecsplit, stim
        >>> model = stim.DetectorErrorModel("error(1e-2) D0 L0\\nerror(1e-3) D0 D1\\nerror(1e-3) D1")
        >>> qecsplit.budget(qecsplit.estimate(model), "line").parts[0]["name"]
        'line:1'
    """

    @property
    def parts(self) -> list[dict[str, Any]]:
        """By falling gain: `name`, `qubits`, `gain`, `gain_stderr`, `sensitivity` and `sensitivity_stderr`."""
        return list(self.to_json()["parts"])

    @property
    def ratio(self) -> float | None:
        """The predicted rate under `rescale` over the run's; None if nothing was rescaled."""
        return self._summary.get("ratio")

    @property
    def ratio_stderr(self) -> float | None:
        """Its standard error."""
        return self._summary.get("ratio_stderr")

    def to_rows(self) -> list[dict[str, Any]]:
        """The parts, for `pandas.DataFrame`."""
        return [{name: value for name, value in part.items() if name != "coordinates"} for part in self.parts]

    def _repr_html_(self) -> str:
        said = (
            [] if self.ratio is None else [f"Rescaled, the rate is {self.ratio:.3g} ± {self.ratio_stderr:.2g} times."]
        )
        return html_table(self.to_rows(), [*said, *self._summary["warnings"]])

    def __repr__(self) -> str:
        return f"<qecsplit.Budget: {len(self._summary['parts'])} parts, {self._summary['parts'][0]['name']} first>"


class Comparison(_Found):
    """The ratio of two rates.

    Examples:
        >>> import qecsplit, stim
        >>> model = stim.DetectorErrorModel("error(1e-3) D0 L0\\nerror(1e-3) D0 D1\\nerror(1e-3) D1")
        >>> found = qecsplit.compare(qecsplit.estimate(model), qecsplit.estimate(model, scale=2))
        >>> round(found.ratio), found.paired
        (4, True)
    """

    @property
    def ratio(self) -> float:
        """The second run's rate over the first's."""
        return float(self._summary["ratio"])

    @property
    def ratio_stderr(self) -> float:
        """Its standard error."""
        return float(self._summary["ratio_stderr"])

    @property
    def paired(self) -> bool:
        """Whether it comes from each run's failures under the other's noise and decoder, and not from the two rates."""
        return bool(self._summary["paired"])

    def to_rows(self) -> list[dict[str, Any]]:
        """One row, for `pandas.DataFrame`."""
        return [{name: self._summary[name] for name in ("ratio", "ratio_stderr", "paired", "converged")}]

    def _repr_html_(self) -> str:
        return html_table(self.to_rows(), self._summary["warnings"])

    def __repr__(self) -> str:
        return f"<qecsplit.Comparison: {self.ratio:.4g} +- {self.ratio_stderr:.2g}, {'un' * (not self.paired)}paired>"


def _result(run: Result | str | os.PathLike[str]) -> Result:
    if not isinstance(run, Result | str | os.PathLike):
        raise InputError(f"a run cannot be a {type(run).__name__}; give one Result, or a run's directory")
    return run if isinstance(run, Result) else load(run)


def budget(
    run: Result | str | os.PathLike[str],
    by: str | None = None,
    *,
    rescale: str | Iterable[str] | Mapping[str, float] = (),
) -> Budget:
    """Say what sets a rate, from the failures that its run stored, as `qecsplit budget` does.

    Args:
        run: A `Result`, or a run's directory.
        by: `qubit`, `pair`, `kind`, `tick`, `line` or `tag`. By default `qubit`, or `line` for a model.
        rescale: Changes whose effect is to be predicted, as `"qubit:52=0.05"` or `{"qubit:52": 0.05}`.
    """
    if by is not None and by not in PARTS:
        raise InputError(f"by cannot be {by!r}; {suggest(str(by), PARTS)}")
    result, rescalings = _result(run), read_value("rescale", plain_settings({"rescale": rescale})["rescale"], "")
    return Budget(budget_of(result._run, by, rescalings, decoder_object(result._decoder)))


def compare(run_a: Result | str | os.PathLike[str], run_b: Result | str | os.PathLike[str]) -> Comparison:
    """Give the second run's rate over the first's, as `qecsplit compare` does. Each is a `Result` or a directory."""
    one, other = _result(run_a), _result(run_b)
    return Comparison(
        comparison_of(one._run, other._run, (decoder_object(one._decoder), decoder_object(other._decoder)))
    )
