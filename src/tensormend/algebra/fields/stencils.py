"""Stencils that predict a pixel from those before it, fitted block by block, and the fill that they find likeliest."""

from functools import reduce
from typing import Any

import numpy as np

from ...runtime.compiled import compiled
from ..types import Array

REACH = 4
_BLOCK = 12  # pixels along each side that share a stencil
_BORROWED = 12  # a block's own samples are joined by this many from the whole window,
_ASSUMED = 30  # and a window with fewer samples than this for each tap leans on a generic picture
_RIM_WEIGHT = 0.3
_CROSS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])


def taps(dense: bool) -> Array:
    """The offsets of a half plane. Wide gaps need all that are within reach; thin ones do as well with fewer."""
    before = [(i, j) for i in range(-REACH, 1) for j in range(-REACH, REACH + 1) if (i, j) < (0, 0)]
    squares = range(18) if dense else (1, 2, 4, 5, 16, 18)
    return np.array([(i, j) for i, j in before if i * i + j * j in squares])


def fill_window(picture: Array, gaps: Array, known: Array, fixed: Array, offsets: Array) -> Array:
    """The float64 picture (rows × columns × channels) with its gaps filled.

    The fill minimises the stencils' squared prediction errors, forwards and backwards, each over its local variance.
    They are fitted to the `known` entries, which are among the `fixed`. What is neither a gap nor fixed takes no part.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    height, width, channels = picture.shape
    values = np.array(picture, np.float64, order="C").reshape(-1, channels)
    flat_gaps = gaps.reshape(-1, channels)
    holes, usable = any_channel(gaps), ~any_channel(~(gaps | fixed))
    pixels = np.flatnonzero(holes)
    fits = [_fitting(usable, sign * offsets) for sign in (1, -1)]
    reached = [np.flatnonzero(fit & _touching(holes, sign * offsets)) for fit, sign in zip(fits, (1, -1), strict=True)]
    blocks = [rows // width // _BLOCK * -(-width // _BLOCK) + rows % width // _BLOCK for rows in reached]
    wanted, numbers = np.unique(np.concatenate(blocks), return_inverse=True)
    stencils = np.empty((0, len(offsets) + 1))  # none fits a very narrow picture, which the Laplacians fill alone
    if len(wanted):
        stencils = _fitted(values.reshape(picture.shape), known, offsets, wanted)[numbers]

    steps = np.append(0, offsets @ (width, 1))
    columns = np.concatenate([rows[:, None] + sign * steps for rows, sign in zip(reached, (1, -1), strict=True)])
    errors = sparse.vstack(
        [_rows(stencils, columns, height * width), _laplacians(holes, usable | holes, fits[0] & fits[1])], "csr"
    )
    on_gaps = errors[:, pixels]
    residuals = errors @ values
    normal, pull = on_gaps.T @ on_gaps + 1e-12 * sparse.eye_array(len(pixels)), -(on_gaps.T @ residuals)

    unknown = flat_gaps[pixels]
    if not unknown.all():  # the channels that a pixel does have tell of its others
        coupling = _channel_precision(values.reshape(picture.shape), known)
        chosen = np.flatnonzero(unknown)
        normal, pull = sparse.kron(normal, coupling, "csr")[chosen][:, chosen], (pull @ coupling)[unknown]
    factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    values[flat_gaps] += factors.solve(pull).ravel()
    return values.reshape(picture.shape)


def any_channel(mask: Array) -> Array:
    return reduce(np.logical_or, np.moveaxis(mask, -1, 0))  # any(-1) is slow on so short an axis


def _shifted(mask: Array, offsets: Array) -> list[Array]:
    """`mask` itself, and as seen at each offset. It is false beyond its edge."""
    (height, width), framed = mask.shape, np.pad(mask, REACH)
    return [mask, *(framed[i : i + height, j : j + width] for i, j in (offsets + REACH).tolist())]


def _touching(mask: Array, offsets: Array) -> Array:
    return reduce(np.logical_or, _shifted(mask, offsets))


def _fitting(mask: Array, offsets: Array) -> Array:
    return reduce(np.logical_and, _shifted(mask, offsets))


def _rows(entries: Array, columns: Array, size: int) -> Any:
    from scipy import sparse

    count, each = columns.shape
    starts = np.arange(count + 1, dtype=np.int32) * each
    return sparse.csr_array((entries.ravel(), columns.ravel().astype(np.int32), starts), (count, size))


def _laplacians(holes: Array, usable: Array, inland: Array) -> Any:
    """Plain smoothness. It counts only at the rim of the picture or of the domain, where the stencils do not fit."""
    pixels = np.flatnonzero(_touching(holes, _CROSS) & usable)
    present = np.stack([mask[np.divmod(pixels, holes.shape[1])] for mask in _shifted(usable, _CROSS)], 1)
    entries = -present.astype(np.float64)
    entries[:, 0] = present.sum(1) - 1
    columns = pixels[:, None] + present * np.append(0, _CROSS @ (holes.shape[1], 1))
    return _rows(entries * np.where(inland.ravel()[pixels], 1e-3, _RIM_WEIGHT)[:, None], columns, holes.size)


def _fitted(picture: Array, known: Array, offsets: Array, blocks: Array) -> Array:
    """For each of `blocks`, the weights of a pixel and its taps in its prediction error, over that error's size."""
    from scipy import sparse

    height, width, _ = picture.shape
    down, across, size = -(-height // _BLOCK), -(-width // _BLOCK), len(offsets)
    i, j = np.mgrid[-1:2, -1:2].reshape(2, 9)
    row, column = (blocks[:, None] // across + i).clip(0, down - 1), (blocks[:, None] % across + j).clip(0, across - 1)
    needed, neighbours = np.unique(row * across + column, return_inverse=True)
    grams, counts = np.zeros((len(needed), size, size)), np.zeros(len(needed))
    corners = np.stack(np.divmod(needed, across), 1) * _BLOCK
    _gather_grams(picture, np.ascontiguousarray(known), offsets, corners, _BLOCK, grams, counts)

    # The window's mean lends only its shape: one sharp edge must not drown the calm blocks.
    tiny = 1e-16 * size
    traces = np.trace(grams, axis1=1, axis2=2)
    level = traces.sum() / max(counts.sum(), 1) + tiny
    distances = np.linalg.norm(offsets[:, None] - offsets, axis=2), np.linalg.norm(offsets, axis=1)
    generic = distances[1][:, None] ** 1.5 + distances[1] ** 1.5 - distances[0] ** 1.5
    lacking = max(_ASSUMED * size - counts.sum(), 1e-3)
    typical = (grams.sum(0) / level + lacking * generic / np.trace(generic)) / (counts.sum() + lacking)

    weights = np.broadcast_to(0.5 ** (i * i + j * j), row.shape)
    pooling: sparse.csr_array = _rows(weights, neighbours.reshape(row.shape), len(needed))
    own_level = (pooling @ traces + level) / (pooling @ counts + 1)
    local = (pooling @ grams.reshape(len(needed), -1)).reshape(-1, size, size)
    local += own_level[:, None, None] * (_BORROWED * typical + 1e-5 * np.eye(size))
    local /= (pooling @ counts + _BORROWED)[:, None, None]

    # Least squares under the constraint that the taps sum to 1, so that a constant is predicted exactly.
    raw = np.linalg.solve(local, np.ones((len(blocks), size, 1)))[..., 0]
    precision = raw.sum(1, keepdims=True)
    trust = (precision / (np.median(precision) if len(blocks) else 1)) ** 0.35
    return np.concatenate([np.ones_like(precision), -raw / precision], 1) * trust


@compiled
def _gather_grams(
    picture: Array, known: Array, offsets: Array, corners: Array, side: int, grams: Array, counts: Array
) -> None:
    """Sum, in each block, the outer products of the differences from a pixel to its taps, where all are known.

    The stencil points forwards and backwards by turns, like the squares of a chessboard.
    """
    height, width, channels = picture.shape
    values, seen = picture.ravel(), known.ravel()
    steps = (offsets[:, 0] * width + offsets[:, 1]) * channels
    samples = np.empty((side * side * channels, len(steps)))
    for block in range(len(corners)):
        top, left = corners[block, 0], corners[block, 1]
        count = 0
        for row in range(max(top, REACH), min(top + side, height - REACH)):
            for column in range(max(left, REACH), min(left + side, width - REACH)):
                sign = 1 - 2 * ((row + column) & 1)
                first = (row * width + column) * channels
                for entry in range(first, first + channels):
                    clean = seen[entry]
                    if clean:
                        for tap in range(len(steps)):
                            other = np.uint64(entry + sign * steps[tap])
                            clean &= seen[other]
                            samples[count, tap] = values[other] - values[entry]
                        count += clean
        if count:
            np.dot(samples[:count].T, samples[:count], grams[block])
        counts[block] = count


def _channel_precision(picture: Array, known: Array) -> Array:
    """The inverse covariance of the channels' fine detail."""
    whole = ~any_channel(~known)
    detail = np.diff(picture, 2, axis=1)[whole[:, :-2] & whole[:, 1:-1] & whole[:, 2:]]
    covariance = detail.T @ detail
    variances = np.diag(covariance)
    if len(detail) < _ASSUMED or not variances.any():
        return np.eye(picture.shape[2])
    return np.linalg.inv((covariance + np.diag(2e-3 * variances + 1e-6 * variances.max())) / variances.max())
