"""A Kalman filter on a vector autoregression, with a drift that wanders and a running volatility for each series.

The state is the drift's departure from its fitted value, followed by the last p rows. Readings have next to no noise of
their own, so they fix their part of the state.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...algebra.markov import WANDERING, Dynamics
from ...algebra.types import Array

_REVERSION = 0.002  # of the drift to its fitted value, in a step
_JITTER = 1e-9  # the variance of a reading's own noise, where each series has about 1
_SMOOTHING = 0.1  # the weight of the newest step in a series' volatility


class FilterState(NamedTuple):
    """The filter's Gaussian over the state, given the rows so far."""

    mean: Array
    covariance: Array
    volatility: Array  # of each series: the size of its recent innovations, over what the model expects
    ages: Array  # steps since each series' last reading


class Trace(NamedTuple):
    """What the filter made of each entry, given its own row and those before."""

    mean: Array
    std: Array
    volatility: Array
    ages: Array
    surprise: float  # the mean square of the whitened innovations


@dataclass(frozen=True, eq=False)
class StateSpace:
    """sₜ = F sₜ₋₁ + drift + wₜ, with wₜ ~ N(0, Q). The last `width` elements of sₜ are row t."""

    transition: Array  # F
    noise: Array  # Q
    drift: Array
    first: FilterState  # before any row

    @classmethod
    def of(cls, dynamics: Dynamics) -> Self:
        from scipy.linalg import block_diag

        n_lagged, width = dynamics.coefficients.shape
        size = width + n_lagged
        transition = np.eye(size, k=width)  # each row moves one lag back
        transition[:width] = np.eye(width, size) * (1 - _REVERSION)
        transition[-width:] = np.c_[np.eye(width), dynamics.coefficients.T]
        noise = np.zeros((size, size))
        noise[:width, :width] = dynamics.covariance / WANDERING**2
        noise[-width:, -width:] = dynamics.covariance

        stationary = block_diag(noise[:width, :width] / (2 * _REVERSION), dynamics.stationary)
        first = FilterState(np.r_[np.zeros(width), dynamics.start], stationary, np.ones(width), np.zeros(width))
        return cls(transition, noise, dynamics.drift, first)

    def _predict(self, state: FilterState) -> FilterState:
        """m ← F m + drift, and P ← F P Fᵀ + Q."""
        mean = self.transition @ state.mean
        mean[-len(self.drift) :] += self.drift
        covariance = self.transition @ state.covariance @ self.transition.T + self.noise
        return FilterState(mean, covariance, state.volatility, state.ages + 1)

    def _condition_on(self, state: FilterState, row: Array) -> tuple[FilterState, float]:
        """With the innovation v = y − H m and its covariance S = H P Hᵀ: m ← m + P Hᵀ S⁻¹ v, P ← P − P Hᵀ S⁻¹ H P.

        Also returns vᵀ S⁻¹ v.
        """
        known = np.flatnonzero(~np.isnan(row))
        if not len(known):
            return state, 0.0
        read = known + len(state.mean) - len(row)  # the elements that H picks
        innovation = row[known] - state.mean[read]
        cross = state.covariance[:, read]
        # With S = L Lᵀ, all is a product of whitened terms, so that P stays positive even if one series copies another.
        whitener = np.linalg.inv(np.linalg.cholesky(cross[read] + _JITTER * np.eye(len(read))))
        white = whitener @ innovation
        gain = cross @ whitener.T

        mean = state.mean + gain @ white
        covariance = state.covariance - gain @ gain.T
        covariance = (covariance + covariance.T) / 2
        covariance[read] = 0
        covariance[:, read] = 0

        # Each reading's innovation given the others too: (S⁻¹v)ⱼ / √(S⁻¹)ⱼⱼ.
        scores = white @ whitener / np.linalg.norm(whitener, axis=0)
        ages = state.ages.copy()
        ages[known] = 0
        distance = min(float(white @ white), 50 * len(known))  # one spike is no sign of a change
        return FilterState(mean, covariance, _smoothed_volatility(state.volatility, known, scores), ages), distance

    def filtered(self, state: FilterState, rows: Array) -> tuple[Trace, FilterState]:
        """`rows` have NaN in their gaps."""
        width = rows.shape[1]
        means, stds, volatilities, ages = np.empty((4, *rows.shape))
        distances = 0.0
        for step, row in enumerate(rows):
            state, distance = self._condition_on(self._predict(state), row)
            distances += distance
            means[step] = state.mean[-width:]
            stds[step] = np.sqrt(state.covariance.diagonal()[-width:].clip(0))
            volatilities[step] = state.volatility
            ages[step] = state.ages
        n_readings = max(1, int(np.count_nonzero(~np.isnan(rows))))
        return Trace(means, stds, volatilities, ages, distances / n_readings), state

    def skipped(self, state: FilterState, n_steps: int) -> FilterState:
        """After so many steps without a reading."""
        after = state
        for _ in range(min(n_steps, round(4 / _REVERSION))):  # by then all is forgotten
            after = self._predict(after)
        return after._replace(ages=state.ages + n_steps)


def _smoothed_volatility(volatility: Array, known: Array, scores: Array) -> Array:
    """An exponential moving average of |score| / E|score|. Each series also follows the rest, even while out."""
    sizes = np.minimum(np.abs(scores) * np.sqrt(np.pi / 2), 8)
    volatility = volatility + _SMOOTHING / 2 * (sizes.mean() - volatility)
    volatility[known] += _SMOOTHING * (sizes - volatility[known])
    return volatility


@dataclass(frozen=True, eq=False)
class FilterErrors:
    """A copula for the gaps of some rows that were filtered from `state`, with the standard errors `std`."""

    model: StateSpace
    state: FilterState
    observed: Array
    std: Array

    def scores(self, rng: np.random.Generator) -> Array:
        """What the filter misses of a path that is drawn from the model, over its own standard error."""
        n_steps, width = self.std.shape
        zeros = np.zeros_like(self.state.mean)
        model = StateSpace(self.model.transition, self.model.noise, np.zeros(width), self.model.first)

        def normal(covariance: Array, size: int | None) -> Array:
            return rng.multivariate_normal(zeros, covariance, size, method="eigh", check_valid="ignore")

        truth = normal(self.state.covariance, None)
        path = np.empty((n_steps, width))
        for step, shock in enumerate(normal(model.noise, n_steps)):
            truth = model.transition @ truth + shock
            path[step] = truth[-width:]
        readings = np.where(self.observed.reshape(path.shape), path, np.nan)
        trace, _ = model.filtered(self.state._replace(mean=zeros), readings)
        return ((path - trace.mean) / (self.std + 1e-30)).reshape(self.observed.shape).astype(np.float32)
