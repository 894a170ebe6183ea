"""Tell the user how a table was understood."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...containers.tabular.axis import Axis
from ..source import Request, listed
from .meaning import Meaning
from .numbers import holds_nothing
from .table import Table


def _others(table: Table, meaning: Meaning) -> list[int]:
    used = {*meaning.keys, *meaning.values}
    return [number for number, column in enumerate(table.columns) if column.title and number not in used]


def _titles(table: Table, numbers: Iterable[int]) -> str:
    return listed(table.columns[number].title or f"column {number + 1}" for number in numbers)


def _span(axis: Axis) -> str:
    ends = axis.labels[[0, -1]]
    if ends.dtype.kind != "M":
        return f"{ends[0]:g} to {ends[1]:g}, {axis.spacing}"
    texts = pd.DatetimeIndex(ends).astype(str)
    return f"{' to '.join(text.removeprefix('1970-01-01 ') for text in texts)}, {axis.spacing}"


def sentences(table: Table, meaning: Meaning, request: Request) -> list[str]:
    fold, time, said = meaning.layout.rows, meaning.time, []
    for axis in meaning.layout.axes:
        if axis.is_time:
            own = time is not None and axis is fold.axes[0]
            source = _titles(table, time.roles) if time and own else axis.name if axis in fold.axes else "the header"
            said.append(f"Time, from {source}: {_span(axis)}.")
    if time and time.times.guessed:
        first = "day" if time.times.order == "dmy" else "month"
        said.append(f"Took the {first} to come first in dates, which spaces them evenly; --dates says otherwise.")
    keys = f"Keys: {_titles(table, meaning.keys)}." if meaning.keys else "No keys: the rows are taken in their order."
    said.append(f"{keys} Values: {_titles(table, meaning.values)}.")
    if others := _others(table, meaning):
        said[-1] += f" Left as they are: {_titles(table, others)}."
    if not (request.index or request.values):
        said[-1] += " --index and --values change this."
    if len(fold.repeats):
        said.append(f"Took the {request.duplicates} where rows share their keys ({len(fold.repeats):,} repeated).")
        said[-1] += " A gap in such a row gets that value."
    if count := meaning.absent:
        rows = f"{count:,} absent row{'s' * (count > 1)}"
        place = " below the others" if table.sheet is not None else ""
        said.append(f"Adding {rows}{place}." if request.add_rows else f"--add-rows would also write {rows}.")
    return said


def warnings(table: Table, meaning: Meaning, request: Request) -> list[str]:
    warnings = []
    if request.add_rows and meaning.absent > 3 * len(table):
        warnings.append(
            f"--add-rows invents {meaning.absent:,} rows beside {len(table):,} real ones; look for a wrong date or key"
        )
    blank = [number for number in _others(table, meaning) if holds_nothing(table.columns[number])]
    if blank and not request.values:
        warnings.append(f"there is no value in {_titles(table, blank)} to go by, so no fill; --values insists on one")
    for number in meaning.values:
        locked = table.columns[number].locked
        if locked is not None and len(gaps := np.flatnonzero(locked & np.isnan(meaning.numbers[number].values))):
            where = table.cell_name(gaps[0], number) + (f", and {len(gaps) - 1:,} more" if len(gaps) > 1 else "")
            warnings.append(f"formulas and merged cells stay as they are, even with no number: {where}")
    return warnings
