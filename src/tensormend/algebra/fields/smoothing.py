"""Fills and penalties that use only the order of the entries along some axes."""

import math

import numpy as np

from ...runtime.compiled import compiled
from ..types import Array, Axes


def pyramid_fill(values: Array, observed: Array, axes: Axes, fallback: float) -> Array:
    """A quick smooth fill: average ever coarser cells along `axes`, and fill each level's holes from the next.

    `values` is 0 where not observed. `fallback` fills what has no observed entry anywhere along `axes`.
    """
    return _push_pull(values, observed.astype(values.dtype), axes, fallback)


def _push_pull(total: Array, weight: Array, axes: Axes, fallback: float) -> Array:
    axes = tuple(axis for axis in axes if total.shape[axis] > 1)
    coarse: Array | float = fallback
    if axes and weight.min() < 1:
        coarse_total, coarse_weight = total, weight
        for axis in axes:
            coarse_total, coarse_weight = pair_sums(coarse_total, axis), pair_sums(coarse_weight, axis)
        coarse = _push_pull(coarse_total, coarse_weight, axes, fallback)
        for axis in reversed(axes):
            coarse = doubled(coarse, axis, total.shape[axis])
    return (total + np.maximum(1 - weight, 0) * coarse) / np.maximum(weight, 1)


def pair_sums(x: Array, axis: int) -> Array:
    front = (slice(None),) * axis
    sums, odd = x[(*front, slice(0, None, 2))].copy(), x[(*front, slice(1, None, 2))]
    sums[(*front, slice(odd.shape[axis]))] += odd
    return sums


def doubled(x: Array, axis: int, size: int) -> Array:
    index = np.arange(size)
    neighbour = np.clip(index // 2 + 2 * (index % 2) - 1, 0, x.shape[axis] - 1)
    return 0.75 * x.take(index // 2, axis) + 0.25 * x.take(neighbour, axis)


@compiled
def _squared_steps(rows: Array, stride: int) -> float:
    total = 0.0
    for row in rows:
        ahead = row[stride:]
        for i in range(len(ahead)):
            total += (ahead[i] - row[i]) * (ahead[i] - row[i])
    return total


def roughness(x: Array, axis: int) -> float:
    """‖Dx‖², D being the (I−1)×I difference matrix along `axis`. `x` is in C order."""
    return _squared_steps(x.reshape(math.prod(x.shape[:axis]), -1), math.prod(x.shape[axis + 1 :]))


@compiled
def _solve_chain(x: Array, weight: float) -> None:
    """Thomas's algorithm along the middle axis, in place."""
    before, size, after = x.shape
    pivots, carries = np.empty(size, x.dtype), np.empty(size, x.dtype)
    carry = 0.0
    for i in range(size):
        pivot = 1 / (1 + weight * ((i > 0) + (i < size - 1) - carry))
        carry = weight * pivot
        pivots[i], carries[i] = pivot, carry
    for b in range(before):
        block = x[b]
        for a in range(after):
            block[0, a] *= pivots[0]
        for i in range(1, size):
            for a in range(after):
                block[i, a] = pivots[i] * block[i, a] + carries[i] * block[i - 1, a]
        for i in range(size - 2, -1, -1):
            for a in range(after):
                block[i, a] += carries[i] * block[i + 1, a]


def smooth_in_place(x: Array, axis: int, weight: float) -> None:
    """x ← (I + weight·DᵀD)⁻¹ x along `axis`, in time proportional to the size of `x`, which is in C order."""
    _solve_chain(x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1), float(weight))
