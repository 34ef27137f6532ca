"""`design`: the driver of `qecsplit design`, in this process."""

import contextlib
import copy
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from qecsplit.api.estimating import log_progress, stoppable
from qecsplit.api.inputs import DecoderLike, decoder_object, plain_settings, resolved
from qecsplit.api.results import UntrustedWarning
from qecsplit.designs.driver import Resolver, answer
from qecsplit.designs.questions import Question, questions_of
from qecsplit.errors import InputError
from qecsplit.parallel.team import Team

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PathLike: TypeAlias = str | os.PathLike[str]
FamilyLike: TypeAlias = Callable[..., Any] | Mapping[int, Any] | PathLike | Iterable[PathLike]


class Design:
    """The answer at one noise strength.

    Examples:
        >>> import qecsplit
        >>> qecsplit.design(code="repetition_code:memory", p=1e-4, per_round=1e-7).distance
        5
    """

    def __init__(self, summary: dict[str, Any]) -> None:
        self._summary = summary

    @property
    def distance(self) -> int | None:
        """The least that surely meets the rate; None if none does."""
        return self._summary["distance"]

    @property
    def qubits(self) -> int | None:
        """Of that distance's circuit, ancillas included; None for a model."""
        return self._summary["qubits"]

    @property
    def converged(self) -> bool:
        """Whether that distance meets the rate and the one below does not, by runs that passed their self-checks."""
        return self._summary["converged"]

    def to_json(self) -> dict[str, Any]:
        """Plain values, as `qecsplit design --json` prints them."""
        return copy.deepcopy(self._summary)

    def __repr__(self) -> str:
        return f"<qecsplit.Design: {self._summary['verdict']}>"


class Footprint(list[Design]):
    """A `Design` for each value of the settings that are lists.

    Examples:
        >>> import qecsplit
        >>> footprint = qecsplit.design(code="repetition_code:memory", p=[1e-6, 1e-4], per_round=1e-7)
        >>> [point.qubits for point in footprint]
        [5, 9]
    """

    def draw(self, ax: "Axes | None" = None) -> "Figure":
        """Qubits against the physical error rate, on these axes or on a new figure."""
        from qecsplit.plots.footprint import footprint_figure

        return footprint_figure([one.to_json() for one in self], ax)


def resolver(decoder: Any = None) -> Resolver:
    """`decoder` is an object, which wins over a name in the settings."""
    return lambda circuit, settings: resolved(
        circuit, settings.get("decoder") if decoder is None else decoder, settings
    )


def _questions(family: Any, settings: dict[str, Any]) -> list[Question]:
    if isinstance(family, Mapping):
        return questions_of(None, {"distance": [*family]} | settings, lambda distance: family[distance])
    if family is None or callable(family):
        return questions_of(None, settings, family)
    given = [family] if isinstance(family, str | os.PathLike) or not isinstance(family, Iterable) else [*family]
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("family must be a function of the distance, a dict from distances to circuits, or paths")
    if len(given) == 1 and Path(given[0]).suffix.lower() == ".toml":
        return questions_of(Path(given[0]).expanduser(), settings)
    return questions_of(None, settings | {"circuit": [str(Path(path)) for path in given]})


def design(
    family: FamilyLike | None = None, *, decoder: DecoderLike | list[str] | None = None, **settings: Any
) -> Design | Footprint:
    """Find the least distance whose measured rate a round meets `per_round`, as `qecsplit design` does.

    Args:
        family: A function from a distance to a circuit, or to a circuit and its rounds; if it has a parameter `p`,
            it is given that too. Or a dict from distances to the same, the paths of circuits, or that of a config.
            Leave it out to name a built-in `code`.
        decoder: A name, a list of names, or a `sinter.Decoder`, which is built for each circuit and noise strength.
        **settings: Config keys, of which `per_round` is needed. Without `output`, no file is kept.

    Returns:
        A `Design`; or a `Footprint` if `p`, or any key but `distance` and `rounds`, is a list.

    A design with no sure answer gives an `UntrustedWarning`. Errors and Ctrl-C are as for `estimate`.
    """
    own = None if isinstance(decoder, list | tuple) or decoder_object(decoder) is None else decoder
    questions = _questions(family, plain_settings({**settings, "decoder": decoder if own is None else None}))
    with contextlib.ExitStack() as stack:
        if not (is_stored := bool(questions[0].config.output)):
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(suffix=".design")))
            questions = [question._replace(directory=scratch) for question in questions]
        with stoppable() as stop:
            summaries = [answer(question, resolver(own), Team(), stop, watch=log_progress) for question in questions]
    for summary in summaries:
        for part in () if is_stored else (summary, *summary["distances"]):
            part["directory"] = None
        for caution in summary["warnings"]:
            warnings.warn(caution, stacklevel=2)
        if not summary["converged"]:
            warnings.warn(f"the design has no sure answer: {summary['verdict']}", UntrustedWarning, stacklevel=2)
    return Footprint(map(Design, summaries)) if questions[0].swept else Design(summaries[0])
