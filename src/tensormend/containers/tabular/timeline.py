"""Lay times along one regular axis, so that the same hour of each day is always a whole number of days away."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...algebra.types import Array
from ...core import checks
from .axis import UNEVEN, KeyAxis
from .clock_changes import follows_utc, inferred_offsets, occurrence
from .dates import DAY, HOUR, SECOND, WEEK, Times
from .keys import combined
from .rows import lack_readings

BYTES_PER_CELL = 64  # a float64 and the working copies that any method needs
_MINUTE = 60 * SECOND
_UNITS = {"week": WEEK, "day": DAY, "hour": HOUR, "minute": _MINUTE, "second": SECOND, "microsecond": 1}
_USUAL_STEPS = np.array(
    [count * unit for unit in (SECOND, _MINUTE) for count in (1, 2, 3, 5, 6, 10, 15, 20, 30)]
    + [count * HOUR for count in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)


class _Grid(NamedTuple):
    slot: Array  # for each row
    origin: int
    step: int
    months: int | None = None  # if the steps are months: the time into the month, or before its end if negative

    def time(self, slot: Array) -> Array:
        count = self.origin + slot * self.step
        if self.months is None:
            return count
        return (count + (self.months < 0)).astype("M8[M]").astype("M8[us]").astype(np.int64) + self.months

    def periods(self) -> list[int]:
        """The steps in a week and in a day, or in a year, where these are whole numbers."""
        lengths = (WEEK, DAY) if self.months is None else (12,)
        return [length // self.step for length in lengths if length % self.step == 0] or [1]

    def spacing(self) -> str:
        units = _UNITS if self.months is None else {"year": 12, "month": 1}
        unit, size = next((unit, size) for unit, size in units.items() if self.step % size == 0)
        return f"every {unit}" if self.step == size else f"every {self.step // size} {unit}s"


def time_axis(
    name: str, times: Times, series: Array, values: Array | None, *, width: int, separate: bool, whole: bool
) -> KeyAxis:
    """The axis for rows at `times`, each in one of several `series`; a step has `width` cells.

    Rows that repeat a time share a step unless `separate`. With `whole`, no long pause is shortened.
    """
    wall = times.wall
    offset = inferred_offsets(wall, series) if times.offset is None else times.offset
    moment = wall if offset is None else wall - offset
    if times.offset is not None and np.ptp(times.offset) and follows_utc(wall, times.offset, series, values):
        clock = moment
    else:
        clock = wall
    order = np.lexsort((moment, series))
    neighbours = np.diff(series[order]) == 0
    twins = None
    if separate and (neighbours & (np.diff(moment[order]) == 0)).any():
        twins = combined([pd.factorize(moment)[0], series], len(moment))
        moment = moment + occurrence(moment, series)

    steps = np.diff(clock[order])[neighbours]
    steps = steps[steps > 0] if (steps > 0).any() else np.diff(np.unique(clock))
    grid = (_monthly(clock, steps) or _exact(clock, steps) or _approximate(clock, steps)) if len(steps) else None
    if grid is None:
        return _uneven(name, times, moment, twins)

    # A row whose slot is taken, as when clocks go back, goes a whole week or day later, and so does all that follows.
    taken = neighbours & (np.diff(moment[order]) > 0) & (np.diff(grid.slot[order]) <= 0)
    # But a row that only lies close to another, and lacks readings, needs that neighbour for its fill.
    if values is not None and (is_close := taken & (np.diff(clock[order]) > 0)).any():
        lacking = lack_readings(values)[order]
        if (is_close & (lacking[1:] | lacking[:-1])).any():
            return _uneven(name, times, moment, twins)
    breaks = np.unique(moment[order][1:][taken])
    periods = grid.periods()
    affordable = [period for period in periods if len(breaks) * period <= grid.slot.max() / 4]
    if not affordable and len(breaks) > 2:
        return _uneven(name, times, moment, twins)
    position = grid.slot + (affordable or periods[-1:])[0] * np.searchsorted(breaks, moment, "right")

    present, row, codes = np.unique(position, return_index=True, return_inverse=True)
    length = present[-1]
    if not whole and len(present) < length / 4:
        pauses = np.diff(present)
        period = next((period for period in periods if period <= 10 * len(present)), max(len(present), 100))
        present = np.concatenate([[0], np.cumsum(np.where(pauses > 2 * period, period + pauses % period, pauses))])
    _require_memory(name, grid, int(present[-1]) + 1, width)
    every = np.arange(present[-1] + 1)
    before, after = np.searchsorted(present, every, "right") - 1, np.searchsorted(present, every)
    slot = grid.slot[row[before]] + every - present[before]
    labels = grid.time(slot) + (wall - clock)[row[before]]
    step_offset = None if offset is None else offset[row[before]]
    instant = labels if step_offset is None else labels - step_offset
    real = (before == after) | ((slot < grid.slot[row[after]]) & (instant < moment[row[after]]))

    kept, closed = _open_steps(grid, grid.time(slot), present)
    return KeyAxis(
        name,
        (np.cumsum(kept) - 1)[present][codes],
        np.where(real & (before != after), labels, wall[row[before]])[kept].astype("M8[us]"),
        True,
        real[kept],
        None if times.offset is None or step_offset is None else step_offset[kept],
        grid.spacing() + closed + ("" if offset is None or not np.ptp(offset) else _clock_note(clock is wall)),
        skipped=round((length - present[-1]) * kept.mean()),
        twins=twins,
    )


def _clock_note(local: bool) -> str:
    return f", by {'the local clock' if local else 'UTC'} across clock changes"


def _monthly(clock: Array, steps: Array) -> _Grid | None:
    if steps.min() < 25 * DAY or (np.ptp(steps) == 0 and len(steps) > 2 and steps[0] < 365 * DAY):
        return None
    month = clock.astype("M8[us]").astype("M8[M]")
    since, until = (clock - (month + shift).astype("M8[us]").astype(np.int64) for shift in (0, 1))
    within = min(since, until, key=np.ptp)
    count = month.astype(np.int64)
    if np.ptp(within) > 5 * DAY or not np.ptp(count):
        return None
    step = int(np.gcd.reduce(count - count.min()))
    return _Grid((count - count.min()) // step, int(count.min()), step, int(np.sort(within)[len(within) // 2]))


def _exact(clock: Array, steps: Array) -> _Grid | None:
    step = int(np.gcd.reduce(steps))
    return _Grid((clock - clock.min()) // step, int(clock.min()), step) if np.mean(steps == step) >= 0.05 else None


def _approximate(clock: Array, steps: Array) -> _Grid | None:
    """For a logger that is a little early or late, or that has a few readings between its steps."""
    typical = np.quantile(steps, 0.3, method="lower")
    step = round(np.mean(steps[np.abs(steps - typical) < typical / 2]))
    usual = int(_USUAL_STEPS[np.abs(_USUAL_STEPS - step).argmin()])
    for candidate in [usual, step] if abs(usual - step) < 0.1 * step else [step]:
        phase = (clock - clock.min()) % candidate / candidate
        centre = np.angle(np.exp(2j * np.pi * phase).mean()) / (2 * np.pi)
        if np.mean(np.abs((phase - centre + 0.5) % 1 - 0.5) < 0.25) >= 0.9:
            origin = int(clock.min() + centre * candidate)
            grain = next(unit for unit in (_MINUTE, SECOND, 1) if unit == 1 or 5 * unit <= candidate)
            origin = (origin + grain // 2) // grain * grain
            slot = (clock - origin + candidate // 2) // candidate
            return _Grid(slot - slot.min(), origin + int(slot.min()) * candidate, candidate)
    return None


def _uneven(name: str, times: Times, moment: Array, twins: Array | None) -> KeyAxis:
    _, row, codes = np.unique(moment, return_index=True, return_inverse=True)
    offsets = None if times.offset is None else times.offset[row]
    return KeyAxis(name, codes, times.wall[row].astype("M8[us]"), True, offsets=offsets, spacing=UNEVEN, twins=twins)


def _open_steps(grid: _Grid, time: Array, present: Array) -> tuple[Array, str]:
    """Leave out weekends and nights, if the table is well filled but never has a row then."""
    kept, note = np.ones(len(time), bool), ""
    if grid.months is None and DAY % grid.step == 0 and len(present) < 0.9 * len(time):
        for phase, cycle, least, words in (
            (time // DAY % 7, WEEK, 3, ", on some weekdays only"),
            (time % DAY // grid.step, DAY, 5, ", for part of each day"),
        ):
            seen = np.isin(phase, phase[present])
            if np.ptp(time) >= least * cycle and not seen.all() and len(present) > 0.25 * np.count_nonzero(seen):
                kept, note = kept & seen, note + words
    return (kept, note) if len(present) > 0.7 * np.count_nonzero(kept) else (np.ones(len(time), bool), "")


def _require_memory(name: str, grid: _Grid, count: int, width: int) -> None:
    first, last = grid.time(np.array([0, grid.slot.max()])).astype("M8[us]").astype("M8[s]")
    checks.require_memory(
        BYTES_PER_CELL * count * width,
        f"{name}, {grid.spacing()} from {first} to {last}, folds into {count:,} steps of {width:,} values, which",
        "look for a mistyped date, or split the table",
    )
