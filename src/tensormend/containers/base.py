"""Plain, masked and Dask arrays, and what every container offers."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array, Axes
from ..core import checks
from ..core.notes import KeywordError
from ..structure.censoring import Limits
from ..structure.flags import Flag


def with_mask(x: Any) -> Any:
    """A masked array, if `x` has a mask that `numpy.asarray` would drop: a netCDF4 variable, or a list of slices."""
    if isinstance(x, list | tuple):
        return np.ma.stack(x) if any(isinstance(item, np.ma.MaskedArray) for item in x) else x
    return np.asanyarray(x) if type(x).__module__.startswith("netCDF4") else x


class Surface(NamedTuple):
    """A mask of land and sea, or of more types. Which of them have values is left to the data."""

    name: str
    types: Array  # it broadcasts to the data


class Instances(NamedTuple):
    """In a ragged array, whose each observation is."""

    axis: int  # of the observations
    name: str  # of the dimension of the stations, profiles or tracks
    owners: Array
    places: Array | None  # of each observation, in time or in depth
    is_time: bool


class Container:
    """The user's object as one array, and the way back. A labelled container overrides what it must."""

    array: Array
    masked: Array | None = None  # gaps that the container itself marks, other than by NaN
    rejected: Array | None = None  # those of them that are wrong readings, which no limit on gaps keeps empty
    present: Array | None = None  # false where the array has a cell that the object lacks; None is everywhere
    axis_names: tuple[str, ...] | None = None
    time_axis: int | None = None  # if the labels tell
    coordinates: Mapping[int, Any] = MappingProxyType({})  # for some axes, a label for each slice
    columns: Axes = ()  # the axes of a table's columns
    regular: Axes = ()  # those that were laid out in even steps, whatever their labels
    samples: Axes = ()  # those that list subjects, in no order
    places: Mapping[int, Any] = MappingProxyType({})  # for an axis of stations, columns of their coordinates
    cell_axes: Axes | None = None  # in a series of maps, the axes that place a cell
    surface: Surface | None = None  # a land mask that came with the data
    instances: Instances | None = None  # if the array is ragged
    valid: tuple[Array, Array] | None = None  # the range that the labels allow; its ends broadcast to the array
    name: str | None = None  # of the data, if it is one variable
    variables: Mapping[str, Mapping[str, Any]] = MappingProxyType({})  # the attributes of variables and coordinates
    classes: Mapping[str, Any] = MappingProxyType({})  # for variables of text, what each code 0, 1, ... stands for
    limits: Limits | None = None  # of the gaps that state one, such as "<0.5", in the shape of the array
    subjects: Mapping[str, Array] = MappingProxyType({})  # for columns that name them, that of each row of a table
    groups: Array | None = None  # for each row of a table, its class in each column of text that has a few
    flags: Sequence[Flag] = ()  # the quality flags of its variables
    covariates: tuple[str, ...] = ()
    utc_offsets: Array | None = None  # of the labels along time, in microseconds
    notes: Sequence[str] = ()  # warnings

    def __init__(self, x: Any) -> None:
        try:
            self.array = np.asarray(x)
        except ValueError as error:
            raise ValueError(f"the data must be a regular array: {error}") from None

    def mask(self, name: str, mask: Any) -> Any:
        """A mask that the user gave in the object's own layout, as something that broadcasts to `array`."""
        mask = with_mask(mask)
        return mask.filled(0) if isinstance(mask, np.ma.MaskedArray) else mask

    def flagged(self, judge: Callable[..., Any]) -> Any:
        """All that `judge(flag, values)` marks for any of the flags, in the shape of `array`; or None."""
        found: Any = None
        for flag in self.flags:
            marks = judge(flag, self.array[flag.region] if flag.region else self.array)
            if marks is None:
                continue
            if flag.region:
                found = np.zeros(self.array.shape, bool) if found is None else found
                found[flag.region] |= marks
            else:
                marks = np.broadcast_to(marks, self.array.shape)
                found = marks.copy() if found is None else found | marks
        return found

    def covariate(self, given: Any) -> Any:
        """Likewise for a covariate, with NaN in its gaps."""
        return (
            np.ma.filled(given.astype(float), np.nan)
            if isinstance(given, np.ma.MaskedArray)
            else given
            if hasattr(given, "chunks")
            else np.asarray(given)
        )

    def axes(self, name: str, axes: Any) -> Any:
        """An axis or a list of them, with names turned into numbers."""
        if axes is None or self.axis_names is None:
            return axes
        if checks.is_sequence(axes):
            return [self.axes(name, axis) for axis in axes]
        if isinstance(axes, str) and axes not in self.axis_names:
            raise KeywordError.about(name, f"names the axis {axes!r}, but the axes are {', '.join(self.axis_names)}")
        return self.axis_names.index(axes) if isinstance(axes, str) else axes

    def categories(self) -> dict[str, list[Any]]:
        """For each variable that was text, the classes that its numbers stand for."""
        return {name: np.asarray(classes, object).tolist() for name, classes in self.classes.items()}

    def wrap(self, data: Array, domain: Array | None) -> Any:
        """Recovered values, in the kind of object that came in."""
        return data

    def wrap_companion(self, array: Array) -> Any:
        """Flags or standard errors, one for each entry."""
        return array

    def wrap_summary(self, array: Array) -> Any:
        """An array with length 1 along some axes, as something that broadcasts to the recovered object."""
        return array


class Rearranged(Container):
    """Another container's array in a new layout, which may have more entries. A result is taken back to the `inner`."""

    inner: Container

    def own(self, x: Any, absent: Any = 0) -> Any:
        """An array of this layout in that of the inner container. Entries that this one lacks get `absent`."""
        raise NotImplementedError

    def own_summary(self, x: Any) -> Any:
        """The same for an array that has length 1 along some axes."""
        return self.own(x)


class LazyContainer(Container):
    def __init__(self, x: Any) -> None:
        self.array = x


class Labelled(Container):
    """An array from a file, with what the file says of it. The results stay plain arrays."""

    def __init__(self, array: Any, **labels: Any) -> None:
        self.array = array
        vars(self).update(labels)


class MaskedContainer(Container):
    def __init__(self, x: np.ma.MaskedArray) -> None:
        self.array, self._fill_value = np.ma.getdata(x), x.fill_value
        self.masked = np.ma.getmaskarray(x)

    def wrap(self, data: Array, domain: Array | None) -> Any:
        still_masked = False if domain is None else self.masked & ~domain
        return np.ma.MaskedArray(data, still_masked, fill_value=self._fill_value)
