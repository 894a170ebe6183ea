"""The places of stations, from columns of coordinates."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..core.axes import AxisInfo
from ..core.notes import KeywordError

_DEGREES = r"(.*[_ ])?lat(itude)?([_ (].*)?", r"(.*[_ ])?lo?ng?(itude)?([_ (].*)?"
_PLANE = r"(.*[_ ])?(y|north(ing)?)([_ (].*)?", r"(.*[_ ])?(x|east(ing)?)([_ (].*)?"


def spelled(labels: Iterable[Any]) -> list[str]:
    """So that Oslo is OSLO, and station 7.0 is station 007."""
    return [re.sub(r"^0+(?=\d+$)", "", str(label).strip().casefold().removesuffix(".0")) for label in labels]


def as_places(given: Any, axis: AxisInfo, size: int, covariates: Collection[Any] = ()) -> Array:
    """A row of coordinates for each slice, between which distances are straight: degrees become points in space."""
    columns: dict[str, Array] = (
        {str(key).lower(): np.asarray(given[key]) for key in given}
        if hasattr(given, "keys")
        else {str(number): column for number, column in enumerate(np.transpose(given))}
    )
    key, rows = _matched(getattr(given, "index", ()), columns, axis)
    numeric = {name: x.astype(np.float64) for name, x in columns.items() if x.dtype.kind in "fiu" and name != key}
    if degrees := _pair(numeric, _DEGREES):
        if (np.abs(degrees[0]) > 90).any():
            raise ValueError(f"the latitudes of {axis} must be degrees from -90 to 90; are lat and lon swapped?")
        lat, lon = np.radians(degrees)
        places = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    else:
        places = np.transpose(_pair(numeric, _PLANE) or list(numeric.values()))
    if not numeric or (rows is None and len(places) != size):
        raise KeywordError.about(
            "coords", f"needs one row of numbers for each of the {size} along {axis}: {axis.slices(range(size))}"
        )
    placeless = np.zeros(size, bool)  # a covariate belongs to no station, and its place stays NaN
    if rows is not None:
        placeless = (rows < 0) & np.isin(spelled(axis.labels), spelled(covariates))  # type: ignore[arg-type]
        places = np.where(rows[:, None] < 0, np.nan, places[rows])
    if (lacking := ~np.isfinite(places).all(1) & ~placeless).any():
        raise KeywordError.about("coords", f"has no place for {axis.slices(np.flatnonzero(lacking))}")
    return places


def _pair(columns: dict[str, Array], patterns: tuple[str, str]) -> list[Array]:
    found = [[x for name, x in columns.items() if re.fullmatch(pattern, name)] for pattern in patterns]
    return [some[0] for some in found] if all(found) else []


def _matched(index: Any, columns: dict[str, Array], axis: AxisInfo) -> tuple[str | None, Array | None]:
    """The column that names the slices, unless the index does; and the row of each, or -1. No rows is in order."""
    if axis.labels is None:
        return None, None
    labels, found = spelled(axis.labels), []
    for name, keys in ((None, index), *columns.items()):
        is_text = len(keys) and isinstance(next(iter(keys)), str)
        known = {key: row for row, key in enumerate(spelled(keys))}
        rows = np.array([known.get(label, -1) for label in labels])
        # A few numbers may match by chance. A few names do not, and to go by the order would then be a slip.
        if (rows >= 0).all() or (is_text and (rows >= 0).any()):
            found.append((name, rows))
    return max(found, key=lambda one: np.count_nonzero(one[1] >= 0), default=(None, None))
