"""Chromobius, which decodes a colour code by matching."""

from typing import Any

import numpy as np
import scipy.sparse
import stim

from qecsplit.arrays import Bools, Bytes
from qecsplit.decoders.libraries import DISCARD, FAIL, library
from qecsplit.decoders.options import chosen_options, one_of
from qecsplit.decoders.protocol import Traits
from qecsplit.decoders.request import Request
from qecsplit.decoders.sinter_decoders import SinterDecoder
from qecsplit.faults.table import FaultTable

OPTIONS = {"give_up": one_of(FAIL, DISCARD)}
_BATCH, _SUMS = 1024, 256


class _Bases:
    """The X detectors are matched apart from the Z detectors, so a basis that no observable depends on can be left out.

    A badly coloured or decomposed model can still make that basis flip a prediction, or stop the library. So it is
    first tried: each of the circuit's faults alone, and sums of them up to a heavy shot.
    """

    def __init__(self, decode: Any, model: stim.DetectorErrorModel, table: FaultTable) -> None:
        places = model.get_detector_coordinates()
        self._decode, self._table = decode, table
        self._basis = np.array([places[detector][3] // 3 for detector in range(model.num_detectors)])

    def _is_idle(self, detectors: Bools, observables: Bools) -> bool:
        table = self._table
        parts = table.projected(np.pad(detectors, (0, table.observables))).effects[:, : table.detectors]
        count, sizes = parts.shape[0], np.geomspace(2, 2 + detectors.sum() / 16, _SUMS).astype(int)
        members = np.random.default_rng(0).integers(count, size=sizes.sum())
        sums = scipy.sparse.csr_array((np.ones_like(members), members, np.append(0, sizes.cumsum())), (_SUMS, count))
        shots = scipy.sparse.vstack([parts, sums @ parts], "csr", np.int32)
        for first in range(0, shots.shape[0], _BATCH):
            syndromes = np.packbits(shots[first : first + _BATCH].toarray() & 1, axis=1, bitorder="little")
            try:
                flips = np.unpackbits(self._decode(syndromes), axis=1, count=len(observables), bitorder="little")
            except ValueError:
                return False
            if flips[:, observables].any():
                return False
        return True

    def relevant_detectors(self, observables: Bools) -> Bools:
        bases = [self._basis == basis for basis in np.unique(self._basis)]
        return np.any([np.zeros_like(self._basis), *(one for one in bases if not self._is_idle(one, observables))], 0)


class Chromobius(_Bases):
    def __init__(self, request: Request) -> None:
        options = chosen_options("chromobius", OPTIONS, request.setting("decoder_option"))
        (module, versions), model = library("chromobius", "chromobius", "chromobius"), request.model()
        compiled = module.compile_decoder_for_dem(model)
        super().__init__(compiled.predict_obs_flips_from_dets_bit_packed, model, request.table)
        self._width, self.traits = (request.observables + 7) // 8, Traits(options, versions)

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        """The library raises for a whole batch if it cannot explain one shot, so such a batch is halved."""
        answers = np.zeros((len(syndromes), self._width + 1), np.uint8)
        try:
            answers[:, :-1] = self._decode(syndromes)
        except ValueError:
            if len(syndromes) > 1:
                return np.concatenate([self.decode_batch(half) for half in np.array_split(syndromes, 2)])
            answers[:, -1] = 1
        return answers


class SinterChromobius(SinterDecoder, _Bases):
    """The library's own sinter decoder."""

    def __init__(self, decoder: Any, model: stim.DetectorErrorModel, table: FaultTable) -> None:
        SinterDecoder.__init__(self, decoder, model)
        _Bases.__init__(self, self.decode_batch, model, table)
