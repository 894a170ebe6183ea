"""What the values say of the axes: along which neighbours are more alike than strangers, and which lists variables."""

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.moments import moments
from ..algebra.types import Array, Axes
from .axes import AxisInfo, Role

_SAMPLE = 60_000  # observed entries: enough for a few per cent
_FEW_POINTS = 5000
_JUMP = 2.5  # between the spreads of two neighbours, or between their levels in spreads: they differ in kind
_VARIED = 0.4
_SHORTEST = 5  # on a shorter axis, nearly every pair is a pair of neighbours


class Likeness(NamedTuple):
    ratio: float  # mean distance between neighbours over that between strangers: near 0 if smooth, 1 if unordered
    evidence: float  # how many standard errors the ratio lies below 1

    @property
    def ordered(self) -> bool:
        return (self.ratio < 0.9 and self.evidence > 5) or (self.ratio < 0.6 and self.evidence > 2.5)


def sample_fibres(
    values: Array, observed: Array, axis: int, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Random fibres along `axis`, as rows, that hold about `count` observed entries; and where they are observed."""
    values, observed = np.moveaxis(values[None], axis + 1, -1), np.moveaxis(observed[None], axis + 1, -1)
    fibres = math.prod(values.shape[:-1])
    wanted = min(fibres, math.ceil(fibres * count / max(1, int(np.count_nonzero(observed)))))
    chosen = np.unravel_index(np.sort(rng.choice(fibres, wanted, replace=False)), values.shape[:-1])
    return values[chosen], observed[chosen]


def likeness(values: Array, observed: Array, axis: int) -> Likeness:
    """Compare each observed entry with the next one in its fibre, and with a random one in the same fibre."""
    rng = np.random.default_rng(0)
    rows, known = sample_fibres(values, observed, axis, _SAMPLE, rng)
    fibre, position = np.nonzero(known)
    seen = rows[known].astype(np.float64)
    pairs = np.flatnonzero(fibre[1:] == fibre[:-1])
    if np.count_nonzero(known.any(0)) < _SHORTEST or len(pairs) < 4:
        return Likeness(1.0, 0.0)

    # Where the data is sparse, the next observed entry is far away: only the closest pairs tell.
    lag = position[pairs + 1] - position[pairs]
    pairs = pairs[lag <= np.sort(lag)[min(len(lag) - 1, max(100, len(lag) // 10))]]
    counts = known.sum(1)
    first, others = (np.cumsum(counts) - counts)[fibre[pairs]], counts[fibre[pairs]] - 1
    strangers = first + rng.integers(others, size=(4, len(pairs)))
    strangers += strangers >= pairs
    # Square roots keep a few large series or spikes from deciding for all.
    near = np.sqrt(np.abs(seen[pairs + 1] - seen[pairs]))
    far = np.sqrt(np.abs(seen[strangers] - seen[pairs])).mean(0)
    if not far.any():
        return Likeness(1.0, 0.0)

    # Pairs from the same two slices rise and fall together, so the slices are the independent draws.
    ratio = near.sum() / far.sum()
    spread = math.sqrt(np.sum(np.bincount(position[pairs], near - ratio * far) ** 2)) / far.sum()
    return Likeness(float(ratio**2), float((1 - ratio) / max(spread, 1e-9)))


def _alike_in_plane(values: Array, observed: Array, plane: tuple[int, int]) -> bool:
    """For stations on a map, which seldom share a row or a column: whether the nearest is more alike than others."""
    from scipy.spatial import KDTree

    places, seen = np.argwhere(observed), values[observed].astype(np.float64)
    if len(seen) < 12:
        return False
    apart = places * np.where(np.isin(np.arange(values.ndim), plane), 1, 4 * max(values.shape))
    nearest = KDTree(apart).query(apart, 2)[1][:, 1]
    # Two entries of one row are alike in any low-rank tensor, and so are those of one slice.
    usable = np.flatnonzero((places != places[nearest])[:, plane].all(1) & ((places != places[nearest]).sum(1) == 2))
    if len(usable) < 10:
        return False
    slices = np.unique(np.where(np.isin(np.arange(values.ndim), plane), 0, places), axis=0, return_inverse=True)[
        1
    ].ravel()
    ranked = np.argsort(slices, kind="stable")
    first, last = (np.searchsorted(slices[ranked], slices[usable], side) for side in ("left", "right"))
    strangers = ranked[np.random.default_rng(0).integers(first, last, (8, len(usable)))]
    near, far = np.sqrt(np.abs(seen[nearest] - seen))[usable], np.sqrt(np.abs(seen[strangers] - seen[usable])).mean(0)
    return bool(np.mean(far - near) > max(0.1 * far.mean(), 4 * np.std(far - near) / math.sqrt(len(usable))))


def ordered_axes(values: Array, observed: Array, candidates: Axes | None = None) -> Axes:
    """The ordered axes of `values`, among the `candidates`.

    >>> waves = np.sin(np.arange(60) / 5) * np.random.default_rng(0).normal(size=(20, 1))
    >>> ordered_axes(waves, np.ones(waves.shape, bool))
    (1,)
    """
    long = [axis for axis, size in enumerate(values.shape) if size > 1]
    asked = [axis for axis in long if candidates is None or axis in candidates]
    if len(long) == 1:  # a single series has nothing else to go by
        return tuple(asked)
    found = {axis for axis in asked if likeness(values, observed, axis).ordered}
    if np.count_nonzero(observed) < min(_FEW_POINTS, 0.1 * observed.size):
        for plane in combinations([axis for axis in asked if values.shape[axis] >= 2 * _SHORTEST], 2):
            if not found.issuperset(plane) and _alike_in_plane(values, observed, plane):
                found.update(plane)
    return tuple(sorted(found))


class _Slices:
    """The level and the spread of each slice along some axes."""

    def __init__(self, values: Array, observed: Array, axes: Axes) -> None:
        self.values, self.observed = values, observed
        self.counts, self.means, self.spreads = moments(values, observed, other_axes(values.ndim, *axes))
        usable = (self.counts >= 4) & (self.spreads > 0)
        self.levels, self.sizes, self.freedom = self.means[usable], self.spreads[usable], self.counts[usable] - 1

    def standardised(self) -> Array:
        scale = np.where(self.spreads > 0, self.spreads, 1).astype(self.values.dtype)
        return (self.values - self.means.astype(self.values.dtype)) * self.observed / scale

    @property
    def variety(self) -> float:
        """The log of the factor by which a slice's own level and spread describe it more closely than common ones."""
        if len(self.sizes) < 2:
            return 0.0
        common = np.mean(self.sizes**2) + self.levels.var()
        return float(np.mean(np.log(common / self.sizes**2) / 2 - 2 / self.freedom))

    @property
    def jumps(self) -> float:
        """The share of neighbours that seem to be in other units."""
        wider, narrower = np.maximum(self.sizes[1:], self.sizes[:-1]), np.minimum(self.sizes[1:], self.sizes[:-1])
        return float(np.mean((wider > _JUMP * narrower) | (np.abs(np.diff(self.levels)) > _JUMP * wider)))


def _variables_axis(values: Array, observed: Array, axes: Axes, is_table: bool) -> int | None:
    """Of `axes`, the one whose slices differ most in level and spread, if they do not just do so gradually."""
    # Many short slices are rows: by chance, and by what their entries share, they differ as variables do.
    axes = tuple(axis for axis in axes if values.size / values.shape[axis] >= min(values.shape[axis] / 3, 50))
    varieties = {axis: _Slices(values, observed, (axis,)) for axis in axes}
    axis = max(axes, key=lambda axis: varieties[axis].variety, default=None)
    if axis is None or varieties[axis].variety < (0.1 if is_table else _VARIED):
        return None
    slices = varieties[axis]
    if not likeness(values, observed, axis).ordered:
        return axis
    # Variables that are sorted by size look ordered, but not once each is in its own units.
    # The rows of a picture with few pixels left jump by chance, so outside a table it takes more.
    ratio, least = likeness(slices.standardised(), observed, axis).ratio, 0.2 if is_table or slices.jumps > 0.2 else 0.6
    return axis if slices.jumps >= 0.04 and ratio > least else None


def _is_sampled(observed: Array, axis: int) -> bool:
    """Whether only every so-manyth slice is observed. That happens to a grid, and never to a list of variables."""
    steps = np.diff(np.flatnonzero(observed.any(other_axes(observed.ndim, axis))))
    return len(steps) >= 3 and 1 < steps[0] == steps.min() == steps.max()


def settled_axes(values: Array, observed: Array, axes: tuple[AxisInfo, ...]) -> tuple[AxisInfo, ...]:
    """`axes`, with the order and the roles that their labels leave open read from the values.

    Of two axes, one that has no order lists variables, as the columns of a table do.
    """
    if all(axis.settled for axis in axes):
        return axes
    long = tuple(number for number, size in enumerate(values.shape) if size > 1)
    axes = tuple(
        replace(axis, ordered=True)
        if axis.ordered is None and axis.role == "unknown" and _is_sampled(observed, n)
        else axis
        for n, axis in enumerate(axes)
    )
    variables = tuple(number for number, axis in enumerate(axes) if axis.is_variables)
    free = tuple(number for number in long if axes[number].role == "unknown" and not axes[number].ordered)
    if (
        not variables
        and len(long) > 1
        and (found := _variables_axis(values, observed, free, len(long) == 2)) is not None
    ):
        variables = (found,)
    ordered = tuple(number for number in long if axes[number].ordered)
    if asked := tuple(number for number in long if axes[number].ordered is None and number not in variables):
        even = _Slices(values, observed, variables).standardised() if variables else values
        ordered += ordered_axes(even, observed, asked)
    if not variables and len(long) == 2:
        variables = tuple(number for number in free if number not in ordered)[-1:]
    role: Role = "variable" if len(long) == 2 else "series"
    return tuple(
        replace(axis, ordered=n in ordered, role=role if n in variables and n in free else axis.role, settled=True)
        for n, axis in enumerate(axes)
    )
