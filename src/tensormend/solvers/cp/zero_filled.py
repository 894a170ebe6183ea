"""CP of a tensor that is zero wherever it lists nothing. Time and memory follow the listed entries."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ...algebra.factors.cp import column_gram
from ...algebra.factors.entries import Entries
from ...algebra.factors.listed import listed_mttkrp, poisson_step
from ...algebra.factors.nonnegative import updated
from ...algebra.linear import explained
from ...algebra.modes import squared_norm
from ...algebra.types import Array, Axes
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...core.zero_filled import ZeroFilled
from ...models.cp import normalized_cp
from ..alternating import Blocks, Sweep, descent

_WINDOW = 5
_LEANING = 0.2  # what a new column adds at its seed, where all its other entries sum to ½
_NEWCOMER = 0.3  # of the mean total of a component
_GROWTH_ROUNDS = 6
_FLOOR = 1e-12  # of a column's largest entry: a product cannot leave 0, so no entry may reach it


@dataclass(frozen=True)
class ZeroFilledCP(Method):
    """The loss of a fit is a sum over the listed entries, and one over all entries that the factors give at once."""

    rank: int
    nonnegative: Axes = ()

    default_max_iter = 2000

    @abstractmethod
    def descent(self, data: ZeroFilled, factors: Blocks) -> Iterator[Sweep]: ...

    @abstractmethod
    def losses(self, values: Array, fitted: Array) -> Array:
        """Entry by entry."""

    @abstractmethod
    def loss_at_zero(self, factors: Blocks) -> float:
        """The sum of the losses if all values were 0."""

    @abstractmethod
    def size(self, data: ZeroFilled) -> float:
        """The loss of a model that explains nothing."""

    def predictive(self, data: ZeroFilled, factors: Blocks) -> Blocks:
        """The factors by which to predict entries that the fit has not seen."""
        return factors

    def zeros_loss(self, data: ZeroFilled, factors: Blocks) -> float:
        """The sum of the losses over the entries that are observed, and not listed."""
        others = np.concatenate([data.entries.predicted(factors), data.gaps.predicted(factors)])
        return max(0.0, self.loss_at_zero(factors) - float(self.losses(np.zeros(len(others)), others).sum()))

    def error(self, data: ZeroFilled, factors: Blocks) -> float:
        """The root of the loss, as a share of that of a model that explains nothing."""
        listed = float(self.losses(data.entries.values, data.entries.predicted(factors)).sum())
        size = self.size(data)
        return math.sqrt(max(0, listed + self.zeros_loss(data, factors)) / size) if size > 0 else 0.0

    @abstractmethod
    def drawn(self, data: ZeroFilled, rng: np.random.Generator) -> Blocks:
        """A random start."""

    def rounds(self, data: ZeroFilled, start: Blocks) -> Iterator[Iterate]:
        def fit(factors: Blocks) -> Fit:
            return Fit(np.concatenate(factors), normalized_cp(factors))  # the loop checks that an estimate is finite

        for change, misfit, factors in self.descent(data, start):
            yield Iterate(change, misfit / 2, partial(fit, factors))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        data = ZeroFilled.of_dense(problem.values, problem.observed)
        return self.rounds(data, self.drawn(data, problem.rng()))


def _seeded(entries: Entries, weights: Array, count: int, rng: np.random.Generator) -> Blocks:
    """Random columns with sums of 1. Each component leans to one entry, which is drawn by its `weights`."""
    factors = [rng.random((size, count)) / size for size in entries.shape]
    if weights.sum() > 0:
        weights = np.maximum(weights, 0)
        picked = entries.indices[:, rng.choice(len(weights), count, p=weights / weights.sum())]
        for factor, index in zip(factors, picked, strict=True):
            factor[index, np.arange(count)] += _LEANING
    return [factor / factor.sum(0) for factor in factors]


@dataclass(frozen=True)
class SparseCP(ZeroFilledCP):
    """Alternating least squares (Bader and Kolda, 2007). The gaps are listed too, with the model's own values."""

    name = "sparse cp"
    default_tol = 2e-5

    def losses(self, values: Array, fitted: Array) -> Array:
        return np.square(values - fitted)

    def loss_at_zero(self, factors: Blocks) -> float:
        return float(np.prod([column_gram(factor) for factor in factors], 0).sum())

    def size(self, data: ZeroFilled) -> float:
        return squared_norm(data.entries.values)

    def drawn(self, data: ZeroFilled, rng: np.random.Generator) -> Blocks:
        return _seeded(data.entries, np.abs(data.entries.values), self.rank, rng)

    def descent(self, data: ZeroFilled, factors: Blocks) -> Iterator[Sweep]:
        size = self.size(data)

        def sweep(factors: Blocks) -> float:
            for n in self.nonnegative:
                factors[n] = np.maximum(factors[n], 0)
            fills = Entries(data.shape, data.gaps.indices, data.gaps.predicted(factors))
            grams = list(map(column_gram, factors))
            # Free factors go first. Else a component of the wrong sign would be cut to nothing.
            for n in sorted(range(len(factors)), key=self.nonnegative.__contains__):
                gram, right = np.prod(grams[:n] + grams[n + 1 :], 0), listed_mttkrp(data.entries, factors, n)
                if len(fills):
                    right += listed_mttkrp(fills, factors, n)
                factors[n] = updated(factors[n], gram, right, n in self.nonnegative)
                grams[n] = column_gram(factors[n])
            misfit = size + squared_norm(fills.values) - explained(factors[n], gram, right)
            return max(0.0, misfit - squared_norm(fills.values - fills.predicted(factors)))

        return descent(sweep, _best_multiple(data.entries, factors, self.loss_at_zero(factors)), size, _WINDOW)


