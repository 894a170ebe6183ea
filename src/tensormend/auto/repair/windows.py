"""Predict each site from the trusted entries around it, and never from itself.

The entries in a window are taken as one draw from a Gaussian with a scale of its own. Conditioning on just the trusted
ones gives the prediction, its precision (lower where neighbours are missing) and how rough the surroundings are.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...algebra.robust import median_of_known, thinned
from ...algebra.types import Array, Axes, Shape
from ...runtime.compiled import compiled

_REACH = 4
_MOST_SITES = 27
_MOST_ENTRIES = 57
_TRAINING_WINDOWS = 6000
_NUGGET = 1e-6


class Prediction(NamedTuple):
    """The last axis of each array runs over the sites."""

    mean: Array  # channels × sites
    precision: Array  # channels × channels × sites, up to the site's own scale
    roughness: Array  # the mean square of the whitened neighbours: an estimate of that scale


class Windows:
    """Windows on an array of sites × features. The first features are the channels; the others only help to predict."""

    def __init__(self, shape: Shape, ordered: Axes, regressors: int, observed: Array) -> None:
        known = np.asarray(observed.any(-1))
        *sites, self.channels = shape
        features = self.channels * (1 + regressors)
        most = min(_MOST_SITES, _MOST_ENTRIES // features, int(known.sum()) // (12 * features))
        stencil = _stencil(tuple(sites), ordered, most)
        reach = np.abs(stencil).max(0)
        self._padded = np.full((*(sites + 2 * reach), features), np.nan, np.float32)
        self._inside = tuple(slice(pad, pad + size) for pad, size in zip(reach, sites, strict=True))
        starts = np.arange(0, self._padded.size, features).astype(np.int32 if self._padded.size < 2**31 else np.int64)
        starts = starts.reshape(self._padded.shape[:-1])
        self._starts = starts[self._inside].ravel()
        self._training = thinned(self._starts[known.ravel()], _TRAINING_WINDOWS)
        self._steps = stencil @ np.array(self._padded.strides[:-1]) // self._padded.itemsize
        # The site's own channels come last, so that the last block of a Cholesky factor is theirs.
        self._offsets = (self._steps[:, None] + np.roll(np.arange(features), -self.channels)).ravel()
        self._precision = np.eye(len(self._offsets))

    def load(self, values: Array, regressors: Iterable[Array]) -> None:
        """`values` is NaN wherever it is not to be trusted."""
        for place, feature in enumerate(itertools.chain([values], regressors)):
            self._padded[self._inside][..., place * self.channels : (place + 1) * self.channels] = feature

    def medians(self, sites: slice) -> Array:
        """sites × channels: the median of the neighbours of each entry, in its own channel."""
        around = self._steps[:-1] + np.arange(self.channels)[:, None]
        return median_of_known(self._padded.reshape(-1)[self._starts[sites, None, None] + around], (2,))[..., 0]

    def start(self) -> None:
        """A first covariance, from loaded values that have no holes."""
        windows = self._padded.reshape(-1)[self._training[:, None] + self._offsets].astype(np.float64)
        windows = np.where(np.isnan(windows), np.tile(windows[:, -self._padded.shape[-1] :], len(self._steps)), windows)
        self._fit(windows, 1 / (1 + np.mean(windows**2, 1) / 25))

    def learn(self, rng: np.random.Generator) -> None:
        """One step of stochastic EM for the covariance: what is not trusted is drawn given the rest."""
        windows = rng.standard_normal((len(self._training), len(self._offsets)))
        roughness = self._conditioned(self._training, 0, windows).roughness
        self._fit(windows, 1.3 / (0.3 + roughness))

    def predict(self, sites: slice) -> Prediction:
        return self._conditioned(self._starts[sites], self.channels, np.empty((0, 0)))

    def _fit(self, windows: Array, weights: Array) -> None:
        windows *= np.sqrt(weights / len(weights))[:, None]
        variances, directions = np.linalg.eigh(windows.T @ windows)
        self._precision = directions / (np.maximum(variances, 0) + _NUGGET + 1e-11 * variances[-1]) @ directions.T

    def _conditioned(self, starts: Array, hidden: int, draws: Array) -> Prediction:
        shapes = (hidden,), (hidden, hidden), ()
        out = Prediction(*(np.empty((*shape, len(starts)), np.float32) for shape in shapes))
        _condition(self._padded.reshape(-1), starts, self._offsets, self._precision, draws, *out)
        return out


def _stencil(shape: Shape, ordered: Axes, most: int) -> Array:
    """The steps to the nearest sites, in whole shells, as rows; the step 0 is last."""
    reach = _REACH if len(ordered) <= 2 else 1
    spans = [min(reach, size - 1) if axis in ordered[-6:] else 0 for axis, size in enumerate(shape)]
    steps = np.array(list(itertools.product(*(range(-span, span + 1) for span in spans))))
    distances = (steps**2).sum(1)
    ascending = np.sort(distances)
    limit = max(ascending[most], 2) if most < len(steps) else math.inf
    order = np.argsort(-distances, kind="stable")
    return steps[order[distances[order] < limit]]


@compiled
def _condition(
    flat: Array,
    starts: Array,
    offsets: Array,
    precision: Array,
    draws: Array,
    means: Array,
    precisions: Array,
    roughness: Array,
) -> None:
    """Condition each window on its entries that are not NaN, leaving out the last len(means) too.

    With M the entries left out and P the precision, they have the precision P_MM = LLᵀ and the mean −P_MM⁻¹(Px)_M.
    If `draws` has rows, they come in as white noise, and go out as the windows with a draw in place of M.
    """
    size, hidden = len(offsets), len(means)
    window, pulled, solved = np.empty(size), np.empty(size), np.empty(size)
    absent, factor, inverse = np.empty(size, np.int64), np.empty((size, size)), np.empty(size)
    for site in range(len(starts)):
        count = 0
        for i in range(size):
            value = flat[starts[site] + offsets[i]]
            missing = np.isnan(value) | (i >= size - hidden)
            window[i] = 0.0 if missing else value
            absent[count] = i
            count += missing
        squares = 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += precision[i, j] * window[j]
            pulled[i] = total
            squares += total * window[i]

        for i in range(count):
            for j in range(i + 1):
                total = precision[absent[i], absent[j]]
                for k in range(j):
                    total -= factor[i, k] * factor[j, k]
                if j == i:
                    inverse[i] = 1 / np.sqrt(max(total, 1e-30))
                factor[i, j] = total * inverse[j]
            total = -pulled[absent[i]]
            for k in range(i):
                total -= factor[i, k] * solved[k]
            solved[i] = total * inverse[i]
            squares -= solved[i] * solved[i]
        roughness[site] = (max(squares, 0.0) + 1) / (size - count + 1)

        first = 0 if len(draws) else count - hidden
        for i in range(count - 1, first - 1, -1):
            total = solved[i]
            if len(draws):
                total += draws[site, i] * np.sqrt((0.3 + roughness[site]) / 1.3)
            for k in range(i + 1, count):
                total -= factor[k, i] * solved[k]
            solved[i] = total * inverse[i]
            window[absent[i]] = solved[i]
        if len(draws):
            for i in range(size):
                draws[site, i] = window[i]
        for i in range(hidden):
            means[i, site] = solved[first + i]
            for j in range(i + 1):
                total = 0.0
                for k in range(j + 1):
                    total += factor[first + i, first + k] * factor[first + j, first + k]
                precisions[i, j, site] = precisions[j, i, site] = total
