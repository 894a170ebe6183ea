"""What the default reads from the data before it tries anything."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..algebra.neighbours import FAR, steps_to_observed
from ..algebra.types import Array, Axes
from ..core.problem import Problem
from . import traits
from .gaps import GapKind, gap_kinds, run_lengths

_LARGE_REGION = 200  # cells
_RUNS = (3, 16, 100)  # the longest short, middling and long runs of gaps in a series
_WIDE = 5  # a hole of this mean width, both ways, has a middle that its rim says little of


@dataclass(frozen=True)
class Structure:
    """Holds no array, so that it serves any part of the same data."""

    ordered: Axes
    variables: Axes
    texture: traits.Texture
    spans: tuple[Axes, ...]  # the sets of axes that gaps cross from end to end
    blind_axis: int | None  # large regions are never observed along it, such as land; no fill there can be checked
    lattice: bool  # what is observed lies on a regular grid, so that no held-out entry lies as the gaps do
    wide: Axes = ()  # the two axes along which many gaps form wide holes

    @classmethod
    def read(cls, problem: Problem) -> tuple[Self, list[GapKind]]:
        blind = _blind_axis(problem)
        kinds = gap_kinds(replace(problem, domain=checkable(problem, blind), axes=problem.settled))
        spans, texture = tuple(kind.whole for kind in kinds if kind.whole), traits.gap_texture(problem, kinds)
        lattice, wide = traits.on_lattice(problem), _wide_axes(problem, kinds)
        return cls(problem.ordered, problem.variables, texture, spans, blind, lattice, wide), kinds

    @property
    def runs(self) -> int:
        """How many classes of gap differ only in their size."""
        return len(_RUNS) + 1 if len(self.ordered) == 1 else 1 + bool(self.wide)

    @property
    def classes(self) -> int:
        return self.runs + (len(self.ordered) == 1) + len(self.spans)

    @property
    def groups(self) -> Array:
        """For each class, a number that those share which call for the same methods. A lost map is no large cloud."""
        first_span = self.classes - len(self.spans)
        return np.maximum(np.arange(self.classes) - first_span + 1, 0) * (len(self.ordered) > 1)

    @property
    def lost_series(self) -> list[int]:
        """The classes of gap that cross an ordered axis from end to end."""
        numbered = enumerate(self.spans, self.classes - len(self.spans))
        return [number for number, span in numbered if set(span) & set(self.ordered)]

    def classified(self, observed: Array) -> Array:
        """For each gap, its class: short to long runs and open ends, or a hole's rim and middle; then the spans."""
        classes = np.zeros(observed.shape, np.int8)
        if len(self.ordered) == 1:
            before, after = (steps_to_observed(observed, self.ordered[0], way) for way in (-1, 1))
            run = np.minimum(before, _RUNS[-1] + 1) + np.minimum(after, _RUNS[-1] + 1) - 1
            for longest in _RUNS:
                classes += run > longest
            classes[np.maximum(before, after) == FAR] = len(_RUNS) + 1
        if self.wide:
            from scipy.ndimage import maximum_filter

            classes += ~maximum_filter(observed, 2 * _WIDE - 1, axes=self.wide)
        for number, span in reversed(list(enumerate(self.spans, self.classes - len(self.spans)))):
            np.copyto(classes, number, where=~observed.any(span, keepdims=True))
        return classes

    def series(self, shape: tuple[int, ...]) -> Array:
        """The number of each variable, in an array that broadcasts to the data."""
        sizes = [size if axis in self.variables else 1 for axis, size in enumerate(shape)]
        return np.arange(math.prod(sizes), dtype=np.int32).reshape(sizes)

    def findings(self, kinds: list[GapKind], problem: Problem) -> list[str]:
        found = [
            f"Neighbours are alike along {problem.named(self.ordered)}." if self.ordered else "No axis is ordered."
        ]
        if self.variables and not problem.axes[self.variables[0]].is_internal:
            own = "units" if problem.axes[self.variables[0]].role == "variable" else "scale"
            found.append(f"Each series along {problem.named(self.variables)} keeps its own {own}.")
        if kinds:
            total = sum(kind.entries for kind in kinds)
            main = [k.described(problem) for k in sorted(kinds, key=lambda k: -k.entries) if k.entries > total / 7]
            found.append(
                f"The gaps are {'mostly ' * (len(main) < len(kinds))}{', and '.join(main) or 'of many kinds'}."
            )
        if self.blind_axis is not None:
            found.append(
                f"Large regions are never observed along {problem.named((self.blind_axis,))}, like land on a map: "
                "their fill is a guess that the expected error leaves out, and a domain would leave them empty."
            )
        return found


def checkable(problem: Problem, blind_axis: int | None) -> Array | None:
    """The domain without the regions that are never observed."""
    if blind_axis is None:
        return problem.domain
    seen = np.broadcast_to(problem.observed.any(blind_axis, keepdims=True), problem.shape)
    return seen if problem.domain is None else seen & problem.domain


def _wide_axes(problem: Problem, kinds: list[GapKind]) -> Axes:
    for kind in kinds:
        axes = sorted(problem.ordered, key=kind.extent.__getitem__)[-2:]
        if len(axes) == 2 and kind.extent[axes[0]] >= _WIDE and 4 * kind.entries > sum(one.entries for one in kinds):
            return tuple(sorted(axes))
    return ()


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
