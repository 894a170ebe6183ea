"""What `complete`, `repair` and `denoise` return."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ..core import checks
from ..core.records import Question, Recovery
from .estimate import Estimate, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..review.listing import Change


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Recovery):
    """The recovered data, and how it came about.

    Attributes
    ----------
    data
        The recovered values, in the container that came in.
    was_filled, domain
        True where a gap was filled; true where a value can exist.
    outliers
        From `repair`: true where a value was judged wrong. Else None.
    events : tuple of Change
        From `repair`: every change, a row for each run, which ``apply=`` takes back. Else, and if lazy, None.
    std
        With ``uncertainty=True``: a standard error for each filled entry, and 0 where observed. Else None.
    expected_error
        From the default: the RMSE to expect on the gaps, in the data's units, measured on held-out entries. It
        broadcasts to `data`, with one figure for each series or channel that has its own scale. Else None.
    noise
        From `denoise`: the standard deviation of the noise, shaped like `expected_error`, and 0 for a series that was
        left as it is. Else None.
    model : TensorRing, Tucker, CP or None
        The fitted decomposition, in the data's units.
    method : Method
        What ran, with every chosen parameter filled in.
    converged : bool or None
        None for a lazy result.
    history : tuple of Step
    """

    @property
    def events(self) -> "tuple[Change, ...] | None":
        return tuple(row.change for listing in self._listings for row in listing.rows) if self._listings else None

    def quantile(self, level: float) -> Any:
        """The value that each gap's truth lies below with this chance, in the container of `data`."""
        _ends(level)
        return self._asked("quantile")(Question(level=float(level)))

    def interval(self, level: float = 0.9) -> tuple[Any, Any]:
        """The lower and upper ends between which each gap's truth lies with this chance."""
        self._asked("interval")
        low, high = _ends(level)
        return self.quantile(low), self.quantile(high)

    def draws(self, count: int, seed: int = 0) -> Iterator[Any]:
        """Plausible complete data sets, one at a time. Their errors vary together as the fill's do."""
        answers = self._asked("draws")
        seed = checks.integer("seed", seed, 0)
        return (answers(Question(seed=(seed, number))) for number in range(checks.integer("count", count)))

    def propagate(
        self, function: Callable[[Any], Any], level: float = 0.9, *, draws: int = 100, seed: int = 0
    ) -> Estimate:
        """What `function` makes of the data, and how far the gaps leave that in doubt.

        Returns its `value` on `data`, and over the draws its `std` and the ends `low` and `high` of an interval. Each
        has the form that `function` returns: a number, an array, or a pandas or xarray object.
        """
        self._asked("propagate")
        levels = _ends(level)
        count = checks.integer("draws", draws, 2)
        return Estimate.of(function(self.data), map(function, self.draws(count, seed)), levels)

    def _asked(self, name: str) -> Callable[[Question], Any]:
        """What answers for quantiles and draws. `name` is the method that needs it."""
        if self._answers is None:
            raise ValueError(f"{name} needs the errors of the fill; pass uncertainty=True to the call that made it")
        return self._answers

    def plot(self) -> "Figure":
        """A Matplotlib figure of the data before and after."""
        from ..report.plots import plot_result

        return plot_result(self)

    def __repr__(self) -> str:
        facts = []
        if self._plain:
            facts.append(f"shape={getattr(self.data, 'shape', self._plain.after.shape)}")
            facts.append(f"filled={np.count_nonzero(self._plain.was_filled)}")
            if self._plain.outliers is not None:
                facts.append(f"outliers={np.count_nonzero(self._plain.outliers)}")
            for name in ("expected_error", "noise"):
                if (figures := getattr(self, name)) is not None:
                    facts.append(f"{name}={_span(figures)}")
        facts += [f"method={self.method!r}", f"converged={self.converged}", f"iterations={self.iterations}"]
        return f"Result({', '.join(facts)})"


def _span(figures: Any) -> str:
    numbers = numbers_of(figures)
    low, high = f"{np.nanmin(numbers):.3g}", f"{np.nanmax(numbers):.3g}"
    return low if low == high else f"{low} to {high}"


def _ends(level: float) -> tuple[float, float]:
    """The levels of the two quantiles that enclose this chance."""
    if not 0 < checks.number("level", level, most=1) < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}")
    return (1 - level) / 2, (1 + level) / 2


class _Dense:
    """A field of `Result` that would be as large as the whole tensor."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, result: Result, value: None) -> None:
        pass

    def __get__(self, result: Result | None, owner: type) -> Any:
        if result is None:
            return self
        raise ValueError(
            f"the result of sparse input has no dense {self.name}; "
            "use result.model.at(indices), or result.model.to_array() if it fits in memory"
        )


class SparseResult(Result):
    """The result for a list of entries, which has a model and no arrays."""

    data = _Dense()
    was_filled = _Dense()
    domain = _Dense()

    def plot(self) -> NoReturn:
        raise ValueError("the result of sparse input has no picture; plot result.model.factors, or result.model.at")
