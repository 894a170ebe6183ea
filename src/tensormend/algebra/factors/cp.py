"""Contractions of a CP model with a dense tensor."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ..linear import in_double
from ..modes import along, even_split, matmul, mode_product, mode_products, squared_norm
from ..types import Array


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
    cut = even_split(shape)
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
    sizes = [np.abs(factor) if factor.dtype.kind == "c" else factor for factor in factors]
    return np.sqrt([np.einsum("ir,ir->r", size, size, dtype=np.float64) / len(size) for size in sizes])


def congruence(first: Sequence[Array], second: Sequence[Array]) -> Array:
    """For each component of one model, its cosine with its partner in another: 1 if the two differ in size only."""
    from scipy.optimize import linear_sum_assignment

    def units(factor: Array) -> Array:
        norms = np.linalg.norm(in_double(factor), axis=0)
        return factor / np.where(norms > 0, norms, np.inf)

    cosines = np.prod([np.abs(units(one).conj().T @ units(other)) for one, other in zip(first, second, strict=True)], 0)
    return np.minimum(cosines[linear_sum_assignment(cosines, maximize=True)], 1)


def without_weakest(factors: Sequence[Array]) -> list[Array]:
    """The factors without the component that the others can best stand in for. The others are rescaled."""
    gram = np.prod([factor.T @ factor for factor in factors], 0)
    inverse = np.linalg.inv(gram + (1e-9 * gram.max() + 1e-300) * np.eye(len(gram)))
    weakest = int(inverse.diagonal().argmax())
    first = factors[0] * (1 - inverse[weakest] / inverse[weakest, weakest])
    return [np.delete(factor, weakest, 1) for factor in (first, *factors[1:])]


def cp_equations(x: Array, factors: list[Array]) -> Iterator[tuple[int, Array, Array]]:
    """For each factor n in turn: (n, `mttkrp`, the Gram matrix of the others' Khatri-Rao product, in float64).

    Replace `factors[n]` before asking for the next. The factors share their partial contractions in a binary tree, so
    that a sweep reads `x` twice at any order. Complex factors enter by their conjugates.
    """
    grams = [column_gram(factor) for factor in factors]

    def descend(partial: Array, low: int, high: int) -> Iterator[tuple[int, Array, Array]]:
        if high - low == 1:
            yield low, partial.T, reduce(np.multiply, grams[:low] + grams[high:])
            grams[low] = column_gram(factors[low])
            return
        cut = low + even_split(x.shape[low:high])
        rows, right = math.prod(x.shape[low:cut]), khatri_rao(factors[cut:high]).conj().T
        if partial is x:
            matrix = x.reshape(rows, -1)
            yield from descend(matmul(right, matrix.T), low, cut)
            yield from descend(matmul(khatri_rao(factors[low:cut]).conj().T, matrix), cut, high)
        else:  # a matrix for each component
            matrices = partial.reshape(len(partial), rows, -1)
            yield from descend((matrices @ np.ascontiguousarray(right)[..., None])[..., 0], low, cut)
            left = np.ascontiguousarray(khatri_rao(factors[low:cut]).conj().T)
            yield from descend((left[:, None] @ matrices)[:, 0], cut, high)

    return descend(x, 0, x.ndim)


def column_gram(factor: Array) -> Array:
    wide = in_double(factor)
    return wide.T @ wide.conj()


def core_consistency(weights: Array, factors: Sequence[Array], residual: Array, observed: Array) -> float:
    """How near the best Tucker core for these factors is to CP's own, in per cent (Bro and Kiers, 2003).

    The factors share the weights evenly. The core's departure is fitted to `residual`, on the `observed` entries.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    svds = [np.linalg.svd(factor * weights ** (1 / len(factors)), full_matrices=False)[:2] for factor in factors]
    bases = {axis: basis.astype(residual.dtype) for axis, (basis, _) in enumerate(svds)}
    inward = {axis: basis.conj().T for axis, basis in bases.items()}
    departure = mode_products(residual, inward)
    if not observed.all():
        shape, size = departure.shape, departure.size

        def seen(core: Array) -> Array:
            return mode_products(mode_products(core.reshape(shape), bases) * observed, inward).ravel()

        system = LinearOperator((size, size), seen, dtype=residual.dtype)
        departure = cg(system, departure.ravel(), rtol=0.01, maxiter=20)[0].reshape(shape)
    for axis, (_, values) in enumerate(svds):
        departure = departure / along(np.maximum(values, 1e-6 * values[0] + 1e-30, dtype=np.float64), axis, len(svds))
    return 100 * (1 - squared_norm(departure) / len(weights))
