"""Gaps that have limits of their own, such as a laboratory's "<0.5".

No method has seen a value on that side of the limit, so its fill would lie on the other. These gaps get a censored
regression instead (Tobit), series by series:

    y = x'b + e,    e ~ N(0, s²),    y = log(value) where all values are positive

A censored reading counts by P(y < limit), and its fill is the mean of that truncated distribution. The method then
takes these fills for readings, so that it does not fill the other gaps as if no value were ever so low.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..algebra.types import Array, Axes
from ..core.method import Fit
from ..core.notes import Note
from ..core.problem import Problem
from ..core.state import Posterior
from .codes import by_series, from_series

CENSORED = re.compile(r"(?P<side>[<>]=?|[≤≥])\s*(?P<limit>[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?)")
_LEVELS = (np.arange(40) + 0.5) / 40  # the quantiles whose mean stands for that of a distribution
_ROUNDS = 200
_HELPERS = 4  # other series in a regression
_READINGS_FOR_A_HELPER = 10


class Limits(NamedTuple):
    """The ends between which each entry lies. They are infinite wherever the data states none."""

    low: Array
    high: Array

    @classmethod
    def of(cls, below: Array, above: Array) -> "Limits | None":
        """From the limits that entries lie `below` and `above`, which are NaN elsewhere. None if there are none."""
        if np.isnan(below).all() and np.isnan(above).all():
            return None
        return cls(np.where(np.isnan(above), -np.inf, above), np.where(np.isnan(below), np.inf, below))

    @property
    def stated(self) -> Array:
        return np.isfinite(self.low) | np.isfinite(self.high)


@dataclass(frozen=True)
class CensoredCells(Note):
    count: int

    def __str__(self) -> str:
        return f"{self._finding}; to leave them as they are, drop their columns"

    def for_command(self) -> str:
        return f"{self._finding}; --keep '<*' and --keep '>*' leave them as they are"

    @property
    def _finding(self) -> str:
        cells = "1 cell that states" if self.count == 1 else f"{self.count:,} cells that state"
        return f"took {cells} only a limit as gaps, to be filled on the stated side of it"


class Truncated(NamedTuple):
    """Normal distributions, each cut off at a limit."""

    centre: Array
    deviation: Array
    limit: Array
    side: Array  # 1 for a value below its limit, and -1 for one above

    def moments(self) -> tuple[Array, Array]:
        """The mean, m - side s r, and the variance, s² (1 - t r - r²).

        Here t = side (limit - m) / s, and r = φ(t) / Φ(t).
        """
        from scipy.special import log_ndtr

        t = self.side * (self.limit - self.centre) / self.deviation
        ratio = np.exp(-(t**2) / 2 - log_ndtr(t)) / np.sqrt(2 * np.pi)
        variance = self.deviation**2 * (1 - t * ratio - ratio**2).clip(0)
        return self.centre - self.side * self.deviation * ratio, variance

    def quantile(self, level: float | Array) -> Array:
        from scipy.special import log_ndtr, ndtri_exp

        t = self.side * (self.limit - self.centre) / self.deviation
        share = np.clip(np.where(self.side > 0, level, 1 - level), 1e-12, 1)
        return self.centre + self.side * self.deviation * ndtri_exp(np.log(share) + log_ndtr(t))


def _tobit(features: Array, y: Array, side: Array) -> Truncated:
    """The censored regression, by expectation-maximization. `y` is the limit wherever `side` is not 0.

    A unit ridge, and one more residual of the usual size, keep it finite however few the readings are.
    """
    is_censored = side != 0
    usual = float(np.var(y)) or 1.0
    ridge = np.diag([0.0] + [1.0] * (features.shape[1] - 1))
    projection = np.linalg.solve(features.T @ features + ridge, features.T)
    completed = y.copy()
    variances = np.zeros(1)
    for _ in range(_ROUNDS):
        centre = features @ (projection @ completed)
        squares = np.sum((completed - centre) ** 2) + variances.sum() + usual
        deviation = np.full(is_censored.sum(), np.sqrt(squares / (len(y) + 1)))
        law = Truncated(centre[is_censored], deviation, y[is_censored], side[is_censored])
        means, variances = law.moments()
        moved = np.abs(means - completed[is_censored]).max()
        completed[is_censored] = means
        if moved < 1e-4 * deviation[0]:
            break
    return law


@dataclass(frozen=True, eq=False)
class Censoring:
    """The distribution of each censored gap, in the problem's unit. The vectors follow the true entries of `cells`."""

    cells: Array
    law: Truncated
    is_log: Array
    floor: Array  # 0 in a series that is never negative, and else minus infinity
    runs: Array  # a number that the gaps share whose errors are alike
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(
        cls, problem: Problem, limits: Limits | None, variables: Axes | None = None, history: Array | None = None
    ) -> Self | None:
        """None if no gap is censored.

        `history` is a table of earlier values of each series, in the user's units. With it, a series' distribution
        comes from those alone, so that it does not matter how new rows arrive.
        """
        if limits is None or not (cells := limits.stated & problem.gaps).any():
            return None
        variables = problem.variables if variables is None else variables
        unit = problem.unit or 1
        is_below = np.isfinite(limits.high)
        stated = np.where(is_below, limits.high, limits.low) / unit
        table = by_series(np.where(cells, stated, np.where(problem.observed, problem.values, np.nan)), variables)
        sides = by_series(np.where(is_below, 1, -1) * cells, variables)

        past = table if history is None else history / unit
        lowest = np.fmin.reduce(past, 0, initial=np.inf)
        is_log = lowest > 0
        if history is not None:
            is_log = is_log & ~((table <= 0) & (sides != 0)).any(0)
        with np.errstate(divide="ignore", invalid="ignore"):
            y = np.where(is_log, np.log(table), table)
            past = np.where(is_log, np.log(past), past)
        if history is None:
            centre, deviation = _regressions(y, sides, problem, variables)
        else:
            centre, deviation = _moments_of(past, y)

        def at_cells(x: Array) -> Array:
            return from_series(np.broadcast_to(x, y.shape), problem.shape, variables)[cells]

        law = Truncated(*map(at_cells, (centre, deviation, y, sides)))
        return cls(cells, law, at_cells(is_log), at_cells(np.where(lowest >= 0, 0, -np.inf)), np.arange(cells.sum()))

    def quantile(self, level: float | Array) -> Array:
        y = self.law.quantile(level)
        values = np.where(self.is_log, np.exp(np.where(self.is_log, y, 0)), y)
        return np.maximum(values, self.floor)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        quantiles = self.quantile(_LEVELS[:, None])
        return quantiles.mean(0), quantiles.std(0)

    def written(self, x: Array, values: Array) -> Array:
        """A copy of `x` with these values in the censored gaps."""
        x = np.array(np.broadcast_to(x, self.cells.shape))
        x[self.cells] = values
        return x

    def as_readings(self, problem: Problem, where: Array | bool = True) -> Problem:
        """The problem in which the censored gaps are observed, at their means."""
        taken = self.cells & where
        means = self.written(problem.values, self.moments[0])
        values = np.where(taken, means, problem.values)
        return replace(problem, values=values, observed=problem.observed | taken, axes=problem.settled)

    def decoded(self, fit: Fit, problem: Problem) -> Fit:
        """The fit of the `problem`, with this distribution in the censored gaps."""
        error = fit.expected_error
        if error is not None:
            pooled = tuple(axis for axis, size in enumerate(error.shape) if size == 1)
            squares = self.written(error, self.moments[1]) ** 2
            counts = np.maximum(problem.gaps.sum(pooled, keepdims=True), 1)
            error = np.sqrt(squares.sum(pooled, keepdims=True, where=problem.gaps) / counts)
        posterior = fit.posterior and _WithCensored(fit.posterior, self)
        return replace(
            fit, estimate=self.written(fit.estimate, self.moments[0]), posterior=posterior, expected_error=error
        )


