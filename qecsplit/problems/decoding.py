"""From settings to a decoder, and the model that it is given."""

import contextlib
import importlib.util
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import stim

from qecsplit.arrays import Bools, Floats
from qecsplit.codes.surface import unit_weight_model, without_hooks
from qecsplit.config.keys import OBJECT_DECODER, Config
from qecsplit.decoders.catalog import DECODERS, DEFAULT, OWN_DECODERS
from qecsplit.decoders.checks import ZeroDecoder, decoder_failure, is_decoders_fault
from qecsplit.decoders.chromobius import SinterChromobius
from qecsplit.decoders.confidence import Confident
from qecsplit.decoders.matching import require_graphlike
from qecsplit.decoders.models import graph_parts
from qecsplit.decoders.protocol import Decoder, Scored
from qecsplit.decoders.sinter_decoders import (
    SinterDecoder,
    built_in_decoders,
    load_custom_decoders,
    pitfalls,
    refuse_sampler,
)
from qecsplit.errors import InputError, suggest
from qecsplit.faults.annotations import read_annotations
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.scaling import Scaling
from qecsplit.faults.source import Source, parse_source
from qecsplit.faults.statements import Repeat
from qecsplit.faults.table import FaultTable
from qecsplit.problems.inputs import Inputs


def _padded(model: stim.DetectorErrorModel, source: Source) -> stim.DetectorErrorModel:
    """A model that never mentions the last detector or observable would make a decoder of another width."""
    padding = stim.DetectorErrorModel()
    if model.num_detectors < source.detectors:
        padding.append("detector", [], [stim.target_relative_detector_id(source.detectors - 1)])
    if model.num_observables < source.observables:
        padding.append("logical_observable", [], [stim.target_logical_observable_id(source.observables - 1)])
    return padding + model if padding else model


def _may_decompose_unrolled(source: Source, model: stim.DetectorErrorModel) -> bool:
    """Stim splits an error in a folded loop only into edges that are made within that loop."""
    has_loop = not source.is_dem and any(isinstance(item, Repeat) for item in source.block)
    return has_loop and any(len(detectors) > 2 for detectors, _ in graph_parts(model))


def _clifford_for(source: Source, scale: float, held: Collection[str]) -> Source:
    """What a decoder is told of a circuit with T gates: each fault's symptoms as if it met none of them.

    It is a circuit with a qubit for each symptom, so that Stim can decompose its errors.
    """
    table = compile_faults(source)
    table = table.projected(np.ones(table.effects.shape[1], bool))
    chances = np.bincount(table.effect, Scaling(source, table, scale, held).rates(scale)[table.location] * table.share)
    rows, places = (
        np.split(table.effects.indices, table.effects.indptr[1:-1]),
        read_annotations(source).detector_coordinates,
    )
    lines = [
        f"E({-math.expm1(-2 * chance) / 2!r}) {' '.join(f'X{symptom}' for symptom in row)}"
        for chance, row in zip(chances.tolist(), rows, strict=True)
        if len(row)
    ]
    for detector in range(table.detectors):
        place = f"({', '.join(map(repr, places[detector]))})" * bool(places[detector])
        lines.append(f"M {detector}\nDETECTOR{place} rec[-1]")
    lines += [f"M {table.detectors + one}\nOBSERVABLE_INCLUDE({one}) rec[-1]" for one in range(table.observables)]
    return parse_source("\n".join(lines), source.name, is_dem=False)


