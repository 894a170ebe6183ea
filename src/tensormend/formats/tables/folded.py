"""A table as the tensor that the command works on, and the way back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ...algebra.types import Array
from ...containers.censored_cells import laid_limits
from ...containers.column_flags import laid_flag
from ...containers.groups import group_columns
from ...containers.subjects import subject_columns
from ...containers.tabular.names import names_entity
from ...structure.flags import Flag
from ..kinds import TABLE, output_kind
from ..source import Content, FileError, Request, Source, listed
from ..stored import check_new, write_new
from ..typed_codes import split
from . import conversion, description
from .absent_rows import Absent, absent_rows
from .meaning import Meaning, cells_of, titled_like, understand
from .number_style import NumberStyle
from .numbers import codes_in
from .table import Beside, Edit, Edits, Table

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
        array, titles = layout.to_tensor(given, np.nan, cell), [column.title for column in table.columns]
        others = {titles[n]: one.values[meaning.rows] for n, one in meaning.numbers.items() if n not in meaning.values}
        unfilled, left = description.unfilled(table, meaning, request)
        return cls(
            path=table.path,
            array=array,
            places=layout.places(others),
            classes={titles[n]: meaning.numbers[n].classes for n in meaning.values if meaning.numbers[n].classes},
            titles=tuple(titles),
            limits=laid_limits([_limits(meaning, number) for number in meaning.values], layout),
            subjects=subject_columns(_naming_subjects(table, meaning), titles, layout),
            groups=group_columns(_texts(table, meaning), layout),
            flags=list(meaning.flags),
            unfilled=unfilled,
            domain=None if domain.all() else domain,
            axis_names=tuple(axis.name for axis in layout.axes),
            coordinates={number: axis.labels for number, axis in enumerate(layout.axes)},
            time_axis=layout.time_axis,
            columns=layout.column_axes,
            regular=layout.regular_axes,
            samples=layout.sample_axes,
            utc_offsets=None if layout.time_axis is None else layout.axes[layout.time_axis].offsets,
            understood=table.understood + meaning.understood + description.sentences(table, meaning, request),
            warnings=meaning.warnings
            + description.warnings(table, meaning, request)
            + left
            + description.unseen(array, domain, meaning),
            variable=table.columns[meaning.values[0]].title or None if layout.one_column else None,
            holds=_holds(table, meaning),
            table=table,
            meaning=meaning,
            absent=absent,
            codes=codes_in([split(text)[1] for text in request.missing]),
        )

    @property
    def name(self) -> str:
        return self.variable or "data"

    def settled(self) -> dict[str, Any]:
        meaning, titles = self.meaning, [column.title for column in self.table.columns]
        keys = [titles[number] for number in meaning.keys if number != self.table.label]
        return {
            "index": (",".join(keys) if all(keys) else None) if meaning.keys else "none",
            "dates": meaning.time.times.order if meaning.time and meaning.time.times.mattered else None,
            "passed": [title for number, title in enumerate(titles) if number not in (*meaning.keys, *meaning.values)],
        }

    def columns_as_flags(self, pattern: str) -> list[Flag]:
        """A column that is the flag of another speaks of that alone, and any other of its whole row."""
        linked = {flag.name: flag for flag in self.meaning.flags}
        return [
            linked.get(self.titles[number])
            or laid_flag(self.titles[number], cells_of(self.table, self.meaning, number), self.meaning.layout)
            for number in titled_like(pattern, self.titles)
        ]

    def _is_table(self, path: Path) -> bool:
        return output_kind(path) is TABLE or self.table.can_copy(path)

    def check_output(self, path: Path) -> list[str]:
        if not self._is_table(path):
            return self.table.conversion_losses + self._codes_lost(path) + check_new(path, self)
        added = 0 if self.absent is None else len(self.absent.cell)
        if self.table.can_copy(path):
            return self.table.check_copy(path, added)
        conversion.check(path, len(self.table) + added, len(self.table.columns))
        return self.table.conversion_losses + conversion.losses(path, self.table, self.meaning)

    def _codes_lost(self, path: Path) -> list[str]:
        return [
            f"{path.name} holds {title} as the numbers from 0 on, for {listed(classes, 100)}"
            for title, classes in self.classes.items()
        ]

    def write(self, path: Path, data: Any, changed: Any) -> None:
        self.write_annotated(path, data, changed, {})

    def write_annotated(self, path: Path, data: Any, changed: Any, annotations: Mapping[str, Any]) -> None:
        if not self._is_table(path):
            write_new(path, data, None, self)
            for name, array in annotations.items():
                write_new(path, array, name, self)
            return
        values, wanted = self._table_of(data), self._table_of(changed)
        old, given = slice(len(self.meaning.rows)), _cells(self.meaning, "values")
        nonnegative = ~(given < 0).any(0) & ((given >= 0).sum(0) >= _ENOUGH_FOR_A_SIGN)
        values[:, nonnegative] = values[:, nonnegative].clip(0)
        erased = wanted & np.isnan(values)
        # A gap in a row that shares its keys gets the value of its twins.
        wanted[old] |= np.isnan(given)
        wanted[old] &= ~_cells(self.meaning, "kept")
        is_own = [self.table.columns[number].title not in self.covariates for number in self.meaning.values]
        wanted &= ~np.isnan(values) & is_own
        edits = self._edits(values, wanted | erased, self._styles(), self.codes)
        for number in self.meaning.values:
            if classes := self.meaning.numbers[number].classes:
                codes = np.nan_to_num(edits[number].values, nan=-1).astype(np.intp)
                edits[number] = Edit(edits[number].rows, np.array([*classes, None], object)[codes])

        beside: Beside = {n: {} for n, own in zip(self.meaning.values, is_own, strict=True) if own and annotations}
        for role, array in annotations.items():
            cells = (
                {} if role == "raw" else self._companion(wanted if role == "filled" else self._table_of(array), role)
            )
            for place, number in enumerate(self.meaning.values):
                edit = cells.get(number)
                if edit and role == "std":  # a gap that stays has none
                    edit = edit.only(~np.isnan(values[:, place]))
                beside.get(number, {})[role] = edit
        keys, new = (self.absent.keys, self.absent.rows) if self.absent else ({}, None)
        if self.table.can_copy(path):
            self.table.write_copy(path, keys | edits, new, beside)
        else:
            conversion.write(path, self.table, self.meaning, keys | edits, new, beside)

    def write_companion(self, path: Path, array: Any, name: str) -> None:
        if not self._is_table(path):
            write_new(path, array, name, self)
            return
        keys, new = (self.absent.keys, self.absent.rows) if self.absent else ({}, None)
        edits = keys | self._companion(self._table_of(array), name)
        if self.table.can_copy(path) and (table := self.table.for_companions(self.meaning.values)):
            for number in self.meaning.values:  # a formula in one of several workbooks stays
                closed = np.flatnonzero(self.table.columns[number].closed())
                edits[number] = edits[number].only(~np.isin(edits[number].rows, closed))
            table.write_copy(path, edits, new, {})
        else:
            conversion.write(path, self.table, self.meaning, edits, new, {}, retyped=True)

    def _companion(self, values: Array, name: str) -> Edits:
        styles = self._styles()
        if name != "foreground":  # which is rounded like the background, so that the two still sum to the input
            styles = [NumberStyle(0) if values.dtype == bool else _finer(style) for style in styles]
        return self._edits(np.nan_to_num(values.astype(np.float64)), np.ones(values.shape, bool), styles, ())

    def _kinds(self) -> list[set[str]]:
        """Those in each column of values."""
        layout = self.meaning.layout
        kinds = {kind: np.broadcast_to(np.equal(self.kinds, kind), layout.shape) for kind in np.unique(self.kinds)}
        held: dict[str, Any] = {kind: where.reshape(layout.rows.size, -1).any(0) for kind, where in kinds.items()}
        return [{kind for kind in held if held[kind][cell]} for cell in layout.columns.cell]

    def _styles(self) -> list[NumberStyle]:
        """A column with no value borrows the style of the first that has one."""
        columns = [self.meaning.numbers[number] for number in self.meaning.values]
        usual = next((column.style for column in columns if not np.isnan(column.values).all()), NumberStyle())
        styles = [usual if np.isnan(column.values).all() else column.style for column in columns]
        # Rounding must not turn a class into another, or carry a meter past its next reading.
        return [
            style.holding(column.values) if kinds & {"ordinal", "category", "cumulative"} else style
            for style, column, kinds in zip(styles, columns, self._kinds(), strict=True)
        ]

    def _table_of(self, tensor: Any) -> Array:
        """A row for each of the table's that has keys, and then for each new one."""
        cell = self.meaning.layout.rows.cell
        return self.meaning.layout.to_table(
            np.asarray(tensor), np.append(cell, self.absent.cell) if self.absent else cell
        )

    def _edits(self, values: Array, wanted: Array, styles: list[NumberStyle], avoid: tuple[float, ...]) -> Edits:
        rows = np.append(self.meaning.rows, len(self.table) + np.arange(len(values) - len(self.meaning.rows)))
        edits = {}
        for place, (number, style, kinds) in enumerate(zip(self.meaning.values, styles, self._kinds(), strict=True)):
            chosen = np.flatnonzero(wanted[:, place])
            # A count that must give way to a code for a gap moves on to the next whole number.
            rounding = NumberStyle(0) if avoid and kinds == {"count"} else style
            own = () if self.meaning.numbers[number].classes else avoid
            edits[number] = Edit(rows[chosen], rounding.rounded(values[chosen, place], own), style)
        return edits


