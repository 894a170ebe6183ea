"""The steps between the samples of a series that is read at a lower rate than its table, such as every sixth hour.

A held-out entry lies on the samples' own grid, so it cannot show what a model makes up between them. There the fill
is a temporal disaggregation (Chow and Lin, 1971), which assumes no more than a line does:

    y = Xβ + u,    X the series that were read in between, and u interpolated between the samples

β is fitted to second differences of the samples, the fastest swings that they show, and is shrunk by their R².
"""

import numpy as np

from ...algebra.types import Array
from ...core.problem import Problem
from ...structure.table import AsTable

_FEWEST_SAMPLES = 20  # on one grid: chance does not put so many there
_ON_GRID = 0.95  # of a series' readings; the others are special reports
_SAMPLES_PER_DRIVER = 10
_MOST_DRIVERS = 12


def disaggregated(problem: Problem, fill: Array) -> Array:
    """The `fill` of series in time, with other values between regular samples. Lost samples keep theirs."""
    if len(problem.ordered) != 1 or problem.axes[problem.ordered[0]].positions is not None:
        return fill
    view = AsTable(problem.ordered, problem.shape)
    observed = view.table(problem.observed)
    counts = observed.sum(0)
    sparse = np.flatnonzero((counts >= _FEWEST_SAMPLES) & (counts * _ON_GRID <= (len(observed) + 1) / 2))
    grids = {series: grid for series in sparse.tolist() if (grid := _grid(observed[:, series])) is not None}
    if not grids:
        return fill

    table = view.table(np.where(problem.observed, problem.values, fill))
    filled = table.copy()
    for series, on_grid in grids.items():
        is_knot = on_grid | observed[:, series]
        drivers = table[:, observed[~is_knot].mean(0) > 0.5]
        explained = _explained(table[:, series], drivers, on_grid, observed[:, series])
        filled[:, series] = explained + _interpolated(table[:, series] - explained, is_knot)
    return view.inverse(filled)


def _grid(observed: Array) -> Array | None:
    """True at every k-th step, if nearly all readings lie on those for some k above 1."""
    steps = np.flatnonzero(observed)
    spacing = int(np.bincount(np.diff(steps)).argmax())
    phases = np.bincount(steps % spacing)
    if spacing == 1 or phases.max() < _ON_GRID * len(steps):
        return None
    return np.asarray(np.arange(len(observed)) % spacing == phases.argmax())


def _explained(series: Array, drivers: Array, on_grid: Array, observed: Array) -> Array:
    """Xβ."""
    is_read = observed[on_grid]
    is_usable = is_read[:-2] & is_read[1:-1] & is_read[2:]
    y, x = (np.diff(one[on_grid].astype(np.float64), 2, 0)[is_usable] for one in (series, drivers))
    n_drivers = min(_MOST_DRIVERS, len(y) // _SAMPLES_PER_DRIVER, x.shape[1])
    if not n_drivers or not y.any():
        return np.zeros(len(series))
    correlations = np.abs(y @ x) / (np.linalg.norm(x, axis=0) + 1e-30)
    best = np.argsort(-correlations, kind="stable")[:n_drivers]
    slopes = np.linalg.lstsq(x[:, best], y, rcond=1e-4)[0]
    unexplained = np.sum((y - x[:, best] @ slopes) ** 2) / np.sum(y**2) * len(y) / (len(y) - n_drivers)
    return np.asarray(drivers[:, best] @ slopes * max(0, 1 - unexplained))


def _interpolated(series: Array, is_knot: Array) -> Array:
    """A line suits noise, whose successive changes correlate by −½. A spline suits a curve, where they go together."""
    from scipy.interpolate import CubicSpline

    knots = np.flatnonzero(is_knot)
    steps = np.arange(len(series)).clip(knots[0], knots[-1])
    changes = np.diff(series[knots])
    smoothness = np.clip(0.5 + changes[1:] @ changes[:-1] / (changes @ changes + 1e-30), 0, 1)
    line, spline = np.interp(steps, knots, series[knots]), CubicSpline(knots, series[knots])(steps)
    return np.asarray(line + smoothness * (spline - line))
