"""Kriging for maps with large holes: a trend, open edges, and a covariance that may slant."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...algebra.fields.spectral import Basis, Splines
from ...algebra.fields.torus import PolarSplines, TorusBasis
from ...algebra.modes import other_axes
from ...algebra.types import Array, Axes
from ...core import checks
from ...core.method import Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import Samples, Sampling
from ...core.transform import Transform, Transpose, Viewed
from ...structure import traits
from .field import GaussianField
from .kriging import learnable
from .warping import Warp

_MARGIN = 0.2  # of each side: the unobserved strip that keeps opposite edges apart on the torus
_STEADY = 0.002  # a slope that the observed cells span less well than this share of a whole map does is damped


@dataclass(frozen=True)
class UniversalKriging(Learner):
    """A plane for each map, plus a Gaussian field whose spectrum is learned by frequency and direction.

    Parameters
    ----------
    power : float, optional
        Fit nonnegative data raised to this power, which tames heavy tails. By default 1, ½ or ¼, by its skew.
    rounds : int, default 8
        Rounds of learning.

    Notes
    -----
    The two longest ordered axes are the map. `Kriging` mirrors a map at its edges, so its fill levels off there, and
    it cannot tell one diagonal from the other. Here the map lies on a larger torus, the rest of which is unobserved.

    Examples
    --------
    >>> import numpy as np
    >>> import tensormend as tm
    >>> y, x = np.mgrid[:40, :60]
    >>> land = x + np.sin((x + y) / 3)
    >>> bool(abs(tm.complete(land, gaps=x - y > 45, method="universal-kriging").data - land).max() < 1)
    True
    """

    power: float | None = None
    rounds: int = 8

    name = "universal-kriging"
    least_order = 2

    def __post_init__(self) -> None:
        self._set(
            power=None if self.power is None else checks.number("power", self.power, 0.1, 1),
            rounds=checks.integer("rounds", self.rounds),
        )

    def bridged_axes(self, problem: Problem) -> Axes:
        return problem.ordered

    def resolve(self, problem: Problem, run: Run) -> Self:
        return replace(self, power=self.power or traits.taming_power(problem, problem.variables))

    def start(self, problem: Problem, run: Run) -> "_State":
        plane = map_axes(problem)
        warp = Warp.fitted(problem, self.power or 1, plane, traits.own_scale_axes(problem))
        return _State(warp, _OnTorus.of(problem, plane), problem, run.slack)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return self.learning(problem, run, self.rounds, problem.mean_filled())


def map_axes(problem: Problem) -> Axes:
    """Those that the labels call space, or else the longest ordered ones."""
    ranks = [
        (axis.role == "space", number in problem.ordered, problem.shape[number], number)
        for number, axis in enumerate(problem.axes)
    ]
    return tuple(sorted(rank[-1] for rank in sorted(ranks)[-2:]))


@dataclass(frozen=True)
class _OnTorus(Transform):
    """The map's axes go last, and get a margin unless they wrap."""

    turn: Transpose
    sides: tuple[int, ...]
    margins: tuple[int, ...]

    @classmethod
    def of(cls, problem: Problem, plane: Axes) -> Self:
        from scipy.fft import next_fast_len

        sides = tuple(problem.shape[axis] for axis in plane)
        margins = tuple(
            0 if problem.axes[axis].wraps else next_fast_len(side + 4 + int(_MARGIN * side), real=True) - side
            for axis, side in zip(plane, sides, strict=True)
        )
        return cls(Transpose((*other_axes(problem.order, *plane), *plane)), sides, margins)

    def padded(self, x: Array) -> Array:
        """Of an array that is already turned."""
        return np.pad(x, [(0, 0)] * (x.ndim - 2) + [(margin // 2, margin - margin // 2) for margin in self.margins])

    def cut(self, x: Array) -> Array:
        rows, columns = (slice(m // 2, m // 2 + side) for m, side in zip(self.margins, self.sides, strict=True))
        return x[..., rows, columns]

    def forward(self, problem: Problem) -> Problem:
        return self.turn.forward(problem).rearranged(self.padded)

    def inverse(self, x: Array) -> Array:
        return self.turn.inverse(self.cut(x))


class _TorusField(GaussianField):
    # The slow waves, which decide the middle of a large hole, are the last to converge.
    most_steps = 32
    goals: ClassVar[dict[str, float]] = {"holes": 1e-4}
    floor = 1e-4
    power = 1

    def _frame(self, bases: Mapping[int, Array]) -> tuple[Basis, Splines]:
        shape = self.data.shape
        return TorusBasis(shape, self.learned), PolarSplines(shape, [*map(self._knots, range(len(shape) - 2))])

    def _laplacian(self) -> Array:
        assert isinstance(self.splines, PolarSplines)
        return super()._laplacian() + (2 * np.pi * self.splines.radii[:, None]) ** 2


class _State(Sampling):
    """The trend is fitted once, and the field learns what it leaves."""

    def __init__(self, warp: Warp, view: _OnTorus, problem: Problem, slack: float) -> None:
        self.warp = warp
        self.view = view
        axes = view.turn.axes
        self.trend = _planes(*self._turned(problem), [bool(margin) for margin in view.margins])
        ordered = {axes.index(axis) for axis in problem.ordered} | {len(axes) - 2, len(axes) - 1}
        learned = tuple(axes.index(axis) for axis in learnable(problem, axes[:-2]) if axis not in problem.ordered)
        self.field = _TorusField(*self._rest(problem), tuple(sorted(ordered)), learned, "holes", problem.seed, slack)

    def _turned(self, problem: Problem) -> tuple[Array, Array]:
        return self.warp.values(problem).transpose(self.view.turn.axes), problem.observed.transpose(self.view.turn.axes)

    def _rest(self, problem: Problem) -> tuple[Array, Array]:
        values, observed = self._turned(problem)
        return self.view.padded((values - self.trend) * observed), self.view.padded(observed)

    def step(self) -> None:
        self.field.learn()

    def predict(self, exact: bool = True) -> Array:
        return self.warp.inverse(self.view.turn.inverse(self.view.cut(self.field.mean(exact)) + self.trend))

    def condition(self, problem: Problem) -> Self:
        state = copy(self)
        state.field = self.field.given(*self._rest(problem))
        return state

    def sampler(self) -> Samples:
        return Viewed(self.field.without_data(), self.view)


def _planes(values: Array, observed: Array, sloping: list[bool]) -> Array:
    """For each map its least-squares plane, which leans on the plane of all where little of the map is seen."""
    rows, columns = (
        np.linspace(-1, 1, side, dtype=np.float32) * slopes
        for side, slopes in zip(values.shape[-2:], sloping, strict=True)
    )
    terms = np.stack(np.broadcast_arrays(np.float32(1), rows[:, None], columns)).reshape(3, -1)
    cells = terms.shape[1]
    products = (terms[:, None] * terms).reshape(9, cells)
    grams = (observed.reshape(-1, cells).astype(np.float32) @ products.T).reshape(-1, 3, 3)
    moments = values.reshape(-1, cells) @ terms.T
    ridge = _STEADY * cells * np.eye(3)
    common = np.linalg.solve(grams.mean(0) + 1e-3 * ridge, moments.mean(0))
    own = np.linalg.solve(grams + ridge, (moments + ridge @ common)[..., None])[..., 0]
    return (own.astype(np.float32) @ terms).reshape(values.shape)
