"""Try the candidates for a few rounds, on a part of the data if it is large, and keep those that help the blend."""

from dataclasses import replace

import numpy as np

from ...algebra.modes import leading_vectors, mode_products
from ...algebra.types import Array
from ...core.run import Run
from ...runtime.threads import parallel_map
from ...solvers.gaussian.kriging import Kriging
from ...structure.periods import Folding
from ...structure.window import busiest_window
from ...validation.trial_set import Exam, count_holes
from .attempt import Attempt
from .blend import loss, worth_keeping
from .candidates import Candidate, last_rivals, rivals, second_rivals
from .effort import Effort

_LARGEST_WHOLE, _SAMPLE = 450_000, 250_000  # entries
_LOW_RANK, _NEARLY = 8, 1.1
_EXACT = 2e-4  # of the error of the mean
_MOST_RESTARTS = 3
_FEWEST = 500  # held-out entries in a sample


def sample_window(exam: Exam, first: Kriging) -> tuple[slice, ...] | None:
    """None if the race may as well run on all of the data."""
    train = exam.holdout.train
    # Low rank needs a number of observed entries, where smoothness needs a density.
    stretch = 1 if train.ordered else max(1, train.values.size / train.count / 2)
    if train.values.size <= stretch * _LARGEST_WHOLE:
        return None
    spanned = {axis for span in exam.structure.spans for axis in span if train.shape[axis] <= 400}
    window = busiest_window(train, int(stretch * _SAMPLE), tuple(sorted(spanned | set(first.learned or ()))))
    index = np.unravel_index(exam.holdout.where, train.shape)
    inside = np.all([(part.start <= i) & (i < part.stop) for i, part in zip(index, window, strict=True)], 0)
    return window if np.count_nonzero(inside) >= _FEWEST else None


def race(
    exam: Exam, first: Kriging, firsts: list[Candidate], folding: Folding | None, effort: Effort, whole: bool, run: Run
) -> tuple[dict[Candidate, Attempt], dict[str, float]]:
    """The attempts worth going on with, the best first; and the RMSE of all, by name.

    Unless the exam is on the `whole` data, a survivor must start again, so it must promise more, and few may stay.
    """
    train, structure = exam.holdout.train, exam.structure
    attempts: list[Attempt] = []

    def enter(candidates: list[Candidate], needed: int = 0) -> None:
        def start(number: int) -> Attempt | None:
            if number >= needed and run.out_of_time:
                return None
            attempt = Attempt(candidates[number], train, structure.texture, effort.slack)
            attempt.advance(effort.race_rounds, run).settle(exact=False)
            if not whole:
                attempt.release()
            return attempt

        attempts.extend(attempt for attempt in parallel_map(start, range(len(candidates))) if attempt)

    def leader() -> Attempt:
        return min(attempts, key=lambda attempt: exam.loss(attempt.estimate))

    enter(firsts + rivals(train, structure, exam.kinds, folding, first), len(firsts))
    crossed = _crossed(first, {attempt.candidate: exam.loss(attempt.estimate) for attempt in attempts})
    enter(crossed + second_rivals(train, _is_low_rank(leader().estimate, exam), effort.thorough))
    if exam.loss(leader().estimate) > _EXACT * loss(exam.errors_of_the_mean()):
        enter(last_rivals(train, leader().candidate, effort.thorough))

    errors = np.stack([exam.errors(attempt.estimate) for attempt in attempts], 1)
    prices = [attempt.candidate.price(train, effort.price * (1 if whole else 4)) for attempt in attempts]
    columns = worth_keeping(errors, exam.labels, count_holes([exam]), prices)
    costly = sorted((column for column in columns[1:] if prices[column]), key=bool)  # the first Kriging goes first
    kept = [attempts[column] for column in columns if whole or column not in costly[_MOST_RESTARTS - 1 :]]
    scores = {attempt.candidate.described(train): exam.holdout.rmse(attempt.estimate) for attempt in attempts}
    return {attempt.candidate: attempt for attempt in kept}, scores


def _is_low_rank(estimate: Array, exam: Exam) -> bool:
    """Whether `estimate` predicts about as well from a few leading directions of each axis."""
    long = [axis for axis, size in enumerate(estimate.shape) if size > 1]
    bases = {axis: leading_vectors(estimate, axis, _LOW_RANK) for axis in long if estimate.shape[axis] > _LOW_RANK}
    cut = mode_products(mode_products(estimate, {axis: basis.T for axis, basis in bases.items()}), bases)
    return len(long) > 1 and exam.loss(cut) < _NEARLY * exam.loss(estimate)


def _crossed(first: Kriging, losses: dict[Candidate, float]) -> list[Candidate]:
    """The Kriging that has every change that helped on its own."""
    crossed = first
    for candidate in sorted(losses, key=lambda candidate: -losses[candidate]):
        method = candidate.method
        if (
            isinstance(method, Kriging)
            and not candidate.unfolding
            and losses[candidate] < 0.995 * losses[Candidate(first)]
        ):
            crossed = replace(
                crossed, **{key: value for key, value in vars(method).items() if value != vars(first)[key]}
            )
    return [] if Candidate(crossed) in losses else [Candidate(crossed)]
