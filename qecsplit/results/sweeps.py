"""Finding the runs that paths name, with the state of each task of a sweep."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qecsplit.config.keys import Config
from qecsplit.config.tasks import CIRCUIT_SUFFIXES, load_tasks, sweep_of_files
from qecsplit.errors import InputError
from qecsplit.results.identity import first_difference, sample_identity
from qecsplit.results.run import Run, is_run, load_run
from qecsplit.store.directory import HEADER, STATE
from qecsplit.store.lock import LOCK_FILE, is_locked
from qecsplit.text import ending_of

STATUSES = ("finished", "running", "stopped", "failed", "not started")


class Entry(NamedTuple):
    summary: dict[str, Any]
    run: Run | None
    """None if there is nothing to read; the summary then has only the keys that every result has."""


def _without_run(directory: Path, status: str, *warnings: str) -> Entry:
    nothing = {"logical_error_rate": None, "stderr": None, "ci95": [0.0, 1.0], "converged": False, "decodes": 0}
    return Entry(nothing | {"warnings": [*warnings], "status": status, "directory": str(directory), "rungs": []}, None)


def _was_begun(directory: Path) -> bool:
    try:
        return any((directory / name).exists() for name in (HEADER, STATE, LOCK_FILE))
    except OSError:
        return True  # reading it will say why it cannot be read


def _stale(run: Run, config: Config) -> list[str]:
    """The config's files are not read, nor its decoder built."""
    changed = first_difference(
        *(sample_identity(one, {**run.header.facts, "decoder": one.decoder}) for one in (run.config, config))
    )
    return [f"this run was made with another {changed} than the config now gives"] if changed else []


def _entry(directory: Path, config: Config | None) -> Entry:
    try:
        if is_run(directory):
            run = load_run(directory)
            run.summary["warnings"] += _stale(run, config) if config else []
            return Entry(run.summary, run)
        if is_locked(directory):
            return _without_run(directory, "running")
        if (directory / STATE).exists():
            return _without_run(directory, "failed", f"{directory / HEADER} is missing; restore it from a copy")
    except (InputError, OSError) as error:
        return _without_run(directory, "failed", str(error))
    if _was_begun(directory):
        return _without_run(directory, "failed", "the run ended before it stored anything: see its log")
    return _without_run(directory, "not started")


def _natural(path: Path) -> list[tuple[float, str]]:
    """Sorts distance=9 before distance=11."""

    def part(word: str) -> tuple[float, str]:
        try:
            return float(word), word
        except ValueError:
            return 0, word

    return [part(word) for word in path.name.replace("=", "_").split("_")]


def _tasks_of(path: Path) -> dict[Path, Config | None]:
    if not path.exists():
        raise InputError(f"there is no {path}; check the path")
    if not path.is_dir():
        if ending_of(path) not in (".toml", *CIRCUIT_SUFFIXES):
            raise InputError(f"{path} is not a run; give the directory of a run or a sweep, or a config")
        by_command = [load_tasks(path, {}, command) for command in ("run", "mc")]
        if ending_of(path) in CIRCUIT_SUFFIXES:
            by_command += [list(sweep_of_files([path], {}, command)) for command in ("run", "mc")]
        begun = (tasks for tasks in by_command if any(_was_begun(task.directory) for task in tasks))
        return {task.directory: task.config for task in next(begun, by_command[0])}
    if _was_begun(path):
        return {path: None}
    if inside := sorted(filter(_was_begun, filter(Path.is_dir, path.iterdir())), key=_natural):
        return dict.fromkeys(inside)
    raise InputError(f"{path} holds no run; give the --output of qecsplit run or mc")


class Selection:
    """The tasks that run directories, sweep directories and configs name. Each is read only as it is reached."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._tasks: dict[Path, tuple[Path, Config | None]] = {}
        self.is_sweep = len(paths) > 1
        for path in map(Path.expanduser, paths):
            try:
                tasks = _tasks_of(path)
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
            self.is_sweep |= len(tasks) > 1 or (path.is_dir() and path not in tasks)
            for directory, config in tasks.items():
                self._tasks.setdefault(directory.resolve(), (directory, config))

    def __iter__(self) -> Iterator[Entry]:
        """One damaged task must not hide the others, so it is an error only when it is alone."""
        for directory, config in self._tasks.values():
            entry = _entry(directory, config)
            if not self.is_sweep and not entry.run and entry.summary["status"] == "failed":
                raise InputError(entry.summary["warnings"][0])
            yield entry
