"""The run directory: a header, a small state that is replaced whole, and segments of rungs that are written once."""

import contextlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qecsplit.arrays import Array
from qecsplit.errors import InputError
from qecsplit.store.files import DamagedFile, publish, reading, writing
from qecsplit.store.lock import Lock
from qecsplit.store.migrations import from_version_1, from_version_2
from qecsplit.store.records import Records

HEADER, STATE, PREVIOUS = "run.h5", "state.h5", "state.previous.h5"
_SEGMENTS = "rungs-[0-9]*.h5"
_SEGMENT_BYTES = 4 << 20


class Header(NamedTuple):
    facts: dict[str, Any]
    """The command, settings, library versions, and what is known of the circuit."""
    texts: dict[str, str]
    """The circuit, and the decoder's model if one was given."""


class Checkpoint(NamedTuple):
    summary: dict[str, Any]
    settings: dict[str, Any]
    """As they were last given: a resume may change the budget."""
    state: str
    pools: dict[str, Array]
    segments: int
    tail: Records
    """The rungs that are in no segment yet."""
    damage: str | None = None
    """Why the newest checkpoint was passed over."""


def segment_path(directory: Path, number: int) -> Path:
    return directory / f"rungs-{number:05d}.h5"


def read_header(directory: Path) -> Header:
    with reading(directory / HEADER) as file:
        texts = {name: text[()].tobytes().decode(errors="replace") for name, text in file["texts"].items()}
        return Header(json.loads(file["facts"][()]), texts)


def _read_state(path: Path, damage: str | None = None) -> Checkpoint:
    with reading(path) as file:
        summary, settings = (json.loads(file[name][()]) for name in ("summary", "settings"))
        pools = {name: pool[()] for name, pool in file["resume/arrays"].items()}
        state, tail = file["resume/state"][()].decode(), Records.read(file["rungs"])
        if (version := file.attrs["format_version"]) < 3:
            old, summary = (
                (json.loads(state), summary) if version == 2 else from_version_1(json.loads(state), summary, settings)
            )
            state = json.dumps(from_version_2(old, summary))
        return Checkpoint(summary, settings, state, pools, int(file.attrs["segments"]), tail, damage)


def read_checkpoint(directory: Path) -> Checkpoint | None:
    """The newest one that is whole."""
    newest, previous = directory / STATE, directory / PREVIOUS
    if not newest.exists() and not previous.exists():
        return None
    existed = newest.exists()
    try:
        return _read_state(newest)
    except DamagedFile as error:
        # Between a live run's two renames there is no newest file, and that is no damage.
        damaged = existed and not isinstance(error.__context__, FileNotFoundError)
        with contextlib.suppress(DamagedFile):
            return _read_state(
                previous, f"{newest} is damaged, so the checkpoint before it is used" if damaged else None
            )
        raise


def read_segment(directory: Path, number: int) -> Records:
    with reading(segment_path(directory, number)) as file:
        return Records.read(file["rungs"])


class Store:
    """The one writer of a directory."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._made: list[Path] = []
        try:
            self._made = [folder for folder in (directory, *directory.parents) if not folder.exists()]
            directory.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(directory)
        except OSError as error:
            self._remove_folders()
            raise InputError(f"cannot write to {directory}: {error.strerror}; choose another --output") from None
        self._began_here, self._saves = False, 0
        self._segments, self._tail_bytes = 0, 0
        self._tail: list[Records] = []
        self._newest_is_good = True

    @property
    def is_empty(self) -> bool:
        return not any((self.directory / name).exists() for name in (HEADER, STATE, PREVIOUS))

    def adopt(self, source: Path) -> None:
        """Move a run here, in an order that lets the next try finish a move that was cut short."""
        other = Store(source)
        try:
            for path in [*source.glob(_SEGMENTS), *source.glob("cores.h5")]:
                path.replace(self.directory / path.name)
            publish(self.directory / HEADER, (source / HEADER).read_bytes())
            for path in filter(Path.exists, [source / STATE, source / PREVIOUS]):
                path.replace(self.directory / path.name)
            (source / HEADER).unlink()
        except OSError as error:
            raise InputError(f"cannot move the run in {source} to {self.directory}: {error.strerror}") from None
        finally:
            other.close()
        with contextlib.suppress(OSError):
            source.rmdir()

    def write_header(self, header: Header) -> None:
        self._began_here = True
        with writing(self.directory / HEADER, "run") as file:
            file["facts"] = json.dumps(header.facts)
            for name, text in header.texts.items():
                data = np.frombuffer(text.encode(errors="replace"), np.uint8)
                file.create_dataset(f"texts/{name}", data=data, compression="gzip", compression_opts=1)

    def resume(self) -> Checkpoint | None:
        """The checkpoint to go on from. Its rungs stay here, since no other rank needs them."""
        for draft in self.directory.glob(".[rs]*.h5.*.draft"):
            draft.unlink(missing_ok=True)
        checkpoint = read_checkpoint(self.directory)
        if checkpoint:
            for number in range(checkpoint.segments):
                read_segment(self.directory, number)  # damage should show now, and not after the work
            self._segments, self._tail = checkpoint.segments, [checkpoint.tail]
            self._tail_bytes, self._newest_is_good = checkpoint.tail.size_in_bytes, not checkpoint.damage
        return checkpoint and checkpoint._replace(tail=Records.joined([]))

    def add(self, records: Records) -> None:
        self._tail.append(records)
        self._tail_bytes += records.size_in_bytes
        if self._tail_bytes > _SEGMENT_BYTES:
            self._lock.confirm()
            with writing(segment_path(self.directory, self._segments), "rungs") as file:
                Records.joined(self._tail).write(file.create_group("rungs"))
            self._segments, self._tail, self._tail_bytes = self._segments + 1, [], 0

    def save(self, summary: dict[str, Any], settings: dict[str, Any], state: str, pools: dict[str, Array]) -> None:
        self._lock.confirm()
        self._tail = [Records.joined(self._tail)]
        previous = self.directory / PREVIOUS if self._newest_is_good else None
        with writing(self.directory / STATE, "state", keep_old_as=previous) as file:
            file.attrs["segments"] = self._segments
            file["summary"], file["settings"], file["resume/state"] = json.dumps(summary), json.dumps(settings), state
            file.create_group("resume/arrays").update(pools)
            self._tail[0].write(file.create_group("rungs"))
        self._newest_is_good, self._saves = True, self._saves + 1

    def close(self, *, refused: bool = False) -> None:
        """A run that is refused before it has saved any work leaves nothing behind. The first save holds none."""
        if refused and self._began_here and self._saves <= 1 and self._lock.is_held():
            with contextlib.suppress(OSError):
                for path in [*self.directory.glob(_SEGMENTS), self.directory / STATE, self.directory / HEADER]:
                    path.unlink(missing_ok=True)
        self._lock.release()
        if refused:
            self._remove_folders()

    def _remove_folders(self) -> None:
        for folder in self._made:
            with contextlib.suppress(OSError):
                folder.rmdir()
