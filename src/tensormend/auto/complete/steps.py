"""`complete` with the default: fit on held-out entries shaped like the gaps, give those back, and predict."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...algebra.modes import norm
from ...algebra.types import Array
from ...core.empty_slices import occupied
from ...core.method import Fit, Iterate, Method
from ...core.notes import Guessed, Note, Remark
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import side_by_side_if_small
from ...solvers.gaussian.stencil import has_few_gaps
from ...solvers.simple.interpolation import straight_lines
from ...solvers.simple.typical import averages
from ...structure.limits import limits
from ...structure.reading import Structure
from ...structure.view import View
from ...uncertainty.calibration import untested, with_errors
from . import pipeline
from .decision import Decision, axis_findings
from .effort import Effort
from .fitted import Fitted, Stage
from .folds import gap_holdouts
from .learner import BaseLearner
from .rests import Rests
from .setting import Setting

_NOTICEABLE = 0.05  # seconds


def completion_steps(
    problem: Problem, effort: Effort, earlier: Decision | None, run: Run, method: Callable[[Decision], Method]
) -> Iterator[Iterate]:
    """One step for each ever better blend. With an `earlier` decision that suits the data, nothing is fitted."""
    if not problem.gaps.any() or problem.is_constant:
        reason = "All observed values are equal." if problem.gaps.any() else "There are no gaps."
        plain = method(earlier or Decision((reason,)))
        yield Iterate(0, 0, lambda: replace(_lines(problem, run), method=plain, notes=tuple(_empty_slices(problem))))
        return

    began = time.perf_counter()
    run = replace(run, slack=effort.slack)
    notes = list(_empty_slices(problem))
    fitted = earlier and earlier.fitted
    view = fitted.view if fitted and run.is_part else View.of(problem)
    if fitted and not fitted.view.is_like(view):
        notes.append(Remark("the method that was given was chosen for data of another kind, so the search ran again"))
        fitted = None
    seen, transform = (fitted.view if fitted else view).entered(problem)

    def answer(fit: Callable[[], Fit], decision: Decision) -> Fit:
        run.progress.update("auto: finishing")
        made = fit()
        if rests := Rests.of(seen):
            made = rests.applied(made)
        return replace(made.inverse(transform), method=method(decision), notes=(*notes, *made.notes))

    if earlier and fitted:
        decision = earlier
        inner = run.inner("auto")
        stages = fitted.stages(seen, fitted.learners_on(seen, inner), inner)
        finish = partial(_measured_again, fitted, seen, run)
    else:
        setting = _read(seen, effort)
        findings = (*axis_findings(seen), *setting.structure.findings(setting.kinds, seen))
        training = None
        if _has_time(began, run):
            training = _fit(setting, view, effort, run.inner("auto", share=0.7))
        else:
            notes.append(Remark("time_limit left no time to test any method, so the gaps got straight lines"))
        if training is None:
            yield Iterate(0, 0, partial(answer, partial(_lines, seen, run), Decision(findings)))
            return
        decision = Decision(findings, training.trials, training.fitted)
        notes += training.notes
        stages = _with_all_entries(training, seen, effort, run.inner("auto"))
        finish = partial(_finished, training, seen, run)

    last = seen.mean_filled()
    for stage in stages:
        change = norm((stage.blend - last) * seen.gaps) / (norm(stage.blend) or 1)
        misfit = norm((stage.blend - seen.values) * seen.observed) ** 2
        last = stage.blend
        yield Iterate(change, misfit, partial(answer, partial(finish, stage), decision))
        del stage


def _read(problem: Problem, effort: Effort) -> Setting:
    setting = Setting(problem, *Structure.read(problem))
    return (
        replace(setting, few_gaps=True) if has_few_gaps(problem, effort.few_gaps) and not setting.folding else setting
    )


def _has_time(began: float, run: Run) -> bool:
    """The shortest search takes up to twenty times as long as reading the data did."""
    now = time.perf_counter()
    return now - began < _NOTICEABLE or now + 20 * (now - began) < run.deadline


def _fit(setting: Setting, view: View, effort: Effort, run: Run) -> pipeline.Training | None:
    """None if there is too little to test on. In a single series of under ten values, luck would pick the winner."""
    if setting.n_ways == 1 and setting.problem.count < 10:
        return None
    if setting.few_gaps:  # round scratches, the gate and a third round of patches take time, and gain nothing
        effort = effort._replace(gate_steps=0, patch_rounds=min(2, effort.patch_rounds))
    holdouts = gap_holdouts(setting, effort)
    return holdouts and pipeline.fit(setting, view, holdouts, effort, run)


def _with_all_entries(training: pipeline.Training, problem: Problem, effort: Effort, run: Run) -> Iterator[Stage]:
    """What the first fold left. Then the learners get the held-out entries back, and go on from there."""
    ensemble, entrants = training.fitted.ensemble, training.entrants
    fills = [one.fills[0] for one in entrants]
    blend = ensemble.blend(problem, fills)
    if training.patch_gain is not None:
        fills.append(blend + training.patch_gain)
        blend = ensemble.with_patches(problem, blend, fills[-1])
    yield Stage(blend, fills)
    del blend, fills

    def moved(number: int) -> BaseLearner:
        learner, before[number] = before[number], None  # so that its state is freed as soon as it is copied
        assert learner
        return learner.moved_to(problem, effort.final_rounds, run)

    before: list[BaseLearner | None] = [one.learner for one in entrants]
    entrants.clear()
    learners = side_by_side_if_small(moved, list(range(len(before))), problem.values.size)
    yield from training.fitted.stages(problem, learners, run, training.patch_gain)


def _finished(training: pipeline.Training, problem: Problem, run: Run, stage: Stage) -> Fit:
    fit = training.fitted.finished(problem, stage, run.uncertainty)
    return replace(fit, tested=training.tests.spread_over(problem)) if run.uncertainty else fit


def _measured_again(fitted: Fitted, problem: Problem, run: Run, stage: Stage) -> Fit:
    """What was measured on other data need not hold here, so the errors are learned anew. A tile may skip that."""

    def gated(problem: Problem, stage: Stage) -> Array:
        if fitted.errors.corrects:
            return fitted.finished(problem, stage, uncertainty=False).estimate
        return fitted.guarded(problem, stage).blend.clip(*limits(problem))

    def refill(train: Problem) -> Array:
        inner = run.inner("auto")
        *_, last = fitted.stages(train, fitted.learners_on(train, inner), inner)
        return gated(train, last)

    fit = Fit(gated(problem, stage))
    if run.is_part and not run.uncertainty:
        return fit
    return with_errors(fit, problem, refill, stage.sampler, run.uncertainty)


def _lines(problem: Problem, run: Run) -> Fit:
    estimate = straight_lines(problem.values, problem.observed, problem.ordered, averages(problem), problem.axes)
    return untested(Fit(estimate), problem, run.uncertainty)


def _empty_slices(problem: Problem) -> Iterator[Note]:
    for axis in range(problem.order):
        empty = np.flatnonzero(occupied(problem.gaps, axis) & ~occupied(problem.observed, axis))
        if len(empty) and axis not in problem.ordered and problem.axes[axis].places is None:
            yield Guessed(problem.axes[axis], empty, "the other slices")
