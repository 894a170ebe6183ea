"""Slices that are out of order, unevenly spaced, or on a circle."""

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.modes import along, other_axes
from ..algebra.types import Array
from ..core.problem import Problem
from ..core.transform import Reorder, Transform

_EVEN = 0.12  # of a step: months are even enough
_SPARSEST = 4  # slots for each slice


@dataclass(frozen=True, eq=False)
class Placement(Transform):
    """Slice i goes to `slots[i]` along `axis`. The slots between lie outside the domain."""

    axis: int
    slots: Array
    positions: Array | None  # of the slots, if they are still uneven

    def forward(self, problem: Problem) -> Problem:
        source = np.zeros(self.slots.max() + 1, np.intp)
        source[self.slots] = np.arange(len(self.slots))
        placed = problem.taken(self.axis, source)
        axes = tuple(replace(a, positions=self.positions) if n == self.axis else a for n, a in enumerate(placed.axes))
        if len(source) == len(self.slots):
            return replace(placed, axes=axes)
        real = np.expand_dims(np.isin(np.arange(len(source)), self.slots), other_axes(problem.order, self.axis))
        domain = np.broadcast_to(real, placed.shape).copy() if placed.domain is None else placed.domain & real
        impossible = None if placed.impossible is None else placed.impossible & real
        observed = placed.observed & real
        return replace(
            placed, values=placed.values * real, observed=observed, domain=domain, axes=axes, impossible=impossible
        )

    def inverse(self, x: Array) -> Array:
        return x.take(self.slots, self.axis) if x.shape[self.axis] > 1 else x


def is_even(positions: Array) -> bool:
    steps = np.diff(positions)
    return len(steps) < 1 or bool(np.abs(steps - np.median(steps)).max() < _EVEN * abs(np.median(steps)))


def placements(problem: Problem, pads: bool) -> list[Transform]:
    """In order; and if it `pads`, on a regular grid where whole steps are absent.

    A circle is cut where gaps are fewest.
    """
    found: list[Transform] = []
    for axis, info in enumerate(problem.axes):
        if info.positions is not None and len(info.positions) > 1:
            order = np.argsort(info.positions, kind="stable")
            ascending, ranks = info.positions[order], np.argsort(order)
            steps = np.diff(ascending)
            step = np.quantile(steps, 0.2) or steps.mean() or 1
            multiples = np.rint(steps / step)
            regular = np.abs(steps / step - multiples).max() < _EVEN and multiples.min() >= 1
            if regular and multiples.sum() < len(ranks) * (_SPARSEST if pads else 1):
                found.append(Placement(axis, np.r_[0, np.cumsum(multiples)].astype(np.intp)[ranks], None))
            else:
                steps = np.maximum(steps, 1e-3 * step)
                found.append(Placement(axis, ranks, np.r_[0, np.cumsum(steps)] / np.median(steps)))
        elif info.wraps and pads:
            from scipy.ndimage import gaussian_filter1d

            gaps = problem.gaps.sum(other_axes(problem.order, axis), dtype=np.float64)
            cut = int(gaussian_filter1d(gaps, len(gaps) / 20, mode="wrap").argmin())
            found.append(Reorder(axis, np.roll(np.arange(len(gaps)), -cut)))
    return found


def station_axis(problem: Problem) -> int | None:
    """The axis whose slices have places."""
    return next((number for number, axis in enumerate(problem.axes) if axis.places is not None), None)


def pooled_over_stations(x: Array, known: Array, problem: Problem, axis: int) -> Array:
    """A figure for each series, with all stations at the median of the `known` ones. A covariate keeps its own."""
    places = problem.axes[axis].places
    assert places is not None
    is_placed = along(~np.isnan(places[:, 0]), axis, problem.order)
    median = np.ma.median(np.ma.masked_array(x, ~(known & is_placed)), axis, keepdims=True)
    return np.where(is_placed & ~np.ma.getmaskarray(median), np.ma.filled(median, 0), x)


def silent_stations(problem: Problem) -> Array:
    """The series that have a place and gaps, but no reading, in an array that broadcasts to the data."""
    others = other_axes(problem.order, *problem.variables)
    is_silent = problem.gaps.any(others, keepdims=True) & ~problem.observed.any(others, keepdims=True)
    return np.asarray(is_silent & (station_axis(problem) is not None))
