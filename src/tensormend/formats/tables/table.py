"""What every format of tables offers: columns of cells, and a way to write a copy in which a few have changed."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...algebra.types import Array
from ...core import checks
from ..source import FileError
from .number_style import NumberStyle


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    codes: Array  # for each row, its place in `texts`
    texts: pa.Array  # distinct, without quotes or outer spaces; "" for a cell that holds no text
    numbers: Array | None = None  # those that the file stores as numbers; NaN elsewhere
    times: pd.Series | None = None  # if the whole column has a type for times
    locked: Array | None = None  # cells that must not be written, such as formulas
    absent: Array | None = None  # the rows of files that lack the column

    @classmethod
    def of_texts(cls, title: str, texts: pa.Array) -> Self:
        encoded = pc.utf8_trim_whitespace(texts).dictionary_encode()
        return cls(title, encoded.indices.to_numpy(), encoded.dictionary)

    @classmethod
    def without_text(cls, title: str, rows: int) -> Self:
        return cls(title, np.zeros(rows, np.int32), pa.array([""]))

    def take(self, rows: Array) -> Self:
        used, codes = np.zeros(len(self.texts), bool), self.codes[rows]
        used[codes] = True
        return replace(
            self,
            codes=(np.cumsum(used) - 1)[codes],
            texts=self.texts.filter(used),
            numbers=None if self.numbers is None else self.numbers[rows],
            times=None if self.times is None else self.times.iloc[rows].reset_index(drop=True),
            locked=None if self.locked is None else self.locked[rows],
            absent=None if self.absent is None else self.absent[rows],
        )

    def text(self, row: int) -> str:
        if self.times is not None:
            return str(self.times.iloc[row])
        if self.numbers is not None and not np.isnan(self.numbers[row]):
            return str(self.numbers[row]).removesuffix(".0")
        return self.texts[self.codes[row]].as_py()

    def as_texts(self) -> Self:
        if self.numbers is None and self.times is None:
            return self
        texts = ["" if empty else self.text(row) for row, empty in enumerate(self.empty())]
        return replace(self.of_texts(self.title, pa.array(texts, pa.string())), locked=self.locked, absent=self.absent)

    def closed(self) -> Array:
        """The cells that cannot be written."""
        return np.any([np.zeros(len(self.codes), bool), *(x for x in (self.locked, self.absent) if x is not None)], 0)

    def equals(self, text: str) -> Array:
        return self.codes == pc.index(self.texts, text).as_py()

    def empty(self) -> Array:
        if self.times is not None:
            return self.times.isna().to_numpy()
        return self.equals("") & (self.numbers is None or np.isnan(self.numbers))


class Edit(NamedTuple):
    """New content for cells of one column: numbers and their style, or texts."""

    rows: Array
    values: Array
    style: NumberStyle | None = None

    def only(self, chosen: Array) -> "Edit":
        return Edit(self.rows[chosen], self.values[chosen], self.style)

    @property
    def erased(self) -> Array:
        """The cells that become gaps. Among texts, None stands for that."""
        return pd.isna(self.values)

    def texts(self, gap: str = "") -> list[str]:
        texts = self.values if self.style is None else np.array(self.style.spell(self.values), object)
        return np.where(self.erased, gap, texts).tolist()


class NewRows(NamedTuple):
    """Rows to add, in order. Edits number them on from the table's last row."""

    before: Array  # the row that each goes in front of
    copied: dict[int, Array]  # for some columns, the row whose cell each repeats, or -1


Edits = dict[int, Edit]
Beside = dict[int, dict[str, Edit | None]]  # new columns next to old ones, by role; None is the old one as it was


@dataclass(kw_only=True)
class Table(ABC):
    path: Path
    columns: list[Column]
    understood: list[str] = field(default_factory=list)
    separator: str | None = None  # in a text file
    sheet: str | None = None
    label: int | None = None  # of several files that share their times: the column that tells them apart
    conversion_losses: list[str] = field(default_factory=list)  # warnings for any output but a copy

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    def fault(self, row: int, column: int, problem: str) -> FileError:
        return FileError(f"{self.path}, {self.cell_name(row, column)}: {problem}")

    def cell_name(self, row: int, column: int) -> str:
        return f"{self.row_name(row)}, column {self.columns[column].title!r}"

    @abstractmethod
    def row_name(self, row: int) -> str:
        """Where the user finds the row, such as "line 7"."""

    @abstractmethod
    def can_copy(self, path: Path) -> bool:
        """Whether `path` names the table's own format."""

    def check_copy(self, path: Path, added: int) -> list[str]:
        """Raise if a copy with so many more rows cannot be written. Returns any warnings."""
        return []

    def for_companions(self, columns: list[int]) -> "Table | None":
        """A table whose copy can hold any numbers in these columns, if the format has one."""
        return None

    def ending(self, column: int, role: str) -> str:
        """For the title of a new column beside this one. It has a number where the table has that title already."""
        endings = itertools.chain([f"_{role}"], (f"_{role}_{number}" for number in itertools.count(2)))
        return next(ending for ending in endings if self.columns[column].title + ending not in self._titles)

    @cached_property
    def _titles(self) -> set[str]:
        return {column.title for column in self.columns}

    @abstractmethod
    def write_copy(self, path: Path, edits: Edits, new: NewRows | None, beside: Beside) -> None: ...


def spliced(data: bytes, changes: Iterable[tuple[int, int, bytes]]) -> Iterator[bytes]:
    """The pieces of `data` with each span, from first to last, replaced."""
    done = 0
    for start, end, replacement in changes:
        yield data[done:start]
        yield replacement
        done = end
    yield data[done:]


def require_room(needed: int, what: str, advice: str = "split it") -> None:
    try:
        checks.require_memory(needed, what, advice)
    except ValueError as error:
        raise FileError(str(error)) from None
