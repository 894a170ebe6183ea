"""The default of `denoise`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...algebra.modes import norm
from ...algebra.types import Array
from ...core.loop import solve
from ...core.method import Fit, Iterate
from ...core.notes import Note, Remark
from ...core.problem import Problem
from ...core.run import Run
from ...structure.limits import limits
from ..complete.method import Auto
from .filters import noise_in
from .reading import Noisy

_ROUNDS = {"fast": 2, "normal": 5, "best": 9}
_MOST_NAMED = 16
_LEAST_SIGNAL = 0.02  # of a series' variance


@dataclass(frozen=True)
class AutoDenoise(Auto):
    """Fills the gaps, finds the level of the noise, and filters across the channels and along the ordered axes.

    The `noise` of its fit is that level, and the `outliers` are the values that it replaces.
    """

    _verdict: tuple[str, ...] = field(default=(), repr=False, compare=False, kw_only=True)

    jobs: ClassVar[tuple[str, ...]] = ("denoise",)  # type: ignore[assignment]
    keeps_inliers = True

    @property
    def findings(self) -> tuple[str, ...]:
        return (*self._assumed, *self._verdict)

    def __str__(self) -> str:
        return " ".join(self.findings) or repr(self)

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        filled = problem.values
        notes: list[Note] = []
        if not problem.observed.all():
            filling = solve(Auto(self.effort), replace(problem, domain=None), run.inner("filling", share=0.6))
            filled = np.where(problem.observed, problem.values, filling.fit.estimate)
            notes += filling.notes if problem.domain is None else ()
        noisy = Noisy.of(problem, filled)
        live = noisy.levels > 0
        if not live.any():
            yield Iterate(0, 0, lambda: self._fit(problem, filled, noisy, np.zeros(0), notes))
            return
        white, last = noisy.white(), 0.0
        for noise in noise_in(white, noisy.stack.ordered, _ROUNDS[self.effort], problem.rng()):
            change, last = norm(noise - last) / (norm(white) or 1), noise  # type: ignore[assignment]
            yield Iterate(change, float(np.mean(noise**2)), lambda: self._fit(problem, filled, noisy, noise, notes))  # noqa: B023

    def _fit(self, problem: Problem, filled: Array, noisy: Noisy, noise: Array, notes: list[Note]) -> Fit:
        stack, levels, removed = noisy.stack, noisy.levels.copy(), np.zeros_like(noisy.centred)
        shaped = (-1, *(1,) * len(stack.axes))
        if noise.size:
            removed[levels > 0] = noise * levels[levels > 0].reshape(shaped)
        if problem.noise is None and len(stack.axes) == 1:
            left, whole = (np.mean(x**2, 1) for x in (noisy.centred - removed, noisy.centred))
            if (bare := (levels > 0) & (left < _LEAST_SIGNAL * whole)).any():
                removed[bare], levels[bare] = 0, 0
                notes = [*notes, _bare(problem, noisy, bare)]
        found = stack.inverse(levels.reshape(shaped))
        return Fit(
            (filled - stack.inverse(removed)).clip(*limits(problem)),
            noise=found,
            outliers=problem.observed & (found > 0),
            method=replace(self, _verdict=self._said(problem, noisy, found * problem.units)),
            notes=tuple(notes),
        )

    def _said(self, problem: Problem, noisy: Noisy, levels: Array) -> tuple[str, ...]:
        if not levels.any():
            return ("No noise was found.",)
        stack, (low, high) = noisy.stack, (f"{end(levels[levels > 0]):.3g}" for end in (np.min, np.max))
        size = low if low == high else f"{low} to {high}, by series or channel"
        labels = problem.axes[int(np.argmax(levels.shape))].labels
        if low != high and labels is not None and len(labels) == levels.size <= _MOST_NAMED:
            size = ", ".join(f"{one:.3g} in {name}" for name, one in zip(labels, levels.flat, strict=True) if one)
        if problem.noise is not None:
            return (f"Removed noise of the standard deviation given, {size}.",)
        meaning = f"what changes at random along {problem.named(stack.axes)}"
        if not stack.ordered:
            meaning = "what the other series cannot predict, as no axis has an order"
        return f"Removed noise with a standard deviation of {size}.", f"Noise is {meaning}; noise= sets its level."


def _bare(problem: Problem, noisy: Noisy, bare: Array) -> Note:
    long = [axis for axis in noisy.stack.channel_axes if problem.shape[axis] > 1]
    which = problem.axes[long[0]].slices(np.flatnonzero(bare)) if len(long) == 1 else f"{bare.sum():,} series"
    return Remark(f"nothing in {which if long else 'the data'} can be told from noise, so that was left as it is")
