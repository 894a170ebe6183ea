"""Excel workbooks. Only the XML of changed cells is replaced, so charts, macros, formats and formulas all stay."""

import io
import re
import zipfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import IO, Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import get_column_letter
from openpyxl.xml.constants import ARC_STYLE
from openpyxl.xml.functions import fromstring

from ...algebra.types import Array
from ...containers.tabular.dates import DAY
from ..kinds import suffix
from ..source import FileError, Request, listed
from . import header, package
from .table import Beside, Column, Edit, Edits, NewRows, Table, require_room
from .worksheet import MOST_COLUMNS, MOST_ROWS, TYPES, Worksheet

SUFFIXES = (".xlsx", ".xlsm")
_BYTES_PER_BYTE = 8  # of memory, for each of XML
_BYTES_PER_CELL = 64
_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/(\w+)/")


class _Cells:
    """What the cells of a sheet hold, with one more entry at the end for any cell that is not listed."""

    def __init__(self, sheet: Worksheet, strings: list[str], styles: Stylesheet | None, epoch: np.datetime64) -> None:
        self.sheet, self.epoch = sheet, epoch
        raw = pc.utf8_trim_whitespace(pa.array([*sheet.values, ""], pa.large_string()))
        types, filled = np.append(sheet.types, 0), pc.not_equal(raw, "").to_numpy(zero_copy_only=False)
        numeric, shared, truth = ((types == TYPES[kind]) & filled for kind in "nsb")
        self.numbers = np.full(len(raw), np.nan)
        self.numbers[numeric] = raw.filter(numeric).cast(pa.float64()).to_numpy()
        date_styles, spans = (list(styles.date_formats), list(styles.timedelta_formats)) if styles else ([], [])
        self.dated = numeric & np.append(np.isin(sheet.styles, date_styles), False) & (np.abs(self.numbers) < 2e6)
        # A column of durations is a clock, unless any of them is none that a clock shows: then all count days.
        places = np.append(sheet.keys % MOST_COLUMNS, -1)
        lasting = numeric & np.append(np.isin(sheet.styles, spans), False)
        self.duration_columns = np.unique(places[lasting & ((self.numbers >= 1) | (self.numbers < 0))])
        self.dated &= ~(lasting & np.isin(places, self.duration_columns))
        for chosen, texts in (
            (numeric, pa.repeat("", numeric.sum())),
            (shared, pa.array(strings, pa.large_string()).take(raw.filter(shared).cast(pa.int64()))),
            (truth, pc.if_else(pc.equal(raw.filter(truth), "0"), "FALSE", "TRUE")),
            (self.dated, self._spelled(self.numbers[self.dated])),
        ):
            raw = pc.replace_with_mask(raw, pa.array(chosen), texts.cast(pa.large_string()))
        self.texts, self.filled = raw, filled
        self.numbers[self.dated] = np.nan

    def _spelled(self, days: Array) -> pa.Array:
        """Dates in ISO form; a time with no date is a clock."""
        times = self.epoch + np.rint(days * 86_400_000).astype("m8[ms]")
        texts = pa.array(times if (times != times.astype("M8[s]")).any() else times.astype("M8[s]")).cast(pa.string())
        return pc.if_else(days < 1, pc.utf8_slice_codeunits(texts, 11), texts)

    def serial(self, text: str) -> float:
        since = pd.Timedelta(text) if "-" not in text else pd.Timestamp(text) - self.epoch
        return since / pd.Timedelta(microseconds=DAY)

    def row(self, row: int, columns: Array) -> list[str]:
        entries = self.sheet.find(np.array(row), columns)
        texts = self.texts.take(entries % len(self.texts)).to_pylist()
        numbers = self.numbers[entries].tolist()
        return [t.strip() if n != n else repr(n).removesuffix(".0") for t, n in zip(texts, numbers, strict=True)]

    def column(self, title: str, rows: Array, column: int) -> Column:
        entries = self.sheet.find(rows, column)
        locked = np.isin(entries, self.sheet.formulas)
        for ranges, repeats in (self.sheet.merged, True), (self.sheet.spilled.values(), False):
            for left, top, right, bottom in ranges:
                if left <= column + 1 <= right:
                    covered = slice(*np.searchsorted(rows, [top - 1, bottom]))
                    locked[covered] = True
                    if repeats and left == column + 1:
                        entries[covered] = self.sheet.find(np.array(top - 1), column)
        numbers = self.numbers[entries]
        texts = Column.of_texts(title, self.texts.take(entries % len(self.texts)))
        return replace(
            texts, numbers=None if np.isnan(numbers).all() else numbers, locked=locked if locked.any() else None
        )


