"""A vector autoregression, fitted to series with gaps by stochastic EM (Celeux and Diebolt, 1985)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...algebra.fields.layers import layered_fill
from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.markov import Conditional, Dynamics
from ...algebra.types import Array, Axes
from ...core import checks
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import GaussianState, Samples
from ...core.transform import Viewed
from ...structure import traits
from ...structure.periods import with_period
from ...structure.table import AsTable
from .rows import shrunk
from .warping import Warp

LARGEST_WINDOW = 600  # lags × series
_USUAL_WINDOW = 180  # past this, the other series say more than older steps do
_TAIL = 4  # degrees of freedom of the Student t that weighs the rows
_RIDGES = 10 ** np.arange(-1, 6.1, 0.5)
_WILDEST = 20  # spreads: a burst must not be passed on to the other series in full
_WANDERS = 0.8  # on other stretches: the seasons change how series stand to each other
_MOST_WINDOWS = 40_000
_DRAWN = 6000  # entries: a smaller table is drawn several times a round, to calm the noise


@dataclass(frozen=True)
class VectorAutoregression(Learner):
    """Each step of all series is a linear function of the steps before it, plus a daily pattern and correlated noise.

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
        return VARState(VARParameters(warp, _profile(table, warp), None), table, view, self, run.slack)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(with_period(problem), run, self.rounds, problem.mean_filled())


def has_series(problem: Problem) -> bool:
    """Whether the data is series in time, and few enough to follow each other."""
    view = AsTable.of(problem)
    timed = problem.axes[view.rows[0]].role == "time" or problem.axes[view.rows[0]].period
    lone = len(problem.ordered) == 1 or (bool(timed) and sum(size > 1 for size in problem.shape) == 2)
    return (
        lone and view.rows[0] in problem.ordered and view.width <= min(LARGEST_WINDOW, 4 * problem.shape[view.rows[0]])
    )


def usual_lags(table: Problem) -> int:
    """A few; and as far as past one period, where that leaves many rows for each coefficient."""
    steps, width = table.shape
    rows = table.count / width
    borne = min(rows / (12 * width), 2 + (table.axes[0].period or 10), 3e7 / table.values.size, _USUAL_WINDOW / width)
    return max(1, int(min(max(3, borne), rows / 10, steps - 1, LARGEST_WINDOW / width, 50)))


@dataclass(frozen=True, eq=False)
class VARParameters:
    warp: Warp
    profile: Array  # the mean at each step of a cycle
    dynamics: Dynamics | None

    def anomalies(self, problem: Problem, phase: int, dtype: type) -> tuple[Array, Array]:
        """The warped values as a table, less their usual ones at that step of the cycle; and those."""
        table = problem.rearranged(lambda x: x.reshape(len(x), -1))
        steps, cycle = len(table.values), len(self.profile)
        means = self.profile[(np.arange(steps) + phase) % cycle] if cycle > 1 else self.profile
        data = self.warp.values(table, dtype)
        data -= means * table.observed
        return data.clip(-_WILDEST, _WILDEST, out=data), means

    def on(self, problem: Problem, phase: int) -> "VARState":
        view = AsTable((0,), problem.shape)
        return VARState(self, view.forward(problem), view, VectorAutoregression(), phase=phase)


