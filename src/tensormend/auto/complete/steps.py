"""The default's way from a problem to a fill."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...algebra.fused import refill
from ...algebra.modes import other_axes
from ...algebra.types import Array
from ...core.empty_slices import occupied
from ...core.method import Fit, Iterate, Method
from ...core.notes import Guessed, Note, Remark
from ...core.problem import Problem
from ...core.run import Run
from ...runtime.threads import side_by_side_if_small
from ...solvers.simple.typical import averages
from ...structure.reading import Structure
from ...structure.view import View
from .attempt import Attempt
from .decision import Decision
from .effort import Effort
from .plan import Plan
from .search import Found, search

_NO_SKILL = 0.97
_ROUNDS_WITHOUT_SEARCH = 8
_LAST_PATCH_ROUNDS = 2  # more would leave the result clearly better than its own measure of its error


def completion_steps(
    problem: Problem, effort: Effort, earlier: Decision | None, run: Run, method: Callable[[Decision], Method]
) -> Iterator[Iterate]:
    """One step when the search is done, one when its members have seen all the data, and one after the patches."""
    if not problem.gaps.any() or np.ptp(problem.values[problem.observed]) == 0:
        reason = "All observed values are equal." if problem.gaps.any() else "There are no gaps."
        yield Iterate(0, 0, lambda: _untested(problem, run, method(earlier or Decision((reason,)))))
        return

    inner, found, notes = run.inner("auto"), None, list(_empty_slice_notes(problem))
    if earlier and earlier.plan and earlier.view and earlier.suits(problem):
        decision, plan, view = earlier, earlier.plan, earlier.view
        seen, units = view.entered(problem, plan.mix.structure.ordered)
    else:
        view = View.of(problem)
        seen, units = view.entered(problem)
        structure, kinds = Structure.read(seen, view.folded_variables)
        found = search(seen, structure, kinds, view.folding, effort, run.inner("auto", share=0.7))
        findings = (*view.findings(problem), *structure.findings(kinds, seen))
        if found is None:
            yield Iterate(0, 0, lambda: _untested(problem, run, method(Decision(findings))))
            return
        decision, plan = Decision(findings, found.trials, problem.shape, view, found.plan), found.plan
        if found.skill > _NO_SKILL:
            notes.append(
                Remark("on held-out entries the fill is no better than the mean of the data, so do not rely on it")
            )

    def fit(blend: Array, experts: list[Array]) -> Fit:
        run.progress.update("auto: finishing")
        done = view.left(plan.calibration.applied(seen, blend, experts, run.uncertainty), problem, units)
        return replace(done, method=method(decision), notes=tuple(notes))

    x = seen.mean_filled()
    for blend, experts in _stages(seen, plan, found, effort, inner):
        moved = refill(x, blend, seen.observed)
        yield Iterate(moved.change, moved.misfit, lambda: fit(blend, experts))  # noqa: B023


def _stages(
    problem: Problem, plan: Plan, found: Found | None, effort: Effort, run: Run
) -> Iterator[tuple[Array, list[Array]]]:
    """Ever better blends, each with the fills that the gate weighs against it."""
    mix, phases = plan.mix, range(effort.patch_rounds if found else 0, effort.patch_rounds + _LAST_PATCH_ROUNDS)
    gain = found.patch_gain if found and found.patch_gain is not None else np.zeros((), problem.dtype)

    def stage(attempts: list[Attempt], refined: Array | None = None) -> tuple[Array, list[Array]]:
        fills = [attempt.estimate for attempt in attempts]
        blend = mix.blend(problem, fills)
        if not mix.patches:
            return blend, fills
        refined = blend + gain if refined is None else refined
        return mix.blend(problem, [blend, refined], mix.patch_weights), [*fills, refined]

    if found:
        yield stage(found.attempts)
        attempts, rounds = [attempt.moved_to(problem) for attempt in found.attempts], effort.final_rounds
        found.attempts.clear()
    else:
        attempts = [Attempt(member, problem, mix.structure.texture, effort.slack) for member in mix.members]
        rounds = min(_ROUNDS_WITHOUT_SEARCH, effort.most_rounds + 1)
    side_by_side_if_small(
        lambda attempt: attempt.advance(rounds, run).settle(True).release(), attempts, problem.values.size
    )
    blend, experts = stage(attempts)
    yield blend, experts
    if mix.patches and mix.patches.fits(problem):
        yield stage(attempts, mix.patches.rounds(experts[-1], problem, phases, run))


def _untested(problem: Problem, run: Run, method: Method) -> Fit:
    """With nothing to test on, the spread of the data is all that is known of the error."""
    spread = float(problem.values[problem.observed].std()) * bool(problem.gaps.any())
    std = np.full(problem.shape, spread, problem.dtype) if run.uncertainty else None
    notes = tuple(_empty_slice_notes(problem))
    return Fit(
        averages(problem), std=std, expected_error=np.full((1,) * problem.order, spread), method=method, notes=notes
    )


def _empty_slice_notes(problem: Problem) -> Iterator[Note]:
    for axis in other_axes(problem.order, *problem.ordered):
        if len(empty := np.flatnonzero(occupied(problem.gaps, axis) & ~occupied(problem.observed, axis))):
            yield Guessed(problem.axes[axis], empty, "the other slices")
