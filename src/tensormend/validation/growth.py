"""Choose among models that come in order of size, where each may start from the one before."""

import math
from collections.abc import Iterable
from typing import TypeVar

from ..core.run import Run
from .holdout import Holdout
from .search import EXACT, WORTHWHILE

Choice = TypeVar("Choice")


def best_so_far(
    trials: Iterable[tuple[Choice, float]], holdout: Holdout, run: Run, *, patience: int = 2, margin: float = WORTHWHILE
) -> tuple[Choice, float]:
    """The choice with the least error on `holdout`, and that error.

    A later choice wins only if it cuts the error to the share `margin`. Reads `trials` until `patience` in a row lose.
    """
    winners: list[Choice] = []
    least, failures = math.inf, 0
    for choice, error in trials:
        failures += 1
        if error < margin * least or not winners:
            winners, least, failures = [choice], error, 0
        if failures == patience or least <= EXACT * holdout.truth.std() or run.out_of_time:
            break
    return winners[0], least
