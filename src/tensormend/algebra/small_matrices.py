"""Products and Cholesky factors of matrices that are too small for BLAS to pay, for use within compiled loops.

A matrix comes from `workspace`, which leaves room for whole tiles: what lies past the stated sizes is overwritten.
"""

import math

import numpy as np
from numba.extending import register_jitable

from ..runtime.simd import LANES, broadcast, load, splat, store
from .types import Array

_ROWS = 4  # of a tile, which is two vectors wide: eight sums hide the latency of a multiply-add


@register_jitable
def workspace(rows: int, columns: int) -> Array:
    """Zeros, with each row on a cache line of its own."""
    rows, columns = rows + _ROWS, (columns + 4 * LANES - 1) // (2 * LANES) * (2 * LANES)
    flat = np.empty(rows * columns + 2 * LANES, np.float32)
    for i in range(len(flat)):
        flat[i] = 0
    start = -np.intp(flat.ctypes.data) % (8 * LANES) // 4
    return flat[start : start + rows * columns].reshape(rows, columns)


@register_jitable(_nrt=False)
def _add_rows(out: Array, a: Array, b: Array, i: int, first: int, last: int, depth: int, scale: float) -> None:
    """Four rows of out += scale·aᵀb, from column `first` to `last`."""
    factor, width = splat(scale), out.shape[1]
    for j in range(first, last, 2 * LANES):
        s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = splat(0)
        for k in range(depth):
            at, left, right = k * a.shape[1] + i, load(b, k * b.shape[1] + j), load(b, k * b.shape[1] + j + LANES)
            a0, a1, a2, a3 = broadcast(a, at), broadcast(a, at + 1), broadcast(a, at + 2), broadcast(a, at + 3)
            s0, s1, s2, s3 = s0 + a0 * left, s1 + a1 * left, s2 + a2 * left, s3 + a3 * left
            t0, t1, t2, t3 = t0 + a0 * right, t1 + a1 * right, t2 + a2 * right, t3 + a3 * right
        at = i * width + j
        for s, t in (s0, t0), (s1, t1), (s2, t2), (s3, t3):
            store(out, at, load(out, at) + factor * s)
            store(out, at + LANES, load(out, at + LANES) + factor * t)
            at += width


@register_jitable(_nrt=False)
def add_product(out: Array, a: Array, b: Array, rows: int, columns: int, depth: int, scale: float, upper: bool) -> None:
    """out += scale·aᵀb over the first `depth` rows of a and b. If `upper`, only that triangle is sure to be right."""
    for i in range(0, rows, _ROWS):
        _add_rows(out, a, b, i, i // LANES * LANES if upper else 0, columns, depth, scale)


@register_jitable(_nrt=False)
def factor(a: Array, size: int, columns: int, ridge: float) -> None:
    """Turn the upper triangle of [A B] into [U U⁻ᵀB], where UᵀU = A + ridge·I."""
    width = a.shape[1]
    for block in range(0, size, _ROWS):
        first = block // LANES * LANES
        _add_rows(a, a, a, block, first, columns, block, -1.0)
        for i in range(block, min(block + _ROWS, size)):
            pivot = a[i, i]
            for k in range(block, i):
                pivot -= a[k, i] * a[k, i]
            root = np.float32(math.sqrt(max(pivot, np.float32(0)) + np.float32(ridge)))
            inverse = splat(np.float32(1) / root)
            for j in range(first, columns, LANES):
                row = load(a, i * width + j)
                for k in range(block, i):
                    row = row - broadcast(a, k * width + i) * load(a, k * width + j)
                store(a, i * width + j, row * inverse)
            a[i, i] = root


@register_jitable(_nrt=False)
def clear(a: Array, rows: int, columns: int) -> None:
    """Zero the first rows, as far as tiles that cover `columns` reach."""
    for i in range(rows + _ROWS - 1):
        for j in range(0, columns + 2 * LANES - 1, LANES):
            store(a, i * a.shape[1] + j, splat(0))
