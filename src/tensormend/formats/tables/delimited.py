"""CSV, TSV and their kin. New text is spliced into the file's own bytes, so all else stays exactly as it is."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...algebra.types import Array
from ..kinds import unzipped_suffix
from ..source import FileError, NoRowsError, Request
from . import compression, header
from .dialect import SEPARATORS, Charset, decode, find_separator, separator_of_header
from .spans import OpenQuoteError, Spans, line_at
from .table import Beside, Column, Edit, Edits, NewRows, Table, require_room, spliced

_BYTES_PER_CELL = 20  # of memory


@dataclass(kw_only=True)
class DelimitedTable(Table):
    separator: str
    spans: Spans
    rows: Array  # of the file, for each row of the table
    charset: Charset
    is_aligned: bool  # whether its cells are fields of fixed widths, with their padding
    header: int | None  # its row of the file
    header_shift: int  # its cells before that of the first column

    def row_name(self, row: int) -> str:
        return f"line {self.spans.line_number(self.rows[row])}"

    def can_copy(self, path: Path) -> bool:
        own = (".tsv", ".tab") if self.separator == "\t" else (".csv",)
        return unzipped_suffix(path) in (unzipped_suffix(self.path), ".txt", *own)

    def for_companions(self, columns: list[int]) -> Table:
        return self

    def write_copy(self, path: Path, edits: Edits, new: NewRows | None, beside: Beside) -> None:
        cells = {column: (edit.rows, self._cells(column, edit)) for column, edit in edits.items()}
        count = len(self) + (0 if new is None else len(new.before))
        cells |= {column: self._widened(column, cells.get(column), own, count) for column, own in beside.items()}
        widths = np.maximum(self.spans.counts, 1)
        parts = [self._changes(column, *cells[column], widths) for column in sorted(cells)]
        parts += [self._headings(column, list(own)) for column, own in beside.items()]
        if new is not None:
            parts.append(self._new_lines(new, cells))
        starts, ends, texts = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        # A new line goes before the first cell of the next line, and after the last cell of the last one.
        leading = np.zeros(len(starts), bool)
        if new is not None:
            leading[len(starts) - len(new.before) :] = new.before < len(self)
        order = np.lexsort((~leading, starts))
        changes = zip(starts[order].tolist(), ends[order].tolist(), texts[order].tolist(), strict=True)
        with compression.created(path) as file:
            file.write(self.charset.encode(b"".join(spliced(self.spans.data, changes))))

    @property
    def _blank(self) -> bytes:
        return b"NA" if self.separator == " " else b""

    def _widened(
        self, column: int, edited: tuple[Array, Array] | None, beside: dict[str, Edit | None], count: int
    ) -> tuple[Array, Array]:
        """All rows, and for each its cell with the new ones after it."""
        cells = np.full((1 + len(beside), count), self._blank, object)
        cells[0, : len(self)] = np.array(self._raw(np.arange(len(self)), column), object)
        for own, edit in zip(cells[1:], beside.values(), strict=True):
            if edit is None:
                own[:] = cells[0]
            else:
                own[edit.rows] = self._cells(column, edit)
        if edited:
            cells[0, edited[0]] = edited[1]
        return np.arange(count), np.array(list(map(self.separator.encode().join, cells.T.tolist())), object)

    def _headings(self, column: int, roles: list[str]) -> tuple[Array, Array, Array]:
        """Titles for new columns in each header, and empty cells in rows of units or totals, so that all line up."""
        ends, texts = [], []
        for line, row, is_header in self._other_lines:
            place = column + self.header_shift * is_header
            is_cells = len(row) >= len(self.columns) and not row[0].startswith("#")
            if place < len(row) and (is_header or (is_cells and self.separator != " ")):
                (start,), (end,) = self.spans.of_column(np.array([line]), place)
                title = re.fullmatch(rb'(?s)(.*?)("?)\s*', self.spans.data[start:end].replace(b"#", b"", place == 0))
                assert title is not None
                cells = [title[1] + self.ending(column, role).encode() + title[2] for role in roles]
                ends.append(end)
                texts.append(b"".join(self.separator.encode() + cell * is_header for cell in cells))
        return np.array(ends, np.intp), np.array(ends, np.intp), np.array(texts, object)

    @cached_property
    def _other_lines(self) -> list[tuple[int, list[str], bool]]:
        """Each line that holds no data, with its cells, and whether they are the header's."""
        names = None if self.header is None else self.spans.row(self.header)
        lines = {line: self.spans.row(line) for line in np.setdiff1d(np.arange(len(self.spans)), self.rows).tolist()}
        return [(line, row, row == names) for line, row in lines.items()]

    def _raw(self, rows: Array, column: int) -> list[bytes]:
        starts, ends = self.spans.of_column(self.rows[rows], column)
        return [self.spans.data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]

    def _cells(self, column: int, edit: Edit) -> Array:
        """The new cells, quoted and spaced as those of the column are."""
        filled = np.flatnonzero(~self.columns[column].empty())
        every = self._raw(filled[:: max(1, len(filled) // 50)], column)
        sample = [raw for raw in every if edit.style is None or re.search(rb"\d", raw)]
        needed = self.separator.encode()
        quoted = sum(b'"' in raw and needed not in raw.strip() for raw in sample) > 0.5 * len(sample)
        special = re.compile(f'[{self.separator}"\r\n]').search
        texts = (
            '"{}"'.format(text.replace('"', '""')) if (quoted and text) or special(text) else text
            for text in edit.texts(self._blank.decode())
        )
        pad = _padding([raw.decode() for raw in sample or every], self.is_aligned)
        return np.array([pad(text).encode() for text in texts], object)

    def _changes(self, column: int, rows: Array, cells: Array, widths: Array) -> tuple[Array, Array, Array]:
        """`widths` counts the cells of each line so far: those that a short row leaves out need their separators."""
        old = rows < len(self)
        lines, cells = self.rows[rows[old]], cells[old]
        for place in np.flatnonzero(widths[lines] <= column):
            blanks = b" " * self.spans.field_widths[widths[lines[place]] : column].sum()
            cells[place] = blanks + self.separator.encode() * (column + 1 - widths[lines[place]]) + cells[place]
            widths[lines[place]] = column + 1
        return *self.spans.of_column(lines, column), cells

    def _new_lines(self, new: NewRows, cells: dict[int, tuple[Array, Array]]) -> tuple[Array, Array, Array]:
        blank = Edit(np.zeros(1, np.intp), np.array([self._blank.decode()], object))
        table = np.tile([self._cells(column, blank) for column in range(len(self.columns))], (1, len(new.before))).T
        for column, donors in new.copied.items():
            table[donors >= 0, column] = np.array(self._raw(donors[donors >= 0], column), object)
        for column, (rows, texts) in cells.items():
            added = rows >= len(self)
            table[rows[added] - len(self), column] = texts[added]

        found = self.spans.data[self.spans.line_ends[0] : self.spans.line_starts[1]]
        line_end, at_end = found or b"\n", new.before == len(self)
        lines = [self.separator.encode().join(row) for row in table.tolist()]
        ended = [line_end + line if last else line + line_end for line, last in zip(lines, at_end, strict=True)]
        following = self.rows[np.minimum(new.before, len(self) - 1)]
        places = np.where(at_end, self.spans.line_ends[following], self.spans.line_starts[following])
        return places, places, np.array(ended, object)


def _padding(sample: list[str], is_aligned: bool) -> Callable[[str], str]:
    """A way to put spaces round a cell as the `sample` of its column has them."""
    before = Counter(len(cell) - len(cell.lstrip()) for cell in sample or [""])
    after = Counter(len(cell) - len(cell.rstrip()) for cell in sample or [""])
    widths = set(map(len, sample))
    indent, trail = (" " * counts.most_common(1)[0][0] for counts in (before, after))
    is_padded = len(before) > 1 or len(after) > 1 or len(indent + trail) > 1 or is_aligned
    if len(widths) != 1 or not is_padded:
        return lambda text: indent + text + trail
    (width,) = widths
    if len(after) > 1 or len(trail) > len(indent):
        return lambda text: (indent + text).ljust(width)
    return lambda text: (text + trail).rjust(width)


def read(path: Path, request: Request) -> Table:
    data, charset = decode(path, compression.read_bytes(path), request.encoding)
    if not data.strip():
        raise FileError(f"{path} is empty")
    if markup := re.match(rb'\s*(?:(<!doctype|<html|<\?xml)|[\[{]\s*[\[{"])', data[:200], re.IGNORECASE):
        raise FileError(f"{path} holds {'HTML or XML' if markup[1] else 'JSON'}, not rows of cells; export it as CSV")
    separator = separator_of_header(data, request.titles) or find_separator(data, request.decimal)
    try:
        spans = Spans(data, separator)
    except OpenQuoteError as error:
        where = f"{path}, line {line_at(data, error.position)}"
        raise FileError(f"{where}: a quote is never closed; the file may be cut off") from None

    extent = header.find_extent(spans.row, len(spans), request.titles)
    if extent is None:
        raise FileError(f"{path} has no {request.sought}")
    every = rows = np.arange(extent.first, extent.stop)
    if request.titles and not _has_text(spans, rows):
        raise NoRowsError(f"{path} has no rows")
    names = given = extent.names(spans.row)
    usual = int(np.median(spans.counts[rows][spans.counts[rows] > 1])) if spans.counts[rows].max() > 1 else 1
    if names is not None and names[0] == "#" and len(names) == usual + 1:
        names = names[1:]
    if names is not None and len(names) == usual - 1 and _has_row_names(spans, rows):
        names = ["", *names]  # R gives the column of row names no name
    width = max(usual, len(names or ()))
    is_data = (spans.counts[rows] > 0) & (spans.bytes[spans.line_starts[rows]] != ord("#"))
    is_aligned = separator == " " and spans.align(rows[is_data], width)
    require_room(_BYTES_PER_CELL * width * len(rows), f"{path}, with {width:,} columns,")

    columns = [Column.of_texts(title, spans.texts(rows, n)) for n, title in enumerate(header.titles(names, width))]
    skipped = header.interruptions(columns)
    if width > 1:
        skipped |= (spans.counts[rows] <= 1) & columns[0].empty()
    if skipped.any():
        rows, columns = rows[~skipped], [column.take(np.flatnonzero(~skipped)) for column in columns]
    _check_widths(path, spans, rows, 1 if is_aligned else usual, width, separator)
    if names is not None and not all(column.empty().all() for column in columns[len(names) :]):
        _refuse_width(path, spans, rows[0], len(names), "check the separator, and that decimal commas are in quotes")

    understood = extent.sentences(spans.row, len(spans), lambda row: f"line {spans.line_number(row)}")
    losses = extent.losses(spans.row, len(spans), _has_text(spans, every[skipped]))
    if (separator, charset.name) not in ((",", "utf-8"), ("\t", "utf-8")) and width > 1:
        understood.insert(0, f"The text is {charset.name}, separated by {SEPARATORS[separator]}.")
    if request.encoding is None and not charset.name.startswith("utf"):
        word = _first_accented(data)
        losses.append(f"the encoding {charset.name} is a guess, and reads {word!r}; if that is wrong, pass --encoding")
    if rows[-1] == len(spans) - 1 and not spans.terminated:
        understood.append("The last line has no line end; its last cell was taken to be whole.")
    return DelimitedTable(
        path=path,
        columns=columns,
        understood=understood,
        conversion_losses=losses,
        separator=separator,
        spans=spans,
        rows=rows,
        charset=charset,
        is_aligned=is_aligned,
        header=extent.header,
        header_shift=len(given or ()) - len(names or ()),
    )


def _has_text(spans: Spans, rows: Array) -> bool:
    return any(any(spans.row(row)) for row in rows)


def _first_accented(utf8: bytes) -> str:
    found = re.search(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,40}", utf8)
    return found[0].decode(errors="ignore") if found else ""


def _has_row_names(spans: Spans, rows: Array) -> bool:
    sample = [spans.row(row) for row in rows[:50] if spans.counts[row]]
    first = spans.bytes[spans.line_starts[rows[0]]]
    counted = [cells[0] for cells in sample] == [str(number + 1) for number in range(len(sample))]
    return any(cells[-1] for cells in sample) and (counted or first == ord('"'))


def _check_widths(path: Path, spans: Spans, rows: Array, usual: int, width: int, separator: str) -> None:
    if not len(rows):
        raise FileError(f"{path} has no rows of numbers")
    counts = spans.counts[rows]
    for row in rows[counts > width]:
        if any(spans.row(row)[width:]):
            _refuse_width(path, spans, row, width, f"put quotes around any cell that holds {SEPARATORS[separator]}")
    short = rows[counts < usual]
    if len(short) == 1 and short[0] == len(spans) - 1 and not spans.terminated:
        _refuse_width(path, spans, short[0], usual, "the file looks cut off; if it is whole, end its last line")
    if len(short) and separator == " ":
        _refuse_width(path, spans, short[0], usual, "between spaces an empty cell does not show, so write NA for it")


def _refuse_width(path: Path, spans: Spans, row: int, width: int, advice: str) -> None:
    count = spans.counts[row]
    where = f"{path}, line {spans.line_number(row)}"
    raise FileError(f"{where} has {count} cell{'s' * int(count != 1)}, but the table has {width}; {advice}")
