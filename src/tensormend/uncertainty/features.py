"""What the gate sees of a gap: other guesses at its value, and how hard its surroundings are."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..algebra.modes import along, mode_product, other_axes
from ..algebra.neighbours import FAR, steps_to_observed
from ..algebra.types import Array, Axes
from ..core.problem import Problem
from ..structure.reading import Structure

_MOST_AXES = 3  # along which neighbours are looked up
_NEAR, _HIGHEST_ORDER = 5, 6
_BY_MATRIX = 300  # up to this length, BLAS beats a running sum
_MOST_PEERS = 600
_SHALLOW = 8  # cells: deeper in a hole, the other maps say more than its rim does, and the error levels off
_WHILES = (241, 49, 13)  # steps
_WIDEST = 61  # the box that tells how deep in a large hole a gap is


class Features(NamedTuple):
    """One row for each gap. Only `unit` and `typical` have units."""

    inputs: Array  # of the network
    hints: Array  # other guesses, less the blend, over the unit
    signs: Array  # of difficulty, for the `ErrorLaw`
    unit: Array  # the local scale of the data
    typical: Array  # its scale over the whole series


class Usual(NamedTuple):
    """The level and the roughness of each series, and the roughness of all."""

    centre: Array
    typical: Array
    overall: float


class Surroundings:
    """The maps of one problem and its blended fill, from which the features of any of its gaps are read."""

    def __init__(
        self,
        problem: Problem,
        blend: Array,
        experts: list[Array],
        structure: Structure,
        axes: Axes,
        usual: Usual | None = None,
    ) -> None:
        """Neighbours are looked up along `axes`. A short stretch cannot tell what is `usual`, and is told."""
        self.shape, self.experts, self.axes = problem.shape, experts, axes
        self.filled, seen = np.where(problem.observed, problem.values, blend), problem.observed.astype(np.float32)
        self.steps = {(axis, way): steps_to_observed(problem.observed, axis, way) for axis in axes for way in (-1, 1)}
        # In the holes of a map, whatever is looked up along rows and columns would draw them into the error bars.
        on_a_map = structure.texture != "scattered" and len(axes) > 1 and problem.order <= _HIGHEST_ORDER
        self.depths: Array | None = depths(problem.observed, axes) if on_a_map else None
        self.reach = _NEAR if on_a_map else FAR
        self.centre = usual.centre if usual else self.filled.mean(structure.ordered or None, keepdims=True)
        detail = self.filled - (_blurred(self.filled, 3, axes) if axes else self.centre)
        detail = np.abs(detail, out=detail).astype(np.float32, copy=False)
        detail *= seen
        others = other_axes(problem.order, *structure.variables)
        totals, counts = (x.sum(others, keepdims=True, dtype=np.float64) for x in (detail, seen))
        self.overall = max(float(totals.sum()) / max(1, problem.count), 1e-7)
        self.typical = self.overall * (totals / np.maximum(counts, 1) / self.overall + 1e-9) ** (
            counts / (counts + 0.2)
        )
        if usual:
            _, self.typical, self.overall = usual
        detail /= self.typical.astype(np.float32)

        self.by_peers = list(_by_peers(self.filled, seen, axes[0])) if len(axes) == 1 and structure.variables else []

        # Roughness and density: of whole slices, then in ever smaller boxes, each of which falls back on the last.
        self.slices, self.densities, self.roughness = [], [], [np.ones((1,) * problem.order, np.float32)]
        for axis in other_axes(problem.order, *(axes if len(axes) > 1 else ())):  # on a map they would draw streaks
            others = other_axes(problem.order, axis)
            counts = seen.sum(others, keepdims=True)
            rough = (detail.sum(others, keepdims=True) / np.maximum(counts, 1) + 1e-3) ** (counts / (counts + 1))
            self.slices += [rough, (counts + 1) / (counts.mean() + 1)]
            if axis not in axes:
                self.roughness[0] = self.roughness[0] * self.slices[-2]
        for axis, info in enumerate(problem.axes):
            if info.period:  # rush hours are rougher than nights
                phases = np.arange(self.shape[axis]) % info.period
                rough, count = (np.bincount(phases, x.sum(other_axes(problem.order, axis))) for x in (detail, seen))
                self.slices.append(along(((rough + 1) / (count + 1))[phases].astype(np.float32), axis, problem.order))
        reach = math.ceil((problem.values.size / max(1, problem.count)) ** (1 / max(1, len(axes))))
        widths = [_WIDEST] * (structure.texture != "scattered") + [8 * reach + 1, 2 * reach + 1]
        for width in widths if axes else ():
            density, rough = (_blurred(x, width, axes, self.depths is not None).clip(0) for x in (seen, detail))
            prior = np.float32(1 / width ** len(axes))
            self.densities.append(np.add(density, prior, out=density))
            self.roughness.append((rough + prior * self.roughness[-1]) / density)

    def _neighbours(self, where: Array, index: tuple[Array, ...]) -> Iterator[tuple[Array, Array]]:
        """In each direction the nearest observed value, or else the blend, and its distance."""
        for (axis, way), steps in self.steps.items():
            stride, place, travelled = way * math.prod(self.shape[axis + 1 :]), where, np.zeros(len(where), np.intp)
            for _ in range(2 if len(self.axes) == 1 else 1):  # the second one tells a spike from a step
                beyond = index[axis] + way * (travelled + 1)
                room = (beyond >= 0) & (beyond < self.shape[axis])
                further = steps.take(place + stride * room).astype(np.intp) + 1
                found = room & (further < self.reach)
                place, travelled = place + stride * further * found, travelled + further * found
                yield (
                    self.filled.take(place),
                    np.where(found, travelled, min(max(self.shape[axis], 8), self.reach)).astype(np.float32),
                )

    def at(self, where: Array) -> Features:
        index, blend, ones = (
            np.unravel_index(where, self.shape),
            self.filled.take(where),
            np.ones(len(where), np.float32),
        )

        def read(x: Array) -> Array:
            if x.shape == self.shape:
                return x.take(where)
            return x[tuple(i if size > 1 else 0 for i, size in zip(index, x.shape, strict=True))] * ones

        typical = read(self.typical).astype(np.float32)
        neighbours = list(self._neighbours(where, index))
        guesses = [x.take(where) for x in self.experts + self.by_peers] + [value for value, _ in neighbours]
        distances = [distance for _, distance in neighbours]
        hints = (np.reshape(guesses, (-1, len(where))) - blend).astype(np.float32) / typical
        roughness = [read(x) for x in self.roughness]
        unit = np.sqrt((np.einsum("ij,ij->j", hints, hints) + roughness[-1] ** 2) / (len(hints) + 1) + np.float32(1e-6))
        hints /= unit
        scale, disagreement = unit * typical, np.abs(hints[: len(self.experts)]).sum(0) + 0.01
        depth = 1 / np.mean(np.reciprocal(distances), 0) if distances else ones
        depth = depth if self.depths is None else self.depths.take(where)

        def logs(*sizes: Array) -> Array:
            return np.log(np.stack(sizes, dtype=np.float32, casting="unsafe") + np.float32(1e-3))

        maps = [*(x / unit for x in roughness), *map(read, self.densities + self.slices)]
        sizes = logs(depth, *distances, *maps, unit, disagreement, np.abs(blend) / scale + 0.1, typical / self.overall)
        has_other_maps = self.depths is not None and math.prod(self.shape) > 4 * math.prod(
            map(self.shape.__getitem__, self.axes)
        )
        beyond = np.maximum(depth / _SHALLOW, 1) if has_other_maps else ones
        height = np.arcsinh((blend - read(self.centre)) / scale)
        signs = logs(depth, roughness[-1], roughness[-2 if distances else -1], unit, disagreement, beyond)
        inputs = np.vstack([hints, sizes, height], dtype=np.float32, casting="unsafe")
        # The constant hint lets the gate undo the bias that a fit to roots leaves.
        return Features(
            inputs.T, np.vstack([hints, ones]).T, signs.T, scale.astype(np.float64), typical.astype(np.float64)
        )


def _by_peers(filled: Array, seen: Array, time: int) -> Iterator[Array]:
    """What the most related series suggest, if each stands to them as it has over a shorter or a longer while."""
    turned = np.moveaxis(filled, time, -1)
    rows = turned.reshape(-1, turned.shape[-1]).astype(np.float32)
    rows -= rows.mean(1, keepdims=True)
    rows -= rows.mean(1, keepdims=True)  # what rounding left of a constant
    spreads = rows.std(1, keepdims=True) + np.float32(1e-9)
    rows /= spreads
    peers: Array = np.empty_like(rows)
    for start in range(0, len(rows), _MOST_PEERS):
        some = rows[start : start + _MOST_PEERS]
        related = np.clip(some @ some.T / rows.shape[1], -1, 1)
        weights = related / (1.01 - related**2) ** 2
        np.fill_diagonal(weights, 0)
        peers[start : start + _MOST_PEERS] = weights @ some
    peers *= spreads * np.sum(peers * rows, 1, keepdims=True) / (np.sum(peers**2, 1, keepdims=True) + 1e-20)
    peers = np.moveaxis(peers.reshape(turned.shape), -1, time)
    apart = filled - peers
    offset = apart.mean(time, keepdims=True)
    for width in _WHILES:
        prior = np.float32(0.5 / width)
        offset = (_blurred(apart * seen, width, (time,)) + prior * offset) / (_blurred(seen, width, (time,)) + prior)
        yield peers + offset


def _blurred(x: Array, width: int, axes: Axes, twice: bool = False) -> Array:
    """The mean in a box, or if `twice`, under a tent of about the same reach."""
    widths = (int(0.7 * width) | 1,) * 2 if twice and width > 3 else (width,)
    for axis in axes:
        size = x.shape[axis]
        x = mode_product(x, _box_matrix(size, widths), axis) if size <= _BY_MATRIX else _boxed(x, widths, axis)
    return x


def _boxed(x: Array, widths: tuple[int, ...], axis: int) -> Array:
    from scipy.ndimage import uniform_filter1d

    for width in widths:
        x = uniform_filter1d(x, width, axis)
    return x


@lru_cache(16)
def _box_matrix(size: int, widths: tuple[int, ...]) -> Array:
    return _boxed(np.eye(size, dtype=np.float32), widths, 0)


def depths(observed: Array, axes: Axes) -> Array:
    """The distance along `axes` to the nearest observed entry: the mean of two grid distances, which is near round."""
    from scipy.ndimage import distance_transform_cdt, generate_binary_structure

    depths = np.zeros(observed.shape, np.float32)
    for connectivity in (1, len(axes)):
        steps = np.zeros((3,) * observed.ndim, bool)
        steps[tuple(slice(None) if axis in axes else 1 for axis in range(observed.ndim))] = generate_binary_structure(
            len(axes), connectivity
        )
        found = distance_transform_cdt(~observed, steps)
        depths += np.where(found < 0, max(observed.shape) // 4, found) / np.float32(2)
    return depths


def neighbour_axes(problem: Problem, ordered: Axes) -> Axes:
    """The longest ordered axes, without a third that is far shorter than the other two."""
    longest = sorted(ordered, key=lambda axis: -problem.shape[axis])[:_MOST_AXES]
    if len(longest) == _MOST_AXES and 10 * problem.shape[longest[2]] < problem.shape[longest[1]]:
        longest.pop()
    return tuple(sorted(longest))
