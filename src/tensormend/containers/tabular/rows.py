"""Rows that are no steps of a series: subjects, events between a logger's readings, and rows with a mistyped date."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...algebra.types import Array
from ...core.order import likeness
from . import names
from .dates import DAY
from .time_columns import as_floats, is_number

_FEWEST_ROWS = 30
_FEWEST_LEVELS = 12  # a column with fewer is often what the rows were grouped by
_MOST_COLUMNS = 40  # that are looked at
_SMOOTH = 0.7  # the distance between neighbours over that between strangers
_SMOOTH_COLUMNS = 1 / 4
_LEAST_SLIP = 300 * DAY  # nearly a year


def may_be_series(columns: Iterable[pd.Series], order: Array | None = None) -> bool:
    """False if, with the rows in this order, hardly any measurement is more like its neighbours than like others."""
    is_smooth: list[bool] = []
    for column in filter(is_number, columns):
        values = as_floats(column) if order is None else as_floats(column)[order]
        known = np.isfinite(values)
        steps = np.diff(values[known])
        is_sorted = (steps >= 0).all() or (steps <= 0).all()  # a counter, or what the rows were sorted by
        if len(steps) >= _FEWEST_ROWS and not is_sorted and len(np.unique(values[known])) >= _FEWEST_LEVELS:
            is_smooth.append(likeness(np.where(known, values, 0), known, 0).ratio < _SMOOTH)
        if len(is_smooth) == _MOST_COLUMNS:
            break
    return not is_smooth or bool(np.mean(is_smooth) >= _SMOOTH_COLUMNS)


def are_subjects(columns: dict[int, pd.Series], titles: Sequence[str]) -> bool:
    """In a table without keys: whether each row has an identifier of its own, and is unlike the rows beside it."""
    identifiers = {
        number
        for number, column in columns.items()
        if (names.names_entity(titles[number]) or names.names_counter(titles[number])) and column.is_unique
    }
    return bool(identifiers) and not may_be_series(x for number, x in columns.items() if number not in identifiers)


def is_duration(times: Array, others: Iterable[pd.Series]) -> bool:
    """Whether numbers under a name such as "time" were measured, as the days of a patient's follow-up are.

    A clock has even steps, or runs with the rows, or at least puts the other columns in order.
    """
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order])
    if len(steps) < _FEWEST_ROWS or np.mean(np.isclose(steps, np.median(steps), rtol=0.1)) > 0.5:
        return False
    rises = np.mean(np.diff(times) > 0)
    if steps.all() and max(rises, 1 - rises) > 0.9:
        return False
    return not may_be_series(others, order)


def lack_readings(values: Array) -> Array:
    """The rows of a table in which at least half of the columns that have any value have none."""
    gaps = np.isnan(values)
    used = ~gaps.all(0)
    return 2 * gaps[:, used].sum(1) >= max(1, used.sum())


def event_rows(wall: Array, values: Array, texts: Iterable[pd.Series]) -> Array:
    """The rows that lack readings, lie between the steps of the others, and say something in a column of remarks."""
    events = lack_readings(values)
    readings = np.unique(wall[~events]) if events.any() else ()
    if len(readings) < _FEWEST_ROWS:
        return np.zeros(len(wall), bool)
    has_remark = np.zeros(len(wall), bool)
    for column in texts:
        is_written = (column.notna() & (column != "")).to_numpy(bool, na_value=False)
        if is_written[~events].mean() < 0.5:
            has_remark |= is_written
    step = np.median(np.diff(np.unique(wall)))

    def off_step(durations: Array) -> Array:
        return np.abs(durations / step - np.rint(durations / step))

    jitter = np.quantile(off_step(np.diff(readings)), 0.9)
    before = np.asarray(readings)[(np.searchsorted(readings, wall, "right") - 1).clip(0)]
    return events & has_remark & (off_step(wall - before) > 2 * jitter)


def stray_time(wall: Array) -> int | None:
    """A row that is dated further from the record than the record is long, as one with a mistyped year is."""
    distinct = np.unique(wall)
    if len(distinct) < _FEWEST_ROWS / 2:
        return None
    few = max(2, len(distinct) // 100)
    first, last = distinct[few], distinct[-1 - few]
    reach = max(last - first, _LEAST_SLIP)
    pauses = np.flatnonzero(np.diff(distinct) > reach)
    if not len(pauses):
        return None
    stray = distinct[pauses[0]] if pauses[0] < few else distinct[pauses[0] + 1]
    return int(np.argmax(wall == stray))
