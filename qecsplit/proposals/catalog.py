"""The families that every run tries on a black-box decoder, lightest first. One that matters is then drawn from."""

import functools
from collections.abc import Callable

from qecsplit.proposals import connected, rings
from qecsplit.proposals.halves import Halves
from qecsplit.proposals.protocol import Family
from qecsplit.sampling.space import Space

_KINDS = {"connected sets": (connected.Connected, connected.SIZES), "rings": (rings.Rings, rings.SIZES)}

LOCAL_FAMILIES: dict[str, Callable[[Space, float], Family]] = {
    f"{name} of {size}": functools.partial(family, size=size)
    for size in connected.SIZES
    for name, (family, sizes) in _KINDS.items()
    if size in sizes
}
FAMILIES = LOCAL_FAMILIES | {"halves of crossings": Halves}
"""By name: the family at a scale. Checkpoints hold these names."""