@dataclass(kw_only=True)
class WorkbookTable(Table):
    cells: _Cells
    rows: Array  # of the sheet, for each row of the table
    places: Array  # the same for columns
    header: int | None  # its row of the sheet
    sheet_parts: dict[str, str]  # the name of each sheet's file in the archive
    workbook_part: str
    has_formulas: bool = False  # on any sheet

    def row_name(self, row: int) -> str:
        return f"row {self.rows[row] + 1}"

    def cell_name(self, row: int, column: int) -> str:
        cell = f"{get_column_letter(self.places[column] + 1)}{self.rows[row] + 1}"
        return f"cell {self.sheet}!{cell}, column {self.columns[column].title!r}"

    def can_copy(self, path: Path) -> bool:
        return suffix(path) == (suffix(self.path) if suffix(self.path) in SUFFIXES else ".xlsx")

    def check_copy(self, path: Path, added: int) -> list[str]:
        if (needed := max(self.cells.sheet.row_starts) + 1 + added) > MOST_ROWS:
            raise FileError(f"a sheet holds {MOST_ROWS:,} rows, and this needs {needed:,}; write CSV or Parquet")
        advice = "formulas that depend on a fill have no stored result until a spreadsheet has recalculated them"
        return [advice] if self.has_formulas else []

    def write_copy(self, path: Path, edits: Edits, new: NewRows | None, beside: Beside) -> None:
        with zipfile.ZipFile(self.path) as source:
            items = source.infolist()
            parts = {item.filename: source.read(item) for item in items}
        title, sheet = str(self.sheet), self.cells.sheet
        # The rows of the sheet in front of which the new ones go.
        gaps = self.rows[:0] if new is None else np.append(self.rows, self.rows[-1] + 1)[new.before]

        def moved(rows: Any) -> Any:
            return rows + np.searchsorted(gaps, rows, "right")

        if len(gaps):
            package.move_rows(
                parts, self.sheet_parts, title, cache(lambda row: min(int(moved(row - 1)) + 1, MOST_ROWS))
            )
            sheet = Worksheet(parts[self.sheet_parts[title]])
        rows = np.append(moved(self.rows), gaps + np.arange(len(gaps)))
        elements: dict[int, bytes] = {}
        for number, donors in ({} if new is None else new.copied).items():
            elements |= self._copies(number, rows[len(self) :][donors >= 0], donors[donors >= 0], self.places[number])
        for number, edit in edits.items():
            elements |= self._elements(number, rows[edit.rows], edit)
        entries = sheet.find(*np.divmod(np.array(list(elements), np.int64), MOST_COLUMNS))
        strings = {int(sheet.values[n] or -1) for n in entries[entries >= 0] if sheet.types[n] == TYPES["s"]}

        annotations = self._annotations(beside, rows)
        parts[self.sheet_parts[title]] = sheet.with_cells(elements | annotations)
        if elements:
            package.drop_stale(parts, self.sheet_parts, self.workbook_part, title, elements)
            package.forget_strings(parts, self.sheet_parts, strings)
        with zipfile.ZipFile(path, "w") as target:
            for item in items:
                if item.filename in parts:
                    target.writestr(item, parts[item.filename], compresslevel=3)

    def _annotations(self, beside: Beside, rows: Array) -> dict[int, bytes]:
        """New columns go to the right of all others, so that no formula has to move."""
        sheet, elements = self.cells.sheet, {}
        place = int(max([(sheet.keys % MOST_COLUMNS).max(), *(right - 1 for _, _, right, _ in sheet.merged)]))
        for number, role, edit in ((n, *one) for n, own in beside.items() for one in own.items()):
            if (place := place + 1) >= MOST_COLUMNS:
                raise FileError(f"a sheet holds {MOST_COLUMNS:,} columns, too few to annotate; write CSV or Parquet")
            if self.header is not None:
                key, title = self.header * MOST_COLUMNS + place, self.columns[number].title + self.ending(number, role)
                style = int(sheet.styles[sheet.find(np.array(self.header), self.places[number])])
                elements[key] = sheet.element(key, style, "inlineStr", escape(title))
            if edit is None:
                elements |= self._copies(number, rows[: len(self)], np.arange(len(self)), place)
                continue
            for key, value in zip((rows[edit.rows] * MOST_COLUMNS + place).tolist(), edit.values.tolist(), strict=True):
                elements[key] = sheet.element(key, 0, "n", repr(value).removesuffix(".0"))
        return elements

    def _elements(self, number: int, rows: Array, edit: Edit) -> dict[int, bytes]:
        sheet, column = self.cells.sheet, self.columns[number]
        usual = sheet.find(self.rows[~column.empty()], self.places[number])
        numeric = usual[sheet.types[usual] == TYPES["n"]]
        as_text = 2 * len(numeric) < len(usual)
        like = usual if as_text else numeric
        style = int(np.bincount(sheet.styles[like]).argmax()) if len(like) else 0
        kind = "b" if as_text and np.mean(sheet.types[usual] == TYPES["b"]) > 0.5 else "inlineStr" if as_text else "n"
        if kind == "b" and set(edit.texts()) <= {"TRUE", "FALSE"}:
            contents = [str(int(text == "TRUE")) for text in edit.texts()]
        elif as_text:
            kind, contents = "inlineStr", [escape(text) for text in edit.texts()]
        elif edit.style is None and self.cells.dated[like].any():
            contents = [repr(self.cells.serial(text)) for text in edit.texts()]
        else:
            contents = [repr(float(value)).removesuffix(".0") for value in edit.values]
        contents = np.where(edit.erased, "", np.array(contents, object)).tolist()
        entries = np.append(sheet.find(self.rows, self.places[number]), -1)[np.minimum(edit.rows, len(self))]
        styles = np.where((entries >= 0) & (sheet.styles[entries] > 0), sheet.styles[entries], style)
        keys = (rows * MOST_COLUMNS + self.places[number]).tolist()
        return {k: sheet.element(k, s, kind, c) for k, s, c in zip(keys, styles.tolist(), contents, strict=True)}

    def _copies(self, number: int, rows: Array, donors: Array, place: int) -> dict[int, bytes]:
        sheet, column, elements = self.cells.sheet, self.columns[number], {}
        keys = (rows * MOST_COLUMNS + place).tolist()
        for key, donor, entry in zip(keys, donors, sheet.find(self.rows[donors], self.places[number]), strict=True):
            style = sheet.styles[entry] if entry >= 0 else 0
            if self.cells.filled[entry] and sheet.types[entry] in TYPES.values():
                elements[key] = sheet.element(key, style, list(TYPES)[sheet.types[entry]], sheet.values[entry])
            elif column.text(donor):
                elements[key] = sheet.element(key, style, "inlineStr", escape(column.text(donor)))
        return elements


