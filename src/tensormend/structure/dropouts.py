"""A sensor that falls silent whenever its value passes a ceiling, or a floor.

Its gaps begin and end just short of its most extreme reading, and nothing that could be held out lies beyond that.
So they are censored there. How far the value went follows from the series' own variogram, D(h) = E(xₜ₊ₕ − xₜ)².
A straight line between the readings a steps before and b steps after misses by

    σ² = (b D(a) + a D(b)) / (a + b) − a b D(a + b) / (a + b)²

and a Gaussian process that stays beyond a level all that time lies about σ beyond it, give or take nearly as much.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.neighbours import steps_to_observed
from ..algebra.types import Array
from ..core.axes import listed
from ..core.notes import Note
from ..core.problem import Problem
from .censoring import Censoring, Truncated
from .codes import by_series, from_series
from .periods import with_period

_FEWEST_EDGES = 10  # readings next to a gap, within a step of the extreme
_SIGNIFICANT = 6  # standard deviations above what gaps at random would give; there may be thousands of series
_REACH = 3  # steps of the usual size: a run whose ends are both so near the extreme went past it
_MOST_OF_A_CYCLE = 0.75
_FORGOTTEN = 1.1  # a line's miss, over the series' spread; between independent readings it is 1.22
_NAMED = 3  # series in a warning
_DEVIATION = 0.8  # of σ: with its centre at σ, the truncated normal is then near Rayleigh's distribution


@dataclass(frozen=True)
class DropsOut(Note):
    series: tuple[str, ...]  # each with its level
    count: int

    def __str__(self) -> str:
        return f"{self._finding}; bounds would keep them from it"

    def for_command(self) -> str:
        return f"{self._finding}; --bounds would keep them from it"

    @property
    def _finding(self) -> str:
        more = len(self.series) - _NAMED
        shown = listed([*self.series[:_NAMED], f"{more} more"] if more > 0 else self.series)
        return f"readings stop at a level ({shown}), so {self.count:,} gaps were filled beyond it, with untested bars"


class _Excursions(NamedTuple):
    """The gaps of one series that lie above its highest reading."""

    steps: Array
    runs: Array  # the first step of each one's run
    sigma: Array


def dropouts(problem: Problem, is_real: Array) -> Censoring | None:
    """None unless some series in time drops out. `is_real` broadcasts to the data, and rules out the other kinds."""
    if len(problem.ordered) != 1 or problem.axes[problem.ordered[0]].positions is not None:
        return None
    across = other_axes(problem.order, *problem.ordered)
    table = by_series(np.where(problem.observed, problem.values, np.nan), across)
    gaps = by_series(problem.gaps & is_real, across)
    found = _ending_at_extremes(table, gaps)
    if found and (period := with_period(problem).axes[problem.ordered[0]].period):
        # Lost days begin and end at the same hour, which may be the quietest. But the cycle did not stay there all day.
        gaps = gaps & (_run_lengths(~np.isnan(table)) < _MOST_OF_A_CYCLE * period)
        found = _ending_at_extremes(table, gaps)
    if not found:
        return None

    sides, sigmas, limits, floors, runs = np.zeros((5, *table.shape))
    names = []
    for side, series in found:
        values = side * table[:, series].astype(np.float64)
        above = _excursions(values, gaps[:, series])
        limit = side * np.nanmax(values)
        own = above.steps, series
        sides[own], sigmas[own], limits[own] = -side, above.sigma, limit
        floors[own] = 0 if np.nanmin(table[:, series]) >= 0 else -np.inf
        runs[own] = series * len(table) + above.runs
        if len(above.steps):
            way = "above" if side > 0 else "below"
            names.append(f"{_name(problem, across, series)} {way} {limit * problem.unit:.4g}")
    if not names:
        return None
    cells = from_series(sides != 0, problem.shape, across)
    sides, sigmas, limits, floors, runs = (
        from_series(x, problem.shape, across)[cells] for x in (sides, sigmas, limits, floors, runs)
    )
    law = Truncated(limits - sides * sigmas, _DEVIATION * sigmas, limits, sides)
    runs = np.unique(runs, return_inverse=True)[1]
    return Censoring(cells, law, np.zeros(len(runs), bool), floors, runs, (DropsOut(tuple(names), len(runs)),))


def _run_lengths(is_seen: Array) -> Array:
    """At each gap of a table, the length of its run."""
    before, after = (steps_to_observed(is_seen, 0, way).astype(np.int32) for way in (-1, 1))
    return before + after - 1


def _ending_at_extremes(table: Array, gaps: Array) -> list[tuple[int, int]]:
    """The side, which is 1 for a ceiling and −1 for a floor, and the column."""
    return [(side, series) for side in (1, -1) for series in _ending_at_top(side * table, gaps)]


def _ending_at_top(table: Array, gaps: Array) -> list[int]:
    """The columns whose gaps begin and end within a step of their highest reading, far more often than by chance.

    Gaps that merely come at the peak of each day thin out towards the top, where those at a ceiling crowd against it.
    """
    is_seen = ~np.isnan(table)
    is_edge = np.zeros(table.shape, bool)
    is_edge[:-1] = gaps[1:]
    is_edge[1:] |= gaps[:-1]
    is_edge &= is_seen
    step = _step_at_edges(table, is_edge)
    top = np.fmax.reduce(table)
    is_near = table >= top - step
    n_near = is_near.sum(0)
    near_edges = (is_edge & is_near).sum(0)
    next_edges = (is_edge & (table >= top - 2 * step)).sum(0) - near_edges
    by_chance = n_near * (is_edge.sum(0) - near_edges) / np.maximum(is_seen.sum(0) - n_near, 1)
    is_excess = near_edges > np.maximum(2 * by_chance, by_chance + _SIGNIFICANT * np.sqrt(by_chance + 1))
    is_found = is_excess & (near_edges >= np.maximum(_FEWEST_EDGES, 2 * next_edges)) & (2 * n_near < is_seen.sum(0))
    is_found &= top != 0  # what is never negative has no way past 0
    return [series for series in np.flatnonzero(is_found).tolist() if not _saturates(table[is_seen[:, series], series])]


def _step_at_edges(table: Array, is_edge: Array) -> Array:
    """For each column, the root mean square of the steps to and from the readings next to a gap."""
    steps = np.diff(table, axis=0)
    is_used = (is_edge[1:] | is_edge[:-1]) & ~np.isnan(steps)
    return np.sqrt(np.sum(steps**2, 0, where=is_used) / np.maximum(is_used.sum(0), 1))


def _saturates(readings: Array) -> bool:
    """Whether readings pile up at the top, as humidity does at 100 %. Then it is a limit, and nothing lies above."""
    counts = np.unique(readings, return_counts=True)[1]
    return len(counts) < _FEWEST_EDGES or counts[-1] > 3 * counts[-5:-1].mean() + 3


def _excursions(values: Array, gaps: Array) -> _Excursions:
    seen = np.flatnonzero(~np.isnan(values))
    steps = np.flatnonzero(gaps)
    steps = steps[(steps > seen[0]) & (steps < seen[-1])]
    following = np.searchsorted(seen, steps)
    before, after = seen[following - 1], seen[following]
    is_edge = np.zeros(len(values), bool)
    is_edge[before] = is_edge[after] = True
    reach = _REACH * _step_at_edges(values[:, None], is_edge[:, None])
    is_above = np.minimum(values[before], values[after]) >= values[seen].max() - reach
    if is_above.any():
        lengths = after - before
        firsts = is_above & (steps == before + 1)
        first, third = np.quantile(lengths[firsts if firsts.any() else is_above], (0.25, 0.75))
        is_above &= lengths <= third + 3 * (third - first + 1)  # past Tukey's far fence, it is an ordinary outage

    steps, before, after = steps[is_above], before[is_above], after[is_above]
    a, b = steps - before, after - steps
    variogram = _variogram(values)
    variance = (b * variogram[a] + a * variogram[b]) / (a + b) - a * b * variogram[a + b] / (a + b) ** 2
    # The variogram of a series with gaps is rough, and that of a very smooth one leaves little but rounding.
    sigma = np.sqrt(np.maximum(variance, variogram[1] / 10 + 1e-20))
    # In a run so long that the series forgets its ends, it has had time to come back.
    is_short = ~np.isin(before, before[sigma > _FORGOTTEN * np.nanstd(values)])
    return _Excursions(steps[is_short], before[is_short], sigma[is_short])


def _variogram(values: Array) -> Array:
    """The mean squared difference at each lag, over the pairs that are observed; with none, twice the variance."""
    from scipy.signal import correlate

    def lagged(x: Array, y: Array) -> Array:
        return correlate(x, y, method="fft")[len(x) - 1 :]

    seen = 1.0 * ~np.isnan(values)
    x = np.nan_to_num(values - np.nanmean(values))
    n_pairs = np.rint(lagged(seen, seen))
    squares = lagged(x**2, seen) + lagged(seen, x**2) - 2 * lagged(x, x)
    return np.where(n_pairs > 0, squares / np.maximum(n_pairs, 1), 2 * np.nanvar(values))


def _name(problem: Problem, across: tuple[int, ...], series: int) -> str:
    index = np.unravel_index(series, [problem.shape[axis] for axis in across]) if across else ()
    return ", ".join(problem.axes[axis].slices([int(i)]) for axis, i in zip(across, index, strict=True)) or "the series"
