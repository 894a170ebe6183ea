"""From a fill to the mean of its gap.

A fit to roots, a robust loss and a cut at a limit all give something nearer to the median, and medians do not add up.
So the misses on held-out entries are regressed on what is known of each gap:

    mean = fill + unit · (a[situation] + b[level] + c[series] + d[class] · nearness)

The unit is the size of the error, which levels off at the spread of the series. The nearness to a limit is negative
at an upper one. Its slope goes by class, since the deep gaps that lean most there would speak for the shallow ones.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.types import Array
from .guess import LEVELS, N_BANDS, ROOMS, SIDES, UPPER, Guess

_PRIOR_HOLES = 4  # with no more, misses that lean one way do so by chance
_NEGLIGIBLE = 0.05  # of the mean miss: in a picture, a smaller lean is not worth a visit to each gap


@dataclass(frozen=True, eq=False)
class Lean:
    """A fill on a limit has the term of its situation alone, so that nights and dry ground can stay at 0."""

    by_situation: Array
    by_level: Array
    by_series: Array
    by_class: Array

    @classmethod
    def none(cls, n_classes: int) -> Self:
        return cls(np.zeros(n_classes + N_BANDS), np.zeros(len(LEVELS) + 1), np.zeros(1), np.zeros(n_classes))

    @property
    def moves(self) -> bool:
        return any(terms.any() for terms in vars(self).values())

    def mean(self, guess: Guess, situations: Array) -> Array:
        if not self.moves:
            return guess.fill
        n_classes = len(self.by_class)
        is_inside = ~_is_on_limit(situations, n_classes)
        others = self.by_level[guess.levels()] + self.by_series[guess.series % len(self.by_series)]
        others = others + self.by_class[guess.classes] * _signed_nearness(n_classes)[situations]
        mean = guess.fill + _unit(guess) * (self.by_situation[situations] + others * is_inside)
        return mean.clip(guess.ranges.low, guess.ranges.high)

    @classmethod
    def fitted(cls, guess: Guess, truth: Array, holes: Array, shape: tuple[int, int], only_on_limits: bool) -> Self:
        """One term after another, each to what the last has left. `shape` counts the classes and the series."""
        n_classes, n_series = shape
        situations = guess.situations(n_classes)
        n_situations = n_classes + N_BANDS
        unit = _unit(guess)
        misses = truth - guess.fill

        # On a limit the truth can lie on one side only, so there is no doubt that it leans.
        on_limit = _is_on_limit(situations, n_classes)
        slopes, _, n_holes = _slopes(
            misses[on_limit], unit[on_limit], situations[on_limit], holes[on_limit], n_situations
        )
        off_limits = slopes * _credibility(n_holes)
        inside = np.flatnonzero(~on_limit)
        left = misses[inside]

        def term(groups: Array, n_groups: int, weights: Array | float = 1.0) -> Array:
            own_unit = (unit * weights)[inside]
            signs = np.sign(own_unit)
            effects = _random_effects(left * signs, np.abs(own_unit), groups[inside], holes[inside], n_groups)
            left[:] -= own_unit * effects[groups[inside]]
            return effects

        none = cls.none(n_classes)
        if only_on_limits:
            return replace(none, by_situation=off_limits, by_series=np.zeros(n_series))._with_same_totals(
                guess, situations
            )
        # A mean lies the farther from the median, the less room there is. That one slope needs few holes.
        sides = np.r_[np.zeros(n_classes, int), 1 + np.repeat(SIDES, len(ROOMS))]  # far from both limits, or near one
        nearness = np.r_[np.ones(n_classes), np.tile(1 / (1 + ROOMS), len(SIDES))]
        by_situation = term(sides[situations], 1 + len(SIDES), nearness[situations])[sides] * nearness
        by_class = term(guess.classes, n_classes, _signed_nearness(n_classes)[situations])
        by_situation += term(situations, n_situations)
        lean = cls(
            by_situation=np.where(_is_on_limit(np.arange(n_situations), n_classes), off_limits, by_situation),
            by_level=term(guess.levels(), len(LEVELS) + 1),
            by_series=term(guess.series, n_series) if n_series > 1 else none.by_series,
            by_class=by_class,
        )
        shifts = lean.mean(guess, situations) - guess.fill
        if n_series == 1 and np.abs(shifts).sum() < _NEGLIGIBLE * np.abs(misses).sum():
            return replace(none, by_situation=off_limits)
        return lean

    def _with_same_totals(self, guess: Guess, situations: Array) -> Self:
        """What the fills on a limit gain, the others of their series give up. A limit may stop some, so it iterates."""
        lean = self
        n_series = len(self.by_series)
        is_inside = ~_is_on_limit(situations, len(self.by_class))
        slopes = np.bincount(guess.series, _unit(guess) * is_inside, n_series) + 1e-100
        for _ in range(5):
            gains = np.bincount(guess.series, lean.mean(guess, situations) - guess.fill, n_series)
            lean = replace(lean, by_series=lean.by_series - gains / (slopes + np.abs(gains)))
        return lean


def _is_on_limit(situations: Array, n_classes: int) -> Array:
    return (situations >= n_classes) & ((situations - n_classes) % len(ROOMS) == 0)


def _signed_nearness(n_classes: int) -> Array:
    """For each situation; 0 far from both limits."""
    signs = np.where(np.equal(SIDES, UPPER), -1, 1)
    return np.r_[np.zeros(n_classes), np.outer(signs, 1 / (1 + ROOMS)).ravel()]


def _unit(guess: Guess) -> Array:
    spread = guess.ranges.spread
    return guess.size * spread / (guess.size + spread)


def _credibility(n_holes: Array) -> Array:
    """The first hole shows nothing: it cannot tell a lean from its own luck."""
    further = np.maximum(n_holes - 1, 0)
    return further / (further + _PRIOR_HOLES)


def _slopes(misses: Array, unit: Array, groups: Array, holes: Array, n_groups: int) -> tuple[Array, Array, Array]:
    """For each group: Σ miss / Σ unit, which makes its total right; the variance of that; and its number of holes.

    The variance is clustered by hole, and the number is Kish's effective one.
    """
    totals = np.bincount(groups, unit, n_groups) + 1e-100
    slopes = np.bincount(groups, misses, n_groups) / totals
    cells, cell_of = np.unique(holes.astype(np.int64) * n_groups + groups, return_inverse=True)

    def squares_by_hole(x: Array) -> Array:
        return np.bincount(cells % n_groups, np.bincount(cell_of, x) ** 2, n_groups) / totals**2

    concentration = squares_by_hole(unit)
    n_holes = np.divide(1, concentration, out=np.zeros(n_groups), where=concentration > 0)
    variances = squares_by_hole(misses - slopes[groups] * unit) / np.maximum(1 - concentration, 1e-9)
    return slopes, variances, n_holes


def _random_effects(misses: Array, unit: Array, groups: Array, holes: Array, n_groups: int) -> Array:
    """The slopes b, shrunk by τ² / (τ² + v). Their true variance τ² is what the mean of b² has beyond that of v."""
    slopes, variances, n_holes = _slopes(misses, unit, groups, holes, n_groups)
    is_tested = n_holes > 2
    if not is_tested.any():
        return np.zeros(n_groups)
    precisions = is_tested / (variances + np.median(variances[is_tested]) + 1e-9)
    between = max(0.0, float(np.average(slopes**2 - variances, weights=precisions)))
    return is_tested * slopes * between / (between + variances + 1e-100) * _credibility(n_holes)
