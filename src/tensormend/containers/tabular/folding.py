"""Where each cell of a table lies in a tensor."""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...algebra.types import Array, Shape
from ...core import checks
from . import names
from .axis import UNEVEN, KeyAxis, in_given_order, label_axis
from .dates import UNKNOWN, CellError, Times
from .keys import combined
from .rows import is_duration
from .time_columns import as_floats, find_time, is_number
from .timeline import BYTES_PER_CELL, time_axis

_LARGE = 20_000_000  # cells
_SPARSEST = 100  # cells of a large tensor for each that the table has


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows of a table, or its columns, spread over one or more axes."""

    axes: tuple[KeyAxis, ...]
    events: Array | None = None  # the rows that have no cell; their positions mean nothing

    def among(self, events: Array) -> "Fold":
        """The same fold for a longer table, whose other rows are `events`."""
        rows = (np.cumsum(~events) - 1).clip(0)
        axes = [
            replace(axis, position=axis.position[rows], twins=None if axis.twins is None else axis.twins[rows])
            for axis in self.axes
        ]
        return Fold(tuple(axes), events)

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def cell(self) -> Array:
        """For each row, its place in the flattened axes."""
        return np.ravel_multi_index([axis.position for axis in self.axes], self.shape)

    @cached_property
    def repeats(self) -> Array:
        """The rows whose keys an earlier row has too."""
        codes = combined((axis.position for axis in self.axes), len(self.axes[0].position))
        rows = np.arange(len(codes)) if self.events is None else np.flatnonzero(~self.events)
        return rows[pd.Index(codes[rows]).duplicated()]

    @property
    def absent(self) -> int:
        """How many cells could have a row, and have none."""
        steps = math.prod(len(axis) if axis.real is None else int(axis.real.sum()) + axis.skipped for axis in self.axes)
        return steps - (len(self.axes[0].position) - len(self.repeats))


def fold_keys(
    labels: Sequence[tuple[str, pd.Series]],
    time: tuple[str, Times] | None = None,
    values: Array | None = None,
    *,
    separate: bool = False,
    whole: bool = False,
) -> Fold:
    """Time first, and then an axis for each label. The last two keywords are those of `time_axis`."""

    def fold(loose: bool) -> Fold:
        axes = [label_axis(name, column, loose) for name, column in labels]
        if time is not None:
            series = combined((axis.position for axis in axes), len(time[1].wall))
            width = math.prod(map(len, axes)) * (1 if values is None else values.shape[1])
            axes.insert(0, time_axis(*time, series, values, width=width, separate=separate, whole=whole))
        return Fold(tuple(axes))

    # "Oslo" and "OSLO " are one label, unless that gives two rows the same keys.
    exact = fold(loose=False)
    if separate or all(
        len(label_axis(name, column.drop_duplicates(), True)) == column.nunique() for name, column in labels
    ):
        return exact
    loose = fold(loose=True)
    return loose if len(loose.repeats) <= len(exact.repeats) else exact


def fold_titles(titles: list[str], order: str | None) -> Fold:
    """Columns along a time axis, if they are named by dates; along two axes, if by all pairs like Oslo_NO2."""
    with suppress(CellError):
        time = find_time({0: pd.Series(titles, dtype=object)}, [""], order) if len(titles) > 2 else None
        fold = fold_keys([], ("time", time.times)) if time and (time.times.wall != UNKNOWN).all() else None
        if fold and not len(fold.repeats):
            return fold
    for mark, split in itertools.product([" / ", *"_ .-:|"], [str.partition, str.rpartition]):
        groups, _, members = zip(*(split(title, mark) for title in titles), strict=True)
        first, second = (pd.factorize(np.array(part, object)) for part in (groups, members))
        fold = Fold((KeyAxis("group", *first), KeyAxis("column", *second)))
        if min(fold.shape) > 1 and fold.size == len(titles) == len(set(titles)):
            return fold
    return Fold((in_given_order("column", np.array(titles, object)),))


def lone_time(columns: dict[int, pd.Series], titles: Sequence[str]) -> list[int]:
    """A column of plain numbers, named like time, that has a different one in nearly every row; or a leading depth."""
    for number, column in columns.items():
        is_profile = number == 0 and names.names_position(titles[number]) and column.is_unique
        if (
            is_number(column)
            and (is_profile or names.names_steps(titles[number]))
            and np.isfinite(as_floats(column)).all()
            and column.nunique() >= 0.95 * len(column)
            and not is_duration(as_floats(column), (other for n, other in columns.items() if n != number))
        ):
            return [number]
    return []


@dataclass(frozen=True, eq=False)
class TableLayout:
    """A tensor with the axes of the rows and then those of the value columns."""

    rows: Fold
    columns: Fold
    one_column: bool = False  # leave out the columns' axis, which has length 1

    def require_memory(self, advice: str) -> None:
        keys = " × ".join(f"{len(axis):,} {axis.name}" for axis in self.axes)
        cells, filled = math.prod(self.shape), len(self.rows.axes[0].position) * len(self.columns.axes[0].position)
        if cells > max(_LARGE, _SPARSEST * filled):
            raise ValueError(
                f"the keys fold into {keys}, or {cells:,} cells, of which the table has {filled:,}; {advice}"
            )
        checks.require_memory(BYTES_PER_CELL * cells, f"the keys fold into {keys}, which", advice)

    @property
    def axes(self) -> tuple[KeyAxis, ...]:
        return self.rows.axes + (() if self.one_column else self.columns.axes)

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.axes))

    @property
    def time_axis(self) -> int | None:
        times = [number for number, axis in enumerate(self.axes) if axis.is_time]
        return times[0] if len(times) == 1 else None

    @property
    def column_axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.rows.axes), len(self.axes)))

    @property
    def regular_axes(self) -> tuple[int, ...]:
        return tuple(number for number, axis in enumerate(self.axes) if axis.is_time and axis.spacing != UNEVEN)

    @property
    def sample_axes(self) -> tuple[int, ...]:
        return tuple(number for number, axis in enumerate(self.axes) if axis.is_samples)

    def places(self, columns: Mapping[str, Any]) -> dict[int, dict[str, Array]]:
        """For the axis of stations of a long table, their latitudes and longitudes, if `columns` has those."""
        found = {part: np.asarray(x, float) for title, x in columns.items() if (part := names.place_part(title))}
        for number, axis in enumerate(self.rows.axes if len(found) == 2 and len(self.rows.axes) > 1 else ()):
            groups = pd.DataFrame(found).groupby(axis.position)
            if not axis.is_time and (groups.nunique() == 1).all(axis=None) and groups.ngroups == len(axis):
                return {number: {part: x.to_numpy() for part, x in groups.first().items()}}
        return {}

    def to_tensor(self, table: Array, absent: Any, cell: Array | None = None) -> Array:
        """`table` has a row for each row, or for each of `cell`; other entries are `absent`."""
        tensor = np.full((self.rows.size, self.columns.size), absent, table.dtype)
        if cell is None and self.rows.events is not None:
            table, cell = table[~self.rows.events], self.rows.cell[~self.rows.events]
        tensor[self._index(cell)] = table
        return tensor.reshape(self.shape)

    def to_table(self, tensor: Array, cell: Array | None = None) -> Array:
        """The rows of events get 0."""
        table = np.broadcast_to(tensor, self.shape).reshape(self.rows.size, self.columns.size)[self._index(cell)]
        if cell is None and self.rows.events is not None:
            table[self.rows.events] = 0
        return table

    def _index(self, cell: Array | None) -> Any:
        rows = self.rows.cell if cell is None else cell
        in_order = np.array_equal(self.columns.cell, np.arange(self.columns.size))
        return rows if in_order else np.ix_(rows, self.columns.cell)
