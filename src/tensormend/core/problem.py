"""What a solver sees: checked, rescaled values, with nothing left of what lay under the gaps."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array, Axes, Shape
from .axes import AxisInfo, declared, named
from .order import settled_axes


@dataclass(frozen=True, eq=False)
class Problem:
    """A tensor with gaps. Its arrays are in C order, and solvers never write to them."""

    values: Array  # float32 or float64; at most 1 in size, and 0 wherever not observed
    observed: Array
    domain: Array | None = None  # None is everywhere
    axes: tuple[AxisInfo, ...] = ()  # () is nothing known
    seed: int = 0
    unit: float = 1.0  # the user's value that 1 stands for, for messages
    impossible: Array | None = None  # the observed values that lie outside the user's bounds
    certain: Array | None = None  # the variables that `repair` must not call wrong; it broadcasts to the values
    noise: Array | None = None  # its standard deviation, if the user gave it; likewise
    bounds: tuple[Array, Array] | None = None  # of the fills, if the user gave any; likewise

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", self.axes or tuple(map(AxisInfo, range(self.order))))

    @property
    def shape(self) -> Shape:
        return self.values.shape

    @property
    def order(self) -> int:
        return self.values.ndim

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @cached_property
    def settled(self) -> tuple[AxisInfo, ...]:
        """The axes, with whatever the labels left open read from the values."""
        return settled_axes(self.values, self.observed, self.axes)

    @cached_property
    def ordered(self) -> Axes:
        """The axes along which neighbours are alike."""
        axes = self.axes if all(axis.ordered is not None for axis in self.axes) else self.settled
        return tuple(number for number, axis in enumerate(axes) if axis.ordered and self.shape[number] > 1)

    @cached_property
    def variables(self) -> Axes:
        """The axes whose slices each have units of their own."""
        return tuple(n for n, axis in enumerate(self.settled) if axis.is_variables and self.shape[n] > 1)

    @property
    def units(self) -> Array:
        """The user's value that 1 stands for, in an array that broadcasts to the values."""
        own = (along(axis.units, n, self.order) for n, axis in enumerate(self.axes) if axis.units is not None)
        return math.prod(own, start=np.full((1,) * self.order, self.unit))

    @cached_property
    def gaps(self) -> Array:
        """The entries to fill."""
        return ~self.observed if self.domain is None else self.domain & ~self.observed

    @cached_property
    def count(self) -> int:
        """How many entries are observed."""
        return int(np.count_nonzero(self.observed))

    @cached_property
    def mean(self) -> float:
        total: float = self.values.sum(dtype=np.result_type(self.dtype, np.float64)).item()
        return total / self.count

    @cached_property
    def is_constant(self) -> bool:
        first = self.values.flat[np.argmax(self.observed)]
        return not ((self.values != first) & self.observed).any()

    def mean_filled(self) -> Array:
        """A new array with the observed mean wherever nothing is observed."""
        return self.values + ~self.observed * self.dtype.type(self.mean)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def named(self, axes: Iterable[int]) -> str:
        return named(self.axes[axis] for axis in axes)

    def with_order(self, ordered: Axes) -> "Problem":
        return replace(self, axes=declared(self.axes, ordered))

    def within(self, bounds: tuple[Array, Array]) -> "Problem":
        """With these bounds, in the user's units."""
        if not any(np.isfinite(end).any() for end in bounds):
            return self
        return replace(self, bounds=(bounds[0] / (self.unit or 1), bounds[1] / (self.unit or 1)))

    def without(self, hidden: Array) -> "Problem":
        """The same problem with more gaps."""
        observed = self.observed & ~hidden
        return replace(self, values=self.values * observed, observed=observed, axes=self.settled)

    def rearranged(self, move: Callable[[Array], Array], axes: Sequence[AxisInfo] = ()) -> "Problem":
        """The problem after `move` has cropped, reshaped or transposed each of its arrays."""
        values, observed = np.ascontiguousarray(move(self.values)), np.ascontiguousarray(move(self.observed))
        domain, impossible = (x if x is None else np.ascontiguousarray(move(x)) for x in (self.domain, self.impossible))
        certain, noise = (x if x is None else move(np.broadcast_to(x, self.shape)) for x in (self.certain, self.noise))
        bounds = None
        if self.bounds:
            low, high = (x.reshape(()) if x.size == 1 else move(np.broadcast_to(x, self.shape)) for x in self.bounds)
            bounds = low, high
        return Problem(values, observed, domain, tuple(axes), self.seed, self.unit, impossible, certain, noise, bounds)

    def cropped(self, window: tuple[slice, ...]) -> "Problem":
        return self.rearranged(lambda x: x[window], list(map(AxisInfo.taken, self.settled, window)))

    def taken(self, axis: int, index: Array) -> "Problem":
        axes = [info.taken(index) if number == axis else info for number, info in enumerate(self.axes)]
        return self.rearranged(lambda x: x.take(index, axis), axes)
