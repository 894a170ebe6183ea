"""Write a table in a format other than its own: the header and the rows, with plain types."""

import csv
import datetime as dt
import decimal
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...containers.tabular.dates import UNKNOWN, read_dates
from ...runtime.extras import require
from ..kinds import suffix, unzipped_suffix
from ..source import FileError, listed
from . import compression, parquet
from .meaning import Meaning
from .numbers import is_numeral
from .table import Beside, Column, Edit, Edits, NewRows, Table

_WORKBOOK_LIMITS = (1 << 20) - 1, 1 << 14
_LONGEST_TEXT = 32_767  # in a cell of a workbook
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # XML cannot hold these


def check(path: Path, rows: int, columns: int) -> None:
    if suffix(path) == ".xlsm":
        raise FileError(f"only a workbook with macros can be written as {path}; end it in .xlsx")
    if suffix(path) == ".xlsx":
        require("a workbook", "openpyxl")
        if rows > _WORKBOOK_LIMITS[0] or columns > _WORKBOOK_LIMITS[1]:
            raise FileError(f"a sheet cannot hold {rows:,} rows of {columns:,} columns; write CSV or Parquet")


def losses(path: Path, table: Table, meaning: Meaning) -> list[str]:
    """Warnings about the columns that `write` changes in more than their spelling."""
    changes: dict[str, list[str]] = {}
    for number, column in enumerate(table.columns):
        kind = table.arrow.field(number).type if isinstance(table, parquet.ParquetTable) else pa.null()
        numbers = meaning.numbers.get(number)
        style = numbers.style if numbers and not numbers.classes else None
        if pa.types.is_nested(kind) or "binary" in str(kind):
            change = "writes the lists, records or bytes in {} as text"
        elif style and (style.prefix or style.suffix) and pa.types.is_null(kind):
            change = "has plain numbers in {}, without their unit or currency sign"
        elif suffix(path) == ".xlsx" and _matching(column, _CONTROL.pattern):
            change = "cannot hold the control characters in {}"
        elif suffix(path) == ".xlsx" and (pc.max(pc.utf8_length(column.texts)).as_py() or 0) > _LONGEST_TEXT:
            change = f"cuts the texts in {{}} to {_LONGEST_TEXT:,} characters"
        elif suffix(path) not in (".xlsx", *parquet.SUFFIXES) and not style and _has_formula(column):
            change = "has an apostrophe before the texts in {} that a spreadsheet would run as formulas"
        else:
            continue
        changes.setdefault(change, []).append(column.title)
    return [f"{path.name} {change.format(listed(titles))}" for change, titles in changes.items()]


def _matching(column: Column, pattern: str) -> list[str]:
    return column.texts.filter(pc.match_substring_regex(column.texts, pattern)).to_pylist()


def _has_formula(column: Column) -> bool:
    return any(_inert(text) != text for text in _matching(column, "^[-=+@]"))


def write(
    path: Path, table: Table, meaning: Meaning, edits: Edits, new: NewRows | None, beside: Beside, retyped: bool = False
) -> None:
    """`retyped` turns the value columns into floats, whatever they were."""
    if isinstance(table, parquet.ParquetTable):
        arrow = parquet.emptied(table.arrow, meaning.values) if retyped else table.arrow
    else:
        columns = [_typed(table, meaning, number, retyped) for number in range(len(table.columns))]
        arrow = pa.Table.from_arrays(columns, [column.title for column in table.columns])
        edits = {
            n: _as_times(edit, meaning) if pa.types.is_timestamp(columns[n].type) else edit for n, edit in edits.items()
        }
    save(path, parquet.edited(table, arrow, edits, new, beside))


def save(path: Path, arrow: pa.Table) -> None:
    """Write a new table in the format of `path`. No text becomes a formula."""
    if suffix(path) in parquet.SUFFIXES:
        with path.open("wb") as file:  # Arrow takes only names in UTF-8
            pq.write_table(arrow.rename_columns(_distinct(arrow.column_names)), file)
    elif suffix(path) == ".xlsx":
        _write_workbook(path, arrow)
    else:
        _write_text(path, arrow, "," if unzipped_suffix(path) == ".csv" else "\t")


