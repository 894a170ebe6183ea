"""Optical flow between pairs of pictures with gaps, by block and from coarse to fine (Lucas and Kanade, 1981).

The flow d of a pair lies halfway between its pictures: first(p − d/2) ≈ second(p + d/2). Each block solves the
linearised least squares for its own d, and leans on the block that is twice as large. So a block that is blank, or
hidden, moves as its surroundings do.
"""

import numpy as np

from ..types import Array
from .smoothing import doubled, pair_sums, pyramid_fill

_SMALLEST = 24  # pixels: a picture is halved for as long as its shorter side stays this long
_MOST_PIXELS = 30_000  # for a quick look
_ROUNDS = 3  # at each size; at the full size, where they cost most, one is enough
_STIFFNESS = 20.0  # the precision with which a block keeps to the larger one; it is high since pixels err alike
_FREEDOM = 8  # of the Student t of a pixel's difference
_FINEST = 0.1  # of a pixel: interpolation alone leaves the difference that such a shift would
_BY_CHANCE = 20  # pixels: so few match somewhere in any two pictures
_CLEARLY = 0.7  # times the mismatch without a shift
_LEAST_OVERLAP = 0.4  # of two pictures, under any shift that is considered


def sampled(pictures: Array, rows: Array, columns: Array) -> Array:
    """Each picture of a stack at its own places, by bilinear interpolation. Past the edge it keeps the edge's value."""
    count, height, width = pictures.shape
    rows, columns = rows.clip(0, height - 1), columns.clip(0, width - 1)
    top, left = np.minimum(np.floor(rows), height - 2), np.minimum(np.floor(columns), width - 2)
    down, across = rows - top, columns - left
    corner = top.astype(np.intp) * width + left.astype(np.intp)
    corner = corner + np.arange(count).reshape(-1, *[1] * (rows.ndim - 1)) * (height * width)
    flat = pictures.reshape(-1)
    upper, lower = flat.take(corner), flat[width:].take(corner)
    upper += across * (flat[1:].take(corner) - upper)
    lower += across * (flat[width + 1 :].take(corner) - lower)
    return upper + down * (lower - upper)


def optical_flow(pairs: Array, seen: Array) -> tuple[Array, Array]:
    """`pairs` has the shape (2, pair, row, column), and holds a smooth fill wherever it is not `seen`.

    Returns the flow, down and across, in the same shape; and the local variance of the difference that it leaves.
    """
    from scipy.ndimage import uniform_filter

    pyramid = [(pairs.astype(np.float32), seen.astype(np.float32))]
    while min(pyramid[-1][0].shape[-2:]) >= 2 * _SMALLEST:
        pictures, weights = pyramid[-1]
        pyramid.append((_halved(pictures), _halved(weights)))

    flow = np.zeros_like(pyramid[-1][0]) + _best_shift(*pyramid[-1])[..., None, None]
    for level, (pictures, weights) in reversed(list(enumerate(pyramid))):
        if flow.shape != pictures.shape:
            flow = 2 * _enlarged(flow, pictures.shape)
        for _ in range(_ROUNDS if level or len(pyramid) == 1 else 1):
            flow = _improved(flow, pictures, weights)

    first, second, weight = _aligned(flow, *pyramid[0])
    squares = weight * (second - first) ** 2
    overall = (_totals(squares) + pairs.var()) / (_totals(weight) + 1)  # as if one pair of pixels were unrelated
    local = uniform_filter(pyramid_fill(squares, weight, (1, 2), float(overall.max())), 9, axes=(1, 2))
    return flow, (local.clip(0) + overall) / 2


def share_unexplained(pairs: Array, seen: Array) -> Array:
    """For each pair, the variance of its difference along the flow, over that in place.

    The pictures are blurred first, or else interpolation would seem to explain their noise.
    """
    from scipy.ndimage import gaussian_filter

    pairs, seen = pairs.astype(np.float32), seen.astype(np.float32)
    while pairs[0, 0].size > _MOST_PIXELS and min(pairs.shape[2:]) >= 2 * _SMALLEST:
        pairs, seen = _halved(pairs), _halved(seen)
    pairs = gaussian_filter(pairs, 1, axes=(2, 3))
    flow = optical_flow(pairs, seen)[0]
    variances = []
    for some in flow, np.zeros_like(flow):
        first, second, weight = _aligned(some, pairs, seen)
        weight /= _totals(weight) + 1e-9
        difference = second - first - _totals(weight * (second - first))
        variances.append(_totals(weight * difference**2).ravel() + 1e-30)
    return variances[0] / variances[1]


def _totals(x: Array) -> Array:
    return x.sum((-2, -1), keepdims=True)


def _block_sums(x: Array) -> Array:
    return pair_sums(pair_sums(x, x.ndim - 2), x.ndim - 1)


def _halved(x: Array) -> Array:
    return _block_sums(x) / _block_sums(np.ones(x.shape[-2:], x.dtype))


