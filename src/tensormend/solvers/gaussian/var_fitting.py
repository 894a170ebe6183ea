"""The M step of the vector autoregression: a ridge regression of each row on those before it."""

from typing import NamedTuple

import numpy as np

from ...algebra.markov import Dynamics
from ...algebra.types import Array
from .shrinkage import shrunk_covariance

_RIDGES = 10 ** np.arange(-1, 6.1, 0.5)
_MOST_WINDOWS = 40_000


class _Moments(NamedTuple):
    """Of a row, the present, and of the rows before it laid side by side, the past."""

    past_mean: Array
    present_mean: Array
    past: Array  # covariances
    cross: Array
    present: Array
    n_windows: int


def _lagged_moments(draws: Array, weights: Array, lags: int, floor: float) -> _Moments:
    n_draws, n_steps, width = draws.shape
    size = lags * width
    starts = np.arange(n_steps - lags)[:: 1 + (n_steps - lags) // _MOST_WINDOWS]
    gram = np.zeros((size + width + 1, size + width + 1))
    for part in np.array_split(starts, 1 + len(starts) * n_draws * size // 2**20):
        windows = draws[:, part[:, None] + np.arange(lags + 1)].reshape(-1, size + width)
        windows = np.c_[windows, np.ones(len(windows), draws.dtype)]
        windows = windows * np.sqrt(weights[:, part + lags]).reshape(-1, 1)
        gram += windows.T @ windows

    total = max(gram[-1, -1], 1e-30)
    means = gram[-1, :-1] / total
    covariance = gram[:-1, :-1] / total - np.outer(means, means) + floor * np.eye(size + width)
    past, cross, present = covariance[:size, :size], covariance[:size, size:], covariance[size:, size:]
    return _Moments(means[:size], means[size:], past, cross, present, len(starts))


def _own_autoregressions(moments: _Moments, ages: Array, n_rows: float, floor: float) -> tuple[Array, Array]:
    """The coefficients of each series on its own past, under a prior that fades with the lag; and its noise."""
    size, width = moments.cross.shape
    own = np.arange(size).reshape(-1, width).T  # for each series, where its lags lie in the past
    series = np.arange(width)[:, None]
    past = moments.past[own[:, :, None], own[:, None]]
    cross = moments.cross[own, series][..., None]
    explained = (cross.mT @ np.linalg.solve(past, cross))[:, 0, 0]
    noise = np.maximum(np.diag(moments.present) - explained, floor)

    penalty = noise[:, None, None] * np.diag(2 * ages**1.5 / n_rows)
    coefficients = np.zeros((size, width))
    coefficients[own, series] = np.linalg.solve(past + penalty, cross)[..., 0]
    return coefficients, noise


def fitted_dynamics(draws: Array, weights: Array, lags: int, share: float) -> Dynamics:
    """Weighted ridge regression on some `draws` of the whole table, of which only a `share` is evidence.

        B = argmin ‖present − past B‖² + λ ‖(B − B₀) / s‖²

    B₀ holds each series' own autoregression, and s = 1 / (lag² · σ of the predictor), as in a Minnesota prior.
    λ minimises generalised cross-validation: mean log RSS − 2 log(1 − 1.4 df / n).
    """
    width = draws.shape[2]
    floor = 100 * np.finfo(draws.dtype).eps ** 0.8
    moments = _lagged_moments(draws, weights, lags, floor)
    n_rows = max(1.0, moments.n_windows * share)
    ages = np.arange(lags, 0, -1.0)
    prior, noise = _own_autoregressions(moments, ages, n_rows, floor)

    # What B₀ leaves, in the eigenvectors of the scaled past: there every λ is a division.
    cross = moments.cross - moments.past @ prior
    covariance = moments.present - prior.T @ moments.cross - cross.T @ prior
    scales = np.outer(ages**-2, noise**-0.5).ravel()
    variances, directions = np.linalg.eigh(moments.past * scales * scales[:, None])
    variances = variances.clip(0)
    projected = directions.T @ (cross * scales[:, None])

    gains = 1 / (variances + _RIDGES[:, None] / n_rows)  # a row for each λ
    freedom = gains @ variances + min(lags, 3)
    explained = gains * (2 - gains * variances)
    residuals = np.maximum(np.diag(covariance) - explained @ projected**2, floor)
    scores = np.log(residuals).mean(1) - 2 * np.log(np.maximum(1 - 1.4 * freedom / n_rows, 1e-9))
    best = len(scores) - 1 - int(np.argmin(scores[::-1]))  # a tie goes to the stronger ridge

    coefficients = prior + scales[:, None] * (directions @ (projected * gains[best, :, None]))
    covariance = covariance - projected.T @ (projected * explained[best, :, None])
    covariance = covariance / max(1 - freedom[best] / n_rows, 0.3)
    covariance = shrunk_covariance(covariance + floor * np.eye(width), max(n_rows - freedom[best], 2))
    drift = moments.present_mean - moments.past_mean @ coefficients
    return Dynamics(coefficients, covariance, drift, moments.past_mean, draws.dtype.name)
