"""Text files as people save them, and text on its way to a file name or a spreadsheet."""

import codecs
import gzip
import os
import zlib
from pathlib import Path

from qecsplit.errors import InputError
from qecsplit.limits import MAX_FILE_BYTES

_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def unpacked(path: Path) -> Path:
    """The name less any .gz, which says what the file holds."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def ending_of(path: Path) -> str:
    return unpacked(path).suffix.lower()


def read_text(path: Path) -> str:
    """The file's text with plain line ends, whatever its encoding. The limit on its size is of what gzip unpacks."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2).startswith(_GZIP)
            data = (gzip.GzipFile(fileobj=file) if is_packed else file).read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be unpacked as gzip: {error}; copy it again") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}; check the path") from None
    if len(data) > MAX_FILE_BYTES:
        size = "unpacks to more" if is_packed else "is larger"
        raise InputError(f"{path} {size} than the limit of {MAX_FILE_BYTES >> 20} MB; use REPEAT blocks")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Legacy code pages agree with ASCII on everything that has meaning here.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text")
    for saved, plain in (("\ufeff", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(saved, plain)
    return text


def as_typed(word: str) -> str:
    """An argument or file name as its UTF-8 text, though the locale left its bytes undecoded."""
    return word.encode(errors="surrogateescape").decode(errors="surrogateescape")


def as_file_name(word: str) -> str:
    """A name that the locale cannot encode is taken to be UTF-8 on disk."""
    try:
        os.fsencode(word)
    except UnicodeEncodeError:
        return os.fsdecode(word.encode(errors="surrogateescape"))
    return word


def as_cell(word: str) -> str:
    """A spreadsheet runs text that starts like a formula, unless a quote comes first."""
    return "'" + word if word.lstrip().startswith(("=", "+", "-", "@")) else word
