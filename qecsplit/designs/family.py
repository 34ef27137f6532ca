"""A family of circuits: which distances there are, and what gives each its circuit and its rounds."""

import inspect
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from qecsplit.config.keys import CODES, DEFAULTS
from qecsplit.config.names import settings_in_name
from qecsplit.errors import InputError
from qecsplit.text import unpacked

Members: TypeAlias = dict[int, dict[str, Any]]
"""By distance, from the least: the settings that only that circuit has."""
Maker: TypeAlias = Callable[..., Any]
"""From a distance, and p if it has a parameter of that name, to a circuit or to a circuit and its rounds."""

MEMBER_KEYS = ("circuit", "distance", "rounds")
_LETTERS = {"d": "distance", "r": "rounds"}
_TERM = re.compile(r"(?:^|[,_-])([dr])=?0*([1-9]\d*)(?=$|[,_-])")


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def in_name(file: str) -> dict[str, Any]:
    """The distance, rounds and p of a name such as `d=5,r=15,p=0.001.stim` or `memory_d5_r15.stim`."""
    loose = {_LETTERS[letter]: int(value) for letter, value in _TERM.findall(unpacked(Path(file)).stem)}
    return loose | settings_in_name(Path(file))


def without_values(file: str) -> str:
    """The part of a file's name that its family shares."""
    return re.sub(r"(^|,)(p|error_rate)=[^,]*", "", _TERM.sub("", unpacked(Path(file)).stem)).strip(",_-")


def _one_each(key: str, values: list[Any], count: int, what: str) -> list[Any]:
    if len(values) not in (0, 1, count):
        raise InputError(f"{key} has {len(values)} values for {count} {what}; give one for each, in their order")
    return values if len(values) == count else (values or [None]) * count


def _of_files(files: list[str], distances: list[int], rounds: list[int]) -> Members:
    members: Members = {}
    given = (
        _one_each(key, values, len(files), "files") for key, values in (("distance", distances), ("rounds", rounds))
    )
    for file, distance, count in zip(files, *given, strict=True):
        own: dict[str, Any] = {"circuit": file}
        for key, value in (("distance", distance), ("rounds", count)):
            named = in_name(file).get(key)
            if value and named and value != named:
                raise InputError(
                    f"{file} is given {key} {value}, and its name says {named}; mend the order or the name"
                )
            own[key] = value or named
        if own["distance"] is None:
            raise InputError(f"the distance of {file} is not known; put d=5 in its name, or list each with distance")
        if own["distance"] in members:
            raise InputError(f"{members[own['distance']]['circuit']} and {file} have one distance; leave one out")
        members[own["distance"]] = own
    return members


def members_of(settings: Mapping[str, Any]) -> Members:
    """With no files and no list of distances, the code's own or the odd ones from 3."""
    files, distances, rounds = (listed(settings.get(key)) for key in MEMBER_KEYS)
    if files:
        members = _of_files(files, distances, rounds)
    else:
        if len(rounds) > 1 and not distances:
            raise InputError("a list of rounds needs a list of distances to go with; add it")
        own = CODES[settings["code"]].distances if "code" in settings else ()
        distances = distances or [*own] or [*range(3, settings.get("max_distance", DEFAULTS.max_distance) + 1, 2)]
        paired = zip(distances, _one_each("rounds", rounds, len(distances), "distances"), strict=True)
        members = {distance: {"distance": distance, "rounds": count} for distance, count in paired}
    largest = settings.get("max_distance") or max(members)
    if not (kept := {distance: members[distance] for distance in sorted(members) if distance <= largest}):
        raise InputError(f"max_distance = {largest} leaves no circuit to measure; raise it")
    return kept


def takes_p(maker: Maker) -> bool:
    try:
        return "p" in inspect.signature(maker).parameters
    except (TypeError, ValueError):  # some callables have no signature
        return False


def made(maker: Maker, distance: int, p: float | None) -> tuple[Any, Any]:
    """The circuit, and its rounds if the function gives them."""
    try:
        answer = maker(distance, p=p) if p and takes_p(maker) else maker(distance)
    except (Exception, SystemExit) as error:
        hint = "; give p" if takes_p(maker) and not p else ""
        raise InputError(
            f"the function failed at distance {distance}: {type(error).__name__}: {error}{hint}"
        ) from error
    circuit, rounds = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
    if circuit is None:
        raise InputError(f"the function returned nothing at distance {distance}; return a stim.Circuit")
    return circuit, rounds
