"""The members of a blend, and their weights."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.types import Array
from ...core.problem import Problem
from ...solvers.gaussian.patches import Patches
from ...structure.reading import Structure
from .candidates import Candidate


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Weights run over the classes of gap, the series and the members."""

    structure: Structure
    members: tuple[Candidate, ...]
    weights: Array
    patches: Patches | None = None
    patch_weights: Array | None = None  # of the plain blend and the refined one

    def pooled(self) -> Self:
        """For other series than those that it was fitted on."""
        return replace(self, weights=self.weights.mean(1, keepdims=True))

    def blend(self, problem: Problem, fills: list[Array], weights: Array | None = None) -> Array:
        weights, series = (self.weights if weights is None else weights), self.structure.series(problem.shape)
        if weights.shape[1] != series.size:
            weights, series = weights.mean(1, keepdims=True), np.zeros((), np.int32)
        cells = self.structure.classified(problem.observed) * np.int32(weights.shape[1]) if len(weights) > 1 else 0
        cells, total = cells + series, np.zeros(problem.shape, problem.dtype)
        for fill, own in zip(fills, weights.reshape(-1, len(fills)).T.astype(problem.dtype), strict=True):
            total += fill * own[cells]
        return total

    def stage(self, problem: Problem, fills: list[Array], refined: Array | None = None) -> tuple[Array, list[Array]]:
        """The blend, with the fills that the gate weighs against it."""
        blend = self.blend(problem, fills)
        if not self.patches:
            return blend, fills
        refined = blend if refined is None else refined
        return self.blend(problem, [blend, refined], self.patch_weights), [*fills, refined]
