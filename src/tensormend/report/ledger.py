"""Totals and means by series and period, with their intervals. `--totals` and the report both read them here."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..core.records import Recovery
from . import amounts
from .layout import Layout
from .scene import units_of
from .tally import Tally

_LEVELS = (0.05, 0.95)


class Figures(NamedTuple):
    """Values with their 90 % intervals. NaN is for what cannot be told."""

    value: Array
    low: Array
    high: Array


class Ledger:
    """The sums of one variable. Its arrays have a row for each series, and a column for each period.

    `store(array, target)` assigns each block of `array` to its region of `target`, now or in a later pass.
    """

    def __init__(self, layout: Layout, kinds: Array, result: Recovery, store: Callable[[Any, Any], object]) -> None:
        self.layout, self.series, self.kinds = layout, layout.names(), kinds
        self._inside, self._store = result.domain, store
        given, time = layout.labels.array, layout.labels.time_axis

        has_value = result.domain & np.isfinite(result.data)
        was_given = result.domain & ~result.was_filled & np.isfinite(given)
        if time is not None and time in layout.labels.regular:  # a row that a table lacks is a gap, where land is not
            empty = ~has_value & along(layout.real_steps(), time, given.ndim)
        else:
            empty = ~has_value & (result.domain if result._left is None else result.domain | (result._left > 0))
        changed = result.was_filled if result.outliers is None else result.was_filled | result.outliers
        summands = self._summands(result.data)

        self.given = self._tally(np.where(was_given, given, np.nan))
        self.mended = self._tally(summands)
        self.draws: list[Tally] = []
        # These count entries.
        self.before, self.after = self._tally(was_given), self._tally(has_value)
        self.changed, self.empty = self._tally(changed & has_value), self._tally(empty)
        self._unsummed = self._tally(has_value & np.isnan(summands))  # a meter's reading that none follows

    def add_draw(self, draw: Any) -> None:
        self.draws.append(self._tally(self._summands(draw)))

    def _tally(self, array: Any) -> Tally:
        tally = Tally(self.layout.cells)
        self._store(array, tally)
        return tally

    def _summands(self, data: Any) -> Any:
        """The values, but for a meter what it consumed."""
        data, time = np.where(self._inside, data, np.nan), self.layout.labels.time_axis
        meters = self.layout.spread(self.kinds == "cumulative")
        if time is None or not meters.any():
            return data
        return np.where(meters, amounts.consumed(data, time, self.layout.following()), data)

    @property
    def possible(self) -> Array:
        """The entries that a complete series has. One that has no value at all has none."""
        return (self.after.sums + self.empty.sums) * self.after.sums.any(1, keepdims=True)

    @property
    def is_whole(self) -> Array:
        """Whether nothing is lacking: no gap stayed empty, and no row or map is absent."""
        whole = (self.after.sums > 0) & (self.empty.sums == 0) & (self._unsummed.sums == 0)
        return whole if self.layout.periods is None else whole & ~self.layout.periods.has_holes

    @property
    def has_mean(self) -> Array:
        return ~np.isin(self.kinds, (*amounts.NO_ARITHMETIC, "cumulative"))

    @property
    def is_amount(self) -> Array:
        units = units_of(self.layout.labels)
        named = zip(self.kinds, self.series, strict=True)
        return np.array([amounts.is_amount(kind, f"{name} {units}") for kind, name in named])

    def totals(self, by_period: bool = True) -> Figures:
        sums = np.array([tally.sums for tally in (self.mended, *self.draws)])
        return self._figures(sums, ~np.isin(self.kinds, amounts.NO_ARITHMETIC), by_period)

    def means(self, by_period: bool = True) -> Figures:
        sums = np.array([tally.weighted for tally in (self.mended, *self.draws)])
        areas = self.after.weighted if by_period else self.after.weighted.sum(1, keepdims=True)
        return Figures(*(figure / areas for figure in self._figures(sums, self.has_mean, by_period)))

    def _figures(self, sums: Array, wanted: Array, by_period: bool) -> Figures:
        """From the `sums` of the result and then of each draw, for the series that are `wanted`."""
        is_told: Any = self.is_whole
        is_exact = self.changed.sums == 0
        if not by_period:
            sums = sums.sum(-1, keepdims=True)
            is_told, is_exact = is_told.all(1, keepdims=True), is_exact.all(1, keepdims=True)
        value = np.where(is_told & wanted[:, None], sums[0], np.nan)
        if not self.draws:
            return Figures(value, *[np.where(is_exact, value, np.nan)] * 2)
        # These quantiles cover a further draw as often as they claim, however few there are.
        low, high = np.quantile(sums[1:], _LEVELS, 0, method="weibull")
        # The mean of what is nearly always 0 can lie above its 95th percentile.
        return Figures(value, np.minimum(low, value), np.maximum(high, value))
