"""The default of `separate`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.fields.smoothing import pyramid_fill
from ...algebra.modes import other_axes
from ...algebra.robust import centre_and_spread, quantum, thinned
from ...core.method import Fit, Iterate, Method
from ...core.notes import Remark
from ...core.problem import Problem
from ...core.run import Run
from .background import first_scene, refitted
from .frames import Layout
from .mask import coherent_axes, evidence, moving, widened

_FARTHEST = 1e4  # standard units
_CLEAR = 4.0  # log odds at which a lone pixel, though not in the mask, is kept out of the background
_FAINTEST = 0.025  # of the scene's spread: noise is never taken to be less
_ROUNDS = {"fast": 1, "normal": 8, "best": 16}


@dataclass(frozen=True)
class AutoSeparate(Method):
    """Fits the background to the pixels that do not move, and finds those that do, in turn."""

    time_axis: int
    effort: str = "normal"

    _time: str = field(default="time", repr=False, compare=False, kw_only=True)

    name = "auto"
    jobs = ("separate",)

    @property
    def default_tol(self) -> float:  # type: ignore[override]
        return 0.001 if self.effort == "best" else 0.01

    def __str__(self) -> str:
        return f"a background that follows the light along {self._time}, and a mask of coherent patches"

    def resolve(self, problem: Problem, run: Run) -> "AutoSeparate":
        return replace(self, _time=str(problem.axes[self.time_axis]))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        layout, seen = Layout(problem.shape, self.time_axis), thinned(problem.values[problem.observed])
        centre, spread = centre_and_spread(problem.values, problem.observed)
        unit = max(float(np.ptp(np.quantile(seen, (0.01, 0.99)))) / 4, spread)
        faintest = max(_FAINTEST, quantum(seen) / unit / 2)
        frames = layout.forward(np.where(problem.observed, (problem.values - centre) / unit, np.nan))
        frames = frames.clip(-_FARTHEST, _FARTHEST).astype(np.float32, copy=False)
        scene, mask, axes = first_scene(frames, faintest), np.zeros(frames.shape[1:], bool), None

        def fit() -> Fit:
            background = layout.backward(scene.background).astype(problem.dtype, copy=False) * unit + centre
            return _with_unseen_pixels(
                Fit(background, outliers=layout.backward(np.broadcast_to(mask, frames.shape))), problem, self.time_axis
            )

        for _ in range(_ROUNDS[self.effort]):
            noise = np.hypot(np.maximum(scene.noise, np.median(scene.noise)), np.float32(faintest))
            odds = evidence(frames - scene.background, noise / np.float32(min(run.sensitivity, 1e3)))
            if axes is None:
                axes = tuple({*layout.in_picture(problem.ordered), *coherent_axes(odds, layout.picture)})
            before, mask = mask, moving(odds, layout.picture, axes)
            scene = refitted(scene, frames, ~widened(mask, layout.picture, axes) & (odds < _CLEAR))
            change = np.count_nonzero(mask != before) / max(int(np.count_nonzero(mask)), 0.01 * mask.size)
            yield Iterate(change, float(np.mean(scene.noise)), fit)


def _with_unseen_pixels(fit: Fit, problem: Problem, time_axis: int) -> Fit:
    """A pixel that no frame shows gets its background from its neighbours."""
    seen = np.broadcast_to(problem.observed.any(time_axis, keepdims=True), problem.shape)
    if not (problem.gaps & ~seen).any():
        return fit
    across = tuple(axis for axis in problem.ordered if axis != time_axis) or other_axes(problem.order, time_axis)
    estimate = pyramid_fill(fit.estimate * seen, seen, across, problem.mean)
    return replace(
        fit, estimate=estimate, notes=(Remark("some pixels are never observed, and got a guess from the others"),)
    )
