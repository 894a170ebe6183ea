"""A Gaussian copula for the rows of a table, by the extended rank likelihood (Hoff, 2007) and stochastic EM.

    xⱼ = Fⱼ⁻¹(Φ(zⱼ)),    z ~ N(0, C),    Fⱼ the empirical distribution of column j

A reading confines its z to the interval that its ties span. So a category, a rating and a long-tailed number all enter
by their order alone, and their relations come out at full strength, where a covariance of the values understates them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.types import Array
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Samples, Sampling
from ...core.transform import Viewed
from ...structure.table import AsTable

WIDEST = 50  # columns: a row costs the cube of its gaps
_SWEEPS = 3  # of the Gibbs sampler in a round
_SWEEPS_TO_PREDICT = 8
_NODES = 24  # quantiles whose mean stands for that of a gap
_FAR = 8.0  # a normal score that stands for infinity


@dataclass(frozen=True)
class GaussianCopula(Learner):
    """For rows that are independent samples."""

    name = "gaussian copula"

    def resolve(self, problem: Problem, run: Run) -> Self:
        return self

    def start(self, problem: Problem, run: Run) -> "CopulaState":
        return CopulaState(problem, None)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(problem, run, 4, problem.mean_filled())


class _Conditional:
    """The normal distribution of each row's gaps g, given its other scores. With the precision P = C⁻¹:

    covariance = P[g, g]⁻¹,    mean = −covariance · (P z)[g], with 0 in the gaps of z
    """

    def __init__(self, correlation: Array, gaps: Array) -> None:
        self.precision = np.linalg.inv(correlation)
        self.gaps = gaps
        self.batches = []  # rows with as many gaps: their places, and a root of their covariance
        counts = gaps.sum(1)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            columns = np.nonzero(gaps[rows])[1].reshape(len(rows), count)
            block = self.precision[columns[:, :, None], columns[:, None, :]]
            self.batches.append(((rows[:, None], columns), np.linalg.inv(np.linalg.cholesky(block)).mT))

    def mean(self, scores: Array) -> Array:
        """The scores, with the mean in each gap."""
        scores = scores * ~self.gaps
        pulls = scores @ self.precision
        for places, root in self.batches:
            scores[places] = -(root @ (root.mT @ pulls[places][..., None]))[..., 0]
        return scores

    def variance(self) -> Array:
        variance = np.zeros(self.gaps.shape)
        for places, root in self.batches:
            variance[places] = np.sum(root**2, -1)
        return variance

    def sample(self, rng: np.random.Generator) -> Array:
        """A draw of what `mean` misses."""
        errors = np.zeros(self.gaps.shape)
        for places, root in self.batches:
            errors[places] = (root @ rng.standard_normal((*root.shape[:2], 1)))[..., 0]
        return errors


class CopulaState(Sampling):
    def __init__(self, problem: Problem, correlation: Array | None) -> None:
        from scipy.special import ndtr, ndtri

        self.view = AsTable.of(problem)
        self.table = table = self.view.forward(problem)
        self.rng = problem.rng()
        self.readings = [np.sort(x[seen]) for x, seen in zip(table.values.T, table.observed.T, strict=True)]
        self.low, self.high = np.full((2, *table.shape), 0.0)
        for column, readings in enumerate(self.readings):
            for ends, side in (self.low, "left"), (self.high, "right"):
                ranks = readings.searchsorted(table.values[:, column], side)  # type: ignore[call-overload]
                ends[:, column] = ndtri(ranks / max(1, len(readings))).clip(-_FAR, _FAR)
        middles = (ndtr(self.low) + ndtr(self.high)) / 2
        self.scores = np.where(table.observed, ndtri(middles), 0)
        # Only where ties span much of a column's range is there anything to draw.
        self.is_tied = table.observed & (ndtr(self.high) - ndtr(self.low) > 0.02)
        self._adopt(self._correlation() if correlation is None else correlation)

    def _correlation(self) -> Array:
        """Of the scores, with a ridge that is worth one row."""
        products = self.scores.T @ self.scores + np.eye(self.scores.shape[1])
        sizes = np.sqrt(np.diag(products))
        return np.asarray(products / np.outer(sizes, sizes))

    def _adopt(self, correlation: Array) -> None:
        self.correlation = correlation
        self.conditional = _Conditional(correlation, ~self.table.observed)

    def _sweep(self) -> Array:
        """Draw all the gaps of each row, and then each tied score given the rest. Returns the means of the gaps."""
        from scipy.special import ndtr, ndtri

        means = self.conditional.mean(self.scores)
        self.scores = means + self.conditional.sample(self.rng)
        precision = self.conditional.precision
        for column in np.flatnonzero(self.is_tied.any(0)):
            own = np.flatnonzero(self.is_tied[:, column]), column
            deviation = precision[column, column] ** -0.5
            centre = self.scores[own] - self.scores[own[0]] @ precision[column] * deviation**2
            low, high = (ndtr((end[own] - centre) / deviation) for end in (self.low, self.high))
            drawn = centre + deviation * ndtri(self.rng.uniform(low, high))
            self.scores[own] = np.where(np.isfinite(drawn), drawn, centre).clip(self.low[own], self.high[own])
        return means

    def step(self) -> None:
        correlations = []
        for _ in range(_SWEEPS):
            self._sweep()
            correlations.append(self._correlation())
            self._adopt(correlations[-1])
        self._adopt(np.mean(correlations, 0))

    def predict(self, exact: bool = True) -> Array:
        """E F⁻¹(Φ(z)), where z varies by its conditional variance, and by what the ties leave open."""
        from scipy.special import ndtr, ndtri

        total, squares = np.zeros((2, *self.table.shape))
        for _ in range(_SWEEPS_TO_PREDICT):
            means = self._sweep()
            total += means / _SWEEPS_TO_PREDICT
            squares += means**2 / _SWEEPS_TO_PREDICT
        deviations = np.sqrt(self.conditional.variance() + (squares - total**2).clip(0))

        estimate = self.table.values.copy()
        nodes = ndtri((np.arange(_NODES) + 0.5) / _NODES)
        for column, readings in enumerate(self.readings):
            own = np.flatnonzero(~self.table.observed[:, column]), column
            if len(readings):
                levels = ndtr(total[own][:, None] + deviations[own][:, None] * nodes)
                estimate[own] = readings.take((levels * len(readings)).astype(np.intp), mode="clip").mean(1)
        return self.view.inverse(estimate)

    def condition(self, problem: Problem) -> "CopulaState":
        return CopulaState(problem, self.correlation)

    def sampler(self) -> Samples:
        return Viewed(self.conditional, self.view)
