"""Sums by series and by month, gathered block by block, so that a streamed result has them too."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array, Axes
from ..containers import Container
from ..containers.labels import cf_axis
from ..core.records import Plain, Question, Recovery
from .scene import Axis

Region = tuple[slice, ...]
_MOST_SERIES = 2000
_MOST_PERIODS = 72
_DRAWS = 39  # the second from either end then bounds 90 %
_UNITS = {"D": "day", "M": "month", "Y": "year"}


class Tally:
    """A target that sums and counts the numbers in each cell of a ledger."""

    def __init__(self, cells: list[Array], size: int) -> None:
        self._cells, self.sums, self.counts = cells, np.zeros(size), np.zeros(size)

    def __setitem__(self, region: Region, block: Array) -> None:
        cells = sum(
            along(own[part], axis, block.ndim) for axis, (own, part) in enumerate(zip(self._cells, region, strict=True))
        )
        known = np.isfinite(block)
        places = np.broadcast_to(cells, block.shape)[known]
        self.sums += np.bincount(places, block[known], len(self.sums))
        self.counts += np.bincount(places, minlength=len(self.sums))


@dataclass(frozen=True, eq=False)
class Ledger:
    """Its arrays have a row for each series, and a column for each period. A map is one series."""

    series: list[str]
    kinds: Array
    periods: Array | None  # the date on which each starts, if the data has dates
    cells: list[Array]  # for each axis, what a slice adds to the number of its cell
    tallies: dict[str, Tally]
    is_pooled: bool

    @classmethod
    def of(
        cls, result: Recovery, given: Any, labels: Container | None, store: Callable[[Any, Any], object]
    ) -> "Ledger | None":
        """None for data that has neither dates nor columns, such as a picture."""
        if labels is None:
            return None
        plain, shape, time = result._plain, given.shape, labels.time_axis
        dates = np.asarray(labels.coordinates.get(-1 if time is None else time, ()))
        is_dated = dates.dtype.kind == "M" and not np.isnat(dates).any()
        if not is_dated and not labels.columns:
            return None
        own = _series_axes(labels, shape) if is_dated else labels.columns
        periods, steps = _periods(dates) if is_dated else (None, None)
        cells, stride = [np.zeros(size, np.intp) for size in shape], 1 if periods is None else len(periods)
        if time is not None and steps is not None:
            cells[time] = steps
        for axis in reversed(own):
            cells[axis], stride = np.arange(shape[axis]) * stride, stride * shape[axis]

        axes = [
            Axis.of(n, shape[n], labels.axis_names and labels.axis_names[n], labels.coordinates.get(n)) for n in own
        ]
        names = [
            ", ".join(axis.caption(i) for axis, i in zip(axes, index, strict=True)) or labels.name or "all"
            for index in np.ndindex(*(shape[axis] for axis in own))
        ]
        kinds = np.broadcast_to("real" if result._kinds is None else result._kinds, shape)
        kinds = kinds[tuple(slice(None) if axis in own else 0 for axis in range(len(shape)))]
        data, filled, inside = (
            (plain.after, plain.was_filled, plain.domain) if plain else (result.data, result.was_filled, result.domain)
        )
        inside = True if inside is None else inside
        arrays = {
            "before": np.where(inside & ~filled, given, np.nan),
            "after": np.where(inside, data, np.nan),
            "inside": np.broadcast_to(inside, shape),
        }
        tallies = {name: Tally(cells, stride) for name in arrays}
        for name, array in arrays.items():
            store(array, tallies[name])
        return cls(names, np.ravel(kinds), periods, cells, tallies, len(own) + is_dated < len(shape))

    @property
    def unit(self) -> str:
        return "" if self.periods is None else _UNITS[np.datetime_data(self.periods.dtype)[0]]

    def sums(self, name: str) -> Array:
        return self.tallies[name].sums.reshape(len(self.series), -1)

    def counts(self, name: str) -> Array:
        return self.tallies[name].counts.reshape(len(self.series), -1)

    @property
    def possible(self) -> Array:
        """The entries that a complete series has. A row that a table lacks counts as a gap, and land does not."""
        return (
            self.sums("inside") if self.is_pooled else self.counts("inside") * self.sums("inside").any(1, keepdims=True)
        )

    @property
    def adds_up(self) -> Array:
        """For each series, whether its sum and its mean say anything."""
        return ~np.isin(self.kinds, ("angle", "category", "cumulative"))

    def drawn_sums(self, plain: Plain | None) -> Array | None:
        """The sums in each of several draws, along a first axis."""
        if plain is None or plain.answers is None:
            return None
        found = []
        for number in range(_DRAWS):
            draw, tally = (
                np.asarray(plain.answers(Question(seed=(0, number)))),
                Tally(self.cells, self.tallies["after"].sums.size),
            )
            tally[(slice(None),) * draw.ndim] = draw if plain.domain is None else np.where(plain.domain, draw, np.nan)
            found.append(tally.sums.reshape(len(self.series), -1))
        return np.array(found)


def band(drawn: Array) -> Array:
    """The two ends that hold 90 %."""
    return np.quantile(drawn, (0.05, 0.95), 0, method="weibull")


def _series_axes(labels: Container, shape: tuple[int, ...]) -> Axes:
    names = labels.axis_names or [""] * len(shape)
    letters = [cf_axis(name, labels.variables.get(name, {})) for name in names]
    is_map = {"X", "Y"} <= set(letters) and not labels.columns
    own = [n for n in range(len(shape)) if n != labels.time_axis and not (is_map and letters[n] in ("X", "Y"))]
    while math.prod(shape[axis] for axis in own) > _MOST_SERIES:
        own.remove(max(own, key=lambda axis: (axis not in labels.columns, shape[axis])))
    return tuple(own)


def _periods(dates: Array) -> tuple[Array, Array]:
    """Months, unless the data spans less than two, or very many. Also returns the period of each date."""
    days = np.ptp(dates.astype("M8[D]")).astype(int)
    starts = dates.astype("M8[D]" if days < 45 else "M8[M]" if days < 30.5 * _MOST_PERIODS else "M8[Y]")
    return np.arange(starts.min(), starts.max() + 1), (starts - starts.min()).astype(np.intp)