def _transitional(path: Path) -> IO[bytes]:
    """The file; or, if it is Strict Open XML, a copy with the namespaces that openpyxl knows."""
    with zipfile.ZipFile(path) as archive:
        if not any(_STRICT.search(archive.read(name)) for name in archive.namelist() if name.endswith(".rels")):
            return path.open("rb")
        memory = io.BytesIO()
        with zipfile.ZipFile(memory, "w") as copy:
            for name in archive.namelist():
                part = archive.read(name)
                is_sheet = re.search(rb"<(\w+:)?worksheet\b", part[:4096])  # it is read, and written, as it is
                copy.writestr(name, part if is_sheet else _STRICT.sub(rb"schemas.openxmlformats.org/\1/2006/", part))
    return memory


def read(path: Path, request: Request) -> Table:
    with zipfile.ZipFile(path) as archive:
        size = sum(item.file_size for item in archive.infolist())
    require_room(_BYTES_PER_BYTE * size, f"{path} unpacks to {size:,} bytes, which")
    with _transitional(path) as file:
        reader = ExcelReader(file, read_only=True, keep_links=False)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        archive = reader.archive
        styles = Stylesheet.from_tree(fromstring(archive.read(ARC_STYLE))) if ARC_STYLE in reader.valid_files else None
        sheets = {
            sheet.name: (sheet, link.target)
            for sheet, link in reader.parser.find_sheets()
            if link.Type.endswith("/worksheet")
        }
        if request.variable is not None and request.variable not in sheets:
            raise FileError(f"{path} has no sheet {request.variable!r}; it has {listed(sheets)}")

        def standing(name: str) -> tuple[bool, int]:
            return sheets[name][0].state in (None, "visible"), archive.getinfo(sheets[name][1]).file_size

        for name in [request.variable] if request.variable else sorted(sheets, key=standing, reverse=True):
            sheet = Worksheet(archive.read(sheets[name][1]))
            cells = _Cells(sheet, reader.shared_strings, styles, np.datetime64(reader.wb.epoch, "ms"))
            parts = {title: part for title, (_, part) in sheets.items()}
            if table := _table(path, cells, name, parts, reader.parser.workbook_part_name, request.titles):
                others = (archive.read(part) for other, (_, part) in sheets.items() if other != name)
                table.has_formulas = bool(len(sheet.formulas)) or any(re.search(rb"[<:]f[ >]", xml) for xml in others)
                if len(sheets) > 1 and not request.variable:
                    table.understood.insert(0, f"Took the sheet {name!r}; --variable chooses another.")
                return table
    raise FileError(
        f"{path} has no {request.sought}{f' in the sheet {request.variable!r}' if request.variable else ''}"
    )


