"""Tucker models and trains within a given squared error, by singular value decompositions.

Cutting singular vectors loses the sum of their squared singular values. The cuts that lose the least for each number
that they save come first, so an axis that is cheap to keep stays longer than under an even share of the error.
"""

from collections.abc import Sequence

import numpy as np

from ..linear import in_double, orthonormal
from ..modes import matmul, mode_gram, mode_product, squared_norm, unfold
from ..types import Array, Shape

_GRAM_RESOLVES = 1000  # times the rounding error of a sum of squares


def dominant_vectors(x: Array, axis: int, spare: float) -> Array:
    """The fewest left singular vectors of an unfolding that leave out at most `spare` of its sum of squares."""
    size = x.shape[axis]
    if size * size > 2 * x.size:  # long and thin: its Gram matrix would dwarf it
        matrix = np.ascontiguousarray(unfold(x, axis))
        return orthonormal(matmul(matrix, dominant_vectors(matrix, 1, spare).conj()))
    squares, vectors = np.linalg.eigh(in_double(mode_gram(x, axis)))
    if spare < _GRAM_RESOLVES * np.finfo(x.dtype).eps * squares.sum():
        triangle = np.asarray(np.linalg.qr(in_double(unfold(x, axis)).T, mode="r"))
        vectors, values, _ = np.linalg.svd(triangle.T, full_matrices=False)
        squares, vectors = values[::-1] ** 2, vectors[:, ::-1]
    count = max(1, np.count_nonzero(np.cumsum(squares) > spare))
    return vectors[:, ::-1][:, :count].astype(x.dtype)


def tucker_within(x: Array, spare: float) -> tuple[Array, list[Array]]:
    """The core and the factors of a sequentially truncated HOSVD (Vannieuwenhoven et al., 2012)."""
    factors = {}
    for axis in np.argsort(x.shape, kind="stable").tolist():
        factors[axis] = dominant_vectors(x, axis, spare / x.ndim)
        x = mode_product(x, factors[axis].conj().T, axis)
    return x, [factors[axis] for axis in range(x.ndim)]


def trimmed_tucker(core: Array, factors: Sequence[Array], spare: float) -> tuple[Array, list[Array]]:
    """A corner of a Tucker model that differs from it by at most `spare`. The factors are orthonormal, and sorted."""
    while True:
        prices = {}
        for axis, factor in enumerate(factors):
            last = core[(slice(None),) * axis + (-1,)]
            if core.shape[axis] > 1 and (loss := squared_norm(last)) <= spare:
                prices[axis] = loss / (last.size + len(factor)), loss
        if not prices:
            break
        axis = min(prices, key=prices.__getitem__)
        core = core[(slice(None),) * axis + (slice(-1),)]
        spare -= prices[axis][1]
    return np.ascontiguousarray(core), [factor[:, :rank] for factor, rank in zip(factors, core.shape, strict=True)]


def train_within(x: Array, spare: float) -> list[Array]:
    """The cores of TT-SVD (Oseledets, 2011)."""
    cores, rest = [], x.reshape(1, -1)
    for size in x.shape[:-1]:
        rest = rest.reshape(len(rest) * size, -1)
        basis = dominant_vectors(rest, 0, spare / (x.ndim - 1))
        cores.append(basis.reshape(-1, size, basis.shape[1]))
        rest = matmul(basis.conj().T, rest)
    return [*cores, rest[..., None]]


def right_orthonormal(cores: Sequence[Array]) -> list[Array]:
    """The same train, in which all cores but the first have orthonormal rows."""
    cores = list(cores)
    for n in range(len(cores) - 1, 0, -1):
        basis, triangle = np.linalg.qr(cores[n].reshape(len(cores[n]), -1).T)
        cores[n] = basis.T.reshape(-1, *cores[n].shape[1:])
        cores[n - 1] = cores[n - 1] @ triangle.T
    return cores


def rounded_train(cores: Sequence[Array], rank: Shape | None = None) -> tuple[list[Array], list[Array]]:
    """The train's own TT-SVD, cut to the `rank` in front of each core; and the singular values behind each core."""
    cores, spectra = right_orthonormal(cores), []
    for n in range(len(cores) - 1):
        left, values, right = np.linalg.svd(cores[n].reshape(-1, cores[n].shape[2]), full_matrices=False)
        count = len(values) if rank is None else rank[n + 1]
        cores[n] = left[:, :count].reshape(*cores[n].shape[:2], -1)
        cores[n + 1] = mode_product(cores[n + 1], (values[:, None] * right)[:count], 0)
        spectra.append(values[:count])
    return cores, spectra


def trimmed_train(cores: Sequence[Array], spare: float, shape: Shape) -> list[Array]:
    """A smaller train that differs by at most `spare`. Its size is counted for axes of this `shape`."""
    cores, spectra = rounded_train(cores)
    rank = [1, *map(len, spectra), 1]
    while True:
        prices = {}
        for bond, values in enumerate(spectra, 1):
            if rank[bond] > 1 and (loss := float(values[rank[bond] - 1]) ** 2) <= spare:
                prices[bond] = loss / (rank[bond - 1] * shape[bond - 1] + shape[bond] * rank[bond + 1]), loss
        if not prices:
            return rounded_train(cores, feasible_bonds(tuple(rank[:-1]), tuple(core.shape[1] for core in cores)))[0]
        bond = min(prices, key=prices.__getitem__)
        rank[bond] -= 1
        spare -= prices[bond][1]


def feasible_bonds(rank: Shape, shape: Shape) -> Shape:
    """The bonds of a ring that has one of 1, each cut to what the cores on its two sides can fill.

    >>> feasible_bonds((1, 9, 9), (2, 3, 4))
    (1, 2, 4)
    """
    bonds, order = list(rank), len(rank)
    for _ in range(order):
        for n in range(order):
            bonds[n] = min(bonds[n], bonds[n - 1] * shape[n - 1], shape[n] * bonds[(n + 1) % order])
    return tuple(bonds)
