"""Hx and Hz from the files that people keep them in: .npz, .npy, alist, Matrix Market and text."""

import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from qecsplit import limits
from qecsplit.arrays import Bools
from qecsplit.errors import InputError
from qecsplit.text import ending_of, read_text

_LABEL = re.compile(r"(?im)^[#\s]*h_?([xz])\s*[:=]?")
_BASIS_IN_NAME = re.compile(r"(?i)(?:(?<=h)|(?<=h_)|(?<![a-z]))[xz](?![a-z])")


def _binary(matrix: Any, name: str) -> Bools:
    if np.prod(np.shape(matrix), dtype=float) > limits.MAX_MATRIX_ENTRIES:
        raise InputError(f"{name} is {np.shape(matrix)}, past the limit of {limits.MAX_MATRIX_ENTRIES:,} entries")
    dense = np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)
    if dense.ndim != 2 or dense.dtype.kind not in "biuf":
        raise InputError(f"{name} is not a matrix of numbers; give one of 0s and 1s, with a row for each check")
    if len(wrong := np.argwhere((dense != 0) & (dense != 1))):
        row, column = wrong[0]
        raise InputError(f"{name} has {dense[row, column]} in row {row}, column {column}; only 0 and 1 are allowed")
    return dense != 0


def _sparse(parts: dict[str, Any]) -> Any:
    """From the arrays that `scipy.sparse.save_npz` writes."""
    shape = tuple(parts["shape"]) if "shape" in parts else None
    if "indptr" not in parts:
        return scipy.sparse.coo_array((parts["data"], parts.get("coords", (parts.get("row"), parts.get("col")))), shape)
    layout = scipy.sparse.csc_array if "csc" in str(parts.get("format")) else scipy.sparse.csr_array
    (matrix := layout((parts["data"], parts["indices"], parts["indptr"]), shape)).check_format()
    return matrix


def _from_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {limits.MAX_FILE_BYTES >> 20} MB")
    with np.load(path, allow_pickle=False) as file:
        names, found = {name.lower().replace("h_", "h", 1): name for name in file.files}, {}
        for basis in "xz":
            parts = {key[3:]: file[name] for key, name in names.items() if re.match(f"h{basis}[_./]", key)}
            if f"h{basis}" in names or parts:
                found[basis] = file[names[f"h{basis}"]] if f"h{basis}" in names else _sparse(parts)
        if found or "data" in names:
            return found or {"": _sparse(dict(file))}
        if len(names) != 1:
            raise InputError(f"{path} has the arrays {', '.join(file.files[:8]) or 'none'}; name two of them Hx and Hz")
        return {"": file[file.files[0]]}


def _from_alist(text: str) -> Any:
    """The numbers of columns and of rows, the largest weights, all the weights, and then each column's rows."""
    words = [*map(int, text.split())]
    columns, rows = words[:2]
    weights, entries = words[4 : 4 + columns], [word for word in words[4 + columns + rows :] if word]
    places = np.array(entries[: sum(weights)], int) - 1, np.repeat(np.arange(columns), weights)
    return scipy.sparse.coo_array((np.ones(sum(weights), np.int8), places), shape=(rows, columns))


def _rows(text: str, name: str) -> Any:
    lines = re.sub(r"#.*", "", text).replace("]", "\n").splitlines()
    rows = [words for line in lines if (words := re.sub(r"[\[,;]", " ", line).split())]
    rows = [[*words[0]] if len(words) == 1 and words[0].isdigit() else words for words in rows]
    if ragged := [number for number, row in enumerate(rows) if len(row) != len(rows[0])]:
        raise InputError(f"{name}: row {ragged[0]} has {len(rows[ragged[0]])} entries, and row 0 has {len(rows[0])}")
    return np.array(rows, float).reshape(len(rows), -1 if rows else 0)


def _from_text(text: str, name: str) -> dict[str, Any]:
    if len(labelled := _LABEL.split(text)) > 1:
        return {basis.lower(): _rows(rows, name) for basis, rows in zip(labelled[1::2], labelled[2::2], strict=True)}
    blocks = [rows for block in re.split(r"\n\s*\n", text) if (rows := _rows(block, name)).size]
    return dict(zip("xz", blocks, strict=True)) if len(blocks) == 2 else {"": _rows(text, name)}


def _matrices_in(path: Path) -> dict[str, Any]:
    """By basis; or the one matrix, under no name."""
    try:
        if ending_of(path) == ".npz":
            return _from_npz(path)
        if ending_of(path) == ".npy":
            return {"": np.load(path, allow_pickle=False)}
        text = read_text(path)
        if text.lstrip().startswith("%%MatrixMarket"):
            return {"": scipy.io.mmread(io.BytesIO(text.lstrip().encode()))}
        return {"": _from_alist(text)} if ending_of(path) == ".alist" else _from_text(text, str(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; check the path") from None
    except (ValueError, KeyError, IndexError, TypeError, EOFError, OverflowError, zipfile.BadZipFile) as error:
        if "pickle" in str(error):
            raise InputError(
                f"{path} holds pickled objects, which are not read since they can run code; save each matrix with "
                ".toarray(), or in a file of its own with scipy.sparse.save_npz"
            ) from None
        raise InputError(f"{path} cannot be read as check matrices: {str(error)[:120]}") from None


def _basis_of(path: Path) -> re.Match[str] | None:
    return next(reversed([*_BASIS_IN_NAME.finditer(path.name)]), None)


def read_check_matrices(names: Sequence[str]) -> tuple[Bools, Bools]:
    """From one file, or from two with Hx first. Of two whose names differ only by x and z, one is enough."""
    paths = [Path(name).expanduser() for name in names]
    found = _matrices_in(paths[0])
    if len(paths) == 1 and len(found) < 2 and (letter := _basis_of(paths[0])):
        other = letter[0].translate(str.maketrans("xzXZ", "zxZX"))
        paths += filter(
            Path.exists, [paths[0].with_name(letter.string[: letter.start()] + other + letter.string[letter.end() :])]
        )
    if len(paths) == 2:
        is_reversed = [letter[0].lower() for letter in map(_basis_of, paths) if letter] == ["z", "x"]
        both = zip("zx" if is_reversed else "xz", (found, _matrices_in(paths[1])), strict=True)
        found = {basis: matrix for basis, some in both for name, matrix in some.items() if name in ("", basis)}
    if missing := [basis for basis in "xz" if basis not in found]:
        raise InputError(
            f"{' and '.join(map(str, paths))} gives no H{missing[-1]}; give both as --check-matrices HX_FILE HZ_FILE, "
            "or in one .npz file as Hx and Hz"
        )
    return _binary(found["x"], "Hx"), _binary(found["z"], "Hz")
