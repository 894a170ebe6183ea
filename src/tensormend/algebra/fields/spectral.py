"""An orthonormal basis with one factor for each axis, and smooth functions of its frequencies."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from ...runtime.threads import parallel_map, split, thread_count
from ..modes import along, fold, mode_products, unfold
from ..types import Array, Axes, Shape

_LONGEST_MATRIX = 400  # beyond this length an FFT beats a product with the DCT matrix
_WIDE = 64
_BLOCK = 1 << 16  # entries
_LONGEST_DENSE = 5000


def dct_matrix(size: int) -> Array:
    """The orthonormal DCT-II, one frequency in each row."""
    matrix = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5)) * np.sqrt(2 / size)
    matrix[0] /= np.sqrt(2)
    return matrix


def circle_matrix(size: int) -> Array:
    """Cosines and sines, in order of frequency. They take the DCT's place where the ends of an axis meet."""
    rows = np.arange(size)[:, None]
    matrix = np.cos(2 * np.pi / size * ((rows + 1) // 2) * np.arange(size) - np.pi / 2 * (rows % 2 == 0) * (rows > 0))
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def uneven_matrix(positions: Array) -> Array:
    """The eigenvectors of the Laplacian on uneven positions, which on even ones are the DCT."""
    from scipy.linalg import eigh_tridiagonal

    links = 1 / np.maximum(np.diff(positions), 0.05)
    return np.asarray(eigh_tridiagonal(np.r_[links, 0] + np.r_[0, links], -links)[1].T)


def laplacian_eigenvalues(shape: Shape, axis: int) -> Array:
    """The eigenvalues of DᵀD along `axis`, D being the (I−1)×I difference matrix. Its eigenvectors are the DCT's."""
    return along(2 - 2 * np.cos(np.pi * np.arange(shape[axis]) / shape[axis]), axis, len(shape))


class _Halved:
    """The DCT in half the products: its even rows are symmetric, and its odd ones antisymmetric."""

    def __init__(self, size: int, dtype: type) -> None:
        self.half = size // 2
        self.even: Array = dct_matrix(size)[::2, : self.half].astype(dtype)
        self.odd: Array = dct_matrix(size)[1::2, : self.half].astype(dtype)

    def forward(self, x: Array, axis: int) -> Array:
        def part(slabs: Array, out: Array) -> None:
            front, back = slabs[:, : self.half], slabs[:, : self.half - 1 : -1]
            np.matmul(self.even, front + back, out=out[:, ::2])
            np.matmul(self.odd, front - back, out=out[:, 1::2])

        return _in_blocks(part, x, axis)

    def backward(self, x: Array, axis: int) -> Array:
        def part(slabs: Array, out: Array) -> None:
            even, odd = self.even.T @ slabs[:, ::2], self.odd.T @ slabs[:, 1::2]
            np.add(even, odd, out=out[:, : self.half])
            np.subtract(even, odd, out=out[:, : self.half - 1 : -1])

        return _in_blocks(part, x, axis)


def _in_blocks(task: Callable[[Array, Array], None], x: Array, axis: int) -> Array:
    """`task` on blocks that stay in the cache. Each has `axis` in the middle of three."""
    source = x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)
    out, slab = np.empty_like(source), source[0].size
    blocks = product(split(len(source), x.size // _BLOCK), split(source.shape[2], slab // _BLOCK))
    parallel_map(lambda block: task(source[block[0], :, block[1]], out[block[0], :, block[1]]), blocks)
    return out.reshape(x.shape)


class Basis:
    """The DCT along `axes`, unless they have their `own`, until `rotate` turns it along one of the `movable` ones."""

    def __init__(
        self, shape: Shape, axes: Axes, movable: Axes = (), dtype: type = np.float32, own: Mapping[int, Array] = {}
    ) -> None:
        axes = tuple(axis for axis in axes if shape[axis] > 1)
        self._fast = tuple(axis for axis in axes if shape[axis] > _LONGEST_MATRIX and axis not in (*movable, *own))
        plain = [a for a in axes if a not in (*self._fast, *movable, *own) and math.prod(shape[a + 1 :]) >= _WIDE]
        self._halved = {a: _Halved(shape[a], dtype) for a in plain if shape[a] >= _WIDE and shape[a] % 2 == 0}
        self._forward: dict[int, Array] = {
            a: (own[a] if a in own else dct_matrix(shape[a])).astype(dtype)
            for a in axes
            if a not in (*self._fast, *self._halved)
        }
        self._backward = {axis: matrix.T.copy() for axis, matrix in self._forward.items()}

    def matrix(self, axis: int) -> Array:
        return self._forward[axis]

    def rotate(self, axis: int, rotation: Array) -> None:
        """The columns of `rotation` are the new vectors, in the coordinates of the old."""
        matrix = (rotation.T @ self._forward[axis]).astype(self._forward[axis].dtype)
        # New dictionaries, so that a shallow copy of the basis keeps its own vectors.
        self._forward, self._backward = {**self._forward, axis: matrix}, {**self._backward, axis: matrix.T.copy()}

    def analyse(self, x: Array) -> Array:
        for axis, halved in self._halved.items():
            x = halved.forward(x, axis)
        if self._fast:
            from scipy.fft import dctn

            return mode_products(dctn(x, axes=self._fast, norm="ortho", workers=thread_count()), self._forward)
        return mode_products(x, self._forward) if self._forward or self._halved else x.copy()

    def synthesise(self, coefficients: Array) -> Array:
        x = mode_products(coefficients, self._backward)
        for axis, halved in self._halved.items():
            x = halved.backward(x, axis)
        if self._fast:
            from scipy.fft import idctn

            return idctn(x, axes=self._fast, norm="ortho", workers=thread_count())
        return x if self._backward or self._halved else x.copy()

    def filter(self, x: Array, gains: Array) -> Array:
        """`x` with each of its coefficients multiplied by a gain."""
        coefficients = self.analyse(x)
        coefficients *= gains
        return self.synthesise(coefficients)


def knots(size: int, count: int, power: float) -> Array:
    """About `count` indices from 0 to size − 1, which crowd towards 0 like a power."""
    steps = np.arange(count + 1)
    spaced = ((size ** (1 / power) - 1) * steps / count + 1) ** power - 1
    return np.unique(np.maximum(steps, spaced).round().clip(0, size - 1))


class Splines:
    """Functions on a grid that are linear between the knots of each axis."""

    def __init__(self, shape: Shape, knots: list[Array]) -> None:
        self.knots = knots
        self.hats = [hats(size, at) for size, at in zip(shape, knots, strict=False)]
        self.cells = self.pool(np.ones(shape, np.float32))

    def expand(self, at_knots: Array) -> Array:
        """The function on the whole grid. An axis of length 1 stays as it is."""
        wider = {axis: hat for axis, hat in enumerate(self.hats) if hat.shape[0] > at_knots.shape[axis] > 1}
        return _products(at_knots.astype(np.float32, copy=False), wider)

    def pool(self, x: Array) -> Array:
        """The weighted sum of `x` round each knot: the transpose of `expand`."""
        narrower = {axis: hat.T for axis, hat in enumerate(self.hats) if hat.shape[0] > hat.shape[1]}
        return _products(x, narrower).astype(np.float64)

    def log_ratio(self, found: Array, expected: Array, prior: float) -> Array:
        """Of two pooled sums, each with `prior` more cells on which they agree."""
        return np.log((found + prior) / (expected + prior)).clip(-4, 4)


def hats(size: int, at: Array) -> Any:
    """The weight of each knot at each index; on a long axis, as a sparse matrix."""
    if size <= _LONGEST_DENSE:
        return np.stack([np.interp(np.arange(size), at, unit) for unit in np.eye(len(at))], 1).astype(np.float32)
    from scipy.sparse import csr_array

    place = np.interp(np.arange(size), at, np.arange(len(at)))
    left = np.minimum(place, len(at) - 2).astype(np.int32)
    weights = np.stack([1 + left - place, place - left], 1, dtype=np.float32)
    return csr_array((weights.ravel(), np.c_[left, left + 1].ravel(), 2 * np.arange(size + 1, dtype=np.int32)))


def _products(x: Array, matrices: dict[int, Any]) -> Array:
    for axis, matrix in matrices.items():
        if not isinstance(matrix, np.ndarray):
            shape = (*x.shape[:axis], matrix.shape[0], *x.shape[axis + 1 :])
            x = np.ascontiguousarray(fold(matrix @ unfold(x, axis), axis, shape))
    return mode_products(x, {axis: matrix for axis, matrix in matrices.items() if isinstance(matrix, np.ndarray)})


def leading_rotation(covariance: Array, count: int) -> Array:
    """An orthogonal matrix that starts with `count` leading eigenvectors, and moves the rest as little as it can."""
    from scipy.linalg import eigh

    size = len(covariance)
    if count >= size - 1:
        return np.linalg.eigh(covariance)[1][:, ::-1]
    leading = eigh(covariance, subset_by_index=(size - count, size - 1), check_finite=False)[1][:, ::-1]
    left, cosines, right = np.linalg.svd(leading[:count])
    lower = leading[count:] @ right.T
    return np.hstack([leading, np.vstack([-left @ lower.T, np.eye(size - count) - lower / (1 + cosines) @ lower.T])])
