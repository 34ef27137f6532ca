"""What a run directory says of its problem, and whether a command may resume it."""

import importlib.metadata
import platform
from pathlib import Path
from typing import Any

import numpy as np

from qecsplit.config.keys import make_config
from qecsplit.errors import InputError
from qecsplit.faults.channels import is_gauge
from qecsplit.faults.table import noise_kinds
from qecsplit.problems.problem import Problem
from qecsplit.results.identity import FILE_KEYS, first_difference, sample_identity
from qecsplit.store.directory import HEADER, Header, read_header
from qecsplit.version import __version__

_LIBRARIES = ("stim", "pymatching", "sinter", "numpy", "numba", "scipy", "h5py")
_FEWEST_CHAINS = 50


def new_header(problem: Problem, command: str, ranks: int, move: object = None) -> Header:
    config, inputs, space = problem.config, problem.inputs, problem.space
    sources = {"circuit": inputs.source} | ({"decoder_dem": inputs.decoder_model} if inputs.decoder_model else {})
    facts = {
        "command": command,
        "settings": config.settings(),
        "chains": config.chains or max(ranks, _FEWEST_CHAINS),
        "move": move and getattr(move, "__qualname__", type(move).__qualname__),
        "sources": {
            key: {"name": source.name, "is_dem": source.is_dem, "digest": source.digest()}
            for key, source in sources.items()
        },
        "decoder": space.test.decoder_name,
        "decoder_options": dict(space.test.traits.options),
        "decoder_versions": dict(space.test.traits.versions),
        "rounds": problem.rounds,
        "locations": space.full_table.locations,
        "uniform_rate": float(space.full_table.rate[0]) if space.scaling.is_uniform() else None,
        "holds_gauges": any(map(is_gauge, space.full_table.statements)),
        "noise_kinds": noise_kinds(space.table)[0],
        "observables": np.flatnonzero(space.test.observables).tolist(),
        "observables_at_risk": len(space.table.flipped_observables()),
        "warnings": list(problem.warnings),
        "notes": list(problem.notes),
        "versions": {
            "qecsplit": __version__,
            "python": platform.python_version(),
            **{name: importlib.metadata.version(name) for name in _LIBRARIES},
        },
    }
    return Header(facts, {key: source.text for key, source in sources.items()})


def _difference(stored: dict[str, Any], given: dict[str, Any], problem: Problem) -> str | None:
    before = sample_identity(make_config(stored["settings"]), stored)
    # Left out, the number of chains is the stored run's, whatever the launcher.
    now = sample_identity(problem.config, given | {"chains": stored["chains"]})
    if (name := first_difference(before, now)) is None:
        return None
    if name == "command":
        return f"it was made by qecsplit {stored['command']}"
    if name in FILE_KEYS:
        return f"its {name} is another"
    shown = ["not given" if one.get(name) is None else one[name] for one in (before, now)]
    return f"its {name} is {shown[0]}, and now it is {shown[1]}"


def holds_same_run(directory: Path, given: Header, problem: Problem) -> bool:
    return (directory / HEADER).exists() and not _difference(read_header(directory).facts, given.facts, problem)


def _deciding_versions(facts: dict[str, Any]) -> dict[str, str]:
    return {name: facts["versions"][name] for name in _LIBRARIES[:2]} | facts.get("decoder_versions", {})


def resumed_facts(directory: Path, given: Header, problem: Problem) -> dict[str, Any]:
    """The stored facts, if the command describes the same run."""
    stored = read_header(directory)
    if difference := _difference(stored.facts, given.facts, problem):
        raise InputError(f"{directory} holds another run: {difference}; choose another --output, or undo the change")
    then, now = (_deciding_versions(header.facts) for header in (stored, given))
    changed = [
        f"the run began with {name} {version} and went on with {now[name]}, "
        "which may break ties between corrections differently"
        for name, version in then.items()
        if version != now.get(name, version)
    ]
    return stored.facts | {"warnings": [*stored.facts["warnings"], *changed]}
