"""The file of `--events` and `--apply`, which a person may have edited and saved in any spreadsheet."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...review.listing import Change
from ...review.rows import NUMBERS, REQUIRED, Review, row_of
from ..source import FileError, NoRowsError, Request
from . import conversion, read_table
from .numbers import read_numbers
from .table import Table


def write_events(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Times are text in every format, so that a workbook neither rounds them nor drops their zone."""
    names = [field.name for field in fields(Change)]
    conversion.check(path, len(rows), len(names))
    columns = {name: [row[name] for row in rows] for name in names}
    if len({type(end) for name in ("start", "end") for end in columns[name]}) > 1:  # of variables on different axes
        columns |= {name: list(map(str, columns[name])) for name in ("start", "end")}
    conversion.save(
        path, pa.table({name: pa.array(cells, None if rows else pa.string()) for name, cells in columns.items()})
    )


def read_events(path: Path, date_order: str | None, encoding: str | None) -> Review:
    """The `encoding` is that of the data, and is used only if the file is not in Unicode."""
    try:
        table = read_table(path, Request(titles=REQUIRED))
    except NoRowsError:
        return Review(())
    if encoding and not getattr(getattr(table, "charset", None), "name", "utf").startswith("utf"):
        table = read_table(path, Request(titles=REQUIRED, encoding=encoding))
    titles = [column.title.strip().casefold() for column in table.columns]
    if twice := next((title for title in (*REQUIRED, *NUMBERS, "kind", "corrected") if titles.count(title) > 1), None):
        raise FileError(f"{path} has two columns named {twice}")

    cells: dict[str, Any] = {title: column.as_texts() for title, column in zip(titles, table.columns, strict=True)}
    cells = {title: column.texts.take(column.codes).to_pylist() for title, column in cells.items()}
    cells |= _numbers(table, titles)
    rows = (
        row_of({title: own[row] for title, own in cells.items()}, f"{path}, {table.row_name(row)}")
        for row in range(len(table))
    )
    return Review(tuple(filter(None, rows)), date_order)


def _numbers(table: Table, titles: list[str]) -> dict[str, Any]:
    """With the file's own decimal mark, and any marks for thousands."""
    wanted = [number for number, title in enumerate(titles) if title in NUMBERS]
    if not (wanted and len(table)):
        return {}
    own = replace(table, columns=[table.columns[number] for number in wanted])
    numbers, _ = read_numbers(own, None, (), (), range(len(wanted)))
    for place, column in numbers.items():
        if column.strange.any():
            row = int(column.strange.argmax())
            raise own.fault(row, place, f"{own.columns[place].text(row)!r} is not a number")
    return {titles[wanted[place]]: column.values for place, column in numbers.items()}
