"""A spectral start for a factorization of a list of entries."""

import math
from collections.abc import Callable

import numpy as np

from ...runtime.threads import parallel_map
from ..linear import orthonormal
from ..modes import mode_inner, mode_product, other_axes
from ..types import Array
from .entries import Entries

_POWER_STEPS = 8
_THICK = 0.25  # above this share of listed entries, a dense tensor takes less memory than the sorted lists
_SPARE = 3  # vectors beyond those wanted, which hasten the subspace iteration


class Spectrum:
    """The leading directions of each unfolding of some values on the entries.

    They are eigenvectors of the unfolding's Gram matrix less its diagonal, which sparse sampling inflates. Only
    entries that share their fibre with another count, so the sparser the tensor, the less this costs.
    """

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        thick = len(entries) > _THICK * math.prod(entries.shape)
        self._patterns = [] if thick else [self._pattern(axis) for axis in range(len(entries.shape))]

    def _pattern(self, axis: int) -> tuple[Array, Array, Array]:
        """The entries that count, fibre by fibre; their indices along `axis`; and where each fibre starts."""
        keys = self.entries.keys(other_axes(len(self.entries.shape), axis))
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        same = np.diff(keys[order]) == 0
        follows = np.concatenate([[False], same])
        shared = follows | np.concatenate([same, [False]])
        order = order[shared].astype(np.min_scalar_type(len(order)))
        return order, self.entries.indices[axis][order], np.append(np.flatnonzero(~follows[shared]), len(order))

    def _products(self, values: Array) -> Callable[[int], Callable[[Array], Array]]:
        """For each axis, the product with its Gram matrix less the diagonal."""
        from scipy.sparse import csr_array

        shape, indices = self.entries.shape, self.entries.indices
        dense = np.zeros(() if self._patterns else shape, values.dtype)
        if not self._patterns:
            dense[tuple(indices)] = values

        def product(axis: int) -> Callable[[Array], Array]:
            if not self._patterns:
                labels = list(range(len(shape)))
                squares = np.einsum(dense, labels, dense, labels, [axis])[:, None]
                return lambda basis: mode_inner(dense, mode_product(dense, basis.T, axis), axis) - squares * basis
            order, index, starts = self._patterns[axis]
            data = values[order]
            fibres = csr_array((data, index, starts), shape=(len(starts) - 1, shape[axis]))
            squares = np.bincount(index, data * data, shape[axis]).astype(data.dtype)[:, None]
            return lambda basis: fibres.T @ (fibres @ basis) - squares * basis

        return product

    def directions(self, values: Array, count: int, rng: np.random.Generator) -> list[Array]:
        """`count` columns for each axis, with a root mean square of 1. On too short an axis, some are random."""
        products = self._products(values)

        def refine(axis: int) -> Array:
            product, columns = products(axis), drawn[axis]
            size = len(columns)
            image = columns[:, :size]
            for _ in range(_POWER_STEPS):
                basis = orthonormal(image)
                image = product(basis)
            leading = (basis @ np.linalg.eigh(basis.T @ image)[1][:, ::-1])[:, :count] * math.sqrt(size)
            leading *= np.where(np.sum(leading * columns[:, : leading.shape[1]], 0) < 0, -1, 1)
            # A little of every direction is kept, since the eigenvectors of thin data may sit on a few rows.
            columns[:, : leading.shape[1]] *= 0.1
            columns[:, : leading.shape[1]] += leading
            return columns[:, :count]

        drawn = [rng.standard_normal((size, count + _SPARE)).astype(values.dtype) for size in self.entries.shape]
        return parallel_map(refine, range(len(drawn)))
