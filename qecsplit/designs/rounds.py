"""The number of rounds of a circuit that does not state it."""

import itertools
from collections import Counter

from qecsplit.errors import InputError
from qecsplit.faults.annotations import read_annotations
from qecsplit.faults.channels import measures
from qecsplit.faults.source import Source
from qecsplit.faults.statements import written
from qecsplit.noise.operations import operations

FROM_CIRCUIT, FROM_DISTANCE = "circuit", "distance"
_FIX = "give rounds, or r=15 in a file's name, or have a function return (circuit, rounds)"


def _repeats(source: Source) -> int | None:
    """How often a check is measured, if most that are measured again agree."""
    counts: Counter[tuple[str, ...]] = Counter()
    for statement, times in written(source.block):
        for targets, _ in operations(statement) if not source.is_dem and measures(statement.name) else ():
            counts[statement.name.replace("R", ""), *targets] += times
    again = Counter(count for count in counts.values() if count > 1)
    if not again:
        return 1 if counts else None
    [(repeats, checks)] = again.most_common(1)
    return repeats if 2 * checks > again.total() else None


def _times(source: Source) -> int | None:
    """Time is a coordinate that never falls from one detector to the next, wherever it stands."""
    places = [place for _, place in sorted(read_annotations(source).detector_coordinates.items())]
    axes = [[place[axis] for place in places if len(place) > axis] for axis in range(max(map(len, places), default=0))]
    rising = [len({*axis}) for axis in axes if all(one <= other for one, other in itertools.pairwise(axis))]
    return count if (count := max(rising, default=0)) > 1 else None


def rounds_of(source: Source, distance: int) -> tuple[int, str, str | None]:
    """With where they came from, and a warning if they are only assumed. Evidence that conflicts is refused."""
    repeats, times = _repeats(source), _times(source)
    # A first or last round may have detectors of its own, or none.
    if repeats and (repeats - 1 <= times <= repeats + 2 if times else repeats > 1):
        return repeats, FROM_CIRCUIT, None
    if times and not distance - 1 <= times <= distance + 2:
        measured = f", and its checks are measured {repeats} times" * bool(repeats)
        raise InputError(f"{source.name} has distance {distance} and detectors at {times} times{measured}; {_FIX}")
    return (
        distance,
        FROM_DISTANCE,
        f"the rounds are not known, and are taken to equal the distance; if they do not, {_FIX}",
    )
