"""What the labels say of each axis. They outrank whatever the values suggest."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..core.axes import AxisInfo, Role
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
    role: Role = "unknown"
    ordered = None
    if number == container.time_axis:
        role, ordered = "time", True
    elif number in container.columns and not _is_scale(labels):
        role, ordered = "variable", False
    elif name and kind in ("O", "U", "S"):
        role, ordered = "variable" if _VARIABLES.fullmatch(name.lower()) else "unknown", False
    elif name and kind == "f" and cf_axis(name, {}) in ("X", "Y", "Z"):
        role, ordered = "space", True
    named = name not in (None, f"axis_{number}", f"dim_{number}")
    return AxisInfo(number, name if named else None, role, ordered, labels, _step(labels))


def _is_scale(labels: Array | None) -> bool:
    """Columns that are headed by rising numbers, such as wavelengths, may be one quantity. A count says nothing."""
    try:
        numbers = np.asarray(labels, float)
    except (TypeError, ValueError):
        return False
    return numbers.size > 4 and bool((np.diff(numbers) > 0).all()) and numbers[0] not in (0, 1)


def _step(labels: Array | None) -> float | None:
    if labels is None or labels.dtype.kind not in "mM" or len(labels) < 2:
        return None
    return float(np.median(np.diff(np.sort(labels[:10_000])) / np.timedelta64(1, "s"))) or None
