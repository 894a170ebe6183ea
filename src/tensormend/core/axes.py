"""What is known of an axis, and how messages speak of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ..algebra.types import Array, Axes

# Variables are different quantities, as the columns of a table are. Series may be one quantity at different sizes.
Role = Literal["time", "space", "variable", "series", "sample", "unknown"]

_NAMED = 8  # slices that a message lists
_SECONDS = {"year": 31_557_600, "month": 2_629_800, "week": 604_800, "day": 86_400, "hour": 3600, "minute": 60}


@dataclass(frozen=True, eq=False)
class AxisInfo:
    number: int  # in the user's data
    name: str | None = None
    role: Role = "unknown"
    ordered: bool | None = None  # whether neighbours are alike; None leaves it to the values
    labels: Array | None = None  # one for each slice
    step: float | None = None  # the usual time between two slices, in seconds
    period: int | None = None  # the steps after which a pattern repeats
    positions: Array | None = None  # of the slices, if they are uneven or out of order; times are in seconds
    places: Array | None = None  # of stations: a row of coordinates for each, between which distances are straight
    wraps: bool = False
    first: int = 0  # the user's index of the first slice, in a part of the data
    units: Array | None = None  # for each slice, what it was divided by besides the unit of the problem
    owners: Array | None = None  # for each slice, a number for its variable: the classes of a category share one
    groups: Array | None = None  # of the rows of a table: for each, its class in each column of labels
    kept: Array | None = None  # the number of each step, if whole periods were cut from between them
    settled: bool = False  # whether the values have had their say
    is_internal: bool = False  # no axis of the data: it lists the slices that encode the variable `name`

    def __str__(self) -> str:
        return self.name or f"axis {self.number}"

    @property
    def is_variables(self) -> bool:
        """Whether each slice keeps its own limits, weights and errors."""
        return self.role in ("variable", "series")

    def taken(self, index: slice | Array) -> Self:
        arrays = {
            name: x[index]
            for name in ("labels", "positions", "places", "units", "owners", "groups", "kept")
            if (x := getattr(self, name)) is not None
        }
        # A part of a circle has two ends.
        wraps = self.wraps and (
            not isinstance(index, slice) or self.labels is None or len(arrays["labels"]) == len(self.labels)
        )
        first = self.first + (index.start or 0) if isinstance(index, slice) else self.first
        return replace(self, wraps=wraps, first=first, **arrays)

    def slices(self, index: Sequence[int] | Array) -> str:
        """Some slices, by their labels if they have any.

        >>> AxisInfo(1).slices([3]), AxisInfo(1, "station", labels=np.array(["Oslo", "Rome"])).slices([0, 1])
        ('slice 3 of axis 1', 'station Oslo and Rome')
        """
        if self.is_internal:
            return str(self)
        shown = [spelled(self.labels[i]) if self.labels is not None else str(self.first + i) for i in index[:_NAMED]]
        text = listed([*shown, f"{len(index) - _NAMED} more"] if len(index) > _NAMED else shown)
        if self.labels is None:
            return f"slice{'s' * (len(index) > 1)} {text} of {self}"
        return text if self.role == "variable" and self.labels.dtype.kind in "OU" else f"{self} {text}"

    def duration(self, steps: float) -> tuple[int, str] | None:
        """So many steps, as a round count of the largest unit that fits.

        >>> AxisInfo(0, step=3600).duration(170), AxisInfo(0, step=600).duration(72)
        ((1, 'week'), (12, 'hour'))
        """
        if self.step is None:
            return None
        for unit, size in _SECONDS.items():
            count = steps * self.step / size
            if round(count) and abs(count / round(count) - 1) < 0.15:
                return round(count), unit
        return max(1, round(steps * self.step)), "second"


def declared(axes: Iterable[AxisInfo], ordered: Axes) -> tuple[AxisInfo, ...]:
    """The axes, of which just these are ordered."""
    return tuple(
        replace(axis, ordered=n in ordered, role="unknown" if n in ordered and axis.is_variables else axis.role)
        for n, axis in enumerate(axes)
    )


def listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def named(axes: Iterable[AxisInfo]) -> str:
    """Some axes, in the user's order.

    >>> named(map(AxisInfo, (3, 0, 1))), named([AxisInfo(1, "station")])
    ('axes 0, 1 and 3', 'station')
    """
    axes = sorted(axes, key=lambda axis: axis.number)
    if len(axes) > 1 and not any(axis.name for axis in axes):
        return f"axes {listed(str(axis.number) for axis in axes)}"
    return listed(map(str, axes))


def spelled(label: object) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto")).replace("T", " ")
    return f"{label:.6g}" if isinstance(label, float | np.floating) else str(label)
