"""The base learners that were kept, and how their fills are put together."""

from dataclasses import dataclass

import numpy as np

from ...algebra.types import Array
from ...core.problem import Problem
from ...solvers.gaussian.patches import Patches
from ...solvers.maps.coasts import Coasts
from ...structure.reading import Structure
from .learner import Trained
from .stacking import blended


@dataclass(frozen=True, eq=False)
class Ensemble:
    """blend = Σ weight · fill; and in a picture, a weighted mean of that and of its refinement by patches."""

    structure: Structure
    learners: tuple[Trained, ...]
    weights: Array  # for each class of gap, series and learner
    patches: Patches | None = None
    patch_weights: Array | None = None  # likewise, of the plain blend and the refined one
    patch_rounds: int = 0
    coasts: Coasts | None = None  # a mender needs none, since its learners see each cell less its own level

    def blend(self, problem: Problem, fills: list[Array]) -> Array:
        return self._weighted(problem, fills, self.weights)

    def with_patches(self, problem: Problem, blend: Array, refined: Array) -> Array:
        assert self.patch_weights is not None
        return self._weighted(problem, [blend, refined], self.patch_weights)

    def _weighted(self, problem: Problem, fills: list[Array], weights: Array) -> Array:
        classes = self.structure.classified(problem.observed) if len(weights) > 1 else 0
        return blended(fills, weights, classes, self.structure.series(problem.shape))


def with_stand_ins(problem: Problem, learners: tuple[Trained, ...], fills: list[Array]) -> list[Array]:
    """Of a series that a stretch lacks, only a learner with parameters knows anything. The others repeat its fill."""
    informed = next((fill for learner, fill in zip(learners, fills, strict=True) if learner.parameters), None)
    is_lacking = np.asarray(~problem.observed.any(problem.ordered, keepdims=True))
    if informed is None or not is_lacking.any():
        return fills
    pairs = zip(learners, fills, strict=True)
    fills = [fill if learner.parameters else np.where(is_lacking, informed, fill) for learner, fill in pairs]
    return by_place_alone([learner.guess_errors for learner in learners], fills, is_lacking)


def by_place_alone(guess_errors: list[Array | None], fills: list[Array], is_lacking: Array | bool) -> list[Array]:
    """Of a station that the history lacked too, only a learner that goes by place knows anything."""
    for errors, informed in zip(guess_errors, fills, strict=True):
        if errors is not None and errors.any():
            is_silent = (errors.reshape(errors.shape if errors.ndim == informed.ndim else -1) > 0) & is_lacking
            pairs = zip(guess_errors, fills, strict=True)
            return [np.where(is_silent, informed, fill) if own is None else fill for own, fill in pairs]
    return fills