def _typed(table: Table, meaning: Meaning, number: int, retyped: bool) -> pa.Array:
    column, numbers, time = table.columns[number], meaning.numbers.get(number), meaning.time
    if retyped and number in meaning.values:
        return pa.nulls(len(table), pa.float64())
    if (
        time
        and time.roles == {number: "stamp"}
        and time.times.offset is None
        and not _matching(column, r":\d\d[.,]\d{6}0*[1-9]")  # times are read to the microsecond
        and (len(meaning.rows) == (~column.empty()).sum())
    ):
        wall = np.full(len(table), UNKNOWN)
        wall[meaning.rows] = time.times.wall
        utc = _matching(column, r"\d ?(Z|UTC|GMT)$|:\d\d(\.\d+)? ?[+-]00(:?00)?$")
        return pa.array(wall.astype("M8[us]"), from_pandas=True).cast(pa.timestamp("us", "UTC" if utc else None))
    if numbers is not None and not (numbers.identifies or numbers.classes):
        words = (numbers.strange | numbers.kept) & np.isnan(numbers.values) & ~column.empty()
        seen = numbers.values[~np.isnan(numbers.values)]
        if not words.any() and not (numbers.style.decimals == 0 and (np.abs(seen) > 2**53).any()):
            whole = numbers.style.decimals == 0 and not (seen % 1).any() and not numbers.style.exponent
            return pa.array(numbers.values, from_pandas=True).cast(pa.int64() if whole else pa.float64())
    if column.numbers is None:
        return pa.array([text or None for text in column.texts.to_pylist()], pa.string()).take(column.codes)
    return pa.array([column.text(row) or None for row in range(len(table))], pa.string())


def _as_times(edit: Edit, meaning: Meaning) -> Edit:
    assert meaning.time is not None
    if not len(edit.rows):
        return edit
    codes, texts = pd.factorize(edit.values)
    wall = read_dates(texts.tolist(), meaning.time.times.order).wall[codes]
    return Edit(edit.rows, wall.astype("M8[us]"))


def _distinct(titles: list[str]) -> list[str]:
    return [
        title if title and titles.count(title) == 1 else f"{title or 'column'} {n}" for n, title in enumerate(titles, 1)
    ]


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula. The apostrophe is its own mark for plain text."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) and len(text) > 1 and not is_numeral(text)
        else text
    )


def _cells(column: Any) -> list[Any]:
    if parquet.is_period(column.type):  # which Arrow holds as a count
        return [None if pd.isna(cell) else str(cell) for cell in pa.table([column], [""]).to_pandas().iloc[:, 0]]
    return column.to_pylist()


def _fits_a_cell(value: Any) -> bool:
    """Whether a workbook holds this number or time exactly. It has 15 digits, no zones, and no year before 1900."""
    if isinstance(value, float):
        return bool(np.isfinite(value))
    if isinstance(value, int | decimal.Decimal):
        return decimal.Decimal(repr(float(value))) == value and abs(float(value)) < 2**53
    fine = getattr(value, "microsecond", 0) % 1000 or getattr(value, "nanosecond", 0)
    timed = isinstance(value, dt.date | dt.time | dt.timedelta) and getattr(value, "tzinfo", None) is None
    return timed and not fine and not (isinstance(value, dt.date) and value.year < 1900)


def _write_text(path: Path, arrow: pa.Table, separator: str) -> None:
    columns = []
    for column in arrow.columns:
        if pa.types.is_timestamp(column.type):
            times = column.to_pandas()
            columns.append(times.astype(str).where(times.notna(), "").tolist())
        elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            columns.append(column.cast(pa.string()).to_pylist())
        else:
            columns.append([_inert(cell) if isinstance(cell, str) else cell for cell in _cells(column)])
    with io.TextIOWrapper(compression.created(path), "utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(map(_inert, arrow.column_names))
        writer.writerows(zip(*columns, strict=True))


def _write_workbook(path: Path, arrow: pa.Table) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if value is None or value != value:
            return None
        if _fits_a_cell(value):
            return value
        text = WriteOnlyCell(sheet, _CONTROL.sub("", str(value)))
        text.data_type = "s"  # or openpyxl makes a formula of "=1+1"
        return text

    sheet.append([cell(title) for title in arrow.column_names])
    for row in zip(*map(_cells, arrow.columns), strict=True):
        sheet.append([cell(value) for value in row])
    book.save(path)
