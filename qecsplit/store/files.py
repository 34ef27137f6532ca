"""HDF5 files that are published whole and never changed, and that know when they are damaged."""

import contextlib
import hashlib
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

import h5py

from qecsplit.errors import InputError
from qecsplit.version import __version__

FORMAT_VERSION = 3
_USER_BLOCK = 512  # bytes that HDF5 leaves free at the start of a file
_MARK = b"qecsplit sha256 "
# HDF5 stores the attribute as its padded name, an integer type (16 bytes), a scalar shape (8 bytes) and the value.
_VERSION_ATTRIBUTE = re.compile(rb"format_version\0\0\x10.{15}\x01\0{7}(.{3})\0", re.DOTALL)


class DamagedFile(InputError):
    """A stored file that is missing, cut short or changed."""


def _seal(body: bytes) -> bytes:
    return (_MARK + hashlib.sha256(body).hexdigest().encode() + b"\n").ljust(_USER_BLOCK, b"\0")


def _keep_copy(path: Path, copy: Path) -> None:
    """By a second name where the file system has them, so that a live reader never finds `path` missing."""
    copy.unlink(missing_ok=True)
    try:
        os.link(path, copy)
    except OSError:
        path.replace(copy)


def publish(path: Path, data: bytes, *, keep_old_as: Path | None = None) -> None:
    """Put the data at `path` in one step. Whatever goes wrong, what was there stays readable."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if keep_old_as and path.exists():
            _keep_copy(path, keep_old_as)
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; what was saved before is intact, so make room or fix the path "
            "and give the same command again"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def writing(path: Path, kind: str, *, keep_old_as: Path | None = None) -> Iterator[h5py.File]:
    """A new file, built in memory, which is stamped, sealed and published at the end of the block."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_USER_BLOCK) as file:
        file.attrs.update(format="qecsplit " + kind, format_version=FORMAT_VERSION, written_by=__version__)
        yield file
    body = buffer.getvalue()[_USER_BLOCK:]
    publish(path, _seal(body) + body, keep_old_as=keep_old_as)


def _refuse_newer(path: Path, version: int, writer: str | None = None) -> None:
    if version > FORMAT_VERSION:
        origin = f" (from qecsplit {writer})" if writer else ""
        raise InputError(
            f"{path} has format version {version}{origin}, but this qecsplit reads up to {FORMAT_VERSION}; "
            "upgrade qecsplit"
        )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """A checked copy in memory, so that a reader takes no lock and a live run is not disturbed."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise DamagedFile(f"cannot read {path}: {error.strerror}; restore it from a copy") from None
    # HDF5 can crash on damaged bytes, so it never sees a file whose seal is broken.
    if data.startswith(_MARK) and data[:_USER_BLOCK] == _seal(data[_USER_BLOCK:]):
        with h5py.File(io.BytesIO(data), "r") as file:
            _refuse_newer(path, int(file.attrs["format_version"]), file.attrs.get("written_by"))
            yield file
    else:
        # A newer format may be sealed in another way, and must not be passed over as damage.
        for version in _VERSION_ATTRIBUTE.findall(data):
            _refuse_newer(path, int.from_bytes(version, "little"))
        raise DamagedFile(f"{path} is damaged: its checksum is wrong; restore it from a copy, or start a new run")
