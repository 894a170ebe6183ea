"""How far a mender has come, and where new rows lie from there."""

from typing import NamedTuple

import numpy as np

from ...algebra.types import Array
from ...auto.fit.advancing import Progression
from ...containers.aligned import Aligned, Layout
from ...core.axes import spelled
from .tail import Tail


class State(NamedTuple):
    """How far `advance` has come."""

    step: int  # of the next row, counted from the start of the history
    time: float | None  # of the last row, if rows have times
    began: float | None  # the time of the first row that the last call moved past
    row: Array  # the last row, filled, in the user's units
    ages: Array  # for each series, the steps since its last reading
    extremes: Array  # of each series so far, by which a code in the next row is judged
    tail: Tail
    progression: Progression  # what the estimator remembers of the rows so far


def last_readings(readings: Array) -> tuple[Array, Array]:
    """For each series, its last reading or NaN, and the steps that the rows go on after it."""
    steps = np.arange(len(readings)).reshape(-1, *[1] * (readings.ndim - 1))
    last = np.where(np.isnan(readings), -1, steps).max(0)
    return np.take_along_axis(readings, last[None], 0)[0].astype(np.float64), len(readings) - 1 - last


def present_time(state: State, layout: Layout) -> float | None:
    """The rows up to this time have been seen. One that is a little off its step counts as that step."""
    if layout.step and layout.origin is not None:
        return layout.origin + (state.step - 0.5) * layout.step
    return state.time


def check_times(rows: Aligned, state: State, layout: Layout) -> None:
    """Refuse rows that do not reach the last call's, and those that would carry the mender far into the future."""
    if rows.times is None or state.time is None:
        return
    step = layout.step or 0
    if state.began is not None and rows.times.max() < state.began - step / 2:
        raise ValueError(
            "these rows go back in time: they all lie before those that the mender last advanced by; "
            "pass later rows, or use complete for an earlier stretch"
        )
    times = np.unique([*rows.times, state.time])
    distances = np.diff(times) - step  # one step is no jump
    if layout.longest_jump is None or not (distances > layout.longest_jump).any():
        return
    place = int(np.argmax(distances))
    before, after = (rows.label_at(time) for time in times[place : place + 2])
    start, end = ("the mender's last row" if label is None else spelled(label) for label in (before, after))
    raise ValueError(
        f"the times jump from {start} to {end}, which is longer than the whole history, or about a year; "
        "correct a mistyped date, or fit again"
    )
