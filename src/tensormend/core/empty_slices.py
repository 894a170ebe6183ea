"""Slices with no observed entry. Low rank says nothing of them, so they are left out of a fit and put back after."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.modes import along, other_axes
from ..algebra.types import Array, Axes
from .method import Fit
from .notes import Guessed
from .problem import Problem


def occupied(mask: Array, axis: int) -> Array:
    """For each slice along `axis`, whether `mask` is true anywhere in it."""
    leading: Any = (
        mask.any(tuple(range(axis))) if axis else mask
    )  # the contiguous reduction first: it is much the faster
    return leading.any(other_axes(leading.ndim, 0))


@dataclass(frozen=True, eq=False)
class EmptySlices:
    problem: Problem
    kept: dict[int, Array]  # for each axis that has empty slices, the indices of the others

    @classmethod
    def of(cls, problem: Problem, bridged: Axes = ()) -> "EmptySlices":
        seen = {axis: occupied(problem.observed, axis) for axis in other_axes(problem.order, *bridged)}
        return cls(problem, {axis: np.flatnonzero(slices) for axis, slices in seen.items() if not slices.all()})

    def removed(self) -> Problem:
        problem = replace(self.problem, axes=self.problem.settled) if self.kept else self.problem
        for axis, kept in self.kept.items():
            problem = problem.taken(axis, kept)
        return problem

    def restored(self, fit: Fit, compact: Problem) -> Fit:
        """The fit at full size. Each new slice is a linear combination of the others, so the model gains it too."""
        if not self.kept:
            return fit
        estimate, model = fit.estimate, fit.model
        if fit.outliers is None:
            estimate = np.where(compact.observed, compact.values, estimate)
        else:
            outliers = np.zeros(self.problem.shape, bool)
            outliers[np.ix_(*(self.kept.get(axis, range(size)) for axis, size in enumerate(compact.shape)))] = (
                fit.outliers
            )
            fit = replace(fit, outliers=outliers)
        for axis in self.kept:
            estimate = self.expanded(estimate, axis, axis)
            if model:
                factors = list(model.factors)
                factors[axis] = self.expanded(factors[axis], axis, factors[axis].ndim - 2)
                model = replace(model, factors=tuple(factors))
        return replace(fit, estimate=estimate, model=model)

    def expanded(self, x: Array, axis: int, position: int) -> Array:
        """`x`, whose axis `position` runs over the kept slices of `axis`, with the empty ones put back."""
        kept, size = self.kept[axis], self.problem.shape[axis]
        if axis not in self.problem.ordered:
            source = np.full(size, len(kept))
            source[kept] = np.arange(len(kept))
            return np.concatenate([x, x.mean(position, keepdims=True)], position).take(source, position)
        place = np.interp(np.arange(size), kept, np.arange(len(kept)))
        before, share = np.floor(place).astype(np.intp), along((place % 1).astype(x.dtype), position, x.ndim)
        return x.take(before, position) * (1 - share) + x.take(np.ceil(place).astype(np.intp), position) * share

    def notes(self) -> Iterator[Guessed]:
        for axis, kept in self.kept.items():
            empty = np.setdiff1d(np.flatnonzero(occupied(self.problem.gaps, axis)), kept)
            if len(empty):
                source = "the nearest observed slices" if axis in self.problem.ordered else "the mean of the others"
                yield Guessed(self.problem.axes[axis], empty, source)
