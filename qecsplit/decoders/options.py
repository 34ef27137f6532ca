"""A decoder's own settings, each written as KEY=VALUE."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from qecsplit.errors import InputError, suggest

_LARGEST = 2**31 - 1


def _parsed(text: str) -> Any:
    if "," in text:
        return [_parsed(part.strip()) for part in text.strip("[]()").split(",")]
    word = text.strip("'\"").lower()
    try:
        number = float(word.replace("\u2212", "-"))
    except ValueError:
        return {"true": True, "false": False}.get(word, word)
    return int(number) if number.is_integer() else number if math.isfinite(number) else word


def _written(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_written, value))
    return value if isinstance(value, str) else json.dumps(value)


def read_options(value: object) -> tuple[str, ...]:
    """The config's reader. Settings that are equal come out equal, however they were written."""
    if isinstance(value, Mapping):
        value = [f"{key}={setting}" for key, setting in value.items()]
    found: dict[str, str] = {}
    for item in value if isinstance(value, list | tuple) else [value]:
        pair = re.fullmatch(r"\s*([\w-]+)\s*=\s*(\S.*?)\s*", item) if isinstance(item, str) else None
        if not pair:
            raise ValueError(f"must be KEY=VALUE, not {repr(item)[:60]}")
        key, setting = pair[1].lower().replace("-", "_"), _written(_parsed(pair[2]))
        if found.setdefault(key, setting) != setting:
            raise ValueError(f"gives {key} twice; remove one")
    return tuple(f"{key}={setting}" for key, setting in sorted(found.items()))


def merged_options(earlier: Iterable[str], later: Iterable[str]) -> tuple[str, ...]:
    """A flag changes one of a config's options, and leaves the others."""
    return read_options(dict(item.split("=", 1) for item in (*earlier, *later)))


class Option(NamedTuple):
    default: Any
    allows: Callable[[Any], bool]
    expected: str
    """Ends the sentence "KEY must be"."""
    spellings: Mapping[Any, Any] = {}
    """A library's other names for its values."""


def _is_within(value: Any, low: float, high: float) -> bool:
    return type(value) in (int, float) and low <= value <= high


def whole(default: int, low: int, high: int = _LARGEST) -> Option:
    expected = f"a whole number from {low} to {high:,}"
    return Option(default, lambda value: type(value) is int and low <= value <= high, expected)


def real(default: float, low: float, high: float) -> Option:
    return Option(default, lambda value: _is_within(value, low, high), f"a number from {low:g} to {high:g}")


def interval(default: list[float], low: float, high: float) -> Option:
    def allows(value: Any) -> bool:
        is_pair = isinstance(value, list) and len(value) == 2
        return is_pair and _is_within(value[1], low, high) and _is_within(value[0], low, value[1]) and len({*value}) > 1

    return Option(default, allows, f"LOW,HIGH: two rising numbers from {low:g} to {high:g}")


def switch(default: bool) -> Option:
    return Option(default, lambda value: isinstance(value, bool), "true or false")


def one_of(default: str, *others: str, **spellings: tuple[Any, ...]) -> Option:
    by_spelling = {word: name for name, words in spellings.items() for word in words}
    return Option(default, lambda value: value in (default, *others), " or ".join([default, *others]), by_spelling)


def chosen_options(decoder: str, known: Mapping[str, Option], given: Iterable[str]) -> dict[str, Any]:
    """A value for each of `known`. `given` is what `read_options` returned."""
    values = {key: option.default for key, option in known.items()}
    for key, text in (item.split("=", 1) for item in given):
        if key not in known:
            raise InputError(f"decoder_option: {decoder} has no option '{key[:60]}'; {suggest(key, known)}")
        value = _parsed(text)
        values[key] = known[key].spellings.get(value, value) if type(value) in (str, int) else value
        if not known[key].allows(values[key]):
            raise InputError(f"decoder_option: {key} must be {known[key].expected}, not '{text[:60]}'")
    return values
