"""From what is on the command line (a config or circuits, and flags) to tasks, each with its directory."""

import glob
import hashlib
import itertools
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qecsplit.config import values
from qecsplit.config.keys import KEYS, LIST_KEYS, RIVALS, Config, key_named, make_config, read_value
from qecsplit.config.names import settings_in_name
from qecsplit.decoders.options import merged_options
from qecsplit.errors import InputError
from qecsplit.limits import MAX_TASKS
from qecsplit.text import as_file_name, as_typed, ending_of, read_text, unpacked

SAMPLE_GROUPS = ("circuit", "decoder", "method")
CIRCUIT_SUFFIXES = (".stim", ".dem")
_LONGEST_NAME = 120  # bytes
_STARTS = {"ladder", "ladder_p", "start_scale", "start_p"}
_NEED_P = {"target_p", "start_p", "ladder_p"}


class Task(NamedTuple):
    config: Config
    directory: Path
    swept: dict[str, Any]
    """The values that set it apart in its sweep; empty if there is no sweep."""
    labels: tuple[str, ...] = ()
    """The parts of its directory's name."""

    def earlier_directories(self) -> Iterator[Path]:
        """Where this task was run, if it was, before some of its keys became lists."""
        for count in reversed(range(len(self.labels))):
            for labels in itertools.combinations(self.labels, count):
                yield self.directory.parent / directory_name(list(labels))


def _syntax_hint(line: str) -> str:
    if line.lstrip().startswith("```"):
        return "remove the ``` lines that were pasted with the config"
    if re.search(r"=\s*[+-]?\d+,\d|[\[ ]\d,0\d", line):
        return "write a decimal point in place of the comma, or a list in [brackets]"
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "use straight quotes"
    if "\\" in line:
        return "write a path with / or in 'single quotes'"
    return 'write one key = value a line, each key once, with text in "quotes" and a digit before a decimal point'


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\u00a0", " ")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        number = int(found[1]) if found else text.rstrip().count("\n") + 1
        reason = str(error).partition(" (at ")[0][:80].lower()
        hint = _syntax_hint(text.split("\n")[number - 1])
        raise InputError(f"{path}, line {number}: {reason}; {hint}") from None
    settings: dict[str, Any] = {}
    for word, value in document.items():
        if isinstance(value, dict) and word != "decoder_option":
            raise InputError(f"{path}: {word[:60]!r} makes a table, but a config has none; remove the [heading]")
        name = key_named(word, f"{path}: ")
        if name in settings:
            raise InputError(f"{path}: {name} is given twice; remove one")
        settings[name] = value
    return settings


def _files(pattern: str, folder: Path, where: str) -> str | list[str]:
    """The path itself if it exists or is plain; otherwise what it matches."""
    literal = folder / os.path.expanduser(pattern)
    if os.path.exists(literal) or not glob.has_magic(pattern):
        return str(literal)
    found = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)
    if not found:
        raise InputError(
            f"{where}no file matches {literal}; {'paths are relative to the config' if where else 'check it'}"
        )
    return [str(folder / name) for name in sorted(found)]


def _resolved(name: str, value: object, folder: Path, where: str) -> Any:
    """A checked value, or a list of them to sweep over."""
    swept = isinstance(value, list) and name not in LIST_KEYS
    if swept and (not value or KEYS[name].group not in SAMPLE_GROUPS):
        raise InputError(f"{where}{name} cannot be {'a list' if value else 'an empty list'}; give one value")
    listed = [read_value(name, item, where) for item in (value if swept and isinstance(value, list) else [value])]
    if name == "output":
        return str(folder / os.path.expanduser(listed[0]))
    if name == "check_matrices":
        return tuple(str(folder / os.path.expanduser(one)) for one in listed[0])
    if KEYS[name].read is values.path:
        found = [_files(item, folder, where) for item in listed]
        swept = swept or isinstance(found[0], list)
        listed = [file for item in found for file in (item if isinstance(item, list) else [item])]
    return list(dict.fromkeys(listed)) if swept else listed[0]


def _config_settings(path: Path) -> dict[str, Any]:
    return {name: _resolved(name, value, path.parent, f"{path}: ") for name, value in _read_toml(path).items()}


def _label(name: str, value: object, folder: Path) -> str:
    if isinstance(value, tuple):
        shown = "+".join(map(str, value))
    elif KEYS[name].read is values.path:
        # The same name, however the config's own path was typed.
        file, base = Path(str(value)).absolute(), folder.absolute()
        shown = str(file.relative_to(base) if file.is_relative_to(base) else value)
    else:
        shown = str(value)
    return f"{name}={shown}"


def directory_name(labels: list[str]) -> str:
    """Readable, safe in a shell, and different for different labels."""
    plain = as_typed("_".join(labels))
    safe = re.sub(r"[^\w.=+-]", "-", plain).encode()[:_LONGEST_NAME].decode(errors="ignore")
    digest = hashlib.sha256(plain.encode(errors="surrogateescape")).hexdigest()
    return as_file_name(safe if safe == plain else f"{safe}-{digest[:6]}")


