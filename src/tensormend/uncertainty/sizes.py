"""From the size that was expected of an error to the size that held-out errors had.

Every estimate is shrunk towards that of a wider group, as (n · own + n₀ · wider) / (n + n₀), with n counted in holes.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.types import Array
from ..validation.sets import Strata
from .guess import LEVELS, Guess
from .tails import unskewed

# The n₀ of each estimate.
_PRIOR_OF_CLASS = 3
_PRIOR_OF_SERIES = 12
_PRIOR_OF_BAND = 4
_PRIOR_OF_LEVEL = 30
_BANDS = (0.3, 0.6, 0.8, 0.9, 0.96, 0.99)  # quantiles of the size: the largest errors make most of a total's
_SMALLEST = 1e-12
_LARGEST = 4  # no value is larger than 1


@dataclass(frozen=True, eq=False)
class Sizes:
    """size · factor[class, series], and then times a curve in that over its series' spread.

    The curve bends what a product of powers gets wrong at the ends: rain may start from nothing, and a storm ends.
    """

    factors: Array
    by_level: Array
    knots: Array  # logs of the size over the spread
    log_factors: Array  # at the knots
    least: Array | None = None  # for each series: what a model knows that no held-out entry can show

    @classmethod
    def unchanged(cls, n_classes: int) -> Self:
        return cls(np.ones((n_classes, 1)), np.ones(len(LEVELS) + 1), np.zeros(1), np.zeros(1))

    def __call__(self, guess: Guess) -> Array:
        size = guess.size * self.factors[guess.classes, guess.series % self.factors.shape[1]] + _SMALLEST
        size = size * np.exp(np.interp(np.log(size / (guess.ranges.spread + _SMALLEST)), self.knots, self.log_factors))
        size = size * self.by_level[guess.levels()]
        if self.least is not None:
            size = np.maximum(size, self.least[guess.series])
        return np.minimum(size, _LARGEST)

    @classmethod
    def fitted(cls, guess: Guess, truth: Array, strata: Strata, shape: tuple[int, int]) -> Self:
        misses = truth - guess.fill
        ratios = unskewed(misses / (guess.size + _SMALLEST), guess.skew)
        sizes = replace(cls.unchanged(shape[0]), factors=_factors(np.abs(ratios), strata, shape))

        varies = guess.ranges.spread > 0
        if not varies.any():
            return sizes
        expected, found = (x[varies] / guess.ranges.spread[varies] for x in (sizes(guess), np.abs(misses)))
        bands = np.unique(np.searchsorted(np.quantile(expected, _BANDS), expected), return_inverse=True)[1]
        holes = Strata(*(x[varies] for x in strata)).holes_in(bands, bands.max() + 1)
        totals = np.bincount(bands, expected)
        log_factors = np.log(np.bincount(bands, found) / totals + 1e-3) * holes / (holes + _PRIOR_OF_BAND)
        sizes = replace(sizes, knots=np.log(totals / np.bincount(bands)), log_factors=log_factors)

        ratios = np.abs(unskewed(misses / sizes(guess), guess.skew))
        ratios = np.minimum(ratios, np.quantile(ratios, 0.99)) + _SMALLEST
        return replace(
            sizes,
            by_level=_shrunk_means(ratios / ratios.mean(), guess.levels(), len(LEVELS) + 1, strata, _PRIOR_OF_LEVEL),
        )


def _factors(ratios: Array, strata: Strata, shape: tuple[int, int]) -> Array:
    """The mean of the ratios, as a product of terms: for all, for the class, for the series, and for the pair."""
    n_classes, n_series = shape
    ratios = np.minimum(ratios, np.quantile(ratios, 0.99))
    factors = np.full(shape, ratios.mean() + 1e-9)

    def term(groups: Array, n_groups: int, prior: float) -> Array:
        return _shrunk_means(ratios / factors[strata.classes, strata.series], groups, n_groups, strata, prior)

    factors *= term(strata.classes, n_classes, _PRIOR_OF_CLASS)[:, None]
    if n_series > 1:
        factors *= term(strata.series, n_series, _PRIOR_OF_SERIES / 2)
        pairs = strata.classes * n_series + strata.series
        factors *= term(pairs, factors.size, _PRIOR_OF_SERIES).reshape(factors.shape)
    return factors


def _shrunk_means(ratios: Array, groups: Array, n_groups: int, strata: Strata, prior: float) -> Array:
    """The mean ratio in each group, which leans on 1."""
    means = np.bincount(groups, ratios, n_groups) / np.maximum(np.bincount(groups, minlength=n_groups), 1)
    holes = strata.holes_in(groups, n_groups)
    return (means * holes + prior) / (holes + prior)
