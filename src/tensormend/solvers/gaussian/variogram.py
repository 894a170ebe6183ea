"""The covariance between scattered places, and Kriging with it."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...algebra.robust import thinned
from ...algebra.types import Array

Correlation = Callable[[Array], Array]

_MATERN: tuple[Correlation, ...] = (  # of smoothness 1/2, 3/2 and 5/2
    lambda r: np.exp(-r),
    lambda r: (1 + r) * np.exp(-r),
    lambda r: (1 + r + r * r / 3) * np.exp(-r),
)
# Distances are in units of the usual one between two stations, and variances in those of the semivariance there.
_RANGES = (0.05, 0.12, 0.3, 0.8, 2.5)
_SLOPES = (0, 3)  # the variance of a linear trend
_NUGGETS = np.array([1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3])
_COMMON = 30  # the variance of what all places share
_MOST_STATIONS = 250  # in the likelihood, which costs their cube
_MOST_REPLICATES = 3  # a station departs from any model alike at all steps, so more rows are no more evidence


def place_covariance(rows: Array, places: Array, anchors: Array) -> Array:
    """Between all places, from `rows` of values at the `anchors`.

    It is the posterior mean over a grid of Matérn fields, each with a nugget and perhaps a trend. A few stations
    cannot single one out. The restricted likelihood of a covariance σ²K, at the best σ², is (σ^2m · det HᵀKH)^−½,
    where H holds the m contrasts between the stations.
    """
    from scipy.linalg import helmert
    from scipy.spatial.distance import cdist

    identity = np.eye(len(places))
    stations = np.unique(thinned(np.arange(rows.shape[1]), _MOST_STATIONS))
    if len(stations) < 3:
        return (np.var(rows) + 1e-12) * (identity + 1)
    among = np.ix_(*[np.flatnonzero(anchors)[stations]] * 2)
    distances = cdist(places, places)
    usual = np.median(distances[among]) or distances.max() or 1
    centred = (places - places[anchors].mean(0)) / usual
    trend = centred @ centred.T

    def field(correlation: Correlation, reach: float, slope: float, part: tuple[Array, ...] = ()) -> Array:
        semivariance = 1 - correlation(np.array(1 / reach))
        return correlation(distances[part] / usual / reach) / semivariance + slope * trend[part]

    contrasts = helmert(len(stations)).T
    differences = rows[:, stations] @ contrasts
    scatter = differences.T @ differences / len(rows)
    models = list(product(_MATERN, _RANGES, _SLOPES))
    sills, deviances = np.empty((2, len(models), len(_NUGGETS)))
    for number, model in enumerate(models):
        variances, directions = np.linalg.eigh(contrasts.T @ field(*model, among) @ contrasts)
        variances = variances.clip(0) + _NUGGETS[:, None]
        sills[number] = np.mean(np.sum(directions * (scatter @ directions), 0) / variances, 1) + 1e-14
        deviances[number] = len(scatter) * np.log(sills[number]) + np.log(variances).sum(1)

    weights = np.exp((deviances.min() - deviances) / 2 * min(len(rows), _MOST_REPLICATES))
    weights *= weights > 0.01
    weights *= sills / weights.sum()
    mean = sum(weight * field(*model) for weight, model in zip(weights.sum(1), models, strict=True) if weight)
    return mean + np.sum(weights * _NUGGETS) * identity + _COMMON * weights.sum()


def ordinary_kriging(covariance: Array, given: Array, wanted: Array) -> tuple[Array, Array]:
    """The best weights that sum to 1, in a row for each `wanted` place; and the covariance of the errors."""
    between, across = covariance[np.ix_(given, given)], covariance[np.ix_(given, wanted)]
    weights = np.linalg.solve(between, across).T
    of_mean = np.linalg.solve(between, np.ones(len(between)))
    weights += np.outer(1 - weights.sum(1), of_mean / of_mean.sum())
    shared = weights @ across
    return weights, covariance[np.ix_(wanted, wanted)] - shared - shared.T + weights @ between @ weights.T
