"""The causal fill of series: a Kalman filter, stacked with those learners that fill a row from that row alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...algebra.types import Array
from ...core.problem import Problem
from ...core.run import Run
from ...solvers.gaussian.var import VARParameters
from ...uncertainty.guess import Guess, Ranges
from ...uncertainty.marginals import Marginals
from ...uncertainty.posterior import Calibrated
from ...validation.sets import Strata
from ..complete.ensemble import by_place_alone
from ..complete.learner import Trained
from ..complete.stacking import blended, stacking_weights
from .kalman import FilterErrors, FilterState, StateSpace, Trace

# A gap's class is the time since its series' last reading, and whether most other series are out too.
_AGES = (1, 4, 24)
N_CLASSES = 2 * (len(_AGES) + 1)


class Guesses(NamedTuple):
    """Tables with a row for each step and a column for each series."""

    fills: list[Array]  # the filter's, and then the row learners'
    error: Array  # the size that the filter expects of its own
    classes: Array
    trace: Trace
    state: FilterState  # after the last row


@dataclass(frozen=True, eq=False)
class CausalLearners:
    autoregression: VARParameters
    row_learners: tuple[Trained, ...]

    @cached_property
    def model(self) -> StateSpace:
        assert self.autoregression.dynamics
        return StateSpace.of(self.autoregression.dynamics)

    def guesses(self, problem: Problem, phase: int, state: FilterState) -> Guesses:
        anomalies, cycle = self.autoregression.anomalies(problem, phase, np.float64, looks_ahead=False)
        observed = problem.observed.reshape(anomalies.shape)
        trace, state = self.model.filtered(state, np.where(observed, anomalies, np.nan))

        # A normal error's mean size is 0.8 of its standard deviation. Volatility is damped, as it is itself noisy.
        unwarped = self.autoregression.warp.inverse
        centre = trace.mean + cycle
        std = trace.std * trace.volatility**0.8
        error = 0.8 * (unwarped(centre + std) - unwarped(centre - std)) / 2 + 1e-12

        run = Run()
        by_rows = [one.on(problem, phase, run).fill(run).reshape(anomalies.shape) for one in self.row_learners]
        is_alone = 2 * observed.sum(1, keepdims=True) < len(state.ages) - 1
        classes = np.searchsorted(_AGES, trace.ages) + is_alone * (len(_AGES) + 1)
        fills = by_place_alone(
            [None, *(one.guess_errors for one in self.row_learners)], [unwarped(centre), *by_rows], True
        )
        return Guesses(fills, error, classes.astype(np.int8), trace, state)


class FilterTest(NamedTuple):
    """A stretch of a history with some entries to hide, and learners that never saw it."""

    learners: CausalLearners
    stretch: Problem
    phase: int
    hidden: Array


@dataclass(frozen=True, eq=False)
class Filter:
    """fill = Σ weight · guess. From that and the filter's own error, `marginals` makes a distribution."""

    learners: CausalLearners
    weights: Array  # for each class of gap, series and guess
    marginals: Marginals
    usual_surprise: float

    @classmethod
    def calibrated(cls, learners: CausalLearners, tests: list[FilterTest], ranges: Ranges) -> Self:
        errors, truth, sizes, strata, occasions, surprise = _tested(tests)
        row = tests[0].stretch.values[:1]
        if not len(errors):
            filter_alone = np.tile(np.eye(errors.shape[1])[0], (N_CLASSES, 1, 1))
            return cls(learners, filter_alone, Marginals.usual(N_CLASSES), surprise)

        weights, out_of_fold = stacking_weights(errors, strata, N_CLASSES, row.size)
        ranges = ranges.at(strata.series, row.shape)
        fill = (truth + np.einsum("ik,ik->i", errors, out_of_fold)).clip(ranges.low, ranges.high)
        guess = Guess(fill, sizes, np.zeros(len(fill)), strata.classes, strata.series, ranges)
        marginals = Marginals.fitted(guess, truth, strata.holes, occasions, (N_CLASSES, row.size))
        for learner in learners.row_learners:
            marginals = marginals.at_least(learner.guess_errors)
        return cls(learners, weights, marginals, surprise)

    def advanced(
        self, problem: Problem, phase: int, state: FilterState, ranges: Ranges
    ) -> tuple[Calibrated, float, FilterState]:
        """The distribution of each gap, how surprising the rows are, and the state after them."""
        fills, size, classes, trace, after = self.learners.guesses(problem, phase, state)
        series = np.arange(size.shape[1])
        blend = blended(fills, self.weights, classes, series)
        blend, size, classes = (x.reshape(problem.shape) for x in (blend, size, classes))
        no_skew = np.zeros(())
        fill = blend.clip(ranges.low, ranges.high)
        laws = self.marginals(Guess(fill, size, no_skew, classes, series.reshape(problem.shape[1:]), ranges))
        posterior = Calibrated(
            estimate=laws.mean.astype(problem.dtype),
            error=laws.error * ~problem.observed,
            skew=no_skew,
            situations=laws.situations,
            tails=self.marginals.tails,
            ranges=ranges,
            sampler=FilterErrors(self.learners.model, state, problem.observed, trace.std),
        )
        return posterior, trace.surprise / self.usual_surprise, after


def _tested(tests: list[FilterTest]) -> tuple[Array, Array, Array, Strata, Array, float]:
    """For each hidden entry: the errors, the truth, the size expected, its strata and occasion. Also the surprise."""
    parts, surprises = [], []
    n_entries = 0
    for learners, stretch, phase, hidden in tests:
        guesses = learners.guesses(stretch.without(hidden), phase, learners.model.first)
        ages = guesses.trace.ages.astype(np.intp)
        # Before a series' first reading, the filter knows less than it ever will in use.
        scored = hidden.reshape(ages.shape) & (ages <= np.arange(len(ages))[:, None])
        steps, series = np.nonzero(scored)
        truth = stretch.values.reshape(ages.shape)[scored]
        errors = np.stack([fill[scored] - truth for fill in guesses.fills], 1)
        holes = n_entries + (steps - ages[scored]) * ages.shape[1] + series  # the last reading names the hole
        n_entries += ages.size
        parts.append((errors, truth, guesses.error[scored], guesses.classes[scored].astype(np.intp), series, holes))
        surprises.append(guesses.trace.surprise)
    errors, truth, sizes, classes, series, holes = map(np.concatenate, zip(*parts, strict=True))
    strata = Strata(classes, series, np.unique(holes, return_inverse=True)[1])
    occasions = holes // tests[0].stretch.values[0].size
    return errors, truth, sizes, strata, occasions, float(np.median(surprises)) + 1e-12
