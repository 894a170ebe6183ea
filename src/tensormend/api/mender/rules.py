"""What a mender keeps of the call that fitted it, and of the last row that it saw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...algebra.types import Array
from ...auto.fit.advancing import Progression
from ...containers import Container, is_instance, unpack
from ...core.axes import AxisInfo
from ...core.inputs import Input
from ...structure.kinds.encoding import Kinds
from ...structure.runs import longest_run
from ...structure.totals import Sums
from ..call import Description


class Rules(NamedTuple):
    """The keywords of `fit`, in the history's layout."""

    unit: float
    axes: tuple[AxisInfo, ...]
    bounds: tuple[Array, Array]
    left: Array  # the series that are never written
    domain: Array | None
    longest: tuple[float, bool] | None
    extrapolate: bool
    kinds: Kinds | None
    sums: Sums | None
    columns: tuple[str, ...]
    categories: dict[str, list[Any]]
    reading: dict[str, Any] | None = None  # how the command read the history's file


class Standing(NamedTuple):
    """Where `advance` stands."""

    step: int  # of the next row
    time: float | None  # of the last one
    row: Array  # that row, filled
    ages: Array  # steps since each series' last reading
    progression: Progression
    undo: "tuple[str, Standing] | None" = None  # from the command: a digest of its last rows, and the state before


def unpacked(x: Any, named: Sequence[Any], categories: Mapping[str, Any]) -> Container:
    if is_instance(x, "xarray", "Dataset"):
        from ...containers.datasets import Whole

        return Whole(x)
    if is_instance(x, "pandas", "DataFrame"):
        x = x.copy(deep=False)
        for label in x.columns:
            if str(label) in named and str(label) not in categories and x[label].isna().all():
                x[label] = np.nan  # pandas gives an empty column any type
        named = [label for label in x.columns if str(label) in named]
        return unpack(
            x, named=named, categories={label: categories[str(label)] for label in named if str(label) in categories}
        )
    return unpack(x)


def rules_of(description: Description, inner: Container, given: Input, time: int, kinds: Kinds | None) -> Rules:
    problem = given.problem
    order = (time, *(axis for axis in range(problem.order) if axis != time))

    def turned(x: Array) -> Array:
        return np.array(x, ndmin=problem.order).transpose(order)

    axes = tuple(
        replace(problem.settled[axis], number=n, positions=None if axis == time else problem.axes[axis].positions)
        for n, axis in enumerate(order)
    )
    axes = (replace(axes[0], labels=None), *axes[1:])
    domain: Any = (
        None
        if description.domain is None
        else turned(problem.observed | problem.gaps | (given.left > 0)).any(0, keepdims=True)
    )
    longest = None if description.max_gap is None else longest_run(description.max_gap, axes[0])
    kinds = kinds and replace(kinds, axis=None if kinds.axis is None else order.index(kinds.axis))
    columns = tuple(map(str, inner.coordinates[inner.columns[0]])) if len(inner.columns) == 1 else (inner.name or "",)
    bounds = turned(given.bounds[0]), turned(given.bounds[1])
    return Rules(
        given.scale,
        axes,
        bounds,
        turned(given.left),
        domain,
        longest,
        description.extrapolate,
        kinds,
        None,
        columns,
        inner.categories(),
    )
