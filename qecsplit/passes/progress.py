"""What a run tells whoever is watching, after each step."""

from typing import NamedTuple


class Progress(NamedTuple):
    phase: str
    fraction: float | None = None
    """Of this phase."""
    scale: float | None = None
    rung: tuple[int, int] | None = None
    """Which, of how many."""
    rate: float | None = None
    rel_error: float | None = None
    bar: float | None = None
    """BAR's running estimate, where `rate` is not that already."""
    rhat: float | None = None
    acceptance: float | None = None
    note: str | None = None
    """Why the run goes on, where that is not plain."""
