"""The kinds of gap in a mask: whole slices or fibres, runs and patches, or scattered entries."""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.neighbours import adjacent_pairs
from ..algebra.types import Array, Axes, Shape
from ..core.problem import Problem
from .positions import station_axis

_MOST_LINKED = 1000
_NEGLIGIBLE = 0.03  # a share of the gaps too small to count as a kind of its own


@dataclass(frozen=True, eq=False)
class GapKind:
    """Gaps that span the axes `whole` from end to end, and come in runs of about `extent` along the others."""

    whole: Axes
    mask: Array  # of length 1 along `whole`
    extent: Shape
    entries: int

    @property
    def runs(self) -> Axes:
        return tuple(axis for axis, length in enumerate(self.extent) if length > 1)

    def described(self, problem: Problem) -> str:
        whole = [axis for axis in self.whole if not problem.axes[axis].is_internal]
        across = [axis for axis in other_axes(self.mask.ndim, *whole) if not problem.axes[axis].is_internal]
        if len(across) == 1 and whole and not any(problem.axes[a].step for a in self.runs):
            return f"whole slices along {problem.named(across)}"
        parts = []
        if len(self.runs) == 1 and (length := problem.axes[self.runs[0]].duration(self.extent[self.runs[0]])):
            parts.append(
                f"{length[1]}-long outages" if length[0] == 1 else f"outages of about {length[0]} {length[1]}s"
            )
        elif self.runs:
            lengths = "×".join(
                str(self.extent[axis]) for axis in sorted(self.runs, key=lambda axis: problem.axes[axis].number)
            )
            parts.append(
                f"{'runs' if len(self.runs) == 1 else 'patches'} of about {lengths} along {problem.named(self.runs)}"
            )
        if whole:
            parts.append(f"{'through all of' if parts else 'whole fibres along'} {problem.named(whole)}")
        return " ".join(parts) or "scattered entries"


def gap_kinds(problem: Problem) -> list[GapKind]:
    """Peel the gaps apart, the widest kind first. Every kind that is returned holds a fair share of them."""
    left, total = problem.gaps, int(np.count_nonzero(problem.gaps))
    kinds: list[GapKind] = []
    unobserved: dict[Axes, Array] = {(): ~problem.observed}
    for whole in _spans(problem.shape):
        count = int(np.count_nonzero(left))
        if count <= _NEGLIGIBLE * total:
            break
        empty = _all_along(unobserved, whole)
        if not empty.any():
            continue
        inside = left & empty
        entries = int(np.count_nonzero(inside))
        # The share of the gaps that would lie in empty units if they fell at random.
        by_chance = (count / (count + problem.count)) ** (math.prod(problem.shape[axis] for axis in whole) - 1)
        # Even one station that never reported is a kind: no other gap tells how well its place fills it.
        least = 0 if spans_a_station(whole, problem) else _NEGLIGIBLE * total
        if entries > least and entries / count > min(3 * by_chance, (1 + by_chance) / 2):
            if len(whole) < problem.order - 1 and _only_large_patches(left & ~empty, count, whole, problem):
                continue
            mask = np.asarray(inside.any(whole, keepdims=True))
            kinds.append(GapKind(whole, mask, run_lengths(mask, mask | ~empty, problem.variables), entries))
            left = left & ~empty
    count = int(np.count_nonzero(left))
    if count > _NEGLIGIBLE * total:
        kinds.append(GapKind((), left, run_lengths(left, left | problem.observed, problem.variables), count))
    return kinds


def spans_a_station(whole: Axes, problem: Problem) -> bool:
    """Whether gaps that span the axes `whole` leave a station with no reading."""
    axis = station_axis(problem)
    return axis is not None and axis not in whole and set(whole) >= set(problem.ordered)


