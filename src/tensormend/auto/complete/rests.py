"""The hours at which a series rests at zero, as a solar panel does at night and a shop's counter does on Sundays.

No blend of smooth fills is exactly zero, so these gaps are set to it afterwards, and have no error.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.types import Array
from ...core.method import Fit
from ...core.problem import Problem
from ...uncertainty.posterior import PartlyNormal

_FEWEST_ZEROS = 4  # at one hour, for it to be a rest
_FEWEST_TESTS = 30  # readings of a series on which a rule is tried
_EXCEPTIONS = 0.005  # the share of those that may be no zero
_NEARBY = 10  # days before and after, over which the length of a night hardly changes
_SLIGHT = 0.15  # of a series' usual reading: a larger fill has evidence that this day is an exception


@dataclass(frozen=True, eq=False)
class Rests:
    axis: int  # of time
    ceilings: Array  # with time first, and repeating along it: at a rest the largest fill that becomes 0, and else −∞

    @classmethod
    def of(cls, problem: Problem, for_later: bool = False) -> Self | None:
        """A step rests if all readings are zero at its hour of the day, or of the week, or on the days nearby.

        Each of the three rules counts only for the series whose own readings it would have got right.
        """
        axis = next((number for number, info in enumerate(problem.axes) if info.period), None)
        if axis is None:
            return None
        day = problem.axes[axis].period or 1
        values, observed = (np.moveaxis(x, axis, 0) for x in (problem.values, problem.observed))
        is_zero = observed & (values == 0)
        if np.count_nonzero(is_zero) < _FEWEST_TESTS:
            return None
        is_active = observed & ~is_zero

        size = 7 * day if for_later else len(values)
        rests = np.zeros((size, *values.shape[1:]), bool)
        rules = [(day, None), (7 * day, None)] + ([] if for_later else [(day, _NEARBY)])
        for period, reach in rules:
            found = _always_zero(_by_cycle(is_zero, period), _by_cycle(is_active, period), reach)
            steps = found.reshape(-1, *values.shape[1:])
            rests |= steps[np.arange(size) % len(steps)]

        # Rain is zero at most hours, and may fall at any.
        has_rhythm = (_by_cycle(is_active, day).sum(0) > _by_cycle(is_zero, day).sum(0)).any(0)
        rests &= has_rhythm
        usual = np.abs(values).sum(0) / np.maximum(is_active.sum(0), 1)
        return cls(axis, np.where(rests, _SLIGHT * usual, -np.inf).astype(np.float32)) if rests.any() else None

    def applied(self, fit: Fit, phase: int = 0) -> Fit:
        """To the fit of data that starts `phase` steps after that which showed the rests."""
        steps = (phase + np.arange(fit.estimate.shape[self.axis])) % len(self.ceilings)
        is_resting = np.abs(fit.estimate) <= np.moveaxis(self.ceilings[steps], 0, self.axis)
        zero = np.zeros((), fit.estimate.dtype)
        posterior = fit.posterior and PartlyNormal(fit.posterior, is_resting, zero, zero)
        return replace(fit, estimate=np.where(is_resting, zero, fit.estimate), posterior=posterior)


def _by_cycle(x: Array, period: int) -> Array:
    padding = [(0, -len(x) % period)] + [(0, 0)] * (x.ndim - 1)
    return np.pad(x, padding).reshape(-1, period, *x.shape[1:])


def _always_zero(is_zero: Array, is_active: Array, reach: int | None) -> Array:
    """Over all cycles, or over those within `reach` on both sides. The first axes are the cycles and their steps."""
    if reach is None:
        zeros, actives = (x.sum(0, keepdims=True, dtype=np.int32) for x in (is_zero, is_active))
        is_shown = zeros >= _FEWEST_ZEROS
        is_testable = zeros - is_zero >= _FEWEST_ZEROS
    else:
        actives = sum(_beside(is_active, reach)) + is_active
        is_shown = is_testable = np.minimum(*_beside(is_zero, reach)) >= _FEWEST_ZEROS / 2

    # Each reading in turn is left out, and is foretold if the others are all zero.
    is_foretold = is_testable & (actives == is_active)
    right, wrong = (np.sum(is_foretold & x, (0, 1)) for x in (is_zero, is_active))
    return np.asarray(is_shown & (actives == 0) & (right >= _FEWEST_TESTS) & (wrong <= _EXCEPTIONS * right))


def _beside(x: Array, reach: int) -> tuple[Array, Array]:
    """How many are true among so many cycles before each, and among so many after it."""
    sums = np.cumsum(np.pad(x, [(reach + 1, reach)] + [(0, 0)] * (x.ndim - 1)), 0, np.int32)
    return sums[reach : -reach - 1] - sums[: len(x)], sums[-len(x) :] - sums[reach + 1 : -reach]
