"""What `prepare` understood of a mender's history. It holds for all later data, however few rows that has."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...algebra.types import Array
from ...containers.aligned import Aligned
from ...core.inputs import Left
from ...core.notes import Note, Remark
from ...structure.meaning import Meaning
from ...structure.runs import LongestRun, longest_run
from ...tiling.sources import Layers
from ..description import Description
from ..prepare import Prepared, leaving_runs, masked_layers


@dataclass(frozen=True, eq=False, kw_only=True)
class Precedent:
    """Its arrays are in the mender's layout, with length 1 along time."""

    meaning: Meaning
    left: Array  # for the series that are never written, the reason
    domain: Array | None
    longest: LongestRun | None
    extrapolate: bool
    columns: tuple[str, ...]  # the names of the columns or variables that hold values, in the history's order
    categories: dict[str, list[Any]]  # for those that held text, the classes that their numbers stand for

    @classmethod
    def of(cls, history: Prepared, aligned: Aligned, description: Description) -> Self:
        """From the prepared history, whose container `aligned` lays out as the mender does."""
        container = history.container
        given = history.given.exact()
        meaning = replace(history.meaning, axes=given.problem.settled, unit=given.scale, seed=0, findings=())
        meaning = meaning.rearranged(aligned.order)
        time = replace(meaning.axes[0], labels=None, positions=None)

        domain: Any = None
        if description.domain is not None:
            domain = aligned.turned(np.asarray(given.domain)).any(0, keepdims=True)
        columns: tuple[str, ...] = (container.name or "",)
        if len(container.columns) == 1:
            columns = tuple(map(str, container.coordinates[container.columns[0]]))
        return cls(
            meaning=replace(meaning, axes=(time, *meaning.axes[1:])),
            left=aligned.turned(history.layers.arrays.get("left", np.int8(0))),
            domain=domain,
            longest=None if description.max_gap is None else longest_run(description.max_gap, time),
            extrapolate=bool(description.extrapolate),
            columns=columns,
            categories=container.categories(),
        )

    def prepare(self, aligned: Aligned, masks: Description) -> Prepared:
        """Another stretch of the same series, in which any row may depend on any other."""
        layers = self._layers(aligned, masks)
        if self.longest or not self.extrapolate:
            layers = leaving_runs(layers, 0, self.meaning.axes[0], self.longest, self.extrapolate)
        return self._prepared(aligned, layers, [])

    def prepare_next(self, aligned: Aligned, masks: Description, ages: Array) -> tuple[Prepared, Array]:
        """The rows that come next, each judged by itself and the past alone.

        `ages` counts the steps since each series' last reading, at the row that `aligned` puts before the new ones.
        Also returns that count at each row.
        """
        layers = self._layers(aligned, masks)
        window = layers.whole()
        steps = np.arange(layers.shape[0]).reshape(-1, *[1] * ages.ndim)
        ages = steps - np.maximum.accumulate(np.where(window.known, steps, -ages))
        if self.longest:
            step = (self.meaning.axes[0].step or 1) if self.longest.in_seconds else 1
            too_long = ages * step > self.longest.length * (1 + 1e-9)
            layers = layers.leaving((too_long & window.gaps) * np.int8(Left.TOO_LONG))
        return self._prepared(aligned, layers, []), ages

    def _layers(self, aligned: Aligned, masks: Description) -> Layers:
        layers = masked_layers(aligned, masks).leaving(self.left)
        return layers if self.domain is None else layers.within(self.domain)

    def _prepared(self, aligned: Aligned, layers: Layers, notes: list[Note]) -> Prepared:
        return Prepared(
            container=aligned,
            layers=layers,
            meaning=self.meaning,
            notes=(*map(Remark, aligned.inner.notes), *notes),
            whole=layers.whole().pose(self.meaning),
        )
