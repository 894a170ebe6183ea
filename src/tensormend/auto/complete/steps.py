"""The default's way from a problem to a fill."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...algebra.modes import norm
from ...algebra.types import Array
from ...core.empty_slices import occupied
from ...core.method import Fit, Iterate, Method
from ...core.notes import Guessed, Note, Remark
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Sampling
from ...runtime.threads import side_by_side_if_small
from ...solvers.simple.interpolation import straight_lines
from ...solvers.simple.typical import averages
from ...structure.limits import limits
from ...structure.reading import Structure
from ...structure.view import View
from ...uncertainty.calibration import untested, with_errors
from .candidates import Setting
from .decision import Decision, Plan, period_findings
from .effort import Effort
from .member import Member
from .search import Findings, search

_FEWEST = 10  # observed entries of a single series; with fewer, luck would pick the winner
_SHORTEST_SEARCH, _NOTICEABLE = 6, 0.05  # times the reading of the data, once that takes this many seconds
_ROUNDS_WITHOUT_SEARCH = 8
_LAST_PATCH_ROUNDS = 2  # more would leave the result clearly better than its own measure of its error


def completion_steps(
    problem: Problem, effort: Effort, earlier: Decision | None, run: Run, method: Callable[[Decision], Method]
) -> Iterator[Iterate]:
    """One step when the search is done, one when its members have seen all the data, and one after the patches."""
    if not problem.gaps.any() or problem.is_constant:
        reason = "All observed values are equal." if problem.gaps.any() else "There are no gaps."
        yield Iterate(0, 0, lambda: _simple(problem, run, method(earlier or Decision((reason,))), []))
        return

    began, run, notes = time.perf_counter(), replace(run, slack=effort.slack), list(_empty_slices(problem))
    plan, found = earlier and earlier.plan, None
    view = plan.view if plan and run.is_part else View.of(problem)
    if plan and not plan.view.is_like(view):
        notes.append(Remark("the method that was given was chosen for data of another kind, so the search ran again"))
        plan = None
    seen, transform = (plan.view if plan else view).entered(problem)
    if plan and earlier:
        decision = earlier
    else:
        structure, kinds = Structure.read(seen)
        findings = (*period_findings(seen), *structure.findings(kinds, seen))
        now = time.perf_counter()
        if now - began > _NOTICEABLE and now + _SHORTEST_SEARCH * (now - began) > run.deadline:
            notes.append(Remark("time_limit left no time to test any method, so the gaps got straight lines"))
        elif seen.count >= _FEWEST or max(seen.shape) < seen.values.size:
            found = search(Setting(seen, structure, kinds, effort.few_gaps), effort, run.inner("auto", share=0.7))
        if found is None:
            yield Iterate(0, 0, lambda: _simple(seen, run, method(Decision(findings)), notes).inverse(transform))
            return
        plan = Plan(view, found.ensemble, found.errors)
        decision = Decision(findings, found.trials, plan)
        notes += found.notes

    def fit(blend: Array, experts: list[Array], members: list[Member]) -> Fit:
        run.progress.update("auto: finishing")
        sampler = next(filter(None, (member.sampler() for member in members)), None)
        checks = not found and (run.uncertainty or not run.is_part)
        if found or plan.errors.gate.trust:
            done = plan.errors.applied(seen, blend, experts, sampler, run.uncertainty and not checks)
        else:
            done = Fit(blend.clip(*limits(seen)))
        if found and run.uncertainty:
            done = replace(done, tested=found.tests.spread_over(seen))
        if checks:  # what was measured on other data need not hold here

            def refill(train: Problem) -> Array:
                *_, (blend, experts, _) = _stages(train, plan, None, effort, inner)
                return (
                    plan.errors.applied(train, blend, experts, None, False).estimate
                    if plan.errors.gate.trust
                    else blend
                )

            done = with_errors(done, seen, refill, sampler, run.uncertainty)
        return replace(done.inverse(transform), method=method(decision), notes=(*notes, *done.notes))

    inner, last = run.inner("auto"), seen.mean_filled()
    for stage in _stages(seen, plan, found, effort, inner):
        moved, misfit = stage[0] - last, stage[0] - seen.values
        change = norm(moved * seen.gaps) / (norm(stage[0]) or 1)
        objective, last = norm(misfit * seen.observed) ** 2, stage[0]
        del moved, misfit
        yield Iterate(change, objective, lambda: fit(*stage))  # noqa: B023


def _stages(
    problem: Problem, plan: Plan, found: Findings | None, effort: Effort, run: Run
) -> Iterator[tuple[Array, list[Array], list[Member]]]:
    """Ever better blends, each with the fills that the gate weighs against it, and the members."""
    ensemble, gain = plan.ensemble, found and found.patch_gain

    def stage(members: list[Member], refined: Array | None = None) -> tuple[Array, list[Array], list[Member]]:
        fills = [member.estimate for member in members]
        if refined is None and gain is not None:
            refined = ensemble.blend(problem, fills) + gain
        return *ensemble.stage(problem, fills, refined), members

    if found:
        yield stage(found.members)
        before, rounds = [member.estimate for member in found.members], effort.final_rounds
        members = [found.members.pop(0).moved_to(problem) for _ in before]
    else:
        members, before = [Member(candidate, problem) for candidate in ensemble.members], []
        rounds = min(_ROUNDS_WITHOUT_SEARCH, effort.most_rounds + 1)
    side_by_side_if_small(lambda member: member.advance(rounds, run, exact=True), members, problem.values.size)
    for number, member in enumerate(members):
        if member.failed:
            member.estimate = before[number] if before else averages(problem)
    del before
    sampler = next((member for member in members if isinstance(member.state, Sampling)), None)
    members = [member if member is sampler else member.released() for member in members]
    yield (staged := stage(members))
    if ensemble.patches and ensemble.patches.fits(problem):
        phases = range(effort.patch_rounds if found else 0, effort.patch_rounds + _LAST_PATCH_ROUNDS)
        yield stage(members, ensemble.patches.rounds(staged[1][-1], problem, phases, run))


def _simple(problem: Problem, run: Run, method: Method, notes: list[Note]) -> Fit:
    estimate = straight_lines(problem.values, problem.observed, problem.ordered, averages(problem), problem.axes)
    return untested(
        Fit(estimate, method=method, notes=tuple(notes or _empty_slices(problem))), problem, run.uncertainty
    )


def _empty_slices(problem: Problem) -> Iterator[Note]:
    for axis in range(problem.order):
        empty = np.flatnonzero(occupied(problem.gaps, axis) & ~occupied(problem.observed, axis))
        if len(empty) and axis not in problem.ordered and problem.axes[axis].places is None:
            yield Guessed(problem.axes[axis], empty, "the other slices")
