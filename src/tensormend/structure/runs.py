"""The gaps that the user wants left empty: long runs, the ends of a series, and wide voids in a map."""

import re
from datetime import timedelta
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array
from ..core.axes import AxisInfo
from ..core.inputs import Left

_UNITS = {
    "ms|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1,
    "mins?|minutes?|t": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86_400,
    "w|weeks?": 604_800,
}


class LongestRun(NamedTuple):
    """The longest run of gaps that is filled."""

    length: float
    in_seconds: bool  # or else in steps


def longest_run(max_gap: Any, time: AxisInfo) -> LongestRun:
    text = str(max_gap).strip().lower()
    if isinstance(max_gap, timedelta | np.timedelta64):
        seconds = float(np.timedelta64(max_gap) / np.timedelta64(1, "s"))
    elif isinstance(max_gap, Integral | str) and text.isdigit():
        return LongestRun(int(text), False)
    else:
        parts = re.fullmatch(r"(\d+\.?\d*)\s*([a-z]+)", text) if isinstance(max_gap, str) else None
        sizes = [float(parts[1]) * size for unit, size in _UNITS.items() if parts and re.fullmatch(unit, parts[2])]
        seconds = sizes[0] if sizes else -1
    if not seconds >= 0:
        raise ValueError(
            f"max_gap must be a number of steps, or a duration in s, min, h, d or w such as '6h', not {max_gap!r}"
        )
    if time.step is None:
        raise ValueError(f"max_gap={max_gap!r} is a duration, and {time} has no times; give a number of steps")
    return LongestRun(seconds, True)


def left_empty(known: Array, axis: int, time: AxisInfo, longest: LongestRun | None, extrapolate: bool) -> Array:
    """For each gap, the reason to leave it, or 0. A run lasts as long as the readings that it lacks would have."""
    size = known.shape[axis]
    order = np.arange(size) if time.positions is None else np.argsort(time.positions, kind="stable")
    known, places = np.moveaxis(known, axis, -1)[..., order], np.arange(1, size + 1, dtype=np.int32)
    before = np.maximum.accumulate(known * places, -1)
    after = np.minimum.accumulate(np.where(known, places, size + 1)[..., ::-1], -1)[..., ::-1]
    reasons = np.zeros(known.shape, np.int8)
    if longest:
        step = (time.step or 1) if longest[1] else 1
        clock = time.positions[order] if longest[1] and time.positions is not None else places * float(step)
        clock = np.r_[clock[0] - step, clock, clock[-1] + step]
        reasons[clock[after] - clock[before] - step > longest[0] * (1 + 1e-9)] = Left.TOO_LONG
    if not extrapolate:
        reasons[(before == 0) | (after > size)] = Left.AT_AN_END
    return np.moveaxis((reasons * ~known)[..., np.argsort(order)], -1, axis)


def wide_voids(gaps: Array, widest: int) -> Array:
    """The connected voids of a map that somewhere hold a square of gaps whose side is more than `widest` cells."""
    from scipy import ndimage

    centres = ndimage.minimum_filter(gaps, widest + 1, mode="constant")
    voids, count = ndimage.label(gaps)
    is_wide = np.zeros(count + 1, bool)
    is_wide[voids[centres]] = True
    return is_wide[voids]
