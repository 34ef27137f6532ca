"""The circuit, and whatever else the settings name."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qecsplit.codes.builtin import BuiltinCode
from qecsplit.codes.catalog import CODES, build_code
from qecsplit.config.keys import Config
from qecsplit.errors import InputError
from qecsplit.faults.parts import rescaled
from qecsplit.faults.rotations import with_tags_read
from qecsplit.faults.source import Source, parse_source, read_source
from qecsplit.faults.statements import render
from qecsplit.noise.adding import with_noise


@dataclass(frozen=True)
class Inputs:
    """What the settings name, read and checked. A notebook or a stored run supplies these itself."""

    source: Source
    decoder_model: Source | None = None
    code: BuiltinCode | None = None
    decoder: Any = None
    """A `Decoder` or a `sinter.Decoder` that was passed as an object."""


def built_in_code(config: Config) -> BuiltinCode | None:
    if config.code is None or config.p is None:
        return None
    own = {key: getattr(config, key) for key in CODES[config.code].keys}
    return build_code(config.code, distance=config.distance, rounds=config.rounds, p=config.p, **own)


def stored_code(config: Config, source: Source, decoder: str | None) -> BuiltinCode | None:
    """For a stored circuit, whose check matrices may be gone. `decoder` is the one that it had."""
    if config.code != "css":
        return built_in_code(config)
    return BuiltinCode(source.text, config.rounds or 1, config.distance and (config.distance + 1) // 2, None, decoder)


def as_configured(inputs: Inputs, config: Config) -> Inputs:
    """With its tagged gates read, and its noise added and rescaled. A built-in code's noise gives way to a model."""
    source = inputs.source
    if config.tagged_gates and not source.is_dem:
        source = parse_source(with_tags_read(source.text, source.block), source.name, is_dem=False)
    if config.add_noise and config.p:
        source = with_noise(source, config.add_noise, config.p, replacing=config.code is not None)
    if not config.rescale:
        return replace(inputs, source=source)
    told = inputs.decoder_model
    if not (told or "all" in config.postselect):
        text = render(source.scaled(config.target, config.hold_tags))
        told = parse_source(text, source.name, is_dem=source.is_dem)
    return replace(inputs, source=rescaled(source, config.rescale), decoder_model=told)


def read_inputs(config: Config) -> Inputs:
    model = read_source(Path(config.decoder_dem)) if config.decoder_dem else None
    if code := built_in_code(config):
        source = parse_source(code.text, f"the {config.code} circuit", is_dem=False)
        return as_configured(Inputs(source, model, code), config)
    if config.circuit is None:
        raise InputError("there is no circuit; give a file, or a code with its distance and p")
    return as_configured(Inputs(read_source(Path(config.circuit)), model), config)
