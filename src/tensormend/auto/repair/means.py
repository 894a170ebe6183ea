"""A repair that moves the mean or the total of a series deserves a second look."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...algebra.modes import other_axes
from ...core.axes import listed
from ...core.method import Fit
from ...core.notes import Note
from ...core.problem import Problem
from .series import SeriesLayout

_OF_SIZE, _OF_SPREAD = 0.02, 0.1  # a mean that moves by more than either has moved noticeably
_NAMED = 8


@dataclass(frozen=True)
class MovedMeans(Note):
    changes: tuple[str, ...]  # the largest first
    count: int

    def __str__(self) -> str:
        more = [f"the means of {self.count - len(self.changes):,} more series"] * (self.count > len(self.changes))
        return (
            f"repair changed {listed([*self.changes, *more])}; if the values that it replaced are true, "
            "lower the sensitivity, or use complete, which only fills gaps"
        )


def moved_means(problem: Problem, fit: Fit, layout: SeriesLayout | None) -> Iterator[MovedMeans]:
    """Only the readings count, not the gaps. A picture has no series, but a grid over time is one."""
    assert fit.outliers is not None
    if not fit.outliers.any() or not (layout or any(axis.role in ("time", "space") for axis in problem.axes)):
        return
    steps = layout.table.rows if layout else other_axes(problem.order, *problem.variables)
    counts = np.maximum(np.count_nonzero(problem.observed, steps, keepdims=True), 1)
    after = np.where(fit.outliers, fit.estimate, problem.values)
    old, new, size = (x.sum(steps, np.float64, keepdims=True) / counts for x in (problem.values, after, np.abs(after)))
    spread = np.abs(after - new).sum(steps, keepdims=True, where=problem.observed) / counts
    moved = np.abs(new - old) / (np.minimum(_OF_SIZE * size, _OF_SPREAD * spread + 1e-3 * size) + 1e-300)
    units, signed, changes = np.broadcast_to(problem.units, old.shape), (after < 0).any(steps, keepdims=True), []
    for index in np.argsort(-moved, axis=None)[: min(_NAMED, np.count_nonzero(moved > 1))]:
        place = np.unravel_index(index, old.shape)
        names = [
            problem.axes[n].slices([int(i)])
            for n, i in enumerate(place)
            if old.shape[n] > 1 or (problem.axes[n].is_variables and problem.axes[n].labels is not None)
        ]
        before, now = old[place] * units[place], new[place] * units[place]
        total = f" (its total by {100 * (now / before - 1):+.2g} %)" if not signed[place] and before > 0 else ""
        changes.append(f"the mean of {', '.join(names) or 'the data'} from {before:.4g} to {now:.4g}{total}")
    if changes:
        yield MovedMeans(tuple(changes), int(np.count_nonzero(moved > 1)))
