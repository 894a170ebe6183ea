"""A matrix with gaps as a product of two thin ones, by nonlinear Gauss-Seidel."""

import math

import numpy as np

from ...runtime.threads import parallel_map, split, thread_count
from ..fused import refill, relative
from ..linear import orthonormal
from ..modes import leading_vectors
from ..types import Array

_BLOCK = 1 << 16  # entries that stay in cache through the steps of a sweep
_COMPARABLE = 0.3  # singular values down to this share of the largest join the model together
_NEARLY_EXACT = 0.03  # above this relative residual, momentum would only overfit sooner


class Factorization:
    """L ≈ XY, where L is fixed where observed and X is orthonormal. L and Y are held transposed: a row is a fibre.

    `fibres` is updated in place. `size` is the squared norm of its observed entries.
    """

    def __init__(self, fibres: Array, observed: Array, size: float) -> None:
        self.fibres, self.observed, self.size = fibres, observed, size
        self.basis = np.empty((fibres.shape[1], 0), fibres.dtype)
        self.misfit = math.inf

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def residual(self) -> float:
        """‖P_Ω(L − XY)‖ over ‖P_Ω(L)‖."""
        return relative(self.misfit, self.size)

    def grow(self, most: int) -> None:
        """Add up to `most` columns to X. Weak directions wait: behind strong ones, the gaps would hide them."""
        unexplained = self.fibres
        if self.rank:
            unexplained = self.fibres @ self.basis @ self.basis.T
            np.subtract(self.fibres, unexplained, out=unexplained)
        vectors = leading_vectors(unexplained, 1, most)
        images = unexplained @ vectors
        squares = np.einsum("ij,ij->j", images, images)
        self.basis = orthonormal(np.hstack([self.basis, vectors[:, squares >= _COMPARABLE**2 * squares.max()]]))
        self._last_basis, self._last_y = self.basis, np.zeros((len(self.fibres), self.rank), self.fibres.dtype)
        self.misfit, self._fall, self._descents = math.inf, 1.0, 0

    def sweep(self) -> float:
        """Y = XᵀL, L = XY in the gaps, X = orth(LYᵀ), in one pass over L. Returns the residual's relative change."""
        momentum = self._descents / (self._descents + 3)
        both = np.vstack([(1 + momentum) * self.basis.T, -momentum * self._last_basis.T])
        blocks = split(len(self.fibres), min(self.fibres.size // _BLOCK, len(self.fibres) // 32))
        shares = parallel_map(lambda share: self._sweep(blocks[share], both), split(len(blocks), thread_count()))
        self.basis, self._last_basis = orthonormal(np.sum([product for product, _ in shares], 0)), self.basis

        last, self.misfit = self.misfit, sum(misfit for _, misfit in shares)
        self._descents = self._descents + 1 if self.misfit < last and self.residual < _NEARLY_EXACT else 0
        # Two rounds must agree: with momentum, the residual stands still for a moment whenever it turns.
        last_fall, self._fall = self._fall, abs(1 - relative(self.misfit, last))
        return max(self._fall, last_fall)

    def _sweep(self, blocks: list[slice], both: Array) -> tuple[Array, float]:
        product, misfit = np.zeros_like(self.basis), 0.0
        for block in blocks:
            fibres = self.fibres[block]
            y = fibres @ self.basis
            misfit += refill(fibres, np.hstack([y, self._last_y[block]]) @ both, self.observed[block]).misfit
            self._last_y[block] = y
            product += fibres.T @ y
        return product, misfit

    def spare_entries(self) -> Array:
        """For each fibre, how many more entries are observed than its column of Y has."""
        return np.count_nonzero(self.observed, axis=1) - self.rank
