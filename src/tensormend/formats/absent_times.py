"""The times for which a series of grids has no map, and the series with an empty map at each of them."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..containers import is_lazy
from ..core.axes import spelled
from .grids.times import are_dates
from .kinds import FRAMES, output_kind
from .source import Content, Coordinate, FileError, Source
from .stored import Stored, require_room

_OFF_STEP = 0.1  # of a step
_MOST_ADDED = 10  # for each time that is there
_SHORTEST_MONTH = np.timedelta64(28, "D")


@dataclass(kw_only=True)
class Extended(Stored):
    """It has more times than its files, and so is written as a new file and not as a copy."""

    def can_copy(self, path: Path) -> bool:
        return False

    def check_output(self, path: Path) -> list[str]:
        if output_kind(path) is FRAMES:
            raise FileError("--add-rows writes all the times of a grid into one file; name one, such as -o filled.nc")
        return super().check_output(path)

    def write_copy(self, path: Path, fills: Any) -> None:
        raise AssertionError("no copy can hold the added times")


def heeding_absent_times(source: Source, adds: bool) -> Source:
    """The source with a sentence on the times that it lacks; and if it `adds` them, with those as gaps."""
    axis = source.time_axis
    times = None if axis is None else source.coordinates.get(axis)
    if axis is None or times is None or not (are_dates(times) or times.dtype.kind in "iuf"):
        if adds:
            raise FileError(f"--add-rows is for tables and for grids with times, and {source.path} has none")
        return source
    lacking = steps_lacking(times)
    if not (count := int(lacking.sum())):
        return source
    after = spelled(times[np.argmax(lacking)])
    absent = f"{count:,} absent time{'s' * (count > 1)}"
    if not adds:
        source.absent_times = count
        source.understood.append(f"--add-rows would also write {absent}.")
        return source
    if count > _MOST_ADDED * len(times):
        raise FileError(f"--add-rows would invent {absent} beside {len(times):,}; check the date after {after}")
    source.understood.append(f"Adding {absent}.")
    assert isinstance(source, Stored)
    return _extended(source, axis, lacking)


def _months(times: Array) -> Array | None:
    """The times as months, if that is their step."""
    if times.dtype.kind != "M" or np.diff(times).min() < _SHORTEST_MONTH:
        return None
    months = times.astype("M8[M]")
    since, until = times - months, (months + 1) - times
    return months if min(np.ptp(since), np.ptp(until)) <= np.timedelta64(3, "D") else None


def usual_step(times: Array) -> Any:
    steps = np.sort(np.diff(times))
    return steps[(len(steps) - 1) // 3]


def steps_lacking(times: Array) -> Array:
    """After each time, how many are absent. None are, unless the times rise and most of them by whole steps."""
    lacking = np.zeros(len(times), np.intp)
    if len(times) < 3 or not (times[1:] > times[:-1]).all():
        return lacking
    if (months := _months(times)) is not None:
        times = months
    multiples = (np.diff(times) / usual_step(times)).astype(np.float64)
    if np.mean(np.abs(multiples - np.rint(multiples)) < _OFF_STEP) >= 0.9:
        lacking[:-1] = (np.rint(multiples) - 1).clip(0)
    return lacking


def _extended(source: Stored, axis: int, lacking: Array) -> Extended:
    times = source.coordinates[axis]
    before = np.repeat(np.arange(len(times)), lacking + 1)  # for each new time, the last one that is there
    since = np.arange(len(before)) - np.searchsorted(before, before)
    if (months := _months(times)) is None:
        every = times[before] + since * usual_step(times)
    else:
        start = months[before] + since * usual_step(months)
        last_day = (start + 1).astype(times.dtype) - np.timedelta64(1, "D")
        every = np.where(since, np.minimum(start + (times - months)[before], last_day), times[before])

    def repeated(x: Any) -> Any:
        return x if x is None or x.shape[axis] == 1 else x[(slice(None),) * axis + (before,)]

    shape = (*source.array.shape[:axis], len(every), *source.array.shape[axis + 1 :])
    if not is_lazy(source.array):
        require_room(source.path, shape, source.array.dtype)
    name = (source.axis_names or ())[axis]
    supports = {key: one for key, one in source.supports.items() if name not in one.dimensions}
    stated = source.supports[name].attributes if name in source.supports and not are_dates(times) else {}
    supports[name] = Coordinate((name,), every, {key: stated[key] for key in ("units", "calendar") if key in stated})
    linked = {key: read for key, read in source.linked.items() if name not in read().dimensions}
    changes = {
        "array": np.where(along(since > 0, axis, len(shape)), np.nan, repeated(source.array)),
        "domain": repeated(source.domain),
        "coordinates": source.coordinates | {axis: every},
        "supports": supports,
        "linked": linked,
        "absent_times": int(lacking.sum()),
    }
    extended = Extended(**{field.name: getattr(source, field.name) for field in fields(Stored)} | changes)
    extended.note(Content.OTHER_ARRAYS, len(supports) + len(linked) < len(source.supports) + len(source.linked))
    return extended
