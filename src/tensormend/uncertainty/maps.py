"""Maps of the data's size that the features of a gap are read from: local means, depths, and what peers suggest."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..algebra.modes import mode_product
from ..algebra.types import Array, Axes
from ..core.problem import Problem

_LONGEST_BY_MATRIX = 300  # up to this length, BLAS beats a running sum
_MOST_PEERS = 600
_OFFSET_WINDOWS = (241, 49, 13)  # steps


def neighbour_axes(problem: Problem, ordered: Axes) -> Axes:
    """The three longest ordered axes, without a third that is far shorter than the other two."""
    longest = sorted(ordered, key=lambda axis: -problem.shape[axis])[:3]
    if len(longest) == 3 and 10 * problem.shape[longest[2]] < problem.shape[longest[1]]:
        longest.pop()
    return tuple(sorted(longest))


def depths(observed: Array, axes: Axes) -> Array:
    """The distance along `axes` to the nearest observed entry.

    It is the mean of the taxicab and the chessboard distance, which is nearly round and far quicker than Euclid's.
    """
    from scipy.ndimage import distance_transform_cdt, generate_binary_structure

    within_axes = tuple(slice(None) if axis in axes else 1 for axis in range(observed.ndim))
    total = np.zeros(observed.shape, np.float32)
    for connectivity in (1, len(axes)):
        moves = np.zeros((3,) * observed.ndim, bool)
        moves[within_axes] = generate_binary_structure(len(axes), connectivity)
        distances = distance_transform_cdt(~observed, moves)
        is_unreachable = distances < 0
        total += np.where(is_unreachable, max(4, *observed.shape) // 4, distances) / np.float32(2)
    return total


def local_mean(x: Array, width: int, axes: Axes, tent: bool = False) -> Array:
    """The mean in a box, or under a `tent` of about the same reach."""
    widths: tuple[int, ...] = (width,)
    if tent and width > 3:
        side = int(0.7 * width) | 1
        widths = (side, side)
    for axis in axes:
        if x.shape[axis] <= _LONGEST_BY_MATRIX:
            x = mode_product(x, _box_matrix(x.shape[axis], widths), axis)
        else:
            x = _box_filtered(x, widths, axis)
    return x


def _box_filtered(x: Array, widths: tuple[int, ...], axis: int) -> Array:
    from scipy.ndimage import uniform_filter1d

    for width in widths:
        x = uniform_filter1d(x, width, axis)
    return x


@lru_cache(16)
def _box_matrix(size: int, widths: tuple[int, ...]) -> Array:
    return _box_filtered(np.eye(size, dtype=np.float32), widths, 0)


def peer_guesses(filled: Array, seen: Array, time: int) -> Iterator[Array]:
    """What the most correlated series suggest, plus the offset from them that each series has kept nearby.

    There is one guess for each window, from long to short. Each offset is shrunk towards that of the longer window.
    """
    peers = _from_peers(filled, time)
    residuals = filled - peers
    offset = residuals.mean(time, keepdims=True)
    for width in _OFFSET_WINDOWS:
        prior = np.float32(0.5 / width)  # half a reading
        total = local_mean(residuals * seen, width, (time,)) + prior * offset
        offset = total / (local_mean(seen, width, (time,)) + prior)
        yield peers + offset


def _from_peers(filled: Array, time: int) -> Array:
    """Each centred series, regressed on a mean of the others in which a correlation r has the weight r / (1 − r²)²."""
    turned = np.moveaxis(filled, time, -1)
    series = turned.reshape(-1, turned.shape[-1]).astype(np.float32)
    series -= series.mean(1, keepdims=True)
    series -= series.mean(1, keepdims=True)  # what rounding left of a constant
    spreads = series.std(1, keepdims=True) + np.float32(1e-9)
    series /= spreads

    peers: Array = np.empty_like(series)
    for start in range(0, len(series), _MOST_PEERS):
        group = series[start : start + _MOST_PEERS]
        correlations = np.clip(group @ group.T / series.shape[1], -1, 1)
        weights = correlations / (1.01 - correlations**2) ** 2
        np.fill_diagonal(weights, 0)
        peers[start : start + _MOST_PEERS] = weights @ group

    products = np.sum(peers * series, 1, keepdims=True)
    squares = np.sum(peers**2, 1, keepdims=True) + 1e-20
    peers *= spreads * products / squares
    return np.moveaxis(peers.reshape(turned.shape), -1, time)