def _enlarged(x: Array, shape: tuple[int, ...]) -> Array:
    return doubled(doubled(x, x.ndim - 1, shape[-1]), x.ndim - 2, shape[-2]).astype(x.dtype, copy=False)


def _best_shift(pictures: Array, weights: Array) -> Array:
    """For each pair, the shift by whole pixels that leaves the least var(a − b) / (var a + var b), where both are seen.

    Smooth pictures match at many shifts by chance, so any shift must do clearly better than none.
    """
    from scipy.fft import irfft2, rfft2

    shape = tuple(2 * side for side in pictures.shape[-2:])
    centred = pictures.astype(np.float64) - pictures.mean((2, 3), keepdims=True)
    spectra = [rfft2(weights * centred**power, shape) for power in range(3)]

    def total(first: int, second: int) -> Array:
        """Σ a^first · b^second over the overlap, at every shift."""
        return irfft2(spectra[first][0].conj() * spectra[second][1], shape)

    overlap = total(0, 0).clip(1e-3)
    sum_a, sum_b = total(1, 0), total(0, 1)
    spread = total(2, 0) + total(0, 2) - (sum_a**2 + sum_b**2) / overlap
    shared = 2 * (total(1, 1) - sum_a * sum_b / overlap)
    blank = spread.max((1, 2), keepdims=True) / 50 + 1e-30  # two blank parts agree, and prove nothing
    mismatch = 1 - shared / (spread + blank) + _BY_CHANCE / overlap
    mismatch[overlap < _LEAST_OVERLAP * overlap.max((1, 2), keepdims=True)] = np.inf
    mismatch[:, 0, 0] = np.where(np.isinf(mismatch[:, 0, 0]), 0, _CLEARLY * mismatch[:, 0, 0])
    best = np.array(np.unravel_index(mismatch.reshape(len(overlap), -1).argmin(1), shape))
    half = np.array(pictures.shape[-2:])[:, None]
    return ((best + half) % (2 * half) - half).astype(np.float32)


def _aligned(flow: Array, pictures: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Both pictures of each pair, moved to meet halfway; and how much of both is seen there."""
    height, width = flow.shape[-2:]
    grid = np.arange(height, dtype=np.float32)[:, None], np.arange(width, dtype=np.float32)
    moved, weight = [], np.ones(flow.shape[1:], np.float32)
    for picture, seen, way in zip(pictures, weights, (-0.5, 0.5), strict=True):
        rows, columns = grid[0] + way * flow[0], grid[1] + way * flow[1]
        moved.append(sampled(picture, rows, columns))
        weight *= (rows >= 0) & (rows <= height - 1) & (columns >= 0) & (columns <= width - 1)
        if seen.min() < 1:
            weight *= sampled(seen, rows, columns) ** 2
    return moved[0], moved[1], weight


def _improved(flow: Array, pictures: Array, weights: Array) -> Array:
    """One Gauss-Newton step. With the gradient g and the difference r, each pixel asks that gᵀd = gᵀd₀ − r."""
    first, second, weight = _aligned(flow, pictures, weights)
    difference = second - first
    down, across = np.gradient((first + second) / 2, axis=(1, 2))
    target = down * flow[0] + across * flow[1] - difference

    # Pixels count as under a Student t, so that what appears, fades or is covered does not drag the flow.
    # Its scale is measured at edges, since a dry or blank background would make it nothing.
    slopes = np.hypot(down, across)
    at_edges = _totals(weight * slopes * np.abs(difference)) / (_totals(weight * slopes) + 1e-20)
    variance = at_edges**2 + _FINEST**2 * _totals(weight * slopes**2) / (_totals(weight) + 1e-6)
    weight /= variance + difference**2 / _FREEDOM + 1e-20

    terms = [(down, down), (down, across), (across, across), (down, target), (across, target)]
    sums = np.stack([_block_sums(weight * one * other) for one, other in terms])
    blocks = _solved(_block_sums(sums), flow.mean((2, 3), keepdims=True))  # of 4 × 4 pixels
    return _enlarged(_enlarged(blocks, sums.shape), flow.shape)


def _solved(sums: Array, usual: Array) -> Array:
    """d = (GᵀG + λI)⁻¹ (Gᵀt + λ d_larger) for each block, from those sums over it and the blocks round it.

    The block that covers all keeps the `usual` flow if nothing is seen.
    """
    from scipy.ndimage import correlate1d

    if max(sums.shape[-2:]) > 1:
        larger, stiffness = _enlarged(_solved(_block_sums(sums), usual), sums.shape), _STIFFNESS
    else:
        larger, stiffness = usual, 1e-2
    for axis in (-2, -1):
        sums = correlate1d(sums, [0.5, 1, 0.5], axis, mode="constant")
    stiffness = stiffness + 1e-4 * (sums[0] + sums[2])  # a straight edge makes GᵀG singular
    a, b, c = sums[0] + stiffness, sums[1], sums[2] + stiffness
    u, v = sums[3:] + stiffness * larger
    return np.stack([c * u - b * v, a * v - b * u]) / (a * c - b * b)
