"""Regression on the other variables by boosted trees, as flux towers are filled (Irvin et al., 2021)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...algebra.fields.layers import layered_fill
from ...algebra.robust import thinned
from ...algebra.types import Array, Axes
from ...core import checks
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import parallel_map
from ...structure.periods import with_period
from ...structure.table import AsTable
from .boosting import boosted

_MOST_DRIVERS = 12
_MOST_ROWS = 20_000
_FEWEST_ROWS = 10
_FEWEST_TREES = 0.03  # its root is their share, for a variable with few gaps
_SELDOM = 0.15


@dataclass(frozen=True)
class Regression(Method):
    """Each variable that has gaps, predicted by boosted trees from the others, their recent means, and the time.

    Parameters
    ----------
    trees : int, default 120
        For the variable with the most gaps; the others get fewer.

    Notes
    -----
    It learns any relation that is not linear, and suits long outages of one instrument while others go on. Gaps in
    which related variables are out too get trees of their own. The target's own neighbours are not used.

    Examples
    --------
    >>> import numpy as np
    >>> import tensormend as tm
    >>> driver = np.random.default_rng(0).uniform(-2, 2, 500)
    >>> x = np.c_[driver, np.where(np.arange(500) < 50, np.nan, driver**2)]
    >>> bool(abs(tm.complete(x, method="regression").data[:, 1] - driver**2).mean() < 0.02)
    True
    """

    trees: int = 120

    name = "regression"

    def __post_init__(self) -> None:
        self._set(trees=checks.integer("trees", self.trees))

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(axis for axis in AsTable.of(problem).rows if axis in problem.ordered)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        view = AsTable.of(problem)
        table = view.forward(problem)
        table = with_period(table) if table.ordered and not table.axes[0].period else table
        known, means = table.observed, table.values.sum(0) / np.maximum(table.observed.sum(0), 1).astype(table.dtype)
        smooth = (
            layered_fill((table.values - means) * known, known, table.ordered)
            if table.ordered
            else (table.values - means) * known
        )
        spreads = smooth.std(0) + 1e-30
        sample = thinned(smooth, 5000) / spreads
        estimate, period = smooth + means, table.axes[0].period

        counts = table.gaps.sum(0)

        def fill(target: int, wanted: Array) -> None:
            rows = thinned(np.flatnonzero(known[:, target]), _MOST_ROWS)
            if len(rows) < _FEWEST_ROWS or run.out_of_time:
                return
            run.progress.update(f"{run.purpose}{': ' * bool(run.purpose)}regression, variable {target + 1}")
            there = known[wanted].mean(0)
            ranked = np.argsort(-np.abs(sample[:, target] @ sample) * there, kind="stable")
            drivers = ranked[there[ranked] > 0.5][:_MOST_DRIVERS]
            features = np.where(known[:, drivers], smooth[:, drivers] / spreads[drivers], np.nan)
            if table.ordered:
                features = np.c_[features, _history(smooth[:, drivers] / spreads[drivers], period)]
            if features.size:
                trees = math.ceil(self.trees * max(_FEWEST_TREES, wanted.sum() / counts.max()) ** 0.5)
                predict = boosted(features[rows], smooth[rows, target] / spreads[target], trees, problem.seed)
                estimate[wanted, target] = predict(features[wanted]) * spreads[target] + means[target]

        jobs = [(n, part) for n in np.flatnonzero(counts).tolist() for part in _by_company(table.gaps[:, n], known)]
        parallel_map(lambda job: fill(*job), jobs)
        yield Iterate(0, 0, lambda: Fit(view.inverse(estimate)))


def _by_company(gaps: Array, known: Array) -> list[Array]:
    """The gaps in which the variables that often join them are there, and the rest.

    Trees that have learned to lean on those variables would fail without them.
    """
    there = known[gaps].mean(0)
    if not (fickle := (there > _SELDOM) & (there < 1 - _SELDOM)).any():
        return [gaps]
    company = known[:, fickle].mean(1) > 0.5
    return [part for part in (gaps & company, gaps & ~company) if part.any()]


def _history(drivers: Array, period: int | None) -> Array:
    """The time, the step within a cycle, and the drivers' means over a few steps, a cycle and seven."""
    from scipy.ndimage import uniform_filter1d

    steps, cycle = np.arange(len(drivers)), period or 24
    phase = [np.cos(2 * np.pi * steps / cycle), np.sin(2 * np.pi * steps / cycle)] if period else []
    means = [uniform_filter1d(drivers[:, :count], width, 0) for count, width in ((3, 3), (6, cycle), (6, 7 * cycle))]
    return np.column_stack([steps, *phase, *means])
