"""A mixture for the cause of each residual: an ordinary prediction error, a true anomaly, or a wrong value.

A pattern is a set of channels, as bits. Each site has one pattern of wrong channels. The other channels follow a
Student t about their prediction, and the wrong ones a distribution of their own. True anomalies, such as a thin line
or a traffic jam, are as large as wrong values, but come in clusters. So the share of wrong values is measured among the
sites whose neighbours are calm, and whatever exceeds it among the others is taken for true.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...algebra.types import Array

_TAILS = (3.0, 4.0, 5.0, 6.5, 8.0, 10.0, 14.0, 30.0)  # degrees of freedom
_BINS = 48
_STEPS = 4
_PLAUSIBLE = 9.0  # a site with a smaller squared residual is never wrong, however common its value is among wrong ones
_DOUBT = 0.7  # on the odds of a wrong value: where the data cannot tell the two apart, their share dwindles
_RAREST = 1e-5
_CLUSTER_SIZES = 4  # 0, 1, 2, or more outlying neighbours


class Marginals(NamedTuple):
    """For each pattern and site: the Gaussian's terms for the channels outside the pattern."""

    squares: Array
    log_determinants: Array  # of their precision


def marginals(residuals: Array, precision: Array) -> Marginals:
    """Integrate out one channel after another, by Schur complements."""
    channels, sites = residuals.shape
    out = Marginals(*np.zeros((2, 1 << channels, sites), np.float32))

    def descend(pattern: int, left: list[int], matrix: Array) -> None:
        out.squares[pattern] = np.maximum(((matrix * residuals[left]).sum(1) * residuals[left]).sum(0), 0)
        for place, channel in enumerate(left):
            if 1 << channel > pattern:
                rest = [other for other in range(len(left)) if other != place]
                pivot, column = np.maximum(matrix[place, place], 1e-20), matrix[rest, place]
                out.log_determinants[pattern | 1 << channel] = out.log_determinants[pattern] - np.log(pivot)
                reduced = matrix[np.ix_(rest, rest)] - column[:, None] * (column / pivot)
                descend(pattern | 1 << channel, [left[other] for other in rest], reduced)

    descend(0, list(range(channels)), precision)
    out.log_determinants[:] -= out.log_determinants[-1].copy()
    return out


def patterns_of(mask: Array) -> Array:
    """The pattern of each site, from a mask of channels × sites."""
    return sum((row.astype(np.uint8) << channel for channel, row in enumerate(mask)), np.zeros(mask.shape[1], np.uint8))


def members(channels: int) -> Array:
    """patterns × channels: 1 where the pattern holds the channel."""
    return (np.arange(1 << channels)[:, None] >> np.arange(channels) & 1).astype(np.float32)


class Residuals(NamedTuple):
    """All that the mixture reads of a site. The last axis runs over the sites."""

    squares: Array  # for each pattern, over the observed channels outside it, in units of the local scale
    log_determinants: Array
    counts: Array  # how many channels those are
    observed: Array  # channels × sites
    bins: Array  # of the values, in the histogram of wrong ones
    log_widths: Array  # of those bins
    inflation: Array  # the variance of an anomaly over that of an ordinary error
    clustering: Array  # how many neighbours have large residuals
    is_median: Array  # true where the site equals the median of its neighbours, as beside a sharp edge


def standardised(terms: Marginals, scale: Array, observed: Array) -> tuple[Array, Array, Array]:
    """The first three fields of `Residuals`."""
    channels = len(observed)
    squares, log_determinants = terms
    without = np.arange(1 << channels, dtype=np.uint8)[:, None]
    if not observed.all():
        without = without | patterns_of(~observed)
        squares, log_determinants = (np.take_along_axis(array, without, 0) for array in terms)
    counts = np.broadcast_to(channels - np.bitwise_count(without), squares.shape)
    return squares / scale**2, log_determinants - counts * (2 * np.log(scale)), counts


def binned(values: Array, span: tuple[float, float]) -> tuple[Array, Array]:
    """The fields `bins` and `log_widths`. Bins widen with the distance from 0, so that wild values fit in too."""
    low, high = (math.asinh(end / 2) for end in (min(span[0], -1), max(span[1], 1)))
    width = (high - low) / _BINS
    bins = ((np.arcsinh(values / 2) - low) / width).clip(0, _BINS - 1).astype(np.int8)
    return bins, np.log(values**2 + 4) / 2 + math.log(width)


