"""How the errors on held-out entries are distributed, once each is divided by the size that was expected of it.

Every estimate is shrunk towards that of a wider group, as (n · own + n₀ · wider) / (n + n₀), with n counted in holes.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from ..algebra.types import Array
from ..validation.sets import Strata
from .guess import N_BANDS, ROOMS, UPPER, Guess

SCORES = np.linspace(-4, 4, 65)  # the normal scores at which quantiles are kept
NORMAL_90 = 1.645
_PRIOR_OF_TAIL = 4  # independent errors beyond a quantile
_PRIOR_OF_STUDENT = 50  # with no more holes, a heavy tail may not have shown yet
_PAST_LIMIT = 4  # with a wide margin, as each quantile is then shrunk towards one that knows no limit


@cache
def _student() -> tuple[Array, Array]:
    """The levels of the scores, and there the quantiles of a Student t with 4 degrees of freedom, whose E|t| is 1."""
    from scipy.special import ndtr, stdtrit

    return ndtr(SCORES), stdtrit(4, ndtr(SCORES))


@dataclass(frozen=True, eq=False)
class Tails:
    """The first axis of the first four arrays runs over the situations of a gap."""

    quantiles: Array  # of the error over its size, at each of `SCORES`
    bars: Array  # from that size to a standard error that covers 90 % as a normal one does
    rms: Array  # and to a root mean square, which heavy tails make larger
    holes: Array  # on how many these rest
    inflation: Array  # for each class of gap: a size that was read from a few holes may well be too small
    shared: float  # the share of the variance that all gaps have in common: the bias that is left, or that may be

    @classmethod
    def usual(cls, n_classes: int = 1) -> Self:
        """Those of the Student t, for when nothing was tested."""
        ones = np.ones(n_classes + N_BANDS)
        quantiles = np.outer(ones, _student()[1])
        return cls(quantiles, ones * (2.13 / NORMAL_90), ones * 2**0.5, 0 * ones, np.ones(n_classes), shared=0.0)

    @classmethod
    def fitted(cls, guess: Guess, truth: Array, situations: Array, strata: Strata, n_classes: int) -> Self:
        """The fills of `guess` are the means."""
        misses = truth - guess.fill
        ratios = misses / guess.size
        plain = _with_atoms(unskewed(ratios, guess.skew), guess, truth, situations - n_classes)
        holes = strata.holes_in(situations, n_classes + N_BANDS)
        by_class = _independent(
            np.bincount(strata.classes, minlength=n_classes), strata.holes_in(strata.classes, n_classes)
        )
        inflation = 1 + 1 / (1 + by_class + by_class.sum() / 100)

        def shape(own: Array, n_holes: float, prior: Array) -> Array:
            return _shape(plain[own], ratios[own], guess.size[own] ** 2, n_holes, prior) if own.any() else prior

        pooled = shape(situations < n_classes, holes[:n_classes].sum(), _prior(ratios, holes.sum()))
        shapes = np.stack([shape(situations == number, n_holes, pooled) for number, n_holes in enumerate(holes)])

        # The inflation is caution for the intervals, and no part of the error to expect.
        counts = np.bincount(situations, minlength=len(holes))
        caution = (np.bincount(situations, inflation[strata.classes], len(holes)) + 1) / (counts + 1)
        return cls(shapes[:, :-2], shapes[:, -2], shapes[:, -1] / caution, holes, inflation, _shared(misses, strata))


def _prior(ratios: Array, n_holes: float) -> Array:
    """A shape between the Student t's and the normal's, by how much larger the ratios' rms is than their mean size."""
    usual = Tails.usual()
    student = np.r_[usual.quantiles[0], usual.bars[0], usual.rms[0]]
    normal = np.r_[SCORES, 1, 1] * np.sqrt(np.pi / 2)
    rms = np.sqrt(np.mean(ratios**2)) / (np.abs(ratios).mean() + 1e-100)
    lightness = np.clip((student[-1] - rms) / (student[-1] - normal[-1]), 0, 1)
    return np.asarray(student + (normal - student) * lightness * n_holes / (n_holes + _PRIOR_OF_STUDENT))


def _independent(n_entries: Array | int, n_holes: Array | float) -> Array:
    """The errors of one hole are alike, and count for three at most."""
    return np.asarray(np.minimum(n_entries, 3 * n_holes))


def _shared(misses: Array, strata: Strata) -> float:
    """The square of the mean miss, or its variance if that is larger, over the variance of one normal miss."""
    square = max(misses.sum() ** 2, np.sum(np.bincount(strata.holes, misses) ** 2))
    return float(2 / np.pi * square / (np.abs(misses).sum() ** 2 + 1e-100))


def unskewed(ratios: Array, skew: Array) -> Array:
    return ratios * np.exp(-skew * np.sign(ratios))


def _with_atoms(ratios: Array, guess: Guess, truth: Array, bands: Array) -> Array:
    """A truth on its near limit gets a ratio that takes any gap of its band there: a dry hour is exactly dry."""
    ratios = ratios.copy()
    for band in np.unique(bands[bands >= 0]):
        own = np.flatnonzero(bands == band)
        limit = (guess.ranges.high if band // len(ROOMS) == UPPER else guess.ranges.low)[own]
        reaching = unskewed((limit - guess.fill[own]) / guess.size[own], guess.skew[own])
        ratios[own[truth[own] == limit]] = _PAST_LIMIT * reaching[np.argmax(np.abs(reaching))]
    return ratios


def _shape(plain: Array, ratios: Array, weights: Array, n_holes: float, prior: Array) -> Array:
    """The quantiles of the `plain` ratios; then the bar and the root mean square of all. They lean on the `prior`."""
    levels = _student()[0]
    bar = np.quantile(np.abs(ratios), 0.9) / NORMAL_90
    rms = np.sqrt(np.average(ratios**2, weights=weights + 1e-300))
    shape = np.r_[np.quantile(plain, levels), bar, rms]

    # Each figure rests on the errors beyond it.
    n_beyond = _independent(len(ratios), n_holes) * np.r_[np.minimum(levels, 1 - levels), 0.1, 0.2]
    shape += (prior - shape) * _PRIOR_OF_TAIL / (n_beyond + _PRIOR_OF_TAIL)
    shape[:-2] = np.maximum.accumulate(shape[:-2])
    return shape
