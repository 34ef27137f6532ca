"""What a decoder may be built from."""

from typing import Any, Protocol

import stim

from qecsplit.arrays import Bools, Floats
from qecsplit.faults.table import FaultTable


class Request(Protocol):
    """Settings are read only through this, so that the run can warn of one that its decoder never read."""

    @property
    def name(self) -> str:
        """Of the file that the model comes from."""

    @property
    def table(self) -> FaultTable:
        """The circuit's own faults, of which the decoder may not be told."""

    @property
    def postselected(self) -> Bools:
        """(detectors,)."""

    @property
    def observables(self) -> int:
        """How many the decoder must predict."""

    def setting(self, key: str) -> Any:
        """The value of a config key."""

    def model(self, *, graphlike: bool = False, whole: bool = False) -> stim.DetectorErrorModel:
        """The errors that the decoder is told of, decomposed as sinter would give them.

        With `graphlike`, loops are unrolled if that is what it takes to decompose them. With `whole`, a circuit's
        errors are not decomposed.
        """

    def faults(self) -> tuple[FaultTable, Floats]:
        """The same as a table, with the rate of each location."""
