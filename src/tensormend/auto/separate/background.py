"""The background: each pixel is a mix of a few curves in time that all pixels share, such as the light.

Arrays are channels × frames × pixels, or lack the first axis.
"""

import math
from typing import NamedTuple

import numpy as np

from ...algebra.modes import leading_vectors
from ...algebra.robust import median_of_known, thinned
from ...algebra.types import Array
from ...runtime.threads import parallel_map, split

_SHARES = {0.2: 0.25, 0.35: 0.45, 0.55: 0.76}  # of the frames, and the deviations that hold as much of a normal
_MOST_CURVES = 6
_FRAMES_PER_CURVE = 8
_SAMPLE = 4000
_CHUNK = 1 << 17  # entries


class Background(NamedTuple):
    background: Array
    noise: Array  # the standard deviation of each pixel about it


class Curves(NamedTuple):
    values: Array  # frames × curves: orthogonal, with a mean square of 1, the constant first
    sizes: Array  # how large each is in a pixel
    by_level: Array  # channels × curves × 2: the usual weight of each curve, as a line in the pixel's mean


def first_scene(frames: Array, faintest: float) -> Background:
    """The value that each pixel keeps coming back to, once the light of the whole frame is taken out."""
    gains, offsets = (np.stack(curves)[..., None] for curves in zip(*map(_light, frames), strict=True))
    background, noise = np.empty_like(frames), np.empty(frames.shape[-1], np.float32)

    def fit(part: slice) -> None:
        level, spread = _densest((frames[..., part] - offsets) / gains, faintest)
        background[..., part], noise[part] = level[:, None] * gains + offsets, np.sqrt(np.mean(spread**2, 0))

    parallel_map(fit, _parts(frames))
    return Background(background, noise)


def refitted(scene: Background, frames: Array, trusted: Array) -> Background:
    """Least squares for each pixel on the frames where it is `trusted`. Overwrites the old background."""
    curves, sizes, by_level = _curves(scene, frames, trusted)
    products = (curves[:, :, None] * curves[:, None]).reshape(len(curves), -1)
    background, noise = scene.background, np.empty_like(scene.noise)

    def fit(part: slice) -> None:
        weights, old = trusted[:, part].astype(np.float32), background[..., part]
        data = _known_or(frames[..., part], old) * weights
        ridge = (scene.noise[part, None] / sizes) ** 2 + 1e-3
        normal = (weights.T @ products).reshape(-1, len(sizes), len(sizes)) + ridge[..., None] * np.eye(len(sizes))
        usual = by_level[..., :1] + by_level[..., 1:] * old.mean(1, keepdims=True)
        right = (curves.T @ data + ridge.T * usual).T
        old[...] = curves @ np.linalg.solve(normal, right).T.astype(np.float32)
        squares = np.square((data - old) * weights).mean(0).sum(0)
        noise[part] = np.sqrt((squares + scene.noise[part] ** 2) / (np.maximum(weights.sum(0) - len(sizes), 0) + 1))

    parallel_map(fit, _parts(frames))
    return Background(background, noise)


def _known_or(x: Array, fallback: Array) -> Array:
    return np.where(np.isnan(x), fallback, x)


def _parts(frames: Array) -> list[slice]:
    return split(frames.shape[-1], math.ceil(frames.size / _CHUNK))


def _light(frames: Array) -> tuple[Array, Array]:
    """The gain and the offset of each frame of one channel against the median frame, by robust regression."""
    sample = thinned(frames.T, _SAMPLE).T.astype(np.float64)
    usual = np.nan_to_num(median_of_known(sample, (0,)))
    centre = usual.mean()
    known, usual, change = ~np.isnan(sample), usual - centre, sample - usual
    slope, shift = np.zeros((len(frames), 1)), np.nan_to_num(median_of_known(change, (1,)))
    if sample.shape[1] < 8:  # too few pixels to tell light from motion
        return np.ones(len(frames), np.float32), np.zeros(len(frames), np.float32)
    for _ in range(6):
        errors = np.abs(change - shift - slope * usual)
        typical = np.nan_to_num(median_of_known(errors, (1,))) + 1e-6
        weights = known / (1 + np.nan_to_num(errors / (2 * typical)) ** 2) ** 2
        total = weights.sum(1, keepdims=True) + 1e-12
        mean_usual, mean_change = ((weights * x).sum(1, keepdims=True) / total for x in (usual, np.nan_to_num(change)))
        pulls = weights * (usual - mean_usual)
        slope = np.nansum(pulls * change, 1) / ((pulls * usual).sum(1) + 1e-6 * total[:, 0])
        slope = slope.clip(-0.9, 9)[:, None]
        shift = mean_change - slope * mean_usual
    return (1 + slope[:, 0]).astype(np.float32), (shift - slope * centre)[:, 0].astype(np.float32)


