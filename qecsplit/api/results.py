"""A run's result, for a notebook."""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qecsplit.api.tables import html_table
from qecsplit.config.keys import KEYS, read_value
from qecsplit.config.tasks import SAMPLE_GROUPS
from qecsplit.errors import InputError
from qecsplit.results import derived
from qecsplit.results.run import Run, load_run

if TYPE_CHECKING:
    from qecsplit.api.budgeting import Budget

_COLUMNS = (
    *("scale", "p", "logical_error_rate", "stderr", "per_round_error_rate", "discard_rate"),
    *("decoder", "estimator", "converged"),
)


class UntrustedWarning(UserWarning):
    """An estimate is unfinished or failed a self-check. The command line would exit with 75 or 3."""


class Result:
    """A run as it stood when it was read. `estimate`, `monte_carlo` and `load` make these.

    Examples:
        >>> import qecsplit, stim
        >>> model = stim.DetectorErrorModel("error(1e-4) D0 L0\\nerror(1e-4) D0 D1\\nerror(1e-4) D1")
        >>> result = qecsplit.estimate(model)
        >>> f"{result.logical_error_rate:.0e}", result.converged
        ('3e-08', True)
    """

    def __init__(self, run: Run, *, is_stored: bool = True, decoder: Any = None) -> None:
        self._run, self._decoder = run, decoder
        self._summary: dict[str, Any] = run.summary | ({} if is_stored else {"directory": None})

    @property
    def logical_error_rate(self) -> float | None:
        """Per kept shot, on any observable that counts, at the target noise. None if no failure was found."""
        return self._summary["logical_error_rate"]

    @property
    def stderr(self) -> float | None:
        """The standard error of the rate."""
        return self._summary["stderr"]

    @property
    def ci95(self) -> tuple[float, float]:
        """A 95% interval for the rate. With no failure, its upper end is a bound."""
        low, high = self._summary["ci95"]
        return low, high

    @property
    def converged(self) -> bool:
        """Whether the run has finished and passed its self-checks."""
        return self._summary["converged"]

    @property
    def warnings(self) -> list[str]:
        """What the command line would print, the reasons for any distrust among them."""
        return list(self._summary["warnings"])

    @property
    def rungs(self) -> list[dict[str, Any]]:
        """From the start to the target, as in the JSON. `pandas.DataFrame` takes them."""
        return copy.deepcopy(self._summary["rungs"])

    @property
    def error_budget(self) -> list[dict[str, Any]]:
        """Each kind of noise instruction's `share` of the slope, with its `stderr`. `budget` goes by other parts."""
        return copy.deepcopy(self._summary.get("error_budget", []))

    @property
    def observables(self) -> list[dict[str, Any]]:
        """For each `observable` that counts: its `rate` and `rate_stderr`, and its `share` of the failures."""
        return copy.deepcopy(self._summary.get("observables", []))

    def budget(self, by: str | None = None, *, rescale: str | Iterable[str] | Mapping[str, float] = ()) -> "Budget":
        """The same as `qecsplit.budget` of this result."""
        from qecsplit.api.budgeting import budget

        return budget(self, by, rescale=rescale)

    def to_rows(self) -> list[dict[str, Any]]:
        """One flat row for the target, which `pandas.DataFrame` takes. `rungs` has those of the ladder."""
        low, high = self.ci95
        return [{name: self._summary[name] for name in _COLUMNS} | {"ci95_low": low, "ci95_high": high}]

    def _repr_html_(self) -> str:
        return html_table(self.to_rows(), self.warnings)

    def to_json(self) -> dict[str, Any]:
        """Plain values, as `qecsplit run --json` prints them."""
        return copy.deepcopy(self._summary)

    def at(self, scale: float | None = None, *, p: float | None = None) -> dict[str, Any]:
        """`scale`, `p`, `logical_error_rate`, `stderr`, `ci95` and `converged` between the rungs."""
        if (scale is None) == (p is None):
            raise InputError("give a scale or p, and not both")
        scale = scale if p is None else derived.scale_at_p(self._run, p)
        return derived.rates_at(self._run, [read_value("scale", float(scale or 0), "")])[0]

    def spectrum(self) -> list[dict[str, Any]]:
        """`weight`, `failure_fraction` and an approximate `stderr` for each number of faults. Needs uniform rates."""
        return derived.spectrum(self._run)

    def __repr__(self) -> str:
        rate, summary = self.logical_error_rate, self._summary
        shown = f"{rate:.3g} +- {summary['stderr'] / rate:.1%}" if rate else f"below {self.ci95[1]:.2g}"
        state = summary["status"] if summary["status"] != "finished" else "not to be trusted"
        return f"<qecsplit.Result: {shown} at scale {summary['scale']:.4g}{f', {state}' * (not self.converged)}>"


class Sweep(list[Result]):
    """A result for each task of a sweep, in order.

    Examples:
        >>> import qecsplit
        >>> sweep = qecsplit.estimate(code="repetition_code:memory", distance=[3, 5], p=1e-4)
        >>> [row["distance"] for row in sweep.to_rows()]
        [3, 5]
    """

    def to_rows(self) -> list[dict[str, Any]]:
        """A row for each, with the settings that set it apart."""
        settings = [one._run.config.settings(*SAMPLE_GROUPS) for one in self]
        apart = [name for name in KEYS if len({str(some.get(name)) for some in settings}) > 1]
        return [{name: own[name] for name in apart} | one.to_rows()[0] for one, own in zip(self, settings, strict=True)]

    def _repr_html_(self) -> str:
        return html_table(self.to_rows(), [*dict.fromkeys(warning for one in self for warning in one.warnings)])


def load(directory: str | os.PathLike[str]) -> Result:
    """Read the directory of one run, live or finished, without disturbing it."""
    return Result(load_run(Path(directory).expanduser()))
