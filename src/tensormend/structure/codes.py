"""Codes for a gap, such as -9999, that nobody has declared. One of them would spoil every covariance.

The tables here have a column for each series, and NaN wherever there is no reading.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes, Shape
from ..core.axes import AxisInfo, listed
from ..core.notes import Note
from .evident_codes import evident_codes
from .limits import MOST_CODES, wild_values

_LONG = 100_000  # readings of a series
_QUANTILES = 32  # enough to tell a series that varies from one of a few levels


def by_series(x: Array, variables: Axes) -> Array:
    """`x` as a table. A series is one combination of places along the axes of the `variables`."""
    width = int(np.prod([x.shape[axis] for axis in variables]))
    return x.transpose(*other_axes(x.ndim, *variables), *variables).reshape(-1, width)


def from_series(table: Array, shape: Shape, variables: Axes) -> Array:
    """The way back from `by_series`, to an array of this shape."""
    order = (*other_axes(len(shape), *variables), *variables)
    return table.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))


def series_shape(shape: Shape, variables: Axes) -> Shape:
    """The shape in which a row of such a table broadcasts to the data."""
    return tuple(size if axis in variables else 1 for axis, size in enumerate(shape))


def extremes(table: Array) -> Array:
    """The lowest and the highest distinct values of each series: as many as can be codes, and one more.

    >>> extremes(np.array([[3.0], [1], [1], [np.nan], [2]])).ravel()
    array([ 1.,  3.,  2., nan, nan, nan, nan, nan])
    """
    if len(table) > _LONG:  # whatever lies between the innermost extremes of a sample is none of the whole
        low, high = extremes(table[:: len(table) // _LONG * 16 + 1])[-2:]
        table = table[~(((table > low) & (table < high)) | np.isnan(table)).all(1)]
    rest = np.array(table.T, order="C")
    found = []
    for _ in range(MOST_CODES + 1):
        for extreme in np.fmin, np.fmax:
            end = extreme.reduce(rest, 1, initial=np.nan)
            np.putmask(rest, rest == end[:, None], np.nan)
            found.append(end)
    return np.stack(found)


def quantiles(table: Array) -> Array:
    """A few readings of each series, at even steps of rank. They stand for all in the search for codes."""
    counts = np.count_nonzero(~np.isnan(table), 0)
    ranks = (np.arange(_QUANTILES)[:, None] + 0.5) / _QUANTILES * counts
    return np.take_along_axis(np.sort(table, 0), ranks.astype(np.intp), 0)


def find_codes(table: Array) -> Array:
    """A table of the codes of each series, which has no rows if there are none.

    A value that lies far from those of all series is a code in each. The others are judged within their own series.
    """
    shared = wild_values(table, ())
    codes = np.repeat(np.unique(table[shared])[:, None], table.shape[1], 1)
    if table.shape[1] > 1:
        own = wild_values(np.where(shared, np.nan, table) if len(codes) else table, (1,))
        if own.any():
            codes = np.concatenate([codes, extremes(np.where(own, table, np.nan))])
    return codes[~np.isnan(codes).all(1)]


def counts_of(ends: Array, table: Array) -> Array:
    """How often each of the `ends` occurs in its column of the `table`."""
    series = np.ascontiguousarray(table.T)  # down a few long columns, counting is many times slower
    return np.stack([np.count_nonzero(series == row[:, None], 1) for row in ends])


def holding_codes(data: Any, codes: Array) -> Any:
    """Where the data, which may be lazy, equals one of the `codes`: a stack of arrays that broadcast to it."""
    with np.errstate(over="ignore"):
        codes = codes.astype(data.dtype) if data.dtype.kind == "f" else codes
    return reduce(np.logical_or, (data == layer for layer in codes), np.zeros((), bool))


def judged_codes(table: Array, counts: Array | None = None) -> tuple[Array, Array]:
    """Tables of the evident codes of each series, and of the other values that lie far from the rest.

    The extremes are counted in the `table`, unless their `counts` are given.
    """
    ends = extremes(table)
    evident = evident_codes(table, ends, counts_of(ends, table) if counts is None else counts)
    return evident, find_codes(np.where(holding_codes(table, evident), np.nan, table))


def codes_row_by_row(rows: Sequence[Array], sample: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Judge each of the `rows` by itself and the past alone, so that it does not matter how they arrive.

    Each row is a table. The past is known by a `sample` and by its extremes, the `ends`. Codes stay among those, so
    two far values that differ show a new level, and no code. Returns a table that is true at the evident codes, one
    that is true at the other far values, and the extremes after the last row.
    """
    once = np.ones(ends.shape, int)
    evident, suspect = judged_codes(np.concatenate([sample, ends]), once)
    are_evident = []
    are_suspect = []
    for row in rows:
        if _may_be_new_extreme(row, ends):
            ends = extremes(np.concatenate([ends, row]))
            evident, suspect = judged_codes(np.concatenate([sample, ends]), once)
        are_evident.append((row[:, None] == evident).any(1))
        are_suspect.append((row[:, None] == suspect).any(1))
    return np.concatenate(are_evident), np.concatenate(are_suspect), ends