def _only_large_patches(others: Array, total: int, whole: Axes, problem: Problem) -> bool:
    """Whether gaps span `whole` as a large cloud spans a map: then many `others` are patches along the same axes."""
    if np.count_nonzero(others) < total / 4 or not set(whole) <= set(problem.ordered):
        return False
    lengths = run_lengths(others, others | problem.observed)
    return all(lengths[axis] > 2 for axis in whole) and sum(length > 2 for length in lengths) > 1


def _spans(shape: Shape) -> list[Axes]:
    """The sets of axes that a gap might span, the largest first. At a high order: fibres, planes and slices only."""
    long = [axis for axis, size in enumerate(shape) if size > 1]
    counts = [count for count in range(1, len(long)) if count <= 2 or count == len(long) - 1]
    spans = [span for count in counts for span in combinations(long, count)]
    return sorted(spans, key=lambda span: -math.prod(shape[axis] for axis in span))


def _all_along(known: dict[Axes, Array], axes: Axes) -> Array:
    if axes not in known:
        known[axes] = np.asarray(_all_along(known, axes[:-1]).all(axes[-1], keepdims=True))
    return known[axes]


def outages(kinds: list[GapKind], problem: Problem) -> list[GapKind]:
    """In a table, a series' outage is one piece, even where all others join it. Those times are also a kind."""
    passing = [kind for kind in kinds if not set(kind.whole) & set(problem.ordered)]
    series = math.prod(problem.shape[axis] for axis in problem.variables)
    if len(passing) < 2 or all(kind.whole for kind in passing) or len(problem.ordered) != 1 or series > _MOST_LINKED:
        return kinds
    if series * problem.shape[problem.ordered[0]] < problem.values.size:
        return kinds
    mask = problem.gaps & reduce(np.logical_or, (kind.mask for kind in passing))
    extent = run_lengths(mask, mask | problem.observed, problem.variables)
    spanning = [kind for kind in kinds if kind.whole or kind not in passing]
    return [*spanning, GapKind((), mask, extent, sum(kind.entries for kind in kinds if kind not in spanning))]


def linked_variables(mask: Array, variables: Axes) -> Array:
    """A number for each variable, which those share that tend to be out at the same time. It broadcasts to `mask`."""
    from scipy.sparse.csgraph import connected_components

    shape = [size if axis in variables else 1 for axis, size in enumerate(mask.shape)]
    count = math.prod(shape)
    if not 1 < count <= _MOST_LINKED:
        return np.arange(count).reshape(shape)
    rows = np.moveaxis(mask, variables, range(len(variables))).reshape(count, -1)
    rows = rows[:, :: 1 + rows.size // 4_000_000].astype(np.float32)
    starts = np.count_nonzero(rows[:, 1:] > rows[:, :-1], 1) + 1
    rows -= rows.mean(1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    # A few long gaps can overlap by chance.
    least = np.clip(2.5 / np.sqrt(np.minimum.outer(starts, starts)), 0.3, 0.95)
    return np.asarray(connected_components(rows @ rows.T > least, directed=False)[1]).reshape(shape)


def run_lengths(mask: Array, eligible: Array, unordered: Axes = ()) -> Shape:
    """The mean length of a run along each axis, or 1 where runs are no longer than chance makes them."""

    def count(x: Array) -> int:
        return int(np.count_nonzero(x))

    rate, extent = count(mask) / count(eligible), []
    for axis in range(mask.ndim):
        here, there = (slice(None),) * axis + (slice(-1),), (slice(None),) * axis + (slice(1, None),)
        starts, pairs = count(mask[here] & eligible[there]), adjacent_pairs(mask, axis)
        stays = pairs / max(1, starts)
        excess = (stays - rate) / max(1 - rate, 1e-9)
        sticky = axis not in unordered and excess > 0.2 and excess * math.sqrt(starts * (1 - rate)) > 3
        # A run that reaches the edge is never seen to end.
        length = 1 / (1 - stays) if stays < 1 else count(mask) / (count(mask) - pairs)
        extent.append(min(mask.shape[axis], max(2, round(length))) if sticky else 1)
    return tuple(extent)
