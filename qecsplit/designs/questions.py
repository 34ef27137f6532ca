"""From a config and flags to questions: a family of circuits at one noise strength, and a rate to meet."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qecsplit.config.keys import KEYS, Config, make_config
from qecsplit.config.tasks import SAMPLE_GROUPS, Task, directory_name, layered_settings
from qecsplit.designs.family import MEMBER_KEYS, Maker, Members, in_name, listed, members_of, takes_p, without_values
from qecsplit.errors import InputError
from qecsplit.limits import MAX_TASKS
from qecsplit.text import unpacked

NOISE_KEYS = ("p", "target_p", "scale")
_OF_ONE_CIRCUIT = ("decoder_dem", "min_weight", "start_rate", "start_stderr")


class Question(NamedTuple):
    settings: dict[str, Any]
    """Those that every distance shares."""
    members: Members
    maker: Maker | None
    directory: Path
    """It holds a run for each distance, beside those of the other questions of a sweep."""
    swept: dict[str, Any]
    is_open: bool
    """The distances were not listed, so a built-in code may have fewer."""

    @property
    def config(self) -> Config:
        return make_config(self.settings | self.members[min(self.members)])

    def task(self, config: Config) -> Task:
        """The noise is always in the name, so that a footprint finds the runs of an earlier design."""
        named = {key: self.settings[key] for key in NOISE_KEYS if key in self.settings}
        labels = [
            f"{key}={value}" for key, value in sorted({**named, **self.swept, "distance": config.distance}.items())
        ]
        return Task(config, self.directory / directory_name(labels), self.swept, tuple(labels))


def _check(settings: Mapping[str, Any], maker: Maker | None) -> None:
    if sum(map(bool, (maker, settings.get("circuit"), settings.get("code")))) != 1:
        raise InputError("a design needs one family of circuits; give a built-in code, or files, or a function")
    if "css" in listed(settings.get("code")):
        raise InputError("check matrices are one code, and a design needs a family; give a file for each distance")
    if "per_round" not in settings:
        raise InputError("a design needs the rate to meet; give per_round, as in --per-round 1e-12")
    if key := next((key for key in _OF_ONE_CIRCUIT if key in settings), None):
        raise InputError(f"{key} describes one circuit, and a design has many; remove it")
    if sum(len(listed(settings.get(key))) > 1 for key in NOISE_KEYS) > 1:
        raise InputError("only one of p, target_p and scale can be a list; give the others one value")
    if len(listed(settings.get("p"))) > 1 and not (
        settings.keys() & {"code", "add_noise"} or (maker and takes_p(maker))
    ):
        raise InputError(
            "p only names the noise that these circuits have, so a list of it changes nothing; give that one p and a "
            "list of target_p, or add_noise, or a function with a parameter p"
        )


def _files_by_p(settings: Mapping[str, Any]) -> dict[float, list[str]]:
    """Empty unless the names are what gives p."""
    files = listed(settings.get("circuit"))
    named = [in_name(file).get("p") for file in files]
    if "p" in settings or not all(named):
        return {}
    return {
        p: [file for file, own in zip(files, named, strict=True) if own == p] for p in sorted(filter(None, {*named}))
    }


def _default_directory(path: Path | None, settings: Mapping[str, Any], flags: Mapping[str, Any], maker: Any) -> Path:
    names = listed(settings.get("code")) or [without_values(file) for file in listed(settings.get("circuit"))[:1]]
    stem = unpacked(path).stem if path else "+".join(names) or getattr(maker, "__name__", "family")
    elsewhere = {*NOISE_KEYS, "circuit", "distance", *(() if path else ("code",))}
    marks = [
        f"{key}={'+'.join(map(str, value)) if isinstance(value, list | tuple) else value}"
        for key, value in sorted((key, settings[key]) for key in flags.keys() - elsewhere)
        if KEYS[key].group in SAMPLE_GROUPS
    ]
    return Path(f"{directory_name([stem.replace(':', '-'), *marks])}.design")


def questions_of(path: Path | None, flags: Mapping[str, Any], maker: Maker | None = None) -> list[Question]:
    """One for each combination of the lists, other than those of files, distances and rounds, which make the family."""
    settings = layered_settings(path, flags)
    _check(settings, maker)
    top = Path(settings.get("output") or _default_directory(path, settings, flags, maker))
    if files_by_p := _files_by_p(settings):
        settings["p"] = [*files_by_p] if len(files_by_p) > 1 else min(files_by_p)
    shared = {key: value for key, value in settings.items() if key not in MEMBER_KEYS}
    lists = {key: value for key, value in sorted(shared.items()) if isinstance(value, list)}
    if (count := math.prod(map(len, lists.values()))) > MAX_TASKS:
        raise InputError(f"the lists make {count:,} designs, past the limit of {MAX_TASKS:,}; shorten them")
    questions = []
    for combination in itertools.product(*lists.values()):
        swept = dict(zip(lists, combination, strict=True))
        own = shared | swept
        members = members_of(settings | swept | ({"circuit": files_by_p[own["p"]]} if files_by_p else {}))
        for member in members.values():
            make_config(own | member)  # refuse a conflict before the work
        questions.append(Question(own, members, maker, top, swept, "code" in settings and "distance" not in settings))
    return questions
