"""`qecsplit init`."""

import argparse
import json
import shlex
from pathlib import Path

from qecsplit.cli.output import DONE, say
from qecsplit.config.keys import DEFAULTS, KEYS
from qecsplit.errors import InputError

_PREAMBLE = """\
# A qecsplit config. It runs as it is; for your own circuit, give `circuit` and remove `code` and `distance`.
# A key that is commented out shows its default, or an example where it says so. Each key is a flag too.
# A list in place of one value, as in distance = [3, 5, 7], makes a sweep. Paths are relative to this file.
"""
_TITLES = {
    "circuit": "The circuit and its noise",
    "decoder": "The decoder",
    "method": "The method",
    "budget": "The budget, which may change when a run is resumed",
    "prune": "For qecsplit prune",
    "design": "For qecsplit design",
}
_GIVEN = {"code": "surface_code:rotated_memory_z", "distance": 5, "p": 1e-4, "rel_error": DEFAULTS.rel_error}
_SAMPLES = {
    "circuit": "memory.stim",
    "check_matrices": ["code.npz"],
    "rounds": 5,
    "add_noise": "si1000",
    "scale": 0.1,
    "target_p": 1e-5,
    "rescale": ["qubit:27=0.1"],
    "hold_tags": ["leakage"],
    "observables": [0],
    "postselect": ["coord4"],
    "postselect_observables": [1],
    "min_gap": 20,
    "decoder": "pymatching-correlated",
    "decoder_option": ["give_up=discard"],
    "decoder_dem": "model.dem",
    "custom_decoders": ["chromobius:sinter_decoders"],
    "omit_hooks": "x",
    "table_weight": 2,
    "estimator": "walk",
    "proposal": "subregion",
    "slide_share": 0.3,
    "region_rate": 0.3,
    "flip_scale": 10,
    "min_weight": 3,
    "chains": 100,
    "walkers": 100,
    "rungs": 10,
    "ladder": [50, 10, 1],
    "ladder_p": [5e-3, 1e-3, 1e-4],
    "start_scale": 50,
    "start_p": 5e-3,
    "start_rate": 0.014,
    "max_seconds": 3500,
    "output": "memory.run",
    "max_sets": 1_000_000,
    "require_weight": 3,
    "per_round": 1e-12,
}


def template() -> str:
    lines, group = [_PREAMBLE], None
    for name, key in KEYS.items():
        if key.group != group:
            group = key.group
            lines.append(f"\n# ---- {_TITLES.get(group, group)} ----\n")
        default = getattr(DEFAULTS, name)
        if name in _GIVEN:
            setting = f"{name} = {json.dumps(_GIVEN[name])}"
        elif default not in (None, ()):
            setting = f"# {name} = {json.dumps(default)}"
        else:
            setting = f"# {name} = {json.dumps(_SAMPLES[name]) if name in _SAMPLES else '...'}  # an example"
        lines.append(f"## {key.help}\n{setting}\n")
    return "\n".join(lines)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example:\n  qecsplit init && qecsplit run config.toml\n"
    parser.add_argument("file", type=Path, nargs="?", default="config.toml", help="to write (default: config.toml)")


def main(arguments: argparse.Namespace) -> int:
    path = arguments.file.expanduser()
    if path.suffix.lower() != ".toml":
        raise InputError(f"cannot write {path}; end a config's name in .toml")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(template())
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is; give another name") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give a file name in a folder that exists") from None
    say(f"wrote {path}; try: qecsplit run {shlex.quote(str(path))}")
    return DONE
