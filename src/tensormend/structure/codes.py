"""Codes for a gap, such as -9999, that nobody has declared. One of them would spoil every covariance.

The tables here have a column for each series, and NaN wherever there is no reading.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes, Shape
from ..core.axes import AxisInfo
from ..core.notes import Note
from .limits import MOST_CODES, wild_values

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


def holding_codes(data: Any, codes: Array, variables: Axes) -> Any:
    """Where the data, which may be lazy, equals a code of its series."""
    shape = series_shape(data.shape, variables)
    return reduce(np.logical_or, (data == row.reshape(shape) for row in codes))


def codes_row_by_row(rows: Sequence[Array], sample: Array, ends: Array) -> tuple[Array, Array]:
    """Judge each of the `rows` by itself and the past alone, so that it does not matter how they arrive.

    Each row is a table. The past is known by a `sample` and by its extremes, the `ends`. Codes stay among those, so
    two far values that differ show a new level, and no code. Returns one table that is true at the codes, and the
    extremes after the last row.
    """
    codes = find_codes(np.concatenate([sample, ends]))
    marks = []
    for row in rows:
        if _may_be_new_extreme(row, ends):
            ends = extremes(np.concatenate([ends, row]))
            codes = find_codes(np.concatenate([sample, ends]))
        marks.append((row[:, None] == codes).any(1))
    return np.concatenate(marks), ends


def _may_be_new_extreme(row: Array, ends: Array) -> bool:
    innermost_low, innermost_high = ends[-2:]
    outside = ~np.isnan(row) & ~((innermost_low <= row) & (row <= innermost_high))
    return bool(outside.any() and (outside & ~(row[:, None] == ends).any(1)).any())


@dataclass(frozen=True)
class SuspectCodes(Note):
    values: tuple[str, ...]  # as one would type them
    count: int
    series: tuple[str, ...]  # for each axis of variables, the slices that hold them
    is_kept: bool = True  # or else they are replaced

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

    def __str__(self) -> str:
        return f"{self._finding}; if it stands for a gap, pass gaps=(x == {self.values[0]})"

    def for_command(self) -> str:
        return f"{self._finding}; if it stands for a gap, pass --missing {self.values[0]}"

    @property
    def _finding(self) -> str:
        place = f" in {', '.join(self.series)}" if self.series else ""
        entries = "that entry was" if self.count == 1 else f"those {self.count:,} entries were"
        fate = "kept but not used" if self.is_kept else "not used"
        return f"{' or '.join(self.values)}{place} lies far from all other values, so {entries} {fate}"


def _typed(value: np.floating) -> str:
    """
    >>> _typed(np.float32(-99.9)), _typed(np.float64(-2147483648))
    ('-99.9', '-2147483648')
    """
    texts = (f"{value:.{digits}g}" for digits in range(6, 18))
    return next(text for text in texts if type(value)(text) == value)
