"""Readers that turn what a person typed, in a config or a flag, into a checked value.

Each raises ValueError with the rest of a sentence that starts with the key's name.
"""

import math
import re
import reprlib
import unicodedata
from collections.abc import Callable
from typing import Any

from qecsplit.errors import suggest
from qecsplit.text import as_file_name, as_typed

Reader = Callable[[Any], Any]

_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)


def _shown(value: object) -> str:
    return (repr(value) if isinstance(value, str) else reprlib.repr(value))[:60]


def text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {_shown(value)}")
    if not value.strip():
        raise ValueError("is empty; give a value, or leave it out")
    if re.search(r"[\x00-\x1f]", value.strip()):
        raise ValueError(f"has a control character in {_shown(value)}; write a path with /, since \\ starts an escape")
    return as_typed(value.strip())


def switch(value: object) -> bool:
    """Marks the keys whose flags take no value."""
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {_shown(value)}")
    return value


def path(value: object) -> str:
    """Marks the keys whose values are relative to the config."""
    return as_file_name(text(value))


def _number(value: object) -> float:
    if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value.strip()):
        raise ValueError(f"has a comma in {_shown(value)}; write a decimal point, and no thousands separator")
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        try:
            found = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
        except (ValueError, OverflowError):
            found = math.nan
        if math.isfinite(found):
            return found
    raise ValueError(f"must be a number, not {_shown(value)}")


def number(low: float, high: float = math.inf, *, closed: bool = False) -> Reader:
    """Above `low` (or equal to it, if `closed`) and at most `high`."""

    def read(value: object) -> float:
        found = _number(value)
        if found < low or (found == low and not closed) or found > high:
            ceiling = f" and at most {high:g}" if high < math.inf else ""
            raise ValueError(f"must be {'at least' if closed else 'above'} {low:g}{ceiling}, not {found:.15g}")
        return found

    return read


def integer(low: int, high: int = 2**63 - 1) -> Reader:
    def read(value: object) -> int:
        found = _number(value)
        if not found.is_integer():
            raise ValueError(f"must be a whole number, not {found:.15g}")
        digits = str(value).strip()
        whole = int(digits) if digits.isdecimal() else int(found)
        if whole < low:
            raise ValueError(f"must be at least {low:,}, not {found:.15g}")
        if whole > high:
            raise ValueError(f"must be from {low:,} to the limit of {high:,}, not {found:.15g}")
        return whole

    return read


def choice(*names: str) -> Reader:
    def read(value: object) -> str:
        plain = re.sub(r"[-_ ]", "", unicodedata.normalize("NFKC", text(value)).lower())
        for name in names:
            if plain == re.sub(r"[-_ ]", "", name):
                return name
        raise ValueError(f"cannot be {_shown(value)}; {suggest(text(value).lower(), names)}")

    return read


def several(read_one: Reader, limit: int = 100_000) -> Reader:
    """A list, or one value alone."""

    def read(value: object) -> tuple[Any, ...]:
        listed = value if isinstance(value, list | tuple) else [value]
        if len(listed) > limit:
            raise ValueError(f"has {len(listed):,} entries, past the limit of {limit:,}")
        return tuple(map(read_one, listed))

    return read


def postselection_rule(value: object) -> str:
    kind, colon, rest = (part.strip() for part in text(str(value) if type(value) is int else value).partition(":"))
    kind = kind.lower()
    if kind.isdecimal() and not colon:
        kind, rest = "index", kind
    if kind in ("all", "coord4") and not colon:
        return kind
    if kind == "tag" and rest:
        return f"tag:{rest}"
    if kind == "index" and re.fullmatch(r"D?[0-9]{1,9}(\s*,\s*D?[0-9]{1,9})*", rest):
        return "index:" + re.sub(r"[\sD]", "", rest)
    raise ValueError(f"cannot be {_shown(value)}; write all, coord4, tag:NAME or index:I,J")


def rescaling(value: object) -> str:
    """PART=FACTOR, with the part under its one name."""
    part, equals, factor = text(value).rpartition("=")
    by, _, name = (word.strip() for word in part.partition(":"))
    by, numbers = by.lower(), re.fullmatch(r"([0-9]{1,9})(?:\s*,\s*([0-9]{1,9}))?", name)
    if numbers and by in ("qubit", "line", "pair") and bool(numbers[2]) == (by == "pair"):
        name = ",".join(map(str, sorted(int(one) for one in numbers.groups() if one)))
    elif by == "kind" and name:
        name = choice("gate", "idle", "reset", "measurement")(name)
    elif not (by == "tag" and name and equals):
        raise ValueError(
            f"cannot be {_shown(value)}; write PART=FACTOR, with a part such as qubit:52, pair:33,49, "
            "kind:measurement, tag:NAME or line:7"
        )
    return f"{by}:{name}={number(0, 1e30, closed=True)(factor):.15g}"


def function_reference(value: object) -> str:
    if not re.fullmatch(r"\w[\w.]*:\w+", text(value)):
        raise ValueError(f"must be MODULE:FUNCTION, not {_shown(value)}")
    return text(value)
