"""Any decoder that sinter can use."""

import importlib
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import stim

from qecsplit.arrays import Bytes
from qecsplit.errors import InputError

_PITFALLS = {
    "relay_bp": "decodes only the edges of a decomposed model, such as this one; --decoder relay-bp takes errors whole",
    "tesseract_decoder": "cannot tell sinter when it gives up; --decoder tesseract counts such shots as failures",
}


def refuse_sampler(sampler: Any, name: str) -> None:
    """Of an object that sinter could use."""
    decodes = ("compile_decoder_for_dem", "decode_via_files", "decode_batch")
    if hasattr(sampler, "compiled_sampler_for_task") and not any(hasattr(sampler, method) for method in decodes):
        raise InputError(
            f"decoder '{name}' is a sinter.Sampler, which cannot be used: it draws its own shots, so it cannot be "
            "given chosen faults; give the sinter.Decoder that it decodes with"
        )


def pitfalls(decoder: Any, name: str, model: stim.DetectorErrorModel) -> list[str]:
    """Warnings of what a library's own sinter decoder does in silence."""
    package = type(decoder).__module__.partition(".")[0]
    if package not in _PITFALLS or (package == "relay_bp" and "^" not in str(model)):
        return []
    return [f"the decoder {name} {_PITFALLS[package]}"]


class SinterDecoder:
    """Uses the decoder's compiled form where it has one, and files otherwise."""

    def __init__(self, decoder: Any, model: stim.DetectorErrorModel) -> None:
        self._decoder = decoder
        self._model = model
        try:
            self.compiled = decoder.compile_decoder_for_dem(dem=model)
        except (NotImplementedError, AttributeError):
            if not hasattr(decoder, "decode_via_files"):
                raise
            self.compiled = None

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        if not len(syndromes):
            return np.zeros((0, (self._model.num_observables + 7) // 8), np.uint8)
        if self.compiled is None:
            return self._decode_via_files(syndromes)
        predictions = np.asarray(self.compiled.decode_shots_bit_packed(bit_packed_detection_event_data=syndromes))
        # Bits that are not packed would be read as other observables, and the last as a discard.
        observables = self._model.num_observables
        is_packed = predictions.dtype.kind in "iu" and predictions.shape[1:] == ((observables + 7) // 8,)
        if predictions.dtype != np.uint8 and observables > 1 and not is_packed:
            raise InputError(
                f"it returned {predictions.dtype}, where sinter takes only bit-packed uint8; "
                "use np.packbits(predictions, axis=1, bitorder='little')"
            )
        return np.ascontiguousarray(predictions, np.uint8)

    def _decode_via_files(self, syndromes: Bytes) -> Bytes:
        with tempfile.TemporaryDirectory() as scratch:
            model, shots, predictions, work = (Path(scratch, name) for name in ("dem", "in.b8", "out.b8", "work"))
            self._model.to_file(model)
            syndromes.tofile(shots)
            work.mkdir()
            self._decoder.decode_via_files(
                num_shots=len(syndromes),
                num_dets=self._model.num_detectors,
                num_obs=self._model.num_observables,
                dem_path=model,
                dets_b8_in_path=shots,
                obs_predictions_b8_out_path=predictions,
                tmp_dir=work,
            )
            return np.fromfile(predictions, np.uint8).reshape(len(syndromes), -1)


def built_in_decoders() -> Mapping[str, Any]:
    import sinter

    decoders: Mapping[str, Any] = sinter.BUILT_IN_DECODERS
    return decoders


def load_custom_decoders(reference: str) -> Mapping[str, Any]:
    """Call `MODULE:FUNCTION`, which returns sinter decoders by name. The module may be in the current folder."""
    module, _, function = reference.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        decoders = getattr(importlib.import_module(module), function)()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"custom_decoders: cannot call {reference}: {type(error).__name__}: {error}; "
            "install the module or run from its folder"
        ) from error
    if not isinstance(decoders, Mapping):
        raise InputError(f"custom_decoders: {reference} must return a dict from names to sinter decoders")
    return decoders
