"""What the gate sees of a gap: other guesses at its value, and how hard its surroundings are to fill.

Menders store networks that were trained on these features, so a change to them needs a new version of that file.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..algebra.modes import along, other_axes
from ..algebra.neighbours import FAR, steps_to_observed
from ..algebra.types import Array, Axes
from ..core.problem import Problem
from ..structure.reading import Structure
from .maps import depths, local_mean, peer_guesses

_REACH_ON_A_MAP = 5  # cells: a neighbour from farther along a row or a column would draw streaks into the error bars
_RIM = 8  # cells: deeper in a hole, the other maps say more than its rim does, and the error levels off
_WIDEST_BOX = 61  # it tells how deep in a large hole a gap is


class Features(NamedTuple):
    """One row for each gap. Only `unit` and `typical` have units."""

    inputs: Array  # of the network
    hints: Array  # (other guess − blend) / unit
    difficulty: Array  # the logs that the `ErrorLaw` is linear in; the first is that of the depth
    unit: Array  # the local scale: the root mean square of the roughness and of how far the guesses lie apart
    typical: Array  # the roughness of the whole series


class Usual(NamedTuple):
    """The level and the roughness of each series. Roughness is the mean distance of a value from its local mean."""

    centre: Array
    typical: Array
    overall: float  # the roughness of all series together


class Surroundings:
    """The maps of one problem and its blended fill, from which the features of any of its gaps are read.

    Neighbours are looked up along `axes`. A short stretch cannot tell what is `usual`, and so is told.
    """

    def __init__(
        self,
        problem: Problem,
        blend: Array,
        fills: list[Array],
        structure: Structure,
        axes: Axes,
        usual: Usual | None = None,
    ) -> None:
        self.shape = problem.shape
        self.axes = axes
        self.fills = fills
        self.filled = np.where(problem.observed, problem.values, blend)
        self.steps = {(axis, way): steps_to_observed(problem.observed, axis, way) for axis in axes for way in (-1, 1)}
        has_holes = structure.texture != "scattered"
        is_map = has_holes and len(axes) > 1 and problem.order <= 6  # the distance transform needs 3^order cells
        self.depths = depths(problem.observed, axes) if is_map else None

        seen = problem.observed.astype(np.float32)
        centre = usual.centre if usual else self.filled.mean(structure.ordered or None, keepdims=True)
        detail = self.filled - (local_mean(self.filled, 3, axes) if axes else centre)
        detail = np.abs(detail, out=detail).astype(np.float32, copy=False)
        detail *= seen
        self.usual = usual or _usual(centre, detail, seen, problem, structure)
        detail /= self.usual.typical.astype(np.float32)

        self.peers = []
        if len(axes) == 1 and structure.variables:
            self.peers = list(peer_guesses(self.filled, seen, axes[0]))

        # Roughness and density: of whole slices, then in ever smaller boxes, each of which falls back on the last.
        self.of_slices: list[Array] = []
        self.densities: list[Array] = []
        self.roughness = [np.ones((1,) * problem.order, np.float32)]
        if usual and not structure.ordered:
            self._measure_rows(detail, seen)
        else:
            self._measure_slices(problem, detail, seen)
        if axes:
            self._measure_boxes(problem, detail, seen, has_holes)

    def _measure_slices(self, problem: Problem, detail: Array, seen: Array) -> None:
        plane = self.axes if len(self.axes) > 1 else ()  # the rows and columns of a map would draw streaks
        for axis in other_axes(problem.order, *plane):
            others = other_axes(problem.order, axis)
            counts = seen.sum(others, keepdims=True)
            roughness = _shrunk_mean(detail.sum(others, keepdims=True), counts)
            density = (counts + 1) / (counts.mean() + 1)
            self.of_slices += [roughness, density]
            if axis not in self.axes:
                self.roughness[0] = self.roughness[0] * roughness

        for axis, info in enumerate(problem.axes):
            if info.period:  # rush hours are rougher than nights
                others = other_axes(problem.order, axis)
                phases = np.arange(self.shape[axis]) % info.period
                totals = np.bincount(phases, detail.sum(others))
                counts = np.bincount(phases, seen.sum(others))
                roughness = ((totals + 1) / (counts + 1))[phases]
                self.of_slices.append(along(roughness.astype(np.float32), axis, problem.order))

    def _measure_rows(self, detail: Array, seen: Array) -> None:
        """The same for independent rows, each by itself, so that its fill does not depend on the others."""
        across = other_axes(detail.ndim, 0)
        counts = seen.sum(across, keepdims=True)
        roughness = _shrunk_mean(detail.sum(across, keepdims=True), counts)
        usual_count = np.float32(0.7 * seen[0].size)
        self.of_slices = [roughness, (counts + 1) / (usual_count + 1), *[self.roughness[0]] * (2 * len(across))]
        self.roughness[0] = roughness

    def _measure_boxes(self, problem: Problem, detail: Array, seen: Array, has_holes: bool) -> None:
        axes = self.axes
        spacing = math.ceil((problem.values.size / max(1, problem.count)) ** (1 / len(axes)))  # of observed entries
        widths = [8 * spacing + 1, 2 * spacing + 1]
        if has_holes:
            widths.insert(0, _WIDEST_BOX)
        is_map = self.depths is not None
        for width in widths:
            prior = np.float32(1 / width ** len(axes))  # one observed entry
            density = local_mean(seen, width, axes, tent=is_map).clip(0)
            density += prior
            total = local_mean(detail, width, axes, tent=is_map).clip(0)
            self.densities.append(density)
            self.roughness.append((total + prior * self.roughness[-1]) / density)

    def _neighbours(self, where: Array, index: tuple[Array, ...]) -> Iterator[tuple[Array, Array]]:
        """In each direction the nearest observed value, or else the blend; and its distance."""
        reach = FAR if self.depths is None else _REACH_ON_A_MAP
        count = 2 if len(self.axes) == 1 else 1  # in a series, the second one tells a spike from a step
        for (axis, way), steps in self.steps.items():
            stride = way * math.prod(self.shape[axis + 1 :])
            far_away = min(max(self.shape[axis], 8), reach)
            place = where
            travelled = np.zeros(len(where), np.intp)
            for _ in range(count):
                next_index = index[axis] + way * (travelled + 1)
                has_room = (next_index >= 0) & (next_index < self.shape[axis])
                further = steps.take(place + stride * has_room).astype(np.intp) + 1
                is_found = has_room & (further < reach)
                place = place + stride * further * is_found
                travelled = travelled + further * is_found
                yield self.filled.take(place), np.where(is_found, travelled, far_away).astype(np.float32)

    def at(self, where: Array) -> Features:
        """The features of the gaps with these flat indices."""
        index = np.unravel_index(where, self.shape)
        ones = np.ones(len(where), np.float32)

        def read(x: Array) -> Array:
            if x.shape == self.shape:
                return x.take(where)
            return x[tuple(i if size > 1 else 0 for i, size in zip(index, x.shape, strict=True))] * ones

        blend = read(self.filled)
        typical = read(self.usual.typical).astype(np.float32)
        roughness = [read(x) for x in self.roughness]
        neighbours = list(self._neighbours(where, index))
        distances = [distance for _, distance in neighbours]

        guesses = [read(x) for x in self.fills + self.peers] + [value for value, _ in neighbours]
        hints = (np.reshape(guesses, (-1, len(where))) - blend).astype(np.float32) / typical
        squares = np.einsum("ij,ij->j", hints, hints) + roughness[-1] ** 2
        spread = np.sqrt(squares / (len(hints) + 1) + np.float32(1e-6))
        hints /= spread
        unit = spread * typical
        disagreement = np.abs(hints[: len(self.fills)]).sum(0) + 0.01

        past_rim = ones
        if self.depths is None:
            depth = 1 / np.mean(np.reciprocal(distances), 0) if distances else ones
        else:
            depth = read(self.depths)
            n_maps = math.prod(self.shape) // math.prod(self.shape[axis] for axis in self.axes)
            if n_maps > 4:
                past_rim = np.maximum(depth / _RIM, 1)

        wider_roughness = roughness[-2] if distances else roughness[-1]
        difficulty = _logs(depth, roughness[-1], wider_roughness, spread, disagreement, past_rim)
        sizes = _logs(
            depth,
            *distances,
            *(x / spread for x in roughness),
            *map(read, self.densities + self.of_slices),
            spread,
            disagreement,
            np.abs(blend) / unit + 0.1,
            typical / self.usual.overall,
        )
        height = np.arcsinh((blend - read(self.usual.centre)) / unit)
        inputs = np.vstack([hints, sizes, height], dtype=np.float32, casting="unsafe")
        hints = np.vstack([hints, ones])  # the constant lets the gate undo the bias that a fit to roots leaves
        return Features(inputs.T, hints.T, difficulty.T, unit.astype(np.float64), typical.astype(np.float64))


def _usual(centre: Array, detail: Array, seen: Array, problem: Problem, structure: Structure) -> Usual:
    others = other_axes(problem.order, *structure.variables)
    totals = detail.sum(others, keepdims=True, dtype=np.float64)
    counts = seen.sum(others, keepdims=True, dtype=np.float64)
    overall = max(float(totals.sum()) / max(1, problem.count), 1e-7)
    ratios = totals / np.maximum(counts, 1) / overall + 1e-9
    shrunk = ratios ** (counts / (counts + 0.2))  # a series with no reading is like the rest
    return Usual(centre, overall * shrunk, overall)


def _shrunk_mean(totals: Array, counts: Array) -> Array:
    """Of ratios. From few, it keeps near 1."""
    return (totals / np.maximum(counts, 1) + 1e-3) ** (counts / (counts + 1))


def _logs(*sizes: Array) -> Array:
    return np.log(np.stack(sizes, dtype=np.float32, casting="unsafe") + np.float32(1e-3))
