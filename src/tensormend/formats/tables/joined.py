"""Several files as one table. Each gets its own edits back, in its own format."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...algebra.types import Array
from ...containers.tabular.dates import UNKNOWN
from ..folders import check_replaced, label_of, without_date
from ..kinds import FRAMES, output_kind
from ..source import Request
from .meaning import dates_of
from .table import Beside, Column, Edit, Edits, NewRows, Table, require_room

_BYTES_PER_CELL = 64


@dataclass(kw_only=True)
class JoinedTable(Table):
    parts: list[Table]
    numbers: list[dict[int, int]]  # for each part: its own number for each column that it has
    starts: Array  # of each part's rows, and then their end

    def _owner(self, rows: Array) -> Array:
        return np.searchsorted(self.starts, rows, "right") - 1

    def row_name(self, row: int) -> str:
        owner = int(self._owner(np.array(row)))
        return f"{self.parts[owner].row_name(row - self.starts[owner])} of {self.parts[owner].path.name}"

    def can_copy(self, path: Path) -> bool:
        return output_kind(path) is FRAMES

    def check_copy(self, path: Path, added: int) -> list[str]:
        check_replaced(path, [part.path.name for part in self.parts])
        return [loss for part in self.parts for loss in part.check_copy(path / part.path.name, 0)]

    def for_companions(self, columns: list[int]) -> Table:
        pairs = zip(self.parts, self.numbers, strict=True)
        return replace(
            self, parts=[one.for_companions([own[n] for n in columns if n in own]) or one for one, own in pairs]
        )

    def write_copy(self, path: Path, edits: Edits, new: NewRows | None, beside: Beside) -> None:
        path.mkdir()
        owners = np.append(self._owner(np.arange(len(self))), self._new_owners(new)).astype(np.intp)
        order = np.argsort(owners, kind="stable")
        own_rows = np.empty_like(order)  # a part numbers its new rows on from its old ones
        own_rows[order] = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])

        def shared(edit: Edit) -> list[Edit]:
            ranked = np.argsort(owners[edit.rows], kind="stable")
            cuts = np.searchsorted(owners[edit.rows[ranked]], np.arange(1, len(self.parts)))
            return [Edit(own_rows[edit.rows[some]], edit.values[some], edit.style) for some in np.split(ranked, cuts)]

        # A row of another file cannot be copied, so its text is written.
        edits, copied = dict(edits), {}
        for number, donors in (new.copied if new else {}).items():
            is_foreign = (donors >= 0) & (owners[donors] != owners[len(self) :])
            foreign = np.flatnonzero(is_foreign & ~self.columns[number].empty()[donors])
            texts = np.array([self.columns[number].text(row) for row in donors[foreign]], object)
            copied[number] = np.where((donors < 0) | is_foreign, -1, own_rows[donors])
            if len(foreign):
                earlier = edits.get(number, Edit(foreign[:0], texts[:0]))
                edits[number] = Edit(
                    np.append(earlier.rows, len(self) + foreign), np.array([*earlier.texts(), *texts], object)
                )
        cells = {number: shared(edit) for number, edit in edits.items()}
        annotations = {n: {role: edit and shared(edit) for role, edit in own.items()} for n, own in beside.items()}
        for place, (part, numbers) in enumerate(zip(self.parts, self.numbers, strict=True)):
            added = None
            if new is not None and (mine := owners[len(self) :] == place).any():
                before = (new.before[mine] - self.starts[place]).clip(0, len(part))
                added = NewRows(before, {numbers[n]: donors[mine] for n, donors in copied.items() if n in numbers})
            part.write_copy(
                path / part.path.name,
                {numbers[n]: edit[place] for n, edit in cells.items() if n in numbers},
                added,
                {
                    numbers[n]: {role: edit[place] if edit else None for role, edit in own.items()}
                    for n, own in annotations.items()
                    if n in numbers
                },
            )

    def _new_owners(self, new: NewRows | None) -> Array:
        """A new row joins the file of the row above it, or else of the one below, if that is of its series."""
        if new is None:
            return np.zeros(0, np.intp)
        rows = (new.before - 1).clip(0)
        if self.label in new.copied:
            codes, donors = self.columns[self.label].codes, new.copied[self.label]
            for other in new.before.clip(max=len(self) - 1), donors:
                rows = np.where(codes[rows] == codes[donors], rows, other)
        return self._owner(rows)


def join(path: Path, parts: list[Table], request: Request) -> Table:
    """Columns are matched by their titles. If the files share their times, one more column tells them apart."""
    keys = [_keys(column.title for column in part.columns) for part in parts]
    counts = Counter(key for own in keys for key in own)
    alone = [[n for n, key in enumerate(own) if counts[key] == 1] for own in keys]
    # Where each file names its one column of values after its station or its quantity, that name tells them apart.
    by_title = len(parts) > 1 and all(len(own) == 1 for own in alone)
    for own, (place,) in zip(keys, alone, strict=True) if by_title else ():
        own[place] = ("", -1)
    places = {key: number for number, key in enumerate(dict.fromkeys(key for own in keys for key in own))}
    numbers = [{places[key]: n for n, key in enumerate(own)} for own in keys]
    starts = np.cumsum([0, *map(len, parts)])
    require_room(
        _BYTES_PER_CELL * int(starts[-1]) * len(places), f"joining {len(parts):,} tables", "take fewer at once"
    )
    columns = [
        _stacked(
            [
                part.columns[own[number]] if number in own else len(part)
                for part, own in zip(parts, numbers, strict=True)
            ]
        )
        for number in places.values()
    ]
    if by_title:
        columns[places["", -1]] = replace(columns[places["", -1]], title="value")
    table = JoinedTable(
        path=path,
        columns=columns,
        understood=[f"In {part.path.name}: {said}" for part in parts[:1] for said in part.understood],
        separator=parts[0].separator,
        sheet=parts[0].sheet,
        conversion_losses=list(dict.fromkeys(loss for part in parts for loss in part.conversion_losses)),
        parts=parts,
        numbers=numbers,
        starts=starts,
    )
    if by_title:
        names: list[str] | None = [part.columns[own[0]].title for part, own in zip(parts, alone, strict=True)]
    else:
        names = _series_names(table, dates_of(table, request))
    if names:
        title = "column" if by_title else "file"
        labels = pa.array(names).take(table._owner(np.arange(len(table))))
        table.label = len(columns)
        columns.append(Column.of_texts(title + "_name" * any(one.title == title for one in columns), labels))
    how = "as one table" if names else "one after the other, as they share no times"
    table.understood.insert(0, f"Took the {len(parts):,} files {how}.")
    return table


def _keys(titles: Iterable[str]) -> list[tuple[str, int]]:
    """A title may come twice, and in any case."""
    plain = ["".join(title.casefold().split()) for title in titles]
    return [(title, plain[:number].count(title)) for number, title in enumerate(plain)]


def _series_names(table: JoinedTable, dates: Array | None) -> list[str] | None:
    """None if the files follow each other in time. A station may have several, with dates in their names."""
    stems = [label_of(part.path) for part in table.parts]
    if dates is None:
        return stems
    known = [own[own != UNKNOWN] for own in np.split(dates, table.starts[1:-1])]
    for names in [""] * len(stems), list(map(without_date, stems)):
        groups: dict[str, list[Array]] = {}
        for name, own in zip(names, known, strict=True):
            groups.setdefault(name, []).extend([own] * bool(len(own)))
        if not any(map(_overlap, groups.values())):
            return names if len(groups) > 1 else None
    return stems


def _overlap(times: list[Array]) -> bool:
    """By more than the one time at which a file may end and the next begin."""
    spans = sorted((own.min(), own.max()) for own in times)
    return any(later[0] < earlier[1] or later == earlier for earlier, later in pairwise(spans))


def _stacked(pieces: Sequence[Column | int]) -> Column:
    """A number stands for so many rows of a file that lacks the column."""
    given = [piece for piece in pieces if isinstance(piece, Column)]
    types = {None if one.times is None else one.times.dtype for one in given}
    columns = [Column.without_text("", one) if isinstance(one, int) else one for one in pieces]
    if len(types) > 1:
        columns = [one.as_texts() for one in columns]
    merged = pa.concat_arrays([one.texts.cast(pa.large_string()) for one in columns]).dictionary_encode()
    firsts = np.cumsum([0, *(len(one.texts) for one in columns)])
    codes = merged.indices.to_numpy()[
        np.concatenate([one.codes + first for one, first in zip(columns, firsts, strict=False)])
    ]

    def filled(field: str, otherwise: object) -> Array | None:
        arrays = [getattr(one, field) for one in columns]
        if all(array is None for array in arrays):
            return None
        return np.concatenate(
            [np.full(len(one.codes), otherwise) if x is None else x for one, x in zip(columns, arrays, strict=True)]
        )

    times = None
    if len(types) == 1 and None not in types:
        blanks = (
            pd.Series(pd.NaT, range(len(one.codes)), next(iter(types))) if one.times is None else one.times
            for one in columns
        )
        times = pd.concat(blanks, ignore_index=True)
    absent = np.repeat([isinstance(piece, int) for piece in pieces], [len(one.codes) for one in columns])
    numbers, locked = filled("numbers", np.float32(np.nan)), filled("locked", False)
    return Column(given[0].title, codes, merged.dictionary, numbers, times, locked, absent if absent.any() else None)
