"""Contractions of a CP model with a dense tensor."""

import math
from collections.abc import Sequence

import numpy as np

from ..modes import matmul, mode_product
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
