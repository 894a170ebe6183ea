"""Which of the readings of a date such as 01/02/03 is meant, and in which century.

A reading is an array of times in microseconds, in the order of the rows. This module needs no pandas.
"""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from ...algebra.types import Array

_DAY = 86_400_000_000
_YEARS_AHEAD = 10  # a record may reach so far into the future


def full_years(years: Array) -> Array:
    """Years of two digits as one stretch of time, which is as late as it can be without lying far in the future.

    >>> full_years(np.array([60, 68, 69])), full_years(np.array([60, 80, 99, 0, 24]))
    (array([1960, 1968, 1969]), array([1960, 1980, 1999, 2000, 2024]))
    """
    distinct = np.unique(years)
    pauses = np.diff(distinct, append=distinct[0] + 100)
    horizon = dt.date.today().year + _YEARS_AHEAD
    # The record ends before its longest pause; if it has no marked one, at the latest year that it can.
    last = distinct[np.argmax(pauses)] if pauses.max() > 50 else horizon % 100
    end = horizon - (horizon - last) % 100
    return end - (last - years) % 100


def evenly_spaced(readings: Mapping[str, Array]) -> str | None:
    """The reading that gives a steady series, if the other gives one that is mostly holes."""
    filled = {}
    for order, wall in readings.items():
        steps = np.diff(np.unique(wall))
        filled[order] = np.median(steps) / steps.mean() if len(steps) > 1 else 1.0
    best = max(filled, key=lambda order: filled[order])
    return best if filled[best] >= 0.5 and min(filled.values()) <= 0.25 else None


def has_year_first(year_first: Array, others: list[Array]) -> bool | None:
    """Whether a year of two digits comes first, and not last as in the `others`. None if either may be meant.

    The wrong reading takes days for years. That puts the rows out of order, or spreads a month over thirty years.
    """
    year_last = min(others, key=lambda wall: (_reversals(wall), np.ptp(wall)))
    fewer, more = sorted([_reversals(year_first), _reversals(year_last)])
    if more > 1 + 3 * fewer:  # one reversal may be a slip
        return _reversals(year_first) == fewer
    span_first, span_last = np.ptp(year_first // _DAY), np.ptp(year_last // _DAY)
    if max(span_first, span_last) <= 2 * min(span_first, span_last):
        return False  # both give much the same record, and the year is more often last
    if len(np.unique(year_first)) > 2 * len(np.unique(year_first // _DAY)):  # nobody logs just one day in each year
        return bool(span_first < span_last)
    return False if span_last < span_first and not _is_on_calendar(year_first) else None


def _reversals(wall: Array) -> int:
    """How often the day goes against the way in which the rows run."""
    steps = np.diff(wall // _DAY)
    return int(min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)))


def _is_on_calendar(wall: Array) -> bool:
    """Whether all dates are the first of a month, or all the last, as those of monthly and yearly records are."""
    days = (wall // _DAY).astype("M8[D]")
    return any(bool((one == one.astype("M8[M]")).all()) for one in (days, days + 1))
