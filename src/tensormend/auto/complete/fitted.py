"""The default once it is fitted. It holds nothing of the data's size, so it travels to tiles and into a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

from ...algebra.types import Array
from ...core.method import Fit
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Samples
from ...runtime.threads import side_by_side_if_small
from ...solvers.simple.disaggregation import disaggregated
from ...solvers.simple.typical import averages
from ...structure.view import View
from ...uncertainty.calibration import ErrorModel
from .ensemble import Ensemble, with_stand_ins
from .learner import BaseLearner, Trained

Item = TypeVar("Item")

_LAST_PATCH_ROUNDS = 2  # more would leave the result clearly better than its own measure of its error


class Stage(NamedTuple):
    """A blend, with all that the error model needs to finish it."""

    blend: Array
    fills: list[Array]  # that went into it
    sampler: Samples | None = None
    surprise: float | None = None  # of the first Gaussian learner


@dataclass(frozen=True, eq=False)
class Fitted:
    """A transform, base learners with their stacking weights, and an error model.

    Its methods take a problem that has been through `view.entered`.
    """

    view: View
    ensemble: Ensemble
    errors: ErrorModel

    def predict(self, problem: Problem, run: Run, phase: int = 0) -> tuple[Fit, float | None]:
        """The fill of a problem that starts `phase` steps after the data that was fitted; and how surprising it is."""
        *_, stage = self.stages(problem, self.learners_on(problem, run, phase), run)
        return self.finished(problem, stage, run.uncertainty, phase), stage.surprise

    def learners_on(self, problem: Problem, run: Run, phase: int = 0) -> list[BaseLearner]:
        learners = list(self.ensemble.learners)
        return side_by_side_if_small(lambda one: one.on(problem, phase, run), learners, problem.values.size)

    def stages(
        self, problem: Problem, learners: list[BaseLearner], run: Run, patch_gain: Array | None = None
    ) -> Iterator[Stage]:
        """Ever better blends: one from the `learners`, which are used up, and one after the patches.

        If the patches have already been run on the same data, they go on from what they added then.
        """
        ensemble = self.ensemble

        def fill(learner: BaseLearner) -> Array:
            own = learner.fill(run)
            return averages(problem) if learner.failed and problem.count else own

        fills = with_stand_ins(problem, ensemble.learners, side_by_side_if_small(fill, learners, problem.values.size))
        sampler = _first(learner.sampler() for learner in learners)
        surprise = _first(learner.surprise() for learner in learners) if self.errors.usual else None
        learners.clear()  # their states are the largest arrays of all

        blend = ensemble.blend(problem, fills)
        if not ensemble.patches:
            yield Stage(blend, fills, sampler, surprise)
            return
        refined = blend if patch_gain is None else blend + patch_gain
        yield Stage(ensemble.with_patches(problem, blend, refined), [*fills, refined], sampler, surprise)
        first = 0 if patch_gain is None else ensemble.patch_rounds
        refined = ensemble.patches.rounds(
            refined, problem, range(first, ensemble.patch_rounds + _LAST_PATCH_ROUNDS), run
        )
        yield Stage(ensemble.with_patches(problem, blend, refined), [*fills, refined], sampler, surprise)

    def guarded(self, problem: Problem, stage: Stage) -> Stage:
        """Where no held-out entry can speak for the blend: between regular samples, and across land."""
        stage = stage._replace(blend=disaggregated(problem, stage.blend))
        if not self.ensemble.coasts:
            return stage
        blend, *fills = self.ensemble.coasts.kept(problem, [stage.blend, *stage.fills])
        return stage._replace(blend=blend, fills=fills)

    def finished(self, problem: Problem, stage: Stage, uncertainty: bool, phase: int = 0) -> Fit:
        """The blend after the gate, with its errors."""
        stage = self.guarded(problem, stage)
        return self.errors.applied(problem, stage.blend, stage.fills, stage.sampler, uncertainty, phase)

    def refit(self, problem: Problem, levels: Array | None, run: Run) -> Self:
        """With the parameters that each learner finds on all of `problem` less its `levels`."""

        def learned(before: Trained) -> Trained:
            return BaseLearner(before.candidate, problem, levels).learn(before.rounds, run).trained(True)

        learners = side_by_side_if_small(learned, list(self.ensemble.learners), problem.values.size)
        return replace(self, ensemble=replace(self.ensemble, learners=tuple(learners)))

    def for_other_series(self) -> Self:
        """With no weights of their own for the series that it was fitted on."""
        return replace(self, ensemble=replace(self.ensemble, weights=self.ensemble.weights.mean(1, keepdims=True)))


def _first(items: Iterable[Item | None]) -> Item | None:
    return next((item for item in items if item is not None), None)
