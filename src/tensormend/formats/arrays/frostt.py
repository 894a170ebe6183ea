"""FROSTT .tns: a line for each entry, with its indices, counted from 1, and then its value. # starts a comment.

Two lines may come first, as LLVM and TACO write them: the order and the number of entries, then the shape.
"""

import gzip
import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn, TextIO

import numpy as np

from ...algebra.types import Array, Shape
from ..source import FileError, Request

_LARGEST_INDEX = 2**53
_LINES_AT_ONCE = 1 << 16

Line = tuple[int, list[str]]  # its number, and its fields


def read_entries(path: Path) -> Any:
    """The file as a SciPy `coo_array`. Without a header, each axis ends at its highest index."""
    from scipy.sparse import coo_array

    table, shape = _read(path)
    if table.shape[1] < 2:
        raise FileError(f"{path} has one number on each line; it needs the indices of an entry, and then its value")
    indices = _indices(path, table[:, :-1], shape)
    return coo_array((table[:, -1].copy(), tuple(indices)), shape or tuple((indices.max(1) + 1).tolist()))


def read_indices(path: Path, shape: Shape) -> Array:
    """A row of indices, counted from 0, for each line. A last column of values is ignored."""
    table = _read(path)[0]
    if table.shape[1] not in (len(shape), len(shape) + 1):
        raise FileError(f"{path} has {table.shape[1]} numbers on each line, but the tensor has {len(shape)} axes")
    return _indices(path, table[:, : len(shape)], shape).T


def write_entries(path: Path, indices: Array, values: Array) -> None:
    """Each value gets the fewest digits that read back the same."""
    with (
        gzip.open(path, "wt", 3, "ascii") if path.suffix.lower() == ".gz" else path.open("w", encoding="ascii") as file
    ):
        line = "%d " * indices.shape[1] + "%s\n"
        for start in range(0, len(values), _LINES_AT_ONCE):
            part = slice(start, start + _LINES_AT_ONCE)
            rows = zip(*(indices[part].T + 1).tolist(), values[part].astype(str).tolist(), strict=True)
            file.write("".join(line % row for row in rows))


def read(path: Path, request: Request) -> NoReturn:
    raise FileError(f"{path} is a list of entries, which only `complete` and `decompose` take, as their input")


def check(path: Path, like: object) -> NoReturn:
    raise FileError(f"cannot write {path}: .tns is for the values of a sparse input; write .npy, say")


@contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    with path.open("rb") as raw:
        packed = raw.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path, "rt", encoding="utf-8-sig") if packed else path.open(encoding="utf-8-sig") as file:
            yield file
    except (EOFError, UnicodeDecodeError, gzip.BadGzipFile, zlib.error):
        raise FileError(f"cannot read {path} as FROSTT text; it may be cut off, damaged or mislabelled") from None


def _lines(file: TextIO) -> Iterator[Line]:
    return ((number, fields) for number, line in enumerate(file, 1) if (fields := line.partition("#")[0].split()))


def _header(first: list[Line]) -> tuple[int, Shape] | None:
    """The number of entries and the shape, if the file's first three lines begin with a header."""
    if len(first) < 3 or len(first[0][1]) != 2 or not all(map(str.isdecimal, first[0][1] + first[1][1])):
        return None
    (order, count), shape = map(int, first[0][1]), tuple(map(int, first[1][1]))
    return (count, shape) if order == len(shape) == len(first[2][1]) - 1 else None


def _entry_lines(path: Path) -> Iterator[Line]:
    with _opened(path) as file:
        skipped = 2 if _header(list(islice(_lines(file), 3))) else 0
        file.seek(0)
        yield from islice(_lines(file), skipped, None)


def _read(path: Path) -> tuple[Array, Shape | None]:
    """The numbers, with a row for each entry, and the shape if a header gives it."""
    with _opened(path) as file:
        first = list(islice(_lines(file), 3))
        if not first:
            raise FileError(f"{path} lists no entries")
        header = _header(first)
        file.seek(0)
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(file, skiprows=first[1][0] if header else 0, ndmin=2)
        except ValueError as error:
            raise FileError(_fault(path) or f"cannot read {path} as FROSTT text ({error})") from None
    if header and header[0] != len(table):
        raise FileError(
            f"the header of {path} promises {header[0]:,} entries, but it has {len(table):,}; is it cut off?"
        )
    return table, header[1] if header else None


def _fault(path: Path) -> str | None:
    width = None
    for number, fields in _entry_lines(path):
        for field in fields:
            try:
                float(field)
            except ValueError:
                return (
                    f"line {number} of {path} holds {field[:30]!r}, which is not a number; spaces separate the numbers"
                )
        width = width or len(fields)
        if len(fields) != width:
            return f"line {number} of {path} has {len(fields)} numbers, but the lines before it have {width}"
    return None


def _indices(path: Path, columns: Array, shape: Shape | None) -> Array:
    """The columns as integers counted from 0, with a row for each axis."""
    for axis, column in enumerate(columns.T):
        most = min(shape[axis] if shape else math.inf, _LARGEST_INDEX)
        valid = (column >= 1) & (column <= most) & (column == np.floor(column))
        if not valid.all():
            number, fields = next(islice(_entry_lines(path), int(valid.argmin()), None))
            limit = f"from 1 to {most:,}" if shape else "that count from 1"
            raise FileError(
                f"line {number} of {path} has the index {fields[axis]} in column {axis + 1}, "
                f"which takes whole numbers {limit}"
            )
    indices: Array = columns.T.astype(np.int32 if columns.max() < 2**31 else np.int64, order="C")
    indices -= 1
    return indices
