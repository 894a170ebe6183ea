"""Contractions for Tucker models. None forms a Kronecker product."""

from collections.abc import Iterator, Sequence

from ..modes import leading_vectors, mode_inner, mode_product, mode_products
from ..types import Array, Axes, Shape


def tucker_to_array(core: Array, factors: Sequence[Array], out: Array | None = None) -> Array:
    return mode_products(core, dict(enumerate(factors)), out)


def hosvd(x: Array, rank: Shape) -> tuple[Array, list[Array]]:
    """A core and orthonormal factors for `x`, truncated one axis after another."""
    factors = {}
    for axis in sorted(range(x.ndim), key=lambda axis: rank[axis] / x.shape[axis]):
        factors[axis] = leading_vectors(x, axis, rank[axis])
        x = mode_product(x, factors[axis].conj().T, axis)
    return x, [factors[axis] for axis in range(x.ndim)]


def projections(x: Array, factors: list[Array]) -> Iterator[tuple[int, Array]]:
    """For each axis n in turn: (n, `x` times the transposed factors of all the other axes).

    Replace `factors[n]` before asking for the next: later projections use it. The axes share their partial products
    in a binary tree, so that a sweep reads `x` twice at any order.
    """

    def descend(partial: Array, axes: Axes) -> Iterator[tuple[int, Array]]:
        if len(axes) == 1:
            yield axes[0], partial
            return
        for wanted, away in ((axes[::2], axes[1::2]), (axes[1::2], axes[::2])):
            yield from descend(mode_products(partial, {axis: factors[axis].conj().T for axis in away}), wanted)

    # The two axes that shrink `x` the most fall on different sides, so that both passes leave little behind.
    return descend(x, tuple(sorted(range(x.ndim), key=lambda axis: factors[axis].shape[1] / x.shape[axis])))


def factor_gram(core: Array, grams: Sequence[Array], axis: int) -> Array:
    """BBᵀ, where the model's unfolding along `axis` is factors[axis] @ B, from the factors' own Gram matrices."""
    weighted = mode_products(core, {other: gram for other, gram in enumerate(grams) if other != axis})
    return mode_inner(weighted, core, axis)


def clipped_rank(rank: Shape, shape: Shape) -> Shape:
    """`rank`, with no entry above the length of its axis."""
    return tuple(map(min, rank, shape))
