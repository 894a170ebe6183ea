"""CP of a tensor that is zero wherever it lists nothing. Time and memory follow the listed entries."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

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

    def zeros_loss(self, data: ZeroFilled, factors: Blocks) -> float:
        """The sum of the losses over the entries that are observed, and not listed."""
        others = np.concatenate([data.entries.predicted(factors), data.gaps.predicted(factors)])
        return max(0.0, self.loss_at_zero(factors) - float(self.losses(np.zeros(len(others)), others).sum()))

    def error(self, data: ZeroFilled, factors: Blocks) -> float:
        """The root of the loss, as a share of that of a model that explains nothing."""
        listed = float(self.losses(data.entries.values, data.entries.predicted(factors)).sum())
        size = self.size(data)
        return math.sqrt(max(0, listed + self.zeros_loss(data, factors)) / size) if size > 0 else 0.0

    def drawn(self, data: ZeroFilled, rng: np.random.Generator) -> Blocks:
        """Positive columns. Each leans to the slices of one listed entry, as even ones would all fall together."""
        factors = [rng.random((size, self.rank)) / size for size in data.shape]
        if len(data.entries):
            sizes = np.abs(data.entries.values)
            picked = data.entries.indices[:, rng.choice(len(sizes), self.rank, p=sizes / sizes.sum())]
            for factor, index in zip(factors, picked, strict=True):
                factor[index, np.arange(self.rank)] += 0.1
        return factors

    def rounds(self, data: ZeroFilled, start: Blocks) -> Iterator[Iterate]:
        def fit(factors: Blocks) -> Fit:
            return Fit(np.concatenate(factors), normalized_cp(factors))  # the loop checks that an estimate is finite

        for change, misfit, factors in self.descent(data, start):
            yield Iterate(change, misfit / 2, partial(fit, factors))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        data = ZeroFilled.of_dense(problem.values, problem.observed)
        return self.rounds(data, self.drawn(data, problem.rng()))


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


def _floored(factor: Array) -> Array:
    return np.maximum(factor, _FLOOR * factor.max(0) + 1e-200)
