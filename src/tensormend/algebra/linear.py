"""Small dense systems."""

from contextlib import suppress

import numpy as np

from .types import Array

_TALL = 500  # rows for each column


def in_double(x: Array) -> Array:
    """`x` as float64, or as complex128 if it is complex; itself, if it is that already."""
    return x.astype(np.result_type(x.dtype, np.float64), copy=False)


def solve_positive(gram: Array, right: Array, ridge: float = 0.0) -> Array:
    """right @ (gram + ridge·I)⁻¹ for a positive semidefinite `gram`, solved in float64.

    The ridge is never less than the rounding error of `gram`, so that the system is positive definite.
    """
    from scipy.linalg import lapack

    system = gram.astype(np.result_type(gram.dtype, np.float64))
    floor = float(np.finfo(gram.dtype).eps * system.diagonal().real.max()) + 1e-300
    system.flat[:: len(system) + 1] += max(ridge, floor)
    if system.dtype.kind == "c":
        return (right @ np.linalg.inv(system)).astype(right.dtype)
    factor, failed = lapack.dpotrf(system.T, lower=True)
    if failed:
        if not np.isfinite(system).all():
            return np.full_like(right, np.nan)
        values, vectors = np.linalg.eigh(system)
        return ((right @ vectors / np.maximum(values, max(ridge, floor))) @ vectors.T).astype(right.dtype)
    # Two products with the inverse factor run at several times the rate of two triangular solves.
    inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return (right @ inverse.T @ inverse).astype(right.dtype)


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis that spans `columns`, with as many columns, even where they are dependent."""
    if (
        len(columns) > _TALL * columns.shape[1]
    ):  # two passes of Cholesky QR are several times quicker than Householder's
        basis = in_double(columns)
        with suppress(np.linalg.LinAlgError):
            for _ in range(2):
                gram = basis.conj().T @ basis
                basis = basis @ np.linalg.inv(np.linalg.cholesky(gram)).conj().T
            if np.abs(gram - np.eye(len(gram))).max(initial=0) < 0.1 / (len(gram) or 1):
                return basis.astype(columns.dtype, copy=False)
    return np.linalg.qr(columns)[0]


def nearest_basis(columns: Array, old: Array) -> Array:
    """The orthonormal basis of `columns` that is nearest to `old`, so that momentum sees no idle turn."""
    basis = orthonormal(in_double(columns))
    left, _, right = np.linalg.svd(basis.conj().T @ old)
    return (basis @ (left @ right)).astype(old.dtype)


def explained(z: Array, gram: Array, right: Array) -> float:
    """‖X‖² − ‖X − zB‖², where `gram` is BBᵀ and `right` is XBᵀ."""
    wide = in_double(z)
    return float(np.vdot(wide, 2 * right - wide @ gram).real)


def improved(z: Array, gram: Array, right: Array, ridge: float = 0.0) -> Array:
    """The `z` that explains the most, under a `ridge` that is a share of the mean diagonal.

    It solves for the step, so that directions which the rounding of `right` hides stay as they are.
    """
    typical = float(gram.trace().real) / len(gram)
    pull = right - z @ gram - ridge * typical * z if ridge else right - z @ gram
    return z + solve_positive(gram, pull, (ridge + 10 * float(np.finfo(z.dtype).eps)) * typical).astype(z.dtype)


def leaning(columns: Array) -> Array:
    """For each column of norm 1, how far it leans to the positive side: by its sum, or by its peaks if that is 0."""
    return columns.sum(0) / len(columns) ** 0.5 + 1e-3 * (columns * np.abs(columns)).sum(0)


def upright_signs(columns: Array) -> Array:
    """What turns each column to the positive side. A complex one gets its first large entry real and positive."""
    if columns.dtype.kind == "c":
        sizes = np.abs(columns)
        leading = columns[np.argmax(sizes >= sizes.max(0) / 2, 0), np.arange(columns.shape[1])]
        return np.exp(-1j * np.angle(leading)).astype(columns.dtype)
    return np.where(leaning(columns / (np.linalg.norm(columns, axis=0) + 1e-30)) < 0, -1, 1).astype(columns.dtype)
