"""A table as the tensor that the command works on, and the way back."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ...algebra.types import Array
from ..kinds import TABLE, output_kind
from ..source import Content, FileError, Request, Source
from ..stored import check_new, write_new
from . import conversion, description
from .absent_rows import Absent, absent_rows
from .delimited import DelimitedTable
from .meaning import Meaning, understand
from .number_style import NumberStyle
from .numbers import codes_in
from .table import Edit, Edits, Table

_ENOUGH_FOR_A_SIGN = 100  # values, none of them negative, that show a column to be an amount
_COMPANION_DECIMALS = 2  # more than the column has: an error may well be below its last digit


@dataclass(kw_only=True)
class FoldedTable(Source):
    table: Table
    meaning: Meaning
    absent: Absent | None  # if they are to be written
    codes: tuple[float, ...]

    @classmethod
    def of(cls, table: Table, request: Request) -> Self:
        meaning = understand(table, request)
        layout = meaning.layout
        if request.add_rows and not meaning.keys:
            raise FileError(f"--add-rows needs keys, and none were found in {table.path}; name them with --index")
        given, kept = _cells(meaning, "values"), _cells(meaning, "kept")
        given[kept] = np.nan
        cell = layout.rows.cell
        if len(layout.rows.repeats):
            given = pd.DataFrame(given).groupby(cell).agg(request.duplicates).to_numpy()
            kept, cell = pd.DataFrame(kept).groupby(cell).all().to_numpy(), np.unique(cell)
        domain = layout.to_tensor(~kept, False, cell)
        absent = absent_rows(table, meaning) if request.add_rows else None
        if absent is not None:
            domain |= layout.to_tensor(np.ones((len(absent.cell), len(meaning.values)), bool), False, absent.cell)
        return cls(
            path=table.path,
            array=layout.to_tensor(given, np.nan, cell),
            domain=None if domain.all() else domain,
            axis_names=tuple(axis.name for axis in layout.axes),
            coordinates={number: axis.labels for number, axis in enumerate(layout.axes)},
            time_axis=layout.time_axis,
            columns=layout.column_axes,
            regular=layout.regular_axes,
            understood=table.understood + meaning.understood + description.sentences(table, meaning, request),
            warnings=meaning.warnings + description.warnings(table, meaning, request),
            variable=table.columns[meaning.values[0]].title or None if layout.one_column else None,
            holds=_holds(table, meaning),
            table=table,
            meaning=meaning,
            absent=absent,
            codes=codes_in(request.missing),
        )

    @property
    def name(self) -> str:
        return self.variable or "data"

    def check_output(self, path: Path) -> list[str]:
        if output_kind(path) is not TABLE:
            return self.table.conversion_losses + check_new(path, self)
        added = 0 if self.absent is None else len(self.absent.cell)
        if self.table.can_copy(path):
            return self.table.check_copy(added)
        conversion.check(path, len(self.table) + added, len(self.table.columns))
        return self.table.conversion_losses + conversion.losses(path, self.table, self.meaning)

    def write(self, path: Path, data: Any, changed: Any) -> None:
        if output_kind(path) is not TABLE:
            write_new(path, data, None, self)
            return
        values, wanted = self._table_of(data), self._table_of(changed)
        old, given = slice(len(self.meaning.rows)), _cells(self.meaning, "values")
        nonnegative = ~(given < 0).any(0) & ((given >= 0).sum(0) >= _ENOUGH_FOR_A_SIGN)
        values[:, nonnegative] = values[:, nonnegative].clip(0)
        # A gap in a row that shares its keys gets the value of its twins.
        wanted[old] |= np.isnan(given)
        wanted[old] &= ~_cells(self.meaning, "kept")
        edits = self._edits(values, wanted & ~np.isnan(values), self._styles(), self.codes)
        new = self.absent and self.absent.rows
        if self.table.can_copy(path):
            self.table.write_copy(path, edits, new)
        else:
            conversion.write(path, self.table, self.meaning, edits, new)

    def write_companion(self, path: Path, array: Any, name: str) -> None:
        if output_kind(path) is not TABLE:
            write_new(path, array, name, self)
            return
        values = np.nan_to_num(self._table_of(array).astype(np.float64))
        styles = self._styles()
        if name != "foreground":  # which is rounded like the background, so that the two still sum to the input
            styles = [NumberStyle(0) if array.dtype == bool else _finer(style) for style in styles]
        edits, new = self._edits(values, np.ones(values.shape, bool), styles, ()), self.absent and self.absent.rows
        if isinstance(self.table, DelimitedTable) and self.table.can_copy(path):
            self.table.write_copy(path, edits, new)
        else:
            conversion.write(path, self.table, self.meaning, edits, new, retyped=True)

    def _styles(self) -> list[NumberStyle]:
        """A column with no value borrows the style of the first that has one."""
        columns = [self.meaning.numbers[number] for number in self.meaning.values]
        styles = [None if np.isnan(column.values).all() else column.style for column in columns]
        usual = next(filter(None, styles), NumberStyle())
        return [style or usual for style in styles]

    def _table_of(self, tensor: Any) -> Array:
        """A row for each of the table's that has keys, and then for each new one."""
        cell = self.meaning.layout.rows.cell
        return self.meaning.layout.to_table(
            np.asarray(tensor), np.append(cell, self.absent.cell) if self.absent else cell
        )

    def _edits(self, values: Array, wanted: Array, styles: list[NumberStyle], avoid: tuple[float, ...]) -> Edits:
        rows = np.append(self.meaning.rows, len(self.table) + np.arange(len(values) - len(self.meaning.rows)))
        edits = dict(self.absent.keys) if self.absent else {}
        for place, (number, style) in enumerate(zip(self.meaning.values, styles, strict=True)):
            chosen = np.flatnonzero(wanted[:, place])
            edits[number] = Edit(rows[chosen], style.rounded(values[chosen, place], avoid), style)
        return edits


def _holds(table: Table, meaning: Meaning) -> set[Content]:
    others = len(meaning.keys) + len(meaning.values) < len(table.columns)
    return {Content.COORDINATES, *([Content.OTHER_COLUMNS] if others else [])}


def _cells(meaning: Meaning, field: str) -> Array:
    return np.array([getattr(meaning.numbers[number], field)[meaning.rows] for number in meaning.values]).T


def _finer(style: NumberStyle) -> NumberStyle:
    decimals = None if style.decimals is None else style.decimals + _COMPANION_DECIMALS * (not style.exponent)
    return replace(style, decimals=decimals, least_decimals=0, thousands="", prefix="", suffix="")
