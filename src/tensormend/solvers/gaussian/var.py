"""A vector autoregression, fitted to series with gaps by stochastic EM (Celeux and Diebolt, 1985)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.fields.layers import layered_fill
from ...algebra.markov import Conditional, Dynamics
from ...algebra.types import Array, Axes
from ...core import checks
from ...core.axes import AxisInfo
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import GaussianState, Samples
from ...core.transform import Viewed
from ...structure import traits
from ...structure.periods import with_period
from ...structure.table import AsTable
from ..simple.calendar import Calendar, nearby_days
from .var_fitting import fitted_dynamics
from .warping import Warp

LARGEST_WINDOW = 600  # lags × series
_STUDENT_FREEDOM = 4  # of the t distribution that weighs the rows
_LARGEST_ANOMALY = 20  # spreads: a burst must not be passed on to the other series in full
_WANDERS = 0.8  # the drift's freedom on other stretches, since the seasons change how series stand to each other


@dataclass(frozen=True)
class VectorAutoregression(Learner):
    """Each step of all series is a linear function of the steps before it, plus a calendar and correlated noise.

        xₜ − mₜ = c + Σₖ Aₖ (xₜ₋ₖ − mₜ₋ₖ) + εₜ,    εₜ ~ N(0, Σ),    m what is usual at that hour, day and season

    Parameters
    ----------
    lags : int, optional
        How many steps it looks back. By default as many as the data bears, up to a little more than one period.
    power : float, optional
        Fit nonnegative series raised to this power, which tames heavy tails. By default 1, ½ or ¼, by their skew.
    rounds : int, default 4
        Rounds of learning.
    robust : bool, default True
        Weigh the rows as under a Student t, so that a few bursts do not decide.
    adapts : bool, default True
        Let the daily pattern follow that of the days before and after.

    Notes
    -----
    Time is the axis that the labels name, or else the longest ordered one; all other axes list the series. Each round
    draws the gaps from the model, and fits the model to that draw. A ridge, chosen by generalised cross-validation,
    pulls the coefficients towards each series' own autoregression, and the harder the longer the lag.

    Examples
    --------
    >>> import numpy as np
    >>> import tensormend as tm
    >>> waves = np.sin(np.arange(200)[:, None] / 9 + [0, 1])
    >>> filled = tm.complete(waves, gaps=(np.arange(200) % 20 > 15)[:, None], method="var").data
    >>> bool(abs(filled - waves).max() < 0.05)
    True
    """

    lags: int | None = None
    power: float | None = None
    rounds: int = 4
    robust: bool = True
    adapts: bool = True

    name = "var"

    def __post_init__(self) -> None:
        self._set(
            lags=None if self.lags is None else checks.integer("lags", self.lags),
            power=None if self.power is None else checks.number("power", self.power, 0.1, 1),
            rounds=checks.integer("rounds", self.rounds),
        )

    def check(self, problem: Problem) -> None:
        window = AsTable.of(problem).width * (self.lags or 1)
        checks.require_memory(200 * window**2, f"a window of {window:,} values", "use fewer lags, or method='kriging'")

    def bridged_axes(self, problem: Problem) -> Axes:
        return tuple(axis for axis in AsTable.of(problem).rows if axis in problem.ordered)

    def resolve(self, problem: Problem, run: Run) -> Self:
        table = AsTable.of(problem).forward(problem)
        power = self.power or traits.taming_power(table, (1,))
        return replace(self, lags=self.lags or usual_lags(table), power=power)

    def start(self, problem: Problem, run: Run) -> "VARState":
        view = AsTable.of(problem)
        table = view.forward(problem)
        warp = Warp.fitted(table, self.power or 1, (0,), (1,))
        calendar = Calendar.fitted(warp.values(table), table)
        return VARState(VARParameters(warp, calendar, dynamics=None), table, view, self, run.slack)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(with_period(problem), run, self.rounds, problem.mean_filled())


def has_series(problem: Problem) -> bool:
    """Whether the data is series in time, and few enough to follow each other."""
    view = AsTable.of(problem)
    (time,) = view.rows
    if time not in problem.ordered or view.width > min(LARGEST_WINDOW, 4 * problem.shape[time]):
        return False
    # The columns of a table may be ordered too, as stations along a road are.
    is_timed = problem.axes[time].role == "time" or bool(problem.axes[time].period)
    is_table = sum(size > 1 for size in problem.shape) == 2
    return len(problem.ordered) == 1 or (is_timed and is_table)


def usual_lags(table: Problem) -> int:
    """A few; and as far as past one period, where that leaves many rows for each coefficient."""
    n_steps, width = table.shape
    n_rows = table.count / width
    wanted = min(
        2 + (table.axes[0].period or 10),
        n_rows / (12 * width),  # a dozen rows for each coefficient
        180 / width,  # past this, the other series say more than older steps do
        3e7 / table.values.size,  # for the time that it takes
    )
    possible = min(n_rows / 10, n_steps - 1, LARGEST_WINDOW / width, 50)
    return max(1, int(min(max(3, wanted), possible)))


def most_lags(table: Problem) -> int:
    """As far as past two periods, where that leaves many rows for each coefficient."""
    width = table.shape[1]
    two_periods = 2 * (table.axes[0].period or 12) + 2
    return int(min(two_periods, table.count / width**2 / 15, LARGEST_WINDOW / width, 100))


@dataclass(frozen=True, eq=False)
class VARParameters:
    """All that is learned, without the data."""

    warp: Warp
    calendar: Calendar
    dynamics: Dynamics | None

    def anomalies(self, problem: Problem, phase: int, dtype: type, looks_ahead: bool = True) -> tuple[Array, Array]:
        """The warped values as a table, less their usual ones by the calendar; and those."""
        table = problem.rearranged(lambda x: x.reshape(len(x), -1), (problem.axes[0], AxisInfo(1)))
        data = self.warp.values(table, dtype)
        means = self.calendar.usual(data, table, phase, looks_ahead)
        data -= means * table.observed
        return data.clip(-_LARGEST_ANOMALY, _LARGEST_ANOMALY, out=data), means

    def on(self, problem: Problem, phase: int) -> "VARState":
        view = AsTable((0,), problem.shape)
        return VARState(self, view.forward(problem), view, VectorAutoregression(adapts=False), phase=phase)


class VARState(GaussianState):
    """Stochastic EM on one table: `draws` are completions of it, and `fill` is its conditional mean."""

    def __init__(
        self,
        learned: VARParameters,
        table: Problem,
        view: AsTable,
        method: VectorAutoregression,
        slack: float = 1,
        phase: int = 0,
    ) -> None:
        self.learned = learned
        self.view = view
        self.method = method
        self.slack = slack
        self.observed = table.observed
        self.rng = table.rng()
        # Very smooth series need double precision; large tables are never that smooth.
        dtype = np.float64 if table.values.size < 200_000 else np.float32
        data, self.mean = learned.anomalies(table, phase, dtype)
        if method.adapts:
            nearby = nearby_days(data, table)
            data -= nearby * self.observed
            self.mean = self.mean + nearby
        self.fill = layered_fill(data, self.observed, (0,))
        # A small table is drawn several times a round, to calm the noise. A method with no lags is not to learn.
        n_draws = min(8, 1 + 6000 // data.size) if method.lags else 1
        self.draws = np.stack([self.fill] * n_draws)
        self.weights = np.ones(self.draws.shape[:2], dtype)
        self.conditional = learned.dynamics and Conditional(learned.dynamics, self.observed)

    def step(self) -> None:
        if self.conditional and (self.weights == 1).all():  # carried over from other gaps
            self._draw(self.conditional)
        dynamics = fitted_dynamics(self.draws, self.weights, self.method.lags or 1, float(self.observed.mean()))
        self.learned = replace(self.learned, dynamics=dynamics)
        self.conditional = Conditional(dynamics, self.observed)
        self._draw(self.conditional)

    def _draw(self, conditional: Conditional) -> None:
        """The E step. A row with the whitened innovation e gets the weight (ν + width) / (ν + ‖e‖²)."""
        conditional.solve(self.draws, 0.03 * self.slack, self.rng)
        width = self.draws.shape[-1]
        freedom = _STUDENT_FREEDOM if self.method.robust else 1000
        squares = np.square(conditional.dynamics.innovations(self.draws)).sum(-1)
        weights = (freedom + width) / (freedom + squares)
        self.weights = weights / weights.mean()

    def predict(self, exact: bool = True) -> Array:
        assert self.conditional
        self.conditional.solve(self.fill[None], 0.003 if exact else 0.02)
        warp = self.learned.warp
        return self.view.inverse(warp.inverse((self.fill + self.mean).astype(warp.dtype)))

    def condition(self, problem: Problem) -> "VARState":
        table, learned = self.view.forward(problem), self.learned
        if self.method.lags:  # a mean of a few weeks would give away the entries that are now hidden
            learned = replace(learned, calendar=Calendar.fitted(learned.warp.values(table), table))
        return VARState(learned, table, self.view, self.method, self.slack)

    def surprise(self) -> float:
        assert self.conditional
        squares = np.square(self.conditional.dynamics.innovations(self.fill[None])).sum(-1)
        capped = np.minimum(squares, 50 * self.fill.shape[1])  # one spike is no sign of a change
        return float(capped.sum()) / max(1, int(self.observed.sum()))

    def parameters(self) -> VARParameters:
        assert self.learned.dynamics
        return replace(self.learned, dynamics=replace(self.learned.dynamics, dtype="float64", wanders=_WANDERS))

    def sampler(self) -> Samples:
        assert self.conditional
        return Viewed(self.conditional, self.view)
