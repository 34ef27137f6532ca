"""From Python objects and keyword arguments to the config and inputs that the command line would have made."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import sinter
import stim

from qecsplit.arrays import Bytes
from qecsplit.config.keys import KEYS, OBJECT_DECODER, Config, key_named, make_config, read_value
from qecsplit.config.tasks import load_tasks
from qecsplit.config.values import path as path_reader
from qecsplit.decoders.options import merged_options
from qecsplit.decoders.protocol import Decoder
from qecsplit.decoders.sinter_decoders import refuse_sampler
from qecsplit.errors import InputError
from qecsplit.faults.source import Source, circuit_text, parse_source, read_source
from qecsplit.problems.inputs import Inputs, as_configured, read_inputs

CircuitLike: TypeAlias = stim.Circuit | stim.DetectorErrorModel | sinter.Task | str | os.PathLike[str]
DecoderLike: TypeAlias = str | Decoder | sinter.Decoder | sinter.CompiledDecoder

# In a sinter.Task these names are stimbposd's decoders, whose defaults are not ours.
_AS_IN_STIMBPOSD = {
    "bposd": ("bp_method=product_sum", "osd_order=60"),
    "bplsd": ("bp_method=product_sum", "lsd_method=lsd_0"),
}
_STIM_OBJECTS = (stim.Circuit, stim.DetectorErrorModel)


class _Adapted:
    def __init__(self, decode: Callable[[Bytes], Bytes]) -> None:
        self._decode = decode

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        return np.ascontiguousarray(self._decode(syndromes))


def decoder_object(decoder: Any) -> Any:
    """What `Inputs.decoder` takes; None for a name."""
    if decoder is None or isinstance(decoder, str):
        return None
    if isinstance(decoder, type):
        raise InputError(f"decoder is the class {decoder.__name__}; pass an instance, as {decoder.__name__}()")
    if type(decoder).__module__.startswith("pymatching"):  # its decode_batch takes unpacked bits by default
        return _Adapted(lambda shots: decoder.decode_batch(shots, bit_packed_shots=True, bit_packed_predictions=True))
    if hasattr(decoder, "decode_shots_bit_packed"):
        return _Adapted(lambda shots: decoder.decode_shots_bit_packed(bit_packed_detection_event_data=shots))
    refuse_sampler(decoder, type(decoder).__name__)
    if any(hasattr(decoder, name) for name in ("decode_batch", "compile_decoder_for_dem", "decode_via_files")):
        return decoder
    raise InputError(f"decoder cannot be a {type(decoder).__name__}; give a name, a sinter.Decoder, or decode_batch")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """By their proper names, with NumPy values and paths as a config would have them."""
    found = {key_named(word, ""): _plain(value) for word, value in settings.items() if value is not None}
    if isinstance(found.get("rescale"), Mapping):
        found["rescale"] = [f"{part}={factor}" for part, factor in found["rescale"].items()]
    paths = [name for name, value in found.items() if KEYS[name].read is path_reader and isinstance(value, str)]
    return found | {name: os.path.expanduser(found[name]) for name in paths}


def _source(given: stim.Circuit | stim.DetectorErrorModel) -> Source:
    if isinstance(given, stim.Circuit):
        return parse_source(circuit_text(given), "the circuit", is_dem=False)
    return parse_source(str(given), "the model", is_dem=True)


def _task_settings(task: sinter.Task) -> dict[str, Any]:
    settings = {"decoder": task.decoder, "decoder_dem": task.detector_error_model}
    if task.postselected_observables_mask is not None:
        marked = np.flatnonzero(np.unpackbits(task.postselected_observables_mask, bitorder="little"))
        settings["postselect_observables"] = marked.tolist() or None
    if task.postselection_mask is not None and task.postselection_mask.any():
        marked = np.flatnonzero(np.unpackbits(task.postselection_mask, bitorder="little"))
        settings["postselect"] = "index:" + ",".join(map(str, marked))
    return plain_settings(settings)


def _config(circuit: Any, settings: dict[str, Any]) -> Config:
    if circuit is not None and "code" in settings:
        raise InputError("circuit and code cannot both be given; remove one")
    if circuit is None or isinstance(circuit, _STIM_OBJECTS):
        return make_config(settings)
    if not isinstance(circuit, str | os.PathLike):
        raise InputError(
            f"circuit cannot be a {type(circuit).__name__}; give a stim.Circuit, a stim.DetectorErrorModel, "
            "a sinter.Task or a path"
        )
    if "\n" in os.fspath(circuit):
        raise InputError("a string is taken as a path; give a circuit's text as stim.Circuit(text)")
    task = load_tasks(Path(circuit).expanduser(), settings)[0]
    if task.swept:
        raise InputError(f"this is a sweep; choose one value of {' and of '.join(task.swept)} by keyword")
    return task.config


def resolved(circuit: Any, decoder: Any, keywords: Mapping[str, Any]) -> tuple[Config, Inputs]:
    """Keywords win over a config file or a task, as flags do."""
    own = decoder_object(decoder)
    name = decoder if own is None else OBJECT_DECODER + type(decoder).__name__
    settings = plain_settings({**keywords, "decoder": name})
    if isinstance(circuit, sinter.Task):
        if name is None and not settings.get("custom_decoders") and circuit.decoder in _AS_IN_STIMBPOSD:
            given = read_value("decoder_option", settings.get("decoder_option", ()), "")
            settings["decoder_option"] = merged_options(_AS_IN_STIMBPOSD[circuit.decoder], given)
        settings = _task_settings(circuit) | settings
        circuit = circuit.circuit_path if circuit.circuit is None else circuit.circuit
    model = _source(settings.pop("decoder_dem")) if isinstance(settings.get("decoder_dem"), _STIM_OBJECTS) else None
    config = _config(circuit, settings)
    if isinstance(circuit, _STIM_OBJECTS):
        given = read_source(Path(config.decoder_dem)) if config.decoder_dem else None
        inputs = as_configured(Inputs(_source(circuit), given), config)
    else:
        inputs = read_inputs(config)
    return config, replace(inputs, decoder_model=model or inputs.decoder_model, decoder=own)
