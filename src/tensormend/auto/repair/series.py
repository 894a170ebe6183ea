"""The data as a list of series, each of which runs along the whole of its time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.modes import along, other_axes
from ...algebra.robust import thinned
from ...algebra.types import Array, Axes, Shape
from ...core.axes import AxisInfo
from ...structure.table import AsTable

_SEAMLESS = 0.9  # the step from one day into the next, over that back to its own beginning


@dataclass(frozen=True)
class SeriesLayout:
    """Between a tensor and series × steps."""

    table: AsTable
    timed: bool  # whether the steps have an order

    @classmethod
    def of(cls, x: Array, ordered: Axes, variables: Axes) -> Self | None:
        """None for a picture or a grid. `x` has NaN in its gaps."""
        if not ordered:
            return cls(AsTable(other_axes(x.ndim, *variables), x.shape), False)
        for hours in ordered:
            for days in other_axes(x.ndim, hours, *variables):
                if set(ordered) <= {days, hours} and _continues(x, days, hours):
                    return cls(AsTable((days, hours), x.shape), True)
        return cls(AsTable(ordered, x.shape), True) if len(ordered) == 1 else None

    def forward(self, x: Array) -> Array:
        return self.table.table(x).T.copy()

    def inverse(self, series: Array) -> Array:
        return self.table.inverse(series.T)

    def by_series(self, x: Array) -> Array:
        """One entry for each series, of an array that is the same at every step."""
        first = tuple(slice(1 if axis in self.table.rows else None) for axis in range(x.ndim))
        return self.table.table(np.broadcast_to(x, self.table.shape)[first])[0]

    def step(self, axes: Sequence[AxisInfo]) -> float | None:
        """In seconds. Where one cycle runs on into the next, and no label says otherwise, those are days."""
        *days, hours = self.table.rows
        return axes[hours].step or (86400 / self.table.shape[hours] if days else None)

    def names(self, axes: Sequence[AxisInfo]) -> list[str]:
        """Of the series, where an axis of variables names them."""
        for axis in self.table.columns[::-1]:
            info = axes[axis]
            labels = np.array([info.name]) if info.is_internal else info.labels
            if labels is not None and info.is_variables:
                return list(map(str, self.by_series(along(labels, axis, len(axes)))))
        return []

    @property
    def series_shape(self) -> Shape:
        return tuple(self.table.shape[axis] for axis in self.table.columns)


def _continues(x: Array, days: int, hours: int) -> bool:
    """Whether each day ends where the next one begins, rather than where it began itself."""
    if x.shape[days] < 3:
        return False
    turned = np.moveaxis(x, (days, hours), (-2, -1))
    first, last = (thinned(turned[..., end].reshape(-1, x.shape[days]), 1000) for end in (0, -1))
    seams, loops = np.sqrt(np.abs(first[:, 1:] - last[:, :-1])), np.sqrt(np.abs(first[:, 1:] - last[:, 1:]))
    known = np.isfinite(seams + loops)
    return bool(known.sum() >= 10 and seams[known].sum() ** 2 < _SEAMLESS * loops[known].sum() ** 2)
