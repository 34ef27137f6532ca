"""What the findings mean, with what is proved kept apart from what is only evidence."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from qecsplit.pruning.distance import Rival


class SetsTried(NamedTuple):
    tried: int
    failing: int


@dataclass(frozen=True, kw_only=True)
class Findings:
    min_weight: int | None
    """Of the lightest failure found in any way."""
    patterns: int
    promised: int | None
    """The least failing weight that the user or a built-in code promises."""
    logical: int | None
    """The weight of the lightest undetectable logical error found."""
    at_least: int | None = 1
    """No logical error is lighter. None if there is none."""
    discards: bool
    """Some shots can be discarded."""
    discards_all: bool
    """Every detector is post-selected, so only a whole logical error fails."""
    singles: SetsTried
    pairs: SetsTried | None
    rivals: tuple[Rival, ...] = ()
    """Of the first few of the lightest cores."""
    chances: tuple[float, ...] | None = None
    """Of failing, for each of the lightest cores. None unless the decoder is random."""

    @property
    def distance(self) -> int | None:
        """An upper bound. A core and its rival make a logical error together."""
        bounds = [(self.min_weight or 0) + rival.weight for rival in self.rivals if rival.weight is not None]
        return min([*bounds, self.logical] if self.logical else bounds, default=None)

    @property
    def expected(self) -> int | None:
        if self.promised or not self.distance:
            return self.promised
        return self.distance if self.discards_all else (self.distance + 1) // 2

    @property
    def floor(self) -> int:
        """No lighter failure exists."""
        if self.min_weight == 0 or self.singles.failing:
            return self.min_weight or 0
        if self.chances is not None:
            return 1
        return 2 if self.pairs is None or self.pairs.failing else 3

    @property
    def fault_tolerant(self) -> bool | None:
        """None unless it is proved one way or the other. Only a stated distance can be kept to."""
        if self.expected is None:
            return None
        if self.min_weight is not None and self.min_weight < self.expected:
            return False
        return True if self.promised and self.floor >= self.expected else None

    @property
    def unavoidable(self) -> int | None:
        """A weight at which every decoder fails."""
        if any(rival.weight is not None for rival in self.rivals):
            return self.min_weight
        if not self.logical or self.min_weight is None:
            return None
        # A half may be discarded, so a failure this light must bear it out.
        weight = self.logical if self.discards else (self.logical + 1) // 2
        return weight if self.min_weight <= weight else None

    @property
    def core_is_correctable(self) -> bool:
        return any(rival.weight is None and rival.settled for rival in self.rivals)

    @property
    def cause(self) -> str | None:
        if self.fault_tolerant is not False or self.expected is None:
            return None
        if self.unavoidable is not None and self.unavoidable < self.expected:
            return "circuit"
        return "decoder" if self.core_is_correctable or (self.logical and not self.discards) else None


def _faults(count: int | None) -> str:
    return f"{count} fault" + "s" * (count != 1)


def _exhaustive(found: Findings) -> list[str]:
    handled = "corrected or discarded" if found.discards else "corrected"
    if found.singles.failing:
        return [f"{found.singles.failing:,} of the {found.singles.tried:,} distinct single faults fail."]
    if found.pairs is None:
        return [f"Every single fault is {handled}."]
    if found.pairs.failing:
        return [f"Every single fault is {handled}; {found.pairs.failing:,} distinct pairs fail."]
    return [f"Every single fault and every pair is {handled}."]


def _proved(found: Findings) -> list[str]:
    lines = []
    if found.fault_tolerant is False:
        lines.append(
            f"Fails with {_faults(found.min_weight)}, where the distance promises that it takes {found.expected}: "
            "not fault tolerant."
        )
    elif found.min_weight is not None:
        lines.append(
            f"Fails with {_faults(found.min_weight)}"
            + ", and never with fewer" * (found.floor == found.min_weight)
            + "."
        )
    if found.fault_tolerant and found.expected == 1:
        lines.append("A distance this low promises no protection.")
    elif found.fault_tolerant:
        lines.append(f"It takes at least the {_faults(found.expected)} that the distance promises: fault tolerant.")
    lines += _exhaustive(found) if found.chances is None else []
    if found.cause == "circuit":
        lines.append(
            f"The circuit loses distance: a set of {_faults(found.distance)} flips an observable and no detector, "
            f"so every decoder fails with {_faults(found.unavoidable)} or fewer."
        )
    elif found.distance and found.distance == found.at_least:
        lines.append(f"The circuit's distance is {found.distance}.")
    elif found.distance:
        least = f", and at least {found.at_least}" * ((found.at_least or 0) > 1)
        lines.append(f"The circuit's distance is at most {found.distance}{least}.")
    if found.fault_tolerant is False and found.core_is_correctable:
        lines.append(
            f"The decoder loses distance: it fails on a core of {_faults(found.min_weight)} that a least-weight "
            "decoder corrects, since no set as light has the same detectors and other observables."
        )
    return lines


def _by_chance(found: Findings, chances: tuple[float, ...]) -> list[str]:
    """What would be proved of another decoder."""
    lines = [f"The decoder is random. In one try each: {line[0].lower()}{line[1:]}" for line in _exhaustive(found)]
    if chances:
        lines.append(
            f"Decoded afresh, the cores of {_faults(found.min_weight)} fail {sum(chances) / len(chances):.1%} of the "
            f"time, and the worst {max(chances):.0%}."
        )
    return lines


def _evidence(found: Findings) -> list[str]:
    lines = [] if found.chances is None else _by_chance(found, found.chances)
    if found.min_weight is None:
        lines.append("No failure was found.")
    elif found.floor < found.min_weight and not found.patterns:
        lines.append("Sampling found no failure, so little speaks against a lighter one.")
    elif found.floor < found.min_weight:
        line = f"None lighter than {found.min_weight} in {found.patterns:,} pattern" + "s" * (found.patterns != 1)
        if found.expected is not None and found.min_weight >= found.expected and not found.fault_tolerant:
            line += f"; the distance promises {found.expected}, so there is no sign of a flaw"
        lines.append(line + ".")
    if found.cause == "decoder" and found.logical:
        blame = (
            "so the circuit looks sound" if found.core_is_correctable else "so it is the decoder that loses distance"
        )
        lines.append(f"The search finds no logical error of fewer than {_faults(found.logical)}, {blame}.")
    elif found.fault_tolerant is False and found.cause is None:
        lines.append("The searches cannot tell whether the circuit or the decoder loses distance.")
    if found.expected is None:
        lines.append("The search finds no logical error, so there is no promise to compare with; give --distance.")
    elif found.promised is None:
        lines.append(
            f"The promise of {found.expected} is from this circuit's own distance; give --distance to check the "
            "circuit against its design."
        )
    return lines


def verdict(found: Findings) -> dict[str, Any]:
    return {
        "expected_weight": found.expected,
        "distance_at_least": found.at_least,
        "distance_at_most": found.distance,
        "fault_tolerant": found.fault_tolerant,
        "cause": found.cause,
        "proved": _proved(found),
        "evidence": _evidence(found),
    }