def _may_be_new_extreme(row: Array, ends: Array) -> bool:
    innermost_low, innermost_high = ends[-2:]
    outside = ~np.isnan(row) & ~((innermost_low <= row) & (row <= innermost_high))
    return bool(outside.any() and (outside & ~(row[:, None] == ends).any(1)).any())


@dataclass(frozen=True)
class _FoundCodes(Note):
    values: tuple[str, ...]  # as one would type them
    count: int
    series: tuple[str, ...]  # for each axis of variables, the slices that hold them

    @classmethod
    def of(cls, values: Array, counts: Array, axes: Sequence[AxisInfo]) -> Self:
        """`counts` has those of each series, and broadcasts to the data."""
        distinct = np.unique(values[~np.isnan(values)])[:MOST_CODES]
        series = [
            axis.slices(np.flatnonzero(counts.any(other_axes(counts.ndim, number))))
            for number, axis in enumerate(axes)
            if counts.shape[number] > 1
        ]
        return cls(tuple(map(_typed, distinct)), int(counts.sum()), tuple(series))

    @property
    def _subject(self) -> str:
        place = f" in {', '.join(self.series)}" if self.series else ""
        return f"{' or '.join(self.values)}{place}"


@dataclass(frozen=True)
class EvidentCodes(_FoundCodes):
    def __str__(self) -> str:
        return f"{self._finding}; if it is a reading, pass keep={self.values[0]}"

    def for_command(self) -> str:
        return f"{self._finding}; if it is a reading, pass --keep {self.values[0]}"

    @property
    def _finding(self) -> str:
        entries = "1 entry" if self.count == 1 else f"{self.count:,} entries"
        return f"took {self._subject} as a code for a gap ({entries})"


@dataclass(frozen=True)
class SuspectCodes(_FoundCodes):
    is_kept: bool = True  # or else they are replaced

    def __str__(self) -> str:
        value = self.values[0]
        return f"{self._finding}; pass missing={value} if it stands for a gap, or keep={value} if it is a reading"

    def for_command(self) -> str:
        value = self.values[0]
        return f"{self._finding}; pass --missing {value} if it stands for a gap, or --keep {value} if it is a reading"

    @property
    def _finding(self) -> str:
        entries = "that entry was" if self.count == 1 else f"those {self.count:,} entries were"
        fate = "kept but not used" if self.is_kept else "not used"
        return f"{self._subject} lies far from all other values, so {entries} {fate}"


@dataclass(frozen=True)
class SparedCode(Note):
    """A code that was given for all series, and is a reading in these."""

    value: str
    names: tuple[str, ...]

    @classmethod
    def of(cls, value: float, names: Sequence[str]) -> Self:
        return cls(_typed(np.float64(value)), tuple(names))

    def __str__(self) -> str:
        return f"{self._finding}; missing={{{self.names[0]!r}: {self.value}}} makes it a gap there too"

    def for_command(self) -> str:
        return f"{self._finding}; --missing {shlex.quote(f'{self.names[0]}={self.value}')} makes it a gap there too"

    @property
    def _finding(self) -> str:
        return f"{self.value} lies among the readings of {listed(list(self.names))}, and stays as one"


def _typed(value: np.floating) -> str:
    """
    >>> _typed(np.float32(-99.9)), _typed(np.float64(-2147483648))
    ('-99.9', '-2147483648')
    """
    texts = (f"{value:.{digits}g}" for digits in range(6, 18))
    return next(text for text in texts if type(value)(text) == value)