def _table(
    path: Path, cells: _Cells, name: str, parts: dict[str, str], workbook_part: str, known: tuple[str, ...]
) -> WorkbookTable | None:
    lines, places = np.divmod(cells.sheet.keys[cells.filled[:-1]], MOST_COLUMNS)
    if not len(lines):
        return None
    top, count, places = int(lines[0]), int(lines[-1] - lines[0]) + 1, np.unique(places)
    what = f"the sheet {name!r} of {path} spans {count:,} rows of {len(places):,} columns, which"
    require_room(_BYTES_PER_CELL * count * len(places), what, "look for stray cells")

    def row(number: int) -> list[str]:
        return cells.row(top + number, places)

    extent = header.find_extent(row, count, known)
    if extent is None:
        return None
    rows = top + np.arange(extent.first, extent.stop)
    titles = header.titles(extent.names(row), len(places))
    columns = [cells.column(title, rows, place) for title, place in zip(titles, places.tolist(), strict=True)]
    if (skipped := header.interruptions(columns)).any():
        rows, columns = rows[~skipped], [column.take(np.flatnonzero(~skipped)) for column in columns]
    losses = ["the output gets the table alone, without the workbook's other sheets, formulas and formats"]
    if lasting := [title for title, place in zip(titles, places, strict=True) if place in cells.duration_columns]:
        losses.append(f"in another format, the durations in {listed(lasting)} are numbers of days")
    return WorkbookTable(
        conversion_losses=losses + extent.losses(row, count, False),
        path=path,
        columns=columns,
        understood=extent.sentences(row, count, lambda number: f"row {top + number + 1}"),
        sheet=name,
        cells=cells,
        rows=rows,
        places=places,
        header=None if extent.header is None else top + extent.header,
        sheet_parts=parts,
        workbook_part=workbook_part,
    )
