"""Proximal operators of the ℓ1 and nuclear norms."""

import math

import numpy as np

from ..runtime.compiled import compiled
from .modes import fold, mode_gram, mode_product, squared_norm, unfold
from .types import Array

_LARGE_GRAM = 100  # rows: below this, the eigenproblem is a small part of the work
_RESOLVED = 1e-5  # of a Gram matrix's trace: below this, rounding in single precision delays convergence


def soft_threshold(x: Array, threshold: float) -> Array:
    """Move every entry towards zero by `threshold`.

    >>> soft_threshold(np.array([-3.0, 0.5, 2.0]), 1.0)
    array([-2.,  0.,  1.])
    """
    return x - np.clip(x, -threshold, threshold)


class WarmStart:
    """The eigenvectors V of an earlier Gram matrix of the same unfolding, which spare later rounds their eigenproblem.

    While every singular value s survives, thresholding multiplies X by I − t·G^(−1/2). With B = VᵀGV nearly diagonal,
    Vᵀ·G^(−1/2)·V has 1/s_i on its diagonal, and −B_ij / (s_i·s_j·(s_i + s_j)) off it, to first order (Daleckii and
    Krein). That takes four small products. It is used if the second order is under `tolerance`, relative to X.
    """

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.vectors: Array | None = None

    def shrinking(self, gram: Array, threshold: float) -> tuple[Array, float] | None:
        """The matrix that thresholds X, and the nuclear norm that it leaves. None if the vectors are out of date."""
        if self.vectors is None:
            return None
        turned = self.vectors.T @ gram @ self.vectors
        squares = turned.diagonal().copy()
        if squares.min() <= threshold**2:
            return None
        values = np.sqrt(squares)
        np.fill_diagonal(turned, 0)
        turned /= values * (values + values[:, None])
        second_order = 1.5 * squared_norm(turned) / len(turned)  # of the term t·G^(−1/2)·X, whose norm is t·√n
        if second_order * threshold * math.sqrt(len(turned) / squares.sum()) > self.tolerance:
            return None
        turned *= (threshold / values)[:, None]
        np.fill_diagonal(turned, 1 - threshold / values)
        return self.vectors @ turned @ self.vectors.T, float((values - threshold).sum(dtype=np.float64))


@compiled
def _eigh_in_single(gram: Array) -> tuple[Array, Array]:
    """Compiled, since NumPy would widen to float64, and SciPy would hold up the other threads."""
    return np.linalg.eigh(gram)


def shrink_mode(
    x: Array, axis: int, threshold: float, keep: int = 0, out: Array | None = None, warm: WarmStart | None = None
) -> tuple[Array, float]:
    """Singular value thresholding of an unfolding of `x`, through the Gram matrix of its shorter side.

    The `keep` largest singular values are not shrunk. Returns the folded result, and the sum of its other
    singular values. The Gram matrix squares the condition number, so a low threshold needs float64.
    """
    size = x.shape[axis]
    if size * size > x.size:
        shrunk, nuclear = shrink_mode(np.ascontiguousarray(unfold(x, axis)), 1, threshold, keep, warm=warm)
        if out is None:
            out = np.empty(x.shape, x.dtype)
        out[...] = fold(shrunk, axis, x.shape)
        return out, nuclear

    gram = mode_gram(x, axis)
    if warm and (found := warm.shrinking(gram, threshold)):
        return mode_product(x, found[0], axis, out), found[1]
    if size >= _LARGE_GRAM and gram.dtype == np.float32 and threshold**2 > _RESOLVED * gram.trace():
        squares, vectors = _eigh_in_single(gram)
    else:
        squares, vectors = np.linalg.eigh(gram.astype(np.float64))
    values = np.sqrt(np.maximum(squares[::-1], 0))
    reduced = np.maximum(values - threshold, 0)
    reduced[:keep] = values[:keep]
    rank = np.count_nonzero(reduced)
    basis = vectors[:, ::-1][:, :rank].astype(x.dtype)
    if warm:
        warm.vectors = basis if rank == size else None
    scaled = basis * (reduced[:rank] / values[:rank]).astype(x.dtype)
    if 0 < 3 * rank < size:
        result = mode_product(mode_product(x, basis.T, axis), scaled, axis, out)
    else:
        result = mode_product(x, scaled @ basis.T, axis, out)
    return result, float(reduced[keep:].sum())