def _overridden(settings: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """The flags, and what they leave of the settings."""
    displaced = {rival for rivals in RIVALS if flags.keys() & rivals for rival in rivals}
    if flags.keys() & _STARTS and settings.keys() & _STARTS:
        displaced |= {"start_rate", "start_stderr"}  # they were measured at the other start
    merged = {name: value for name, value in settings.items() if name not in displaced} | flags
    if "decoder_option" in flags:
        merged["decoder_option"] = merged_options(settings.get("decoder_option", ()), flags["decoder_option"])
    for ladder, start, target in (("ladder", "start_scale", "scale"), ("ladder_p", "start_p", "target_p")):
        # A ladder also says where to start and to end, which a flag about its rungs must not change.
        if settings.get(ladder) and not merged.keys() & {"ladder", "ladder_p"}:
            if not merged.keys() & _STARTS:
                merged[start] = settings[ladder][0]
            if not merged.keys() & {"scale", "target_p"}:
                merged[target] = settings[ladder][-1]
    return merged


def layered_settings(config: Path | None, flags: Mapping[str, object]) -> dict[str, Any]:
    """Flags over a config, if there is one. Each value is checked alone, and a list is left as a list."""
    given = {name: _resolved(name, value, Path(), "") for name, value in flags.items() if value is not None}
    return _overridden(_config_settings(config) if config else {}, given)


class Tasks(Sequence[Task]):
    """Each is made and checked when it is asked for, since a job of an array wants one of perhaps 100,000."""

    def __init__(self, path: Path | None, settings: dict[str, Any], flags: Mapping[str, object], suffix: str) -> None:
        """`path` is the one file that gave the settings, if there is one."""
        self._where, self._folder = (f"{path}: ", path.parent) if path else ("", Path())
        stem = [unpacked(path).stem] if path else ["circuits"] * bool(settings)
        given = {name: _resolved(name, value, Path(), "") for name, value in flags.items() if value is not None}
        self._settings = settings = _overridden(settings, given)
        if not settings.keys() & {"circuit", "code"}:
            fix = 'add circuit = "FILE.stim", or code = "surface"' if path else "give a file, or --code"
            raise InputError(f"{self._where}there is no circuit; {fix}")
        # One file, or a config, has always been run without a look at names, and its results must not change.
        self._reads_names = not path or bool(settings.keys() & _NEED_P and "p" not in settings)
        self._swept = {name: value for name, value in sorted(settings.items()) if isinstance(value, list)}
        if (count := math.prod(map(len, self._swept.values()))) > MAX_TASKS:
            raise InputError(
                f"{self._where}the lists make {count:,} tasks, past the limit of {MAX_TASKS:,}; shorten them"
            )
        marks = [_label(name, given[name], Path()) for name in sorted(given) if KEYS[name].group in SAMPLE_GROUPS]
        self._top = Path(settings.get("output") or f"{directory_name(stem + marks)}.{suffix}")

    def __len__(self) -> int:
        return math.prod(map(len, self._swept.values()))

    def __getitem__(self, index: Any) -> Any:
        stride, number, chosen = len(self), range(len(self))[index], {}
        for name, listed in self._swept.items():
            stride //= len(listed)
            chosen[name] = listed[number // stride % len(listed)]
        settings = self._settings | chosen
        if self._reads_names and "circuit" in settings:
            settings = settings_in_name(Path(settings["circuit"])) | settings
        labels = [_label(name, value, self._folder) for name, value in chosen.items()]
        where = self._where or (f"{settings['circuit']}: " if "circuit" in settings else "")
        return Task(make_config(settings, where), self._top / directory_name(labels), chosen, tuple(labels))


def sweep_of_files(paths: Sequence[Path], flags: Mapping[str, object], suffix: str = "run") -> Tasks:
    """A task for each circuit, with the d, r and p of its name."""
    for path in paths:
        if ending_of(path) not in CIRCUIT_SUFFIXES:
            raise InputError(
                f"{path} is not a .stim or .dem file, and only those can be given several at a time; "
                "give one config, and put a path with spaces in quotes"
            )
    return Tasks(None, {"circuit": _resolved("circuit", list(map(str, paths)), Path(), "")}, flags, suffix)


def tasks_of(paths: Sequence[Path], flags: Mapping[str, object], suffix: str = "run") -> Tasks:
    """The tasks of a config, of circuits or of flags alone. Flags win; `suffix` ends a default directory."""
    if not paths:
        return Tasks(None, {}, flags, suffix)
    path, kind = paths[0], ending_of(paths[0])
    if "#circuit=" in str(path):
        raise InputError("a URL is not a file; save Crumble's URL as the text of a .stim file, and give that")
    if len(paths) > 1 or (kind in CIRCUIT_SUFFIXES and re.search("[*?]", str(path)) and not os.path.exists(path)):
        return sweep_of_files(paths, flags, suffix)
    if kind in CIRCUIT_SUFFIXES:
        return Tasks(path, {"circuit": str(path)}, flags, suffix)
    if kind != ".toml":
        raise InputError(f"{path} is not a config or a circuit; give a file that ends in .toml, .stim or .dem")
    return Tasks(path, _config_settings(path), flags, suffix)


def load_tasks(path: Path, flags: Mapping[str, object], suffix: str = "run") -> list[Task]:
    """Every task of a `.toml`, `.stim` or `.dem` file."""
    return list(tasks_of([path], flags, suffix))
