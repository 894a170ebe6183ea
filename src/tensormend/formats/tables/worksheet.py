"""The XML of one worksheet: its cells and where each lies, so that single cells can be replaced in place."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from xml.parsers import expat
from xml.sax.saxutils import escape

import numpy as np
from openpyxl.utils import column_index_from_string, get_column_letter, range_boundaries

from ...algebra.types import Array
from .table import spliced

MOST_ROWS, MOST_COLUMNS = 1 << 20, 1 << 14
TYPES = {"n": 0, "s": 1, "b": 2}  # a number, a shared string, a truth value
TEXT = 3
_TAG = re.compile(rb"""<[^\s/>]+(?:[^>"']|"[^"]*"|'[^']*')*?(/?)>""")


class Worksheet:
    """One entry in each array for each cell that the file lists, in its order. Rows and columns count from 0."""

    def __init__(self, xml: bytes) -> None:
        self.xml = xml
        root = re.search(rb"<(\w+:)?worksheet\b", xml[:4096])
        if root is None or b"<!DOCTYPE" in xml[: root.start()]:
            raise ValueError("a sheet is not plain UTF-8 XML")
        self.prefix = (root[1] or b"").decode()
        self.row_starts: dict[int, int] = {}
        self.merged: list[tuple[int, ...]] = []  # left, top, right and bottom, counted from 1
        self.spilled: dict[int, tuple[int, ...]] = {}  # the same for each formula that fills several cells
        self.formula_texts: list[str] = []
        self.formula_groups: list[str | None] = []  # cells of one group share the formula of the first
        self._parse()

    def _parse(self) -> None:
        keys, starts, styles, types, formulas = array("q"), array("q"), array("i"), array("b"), array("q")
        values: list[str] = []
        letters = {get_column_letter(number + 1): number for number in range(702)}
        cell, value, text, formula, row_tag, phonetic, merge = (
            self.prefix + name for name in ("c", "v", "t", "f", "row", "rPh", "mergeCell")
        )
        parser = expat.ParserCreate()
        row, key, wanted, previous = -1, -1, False, ""

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal row, key, wanted, previous
            wanted = name == value or (name == text and previous != phonetic)
            previous = name
            if name == cell:
                place = attributes.get("r", "").rstrip("0123456789")
                column = letters.get(place) or (column_index_from_string(place) - 1 if place else None)
                key = key + 1 if column is None else row * MOST_COLUMNS + column
                keys.append(key)
                starts.append(parser.CurrentByteIndex)
                styles.append(int(attributes.get("s", 0)))
                types.append(TYPES.get(attributes.get("t", "n"), TEXT))
                values.append("")
            elif name == row_tag:
                row = int(attributes.get("r", row + 2)) - 1
                key, self.row_starts[row] = row * MOST_COLUMNS - 1, parser.CurrentByteIndex
            elif name == formula:
                formulas.append(len(keys) - 1)
                self.formula_texts.append("")
                self.formula_groups.append(attributes.get("si"))
                if attributes.get("t") in ("array", "dataTable") and "ref" in attributes:
                    self.spilled[len(keys) - 1] = range_boundaries(attributes["ref"])
            elif name == merge:
                self.merged.append(range_boundaries(attributes["ref"]))

        def characters(data: str) -> None:
            if wanted:
                values[-1] += data
            elif previous == formula:
                self.formula_texts[-1] += data.strip("\r\n\t")

        parser.buffer_text, parser.StartElementHandler, parser.CharacterDataHandler = True, start, characters
        parser.Parse(self.xml, True)
        self.keys, self.starts, self.styles, self.types = map(np.asarray, (keys, starts, styles, types))
        self.values, self.formulas = values, np.asarray(formulas)
        if (np.diff(self.keys) <= 0).any() or not 0 <= min(self.row_starts, default=0) <= row + 1 <= MOST_ROWS:
            raise ValueError("the cells of a sheet are out of order")

    def find(self, rows: Array, column: int | Array) -> Array:
        """The entry of each of these cells, or -1."""
        keys = rows * MOST_COLUMNS + column
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, places, -1)

    def within(self, bounds: tuple[int, ...]) -> Array:
        """The entries of the cells from left and top to right and bottom, which count from 1."""
        left, top, right, bottom = bounds
        entries = np.arange(*np.searchsorted(self.keys, [(top - 1) * MOST_COLUMNS, bottom * MOST_COLUMNS]))
        columns = self.keys[entries] % MOST_COLUMNS
        return entries[(columns >= left - 1) & (columns < right)]

    def without_results(self, entries: Iterable[int]) -> bytes:
        """The sheet with no stored value in these cells. Their formulas and styles stay."""
        value = re.compile(rb"""(?s)<((?:\w+:)?(?:v|is))(?:\s*/>|[ >].*?</\1>)|\st=["'](?:str|inlineStr|[nsbe])["']""")
        return self._edited(entries, lambda _, cell: value.sub(b"", cell))

    def unshared(self, texts: Mapping[int, str]) -> bytes:
        """The sheet with a formula of its own, from `texts`, in each cell that shares one."""
        shared = re.compile(rb'(?s)<((?:\w+:)?f) [^>]*"shared"[^>]*?(?:/>|>.*?</\1>)')

        def own(entry: int, cell: bytes) -> bytes:
            return shared.sub(lambda found: b"<%b>%b</%b>" % (found[1], escape(texts[entry]).encode(), found[1]), cell)

        return self._edited(texts, own)

    def _edited(self, entries: Iterable[int], edit: Callable[[int, bytes], bytes]) -> bytes:
        spans = ((entry, *self._span(self.keys[entry], entry, 0)) for entry in sorted(set(entries)))
        return b"".join(spliced(self.xml, ((a, b, edit(entry, self.xml[a:b])) for entry, a, b in spans)))

    def element(self, key: int, style: int, kind: str, content: str) -> bytes:
        """A cell of the type `kind`. `content` is XML, and text is never written as a formula."""
        p, (row, column) = self.prefix, divmod(key, MOST_COLUMNS)
        inner = (
            f'<{p}is><{p}t xml:space="preserve">{content}</{p}t></{p}is>'
            if kind == "inlineStr"
            else f"<{p}v>{content}</{p}v>"
        )
        attributes = (f' s="{style}"' if style else "") + (f' t="{kind}"' if kind != "n" else "")
        return f'<{p}c r="{get_column_letter(column + 1)}{row + 1}"{attributes}>{inner}</{p}c>'.encode()

    def with_cells(self, cells: dict[int, bytes]) -> bytes:
        """The sheet with these elements, by key, in place of any that were there."""
        xml = b"".join(spliced(self.xml, self._changes(cells)))
        last = max(cells, default=0) // MOST_COLUMNS + 1
        right = max((key % MOST_COLUMNS for key in cells), default=0) + 1

        def grown(found: re.Match[bytes]) -> bytes:
            letters = get_column_letter(max(right, column_index_from_string(found[2].decode())))
            return b"%b%b%d" % (found[1], letters.encode(), max(last, int(found[3])))

        return re.sub(rb'(<(?:\w+:)?dimension ref="[A-Z]+\d+:)([A-Z]+)(\d+)', grown, xml[:4096], count=1) + xml[4096:]

    def _changes(self, cells: dict[int, bytes]) -> Iterator[tuple[int, int, bytes]]:
        prefix, rows = self.prefix.encode(), np.array(list(self.row_starts))
        row_end, keys = b"</%brow>" % prefix, sorted(cells)
        following = dict(zip(keys, np.searchsorted(self.keys, keys).tolist(), strict=True))
        for row, group in groupby(keys, lambda key: key // MOST_COLUMNS):
            if row not in self.row_starts:
                later = np.searchsorted(rows, row)
                place = (
                    self.row_starts[rows[later]] if later < len(rows) else self.xml.rindex(b"</%bsheetData>" % prefix)
                )
                yield (
                    place,
                    place,
                    b'<%brow r="%d">%b%b' % (prefix, row + 1, b"".join(map(cells.__getitem__, group)), row_end),
                )
            elif (tag := self._tag(self.row_starts[row]))[1]:
                yield tag.start(1), tag.end(), b">" + b"".join(map(cells.__getitem__, group)) + row_end
            else:
                end = self.xml.index(row_end, tag.end())
                for key in group:
                    yield *self._span(key, following[key], end), cells[key]

    def _span(self, key: int, entry: int, row_end: int) -> tuple[int, int]:
        """The bytes of a cell, or the place for it. `entry` is the first at or after it."""
        if entry == len(self.keys) or self.keys[entry] // MOST_COLUMNS != key // MOST_COLUMNS:
            return row_end, row_end
        start, closing = int(self.starts[entry]), f"</{self.prefix}c>".encode()
        if self.keys[entry] != key:
            return start, start
        tag = self._tag(start)
        return start, tag.end() if tag[1] else self.xml.index(closing, start) + len(closing)

    def _tag(self, start: int) -> re.Match[bytes]:
        found = _TAG.match(self.xml, start)
        assert found is not None
        return found
