"""Contractions of a tensor ring. Core n has the shape (R_n, I_n, R_{n+1}), and R_N = R_0."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ..modes import even_split, matmul, mode_gram, mode_product, unfold
from ..types import Array, Axes, Shape

Arc = tuple[int, ...]  # cores that follow each other round the ring


def merge(cores: Sequence[Array]) -> Array:
    """Neighbouring cores as one, of shape (first bond, product of sizes, last bond)."""
    merged = cores[0]
    for core in cores[1:]:
        merged = (merged.reshape(-1, len(core)) @ core.reshape(len(core), -1)).reshape(len(merged), -1, core.shape[2])
    return merged


def open_bond(cores: Sequence[Array]) -> int | None:
    """The first core with a bond of 1 in front of it. From there on, the ring is a train."""
    return next((n for n, core in enumerate(cores) if len(core) == 1), None)


def ring_to_array(cores: Sequence[Array], out: Array | None = None) -> Array:
    """The full tensor, as one matrix product of two halves of the ring."""
    shape = tuple(core.shape[1] for core in cores)
    if first := open_bond(cores):  # a cut through a bond of 1 costs nothing
        turned = ring_to_array([*cores[first:], *cores[:first]]).transpose(np.roll(range(len(cores)), first))
        return np.positive(turned, out=out, order="C")
    cut = even_split(shape)
    rows = unfold(merge(cores[:cut]), 1)
    right = np.ascontiguousarray(cores[-1].transpose(2, 0, 1))  # with the closing bond first, no large copy is needed
    if cut < len(cores) - 1:
        right = merge(cores[cut:-1]).reshape(-1, right.shape[1]) @ right
    columns = right.reshape(rows.shape[1], -1)
    return matmul(rows, columns, None if out is None else out.reshape(len(rows), -1)).reshape(shape)


def balanced_bond(before: Array, after: Array) -> tuple[Array, Array]:
    """Two cores with the same product, and the same diagonal Gram matrix at their bond, largest first."""

    def root(gram: Array) -> Array:
        return np.linalg.cholesky(gram + (1e-13 * gram.trace() + 1e-100) * np.eye(len(gram)))

    left, right = root(mode_gram(before, 2)), root(mode_gram(after, 0))
    u, values, v = np.linalg.svd(left.T @ right)
    return before @ (right @ v.T / np.sqrt(values)), mode_product(after, (left @ u / np.sqrt(values)).T, 0)


def _transfer(core: Array) -> Array:
    """Σ_i G(i) ⊗ G(i), from the core's own Gram matrix. The product of these along an arc is that of the arc."""
    left, size, right = core.shape
    slices = core.transpose(1, 0, 2).reshape(size, -1)
    gram = (slices.T @ slices).reshape(left, right, left, right)
    return gram.transpose(0, 2, 1, 3).reshape(left * left, right * right)


def subchain_grams(cores: Sequence[Array]) -> list[Array]:
    """G^(≠n)ᵀ G^(≠n) for each core n."""
    transfers = [_transfer(core) for core in cores]
    return [_as_gram(reduce(np.matmul, transfers[n + 1 :] + transfers[:n]), core) for n, core in enumerate(cores)]


def _as_gram(outside: Array, core: Array) -> Array:
    left, _, right = core.shape
    return outside.reshape(right, right, left, left).transpose(2, 0, 3, 1).reshape(left * right, -1)


def storage_order(shape: Shape) -> Axes:
    """The turn of the ring on which `normal_equations` runs fastest: a product along an inner axis is the slowest kind.

    >>> storage_order((256, 256, 3))
    (1, 2, 0)
    """
    first = shape.index(min(shape)) + 2 if len(shape) == 3 and shape[1] > min(shape) else 0
    return tuple((first + n) % len(shape) for n in range(len(shape)))


