"""The built-in codes by name. The config reads this, so a code's module is loaded only when it is built."""

import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from qecsplit.errors import InputError
from qecsplit.limits import MAX_LOCATIONS, check_memory

if TYPE_CHECKING:
    from qecsplit.codes.builtin import BuiltinCode

_FAULTS = 5  # at a location, on average: no depolarizing circuit here has fewer


class Code(NamedTuple):
    builder: str
    """MODULE:FUNCTION within this package. It takes `distance`, `rounds`, `p` and `keys`, by name."""
    least_locations: Callable[..., int]
    """In a round, from the distance and `keys`: enough to refuse a circuit that would take too long to write."""
    keys: tuple[str, ...] = ()
    """The config keys that only some codes read."""
    arguments: tuple[str, ...] = ()
    distances: tuple[int, ...] = ()
    """Those that a design tries, if not the odd ones."""
    ends: float = 0
    """The locations of the first reset and the last readout, in rounds."""


def _planar(per_site: float) -> Callable[..., int]:
    return lambda distance, **_: int(per_site * (distance - 1) ** 2)


def _concatenated(distance: int, *, levels: int, **_: Any) -> int:
    return (50 if distance < 5 else 100) * distance**4 if levels == 2 else 5 * distance**2


def _bicycle(distance: int, **_: Any) -> int:
    return 100 * distance


def _from_stim(name: str, least_locations: Callable[..., int]) -> tuple[str, Code]:
    return name, Code("generated:generated", least_locations, arguments=(name,), ends=3 / 8)


CODES = dict(
    [
        ("surface", Code("surface:surface_code", _planar(22), ("noise",))),
        ("bacon-shor", Code("bacon_shor.code:bacon_shor", _concatenated, ("noise", "levels"))),
        (
            "bivariate-bicycle",
            Code("bivariate_bicycle:bivariate_bicycle", _bicycle, ("basis", "detectors"), distances=(6, 10, 12)),
        ),
        ("css", Code("css:css", lambda *_, **__: 0, ("basis", "detectors", "check_matrices", "code_capacity"))),
        _from_stim("repetition_code:memory", lambda distance: 5 * (distance - 1)),
        _from_stim("surface_code:rotated_memory_x", _planar(8)),
        _from_stim("surface_code:rotated_memory_z", _planar(8)),
        _from_stim("surface_code:unrotated_memory_x", _planar(16)),
        _from_stim("surface_code:unrotated_memory_z", _planar(16)),
        _from_stim("color_code:memory_xyz", _planar(4.5)),
    ]
)


def build_code(name: str, *, distance: int | None, rounds: int | None, p: float, **settings: Any) -> "BuiltinCode":
    """`settings` holds at least the code's own keys."""
    code = CODES[name]
    own = {key: settings[key] for key in code.keys}
    locations = int(code.least_locations(distance, **own) * ((rounds or distance or 0) + code.ends))
    if locations > MAX_LOCATIONS:
        raise InputError(f"distance and rounds give more than the limit of {MAX_LOCATIONS:,} locations; lower them")
    check_memory(f"the {name} circuit", locations, locations * (1 if own.get("noise") == "bit-flip" else _FAULTS))
    builder = pkgutil.resolve_name(f"{__package__}.{code.builder}")
    built: BuiltinCode = builder(*code.arguments, distance=distance, rounds=rounds, p=p, **own)
    return built
