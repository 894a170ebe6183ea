"""Regression on the other variables by boosted trees, as flux towers are filled (Irvin et al., 2021)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...algebra.fields.layers import layered_fill
from ...algebra.robust import thinned
from ...algebra.types import Array, Axes
from ...core import checks
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Reusable, State
from ...runtime.threads import parallel_map
from ...structure.periods import Cycles, with_period
from ...structure.table import AsTable
from .boosting import Trees

_MOST_DRIVERS = 12
_MOST_ROWS = 20_000
_FEWEST_ROWS = 10
_FULL_FORESTS = 12  # with more to grow, each gets fewer trees


@dataclass(frozen=True)
class Regression(Learner):
    """Each variable that has gaps, predicted by boosted trees from the others, their recent means, and the time.

    Parameters
    ----------
    trees : int, default 120
        For the variable with the most gaps. The others get fewer, and so do all if many have gaps or rows are few.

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
    >>> bool(abs(tm.complete(x, method="regression").data[:, 1] - driver**2).mean() < 0.05)
    True
    """

    trees: int = 120

    name = "regression"
    least_order = 2

    def __post_init__(self) -> None:
        self._set(trees=checks.integer("trees", self.trees))

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(axis for axis in AsTable.of(problem).rows if axis in problem.ordered)

    def resolve(self, problem: Problem, run: Run) -> Self:
        return self

    def start(self, problem: Problem, run: Run) -> "RegressionState":
        return RegressionState(self.trees, problem, run)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        if problem.ordered and not any(axis.period for axis in problem.axes):
            problem = with_period(problem)
        return self.learning(problem, run, 1, problem.mean_filled())


class RegressionState(Reusable):
    """It grows its trees when it is asked: for the gaps of its own table, or for any gap in rows to come."""

    def __init__(self, n_trees: int, problem: Problem, run: Run) -> None:
        self.n_trees = n_trees
        self.run = run
        self.view = AsTable.of(problem)
        self.table = table = self.view.forward(problem)
        self.period = table.axes[0].period if table.ordered else None

        self.means = table.values.sum(0) / np.maximum(table.observed.sum(0), 1).astype(table.dtype)
        centred = (table.values - self.means) * table.observed
        if table.ordered:
            centred = layered_fill(centred, table.observed, table.ordered)
        self.spreads = centred.std(0) + 1e-30
        self.rough = centred / self.spreads  # standardised, with a rough fill in the gaps
        self.sample = thinned(self.rough, 5000)

    def step(self) -> None:
        """It has no rounds."""

    def condition(self, problem: Problem) -> "RegressionState":
        return RegressionState(self.n_trees, problem, self.run)

    def predict(self, exact: bool = True) -> Array:
        return self._fill

    @cached_property
    def _fill(self) -> Array:
        known, gaps = self.table.observed, self.table.gaps
        jobs = [
            (target, rows)
            for target in np.flatnonzero(gaps.any(0)).tolist()
            for rows in _by_company(gaps[:, target], known)
        ]
        most_gaps = gaps.sum(0).max()
        estimate = self.rough.copy()

        def fill(job: tuple[int, Array]) -> None:
            target, wanted = job
            self.run.progress.update(f"{self.run.purpose or 'regression'}: trees for variable {target + 1}")
            drivers = self._drivers(target, presence=known[wanted].mean(0))
            features = np.where(known[:, drivers], self.rough[:, drivers], np.nan)
            if self.table.ordered:
                features = np.c_[features, _phases(len(known), 0, self.period), self._history(drivers)]
            share = wanted.sum() / most_gaps * min(1, _FULL_FORESTS / len(jobs))
            if not self.run.out_of_time and (trees := self._grown(target, features, share)):
                estimate[wanted, target] = trees.predict(features[wanted])

        parallel_map(fill, jobs)
        return self.view.inverse(estimate * self.spreads + self.means)

    def parameters(self) -> "RegressionParameters":
        return self._parameters

    @cached_property
    def _parameters(self) -> "RegressionParameters":
        """Trees for every column that see one row at a time. They learn with drivers dropped at random."""
        known = self.table.observed
        n_rows, width = known.shape
        rng = self.table.rng()
        dropped = rng.random(known.shape, np.float32) < rng.choice([0, 0, 0.2, 0.6], (n_rows, 1))
        readings = np.where(known & ~dropped, self.rough, np.nan)

        def learn(target: int) -> tuple[Array, Trees | None]:
            drivers = self._drivers(target, presence=np.arange(width) != target)
            features = np.c_[readings[:, drivers], _phases(n_rows, 0, self.period)]
            return drivers, self._grown(target, features, share=min(1, _FULL_FORESTS / width))

        drivers, trees = zip(*parallel_map(learn, range(width)), strict=True)
        return RegressionParameters(self.means, self.spreads, self.period, drivers, trees)

    def _drivers(self, target: int, presence: Array) -> Array:
        """The columns most correlated with the target, among those that are mostly there when it is wanted."""
        merit = np.abs(self.sample[:, target] @ self.sample) * presence
        ranked = np.argsort(-merit, kind="stable")
        return ranked[presence[ranked] > 0.5][:_MOST_DRIVERS]

    def _history(self, drivers: Array) -> Array:
        """The time, the day of the week, and the leading drivers' means over a few steps, a cycle and seven cycles."""
        from scipy.ndimage import uniform_filter1d

        cycle = self.period or 24
        windows = ((3, 3), (6, cycle), (6, 7 * cycle))  # how many drivers, and how many steps
        means = [uniform_filter1d(self.rough[:, drivers[:count]], steps, 0) for count, steps in windows]
        steps = np.arange(len(self.rough))
        cycles = Cycles.of(self.table.axes[0], len(steps))
        weekdays = [steps // cycles.day % 7] if cycles and cycles.has_weeks else []
        return np.column_stack([steps, *weekdays, *means])

    def _grown(self, target: int, features: Array, share: float) -> Trees | None:
        """With a number of trees that follows the root of their `share` of the work. None if there is too little."""
        rows = thinned(np.flatnonzero(self.table.observed[:, target]), _MOST_ROWS)
        if len(rows) < _FEWEST_ROWS or not features.size:
            return None
        n_trees = math.ceil(min(self.n_trees, 10 + len(rows) / 8) * max(0.03, share) ** 0.5)
        return Trees.fitted(features[rows], self.rough[rows, target], n_trees, self.table.seed)


@dataclass(frozen=True, eq=False)
class RegressionParameters:
    """For each column: its drivers, and the trees that predict it from them and from the step of the cycle."""

    means: Array
    spreads: Array
    period: int | None
    drivers: tuple[Array, ...]
    trees: tuple[Trees | None, ...]

    def on(self, problem: Problem, phase: int) -> State:
        return _Applied(self, problem, phase)


@dataclass(frozen=True, eq=False)
class _Applied(State):
    learned: RegressionParameters
    problem: Problem
    phase: int

    def step(self) -> None:
        """It learns nothing more."""

    def condition(self, problem: Problem) -> State:
        return _Applied(self.learned, problem, self.phase)

    def predict(self, exact: bool = True) -> Array:
        learned, problem = self.learned, self.problem
        values, known = (x.reshape(len(x), -1) for x in (problem.values, problem.observed))
        readings = np.where(known, (values - learned.means) / learned.spreads, np.nan)
        phases = _phases(len(known), self.phase, learned.period)
        estimate = np.nan_to_num(readings)
        for target in np.flatnonzero(~known.all(0)):
            if trees := learned.trees[target]:
                wanted = ~known[:, target]
                features = np.hstack([readings[wanted][:, learned.drivers[target]], phases[wanted]])
                estimate[wanted, target] = trees.predict(features)
        return (estimate * learned.spreads + learned.means).reshape(problem.shape)


def _by_company(gaps: Array, known: Array) -> list[Array]:
    """The gaps in which the variables that often join them are there, and the rest.

    Trees that have learned to lean on those variables would fail without them.
    """
    in_gaps, elsewhere = known[gaps].mean(0), known[~gaps].sum(0) / max(1, np.count_nonzero(~gaps))
    joins = (in_gaps > 0.15) & (in_gaps < elsewhere - 0.15)
    if not joins.any():
        return [gaps]
    has_company = known[:, joins].mean(1) > 0.5
    return [part for part in (gaps & has_company, gaps & ~has_company) if part.any()]


def _phases(n_steps: int, first: int, period: int | None) -> Array:
    """The cosine and the sine of each step's place in the cycle; or with no cycle, no column."""
    if not period:
        return np.empty((n_steps, 0))
    angles = 2 * np.pi * ((first + np.arange(n_steps)) % period) / period
    return np.c_[np.cos(angles), np.sin(angles)]
