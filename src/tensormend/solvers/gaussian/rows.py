"""A Gaussian model of the rows of a table, which fills the gaps of a row from its other entries."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.types import Array, Axes
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import GaussianState
from ...structure.table import AsTable
from .warping import Warp

_NOISES = 10.0 ** np.arange(-7, 2.1, 0.5)
_MOST_FACTORS = 300
_FOLDS = 4
_MOST_TESTED = 2000  # rows
_BLOCK = 1 << 22  # numbers gathered at once


@dataclass(frozen=True, eq=False)
class RowModel:
    """A row is `mean + scale * z`, where z has the covariance `factors @ factors.T + noise * I`."""

    mean: Array
    scale: Array
    factors: Array  # with orthogonal columns
    noise: float

    @classmethod
    def learn(cls, rows: Array, known: Array, rng: np.random.Generator) -> Self:
        """From rows with no gaps. The noise is the one that best restores each `known` entry of held-out rows.

        With the precision P, leaving entry j out of a row z leaves the residual (Pz)ⱼ / Pⱼⱼ.
        """
        errors = np.zeros(len(_NOISES))
        order = rng.permutation(len(rows))[:_MOST_TESTED]
        for fold in range(_FOLDS if len(rows) >= _FOLDS else 0):
            held = order[fold::_FOLDS]
            model = cls._of(rows[np.delete(order, np.s_[fold::_FOLDS])])
            standard = (rows[held] - model.mean) / model.scale
            # By Woodbury, noise · P = I − F diag(gains) Fᵀ. The first axis runs over the noises.
            gains = 1 / (np.sum(model.factors**2, 0) + _NOISES[:, None, None])
            products = standard - (standard @ model.factors * gains) @ model.factors.T
            diagonal = np.maximum(1 - gains @ model.factors.T**2, 1e-12)
            errors += np.abs(products / diagonal * known[held]).sum((1, 2))
        noise = float(_NOISES[errors.argmin()]) if errors.any() else 1.0
        return replace(cls._of(rows), noise=noise)

    @classmethod
    def _of(cls, rows: Array) -> Self:
        """The principal components of the correlations, by the smaller of the two Gram matrices."""
        mean = rows.mean(0)
        scale = np.where(np.ptp(rows, 0) > 0, rows.std(0), 1)
        standard = (rows - mean) / (scale * np.sqrt(len(rows)))
        if len(rows) > rows.shape[1]:
            variances, vectors = np.linalg.eigh(standard.T @ standard)
            factors = vectors * np.sqrt(variances.clip(0))
        else:
            factors = standard.T @ np.linalg.eigh(standard @ standard.T)[1]
        return cls(mean, scale, factors[:, -_MOST_FACTORS:], noise=1.0)

    def filled(self, rows: Array) -> Array:
        """Each NaN as its conditional mean, (I − AAᵀ)⁻¹ A c = A (I − AᵀA)⁻¹ c.

        W is the factors, each over √(its variance + noise). A is its rows for the gaps, and c = Wᵀz with 0 in them.
        """
        gaps = np.isnan(rows)
        standard = np.where(gaps, 0, (rows - self.mean) / self.scale)
        weighted = self.factors / np.sqrt(np.sum(self.factors**2, 0) + self.noise)
        scores = standard @ weighted
        rank = weighted.shape[1]
        counts = gaps.sum(1)
        for count in np.unique(counts[counts > 0]):  # rows with as many gaps make one batch of solves
            alike = np.flatnonzero(counts == count)
            n_blocks = min(len(alike), math.ceil(len(alike) * count * rank / _BLOCK))
            for block in np.array_split(alike, n_blocks):
                columns = np.nonzero(gaps[block])[1].reshape(len(block), count)
                a, c = weighted[columns], scores[block, :, None]
                if count <= rank:
                    fills = np.linalg.solve(np.eye(count) - a @ a.mT, a @ c)
                else:
                    fills = a @ np.linalg.solve(np.eye(rank) - a.mT @ a, c)
                standard[block[:, None], columns] = fills[..., 0]
        return np.where(gaps, self.mean + self.scale * standard, rows)

    def errors(self, gaps: Array, rng: np.random.Generator) -> Array:
        """A draw of what `filled` misses."""
        # By the symmetric root of the covariance: rounding may flip the sign of a factor, and must not change the draw.
        directions = self.factors / (np.linalg.norm(self.factors, axis=0) + 1e-150)
        white = rng.standard_normal(gaps.shape) @ directions
        z = (white @ self.factors.T + self.noise**0.5 * rng.standard_normal(gaps.shape)) / (1 + self.noise) ** 0.5
        rows = self.mean + self.scale * z
        return rows - self.filled(np.where(gaps, np.nan, rows))


@dataclass(frozen=True)
class RowGaussian(Learner):
    """For rows that are independent samples. Each round draws the gaps from the model, and fits it to that draw."""

    power: float = 1

    name = "row covariance"

    def resolve(self, problem: Problem, run: Run) -> Self:
        return self

    def start(self, problem: Problem, run: Run) -> "RowState":
        view = AsTable.of(problem)
        return RowState(Warp.fitted(view.forward(problem), self.power, (0,), (1,)), None, problem, view)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(problem, run, 6, problem.mean_filled())


@dataclass(frozen=True, eq=False)
class RowParameters:
    """All that is learned, without the data."""

    warp: Warp
    model: RowModel
    rows: Axes  # those of the data that run over the rows of the table

    def on(self, problem: Problem, phase: int) -> "RowState":
        return RowState(self.warp, self.model, problem, AsTable(self.rows, problem.shape))


class RowState(GaussianState):
    """A `RowModel` at work on one table."""

    def __init__(self, warp: Warp, model: RowModel | None, problem: Problem, view: AsTable) -> None:
        table = view.forward(problem)
        self.warp = warp
        self.model = model
        self.view = view
        self.rng = problem.rng()
        self.rows = np.where(table.observed, warp.values(table, np.float64), np.nan)

    def step(self) -> None:
        gaps = np.isnan(self.rows)
        draw = self.model.filled(self.rows) + self.model.errors(gaps, self.rng) if self.model else self.rows
        self.model = RowModel.learn(np.nan_to_num(draw), ~gaps, self.rng)

    def predict(self, exact: bool = True) -> Array:
        assert self.model
        return self.view.inverse(self.warp.inverse(self.model.filled(self.rows).astype(self.warp.dtype)))

    def condition(self, problem: Problem) -> "RowState":
        return RowState(self.warp, self.model, problem, self.view)

    def surprise(self) -> float:
        assert self.model
        model = self.model
        standard = (model.filled(self.rows) - model.mean) / model.scale
        explained = np.sum((standard @ model.factors) ** 2 / (np.sum(model.factors**2, 0) + model.noise))
        n_observed = max(1, int(np.isfinite(self.rows).sum()))
        return float(np.sum(standard**2) - explained) / model.noise / n_observed

    def parameters(self) -> RowParameters:
        assert self.model
        return RowParameters(self.warp, self.model, self.view.rows)

    def sampler(self) -> Self:
        return self

    def sample(self, rng: np.random.Generator) -> Array:
        assert self.model
        return self.view.inverse(self.model.errors(np.isnan(self.rows), rng))