def _moments_of(past: Array, y: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of each series. One with no past is centred on its limit."""
    counts = np.count_nonzero(~np.isnan(past), 0)
    mean = np.nansum(past, 0) / np.maximum(counts, 1)
    deviation = np.sqrt(np.nansum((past - mean) ** 2, 0) / np.maximum(counts, 1))
    return np.where(counts > 0, mean, y), np.where(deviation > 0, deviation, 1)


def _regressions(y: Array, sides: Array, problem: Problem, variables: Axes) -> tuple[Array, Array]:
    """Tables of the centre and the deviation of each censored entry, before its limit cuts the distribution off.

    The features are the entry's neighbours along the ordered axes, and the series that go most closely with its own.
    """
    censored = np.flatnonzero(sides.any(0))
    is_stated = ~np.isnan(y)
    completed = y.copy()
    for series in censored:
        rows = is_stated[:, series]
        alone = _tobit(np.ones((rows.sum(), 1)), y[rows, series], sides[rows, series])
        completed[sides[:, series] != 0, series] = alone.moments()[0]
    mean, spread = _moments_of(completed, y)
    scores = np.nan_to_num((completed - mean) / spread)
    neighbours = [
        by_series(_neighbours(from_series(scores, problem.shape, variables), axis), variables)
        for axis in problem.ordered
    ]

    centre, deviation = np.zeros(y.shape), np.ones(y.shape)
    for series in censored:
        rows = is_stated[:, series]
        closest = [other for other in np.argsort(-np.abs(scores[:, series] @ scores)) if other != series]
        helpers = [table[:, series] for table in neighbours] + [scores[:, other] for other in closest[:_HELPERS]]
        room = np.count_nonzero(rows & (sides[:, series] == 0)) // _READINGS_FOR_A_HELPER
        features = np.column_stack([np.ones(len(y)), *helpers[:room]])
        law = _tobit(features[rows], y[rows, series], sides[rows, series])
        centre[sides[:, series] != 0, series] = law.centre
        deviation[sides[:, series] != 0, series] = law.deviation
    return centre, deviation


def _neighbours(x: Array, axis: int) -> Array:
    """The mean of the entries before and after."""
    padded = np.moveaxis(x, axis, 0)
    padded = np.concatenate([padded[1:2], padded, padded[-2:-1]])
    return np.moveaxis((padded[:-2] + padded[2:]) / 2, 0, axis)


@dataclass(frozen=True, eq=False)
class _WithCensored:
    inner: Posterior
    censoring: Censoring

    def std(self) -> Array:
        return self.censoring.written(self.inner.std(), self.censoring.moments[1])

    def quantile(self, level: float) -> Array:
        return self.censoring.written(self.inner.quantile(level), self.censoring.quantile(level))

    def draw(self, rng: np.random.Generator) -> Array:
        drawn = self.inner.draw(rng)
        return self.censoring.written(
            drawn, self.censoring.quantile(rng.random(len(self.censoring.runs))[self.censoring.runs])
        )
