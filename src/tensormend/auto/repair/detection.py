"""Which values are wrong: first those that are wrong together, as lines and runs, and then the single ones."""

from dataclasses import replace

import numpy as np

from ...algebra.types import Array
from ...core.problem import Problem
from ...core.run import Run
from .low_rank import exact_fit, first_guess
from .readings import Readings, ordered_despite_outliers
from .search import OutlierSearch, Round
from .shifts import shifted_runs, stripes
from .stuck import stuck_runs, wild_codes

_FEWEST = 12  # among fewer values, none can be called wrong


class Detection:
    """`exact` is the data without its wrong values and gaps, where that turns out to be exactly of low rank."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._sensitivity = run.sensitivity
        self._search: OutlierSearch | None = None
        self.exact: Array | None = None
        x = np.where(problem.observed, problem.values, np.nan)

        coded = wild_codes(x)
        x[coded] = np.nan
        ordered = ordered_despite_outliers(replace(problem, observed=problem.observed & ~coded))
        stuck = stuck_runs(x, ordered, run.sensitivity)
        x[stuck] = np.nan
        shifted = (shifted_runs if len(ordered) == 1 else stripes)(x, ordered, run.sensitivity) & ~np.isnan(x)
        x[shifted] = np.nan
        self._kinds = {
            "with a wild code": coded,
            "in dead lines or stuck runs": stuck,
            "in stripes or shifted runs": shifted,
        }

        if not ordered and (fit := exact_fit(x, problem.rng(), run)):
            self.exact, tolerance = fit
            self._kinds["off an exact fit of low rank"] = np.abs(x - self.exact) > tolerance / run.sensitivity
        elif np.count_nonzero(~np.isnan(x)) >= _FEWEST:
            readings = Readings.of(x, ordered)
            del x
            readings, guess = (readings, None) if ordered else first_guess(readings, run)
            self._search = OutlierSearch(readings, guess, problem.rng())

    def advance(self) -> Round:
        return self._search.advance() if self._search else Round(0.0, 0.0)

    def close(self) -> dict[str, Array]:
        """The wrong values by the last round, kind by kind. Frees the search's memory."""
        search, self._search = self._search, None
        if not search:
            return self._kinds
        return {"on their own": search.readings.restored(search.flags(self._sensitivity)), **self._kinds}
