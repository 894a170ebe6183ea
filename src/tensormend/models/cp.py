"""The CP model, a sum of outer products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.factors.cp import column_sizes, cp_to_array
from ..algebra.linear import leaning
from ..algebra.types import Array
from .base import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CP(Model):
    """x[i, j, …] = Σ_r weights[r]·factors[0][i, r]·factors[1][j, r]·…

    A fitted model has columns of norm 1, and its heaviest component first. The columns have positive sums, except that
    a component which is negative on the whole has its sign in the column whose sum is nearest to 0.

    >>> CP(weights=np.array([2.0, 1.0]), factors=(np.ones((4, 2)), np.ones((5, 2)))).at((0, 1))
    array(3.)
    """

    weights: Array

    _kind = "cp"

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def size(self) -> int:
        return self.weights.size + super().size

    def _full(self) -> Array:
        first, *others = self.factors
        peak = np.abs(self.weights).max() or 1.0  # kept apart: a weight may overflow float32 where no entry does
        full = cp_to_array([(first * (self.weights / peak)).astype(first.dtype), *others])
        return np.multiply(full, peak, out=full, casting="same_kind")

    def _entries(self, rows: list[Array]) -> Array:
        return math.prod(rows[1:], start=rows[0]) @ self.weights

    def _scaled(self, scale: float) -> Self:
        weights = self.weights.astype(np.float64) * scale
        fits = np.abs(weights).max() <= np.finfo(self.weights.dtype).max
        return replace(self, weights=weights.astype(self.weights.dtype) if fits else weights)


def normalized_cp(factors: Sequence[Array]) -> CP:
    """The model of these factors, with upright columns, whose norms make its weights."""
    norms = column_sizes(factors) * np.sqrt([[len(factor)] for factor in factors])
    order, dtype = np.argsort(-norms.prod(0), kind="stable"), factors[0].dtype
    units = [(factor / np.where(norm > 0, norm, 1))[:, order] for factor, norm in zip(factors, norms, strict=True)]
    leanings = np.array([leaning(unit) for unit in units])
    signs = np.where(leanings < 0, -1, 1)
    signs[np.abs(leanings).argmin(0), np.arange(len(order))] *= signs.prod(0)  # signs can only turn in pairs
    return CP(
        weights=norms.prod(0)[order].astype(dtype),
        factors=tuple(np.ascontiguousarray(unit * sign, dtype) for unit, sign in zip(units, signs, strict=True)),
    )