def _holds(table: Table, meaning: Meaning) -> set[Content]:
    others = len(meaning.keys) + len(meaning.values) < len(table.columns)
    return {Content.COORDINATES, *([Content.OTHER_COLUMNS] if others else [])}


def _cells(meaning: Meaning, field: str) -> Array:
    return np.array([getattr(meaning.numbers[number], field)[meaning.rows] for number in meaning.values]).T


def _naming_subjects(table: Table, meaning: Meaning) -> dict[int, pd.Series]:
    used = {*meaning.keys, *meaning.values}
    others = [n for n, column in enumerate(table.columns) if n not in used and names_entity(column.title)]
    return {number: cells_of(table, meaning, number) for number in others}


def _texts(table: Table, meaning: Meaning) -> Iterator[pd.Series]:
    flags = {flag.name for flag in meaning.flags}
    for number, column in enumerate(table.columns):
        if number not in (*meaning.keys, *meaning.numbers) and column.title not in flags:
            yield cells_of(table, meaning, number)


def _limits(meaning: Meaning, number: int) -> Array | None:
    limits = meaning.numbers[number].limits
    return None if limits is None else limits[:, meaning.rows]


def _finer(style: NumberStyle) -> NumberStyle:
    decimals = None if style.decimals is None else style.decimals + _COMPANION_DECIMALS * (not style.exponent)
    return replace(style, decimals=decimals, least_decimals=0, thousands="", prefix="", suffix="")
