"""Unfoldings and mode products. The kernels work on views of a C-ordered tensor, and split large products by thread."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from ..runtime.threads import parallel_map, split, thread_count
from .linear import in_double, orthonormal
from .types import Array, Shape

# With fewer entries than this behind an axis, one transposed copy beats a batch of thin matrix products.
_THIN = 16
# Up to this size, the eigenproblem of a whole Gram matrix costs less than a few steps of subspace iteration.
_SMALL_GRAM = 300
_TINY = 1 << 16  # multiplications
_IN_CACHE = 1 << 17  # entries
# Multiplications that take longer than handing work to another thread.
_WORTH_A_THREAD = 1 << 22


def unfold(x: Array, axis: int) -> Array:
    """The matrix whose rows are the slices of `x` along `axis`.

    >>> unfold(np.zeros((2, 3, 4)), 1).shape
    (3, 8)
    """
    return x.transpose(axis, *range(axis), *range(axis + 1, x.ndim)).reshape(x.shape[axis], -1)


def fold(matrix: Array, axis: int, shape: Shape) -> Array:
    """The inverse of `unfold`."""
    slices = matrix.reshape(shape[axis], *shape[:axis], *shape[axis + 1 :])
    return slices.transpose(*range(1, axis + 1), 0, *range(axis + 1, len(shape)))


def other_axes(order: int, *axes: int) -> tuple[int, ...]:
    return tuple(axis for axis in range(order) if axis not in axes)


def even_split(shape: Shape, least: int = 1) -> int:
    """Where to cut the axes so that the two sides hold about as many entries, with at least `least` axes each."""
    return min(range(least, len(shape) - least + 1), key=lambda cut: math.prod(shape[:cut]) + math.prod(shape[cut:]))


def along(vector: Array, axis: int, order: int) -> Array:
    """`vector`, shaped to broadcast along `axis`."""
    return vector.reshape([-1 if other == axis else 1 for other in range(order)])


def _around(x: Array, axis: int) -> Array:
    return x.reshape(math.prod(x.shape[:axis]), x.shape[axis], math.prod(x.shape[axis + 1 :]))


def _in_parts(task: Callable[[slice], Array], count: int, work: int) -> list[Array]:
    """`task` on slices that cover range(count): one for each thread that this much `work` can keep busy."""
    if work < 2 * _WORTH_A_THREAD:
        return [task(slice(None))]
    return parallel_map(task, split(count, min(thread_count(), work // _WORTH_A_THREAD)))


def matmul(left: Array, right: Array, out: Array | None = None) -> Array:
    """The product of two matrices, on all threads."""
    if len(left) * right.size < 2 * _WORTH_A_THREAD:
        return np.matmul(left, right, out=out)
    if out is None:
        out = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    work = out.size * len(right)
    if len(left) >= right.shape[1]:
        _in_parts(lambda part: np.matmul(left[part], right, out=out[part]), len(left), work)
    else:
        _in_parts(lambda part: np.matmul(left, right[:, part], out=out[:, part]), right.shape[1], work)
    return out


def mode_product(x: Array, matrix: Array, axis: int, out: Array | None = None) -> Array:
    """x ×_axis matrix, in C order. `out` must be in C order too."""
    if out is None and x.size * len(matrix) < _TINY:  # the bookkeeping would cost more than the product
        if axis == x.ndim - 1:
            return np.ascontiguousarray(x @ matrix.T)
        return (matrix @ _around(x, axis)).reshape(*x.shape[:axis], -1, *x.shape[axis + 1 :])
    if out is None:
        out = np.empty((*x.shape[:axis], len(matrix), *x.shape[axis + 1 :]), np.result_type(x, matrix))
    source, target = _around(x, axis), _around(out, axis)
    before, size, after = source.shape
    matrix = np.ascontiguousarray(matrix)
    if after == 1:
        matmul(source[:, :, 0], matrix.T, target[:, :, 0])
    elif before == 1:
        matmul(matrix, source[0], target[0])
    elif after >= _THIN:
        _in_parts(lambda part: np.matmul(matrix, source[part], out=target[part]), before, out.size * size)
    else:
        product = matmul(source.transpose(0, 2, 1).reshape(before * after, size), matrix.T)
        target[...] = product.reshape(before, after, len(matrix)).transpose(0, 2, 1)
    return out


def mode_products(x: Array, matrices: Mapping[int, Array], out: Array | None = None) -> Array:
    """x times one matrix along each of some axes, in the order that keeps the intermediates smallest."""
    axes = sorted(matrices, key=lambda axis: 1 / matrices[axis].shape[1] - 1 / matrices[axis].shape[0])
    for axis in axes:
        x = mode_product(x, matrices[axis], axis, out if axis == axes[-1] else None)
    return x


def mode_inner(x: Array, y: Array, axis: int) -> Array:
    """unfold(x) @ unfold(y).conj().T. With `y is x`, BLAS computes only one triangle."""
    y = y.conj()  # a real array stays itself
    left, right = _around(x, axis), _around(y, axis)
    before, _, after = left.shape
    work = x.size * y.shape[axis]
    if before > 1 and after >= max(_THIN, left.shape[1], right.shape[1]):
        terms = _in_parts(lambda part: (left[part] @ right[part].transpose(0, 2, 1)).sum(0), before, work)
    else:
        rows = unfold(left, 1)
        columns = rows.T if y is x else unfold(right, 1).T
        terms = _in_parts(lambda part: rows[:, part] @ columns[part], len(columns), work)
    return sum(terms[1:], terms[0])


def mode_gram(x: Array, axis: int) -> Array:
    """`mode_inner` of `x` with itself. An inner axis is unfolded in blocks, so that the copy stays in cache."""
    slabs = _around(x, axis)
    before, size, after = slabs.shape
    step = max(_IN_CACHE // (size * after or 1), math.ceil(2 * size / (after or 1)))
    if 1 in (before, after, step):
        return mode_inner(x, x, axis)

    def gram(part: slice) -> Array:
        own, total = slabs[part], np.zeros((size, size), x.dtype)
        for start in range(0, len(own), step):
            block = own[start : start + step]
            rows = unfold(block, 1) if after > 2 * _THIN else block.transpose(0, 2, 1).reshape(-1, size).T
            total += rows @ rows.conj().T
        return total

    terms = _in_parts(gram, before, x.size * size)
    return sum(terms[1:], terms[0])


def squared_norm(x: Array) -> float:
    flat = x.reshape(-1)
    return float((flat.conj() @ flat).real)


def norm(x: Array) -> float:
    return math.sqrt(squared_norm(x))


def largest_eigenvalue(gram: Array) -> float:
    return float(np.linalg.eigvalsh(gram.astype(np.float64))[-1])


def singular_step(x: Array, basis: Array, axis: int) -> tuple[Array, Array]:
    """One step of subspace iteration on an unfolding: singular values, largest first, and a better `basis` for them."""
    rows = mode_product(x, basis.conj().T, axis)
    squares, rotation = np.linalg.eigh(in_double(mode_gram(rows, axis)))
    image = mode_inner(x, rows, axis) @ rotation[:, ::-1]
    return np.sqrt(np.maximum(squares[::-1], 0)), orthonormal(image).astype(x.dtype)


def leading_vectors(x: Array, axis: int, count: int) -> Array:
    """The first `count` left singular vectors of an unfolding, as columns; nearly so, if it is large both ways."""
    size = x.shape[axis]
    if min(size, x.size // size) > max(_SMALL_GRAM, 4 * count):
        basis = np.random.default_rng(0).standard_normal((size, count + 8)).astype(x.dtype)
        for _ in range(4):
            basis = singular_step(x, basis, axis)[1]
        return basis[:, :count].copy()
    if size * size > 4 * x.size:  # long and thin: its Gram matrix would dwarf it
        matrix = np.ascontiguousarray(unfold(x, axis))
        vectors = matmul(matrix, leading_vectors(matrix, 1, count).conj())
        spare = np.random.default_rng(0).standard_normal((size, min(size, count) - vectors.shape[1])).astype(x.dtype)
        return orthonormal(np.hstack([vectors, spare]))
    vectors = np.linalg.eigh(in_double(mode_gram(x, axis)))[1]
    return vectors[:, ::-1][:, :count].astype(x.dtype)
