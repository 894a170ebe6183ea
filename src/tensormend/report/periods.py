"""The hours, days, weeks, months or years that the dates of a record fall into, by its own clock and calendar."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np

from ..algebra.types import Array
from ..containers import Container
from ..formats.absent_times import steps_lacking, usual_step
from ..formats.grids.times import are_dates

# Each with NumPy's code, the length of its name in an ISO date, and the most hours that it has.
_UNITS = {
    "hour": ("h", 13, 1),
    "day": ("D", 10, 24),
    "week": ("D", 10, 7 * 24),
    "month": ("M", 7, 31 * 24),
    "year": ("Y", 4, 366 * 24),
}
_MOST_SHOWN = 72
_LONGEST_CLOSURE = 7 * 24  # hours: a table may be closed at night and at weekends, but a longer pause is a hole


def dates_of(labels: Container) -> Array | None:
    """NumPy's dates, or cftime's in a model's calendar. None if the data has no dates."""
    if labels.time_axis is None:
        return None
    dates = np.asarray(labels.coordinates.get(labels.time_axis, ()))
    if not are_dates(dates) or (dates.dtype.kind == "M" and np.isnat(dates).any()):
        return None
    return dates


def unit_to_show(dates: Array) -> str:
    """Months, unless the dates span less than two, or very many."""
    days = _hours(dates.max() - dates.min()) / 24
    return "day" if days < 45 else "month" if days < 30.5 * _MOST_SHOWN else "year"


@dataclass(frozen=True, eq=False)
class Periods:
    unit: str
    names: Array  # in the order of time; a week goes by its Monday
    steps: Array  # the period of each date
    has_holes: Array  # for each period, whether times are absent from it
    is_partial: Array  # whether the record starts or ends inside it
    is_too_fine: bool = False  # the readings lie further apart than a period lasts

    @classmethod
    def of(cls, dates: Array, unit: str, is_table: bool) -> Self:
        names, steps = np.unique(_named(dates, unit), return_inverse=True)
        times = np.unique(dates)
        if len(times) < 2:
            nowhere = np.zeros(len(names), bool)
            return cls(unit, names, steps, nowhere, nowhere)
        spans = np.diff(times)
        step = spans[spans <= usual_step(times) * 9 // 8].max()  # the longest, since months differ in length
        is_too_fine = unit != "all" and bool(_hours(step) > 1.5 * _UNITS[unit][2])

        # The first and the last absent time of each hole tell which periods it cuts into.
        is_hole = steps_lacking(times)[:-1] > 0
        if is_table:
            is_hole &= _hours(spans) > _LONGEST_CLOSURE
        absent = np.concatenate([times[:-1][is_hole] + step, times[1:][is_hole] - step])
        beyond = np.array([times[0] - step, times[-1] + step])
        is_partial = np.isin(names, _named(beyond, unit)) & (unit != "all")
        return cls(unit, names, steps, np.isin(names, _named(absent, unit)), is_partial, is_too_fine)


def _hours(duration: Array | timedelta) -> Array:
    return np.asarray(duration).astype("m8[us]") / np.timedelta64(1, "h")


def _named(dates: Array, unit: str) -> Array:
    """The period of each date, as text that sorts by time.

    >>> [str(*_named(np.array(["2024-03-10T13:20"], "M8[m]"), unit)) for unit in ("hour", "week", "month")]
    ['2024-03-10 13:00', '2024-03-04', '2024-03']
    """
    if unit == "all":
        return np.full(len(dates), "all")
    code, length, _ = _UNITS[unit]
    if dates.dtype.kind == "M":
        starts = dates.astype(f"M8[{code}]")
        if unit == "week":
            starts = np.busday_offset(starts, 0, "backward", weekmask="Mon")
        distinct, index = np.unique(starts, return_inverse=True)
        texts = np.datetime_as_string(distinct).tolist()
    else:
        index = np.arange(len(dates))
        texts = [(date - timedelta(date.dayofwk if unit == "week" else 0)).isoformat()[:length] for date in dates]
    return np.array([text.replace("T", " ") + ":00" if unit == "hour" else text for text in texts], str)[index]
