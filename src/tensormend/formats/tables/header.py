"""Find the table among the rows of a sheet or a text file: below titles, above totals and notes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from ...containers.tabular import dates, names
from .numbers import is_gap, is_numeral
from .table import Column

Row = list[str]
EMPTY, NUMBER, DATE, WORD = range(4)

_HEAD = 300  # rows in which to look for the header
_WIDEST = 60  # columns that are enough to tell a header from data
_MOST_FOOTERS = 30
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)|```|//|%(?!$)")
_REMARK = re.compile(r"(#+|%+|//)(\s|$)|```")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%‰µμ²³].*|\w{1,4}/\w{1,4}|(yy|dd|mm|hh)[ymdhs:/. -]+|units?|utc|ts|deg ?[cf]?|pp[mbt]"
    r"|[kmch]?(m|g|s|pa|w|wh|v|l|bar)|avg|smp",
    re.IGNORECASE,
)
# A column's type or format, as USGS, R, SQL, Fortran and printf spell it.
_FORMAT = re.compile(
    r"\d*[sdn]|[aifeg]\d+\.\d+|[ai]\d+|%[\d.]*[sdfeg]|<\w+>|(u?int|float|(var)?char)\(?\d*\)?"
    r"|str(ing)?|text|integer|long|double|real|num(ber|eric)?|bool(ean)?|object|date(time)?(64.*)?|time(stamp)?",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt|somme|suma|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|count|std|mittelwert|moyenne|合计|合計|总计|итого)\b.*",
    re.IGNORECASE,
)


class Extent(NamedTuple):
    header: int | None
    first: int
    stop: int

    def names(self, row: Callable[[int], Row]) -> Row | None:
        """The header. Names that repeat are joined to those of a second row, where that tells them apart."""
        if self.header is None:
            return None
        names = row(self.header)
        given = list(filter(None, names))
        for other in (self.header - 1, self.header + 1) if len(set(given)) < len(given) else ():
            if 0 <= other < self.first and len(cells := row(other)) <= len(names):
                # A name over a group of columns stands only above the first.
                groups: Iterable[str] = accumulate(cells + [""] * (len(names) - len(cells)), lambda a, b: b or a)
                pairs = [
                    (group, name) if other < self.header else (name, group)
                    for group, name in zip(groups, names, strict=True)
                ]
                joined = [
                    " / ".join(filter(None, pair)) if name else "" for pair, name in zip(pairs, names, strict=True)
                ]
                if len(set(joined) - {""}) == len(given):
                    return [new if given.count(name) > 1 else name for new, name in zip(joined, names, strict=True)]
        return names

    def sentences(self, row: Callable[[int], Row], count: int, name: Callable[[int], str]) -> list[str]:
        """What is passed over. `name` gives a row's name for the user."""
        said = []
        if self.header is None:
            said.append("There is no header, so the columns are named by their numbers.")
        if self._has_preamble(row):
            said.append(f"The data starts in {name(self.first)}; what is above stays as it is.")
        if self._has_footer(row, count):
            said.append(f"The data ends in {name(self.stop - 1)}; totals and notes below stay as they are.")
        return said

    def losses(self, row: Callable[[int], Row], count: int, interrupted: bool) -> list[str]:
        """The warning for an output that gets only the header and the data."""
        places = {"above": self._has_preamble(row), "among": interrupted, "below": self._has_footer(row, count)}
        where = " and ".join(place for place, has in places.items() if has)
        return [f"in another format, the titles, units, notes or totals {where} the data are left out"] * bool(where)

    def _has_preamble(self, row: Callable[[int], Row]) -> bool:
        return any(any(row(number)) for number in range(self.first) if number != self.header)

    def _has_footer(self, row: Callable[[int], Row], count: int) -> bool:
        return any(any(row(number)) for number in range(self.stop, min(count, self.stop + _MOST_FOOTERS)))


def kind_of(cell: str) -> int:
    if is_gap(cell):
        return EMPTY
    if is_numeral(cell.lstrip("<>≤≥~= ")) or cell.lower() in ("true", "false"):
        return NUMBER
    return DATE if len(cell) < 50 and (dates.is_date(cell) or dates.is_clock(cell)) else WORD


def _is_comment(row: Row) -> bool:
    return bool(row and _COMMENT.match(row[0]))


def _filled(row: Row) -> int:
    return sum(map(bool, row))