@dataclass
class DecoderRequest:
    """A `decoders.request.Request`."""

    config: Config
    inputs: Inputs
    table: FaultTable
    scaling: Scaling
    postselected: Bools
    keys_read: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return (self.inputs.decoder_model or self.inputs.source).name

    @property
    def observables(self) -> int:
        return self.table.observables

    def setting(self, key: str) -> Any:
        self.keys_read.add(key)
        return getattr(self.config, key)

    def unread(self) -> list[str]:
        """The decoder's settings that were given, and that nothing has asked for."""
        return [key for key in self.config.chosen("decoder") if key not in {"decoder", *self.keys_read}]

    def _given_model(self) -> Source | None:
        self.keys_read.add("decoder_dem")
        source, given = self.inputs.source, self.inputs.decoder_model
        if given and not 0 < given.observables <= source.observables:
            raise InputError(
                f"decoder_dem: {given.name} has {given.observables} observables, but {source.name} has "
                f"{source.observables}; give a model of the same circuit"
            )
        return given

    def model(self, *, graphlike: bool = False, whole: bool = False) -> stim.DetectorErrorModel:
        source, given = self.inputs.source, self._given_model()
        told, scale, held = (given, 1.0, ()) if given else (source, self.config.target, self.config.hold_tags)
        told, scale = (_clifford_for(told, scale, held), 1.0) if told.t_gates else (told, scale)
        model = told.model(scale, held, whole=whole)
        if graphlike and _may_decompose_unrolled(told, model):
            with contextlib.suppress(ValueError):
                model = told.circuit(scale, held).detector_error_model(
                    decompose_errors=True, approximate_disjoint_errors=True, flatten_loops=True
                )
        if self.setting("weights") == "unit":
            model = unit_weight_model(model)
        if basis := self.setting("omit_hooks"):
            model = without_hooks(model, basis)
        return _padded(model, source)

    def faults(self) -> tuple[FaultTable, Floats]:
        if self._given_model() is None:
            return self.table, self.scaling.rates(self.config.target)
        table = compile_faults(parse_source(str(self.model()), "decoder_dem", is_dem=True))
        return table, table.rate


def _sinter_decoder_named(name: str, request: DecoderRequest) -> Any:
    """None for the decoders of the catalog, unless a custom one takes the name."""
    if name.startswith(OBJECT_DECODER):
        raise InputError(f"the decoder was a Python {name}; pass it again, as qecsplit.prune(run, decoder=...)")
    references = request.config.custom_decoders
    custom = {key: value for reference in references for key, value in load_custom_decoders(reference).items()}
    is_custom = name in custom if name.lower() in OWN_DECODERS else name.lower() in map(str.lower, custom)
    if name.lower() in DECODERS and not is_custom:
        return None
    if is_custom:
        request.keys_read.add("custom_decoders")
    known = {**built_in_decoders(), **custom}
    found = known.get(name) or {key.lower(): value for key, value in known.items()}.get(name.lower())
    if found is None:
        hint = suggest(name, {*known, *DECODERS})
        if own := [one for one in DECODERS if name.lower().removesuffix("_decoder").replace("_", "-") == one]:
            hint = f"did you mean '{own[0]}'?"
        elif name.isidentifier() and importlib.util.find_spec(name):
            hint = f"name the function that provides it, such as --custom-decoders {name}:sinter_decoders"
        raise InputError(f"unknown decoder '{name}'; {hint}")
    return found


def _through_sinter(decoder: Any, name: str, request: DecoderRequest) -> Decoder:
    refuse_sampler(decoder, name)
    is_matching = name.lower() == "fusion_blossom"
    model = request.model(graphlike=is_matching)
    request.warnings += pitfalls(decoder, name, model)
    if is_matching:
        require_graphlike(model, request.postselected, request.name)
    if type(decoder).__module__.partition(".")[0] == "chromobius":
        return SinterChromobius(decoder, model, request.table)
    return SinterDecoder(decoder, model)


def _named_decoder(request: DecoderRequest) -> tuple[Decoder, str]:
    config, inputs = request.config, request.inputs
    name = config.decoder or (inputs.code and inputs.code.decoder_name) or DEFAULT
    if isinstance(inputs.decoder, Decoder):
        return inputs.decoder, name
    if inputs.code and inputs.code.decoder and config.decoder is None:
        return inputs.code.decoder(), f"{config.code} tables"
    outside = inputs.decoder or _sinter_decoder_named(name, request)
    try:
        if outside is None:
            return DECODERS[name.lower()](request), name.lower()
        return _through_sinter(outside, name, request), name
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        if is_decoders_fault(error):
            raise decoder_failure(name, error) from error
        raise


def build_decoder(request: DecoderRequest) -> tuple[Decoder, str]:
    """The decoder and its name."""
    decoder, name = _named_decoder(request)
    if request.config.min_gap is None or isinstance(decoder, Scored | ZeroDecoder):
        return decoder, name
    own = decoder.compiled if isinstance(decoder, SinterDecoder) else decoder
    return Confident(own, name, request.observables, request.setting("min_gap")), name
