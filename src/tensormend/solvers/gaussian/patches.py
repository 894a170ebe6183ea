"""Which data is made of pictures, and how its patches are laid out."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...algebra.fields.lattice import PatchShape
from ...algebra.fields.patches import refine_patches
from ...algebra.neighbours import adjacent_pairs
from ...algebra.types import Array, Axes
from ...core.problem import Problem
from ...core.run import Run

_MOST_CHANNELS = 4
_SHORTEST_SIDE = 24
_KNOWN = 68  # entries of a picture's patch: its group bears no more, and each one costs
_STACK = PatchShape(size=(2, 6, 6), stride=(1, 4, 4), reach=(3, 6, 6))
_VOLUME = PatchShape(size=(4, 4, 4), stride=(3, 3, 3), reach=(4, 4, 4))


@dataclass(frozen=True)
class Patches:
    axes: Axes  # the data's axes in the order that the kernel wants: a stack's, the picture's, the channels
    shape: PatchShape

    @classmethod
    def of(cls, problem: Problem, learned: Axes) -> Self | None:
        """None unless the data is a picture, a stack of pictures, or a volume. A `learned` axis is the stack's."""
        sizes = problem.shape
        channels = [axis for axis in range(problem.order) if sizes[axis] <= _MOST_CHANNELS]
        rest = [axis for axis in range(problem.order) if axis not in channels]
        sides = [axis for axis in problem.ordered if sizes[axis] >= _SHORTEST_SIDE]
        if len(sides) < 2 or len(rest) > 3 or math.prod(sizes[axis] for axis in channels) > _MOST_CHANNELS:
            return None
        # On a regular grid of samples, patches that look alike are those in the same phase, and they teach nothing.
        if not all(adjacent_pairs(problem.observed, axis) for axis in sides):
            return None
        if len(rest) == 2:
            known = problem.count / math.prod(sizes[axis] for axis in rest)  # of a pixel
            side = min(max(round(math.sqrt(_KNOWN / known)), 5), 8)
            return cls((*rest, *channels), PatchShape((side, side), ((side + 1) // 2,) * 2, (12, 12)))
        stack = [axis for axis in rest if axis not in sides] or [axis for axis in rest if axis in learned]
        if len(stack) != 1:
            return cls((*rest, *channels), _VOLUME)
        return cls((*stack, *(axis for axis in rest if axis not in stack), *channels), _STACK)

    def fits(self, problem: Problem) -> bool:
        return all(problem.shape[axis] >= size for axis, size in zip(self.axes, self.shape.size, strict=False))

    def rounds(self, estimate: Array, problem: Problem, phases: range, run: Run) -> Array:
        """One round for each phase. Data that is smaller than a patch stays as it is."""
        if not self.fits(problem) or not problem.count:
            return estimate
        for phase in phases:
            if not run.out_of_time:
                run.progress.update(f"{run.purpose}: refining patches, round {phase + 1}")
                estimate = self.refined(estimate, problem, phase)
        return estimate

    def refined(self, estimate: Array, problem: Problem, phase: int) -> Array:
        """One round on `estimate`. Each `phase` lays the patches on another grid."""
        grid = tuple(problem.shape[axis] for axis in self.axes[: len(self.shape.size)])

        def arranged(x: Array) -> Array:
            return np.ascontiguousarray(x.transpose(self.axes)).reshape(*grid, -1)

        pilot = arranged(np.where(problem.observed, problem.values, estimate))
        channels = np.ascontiguousarray(pilot.reshape(-1, pilot.shape[-1]).T)
        centre, spread = channels.mean(1), np.maximum(channels.std(1), 1e-30)
        unit = ((pilot - centre) / spread).astype(np.float32, copy=False)
        better = refine_patches(
            unit, arranged(problem.observed), np.asarray(arranged(problem.gaps).any(-1)), self.shape, phase
        )
        restored = (better * spread + centre).reshape([problem.shape[axis] for axis in self.axes])
        return np.ascontiguousarray(restored.transpose(np.argsort(self.axes)))
