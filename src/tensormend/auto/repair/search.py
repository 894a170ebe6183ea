"""The search for wrong values: a robust first cut, then leave-one-out residuals, in rounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.robust import mean_of_known, median_of_known, thinned
from ...algebra.types import Array, Axes
from ...runtime.threads import parallel_map, split
from .mixture import Marginals, Mixture, Residuals, binned, marginals, patterns_of, standardised
from .peers import from_peers, peer_views
from .readings import Readings
from .scale import local_scale
from .windows import Windows

_FIRST_CUT = 4.0  # times the usual distance from a robust guess
_INFLATION = 12.0  # the variance of a true anomaly over that of an ordinary error
_SAMPLE = 20_000
_CHUNK = 1 << 13  # sites whose residuals fits the cache


class Round(NamedTuple):
    change: float  # the flags that changed, as a share of the flags
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class _Predicted:
    """What one round has found out. The last axis of each array runs over the sites."""

    values: Array  # NaN in the gaps
    span: tuple[float, float]
    terms: Marginals
    scale: Array
    inflation: Array
    clustering: Array
    is_median: Array

    def residuals(self, sites: Array | slice) -> Residuals:
        values, terms = (
            np.ascontiguousarray(self.values[:, sites]),
            Marginals(*(array[:, sites] for array in self.terms)),
        )
        observed = ~np.isnan(values)
        return Residuals(
            *standardised(terms, self.scale[sites], observed),
            observed,
            *binned(np.nan_to_num(values), self.span),
            self.inflation[sites],
            self.clustering[sites],
            self.is_median[sites],
        )


class OutlierSearch:
    def __init__(self, readings: Readings, guess: Array | None, rng: np.random.Generator, keep: bool) -> None:
        """`guess` is a robust estimate of every entry. With an ordered axis, the median of its neighbours will do."""
        self.readings, self._rng = readings, rng
        self._keeps_predictions = keep
        self._values = values = readings.values
        self._observed = ~np.isnan(values)
        self._views = peer_views(values.shape, readings.ordered)
        self._windows = Windows(values.shape, readings.ordered, len(self._views), self._observed)
        self._mixture = Mixture.first(values.shape[-1])
        self._predicted: _Predicted | None = None
        sites = math.prod(values.shape[:-1])
        self._chunks = split(sites, math.ceil(sites / _CHUNK))

        if guess is None:
            self._windows.load(values, [values] * len(self._views))
            guess = np.nan_to_num(
                np.concatenate(parallel_map(self._windows.medians, self._chunks)).reshape(values.shape)
            )
        distances = np.abs(values - guess)
        self._outliers = distances > _FIRST_CUT * self._usual(distances)
        self._first_outliers = self._outliers.any(-1)
        self._is_median = ~(distances > 0).any(-1) & bool(readings.ordered)
        if len(readings.ordered) > 1:
            self._outliers &= ~_on_line(values, self._outliers, distances, readings.ordered)
        trusted = self._observed & ~self._outliers
        if readings.ordered:
            guess = pyramid_fill(np.where(trusted, values, 0), trusted, readings.ordered, 0.0)
        self._filled = np.ascontiguousarray(np.where(trusted, values, guess), np.float32)
        self._windows.load(self._filled, self._regressors())
        self._windows.start()

    def advance(self) -> Round:
        """Predict and classify every entry again."""
        first, self._predicted = self._predicted is None, None
        trusted = self._observed & ~self._outliers
        self._windows.load(np.where(trusted, self._values, np.float32(np.nan)), self._regressors())
        for _ in range(2):
            self._windows.learn(self._rng)
        self._predicted = predicted = self._predict(trusted, first)
        log_likelihood = self._mixture.fit(
            predicted.residuals(thinned(np.flatnonzero(self._observed.any(-1)), _SAMPLE))
        )
        self.predictions = self._filled.copy() if self._keeps_predictions else None
        before, self._outliers = self._outliers, self.flags(1.0)
        np.copyto(self._filled, self._values, where=self._observed & ~self._outliers)
        flags = max(np.count_nonzero(self._outliers), 0.005 * np.count_nonzero(self._observed))
        return Round(max(np.count_nonzero(before != self._outliers) / flags, first), log_likelihood)

    def flags(self, sensitivity: float) -> Array:
        """The flags of the last round."""
        predicted = self._predicted
        assert predicted is not None
        wrong = parallel_map(lambda part: self._mixture.wrong(predicted.residuals(part), sensitivity), self._chunks)
        return self._by_site(np.concatenate(wrong, 1))

    def _usual(self, distances: Array) -> Array:
        axes = self.readings.series_axes
        usual = np.nan_to_num(median_of_known(distances, axes))
        # Where most distances are 0, the median is too.
        usual = np.maximum(usual, mean_of_known(np.minimum(distances, 0.5), axes) / 2)
        return np.maximum(1.5 * usual, self.readings.resolution)

    def _regressors(self) -> Iterator[Array]:
        return (from_peers(self._filled, view) for view in self._views)

    def _predict(self, trusted: Array, first: bool) -> _Predicted:
        """Also puts the predictions in `_filled`, everywhere."""
        readings, shape, values = self.readings, self._is_median.shape, _by_channel(self._values)
        low = self._filled.min(readings.series_axes, keepdims=True)
        terms = Marginals(*np.empty((2, 1 << len(values), values.shape[1]), np.float32))
        roughness, sharpness = np.empty(values.shape[1], np.float32), np.empty_like(self._filled)

        def predict(part: slice) -> float:
            mean, precision, roughness[part] = self._windows.predict(part)
            terms.squares[:, part], terms.log_determinants[:, part] = marginals(
                np.nan_to_num(values[:, part] - mean), precision
            )
            _by_channel(self._filled)[:, part] = mean
            _by_channel(sharpness)[:, part] = np.sqrt(np.einsum("ccs->cs", precision))
            return float(np.diag(np.linalg.pinv(np.median(precision[..., ::16], -1))).mean())

        variance = float(np.median(parallel_map(predict, self._chunks)))
        sharpness *= readings.resolution
        squares, counts = _outside(terms, _by_channel(~trusted))
        sizes = np.sqrt(squares / np.maximum(counts, 1), out=squares).reshape(shape)
        levels = _mean_over_channels(np.maximum(self._filled - low, 0)) + 0.2  # errors of counts grow with their level
        scale = local_scale(sizes, counts.reshape(shape) > 0, readings.ordered, [roughness.reshape(shape), levels])
        scale = np.maximum(scale, _mean_over_channels(sharpness), out=scale).ravel()

        squares, counts = _outside(terms, _by_channel(~self._observed))
        large = self._first_outliers & (squares > (12 + 2 * counts) * scale**2).reshape(shape)
        inflation = np.broadcast_to(np.float32(_INFLATION), scale.shape)
        if first:  # a streak that is wholly outlying is judged without the rest of itself, and may be far off
            inflation = np.maximum(1 / (variance * scale**2), inflation)
        span = float(np.nanmin(values)), float(np.nanmax(values))
        clustering = _clustering(large, readings.ordered).ravel()
        return _Predicted(values, span, terms, scale, inflation, clustering, self._is_median.ravel())

    def _by_site(self, x: Array) -> Array:
        return np.ascontiguousarray(x.T).reshape(self._values.shape)


def _by_channel(x: Array) -> Array:
    """A view, as channels × sites."""
    return x.reshape(-1, x.shape[-1]).T


def _mean_over_channels(x: Array) -> Array:
    return x @ np.full(x.shape[-1], 1 / x.shape[-1], np.float32)  # far faster than a mean along a short axis


def _outside(terms: Marginals, left_out: Array) -> tuple[Array, Array]:
    """The squared residual of each site over the channels that are not left out, and their number."""
    patterns = patterns_of(left_out)
    return np.take_along_axis(terms.squares, patterns[None], 0)[0], len(left_out) - np.bitwise_count(patterns)


def _on_line(values: Array, outliers: Array, distances: Array, ordered: Axes) -> Array:
    """The outliers that are like their neighbours along some axis: a thin line, or the edge of a scan."""
    index, on_line = np.nonzero(outliers), np.zeros_like(outliers)
    for axis in ordered:
        places = index[axis][:, None] + np.array([-3, -2, -1, 1, 2, 3])
        around = [at[:, None] for at in index]
        around[axis] = places.clip(0, values.shape[axis] - 1)
        neighbours = np.where(around[axis] == places, values[tuple(around)], np.nan)
        apart = median_of_known(np.abs(neighbours - values[index][:, None]), (1,))[:, 0]
        on_line[index] |= apart < 0.3 * distances[index]
    return on_line


def _clustering(large: Array, ordered: Axes) -> Array:
    """For each site, how many of its neighbours are large."""
    from scipy.ndimage import correlate1d

    own = counts = large.view(np.uint8)
    for axis in ordered[:3]:
        counts = correlate1d(counts, np.ones(5 if len(ordered) == 1 else 3), axis, mode="constant")
    return counts - own
