"""Kriging with a covariance that is learned from the data, and patch refinement for pictures."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...algebra.fields import spectral
from ...algebra.fused import refill
from ...algebra.modes import mode_product, other_axes
from ...algebra.types import Array, Axes
from ...core import checks
from ...core.empty_slices import occupied
from ...core.method import Fit, Iterate, Learner
from ...core.problem import Problem
from ...core.run import Run
from ...core.state import GaussianState, Samples
from ...core.transform import Transpose, Viewed
from ...structure import traits
from ...structure.gaps import GapKind, gap_kinds
from .field import GaussianField
from .patches import Patches
from .warping import Warp

_LONGEST_OWN_BASIS = 1500


@dataclass(frozen=True)
class Kriging(Learner):
    """The mean of a Gaussian process whose spectrum, and whose basis along some axes, are learned from the data.

    Parameters
    ----------
    learned : sequence of int, optional
        The axes whose basis is learned; the others keep the DCT. By default the unordered axes, and an ordered one
        whose slices have much in common, such as the bands of a cube.
    power : float, optional
        Fit nonnegative series raised to this power, which tames heavy tails. By default 1, ½ or ¼, by their skew.
    scaled : sequence of int, optional
        The axes along which each slice gets its own scale. By default the unordered ones whose slices differ widely.
    rounds : int, default 10
        Rounds of learning.
    patches : int, optional
        Rounds in which each patch is conditioned on the patches like it. By default 4 for a picture, else none.

    Examples
    --------
    >>> import numpy as np
    >>> import tensormend as tm
    >>> wave = np.sin(np.arange(200) / 9)
    >>> filled = tm.complete(wave, gaps=np.arange(200) % 5 == 2, method="kriging").data
    >>> bool(abs(filled - wave).max() < 0.01)
    True
    """

    learned: Axes | None = None
    power: float | None = None
    scaled: Axes | None = None
    rounds: int = 10
    patches: int | None = None
    _texture: traits.Texture | None = field(default=None, repr=False, compare=False, kw_only=True)

    name = "kriging"

    def __post_init__(self) -> None:
        self._set(
            learned=checks.axis_list("learned", self.learned),
            scaled=checks.axis_list("scaled", self.scaled),
            power=None if self.power is None else checks.number("power", self.power, 0.1, 1),
            rounds=checks.integer("rounds", self.rounds),
            patches=None if self.patches is None else checks.integer("patches", self.patches, 0),
        )

    def check(self, problem: Problem) -> None:
        for axis in checks.axes("learned", self.learned or (), problem.order):
            checks.require_memory(80 * problem.shape[axis] ** 2, f"learning axis {axis}", "leave it out of learned")

    def bridged_axes(self, problem: Problem) -> Axes:
        return problem.ordered

    def resolve(self, problem: Problem, run: Run) -> Self:
        if self.learned is None:
            learned = usual_learned(problem, gap_kinds(problem))
        else:
            learned = checks.axes("learned", self.learned, problem.order)
        if self.scaled is None:
            scaled = traits.own_scale_axes(problem)
        else:
            scaled = checks.axes("scaled", self.scaled, problem.order)
        layout = Patches.of(problem, learned)
        usual_patches = 4 if layout and len(layout.shape.size) == 2 else 0
        return replace(
            self,
            learned=learned,
            power=traits.taming_power(problem, scaled) if self.power is None else self.power,
            scaled=scaled,
            patches=usual_patches if self.patches is None or not layout else self.patches,
        )

    def start(self, problem: Problem, run: Run) -> "KrigingState":
        learned = tuple(axis for axis in self.learned or () if problem.shape[axis] > 1)
        along = tuple(axis for axis in problem.ordered if axis not in learned) or problem.ordered
        warp = Warp.fitted(problem, self.power or 1, along, self.scaled or ())
        axes = tuple(sorted(range(problem.order), key=problem.shape.__getitem__))  # BLAS likes the longest last
        bases = {}
        for axis in problem.ordered:
            info = problem.axes[axis]
            if problem.shape[axis] > _LONGEST_OWN_BASIS:
                continue
            if info.positions is not None:
                bases[axes.index(axis)] = spectral.uneven_matrix(info.positions)
            elif info.wraps:
                bases[axes.index(axis)] = spectral.circle_matrix(problem.shape[axis])
        ordered = tuple(sorted(map(axes.index, problem.ordered)))
        learned = tuple(sorted(map(axes.index, learned)))
        texture = self._texture or traits.gap_texture(problem, gap_kinds(problem))
        return KrigingState(warp, axes, problem, ordered, learned, texture, run.slack, bases)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        x = problem.mean_filled()
        yield from self.learning(problem, run, self.rounds, x)
        if layout := Patches.of(problem, self.learned or ()):
            for phase in range(self.patches or 0):
                yield Iterate(*refill(x, layout.refined(x, problem, phase), problem.observed), lambda: Fit(x))


def learnable(problem: Problem, axes: Axes) -> Axes:
    """Those of `axes` that have enough fibres to learn a basis from, at a fair cost."""
    size = problem.values.size
    longest = min(traits.LONGEST_LEARNED, (40 * size) ** 0.5, size - 1)
    affordable = (axis for axis in axes if 1 < problem.shape[axis] <= longest)
    # Nothing ties an empty slice to the others, so a learned basis makes up a story for it.
    return tuple(axis for axis in affordable if occupied(problem.observed, axis).mean() > 0.9)


def usual_learned(problem: Problem, kinds: list[GapKind]) -> Axes:
    """The unordered axes; and in a cube, an ordered one whose slices are alike.

    Not so under clouds: they hide other parts of each map, and a basis across the maps would learn the clouds.
    """
    total = sum(kind.entries for kind in kinds)
    cloudy = any(len(kind.runs) > 1 and not kind.whole and kind.entries > total / 4 for kind in kinds)
    axes = other_axes(problem.order, *problem.ordered)
    if len(problem.ordered) > 2 and not cloudy and (alike := traits.low_rank_axis(problem)) is not None:
        axes = tuple(sorted((*axes, alike)))
    return learnable(problem, axes)


@dataclass(frozen=True, eq=False)
class KrigingParameters:
    """All that is learned, without the data. The axes of the last four fields are in the order `axes`."""

    warp: Warp
    axes: Axes
    ordered: Axes
    bases: tuple[Array | None, ...]  # None is the DCT
    knots: tuple[Array, ...]
    log_spectrum: Array  # at the knots; along time, at every frequency

    def on(self, problem: Problem, phase: int) -> "KrigingState":
        bases = {axis: basis for axis, basis in enumerate(self.bases) if basis is not None}
        everywhere = replace(problem, domain=None)  # a series that is absent must count as one that is empty does
        texture = traits.gap_texture(everywhere, gap_kinds(everywhere)) if problem.count else "holes"
        state = KrigingState(self.warp, self.axes, problem, self.ordered, (), texture, 1, bases)

        time = self.axes.index(0)
        n_steps = problem.shape[0]
        knots = list(self.knots)
        knots[time] = spectral.knots(n_steps, 12, 2)
        spectrum = np.moveaxis(np.exp(self.log_spectrum), time, 0)
        bands = _band_means(len(spectrum), n_steps)[knots[time].astype(np.intp)]
        resampled = np.tensordot(bands, spectrum, 1)
        state.field.adopt(knots, np.moveaxis(np.log(resampled), 0, time))
        return state


def _band_means(n_old: int, n_new: int) -> Array:
    """The matrix from the power at the DCT frequencies of one length to its mean in the bands of another.

    Frequency k stands for the band from k − ½ to k + ½, and so the first for half a band.
    """
    new_edges = np.maximum(np.arange(n_new + 1) - 0.5, 0) * n_old / n_new
    old_starts = np.maximum(np.arange(n_old) - 0.5, 0)
    old_widths = np.r_[0.5, np.ones(n_old - 1)]
    overlaps = np.diff(np.clip(new_edges[:, None] - old_starts, 0, old_widths), axis=0)
    overlaps[overlaps.sum(1) == 0, -1] = 1
    return overlaps / overlaps.sum(1, keepdims=True)


class KrigingState(GaussianState):
    """A resolved `Kriging` at work, in the problem's own units and order of axes."""

    def __init__(
        self,
        warp: Warp,
        axes: Axes,
        problem: Problem,
        ordered: Axes,
        learned: Axes,
        texture: traits.Texture,
        slack: float,
        bases: dict[int, Array],
    ) -> None:
        self.warp = warp
        self.axes = axes
        self.turn = Transpose(axes)
        self.field = GaussianField(*self._arranged(problem), ordered, learned, texture, problem.seed, slack, bases)

    def _arranged(self, problem: Problem) -> tuple[Array, Array]:
        data, observed = (x.transpose(self.axes) for x in (self.warp.values(problem), problem.observed))
        return np.ascontiguousarray(data), np.ascontiguousarray(observed)

    def step(self) -> None:
        self.field.learn()

    def predict(self, exact: bool = True) -> Array:
        return self.warp.inverse(self.turn.inverse(self.field.mean(exact)))

    def condition(self, problem: Problem) -> Self:
        state = copy(self)
        state.field = self.field.given(*self._arranged(problem))
        return state

    def surprise(self) -> float:
        return self.field.energy()

    def parameters(self) -> KrigingParameters:
        field = self.field
        time = self.axes.index(0)
        bases = tuple(
            field.basis.matrix(axis) if axis in field.special and axis != time else None
            for axis in range(len(self.axes))
        )
        log_spectrum = mode_product(field.log_spectrum, field.spline_matrix(time), time)
        warp = replace(self.warp, centre=self.warp.centre.mean(0, keepdims=True))  # no step has a level of its own
        return KrigingParameters(warp, self.axes, field.ordered, bases, tuple(field.splines.knots), log_spectrum)

    def sampler(self) -> Samples:
        return Viewed(self.field.without_data(), self.turn)