@dataclass
class Mixture:
    shares: Array  # of the patterns
    histogram: Array  # of the wrong values
    anomalies: Array  # the share of true anomalies, for each count of such neighbours
    tail: float = 4.0
    variance: float = 1.0

    @classmethod
    def first(cls, channels: int) -> "Mixture":
        shares = np.full(1 << channels, 0.02 / (1 << channels))
        shares[0] = 1 - shares[1:].sum()
        return cls(shares, np.full(_BINS, 1 / _BINS), np.full(_CLUSTER_SIZES, _RAREST))

    def fit(self, sample: Residuals) -> float:
        """Some steps of EM. Returns the mean log-likelihood of a site."""
        for step in range(_STEPS):
            if step == 1:
                self._choose_tail(sample)
            posterior, log_likelihood = self._posterior(sample, self.tail, self.variance)
            weights = (self.tail + sample.counts) / (self.tail + sample.squares / self.variance)
            fitted = np.sum(posterior * weights * sample.squares) / max(np.sum(posterior * sample.counts), 1e-9)
            self.variance = max(float(fitted), 0.3)  # a floor, for where most predictions are exact
            self._fit_shares(posterior, sample)
            wrong = members(len(sample.observed)).T @ posterior * sample.observed
            counts = np.bincount(sample.bins.ravel(), wrong.ravel(), _BINS) + 1 + 0.2 * wrong.sum() / _BINS
            self.histogram = counts / counts.sum()
        return log_likelihood

    def wrong(self, residuals: Residuals, sensitivity: float) -> Array:
        """channels × sites: true where an observed value is more likely wrong than not."""
        sharpened = residuals._replace(squares=residuals.squares * np.float32(min(sensitivity, 1e3) ** 2))
        posterior, _ = self._posterior(sharpened, self.tail, self.variance)
        return (members(len(residuals.observed)).T @ posterior > 0.5) & residuals.observed

    def _fit_shares(self, posterior: Array, sample: Residuals) -> None:
        clustering = np.minimum(sample.clustering, _CLUSTER_SIZES - 1)
        calm, sizes = np.where(clustering == 0, 1, 0.01), np.bincount(clustering, minlength=_CLUSTER_SIZES)
        self.shares = np.maximum(posterior @ calm / calm.sum(), max(_RAREST, 0.1 / len(calm)) / len(posterior))
        odd = np.bincount(clustering, (1 - posterior[0]).clip(0), _CLUSTER_SIZES)
        excess = odd - sizes * self.shares[1:].sum() - 2 * np.sqrt(odd)  # less two standard errors
        self.anomalies = np.maximum(excess / (sizes + 2), _RAREST)

    def _choose_tail(self, sample: Residuals) -> None:
        def variance(tail: float) -> float:  # keeps the bulk of the errors as wide
            return self.variance * (1 + 1.5 / self.tail) / (1 + 1.5 / tail)

        likeliest = max(_TAILS, key=lambda tail: self._posterior(sample, tail, variance(tail))[1])
        # The far tail of real errors is heavier than their bulk suggests. That matters where wrong values are rare.
        tail = max(likeliest / (1 + 1 / (1 + 150 * self.shares[1:].sum())), _TAILS[0])
        self.tail, self.variance = tail, variance(tail)

    def _posterior(self, residuals: Residuals, tail: float, variance: float) -> tuple[Array, float]:
        """The probability of each pattern at each site, which leaves that of an anomaly; the mean log-likelihood."""
        anomalies = self.anomalies.astype(np.float32).take(residuals.clustering, mode="clip")
        logs = _log_student(residuals.squares, residuals.counts, tail, variance) + residuals.log_determinants / 2
        as_wrong = np.log(self.histogram).astype(np.float32).take(residuals.bins) - residuals.log_widths
        logs += members(len(as_wrong)) @ (as_wrong * residuals.observed)
        logs += np.log(self.shares).astype(np.float32)[:, None]
        plausible = residuals.is_median | (residuals.squares[0] < _PLAUSIBLE * max(variance, 1))
        logs[1:] += np.where(plausible, np.float32(-50), np.float32(math.log(_DOUBT)))
        logs[0] += np.log1p(-anomalies)

        counts = residuals.counts[0]
        as_anomaly = _log_student(residuals.squares[0] / residuals.inflation, counts, 4.0, 1.0) + np.log(anomalies)
        as_anomaly += (residuals.log_determinants[0] - counts * np.log(residuals.inflation)) / 2

        top = np.maximum(logs.max(0), as_anomaly)
        odds, anomaly = np.exp(np.maximum(logs - top, -60)), np.exp(np.maximum(as_anomaly - top, -60))
        total = odds.sum(0) + anomaly
        return odds / total, float(np.mean(top + np.log(total), dtype=np.float64))


def _log_student(squares: Array, dimensions: Array, tail: float, variance: float) -> Array:
    constants = [
        math.lgamma((tail + count) / 2) - math.lgamma(tail / 2) - count / 2 * math.log(math.pi * tail * variance)
        for count in range(5)
    ]
    logs = np.log1p(squares / np.float32(tail * variance))
    logs *= (dimensions + np.float32(tail)) / -2
    return logs + np.array(constants, np.float32).take(dimensions)
