"""Error bars for a named method, from how it does on held-out entries."""

from dataclasses import replace

import numpy as np

from ...core.loop import Outcome, solve
from ...core.problem import Problem
from ...core.run import Run
from ...structure.reading import Structure
from ...uncertainty.calibration import calibrated
from ...validation.trial_set import set_exams
from .effort import EFFORTS


def with_error_bars(outcome: Outcome, problem: Problem, run: Run) -> Outcome:
    """The fill stays as it is. The method runs once more for each held-out set, with the parameters that it chose."""
    effort, fit, (structure, kinds) = EFFORTS["normal"], outcome.fit, Structure.read(problem)
    exams = set_exams(problem, structure, kinds, effort.fold_entries // 16) if problem.gaps.any() else []
    if not exams:
        spread = problem.values[problem.observed].std()
        return replace(outcome, fit=replace(fit, std=np.full(problem.shape, spread, problem.dtype)))
    inner = run.inner("error bars", max_iter=run.max_iter, tol=run.tol)
    fills = [solve(outcome.method, exam.holdout.train, inner).fit.estimate for exam in exams]
    calibration = calibrated(exams, fills, [[] for _ in exams], effort.gate_steps, corrects=False)[0]
    done = calibration.applied(problem, fit.estimate, [], uncertainty=True)
    return replace(outcome, fit=replace(fit, std=done.std, expected_error=done.expected_error))
