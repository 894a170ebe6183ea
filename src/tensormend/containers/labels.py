"""What the labels say of each axis. They outrank whatever the values suggest."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..core.axes import AxisInfo, Role
from ..structure.positions import is_even
from .base import Container

_NAMES = {
    "T": r"t|(.*_)?(time|date)s?(_.*|\d*)|day|week|month|year|hour|frame",
    "Y": r"(.*_|[rnx])?lat(itude)?s?(_.*|\d*)|n?y(_.*|dim|c|t|h)?|n?j|rows?|northing|south_north|eta_.*",
    "X": r"(.*_|[rnx])?lon(g|gitude)?s?(_.*|\d*)|n?x(_.*|dim|c|t|h)?|n?i|col(umn)?s?|easting|west_east|xi_.*",
    "Z": r"z|depth.*|.*_depth|p?lev(el)?|height|alt(itude)?|pressure|s_rho|layer",
}
_VARIABLES = re.compile(r"(variable|var|column|feature|parameter|pollutant|quantity)s?")


def cf_axis(name: str, attributes: Mapping[str, Any]) -> str | None:
    """T, Y, X or Z: from the attributes of the axis's coordinate under the CF conventions, or else from its name."""
    units, declared = str(attributes.get("units", "")).lower(), str(attributes.get("axis", "")).upper()
    if declared in _NAMES:
        return declared
    for letter, pattern in ("T", r"\w+ since .*"), ("Y", r"degrees?[_ ]?n(orth)?"), ("X", r"degrees?[_ ]?e(ast)?"):
        if re.fullmatch(pattern, units):
            return letter
    if "positive" in attributes:
        return "Z"
    return next((letter for letter, pattern in _NAMES.items() if re.fullmatch(pattern, name.lower())), None)


def labelled_axes(container: Container) -> tuple[AxisInfo, ...]:
    return tuple(_axis(container, number, size) for number, size in enumerate(container.array.shape))


def _axis(container: Container, number: int, size: int) -> AxisInfo:
    name = container.axis_names[number] if container.axis_names else None
    labels = container.coordinates.get(number)
    labels = np.ma.getdata(np.asarray(labels)) if labels is not None and np.shape(labels) == (size,) else None
    kind = "" if labels is None else labels.dtype.kind
    attributes = container.variables.get(name or "", {})
    role: Role = "unknown"
    ordered = None
    if number == container.time_axis:
        role, ordered = "time", True
    elif number in container.columns and not _is_scale(labels):
        role, ordered = "variable", False
    elif name and kind in ("O", "U", "S"):
        role, ordered = "variable" if _VARIABLES.fullmatch(name.lower()) else "unknown", False
    elif (
        name
        and kind in ("f", "i")
        and (letter := cf_axis(name, attributes)) in ("X", "Y", "Z")
        and (kind == "f" or letter == "Z" or attributes or "l" in name[:1])
    ):
        role, ordered = "space", True
    named = name not in (None, f"axis_{number}", f"dim_{number}")
    axis = AxisInfo(number, name if named else None, role, ordered, labels)
    if number in container.places and role != "time":
        return replace(axis, role="series", ordered=False, places=as_places(container.places[number], axis, size))
    if labels is None or not (role in ("time", "space") or (kind == "f" and role == "unknown")):
        return axis
    axis = with_positions(axis, labels) or axis
    if number in container.regular or (not ordered and axis.positions is not None and len(np.unique(labels)) < size):
        return replace(axis, positions=None)
    east = "east" in str(attributes.get("units")) or re.fullmatch(r"(.*_)?lon(g|gitude)?", (name or "").lower())
    if east and kind in "fiu" and size > 2 and is_even(turned := np.unwrap(labels, period=360)):
        return replace(axis, positions=None, wraps=bool(abs(np.ptp(turned) * size / (size - 1) - 360) < 90 / size))
    return axis


def with_positions(axis: AxisInfo, given: Any) -> AxisInfo | None:
    """With the step, if these are times, and with positions, if they are uneven or unsorted.

    None if they are neither times nor numbers.
    """
    values = np.asarray(given)
    if (
        values.dtype.kind == "O" and len(values) and hasattr(values[0], "timetuple")
    ):  # with a zone, or in a model's calendar
        values = np.array([np.timedelta64(round((one - values[0]).total_seconds() * 1e6), "us") for one in values])
    if is_time := values.dtype.kind in "mM":
        values = (values - values[0]) / np.timedelta64(1, "s")
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        return None
    values, steps = values.astype(np.float64), np.diff(np.unique(values))
    plain = is_even(values) and (axis.role != "time" or values[0] <= values[-1])
    step = float(np.median(steps)) if is_time and len(steps) else None
    return replace(axis, step=step, positions=None if plain or not len(steps) else values)


def as_places(given: Any, axis: AxisInfo, size: int) -> Array:
    """From columns of coordinates, which are matched by label if they have the axis's.

    Degrees become points in space.
    """
    columns: dict[Any, Array] = (
        {str(key).lower(): np.asarray(given[key]) for key in given}
        if hasattr(given, "keys")
        else dict(enumerate(np.transpose(given)))
    )
    labels = None if axis.labels is None else list(map(str, axis.labels))
    for keys in (getattr(given, "index", ()), *columns.values()) if labels else ():
        if (rows := {str(key): row for row, key in enumerate(keys)}).keys() >= set(labels or ()):
            columns = {
                name: column[[rows[label] for label in labels or ()]]
                for name, column in columns.items()
                if column is not keys
            }
            break
    numeric = {name: column.astype(np.float64) for name, column in columns.items() if column.dtype.kind in "fiu"}
    lat, lon = (
        next((x for name, x in numeric.items() if re.fullmatch(pattern, str(name))), None)
        for pattern in ("lat(itude)?", "lo?ng?(gitude)?")
    )
    if lat is not None and lon is not None:
        if np.abs(lat).max() > 90:
            raise ValueError(f"the latitudes of {axis} must be degrees from -90 to 90; are lat and lon swapped?")
        lat, lon = np.radians(lat), np.radians(lon)
        numeric = dict(enumerate([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]))
    places = np.transpose(list(numeric.values()))
    if not numeric or len(places) != size:
        raise ValueError(
            f"coords needs one row of numbers for each of the {size} along {axis}: {axis.slices(range(size))}"
        )
    if not np.isfinite(places).all():
        raise ValueError(f"coords has no place for {axis.slices(np.flatnonzero(~np.isfinite(places).all(1)))}")
    return places


def _is_scale(labels: Array | None) -> bool:
    """Columns that are headed by rising numbers, such as wavelengths, may be one quantity. A count says nothing."""
    try:
        numbers = np.asarray(labels, float)
    except (TypeError, ValueError):
        return False
    return numbers.size > 4 and bool((np.diff(numbers) > 0).all()) and numbers[0] not in (0, 1)
