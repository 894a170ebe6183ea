"""`fit`: the default's pipeline on folds in blocks of time, a refit on all of the history, and the causal filter."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.types import Array
from ...core.notes import Note
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import parallel_map
from ...solvers.gaussian.var import VARParameters, VectorAutoregression, usual_lags
from ...structure.periods import with_period
from ...structure.reading import Structure
from ...structure.table import AsTable
from ...structure.view import View
from ..complete import pipeline
from ..complete.candidates import Candidate
from ..complete.decision import axis_findings
from ..complete.effort import Effort
from ..complete.fitted import Fitted
from ..complete.learner import BaseLearner, Trained
from ..complete.rests import Rests
from ..complete.setting import Setting
from .blocks import BlockFold, Blocks, cell_levels
from .filtering import CausalLearners, Filter, FilterTest
from .model import HistoryModel

FEWEST_STEPS = 4


class Learning(NamedTuple):
    model: HistoryModel
    notes: list[Note]


def trained(history: Problem, owners: Array, timed: bool, effort: Effort, run: Run) -> Learning:
    """Series with the same number in `owners` are hidden together.

    A calendar is kept only if the data is `timed`, so that other stretches can be put in phase.
    """
    if np.count_nonzero(history.observed.reshape(len(history.values), -1).any(1)) < FEWEST_STEPS:
        raise ValueError(f"fit needs a history of at least {FEWEST_STEPS} steps with values")
    run = replace(run, purpose="fit")
    view = View.of_history(history)
    seen = view.entered(history)[0]
    periodic = with_period(seen)
    cycle = periodic.axes[0].period
    time = replace(seen.axes[0], period=cycle) if timed else replace(seen.axes[0], period=None, step=None)
    seen = replace(seen, axes=(time, *seen.axes[1:]))

    # A field sees its cells less their own levels, and so do the rules that choose its parameters.
    levels = cell_levels(seen)
    anomalies = periodic if levels is None else replace(seen, values=(seen.values - levels) * seen.observed)
    setting = Setting(anomalies, _structure_of_stretches(seen), kinds=[], reused=True)
    blocks = Blocks(seen, setting.structure, _sorted_owners(owners, view, seen), cycle)
    holdouts = blocks.holdouts(effort)
    folds = [fold for fold in holdouts.folds if isinstance(fold, BlockFold)]
    training = pipeline.fit(setting, view, holdouts, effort._replace(gate_steps=2 * effort.gate_steps), run)

    run.progress.update("fit: learning on all of the history")
    fitted = training.fitted.refit(seen, levels, run)
    model = HistoryModel(
        fitted,
        filter=_filter(setting, blocks, folds, training, fitted, run) if setting.is_series else None,
        usual_surprise=_usual_surprise(training.by_fold[0], folds[0], run),
        findings=(*axis_findings(periodic), *setting.structure.findings([], seen)),
        trials=training.trials,
        rests=Rests.of(seen, for_later=True),
    )
    return Learning(model, training.notes)


def _structure_of_stretches(history: Problem) -> Structure:
    """The gaps to come may be of any shape: a stretch may lack whole steps, and it may lack whole series."""
    across = other_axes(history.order, 0)
    spans: tuple[tuple[int, ...], ...] = ()
    if 0 in history.ordered and history.values[0].size > 1:
        spans = ((0,), across) if history.ordered == (0,) else (across,)
    variables = across if len(history.ordered) < 2 else history.variables
    return Structure(history.ordered, variables, texture="mixed", spans=spans, blind_axis=None, lattice=False)


def _sorted_owners(owners: Array, view: View, seen: Problem) -> Array:
    """For each series in the view's order, the first one with the same owner."""
    places = owners.reshape(1, *seen.shape[1:])
    for order in view.orders:
        places = places.take(order.index, order.axis)
    _, firsts, numbers = np.unique(places, return_index=True, return_inverse=True)
    return firsts[numbers.ravel()]


def _usual_surprise(learners: tuple[Trained, ...], fold: BlockFold, run: Run) -> float:
    """The median surprise of the first Gaussian learner, on stretches that it never saw."""

    def surprise(number: int) -> float:
        for trained in learners:
            learner = trained.on(fold.sets[number].train, fold.starts[number], run)
            learner.fill(run)
            if (found := learner.surprise()) is not None:
                return found
        return 1.0

    return float(np.median(parallel_map(surprise, range(min(60, len(fold.sets)))))) + 1e-12


def _filter(
    setting: Setting, blocks: Blocks, folds: list[BlockFold], training: pipeline.Training, fitted: Fitted, run: Run
) -> Filter | None:
    """None if its autoregression fails. That has few lags, since a step costs the cube of lags × series."""
    history = blocks.history
    table = AsTable((0,), history.shape).forward(setting.problem)
    width = table.shape[1]
    method = VectorAutoregression(min(usual_lags(table), max(1, 200 // width), 6), setting.power, adapts=False)

    def causal_learners(job: tuple[Problem, tuple[Trained, ...]]) -> CausalLearners | None:
        problem, learners = job
        learner = BaseLearner(Candidate(method.name, method), problem).learn(method.rounds, run)
        parameters = learner.trained(with_parameters=True).parameters
        if not isinstance(parameters, VARParameters):
            return None
        pairs = zip(learners, training.entrants, strict=True)
        return CausalLearners(parameters, tuple(one for one, entrant in pairs if entrant.family.causal))

    jobs = [(history, fitted.ensemble.learners), *zip((fold.train for fold in folds), training.by_fold, strict=True)]
    final, *blind = parallel_map(causal_learners, jobs)
    by_third = {blocks.thirds[fold.starts[0]]: one for fold, one in zip(folds, blind, strict=True) if one}
    tests = []
    for _ in range(int(np.clip(2e4 / width**2, 9, 40))):
        start, stretch = blocks.stretch(200)
        if learners := by_third.get(blocks.thirds[start]):
            tests.append(FilterTest(learners, stretch, start, blocks.hidden(stretch)))
    assert fitted.errors.ranges
    return Filter.calibrated(final, tests, fitted.errors.ranges) if final and tests else None
