"""The CP model, a sum of outer products, and its kernels on dense tensors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.modes import matmul, mode_product
from ..algebra.types import Array
from .base import Model


def khatri_rao(factors: Sequence[Array]) -> Array:
    """Kronecker products column by column; the first factor's index is the slowest, as in C order.

    >>> khatri_rao([np.ones((4, 2)), np.ones((5, 2))]).shape
    (20, 2)
    """
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, None] * factor).reshape(-1, factor.shape[1])
    return product


def cp_to_array(factors: Sequence[Array], out: Array | None = None) -> Array:
    """The full tensor, as one matrix product of two halves of the axes."""
    shape = tuple(len(factor) for factor in factors)
    cut = min(range(1, len(shape)), key=lambda cut: math.prod(shape[:cut]) + math.prod(shape[cut:]))
    left, right = khatri_rao(factors[:cut]), khatri_rao(factors[cut:])
    return matmul(left, right.T, None if out is None else out.reshape(len(left), -1)).reshape(shape)


def mttkrp(x: Array, factors: Sequence[Array], axis: int) -> Array:
    """unfold(x, axis) times the Khatri-Rao product of the other factors, which is never formed."""
    left = sorted((other for other in range(x.ndim) if other != axis), key=lambda other: x.shape[other])
    longest = left.pop()
    partial = np.moveaxis(mode_product(x, factors[longest].T, longest), longest, -1)
    labels = [other for other in range(x.ndim) if other != longest] + [x.ndim]
    for other in reversed(left):
        kept = [label for label in labels if label != other]
        partial, labels = np.einsum(partial, labels, factors[other], [other, x.ndim], kept), kept
    return np.ascontiguousarray(partial)


def column_sizes(factors: Sequence[Array]) -> Array:
    """The root mean square of each column, with a row for each factor."""
    return np.sqrt([np.einsum("ir,ir->r", factor, factor, dtype=np.float64) / len(factor) for factor in factors])


def without_weakest(factors: Sequence[Array]) -> list[Array]:
    """The factors without the component that the others can best stand in for. The others are rescaled."""
    gram = np.prod([factor.T @ factor for factor in factors], 0)
    inverse = np.linalg.inv(gram + (1e-9 * gram.max() + 1e-300) * np.eye(len(gram)))
    weakest = int(inverse.diagonal().argmax())
    first = factors[0] * (1 - inverse[weakest] / inverse[weakest, weakest])
    return [np.delete(factor, weakest, 1) for factor in (first, *factors[1:])]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CP(Model):
    """x[i, j, …] = Σ_r weights[r]·factors[0][i, r]·factors[1][j, r]·…

    A fitted model has columns of norm 1, and its heaviest component first.

    >>> CP(weights=np.array([2.0, 1.0]), factors=(np.ones((4, 2)), np.ones((5, 2)))).at((0, 1))
    array(3.)
    """

    weights: Array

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
    """The model of these factors, with the columns' norms as its weights."""
    norms = column_sizes(factors) * np.sqrt([[len(factor)] for factor in factors])
    order, dtype = np.argsort(-norms.prod(0), kind="stable"), factors[0].dtype
    units = (factor / np.where(norm > 0, norm, 1) for factor, norm in zip(factors, norms, strict=True))
    return CP(
        weights=norms.prod(0)[order].astype(dtype),
        factors=tuple(np.ascontiguousarray(unit[:, order], dtype) for unit in units),
    )