def _densest(frames: Array, faintest: float) -> tuple[Array, Array]:
    """The middle of the range that holds the most of each pixel's values for its width, and their spread about it.

    Unlike the median, this finds a road that is covered by cars most of the time.
    """
    rows = np.full((len(frames), frames.shape[2], frames.shape[1] + 1), np.nan, np.float32)
    rows[..., :-1] = frames.transpose(0, 2, 1)
    rows.sort()  # NaN goes last
    counts = (~np.isnan(rows)).sum(-1, keepdims=True)
    best, level, spread = np.zeros((3, *counts.shape), np.float32)
    for share, deviations in _SHARES.items():
        reach = np.minimum(np.maximum(np.round(share * counts).astype(np.intp), 2), counts // 2 + counts // 10)
        ends = np.minimum(np.arange(rows.shape[-1]) + reach, rows.shape[-1] - 1)
        widths = np.fmin(np.take_along_axis(rows, ends, -1) - rows, np.inf)
        first = widths.argmin(-1, keepdims=True)
        width = np.take_along_axis(widths, first, -1)
        merit = share**2 / (width + faintest)
        np.copyto(level, np.take_along_axis(rows, first + reach // 2, -1), where=merit > best)
        np.copyto(spread, width / (2 * deviations), where=merit > best)
        best = np.maximum(merit, best)
    return level[..., 0], spread[..., 0]


def _curves(scene: Background, frames: Array, trusted: Array) -> Curves:
    count, chosen = frames.shape[1], thinned(np.arange(frames.shape[-1]), _SAMPLE)
    model = scene.background[..., chosen]
    sample = np.where(trusted[:, chosen], _known_or(frames[..., chosen], model), model)
    levels = sample.mean(1)
    # Pixels that are often covered would teach the curves the passing of what covers them.
    weights = (trusted[:, chosen].mean(0, dtype=np.float32) + 1e-3) ** 4
    weights /= np.sqrt(np.mean(weights**2))
    changes = ((sample - levels[:, None]) * weights).transpose(1, 0, 2).reshape(count, -1)
    left, sizes = _principal(changes, 1 + min(count // _FRAMES_PER_CURVE, _MOST_CURVES - 1))
    curves = np.column_stack([np.ones(count), left * math.sqrt(count)]).astype(np.float32)
    design = np.stack([np.ones_like(levels), levels], -1) * weights[:, None]
    by_level = (curves.T @ sample / count * weights) @ np.linalg.pinv(design).mT
    by_level[:, 0] = 0, 1
    return Curves(curves, np.append(1.0, sizes).astype(np.float32), by_level)


def _principal(x: Array, most: int) -> tuple[Array, Array]:
    """The leading left singular vectors that stand out from the noise, and the size of each in one entry."""
    most = min(most, min(x.shape) // 4)
    left = leading_vectors(x, 0, min(2 * most + 2, *x.shape))
    sizes = np.sqrt(np.mean((left.T @ x) ** 2, 1) / len(x))
    noise = math.sqrt(np.mean((x - left[:, :most] @ (left[:, :most].T @ x)) ** 2))
    kept = np.count_nonzero(sizes[:most] > 1.5 * noise * (len(x) ** -0.5 + x.shape[1] ** -0.5) + 1e-6)
    return left[:, :kept], sizes[:kept]
