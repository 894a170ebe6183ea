"""Tell the user how a table was understood."""

import shlex
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...algebra.types import Array
from ...containers.tabular.axis import KeyAxis
from ..source import Request, listed
from .meaning import Meaning
from .numbers import class_gaps, holds_nothing
from .table import Table

_MOST_CLASSES = 100


def _others(table: Table, meaning: Meaning) -> list[int]:
    used = {*meaning.keys, *meaning.values}
    return [number for number, column in enumerate(table.columns) if column.title and number not in used]


def _titles(table: Table, numbers: Iterable[int]) -> str:
    return listed(table.columns[number].title or f"column {number + 1}" for number in numbers)


def _span(axis: KeyAxis) -> str:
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
        first = {"dmy": "day", "mdy": "month", "ymd": "year"}[time.times.order]
        said.append(f"Took the {first} to come first in dates, which spaces them evenly; --dates says otherwise.")
    keys = f"Keys: {_titles(table, meaning.keys)}." if meaning.keys else "No keys: the rows are taken in their order."
    if meaning.layout.sample_axes:
        keys = "No keys: each row is a subject of its own, unless --ordered names the rows."
    said.append(f"{keys} Values: {_titles(table, meaning.values)}.")
    if others := _others(table, meaning):
        said[-1] += f" Left as they are: {_titles(table, others)}."
    if not (request.index or request.values):
        said[-1] += " --index and --values change this."
    for number in meaning.values:
        if classes := meaning.numbers[number].classes:
            said.append(f"The classes of {_titles(table, [number])} are {listed(classes, 20)}.")
    if len(fold.repeats):
        said.append(f"Took the {request.duplicates} where rows share their keys ({len(fold.repeats):,} repeated).")
        said[-1] += " A gap in such a row gets that value."
    if count := meaning.absent:
        rows = f"{count:,} absent row{'s' * (count > 1)}"
        said.append(f"Adding {rows}." if request.add_rows else f"--add-rows would also write {rows}.")
    return said


def warnings(table: Table, meaning: Meaning, request: Request) -> list[str]:
    warnings = []
    if request.add_rows and meaning.absent > 3 * len(table):
        warnings.append(
            f"--add-rows invents {meaning.absent:,} rows beside {len(table):,} real ones; look for a wrong date or key"
        )
    for number in meaning.values:
        locked = table.columns[number].locked
        if locked is not None and len(gaps := np.flatnonzero(locked & np.isnan(meaning.numbers[number].values))):
            where = table.cell_name(gaps[0], number) + (f", and {len(gaps) - 1:,} more" if len(gaps) > 1 else "")
            warnings.append(f"formulas and merged cells stay as they are, even with no number: {where}")
    return warnings


def unfilled(table: Table, meaning: Meaning, request: Request) -> tuple[dict[str, int], list[str]]:
    """How many gaps lie in columns that are not values, by the reason; and warnings. --values settles all that."""
    blank, texts, warnings = {}, {}, []
    flags = {flag.name for flag in meaning.flags}
    for number in () if request.values else _others(table, meaning):
        column = table.columns[number]
        if column.title in flags:
            continue
        if holds_nothing(column):
            blank[number] = np.count_nonzero(~column.closed()[meaning.rows])
        elif number not in meaning.numbers and column.times is None and 2 < len(column.texts) <= _MOST_CLASSES:
            gaps = (class_gaps(column, request.missing, request.keep)[column.codes] & ~column.closed())[meaning.rows]
            if 0 < gaps.mean() < 0.5:  # a column of remarks is mostly empty
                texts[number] = np.count_nonzero(gaps)
    if blank:
        warnings.append(f"there is no value in {_titles(table, blank)} to go by, so no fill; --coords places a station")
    if texts:
        first = shlex.quote(table.columns[min(texts)].title)
        warnings.append(
            f"the gaps in {_titles(table, texts)} stay, as that is text; --kind {first}=category fills them"
        )
    return {"no_value": sum(map(int, blank.values())), "text": sum(map(int, texts.values()))}, warnings


def unseen(array: Array, domain: Array, meaning: Meaning) -> list[str]:
    """A warning of series that have no value, although their station and their column have."""
    time, axes = meaning.layout.time_axis, meaning.layout.axes
    if time is None or array.ndim < 3:
        return []
    empty = np.argwhere(np.isnan(array).all(time) & domain.any(time))
    others = [axis for number, axis in enumerate(axes) if number != time]
    names = [" ".join(str(axis.labels[i]) for axis, i in zip(others, index, strict=True)) for index in empty[:1000]]
    advice = "so any fill comes from the other series alone; --no-extrapolate leaves that empty"
    return [f"there is no value at all for {listed(names)}, {advice}"] * bool(names)
