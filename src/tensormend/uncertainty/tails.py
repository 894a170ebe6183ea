"""How the errors on held-out entries are spread, once each is divided by the size that was expected of it."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from ..algebra.types import Array
from ..validation.sets import Strata

SCORES = np.linspace(-4, 4, 65)  # the normal scores at which quantiles are kept
NORMAL_90 = 1.645
_PRIOR_HOLES = 3  # a class of gap that was tested on no more leans on the others,
_PRIOR_SERIES_HOLES = 12  # and so does a series
_PRIOR_BIAS = 30  # holes: with no more, errors that lean one way do so by chance
_PRIOR_IN_TAIL = 4  # independent errors beyond a quantile: with no more, it leans on the usual shape


@cache
def _usual() -> tuple[Array, Array]:
    """The levels of the scores, and there the quantiles of a Student t with 4 degrees of freedom and mean size 1."""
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
    def usual(cls) -> Self:
        return cls(np.ones((1, 1)), _usual()[1][None], np.array([2.13 / NORMAL_90]), np.array([2**0.5]))

    @classmethod
    def fitted(cls, misses: Array, expected: Array, skew: Array, strata: Strata, classes: int, series: int) -> Self:
        ratios = misses / expected
        sizes = np.abs(ratios) * np.exp(-skew * np.sign(ratios))
        sizes = np.minimum(sizes, np.quantile(sizes, 0.99))
        holes, factors = strata.holes_in(strata.classes, classes), np.full((classes, series), sizes.mean() + 1e-9)

        def refine(groups: Array, count: int, prior: float) -> Array:
            left = np.bincount(groups, sizes / factors[strata.classes, strata.series], count)
            tested = strata.holes_in(groups, count)
            return (left / np.maximum(np.bincount(groups, minlength=count), 1) * tested + prior) / (tested + prior)

        factors *= refine(strata.classes, classes, _PRIOR_HOLES)[:, None]
        if series > 1:
            factors *= refine(strata.series, series, _PRIOR_SERIES_HOLES / 2)
            factors *= refine(strata.classes * series + strata.series, factors.size, _PRIOR_SERIES_HOLES).reshape(
                classes, -1
            )
        scales = factors[strata.classes, strata.series]
        ratios, weights = ratios / scales, (expected * scales) ** 2

        def shape(chosen: Array | slice, count: float, prior: Array) -> Array:
            """Quantiles, then the bar, then the root mean square."""
            levels, own = _usual()[0], ratios[chosen]
            if not len(own):
                return prior
            found = np.r_[
                np.quantile(own * np.exp(-skew[chosen] * np.sign(own)), levels),
                np.quantile(np.abs(own), 0.9) / NORMAL_90,
                np.sqrt(np.average(own**2, weights=weights[chosen] + 1e-300)),
            ]
            found[:-2] -= found[len(levels) // 2] * _PRIOR_BIAS / (count + _PRIOR_BIAS)
            # The entries of one hole are alike, but not the same.
            evidence = count * min(len(own) / count, 3) * np.r_[np.minimum(levels, 1 - levels), 0.1, 0.2]
            found += (prior - found) * _PRIOR_IN_TAIL / (evidence + _PRIOR_IN_TAIL)
            return np.r_[np.maximum.accumulate(found[:-2]), found[-2:]]

        usual = cls.usual()
        pooled = shape(slice(None), holes.sum(), np.r_[usual.quantiles[0], usual.bars, usual.rms])
        shapes = np.stack([shape(strata.classes == number, count, pooled) for number, count in enumerate(holes)])
        # A size that was read from a few holes may well be too small.
        doubt = 1 + 1 / (1 + np.where(holes > 0, holes, 0) + holes.sum() / 100)
        return cls(factors, shapes[:, :-2] * doubt[:, None], shapes[:, -2] * doubt, shapes[:, -1])
