"""Predict each entry from its peers: the other slices along an axis that has no order, such as the other sensors."""

import math

import numpy as np

from ...algebra.modes import along, mode_gram, mode_product, other_axes
from ...algebra.types import Array, Axes, Shape

_MOST_VIEWS = 3
_FEWEST_SAMPLES = 100


def peer_views(shape: Shape, ordered: Axes) -> list[Shape]:
    """Reshapings to order 3 whose middle axis runs over peers. The last axis of `shape`, the channels, has none."""
    order = len(shape) - 1
    groups = [(axis, axis + 1) for axis in other_axes(order, *ordered)]
    if not ordered and order >= 4 and min(shape[:-1]) < 16:  # short axes say little alone: take half of them at once
        groups = [(first, first + order // 2) for first in range((order + 1) // 2)]
    views: list[Shape] = [
        (math.prod(shape[:start]), math.prod(shape[start:end]), math.prod(shape[end:])) for start, end in groups
    ]
    # A regression that is fitted to a few samples has seen too much of each of them.
    usable = [view for view in views if view[1] > 1 and view[0] * view[2] >= min(view[1], _FEWEST_SAMPLES)]
    return sorted(usable, key=lambda view: -view[1])[:_MOST_VIEWS]


def from_peers(filled: Array, view: Shape) -> Array:
    """The regression of each slice on the others, with their covariance taken as low rank plus noise."""
    x = filled.reshape(view)
    peers, samples = view[1], view[0] * view[2]
    if peers > samples:
        rows = x.transpose(1, 0, 2).reshape(peers, samples)
        variances, right = np.linalg.eigh((rows.T @ rows).astype(np.float64))
        variances = np.maximum(variances, 0)
        weights = _signal_shares(variances, samples / peers)
        directions = rows @ (right[:, weights > 0] / np.sqrt(variances[weights > 0])).astype(np.float32)
    else:
        variances, directions = np.linalg.eigh(mode_gram(x, 1).astype(np.float64))
        weights = _signal_shares(np.maximum(variances, 0), peers / samples)
        directions = directions[:, weights > 0].astype(np.float32)
    weighted = directions * weights[weights > 0].astype(np.float32)
    smoothed = mode_product(mode_product(x, directions.T, 1), weighted, 1)
    leverage = along((weighted * directions).sum(1), 1, 3)
    smoothed -= x
    smoothed /= np.maximum(1 - leverage, 1e-4)
    smoothed += x
    return smoothed.reshape(filled.shape)


def _signal_shares(variances: Array, aspect: float) -> Array:
    """For each direction, the share of its variance that is signal; 0 under the Marchenko–Pastur edge of the noise."""
    edge = (1 + math.sqrt(aspect)) ** 2
    # Where there are few directions, all but the weakest may be signal.
    noise = float(np.median(variances)) / (1 - aspect / 3) if aspect > 0.01 else float(variances[0])
    noise = max(noise, 3e-7 * variances[-1], 1e-300)
    return np.where(variances > edge * noise, 1 - noise / np.maximum(variances, noise), 0)
