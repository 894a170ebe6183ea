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
from .places import as_places

_NAMES = {
    "T": r"t|(.*_)?(time|date)s?(_.*|\d*)|day|week|month|year|hour|frame",
    "Y": r"(.*_|[rnx])?lat(itude)?s?(_.*|\d*)|n?y(_.*|dim|c|t|h)?|n?j|rows?|northing|south_north|eta_.*",
    "X": r"(.*_|[rnx])?lon(g|gitude)?s?(_.*|\d*)|n?x(_.*|dim|c|t|h)?|n?i|col(umn)?s?|easting|west_east|xi_.*",
    "Z": r"z|depth.*|.*_depth|p?lev(el)?|height|alt(itude)?|pressure|s_rho|layer",
}
_VARIABLES = re.compile(r"(variable|var|column|feature|param(eter)?|pollutant|quantity|element|measure|metric)s?")
_SECONDS = {"millisecond": 1e-3, "sec": 1, "min": 60, "h": 3600, "d": 86_400}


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


def time_units(attributes: Mapping[str, Any]) -> tuple[float, str] | None:
    """The seconds in a unit such as "days since 1900-1-1", and its origin."""
    found = re.fullmatch(rf"({'|'.join(_SECONDS)})[a-z]* since (.*)", str(attributes.get("units")).strip(), re.I)
    return (_SECONDS[found[1].lower()], found[2]) if found else None


def places_beside(
    dimensions: tuple[str, ...], coordinates: Mapping[str, tuple[Any, Any, Mapping[str, Any]]]
) -> dict[int, dict[str, Array]]:
    """For each axis of stations, the two coordinates that run along it. Each has dimensions, values and attributes."""
    places = {}
    for axis, dimension in enumerate(dimensions):
        beside = {
            cf_axis(name, attributes): (f"{name} {attributes.get('units')}".lower(), values)
            for name, (own, values, attributes) in coordinates.items()
            if own == (dimension,) and name != dimension and values.dtype.kind == "f"
        }
        if {"X", "Y"} <= beside.keys() and cf_axis(dimension, {}) != "T":
            (words, north), (_, east) = beside["Y"], beside["X"]
            if np.isfinite(north + east).all():
                names = ("lat", "lon") if re.search("lat|degree", words) else "yx"
                places[axis] = dict(zip(names, map(np.asarray, (north, east)), strict=True))
    return places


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
    elif number in container.samples:
        role, ordered = "sample", False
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
    axis = AxisInfo(number, name if named else None, role, ordered, labels, groups=None if number else container.groups)
    if number in container.places and role != "time":
        return replace(axis, role="series", ordered=False, places=as_places(container.places[number], axis, size))
    if labels is None or not (role in ("time", "space") or (kind == "f" and role == "unknown")):
        return axis
    if role == "time" and kind in "fiu" and (units := time_units(attributes)) and np.isfinite(labels).all():
        labels = np.rint(labels * (1e3 * units[0])).astype("m8[ms]")  # in a calendar that NumPy lacks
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


def _is_scale(labels: Array | None) -> bool:
    """Columns that are headed by rising numbers, such as wavelengths, may be one quantity. A count says nothing."""
    try:
        numbers = np.asarray(labels, float)
    except (TypeError, ValueError):
        return False
    return numbers.size > 4 and bool((np.diff(numbers) > 0).all()) and numbers[0] not in (0, 1)