def _passes(shape: Shape) -> list[tuple[range, Arc]]:
    """Each pass over the full tensor: the cores that it contracts away, and the cores that it then serves."""
    order = len(shape)
    if order > 3:
        cut = even_split(shape, 2)
        return [(range(cut, order), tuple(range(cut))), (range(cut), tuple(range(cut, order)))]
    # Contracting the longest axes leaves the least behind.
    longest, second = sorted(range(order), key=lambda axis: (-shape[axis], axis == 1, -axis))[:2]
    others = tuple(axis for axis in range(order) if axis != longest)
    return [(range(second, second + 1), (longest,)), (range(longest, longest + 1), others)]


def _contract(x: Array, cores: Sequence[Array], away: range) -> Array:
    """`x` contracted with an arc of cores; laid out like the merged core of the remaining arc."""
    merged = merge(cores[away.start : away.stop]).astype(x.dtype, copy=False)
    last, size, first = merged.shape
    before = math.prod(x.shape[: away.start])
    matrix = merged.transpose(2, 0, 1).reshape(-1, size)
    if before == 1 or before * size == x.size:
        product = matmul(x.reshape(size, -1).T if before == 1 else x.reshape(-1, size), matrix.T)
        # NumPy moves each run along the last bond several times faster as one item than as so many numbers.
        runs = product.view(f"V{last * product.itemsize}")
        return np.ascontiguousarray(runs.T).view(product.dtype).reshape(first, -1, last)
    product = mode_product(x.reshape(before, size, -1), matrix, 1)
    return product.reshape(before, first, last, -1).transpose(1, 3, 0, 2).reshape(first, -1, last)


def normal_equations(x: Array, cores: list[Array]) -> Iterator[tuple[int, Array, Array]]:
    """For each core n in turn: (n, X_<n> G^(≠n), G^(≠n)ᵀ G^(≠n)), without forming the subchain G^(≠n).

    The first matrix is I_n × R_n·R_{n+1}, like `unfold(cores[n], 1)`. Replace `cores[n]` before asking for the next:
    later equations use it. The cores share their partial contractions in a binary tree, so that a sweep reads `x`
    twice at any order.
    """
    order = len(cores)
    transfers: dict[int, Array] = {}

    def transfer(n: int) -> Array:
        if n not in transfers:
            transfers[n] = _transfer(cores[n])
        return transfers[n]

    def descend(arc: Arc, partial: Array, outside: Array, wanted: Arc) -> Iterator[tuple[int, Array, Array]]:
        if len(arc) == 1:
            yield arc[0], unfold(partial, 1), _as_gram(outside, partial)
            transfers.pop(arc[0], None)
            return
        head, tail = arc[: len(arc) // 2], arc[len(arc) // 2 :]
        # The smaller side goes last: a small core, fitted to neighbours that are still random, spoils the start.
        for side in sorted((head, tail), key=lambda side: -math.prod(x.shape[n] for n in side)):
            if set(side).isdisjoint(wanted):
                continue
            rest, around = partial, outside
            if side is head:
                for n in reversed(tail):
                    core = cores[n].reshape(len(cores[n]), -1)
                    rest = (rest.reshape(-1, core.shape[1]) @ core.T).reshape(len(rest), -1, len(core))
                    around = transfer(n) @ around
            else:
                for n in head:
                    core = cores[n].reshape(-1, cores[n].shape[2])
                    rest = (core.T @ rest.reshape(len(core), -1)).reshape(core.shape[1], -1, rest.shape[2])
                    around = around @ transfer(n)
            yield from descend(side, rest, around, wanted)

    for away, wanted in _passes(x.shape):
        outside = transfer(away.start)
        for n in away[1:]:
            outside = outside @ transfer(n)
        arc = (*range(away.stop, order), *range(away.start))
        yield from descend(arc, _contract(x, cores, away), outside, wanted)


def working_size(shape: Shape, rank: Shape) -> int:
    """An upper bound on the numbers that a sweep holds at once, beside the tensor itself."""
    bond = max(rank) ** 2
    remaining = max(math.prod(shape) // math.prod(shape[away.start : away.stop]) for away, _ in _passes(shape))
    return 4 * bond * remaining + (len(shape) + 8) * bond**2 + 10 * bond * sum(shape)
