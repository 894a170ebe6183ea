"""The formulas of a workbook: which cells they refer to, and which results a change makes false."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from openpyxl.formula.translate import Translator
from openpyxl.utils import get_column_letter, range_boundaries

from .worksheet import MOST_COLUMNS, MOST_ROWS, Worksheet

_CELLS = r"\$?[A-Z]{1,3}\$?\d+(?::\$?[A-Z]{1,3}\$?\d+)?|\$?[A-Z]{1,3}:\$?[A-Z]{1,3}|\$?\d+:\$?\d+"
# Texts and numbers are matched only so that nothing in them is taken for a cell.
_TOKEN = re.compile(
    r'"[^"]*"|(?:\[\d+\])?(?:(?P<sheet>\'(?:[^\']|\'\')+\'|[\w.]+(?::[\w.]+)?)!)?'
    rf"(?:(?P<cells>{_CELLS})(?![\w(\[])|(?P<name>[^\W\d][\w.]*\(?)(?:\[(?P<within>(?:[^\[\]]|\[[^\]]*\])*)\])?)|[\d.]+(?:E[-+]?\d+)?"
)
_UNTRACEABLE = ("INDIRECT(", "OFFSET(", "GETPIVOTDATA(")


class Area(NamedTuple):
    """Cells of one sheet. Rows and columns count from 0, and the ends are not part of it."""

    sheet: str
    rows: slice
    columns: range

    @classmethod
    def of(cls, sheet: str, bounds: tuple[int | None, ...]) -> "Area":
        left, top, right, bottom = bounds
        return cls(sheet, slice((top or 1) - 1, bottom or MOST_ROWS), range((left or 1) - 1, right or MOST_COLUMNS))


def _sheet_of(token: re.Match[str], own: str) -> str:
    return (token["sheet"] or own).strip("'").replace("''", "'")


def shifted(formula: str, own: str, sheet: str, moved: Callable[[int], int]) -> str:
    """A formula of the sheet `own`, after rows of `sheet` have `moved`.

    >>> shifted('SUM(B2:B9)+Other!A9+LOG10($C$9)&"A9"', "Data", "Data", lambda row: row + (row > 5))
    'SUM(B2:B10)+Other!A9+LOG10($C$10)&"A9"'
    """

    def shift(token: re.Match[str]) -> str:
        if not token["cells"] or token[0].startswith("[") or _sheet_of(token, own) != sheet:
            return token[0]
        cells = re.sub(r"\d+", lambda row: str(moved(int(row[0]))), token["cells"])
        return token[0].removesuffix(token["cells"]) + cells

    return _TOKEN.sub(shift, formula)


def spelled_out(sheet: Worksheet) -> Iterator[tuple[int, str]]:
    """Each formula with its cell's entry. One that cells share is given as it holds for each."""
    origins = {}
    for entry, text, group in zip(sheet.formulas.tolist(), sheet.formula_texts, sheet.formula_groups, strict=True):
        if group is not None:
            row, column = divmod(int(sheet.keys[entry]), MOST_COLUMNS)
            cell = f"{get_column_letter(column + 1)}{row + 1}"
            if text:
                origins[group] = Translator(f"={text}", cell)
            elif group in origins:
                text = origins[group].translate_formula(cell)[1:]
        yield entry, text


class Staleness:
    """The cells that have changed, and those whose formulas depend on them."""

    def __init__(self, sheets: Mapping[str, Worksheet], names: Iterable[tuple[str, str]]) -> None:
        """`names` has each defined name, table and column of a table, with the formula for which it stands."""
        self._sheets = sheets
        self._changed: dict[str, dict[int, np.ndarray]] = defaultdict(dict)  # flags for each column
        self._names = defaultdict(list)
        for name, formula in names:
            self._names[name.upper()].append(formula)

    def mark(self, area: Area) -> None:
        for column in area.columns:
            if column not in self._changed[area.sheet]:
                self._changed[area.sheet][column] = np.zeros(MOST_ROWS, bool)
            self._changed[area.sheet][column][area.rows] = True

    def has_changed(self, area: Area) -> bool:
        columns = self._changed.get(area.sheet, {})
        return any(flags[area.rows].any() for column, flags in columns.items() if column in area.columns)

    def depends(self, formula: str, own: str) -> bool:
        """Whether it refers to a changed cell. One whose cells cannot be told from its text is taken to."""
        for token in _TOKEN.finditer(formula):
            name, sheet = (token["name"] or "").upper(), _sheet_of(token, own)
            if token["within"] is not None:  # one column of a table, or else all of it
                column = re.fullmatch(r"(?:\[#[^\]]*\], ?|@)*\[?([^\[\]]*)\]?", token["within"].upper())
                name = f"{name}[{column[1]}]" if column and f"{name}[{column[1]}]" in self._names else name
            if name in _UNTRACEABLE or ":" in sheet:
                return True
            if token["cells"] and self.has_changed(Area.of(sheet, range_boundaries(token["cells"]))):
                return True
            meanings = self._names.pop(name, [])  # so that a name that refers to itself ends
            found = any(self.depends(meaning, own) for meaning in meanings)
            if meanings:
                self._names[name] = meanings
            if found:
                return True
        return not formula  # a table of results for several inputs has no text

    def spread(self) -> dict[str, list[int]]:
        """Mark all that follows from the changes. Returns, for each sheet, the entries whose results are false."""
        waiting = [(name, *pair) for name, sheet in self._sheets.items() for pair in spelled_out(sheet)]
        stale: dict[str, list[int]] = defaultdict(list)
        while True:
            sound = []
            for name, entry, formula in waiting:
                if self.depends(formula, name):
                    stale[name] += self._mark_result(name, entry)
                else:
                    sound.append((name, entry, formula))
            if len(sound) == len(waiting):
                return stale
            waiting = sound[::-1]  # a chain of formulas may run up as well as down

    def _mark_result(self, name: str, entry: int) -> list[int]:
        sheet = self._sheets[name]
        row, column = divmod(int(sheet.keys[entry]), MOST_COLUMNS)
        bounds = sheet.spilled.get(entry, (column + 1, row + 1, column + 1, row + 1))
        self.mark(Area.of(name, bounds))
        return sheet.within(bounds).tolist() if entry in sheet.spilled else [entry]
