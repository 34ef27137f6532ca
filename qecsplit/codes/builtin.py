"""What a built-in code provides."""

from collections.abc import Callable
from dataclasses import dataclass

from qecsplit.decoders.protocol import Decoder


@dataclass(frozen=True)
class BuiltinCode:
    """A circuit in Stim's text format, with what is known of it."""

    text: str
    rounds: int
    min_weight: int | None
    """The least failing weight that the design promises."""
    decoder: Callable[[], Decoder] | None = None
    """Builds the code's own decoder. None means `decoder_name` on the circuit's model."""
    decoder_name: str | None = None
    """None means PyMatching."""
    note: str | None = None
    """What must be said beside its rate."""
