"""How the errors on held-out entries are distributed, once each is divided by the size that was expected of it.

Every estimate is shrunk towards that of a wider group, as (n · own + n₀ · wider) / (n + n₀), with n counted in holes.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from ..algebra.types import Array
from ..validation.sets import Strata

SCORES = np.linspace(-4, 4, 65)  # the normal scores at which quantiles are kept
NORMAL_90 = 1.645
# The n₀ of each estimate.
_PRIOR_OF_CLASS = 3
_PRIOR_OF_SERIES = 12
_PRIOR_OF_MEDIAN = 30  # with no more holes, errors that lean one way do so by chance
_PRIOR_OF_TAIL = 4  # independent errors beyond a quantile


@cache
def _student() -> tuple[Array, Array]:
    """The levels of the scores, and there the quantiles of a Student t with 4 degrees of freedom, whose E|t| is 1."""
    from scipy.special import ndtr, stdtrit

    return ndtr(SCORES), stdtrit(4, ndtr(SCORES))


@dataclass(frozen=True, eq=False)
class Tails:
    """The first axis of each array runs over the classes of gap."""

    factors: Array  # on the expected size, for each series
    quantiles: Array  # of the error over that size, at each of `SCORES`
    bars: Array  # from that size to a standard error that covers 90 % as a normal one does
    rms: Array  # and to a root mean square, which heavy tails make larger

    @classmethod
    def usual(cls, n_classes: int = 1) -> Self:
        """Those of the Student t, for when nothing was tested."""
        ones = np.ones(n_classes)
        return cls(ones[:, None], np.outer(ones, _student()[1]), ones * (2.13 / NORMAL_90), ones * 2**0.5)

    @classmethod
    def fitted(cls, misses: Array, expected: Array, skew: Array, strata: Strata, n_classes: int, n_series: int) -> Self:
        factors = _factors(misses / expected, skew, strata, n_classes, n_series)
        own_factors = factors[strata.classes, strata.series]
        ratios = misses / expected / own_factors
        weights = (expected * own_factors) ** 2

        usual = cls.usual()
        holes = strata.holes_in(strata.classes, n_classes)
        pooled = _shape(ratios, skew, weights, holes.sum(), prior=np.r_[usual.quantiles[0], usual.bars, usual.rms])
        shapes = np.tile(pooled, (n_classes, 1))
        for number in np.unique(strata.classes).tolist():
            own = strata.classes == number
            shapes[number] = _shape(ratios[own], skew[own], weights[own], holes[number], prior=pooled)

        # A size that was read from a few holes may well be too small.
        inflation = 1 + 1 / (1 + holes + holes.sum() / 100)
        return cls(factors, shapes[:, :-2] * inflation[:, None], shapes[:, -2] * inflation, shapes[:, -1])


def _unskewed(ratios: Array, skew: Array) -> Array:
    return ratios * np.exp(-skew * np.sign(ratios))


def _factors(ratios: Array, skew: Array, strata: Strata, n_classes: int, n_series: int) -> Array:
    """The mean size of the ratios, as a product of terms: for all, for the class, for the series, and for the pair."""
    sizes = np.abs(_unskewed(ratios, skew))
    sizes = np.minimum(sizes, np.quantile(sizes, 0.99))
    factors = np.full((n_classes, n_series), sizes.mean() + 1e-9)

    def term(groups: Array, n_groups: int, prior: float) -> Array:
        totals = np.bincount(groups, sizes / factors[strata.classes, strata.series], n_groups)
        means = totals / np.maximum(np.bincount(groups, minlength=n_groups), 1)
        holes = strata.holes_in(groups, n_groups)
        return (means * holes + prior) / (holes + prior)

    factors *= term(strata.classes, n_classes, _PRIOR_OF_CLASS)[:, None]
    if n_series > 1:
        factors *= term(strata.series, n_series, _PRIOR_OF_SERIES / 2)
        pairs = strata.classes * n_series + strata.series
        factors *= term(pairs, factors.size, _PRIOR_OF_SERIES).reshape(factors.shape)
    return factors


def _shape(ratios: Array, skew: Array, weights: Array, n_holes: float, prior: Array) -> Array:
    """The quantiles of the ratios, then their bar, then their root mean square; all shrunk towards the `prior`."""
    levels = _student()[0]
    quantiles = np.quantile(_unskewed(ratios, skew), levels)
    median = quantiles[len(levels) // 2]
    quantiles -= median * _PRIOR_OF_MEDIAN / (n_holes + _PRIOR_OF_MEDIAN)
    bar = np.quantile(np.abs(ratios), 0.9) / NORMAL_90
    rms = np.sqrt(np.average(ratios**2, weights=weights + 1e-300))
    shape = np.r_[quantiles, bar, rms]

    # Each figure rests on the errors beyond it. Those of one hole are alike, and count for three at most.
    n_independent = n_holes * min(len(ratios) / n_holes, 3)
    n_beyond = n_independent * np.r_[np.minimum(levels, 1 - levels), 0.1, 0.2]
    shape += (prior - shape) * _PRIOR_OF_TAIL / (n_beyond + _PRIOR_OF_TAIL)
    shape[:-2] = np.maximum.accumulate(shape[:-2])
    return shape
