"""A Kalman filter on a vector autoregression: each row is filled from itself and the past alone."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...algebra.markov import WANDERING, Dynamics
from ...algebra.types import Array
from ...core.method import Fit
from ...core.problem import Problem
from ...solvers.gaussian.var import VARParameters
from ...uncertainty.posterior import Calibrated
from ...uncertainty.tails import Tails
from ...validation.sets import Strata

_FORGOTTEN = 2000  # steps: a longer jump changes nothing more
_RETURN = 0.002  # of the drift to its fitted value, in a step
_AGES = (1, 4, 24)  # steps since the last reading, which part the classes of gap
_MEMORY = 0.1  # the weight of the newest step in a series' recent restlessness


class Belief(NamedTuple):
    """About the state."""

    mean: Array
    covariance: Array
    restlessness: Array  # of each series: its recent errors over those that the model expects
    ages: Array


class Trace(NamedTuple):
    """For each entry."""

    mean: Array
    spread: Array
    restlessness: Array
    ages: Array
    surprise: float


def _system(dynamics: Dynamics) -> tuple[Array, Array]:
    """The transition and its noise. The state is how far the drift has wandered, and then the last p rows."""
    size, width = dynamics.coefficients.shape
    transition, noise = np.eye(width + size, k=width), np.zeros((width + size, width + size))
    transition[:width] = np.eye(width, width + size) * (1 - _RETURN)
    transition[-width:] = np.c_[np.eye(width), dynamics.coefficients.T]
    noise[:width, :width], noise[-width:, -width:] = dynamics.covariance / WANDERING**2, dynamics.covariance
    return transition, noise


def filtered(dynamics: Dynamics, belief: Belief, rows: Array, drifts: bool = True) -> tuple[Trace, Belief]:
    """`rows` have NaN in their gaps."""
    (mean, covariance, restlessness, ages), (transition, noise), width = belief, _system(dynamics), rows.shape[1]
    trace, surprise = np.empty((4, *rows.shape)), 0.0
    for step, row in enumerate(rows):
        mean, covariance = transition @ mean, transition @ covariance @ transition.T + noise
        mean[-width:] += dynamics.drift * drifts
        known = np.flatnonzero(row == row)
        ages, restlessness = ages + 1, restlessness.copy()
        if len(known):
            at = known + len(mean) - width
            precision, misses = np.linalg.inv(covariance[np.ix_(at, at)]), row[known] - mean[at]
            pulls, gains = precision @ misses, covariance[:, at]
            mean, covariance = mean + gains @ pulls, covariance - gains @ precision @ gains.T
            covariance = (covariance + covariance.T) / 2
            covariance[at], covariance[:, at] = 0, 0
            sizes = np.minimum(np.abs(pulls) / np.sqrt(precision.diagonal()) * 1.25, 8)
            # A series that is out takes after the others.
            restlessness += _MEMORY / 2 * (sizes.mean() - restlessness)
            restlessness[known] += _MEMORY * (sizes - restlessness[known])
            ages[known], surprise = 0, surprise + min(float(misses @ pulls), 50 * len(known))
        trace[:, step] = mean[-width:], np.sqrt(covariance.diagonal()[-width:].clip(0)), restlessness, ages
    count = max(1, int(np.count_nonzero(rows == rows)))
    return Trace(trace[0], trace[1], trace[2], trace[3], surprise / count), Belief(mean, covariance, restlessness, ages)


@dataclass(frozen=True, eq=False)
class Filter:
    parameters: VARParameters
    tails: Tails
    lean: Array  # for each class of gap: how far the best fill lies above the median, in expected errors

    @classmethod
    def calibrated(cls, parameters: VARParameters, tests: list[tuple[VARParameters, Problem, int, Array]]) -> Self:
        """From stretches of a history, each with parameters that never saw it, its phase and the entries to hide."""
        parts, holes = [], 0
        for blind, problem, phase, hidden in tests:
            plain = cls(blind, Tails.usual(), np.zeros(1))
            estimate, error, trace, _ = plain._run(problem.without(hidden), phase, plain.first_belief())
            hidden = hidden.reshape(estimate.shape) & (trace.ages <= np.arange(len(estimate))[:, None])
            steps, series = np.nonzero(hidden)
            own = holes + (steps - trace.ages[hidden].astype(np.intp)) * hidden.shape[1] + series
            misses, holes = (problem.values.reshape(hidden.shape) - estimate)[hidden], holes + hidden.size
            parts.append((misses, error[hidden], np.searchsorted(_AGES, trace.ages[hidden]), series, own))
        misses, errors, classes, series, numbers = map(np.concatenate, zip(*parts, strict=True))
        count = len(_AGES) + 1
        if not len(misses):
            return cls(parameters, Tails(*(x.repeat(count, 0) for x in vars(Tails.usual()).values())), np.zeros(count))
        lean = np.bincount(classes, misses, count) / (np.bincount(classes, errors, count) + 50 * errors.mean())
        lean *= (parameters.warp.power < 1).any()
        strata = Strata(classes, series, np.unique(numbers, return_inverse=True)[1])
        tails = Tails.fitted(
            misses - lean[classes] * errors, errors, np.zeros(len(misses)), strata, count, hidden.shape[1]
        )
        return cls(parameters, tails, lean)

    @property
    def dynamics(self) -> Dynamics:
        assert self.parameters.dynamics
        return self.parameters.dynamics

    def first_belief(self) -> Belief:
        from scipy.linalg import block_diag

        dynamics, zeros = self.dynamics, np.zeros(len(self.dynamics.drift))
        covariance = block_diag(dynamics.covariance / (2 * _RETURN * WANDERING**2), dynamics.stationary)
        return Belief(np.r_[zeros, dynamics.start], covariance, zeros + 1, zeros)

    def skipped(self, belief: Belief, steps: int) -> Belief:
        """After so many steps without a reading."""
        after = filtered(self.dynamics, belief, np.full((min(steps, _FORGOTTEN), len(belief.ages)), np.nan))[1]
        return after._replace(ages=belief.ages + steps)

    def _run(self, problem: Problem, phase: int, belief: Belief) -> tuple[Array, Array, Trace, Belief]:
        warp, (data, means) = self.parameters.warp, self.parameters.anomalies(problem, phase, np.float64)
        trace, belief = filtered(self.dynamics, belief, np.where(problem.observed.reshape(data.shape), data, np.nan))
        spread, centre = trace.spread * trace.restlessness**0.8, trace.mean + means
        error = 0.4 * (warp.inverse(centre + spread) - warp.inverse(centre - spread))
        return warp.inverse(centre), error + 1e-12, trace, belief

    def advanced(
        self, problem: Problem, phase: int, belief: Belief, limits: tuple[Array, Array]
    ) -> tuple[Fit, Trace, Belief]:
        estimate, error, trace, after = self._run(problem, phase, belief)
        classes = np.searchsorted(_AGES, trace.ages).astype(np.int8)
        estimate += self.lean[classes] * error
        factors = self.tails.factors
        error *= factors[classes, np.arange(error.shape[1]) % factors.shape[1]]
        estimate, error, classes = (x.reshape(problem.shape) for x in (estimate.astype(problem.dtype), error, classes))
        estimate = estimate.clip(*limits)
        squares = np.square(error * self.tails.rms[classes]).sum(0, keepdims=True, where=problem.gaps)
        sampler = _FilterErrors(self.dynamics, belief, problem.observed, trace.spread)
        posterior = Calibrated(estimate, error, np.zeros(()), classes, self.tails, limits, sampler)
        expected = np.sqrt(squares / np.maximum(problem.gaps.sum(0, keepdims=True), 1))
        return Fit(estimate, posterior=posterior, expected_error=expected), trace, after


@dataclass(frozen=True, eq=False)
class _FilterErrors:
    dynamics: Dynamics
    belief: Belief
    observed: Array
    spread: Array

    def scores(self, rng: np.random.Generator) -> Array:
        """What the filter misses of a path that is drawn from the model, over its own standard error."""
        dynamics, belief, (steps, width) = self.dynamics, self.belief, self.spread.shape
        (transition, noise), path = _system(dynamics), np.empty((steps, width))
        state = rng.multivariate_normal(0 * belief.mean, belief.covariance, method="eigh", check_valid="ignore")
        for step, shock in enumerate(
            rng.multivariate_normal(0 * state, noise, steps, method="eigh", check_valid="ignore")
        ):
            state = transition @ state + shock
            path[step] = state[-width:]
        rows = np.where(self.observed.reshape(path.shape), path, np.nan)
        misses = path - filtered(dynamics, belief._replace(mean=0 * belief.mean), rows, drifts=False)[0].mean
        return (misses / (self.spread + 1e-30)).reshape(self.observed.shape).astype(np.float32)
