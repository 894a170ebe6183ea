"""The variables of a data set that have no time, such as the depth of the sea.

They have no history to learn from, and no need of one. `fit` completes them once, and a mender remembers them.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.types import Array
from ...auto.complete.method import Auto
from ...containers import Container
from ...containers.aligned import Aligned, Layout
from ...containers.base import Rearranged
from ...containers.stacked import Stacked
from ...core.inputs import as_bounds
from ...core.loop import Outcome
from ...core.method import Fit
from ...core.notes import Note
from ...core.run import Run
from ...structure.meaning import Meaning
from ..assemble import assemble, written_in
from ..description import Description
from ..prepare import Prepared, masked_layers
from ..result import Result
from ..router import Router
from .screening import recorded


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeless:
    """Variables that share their axes. The arrays have a first axis of length 1, and the variables along the last."""

    layout: Layout
    values: Array  # filled, with NaN where they stay empty
    errors: Array  # the standard errors of the fills, and 0 elsewhere
    is_real: Array  # for each variable; one of another kind, such as a category, is the same in every draw
    categories: dict[str, list[Any]]

    @classmethod
    def learn(cls, stack: Stacked, description: Description, method: Auto, run: Run) -> tuple[Self, tuple[Note, ...]]:
        router = Router("complete", method, replace(run, uncertainty=True))
        result, notes = router.recover(stack, replace(description, max_gap=None, extrapolate=True))
        plain = result._plain
        assert plain and plain.std is not None
        own = slice(len(stack.parts))  # the helpers come after them
        is_known = ~np.isnan(plain.after) if plain.domain is None else plain.domain
        kinds = np.broadcast_to("real" if result._kinds is None else result._kinds, stack.array.shape)
        return cls(
            layout=Layout.of(_OneStep(Stacked(stack.parts, {})), 0),
            values=np.where(is_known, plain.after, np.nan)[None, ..., own],
            errors=plain.std[None, ..., own],
            is_real=(kinds == "real").all(other_axes(kinds.ndim, kinds.ndim - 1))[own],
            categories=stack.categories(),
        ), notes

    @property
    def variables(self) -> tuple[str, ...]:
        return self.layout.labels[-1] or ()

    def complete(
        self, container: Container, masks: Description, method: Auto, uncertainty: bool, repairs: bool
    ) -> Result:
        """Each gap gets what its place held in the history. If the call `repairs`, no reading here is called wrong."""
        aligned = Aligned(_OneStep(container), self.layout)
        layers = masked_layers(aligned, masks).within(~np.isnan(self.values))
        meaning = Meaning(verb="complete", axes=(), bounds=as_bounds(None), unit=1.0)
        prepared = Prepared(container=aligned, layers=layers, meaning=meaning, whole=layers.whole().pose(meaning))
        fit = Fit(np.nan_to_num(self.values), posterior=_Remembered(self) if uncertainty else None)
        found = written_in(prepared, Outcome(fit, method, history=(), converged=True, notes=()))
        if repairs:
            found = recorded(
                found, np.zeros(aligned.array.shape, np.int32), (), prepared.given.problem.axes, is_map=True
            )
        return assemble(prepared, found)


class _OneStep(Rearranged):
    """A container with a first axis of length 1, which stands for the time that it lacks."""

    def __init__(self, inner: Container) -> None:
        self.inner = inner
        self.array = inner.array[None]
        self.present = inner.present
        self.masked = None if inner.masked is None else inner.masked[None]
        self.axis_names = ("", *(inner.axis_names or ()))
        self.coordinates = {axis + 1: labels for axis, labels in inner.coordinates.items()}
        self.columns = tuple(axis + 1 for axis in inner.columns)
        self.variables = inner.variables

    def own(self, x: Any, absent: Any = 0) -> Any:
        return x[0]

    def mask(self, name: str, mask: Any) -> Any:
        return self.inner.mask(name, mask)


@dataclass(frozen=True, eq=False)
class _Remembered:
    """The errors of remembered fills: normal, independent, and within the range of their variable."""

    timeless: Timeless

    def std(self) -> Array:
        return self.timeless.errors

    def quantile(self, level: float) -> Array:
        return self._moved(NormalDist().inv_cdf(level))

    def draw(self, rng: np.random.Generator) -> Array:
        return self._moved(rng.standard_normal(self.timeless.values.shape))

    def _moved(self, scores: Array | float) -> Array:
        values = self.timeless.values
        table = values.reshape(-1, values.shape[-1])
        moved = values + scores * self.timeless.errors * self.timeless.is_real
        return np.nan_to_num(moved.clip(np.fmin.reduce(table), np.fmax.reduce(table)))
