"""Small changes to one sorted pattern."""

from qecsplit.arrays import Ints
from qecsplit.jit import inline_kernel
from qecsplit.sampling.noise import append

NONE = -1


@inline_kernel
def edit(old: Ints, weight: int, new: Ints, location: Ints, removed_at: int, added: int) -> int:
    """Copy `old` without the entry at one index and with one fault more; either may be NONE.

    Returns the new weight, or NONE if the added fault's location is taken.
    """
    size = 0
    waiting = added != NONE
    for at in range(weight):
        if at == removed_at:
            continue
        if waiting and location[old[at]] >= location[added]:
            if location[old[at]] == location[added]:
                return NONE
            size = append(new, size, added)
            waiting = False
        size = append(new, size, old[at])
    return append(new, size, added) if waiting else size