class _Body:
    """What the rows of data look like."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self.kinds: dict[int, int] = {}
        for column in range(min(_WIDEST, max(map(len, rows)))):
            cells = [row[column] for row in rows if column < len(row)]
            counts = Counter(kind_of(cell) for cell in cells[:: max(1, len(cells) // 25)])
            del counts[EMPTY]
            if counts.total() and 2 * len(cells) >= len(rows):
                self.kinds[column] = max(counts, key=lambda kind: (counts[kind], -kind))

    def fits(self, row: Row) -> bool:
        pairs = [(usual, kind_of(row[n])) for n, usual in self.kinds.items() if usual != WORD and n < len(row)]
        matches = Counter(usual == kind for usual, kind in pairs if kind != EMPTY)
        if _is_comment(row) or ((DATE, WORD) in pairs and (DATE, DATE) not in pairs):
            return False
        if not matches:
            return any(self.repeats(row)) or len(row) > max(self.kinds, default=0) > 0
        return (DATE, DATE) in pairs or matches[True] >= matches[False]

    def has_numbers(self, row: Row) -> bool:
        """Whether most of the columns of numbers have one in `row`, whatever else is wrong with it."""
        cells = [row[column] for column, kind in self.kinds.items() if kind == NUMBER and column < len(row)]
        return 2 * sum(kind_of(cell) == NUMBER for cell in cells) > len(cells)

    def repeats(self, row: Row) -> list[bool]:
        """For each filled cell, whether another row has the same in that column."""
        others = [other for other in self.rows if other is not row and other != row]
        return [any(other[n : n + 1] == [cell] for other in others) for n, cell in enumerate(row[:_WIDEST]) if cell]

    def names(self, row: Row) -> int:
        """How many of the columns `row` would give a name of their own."""
        return len({row[column] for column in self.kinds if column < len(row)} - {""})

    def is_numbered_header(self, row: Row, below: list[Row]) -> bool:
        """Years, wavelengths or the numbers of sensors, as the names of columns."""
        first = min(self.kinds)
        corner = row[first]
        if kind_of(corner) == WORD and (self.kinds[first] != WORD or names.names_entity(corner)):
            return True
        if not corner and len(row) > 1 and all(row[first + 1 : first + 3]):  # above the names or numbers of rows
            index = [other[first] for other in below if len(other) > first]
            counts = all(map(str.isdecimal, index)) and all(int(a) < int(b) for a, b in pairwise(index))
            if all(index) and (counts or self.kinds[first] != NUMBER):
                return True
        return self._steady(row) and not any(map(self._steady, below[:5]))

    def _steady(self, row: Row) -> bool:
        try:
            steps = np.diff([float(row[column]) for column, kind in self.kinds.items() if kind == NUMBER])
        except (ValueError, IndexError):
            return False
        even = len(steps) >= 2 and not np.ptp(steps) and steps[0] > 0
        # A row of a bare matrix may well count upwards for a few cells, but not from 0 as pandas names columns.
        named = WORD in self.kinds.values() or row[:2] == ["0", "1"]
        return bool((even and named) or (len(steps) >= 7 and (steps > 0).all()))


def find_extent(row: Callable[[int], Row], count: int, known: tuple[str, ...] = ()) -> Extent | None:
    """Where the header and the data lie among `count` rows; None if there is no data.

    If some titles are `known`, the header is the row that has them, and every row below it is data.
    """
    if known:
        rows = ((number, {cell.strip().casefold() for cell in row(number)}) for number in range(min(count, _HEAD)))
        return next((Extent(number, number + 1, count) for number, cells in rows if cells >= {*known}), None)
    row = _with_plain_labels(row, count)
    head = {number: cells for number in range(min(count, _HEAD)) if any(cells := row(number))}
    numeric = _numeric(head.values())
    if len(numeric) < _HEAD / 10 and count > _HEAD:  # the first rows are nearly all gaps
        numeric += _numeric(map(row, range(_HEAD, count, max(1, count // _HEAD))))
    if not numeric:
        return None
    width = max(Counter(map(len, numeric[len(numeric) // 2 :])).items(), key=lambda item: item[::-1])[0]
    numeric = [cells for cells in numeric if len(cells) >= width]
    body = _Body(numeric[len(numeric) // 3 :])
    if not body.kinds:
        return None

    header = _find_header(head, body)
    below = [number for number in head if header is None or number > header]
    first = next((number for number in below if _starts_data(head[number], body, header is None)), _HEAD)
    if first >= count:
        return None
    if header is not None and first == min(below, default=_HEAD):
        first = header + 1  # empty rows may be rows of gaps
    return Extent(header, first, _find_stop(row, first, count, body))


def _with_plain_labels(row: Callable[[int], Row], count: int) -> Callable[[int], Row]:
    """Where the first column holds labels, #1 or %RH before a full row of values is one too, and starts no comment."""
    sample = [row(number) for number in sorted({*range(min(count, _HEAD)), *range(0, count, max(1, count // _HEAD))})]
    marked = [cells for cells in sample if _is_comment(cells) and _numeric([["", *cells[1:]]])]
    if not marked:
        return row
    plain = _numeric(sample)
    if 2 * sum(kind_of(cells[0]) == WORD for cells in plain) < len(plain) and len(plain) > len(marked) / 10:
        return row
    width = Counter(map(len, plain + marked)).most_common(1)[0][0]
    repeats = Counter(cells[0] for cells in marked)

    def unmarked(number: int) -> Row:
        cells = row(number)
        if not (_is_comment(cells) and len(cells) == width):
            return cells
        # A space after the mark makes it a remark, unless it comes again and again.
        labels = repeats[cells[0]] > 2 or (not _REMARK.match(cells[0]) and _numeric([["", *cells[1:]]]))
        return [f"label {cells[0]}", *cells[1:]] if labels else cells

    return unmarked


def _numeric(rows: Iterable[Row]) -> list[Row]:
    plain = (cells for cells in rows if not _is_comment(cells))
    return [cells for cells in plain if any(kind_of(cell) in (NUMBER, DATE) for cell in cells[:_WIDEST])]


def _starts_data(cells: Row, body: _Body, headless: bool) -> bool:
    kinds = {kind_of(cell) for cell in cells[:_WIDEST]}
    if set("".join(cells)) == {"-"} and not any(body.repeats(cells)):  # a rule below the header, or "no unit"
        return False
    if body.fits(cells):
        return not (headless and kinds <= {WORD, EMPTY} and _filled(cells) == 1 and WORD in kinds)
    return (any(body.repeats(cells)[:1]) or (body.has_numbers(cells) and not headless)) and not _is_comment(cells)


def _find_header(head: dict[int, Row], body: _Body) -> int | None:
    """The row that names the most columns, among those above the data."""
    scores: dict[int, tuple[int, ...]] = {}
    for number, cells in head.items():
        wide = 2 * _filled(cells[:_WIDEST]) > len(body.kinds)
        if body.fits(cells):
            if not wide or len(cells) <= max(body.kinds) or (_filled(cells) < 3 < len(body.kinds) and not scores):
                continue
            named = max(scores.values(), default=(0,))[0] >= 0.8 * len(body.kinds)
            if not named and body.is_numbered_header(cells, [head[later] for later in head if later > number]):
                return number
            break
        if body.has_numbers(cells) and max(scores.values(), default=(-1,))[0] >= body.names(cells):
            break
        if 2 * body.names(cells) >= len(body.kinds) or (wide and _filled(cells) > 2):
            units = 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= _filled(cells)
            units = units or all(map(_FORMAT.fullmatch, filter(None, cells)))
            previous = bool(scores) and max(scores) == number - 1
            doubtful = (units and previous) or any(body.repeats(cells)[:1])
            scores[number] = (body.names(cells) - doubtful, not doubtful, not _is_comment(cells), number)
    return max(scores, key=lambda number: scores[number], default=None)


def _find_stop(row: Callable[[int], Row], first: int, count: int, body: _Body) -> int:
    stop = count
    while stop > first + 1 and not any(row(stop - 1)):
        stop -= 1
    last = {number: row(number) for number in range(max(first, stop - _MOST_FOOTERS), stop)}
    for above, number in reversed(list(pairwise(last))):
        if any(last[number]) and not _is_footer(last[number], body, not any(last[above])):
            break
        stop = number
    return stop


def _is_footer(cells: Row, body: _Body, set_apart: bool) -> bool:
    column, text = next((column, cell) for column, cell in enumerate(cells) if cell)
    if _is_comment(cells):
        return True
    if kind_of(text) != WORD or text[0].isdigit():
        return False
    if sum(other[column].startswith(text) for other in body.rows if len(other) > column and other != cells):
        return False
    labels = body.kinds.get(column) == WORD
    if _TOTAL.fullmatch(text):
        return not labels or (len(text.split()) < 3 and not re.match("m[ia]|co", text, re.IGNORECASE))  # Max is a name
    if labels or len(body.kinds) == 1:
        return _filled(cells) == 1 and (":" in text or len(text.split()) > 3 or (set_apart and labels))
    return _filled(cells) <= 2 and column <= min(body.kinds) and (set_apart or " " in text or ":" in text)


def titles(header: Row | None, width: int) -> list[str]:
    """A name for each column. One that has none in a header gets "", as the index that pandas writes does."""
    if header is None:
        return [str(number + 1) for number in range(width)]
    first, *rest = (header + [""] * width)[:width]
    commented = not any(title.startswith("#") for title in rest) or _REMARK.match(first)
    return [re.sub(r"^#\s*(?=.)", "", first) if commented else first, *rest]


def interruptions(columns: list[Column]) -> Array:
    """Comments among the data, and the header again, where files were joined."""
    named = [column for column in columns if column.title and kind_of(column.title) == WORD][:3]
    again = np.all([column.equals(column.title) for column in named], 0) if named else False
    first = columns[0]
    lone = np.all([np.full(len(first.codes), len(columns) > 1), *(column.empty() for column in columns[1:])], 0)
    suspects = np.unique(first.codes[lone])
    comments = suspects[[bool(_COMMENT.match(text)) for text in first.texts.take(suspects).to_pylist()]]
    if len(comments) and any(map(_COMMENT.match, first.texts.take(np.unique(first.codes[~lone])).to_pylist())):
        # Other rows have labels like these, so this may be one whose values are all gaps.
        comments = comments[[bool(_REMARK.match(text)) for text in first.texts.take(comments).to_pylist()]]
    return again | (lone & np.isin(first.codes, comments))
