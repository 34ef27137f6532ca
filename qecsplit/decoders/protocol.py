"""What the rest of the program asks of a decoder."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

from qecsplit.arrays import Bools, Bytes, Floats, Ints


@runtime_checkable
class Decoder(Protocol):
    """From syndromes to predicted observable flips. If it is random, each shot's answer is drawn afresh."""

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        """Decode uint8 rows of ceil(detectors / 8) bytes into rows of ceil(observables / 8) bytes.

        Bits are little-endian: detector k is bit k % 8 of byte k // 8. A row of the result may have one more
        byte, which discards the shot when it is not zero; or fails it, if the `Traits` say so.
        """


class Traits(NamedTuple):
    """What a decoder may say of itself, in an attribute `traits`."""

    options: Mapping[str, Any] = {}
    """Every setting, the defaults too."""
    versions: Mapping[str, str] = {}
    """Of its packages."""
    cost: float = 1.0
    """Roughly, of a shot that is near failing, in units of 100 microseconds. It follows from the model's size."""
    is_random: bool | None = None
    """None where only trying can tell."""
    marks_discard: bool = False
    """Whether its extra byte discards a shot, whatever `give_up` says."""
    twin: Callable[[], Decoder] | None = None
    """Builds the library's decoder that this one is meant to equal."""
    ease: float = 1.0
    """Roughly, how many usual shots it decodes in the time of one that fails, if its settings make that many."""

    @staticmethod
    def of(decoder: Decoder) -> "Traits":
        traits = getattr(decoder, "traits", None)
        return traits if isinstance(traits, Traits) else Traits()


@runtime_checkable
class Scored(Protocol):
    """A decoder that discards the shots whose gap, or other confidence, is below `min_gap`."""

    min_gap: float

    def with_gaps(self, syndromes: Bytes) -> tuple[Bools, Floats]:
        """The predictions, (shots, observables), and the gaps. A shot with a negative gap is never kept."""


@runtime_checkable
class PostSelects(Protocol):
    """A decoder that brings its own post-selection."""

    postselected_detectors: Bools


@runtime_checkable
class Seeded(Protocol):
    """A random decoder that takes its numbers from a named stream."""

    def seek(self, key: tuple[int, ...], position: int) -> None:
        """Make the next shot number `position` of the stream with this key."""


@runtime_checkable
class DecodesInPieces(Protocol):
    """A slow decoder that is quicker on a whole batch than on its parts."""

    def decode_in_pieces(self, syndromes: Bytes) -> Iterator[Bytes]:
        """The next rows of `decode_batch`, perhaps none, several times a second."""


@runtime_checkable
class Guesses(Protocol):
    """A decoder that seldom fails where a far quicker one is right."""

    def guesser(self) -> DecodesInPieces | None:
        """That one, if there is any. It is not random, and its answers have the same bytes."""


@runtime_checkable
class ShowsCorrection(Protocol):
    """A decoder that can say how it explains a syndrome."""

    def correction(self, detectors: Ints) -> list[tuple[int, int]]:
        """The edges chosen for these fired detectors, as pairs of detectors; -1 is the boundary."""


@runtime_checkable
class IgnoresDetectors(Protocol):
    """A decoder that can prove some detectors irrelevant, so that they need not be sampled or decoded."""

    def relevant_detectors(self, observables: Bools) -> Bools:
        """Which detectors can change the prediction of the marked observables."""


class MatchingGraph(NamedTuple):
    """A row an edge."""

    ends: Ints
    """Two detectors; the second is -1 for the boundary."""
    weights: Floats
    flips: Bools
    """A column an observable."""


@runtime_checkable
class MatchesExactly(Protocol):
    """A decoder that may promise a correction of least weight, so that only half a logical error can defeat it."""

    matches_exactly: bool

    def matching_graph(self) -> MatchingGraph:
        """The edges whose total weight it makes least."""

    def matched_pairs(self, syndrome: Bytes) -> Ints:
        """A row for each pair of detectors that `decode_batch` matches in one syndrome; -1 is the boundary."""


def matches_exactly(decoder: Decoder) -> bool:
    return isinstance(decoder, MatchesExactly) and decoder.matches_exactly
