"""The times of a cycle at which a series was never observed: its nights, its winters, or all between rare readings.

No held-out entry lies at such a time, and no learner knows what the cycle does there. The cycle is taken to be a wave
as large as the series' spread, which changes by 2 · spread · sin(π d / period) over the d steps to the nearest time
that was observed.
"""

from dataclasses import dataclass

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.types import Array, Axes
from ..core.problem import Problem

_CALENDAR = (86_400, 604_800, 31_557_600)  # a day, a week and a year, in seconds
_MOST_PHASES = 365  # a longer cycle is cut into so many parts
_BEYOND_CHANCE = 10  # times the phases that gaps at the series' usual rate would hide in every cycle
_LEAST_SHARE = 0.02  # of the phases: outages come in runs, and so a few days may coincide in every year


@dataclass(frozen=True, eq=False)
class UnseenPhases:
    axis: int
    period: float  # in steps
    changes: Array  # in spreads. It broadcasts to the data, but that `axis` runs over the phases

    def along(self, n_steps: int, first: int) -> Array:
        """The changes at so many steps, from the step `first` of the data that they were found in."""
        phases = _phases(first + np.arange(n_steps), self.period, self.changes.shape[self.axis])
        return self.changes.take(phases, self.axis)


def unseen_phases(problem: Problem, variables: Axes) -> tuple[UnseenPhases, ...]:
    """In the cycles of the calendar, and in any that the values show."""
    found = []
    for axis in set(problem.ordered) - set(variables):
        info = problem.axes[axis]
        if info.positions is not None:
            continue
        periods = {seconds / info.step for seconds in _CALENDAR} if info.step else set()
        for period in sorted(periods | {float(info.period or 0)}):
            if 2 <= period <= problem.shape[axis] / 1.5 and (one := _in_cycle(problem, variables, axis, period)):
                found.append(one)
    return tuple(found)


def unseen_change(cycles: tuple[UnseenPhases, ...], shape: tuple[int, ...], first: int) -> Array:
    """The largest change of any cycle, in spreads, in an array that broadcasts to `shape`."""
    change = np.zeros((), np.float32)
    for cycle in cycles:
        change = np.maximum(change, cycle.along(shape[cycle.axis], first))
    return change


def _phases(steps: Array, period: float, n_phases: int) -> Array:
    return ((steps + 0.5) % period * (n_phases / period)).astype(np.intp)


def _in_cycle(problem: Problem, variables: Axes, axis: int, period: float) -> UnseenPhases | None:
    from scipy.ndimage import distance_transform_edt

    n_phases = min(int(period), _MOST_PHASES)
    is_seen = problem.observed.any(other_axes(problem.order, axis, *variables), keepdims=True)
    turned = np.moveaxis(np.asarray(is_seen), axis, -1)
    rows = turned.reshape(-1, turned.shape[-1])
    phases = _phases(np.arange(rows.shape[1]), period, n_phases)
    n_steps = np.bincount(phases, minlength=n_phases)

    changes = np.zeros((len(rows), n_phases), np.float32)
    for row, change in zip(rows, changes, strict=True):
        counts = np.bincount(phases[row], minlength=n_phases)
        is_unseen = counts == 0
        if is_unseen.all() or not is_unseen.any():
            continue
        # Only the cycles between the series' first and last reading count: it may have joined late.
        first, last = np.flatnonzero(row)[[0, -1]]
        n_cycles = (last + 1 - first) / period
        rate_of_gaps = 1 - min(1, counts.sum() / n_steps[~is_unseen].sum() * len(row) / (last + 1 - first))
        if n_cycles > 1 and is_unseen.mean() > _LEAST_SHARE + _BEYOND_CHANCE * rate_of_gaps**n_cycles:
            distances = distance_transform_edt(np.tile(is_unseen, 3))[n_phases:-n_phases]
            change[:] = 2 * np.sin(np.pi * distances / n_phases)
    if not changes.any():
        return None
    return UnseenPhases(axis, period, np.moveaxis(changes.reshape(*turned.shape[:-1], n_phases), -1, axis))
