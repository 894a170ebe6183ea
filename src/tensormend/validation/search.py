"""Choose a rank, or any other size, on held-out entries."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..algebra.types import Array
from ..core.loop import DivergedError, solve
from ..core.method import Method
from ..core.problem import Problem
from ..core.run import Run
from .holdout import hold_out

WORTHWHILE = 0.98  # a larger size must cut the error to this share
EXACT = 1e-3  # of the held-out values' own spread: nothing is left to gain
UNSETTLED = 1e-2  # the least change that a method reports while it is still choosing, so that the run goes on
_PATIENCE = 2
_SHARE, _ENOUGH = 0.05, 4000  # of the observed entries: so many measure an error to about 2 %


def scattered(observed: Array, rng: np.random.Generator) -> Array:
    """The flat indices of a few observed entries, for a method to hold out while it runs. There may be none."""
    known = np.flatnonzero(observed)
    return rng.choice(known, min(int(_SHARE * len(known)), _ENOUGH), replace=False)


def ladder(least: int, most: int, growth: float = 1.5) -> list[int]:
    """Sizes that grow by about `growth` from `least` to `most`.

    >>> ladder(1, 20)
    [1, 2, 3, 4, 6, 9, 14, 20]
    """
    sizes = [min(least, most)]
    while sizes[-1] < most:
        sizes.append(min(most, max(sizes[-1] + 1, round(sizes[-1] * growth))))
    return sizes


def choose_size(
    build: Callable[[int], Method],
    sizes: list[int],
    problem: Problem,
    run: Run,
    *,
    max_iter: int | None = None,
    tol: float | None = None,
    margin: float = WORTHWHILE,
) -> int:
    """The size whose method fills held-out entries best. Climbs `sizes` until two in a row miss the `margin`."""
    holdouts = hold_out(problem) if len(sizes) > 1 else []
    if not holdouts:
        return sizes[0]
    holdout, trial = holdouts[0], run.inner("choosing the rank", share=0.6, max_iter=max_iter, tol=tol)
    best, least, failures = sizes[0], math.inf, 0
    for size in sizes:
        error = math.inf
        with suppress(DivergedError):
            error = holdout.rmse(solve(build(size), holdout.train, trial).fit.estimate)
        if error < margin * least:
            best, least, failures = size, error, 0
        else:
            failures += 1
        if failures == _PATIENCE or least <= EXACT * holdout.truth.std() or trial.out_of_time:
            break
    return best
