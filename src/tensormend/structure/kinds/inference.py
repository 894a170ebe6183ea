"""The kind of a variable, where its attributes, its name or its values leave no doubt."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algebra.robust import thinned
from ...algebra.types import Array
from .levels import kind_of_levels

_DIRECTION = re.compile(r"(.* )?(wd|wdir|winddir|mwd|dir|direction|heading|bearing|azimuth|windrichtung)\d*( .*)?")
_LONGITUDE = re.compile(r"long|(.* )?(lon|lng|longitude)\d*( .*)?")
_NO_DIRECTION = re.compile(r"\b(std|sd|sigma|stdev|spread|spreading|error|variance|rad|radiation|sw|ppfd)\b")
_COUNT = re.compile(r"(.* )?(counts?|cnt)( .*)?|(number of|num|n) .+")
_RAIN = re.compile(r"(.* )?(rain|rainfall|precip|precipitation|prcp|snowfall|niederschlag)( .*)?")
_MOSTLY = 0.7  # zeros
_OFTEN = 0.4  # zeros, under a name such as rain
_FEWEST = 30  # values, for them to speak by themselves


def in_radians(attributes: Mapping[str, Any]) -> bool:
    return str(attributes.get("units", "")).lower() in ("rad", "radian", "radians")


def inferred_kind(
    name: str,
    attributes: Mapping[str, Any],
    readings: Array,
    stretch: Array,
    time: int | None,
    is_column: bool,
    is_map: bool,
) -> str:
    """The `readings` come from all over the variable, and the `stretch` is an unbroken part with NaN in its gaps.

    Zeros and a steady rise speak only in a column: a scan is mostly background.
    """
    words = " ".join(re.findall(r"[a-z]+\d*", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    standard, units = str(attributes.get("standard_name", "")), str(attributes.get("units", "")).lower()
    if "flag_values" in attributes:
        return "category"
    seen = thinned(readings, 20_000)
    if not len(seen):
        return "real"
    low, high = seen.min(), seen.max()
    turn = 2 * np.pi if in_radians(attributes) else 360
    circular = (_DIRECTION.fullmatch(words) or _LONGITUDE.fullmatch(words)) and not _NO_DIRECTION.search(words)
    named = circular or standard.endswith("direction") or standard == "longitude"
    in_degrees = units.startswith("deg") or units in ("", "°") or in_radians(attributes)
    if named and in_degrees and -turn / 2 <= low and high <= turn and high - low <= turn and np.ptp(seen) > turn / 4:
        return "angle"
    levels = kind_of_levels(words, seen, stretch, is_column=is_column, is_map=is_map)
    if low < 0:
        return levels or "real"
    whole, zeros = not (seen % 1).any(), np.mean(seen == 0)
    if whole and high == 1 and low == 0 and len(seen) >= _FEWEST / 2:
        return "category"
    if is_column and time is not None and len(seen) >= _FEWEST and _only_rises(stretch, time):
        return "cumulative"
    if whole and (_COUNT.fullmatch(words) or units in ("count", "counts")):
        return "count"
    rainy = _RAIN.fullmatch(words) or "precipitation" in standard or "rainfall" in standard
    if rainy:
        return "intermittent" if high and zeros > _OFTEN else "real"
    is_mostly_zero = high and is_column and len(seen) >= _FEWEST and zeros > _MOSTLY
    return levels or ("intermittent" if is_mostly_zero else "real")


def _only_rises(values: Array, time: int) -> bool:
    """But for rare drops to near nothing, and lone wrong readings."""
    rows = np.moveaxis(values, time, -1).reshape(-1, values.shape[time])[:20]
    series = [row[~np.isnan(row)] for row in rows]
    steps, before = np.concatenate([np.diff(x) for x in series]), np.concatenate([x[:-1] for x in series])
    rises, falls = np.count_nonzero(steps > 0), steps < 0
    # A meter rises by fits and starts, where a ramp is just a line.
    if (
        rises < _FEWEST / 2
        or falls.sum() > rises / 8
        or np.ptp(np.quantile(steps, (0.1, 0.9))) < 0.2 * np.median(steps)
    ):
        return False
    # A wrong reading is a drop that the step before or after it makes good.
    undone = (steps + np.r_[steps[1:], 0] >= 0) | (steps + np.r_[0, steps[:-1]] >= 0)
    doubtful = falls & (-steps < before / 2)
    return not (doubtful & ~undone).any() and doubtful.sum() <= rises / 100
