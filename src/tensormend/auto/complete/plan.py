"""All that the search settles."""

from dataclasses import dataclass

from ...algebra.types import Array
from ...core.problem import Problem
from ...solvers.gaussian.patches import Patches
from ...structure.reading import Structure
from ...uncertainty.calibration import Calibration
from .candidates import Candidate


@dataclass(frozen=True, eq=False)
class Mix:
    """The members, and their weights for each label of a gap."""

    structure: Structure
    members: tuple[Candidate, ...]
    weights: Array
    patches: Patches | None = None
    patch_weights: Array | None = None  # of the refined blend against the plain one, for each kind of gap

    def blend(self, problem: Problem, fills: list[Array], weights: Array | None = None) -> Array:
        weights = (self.weights if weights is None else weights).astype(problem.dtype)
        labels = self.structure.labels(problem.observed) if len(weights) > 1 else 0
        total = fills[0] * weights[labels, 0]
        for column, fill in enumerate(fills[1:], 1):
            total += fill * weights[labels, column]
        return total


@dataclass(frozen=True, eq=False)
class Plan:
    """Holds nothing of the data's size, so that it travels to the workers that solve tiles."""

    mix: Mix
    calibration: Calibration