class VARState(GaussianState):
    def __init__(
        self,
        learned: VARParameters,
        table: Problem,
        view: AsTable,
        method: VectorAutoregression,
        slack: float = 1,
        phase: int = 0,
    ) -> None:
        self.learned, self.view, self.method, self.slack = learned, view, method, slack
        self.observed, self.rng = table.observed, table.rng()
        # Very smooth series need double precision; large tables are never that smooth.
        dtype = np.float64 if table.values.size < 200_000 else np.float32
        data, self.mean = learned.anomalies(table, phase, dtype)
        self.fill = layered_fill(data, self.observed, (0,))
        self.draws = np.stack([self.fill] * min(8, 1 + _DRAWN // data.size * bool(method.lags)))
        self.weights = np.ones(self.draws.shape[:2], dtype)
        self.conditional = learned.dynamics and Conditional(learned.dynamics, self.observed)

    def step(self) -> None:
        if self.conditional and (self.weights == 1).all():  # carried over from other gaps
            self._draw(self.conditional)
        dynamics = _fitted(self.draws, self.weights, self.method.lags or 1, float(self.observed.mean()))
        self.learned = replace(self.learned, dynamics=dynamics)
        self.conditional = Conditional(dynamics, self.observed)
        self._draw(self.conditional)

    def _draw(self, conditional: Conditional) -> None:
        conditional.solve(self.draws, 0.03 * self.slack, self.rng)
        width = self.draws.shape[-1]
        tail = _TAIL if self.method.robust else 1000
        weights = (tail + width) / (tail + np.square(conditional.dynamics.innovations(self.draws)).sum(-1))
        self.weights = weights / weights.mean()

    def predict(self, exact: bool = True) -> Array:
        assert self.conditional
        self.conditional.solve(self.fill[None], 0.003 if exact else 0.02)
        return self.view.inverse(self.learned.warp.inverse((self.fill + self.mean).astype(self.learned.warp.dtype)))

    def condition(self, problem: Problem) -> "VARState":
        return VARState(self.learned, self.view.forward(problem), self.view, self.method, self.slack)

    def surprise(self) -> float:
        assert self.conditional
        squares = np.square(self.conditional.dynamics.innovations(self.fill[None])).sum(-1)
        return float(np.minimum(squares, 50 * self.fill.shape[1]).sum()) / max(1, int(self.observed.sum()))

    def parameters(self) -> VARParameters:
        assert self.learned.dynamics
        return replace(self.learned, dynamics=replace(self.learned.dynamics, dtype="float64", wanders=_WANDERS))

    def sampler(self) -> Samples:
        assert self.conditional
        return Viewed(self.conditional, self.view)


def _profile(table: Problem, warp: Warp) -> Array:
    """The mean cycle of each series. Each harmonic is shrunk by how much it varies from one cycle to the next."""
    from scipy.ndimage import uniform_filter1d

    period, width = table.axes[0].period or 1, table.shape[1]
    cycles = len(table.values) // period
    if period == 1 or cycles < 3:
        return np.zeros((1, width), np.float32)
    known = table.observed[: cycles * period].reshape(cycles, period, width)
    values = warp.values(table)[: cycles * period].reshape(known.shape)
    counts, means = np.maximum(known.sum(0), 1), np.zeros((period, width), np.float32)
    for _ in range(3):  # a cycle's own level must not leak into the steps at which it happens to be observed
        levels = ((values - means) * known).sum(1, keepdims=True) / np.maximum(known.sum(1, keepdims=True), 1)
        means = (((values - levels) * known).sum(0) / counts).astype(np.float32)
    noise = (
        np.sum(np.abs(np.fft.rfft((values - levels - means) * known / counts, axis=1)) ** 2, 0) * cycles / (cycles - 1)
    )
    harmonics = np.fft.rfft(pyramid_fill(means, np.asarray(known.any(0)), (0,), 0), axis=0)
    power = np.abs(harmonics) ** 2
    gains = (1 - 1.5 * noise / np.maximum((power + uniform_filter1d(power, 5, 0)) / 2, 1e-30)).clip(0)
    gains[0] = 0
    return np.fft.irfft(harmonics * gains, period, axis=0).astype(np.float32)


def _fitted(draws: Array, weights: Array, lags: int, share: float) -> Dynamics:
    """Weighted ridge regression of each row on the `lags` before it. Only a `share` of the values is evidence."""
    copies, steps, width = draws.shape
    size, gram = lags * width, np.zeros(((lags + 1) * width + 1,) * 2)
    starts = np.arange(steps - lags)[:: 1 + (steps - lags) // _MOST_WINDOWS]
    for part in np.array_split(starts, 1 + len(starts) * copies * size // 2**20):
        windows = draws[:, part[:, None] + np.arange(lags + 1)].reshape(-1, size + width)
        windows = np.c_[windows, np.ones(len(windows), draws.dtype)] * np.sqrt(weights[:, part + lags]).reshape(-1, 1)
        gram += windows.T @ windows
    count, floor = max(1.0, len(starts) * share), 100 * np.finfo(draws.dtype).eps ** 0.8
    means = gram[-1, :-1] / max(gram[-1, -1], 1e-30)
    gram = gram[:-1, :-1] / max(gram[-1, -1], 1e-30) - np.outer(means, means) + floor * np.eye(size + width)
    past, cross, present = gram[:size, :size], gram[:size, size:], gram[size:, size:]

    # Each series' own autoregression, under a prior that fades with the lag.
    own = np.arange(size).reshape(lags, width).T
    ages, series = np.arange(lags, 0, -1.0), np.arange(width)[:, None]
    blocks, pulls = past[own[:, :, None], own[:, None]], cross[own, series][..., None]
    noise = np.maximum(np.diag(present) - (pulls.mT @ np.linalg.solve(blocks, pulls))[:, 0, 0], floor)
    start = np.zeros((size, width))
    start[own, series] = np.linalg.solve(blocks + noise[:, None, None] * np.diag(2 * ages**1.5 / count), pulls)[..., 0]

    left = cross - past @ start
    covariance = present - start.T @ cross - left.T @ start
    scales = np.outer(ages**-2, noise**-0.5).ravel()
    variances, directions = np.linalg.eigh(past * scales * scales[:, None])
    variances, projected = variances.clip(0), directions.T @ (left * scales[:, None])
    gains = 1 / (variances + _RIDGES[:, None] / count)
    freedom, explained = gains @ variances + min(lags, 3), gains * (2 - gains * variances)
    residuals = np.maximum(np.diag(covariance) - explained @ projected**2, floor)
    scores = np.log(residuals).mean(1) - 2 * np.log(np.maximum(1 - 1.4 * freedom / count, 1e-9))
    best = len(scores) - 1 - int(np.argmin(scores[::-1]))
    coefficients = start + scales[:, None] * (directions @ (projected * gains[best, :, None]))
    covariance = (covariance - projected.T @ (projected * explained[best, :, None])) / max(
        1 - freedom[best] / count, 0.3
    )
    covariance = shrunk(covariance + floor * np.eye(width), max(count - freedom[best], 2))
    return Dynamics(
        coefficients, covariance, means[size:] - means[:size] @ coefficients, means[:size], draws.dtype.name
    )
