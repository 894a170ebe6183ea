"""What the default reads from the data before it tries anything."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.modes import along, other_axes
from ..algebra.types import Array, Axes
from ..core.problem import Problem
from . import traits
from .gaps import GapKind, gap_kinds, run_lengths

_LARGE_REGION = 200  # cells
_MOST_BLENDS = 24
_PILED_UP = 0.002  # the share of the values at an extreme that shows a limit, such as a sensor's saturation


@dataclass(frozen=True)
class Structure:
    """Holds no array, so that it serves any part of the same data."""

    ordered: Axes
    own_scale: Axes  # the axes along which series differ in scale
    power: float
    texture: traits.Texture
    spans: tuple[Axes, ...]  # the sets of axes that gaps cross from end to end
    variables: tuple[int, int] | None  # the axis along which the quantities differ, and their number
    blind_axis: int | None  # large regions are never observed along it, such as land; no fill there can be checked

    @classmethod
    def read(cls, problem: Problem, variables_axis: int | None = None) -> tuple[Self, list[GapKind]]:
        blind = _blind_axis(problem)
        kinds = gap_kinds(replace(problem, domain=checkable(problem, blind), axes=problem.settled))
        total = sum(kind.entries for kind in kinds)
        spans = tuple(kind.whole for kind in kinds if kind.whole and kind.entries > total / 12)
        variables = (variables_axis, problem.shape[variables_axis]) if variables_axis is not None else None
        own_scale = traits.own_scale_axes(problem)
        power = traits.taming_power(problem, _series_axes(own_scale, variables))
        texture = traits.gap_texture(problem, kinds)
        return cls(problem.ordered, own_scale, power, texture, spans, variables, blind), kinds

    @property
    def blends(self) -> int:
        """How many quantities get weights of their own."""
        return self.variables[1] if self.variables and self.variables[1] <= _MOST_BLENDS else 1

    @property
    def series_axes(self) -> Axes:
        """The axes along which the expected error varies."""
        return _series_axes(self.own_scale, self.variables)

    def labels(self, observed: Array) -> Array:
        """For each gap, a number that stands for its span, if any, and for its quantity."""
        labels = np.full(observed.shape, len(self.spans) * self.blends, np.int16)
        for label, span in reversed(list(enumerate(self.spans))):
            np.copyto(labels, label * self.blends, where=~observed.any(span, keepdims=True))
        if self.variables and self.blends > 1:
            labels += along(np.arange(self.blends, dtype=np.int16), self.variables[0], observed.ndim)
        return labels

    def findings(self, kinds: list[GapKind], problem: Problem) -> list[str]:
        found = [
            f"Neighbours are alike along {problem.named(self.ordered)}." if self.ordered else "No axis is ordered."
        ]
        if self.own_scale:
            found.append(f"The series along {problem.named(self.own_scale)} differ widely in scale.")
        if self.power < 1:
            found.append("Nonnegative values have a long tail, like counts.")
        if kinds:
            total = sum(kind.entries for kind in kinds)
            main = [
                kind.described(problem) for kind in sorted(kinds, key=lambda k: -k.entries) if kind.entries > total / 7
            ]
            found.append(
                f"The gaps are {'mostly ' * (len(main) < len(kinds))}{', and '.join(main) or 'of many kinds'}."
            )
        if self.blind_axis is not None:
            found.append(
                f"Large regions are never observed along {problem.named((self.blind_axis,))}, like land on a map: "
                "their fill is a guess that the expected error leaves out, and a domain would leave them empty."
            )
        return found


def _series_axes(own_scale: Axes, variables: tuple[int, int] | None) -> Axes:
    return tuple(sorted({*own_scale, *(variables or ())[:1]}))


def checkable(problem: Problem, blind_axis: int | None) -> Array | None:
    """The domain without the regions that are never observed."""
    if blind_axis is None:
        return problem.domain
    seen = np.broadcast_to(problem.observed.any(blind_axis, keepdims=True), problem.shape)
    return seen if problem.domain is None else seen & problem.domain


def _blind_axis(problem: Problem) -> int | None:
    gaps, best, most = np.count_nonzero(problem.gaps), None, 0
    for axis in range(problem.order):
        maps = [other for other in problem.ordered if other != axis]
        if problem.shape[axis] < 5 or len(maps) < 2:
            continue
        seen = problem.observed.any(axis, keepdims=True)
        never = np.asarray(problem.gaps.any(axis, keepdims=True) & ~seen)
        count = int(np.count_nonzero(never)) * problem.shape[axis]
        if max(most, 0.03 * gaps) < count < 0.95 * gaps:
            lengths = sorted(run_lengths(never, never | seen))
            if lengths[-2] > 4 and math.prod(lengths) >= _LARGE_REGION:
                best, most = axis, count
    return best


def limits(problem: Problem, variables: Axes) -> tuple[Array, Array]:
    """The range that the fills of each quantity keep to.

    They keep the sign that all its values have, and do not pass an extreme at which values pile up.
    """
    others, ends = other_axes(problem.order, *variables), []
    for sign in (1, -1):
        values = np.where(problem.observed, sign * problem.values, np.inf)
        least = values.min(others, keepdims=True)
        enough = np.maximum(20, _PILED_UP * problem.observed.sum(others, keepdims=True))
        piled = ((values == least).sum(others, keepdims=True) > enough) & (least < np.inf)
        ends.append(sign * np.where(piled, least, np.where((least >= 0) & (least < np.inf), 0, -np.inf)))
    return ends[0].astype(problem.dtype), ends[1].astype(problem.dtype)
