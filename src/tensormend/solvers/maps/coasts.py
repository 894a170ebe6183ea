"""Fills in which nothing flows across land."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...algebra.fields.diffusion import diffused
from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.modes import other_axes
from ...algebra.neighbours import FAR, connected, steps_to_observed
from ...algebra.types import Array, Axes
from ...core.method import Fit, Iterate, Method
from ...core.problem import Problem
from ...core.run import Run
from ...uncertainty.maps import depths
from .fibres import FibreCovariance

_REACH = 4  # cells, over which a slope fades
_LEAK = 4  # usual errors: a fill that strays less may have other reasons


@dataclass(frozen=True)
class Diffusion(Method):
    """In each map, Δx = div g within the domain, with no flux through a coast.

    g is the observed slope, which itself diffuses a short way into each gap. So the fill leaves a rim without a kink,
    and levels off deep in a hole.
    """

    plane: Axes

    name = "diffusion"

    def bridged_axes(self, problem: Problem) -> Axes:
        return self.plane

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        estimate = self.filled(problem)
        yield Iterate(0.0, 0.0, lambda: Fit(estimate))

    def filled(self, problem: Problem) -> Array:
        """A lake that is wholly hidden has only what lies across the land to go by."""
        mean = problem.dtype.type(problem.mean)
        centred = (problem.values - mean) * problem.observed
        wanted = problem.gaps & _pieces_with(problem.observed, problem.gaps | problem.observed, self.plane)
        slopes = [self._slopes(centred, problem.observed, wanted, axis) for axis in self.plane]
        within = diffused(centred, problem.observed, wanted, self.plane, slopes=slopes)
        return mean + np.where(wanted, within, pyramid_fill(centred, problem.observed, self.plane, 0))

    def _slopes(self, values: Array, observed: Array, wanted: Array, axis: int) -> Array:
        def pairs(mask: Array) -> Array:
            return np.delete(mask, 0, axis) & np.delete(mask, -1, axis)

        known = pairs(observed)
        return diffused(np.diff(values, axis=axis), known, pairs(observed | wanted) & ~known, self.plane, _REACH)


def _pieces_with(marked: Array, mask: Array, plane: Axes) -> Array:
    """The connected pieces of `mask` that have a `marked` cell."""
    pieces = connected(mask, plane)
    return mask & (np.bincount(pieces[marked], minlength=pieces.max() + 1) > 0)[pieces]


@dataclass(frozen=True)
class Coasts:
    """Undoes what a fill took from across the land.

    Most learners see land as one more gap, and held-out entries seldom lie beside the one isthmus at which that
    matters. So wherever a fill strays from one that keeps to the domain, and the far shore explains why, that one
    takes over.
    """

    plane: Axes
    frames: int | None  # the axis along which the maps follow each other
    usual_error: float  # of the fill, on held-out entries

    def kept(self, problem: Problem, fills: list[Array]) -> list[Array]:
        """The `fills`, each mended where the first one leaks."""
        if problem.domain is None or not problem.count:
            return fills
        shores = self._facing_shores(problem)
        if not shores.size:
            return fills
        if self.frames is None or problem.shape[self.frames] < 3:
            within = Diffusion(self.plane).filled(problem)
        else:
            within = FibreCovariance(self.frames, self.plane).start(problem, Run()).predict()
        within = np.where(problem.observed, problem.values, within)

        # By inverse squared distance, the far shore would have this much say.
        here, there, width = shores
        depth = depths(problem.observed, self.plane)
        say = 1 / (1 + ((width + depth.take(there)) / depth.take(here)) ** 2)
        pull = say * np.abs(within.take(there) - within.take(here))
        stray = np.abs(fills[0].take(here) - within.take(here))
        leaks = np.zeros(problem.shape, bool)
        leaks.put(here[np.minimum(pull, stray) > _LEAK * self.usual_error], True)
        if not leaks.any():
            return fills

        # A leak spreads as heat would, and so does the remedy: in full for as far as half of it gets.
        wanted = _pieces_with(leaks, problem.gaps, self.plane) & ~leaks
        share = (2 * diffused(leaks.astype(problem.dtype), leaks | problem.observed, wanted, self.plane)).clip(0, 1)
        return [fill + share * (within - fill) for fill in fills]

    def _facing_shores(self, problem: Problem) -> Array:
        """For each gap on a coast, in rows: its flat index, that of the sea straight across the land, and how far."""
        sea = problem.gaps | problem.observed
        # A map that is wholly lost takes nothing across the land, and a lake that is never seen has nothing else.
        others = other_axes(problem.order, *self.plane)
        ever_seen, ever_sea = (np.asarray(x.any(others, keepdims=True)) for x in (problem.observed, sea))
        gaps = problem.gaps & _pieces_with(ever_seen, ever_sea, self.plane)
        gaps &= problem.observed.any(self.plane, keepdims=True)
        found = []
        for axis in self.plane:
            for way in (-1, 1):
                # Rolling brings the next cell's distance from the sea to this one. Past the edge there is no sea.
                ahead = np.roll(steps_to_observed(sea, axis, way), -way, axis)
                np.moveaxis(ahead, axis, 0)[-(way > 0)] = FAR
                here = np.flatnonzero(gaps & (ahead > 0) & (ahead < FAR))
                width = ahead.take(here).astype(np.intp) + 1
                found.append([here, here + way * width * math.prod(sea.shape[axis + 1 :]), width])
        return np.concatenate(found, 1)
