"""How large an ordinary prediction error is at each site: edges, rush hours and noisy sensors have larger ones."""

import math
from collections.abc import Iterator

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.robust import thinned
from ...algebra.types import Array, Axes

_NEARBY = {1: 25, 2: 7}  # sites along each ordered axis, by how many of those there are; else 3


def local_scale(sizes: Array, trusted: Array, ordered: Axes, covariates: list[Array]) -> Array:
    """A regression of the logarithm of the trusted `sizes` on those of `covariates` and of the sizes at other sites."""
    least = max(0.2 * float(np.mean(sizes, where=trusted)) if trusted.any() else 0, 1e-3)
    own = np.log(np.hypot(sizes, np.float32(least)))
    centre = np.float32(np.mean(own, where=trusted) if trusted.any() else 0)
    own -= centre
    own *= trusted

    def features() -> Iterator[Array]:  # one at a time, to save memory
        yield from map(np.log, covariates)
        yield from _means_of_others(own, trusted, ordered)

    chosen = thinned(np.flatnonzero(trusted), 20_000)
    design = np.stack([feature.reshape(-1)[chosen] for feature in features()]).astype(np.float64)
    if len(chosen) < 5 * len(design):
        return np.full(sizes.shape, np.exp(centre), np.float32)
    means = design.mean(1)
    slopes = _slopes(design - means[:, None], own.reshape(-1)[chosen], len(covariates))
    fitted = np.full(sizes.shape, centre - slopes @ means, np.float32)
    for slope, feature in zip(slopes, features(), strict=True):
        fitted += np.float32(slope) * feature
    return np.maximum(np.exp(fitted.clip(-30, 30)), np.float32(least))


def _means_of_others(own: Array, trusted: Array, ordered: Axes) -> Iterator[Array]:
    """Over the sites nearby, and over each slice. They lean on 0, the overall mean, where little is trusted."""
    from scipy.ndimage import uniform_filter

    if ordered:
        widths = [_NEARBY.get(len(ordered), 3) if axis in ordered else 1 for axis in range(own.ndim)]
        total, count = (uniform_filter(x, widths, np.float32, "constant") * math.prod(widths) for x in (own, trusted))
        yield (total - own) / (count - trusted + 2)
    for axis in range(own.ndim):
        if min(own.shape[axis], own.size // own.shape[axis]) > 1:
            total, count = (x.sum(other_axes(own.ndim, axis), np.float32, keepdims=True) for x in (own, trusted))
            yield (total - own) / (count - trusted + 5)


def _slopes(design: Array, target: Array, free: int) -> Array:
    """Least squares in which only the first `free` slopes may be negative.

    A mean that leaves one site out falls as that site grows, and a negative slope would read the site back from it.
    """
    gram, right, used = design @ design.T + np.eye(len(design)), design @ target, np.ones(len(design), bool)
    while True:
        slopes = np.zeros(len(design))
        slopes[used] = np.linalg.solve(gram[np.ix_(used, used)], right[used])
        if (slopes[free:] >= 0).all():
            return slopes
        used[free + slopes[free:].argmin()] = False
