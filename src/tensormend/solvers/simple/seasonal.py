"""The calendar as a fill of its own, and as what is taken out of the data before its days are laid side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ...algebra.fields.layers import layered_fill
from ...algebra.types import Array, Axes
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...structure.periods import Cycles
from ...structure.table import AsTable
from ..gaussian.var import has_series
from ..gaussian.warping import Warp
from .calendar import Calendar, nearby_days

_fitted: WeakKeyDictionary[Problem, tuple[Warp, Calendar]] = WeakKeyDictionary()  # many candidates ask for the same


@dataclass(frozen=True)
class Seasonal(Method):
    """What is usual at that hour, day and season, plus a smooth fill of how the readings nearby differ from that."""

    name = "calendar"
    least_order = 1

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(range(problem.order))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        view = AsTable.of(problem)
        table = view.forward(problem)
        warp, calendar = _calendar_of(problem, table)
        values = warp.values(table)
        usual = calendar.usual(values, table, 0)
        usual = usual + nearby_days((values - usual) * table.observed, table)
        filled = usual + layered_fill((values - usual) * table.observed, table.observed, (0,))
        yield Iterate(0, 0, lambda: Fit(view.inverse(warp.inverse(filled.astype(table.dtype)))))


def cycles_of(problem: Problem) -> Cycles | None:
    """None unless the data is series in time, which may have a cycle."""
    if len(problem.ordered) != 1 and not has_series(problem):
        return None
    (time,) = AsTable.of(problem).rows
    return Cycles.of(problem.axes[time], problem.shape[time])


def longer_cycles(problem: Problem) -> Array | None:
    """What the week and the year add to each entry, or None if the data shows neither."""
    cycles = cycles_of(problem)
    if not cycles or not (cycles.has_weeks or cycles.year) or not problem.count:
        return None
    view = AsTable.of(problem)
    table = view.forward(problem)
    warp, calendar = _calendar_of(problem, table)
    if calendar.weekly is None and calendar.yearly is None:
        return None
    values = warp.values(table)
    longer = calendar.usual(values, table, 0) - Calendar(calendar.daily).usual(values, table, 0)
    longer = longer * warp.spread
    # A series with no negative value keeps that trait, and with it the root that tames its tail.
    excess = np.max(longer - table.values, 0, where=table.observed, initial=0)
    longer = longer - 1.001 * excess * (table.values.min(0) >= 0)
    return view.inverse(np.asarray(longer, problem.dtype))


def _calendar_of(problem: Problem, table: Problem) -> tuple[Warp, Calendar]:
    if problem not in _fitted:
        warp = Warp.fitted(table, 1, (0,), (1,))
        _fitted[problem] = warp, Calendar.fitted(warp.values(table), table)
    return _fitted[problem]
