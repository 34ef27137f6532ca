"""The circuit, and whatever else the settings name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qecsplit.codes.builtin import BuiltinCode
from qecsplit.codes.catalog import CODES, build_code
from qecsplit.config.keys import Config
from qecsplit.errors import InputError
from qecsplit.faults.rotations import with_tags_read
from qecsplit.faults.source import Source, parse_source, read_source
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
    if config.code is None or config.distance is None or config.p is None:
        return None
    own = {key: getattr(config, key) for key in CODES[config.code].keys}
    return build_code(config.code, distance=config.distance, rounds=config.rounds, p=config.p, **own)


def as_configured(source: Source, config: Config) -> Source:
    """With its tagged gates read, and its noise added. A built-in code's own noise gives way to the model."""
    if config.tagged_gates and not source.is_dem:
        source = parse_source(with_tags_read(source.text, source.block), source.name, is_dem=False)
    if config.add_noise is None or config.p is None:
        return source
    return with_noise(source, config.add_noise, config.p, replacing=config.code is not None)


def read_inputs(config: Config) -> Inputs:
    model = read_source(Path(config.decoder_dem)) if config.decoder_dem else None
    if code := built_in_code(config):
        source = parse_source(code.text, f"the {config.code} circuit", is_dem=False)
        return Inputs(as_configured(source, config), model, code)
    if config.circuit is None:
        raise InputError("there is no circuit; give a file, or a code with its distance and p")
    return Inputs(as_configured(read_source(Path(config.circuit)), config), model)