def _best_multiple(entries: Entries, factors: Blocks, squares: float) -> Blocks:
    gain = abs(float(entries.values @ entries.predicted(factors))) / (squares or 1)
    return [factor * gain ** (1 / len(factors)) for factor in factors]


@dataclass(frozen=True)
class PoissonCP(ZeroFilledCP):
    """Each entry is a Poisson count whose mean is the model's value (Chi and Kolda, 2012).

    The loss is the deviance 2·Σ (x·log(x/m) − x + m). The steps are those of EM, with momentum on the logarithms.
    """

    name = "poisson cp"
    default_tol = 2e-6  # most of a deviance is noise, so a weak component changes it very little

    def losses(self, values: Array, fitted: Array) -> Array:
        from scipy.special import kl_div

        return np.asarray(2 * kl_div(values, np.maximum(fitted, 1e-100)))

    def loss_at_zero(self, factors: Blocks) -> float:
        return 2 * float(np.prod([factor.sum(0) for factor in factors], 0).sum())

    def size(self, data: ZeroFilled) -> float:
        """The deviance of one mean for all entries."""
        counts = data.entries.values
        mean = counts.sum() / (data.size - len(data.gaps))
        return max(0.0, 2 * float(counts @ np.log(counts / mean)))

    def drawn(self, data: ZeroFilled, rng: np.random.Generator) -> Blocks:
        """Add components where the counts are least explained, go past the rank, and merge those most alike.

        From plain random columns, most fits split a strong pattern in two and miss a weak one.
        """
        if not len(data.entries):
            return [np.zeros((size, self.rank)) for size in data.shape]
        counts, widest = data.entries.values, self.rank + max(2, self.rank // 3)
        factors = next(self.descent(data, [np.ones((size, 1)) for size in data.shape])).blocks
        while (rank := factors[0].shape[1]) < widest:
            means, extra = data.entries.predicted(factors), min(widest - rank, 1 + rank // 3)
            new = _seeded(data.entries, self.losses(counts, means) * (counts > means), extra, rng)
            new[0] *= _NEWCOMER * counts.sum() / (rank + extra)
            wider = [np.hstack(pair) for pair in zip(factors, new, strict=True)]
            *_, (_, _, factors) = islice(self.descent(data, wider), _GROWTH_ROUNDS)
        while factors[0].shape[1] > self.rank:
            factors = _merged(factors)
        return factors

    def predictive(self, data: ZeroFilled, factors: Blocks) -> Blocks:
        """The most likely fit rules out whatever it has not seen, and one such count would outweigh all the others.

        So each column spreads over all slices as much as it expects to have seen just once (Good, 1953).
        """
        sums, one = [factor.sum(0) + 1e-300 for factor in factors], data.entries.values.min()
        totals, smoothed = np.prod(sums, 0), []
        for factor, own in zip(factors, sums, strict=True):
            shapes = factor / own
            unseen = np.sum(shapes * np.exp(-shapes * totals / one), 0) + one / (totals + one)
            margin = shapes @ totals + one
            smoothed.append(own * (shapes + np.outer(margin / margin.sum(), unseen)) / (1 + unseen))
        return smoothed

    def descent(self, data: ZeroFilled, factors: Blocks) -> Iterator[Sweep]:
        counts = data.entries.values
        saturated = float(counts.sum() - counts @ np.log(counts))

        def sweep(factors: Blocks) -> float:
            for n in range(len(factors)):
                factor, loss = poisson_step(data.entries, data.gaps, factors, n, measures=n == len(factors) - 1)
                factors[n] = _floored(factor)
            return max(0.0, 2 * (loss - saturated))

        def push(new: Array, old: Array, momentum: float) -> Array:
            return new * (new / old) ** momentum if momentum else new

        size = self.size(data) or float(counts.sum())
        return descent(sweep, list(map(_floored, factors)), size, _WINDOW, push=push)


def _merged(factors: Blocks) -> Blocks:
    """With the two components as one whose merging loses the least, by their totals and their Hellinger distance."""
    sums = [factor.sum(0) for factor in factors]
    totals, shapes = np.prod(sums, 0), [factor / own for factor, own in zip(factors, sums, strict=True)]
    distances = 1 - np.prod([column_gram(np.sqrt(shape)) for shape in shapes], 0)
    costs = distances * np.outer(totals, totals) / (np.add.outer(totals, totals) + 1e-300)
    np.fill_diagonal(costs, np.inf)
    pair = list(divmod(int(costs.argmin()), len(costs)))
    for shape in shapes:
        shape[:, pair[0]] = shape[:, pair] @ totals[pair] / (totals[pair].sum() + 1e-300)
    totals[pair[0]] = totals[pair].sum()
    return [np.delete(factor, pair[1], 1) for factor in (shapes[0] * totals, *shapes[1:])]


def _floored(factor: Array) -> Array:
    return np.maximum(factor, _FLOOR * factor.max(0) + 1e-200)
