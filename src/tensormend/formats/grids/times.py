"""Times under the CF conventions. cftime knows the calendars, the origins and their zones."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algebra.types import Array
from ...runtime.extras import require

EPOCH = "since 1970-01-01"
_REAL = ("standard", "gregorian", "proleptic_gregorian")  # the calendars that NumPy's dates can stand for
# cftime takes few of the prefixes that CF allows before seconds. Each has its name, its symbol and its power of ten.
_PREFIXES = (
    "femto f -15,pico p -12,nano n -9,micro [uµμ] -6,milli m -3,centi c -2,deci d -1,"
    "de[ck]a da 1,hecto h 2,kilo k 3,mega M 6,giga G 9"
)


def decoded(counts: Array, attributes: Mapping[str, Any]) -> Array | None:
    """NumPy's dates, or cftime's in a model's calendar, as xarray gives them. None if these are no times."""
    found = re.fullmatch(r"\s*(\w+)\s+(?:since|after|from)\s+(.*?)\s*", str(attributes.get("units")), re.IGNORECASE)
    if found is None:
        return None
    require("reading times", "cftime")
    import cftime

    calendar = str(attributes.get("calendar", "standard")).strip().lower()
    factor, unit = _plain_unit(found[1])
    origin = re.sub(r"([ T]\d\d?)(Z|\s*UTC)?$", r"\1:00", found[2])  # cftime would pass over an hour without minutes
    try:
        with warnings.catch_warnings(action="ignore"):
            zero, one = cftime.num2date([0, 1], f"{unit} since {origin}", calendar)
            start = cftime.date2num(zero, f"microseconds {EPOCH}", calendar)
    except (ValueError, TypeError):  # such as months, which have no fixed length
        return None
    step = factor * (one - zero).total_seconds()
    grain = "s" if step > 1 and not _has_fractions(counts, step) else "us"
    with np.errstate(invalid="ignore"):
        elapsed = np.rint(counts.astype(float) * (step if grain == "s" else step * 1e6)).astype(f"m8[{grain}]")
    times = np.datetime64(int(start), "us") + elapsed
    if calendar in _REAL:
        return times
    return None if np.isnat(times).any() else cftime.num2date(times.astype(np.int64), f"microseconds {EPOCH}", calendar)


def _has_fractions(counts: Array, step: float) -> bool:
    """Whether the times lie closer than whole seconds can tell. In others, a fraction is an error of rounding."""
    return bool((np.diff(np.unique(counts)) * step < 10).any())


def _plain_unit(unit: str) -> tuple[float, str]:
    """
    >>> _plain_unit("ms"), _plain_unit("kiloseconds"), _plain_unit("Days")
    ((0.001, 'seconds'), (1000.0, 'seconds'), (1, 'days'))
    """
    for name, symbol, power in map(str.split, _PREFIXES.split(",")):
        if re.fullmatch(rf"(?:(?i:{name})|{symbol})(?:s|(?i:sec(?:ond)?s?))", unit):
            return 10.0 ** int(power), "seconds"
    return (7, "days") if unit.lower() in ("week", "weeks") else (1, unit.lower())


def are_dates(labels: Array) -> bool:
    return labels.dtype.kind == "M" or (labels.size > 0 and hasattr(labels.flat[0], "calendar"))


def calendar_of(dates: Array) -> str:
    return "proleptic_gregorian" if dates.dtype.kind == "M" else dates.flat[0].calendar


def encoded(dates: Array) -> tuple[Array, dict[str, str]]:
    """Whole numbers, and the attributes that make them these dates."""
    calendar = calendar_of(dates)
    if dates.dtype.kind == "M":
        counts = dates.astype("M8[us]").astype(np.int64)
    else:
        import cftime

        counts = cftime.date2num(dates, f"microseconds {EPOCH}", calendar)
    if (counts % 10**6).any():
        return counts, {"units": f"microseconds {EPOCH}", "calendar": calendar}
    return counts // 10**6, {"units": f"seconds {EPOCH}", "calendar": calendar}
