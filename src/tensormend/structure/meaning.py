"""What is understood of the data as a whole. It holds no values, and so can travel to a worker or into a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..algebra.types import Array, Axes
from ..core.axes import AxisInfo
from ..core.inputs import broadcast_part, rearranged
from ..core.method import Verb
from .censoring import Limits
from .kinds.encoding import Kinds
from .relations.keeping import Relations
from .totals import Sums


@dataclass(frozen=True, eq=False, kw_only=True)
class Meaning:
    """What the user's keywords, the labels and the values say of the data. Numbers are in the user's units."""

    verb: Verb
    axes: tuple[AxisInfo, ...]
    bounds: tuple[Array, Array]  # of the values that are written; they broadcast to the data
    seed: int = 0
    unit: float | None = None  # what the values are divided by, if a history has fixed that; else their largest size
    kinds: Kinds | None = None  # None if all values are real numbers
    sums: Sums | None = None  # the variables that add up to another, or to a constant
    relations: Relations | None = None  # their products and orders, and what is fixed within a subject
    limits: Limits | None = None  # of the gaps that state one
    noise: Array | None = None  # its standard deviation, if the user gave it; it broadcasts to the data
    tensorize: Any = None
    findings: tuple[str, ...] = ()  # what was inferred, in sentences

    @property
    def ordered(self) -> Axes:
        return tuple(number for number, axis in enumerate(self.axes) if axis.ordered)

    @property
    def changes_readings(self) -> bool:
        """Whether the verb may replace observed values, and so has work where there is no gap."""
        return self.verb != "complete"

    @property
    def kind_names(self) -> Array | None:
        """The name of each entry's kind, in an array that broadcasts to the data. None if all are real."""
        return self.kinds.along(len(self.axes)) if self.kinds else None

    @property
    def ends(self) -> tuple[Array, Array]:
        """The bounds, cut to each gap's own limits. If the two do not meet, the user's word holds."""
        if self.limits is None:
            return self.bounds
        return self.limits.low.clip(*self.bounds), self.limits.high.clip(*self.bounds)

    @property
    def copies_readings(self) -> bool:
        """Whether a fill may have to equal a reading, bit for bit."""
        return bool(self.kinds or self.relations)

    @property
    def is_real(self) -> Array:
        """Where the values are of no special kind. It broadcasts to the data."""
        return np.asarray(self.kind_names is None or self.kind_names == "real")

    @property
    def is_amount(self) -> Array:
        """Where any number between two values is a value too, or near one. It broadcasts to the data."""
        return np.isin("real" if self.kind_names is None else self.kind_names, ("real", "count", "intermittent"))

    @property
    def is_count(self) -> Array:
        """For each variable, whether it holds whole numbers."""
        return np.array(self.kinds.kinds if self.kinds else "real") == "count"

    def rearranged(self, order: Axes, sources: Sequence[Array]) -> Self:
        """The same for the data with its axes in this `order`, and along each the slices of its `sources`."""
        kinds, sums = self.kinds, self.sums
        if kinds and kinds.axis is not None:
            axis = order.index(kinds.axis)
            kinds = replace(kinds.reordered(sources[axis]), axis=axis)
        if sums:
            axis = order.index(sums.axis)
            sums = sums.reordered(sources[axis])._replace(axis=axis)
        axes = [replace(self.axes[old].taken(sources[new]), number=new) for new, old in enumerate(order)]
        relations = self.relations and self.relations.rearranged(order, sources)
        low, high = (rearranged(end, order, sources) for end in self.bounds)
        return replace(
            self, axes=tuple(axes), bounds=(low, high), kinds=kinds, sums=sums, relations=relations, limits=None
        )

    def taken(self, region: tuple[slice, ...]) -> Self:
        """The same for a part of the data."""
        kinds = self.kinds
        if kinds and kinds.axis is not None:
            kinds = kinds.taken(region[kinds.axis])
        low, high = self.bounds
        return replace(
            self,
            axes=tuple(map(AxisInfo.taken, self.axes, region)),
            bounds=(broadcast_part(low, region), broadcast_part(high, region)),
            kinds=kinds,
            sums=self.sums if self.sums and self.sums.lie_within(region) else None,
            relations=self.relations and self.relations.taken(region),
            limits=self.limits and Limits(self.limits.low[region], self.limits.high[region]),
            noise=None if self.noise is None else broadcast_part(self.noise, region),
        )
