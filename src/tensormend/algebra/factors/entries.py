"""A tensor as a list of entries, and the CP kernels whose cost follows the length of that list."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ...runtime.compiled import compiled, unless_small
from ...runtime.threads import parallel_map, thread_count
from ..modes import along, other_axes
from ..types import Array, Shape

Out = TypeVar("Out")

_GRAM_NUMBERS = 1 << 16  # held at once by each thread
_WORTH_A_THREAD = 1 << 18


def index_type(shape: Shape) -> type[np.unsignedinteger]:
    """A type that can number the rows of all the factors, stacked."""
    return np.uint16 if sum(shape) < 1 << 16 else np.uint32


class Slices(NamedTuple):
    """The entries, sorted by their index along one axis."""

    starts: Array  # slice i holds the entries from starts[i] to starts[i + 1]
    rows: Array  # for each other axis and entry, its row in the other factors once they are stacked
    values: Array


@dataclass(frozen=True, eq=False)
class Entries:
    shape: Shape
    indices: Array  # unsigned, with a row for each axis
    values: Array

    @classmethod
    def of(cls, values: Array, listed: Array) -> Self:
        indices = np.empty((values.ndim, np.count_nonzero(listed)), index_type(values.shape))
        for axis, size in enumerate(values.shape):
            numbers = along(np.arange(size, dtype=indices.dtype), axis, values.ndim)
            indices[axis] = np.broadcast_to(numbers, values.shape)[listed]
        return cls(values.shape, indices, values[listed])

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, chosen: Array) -> "Entries":
        return Entries(self.shape, self.indices.compress(chosen, 1), self.values[chosen])

    @cached_property
    def slices(self) -> list[Slices]:
        return parallel_map(self._sorted, range(len(self.shape)))

    def _sorted(self, axis: int) -> Slices:
        # NumPy sorts 16-bit keys by radix, in linear time.
        order, others = np.argsort(self.indices[axis], kind="stable"), other_axes(len(self.shape), axis)
        rows, offset = np.empty((len(others), len(self)), self.indices.dtype), 0
        for row, other in zip(rows, others, strict=True):
            np.add(self.indices[other].take(order), offset, out=row)
            offset += self.shape[other]
        numbers = np.arange(self.shape[axis] + 1, dtype=self.indices.dtype)
        return Slices(np.searchsorted(self.indices[axis].take(order), numbers), rows, self.values.take(order))

    def counts(self, axis: int) -> Array:
        """How many entries each slice holds."""
        return np.diff(self.slices[axis].starts)

    def keys(self, axes: Sequence[int]) -> Array:
        """One integer for each entry, which is the same where the indices along `axes` are."""
        keys, bound = np.zeros(len(self), np.int64), 1
        for axis in axes:
            if bound * self.shape[axis] >= 2**63:
                keys, bound = np.unique(keys, return_inverse=True)[1], len(self)
            keys, bound = keys * self.shape[axis] + self.indices[axis], bound * self.shape[axis]
        return keys

    def predicted(self, factors: Sequence[Array]) -> Array:
        """The values of a CP model at these entries."""
        out, step = np.empty(len(self), factors[0].dtype), max(1, (1 << 16) // factors[0].shape[1])
        ones = np.ones(factors[0].shape[1], out.dtype)
        for start in range(0, len(self), step):
            part = slice(start, start + step)
            rows = [factor.take(index[part], 0) for factor, index in zip(factors, self.indices, strict=True)]
            out[part] = math.prod(rows[1:], start=rows[0]) @ ones
        return out

    def rmse(self, factors: Sequence[Array]) -> float:
        return math.sqrt(np.mean(np.square(self.predicted(factors) - self.values, dtype=np.float64)))


def _slice_grams_plainly(others: Array, starts: Array, rows: Array, values: Array, own: Array, out: Array) -> None:
    part, counts = slice(starts[0], starts[-1]), np.diff(starts)
    design = others.T[rows[:, part]].prod(0)
    both = np.c_[design, values[part] - np.sum(design * own.repeat(counts, 0), 1)]
    for total, low, high in zip(out, starts - starts[0], starts[1:] - starts[0], strict=False):
        total += both[low:high].T @ both[low:high]


@unless_small(_slice_grams_plainly)
@compiled
def _slice_grams(others: Array, starts: Array, rows: Array, values: Array, own: Array, out: Array) -> None:
    rank = own.shape[1]
    buffer, gram = np.empty((rank + 1) * 256, own.dtype), np.empty((rank + 1, rank + 1), own.dtype)
    for i in range(len(own)):
        for low in range(starts[i], starts[i + 1], 256):
            count = min(256, starts[i + 1] - low)
            block = buffer[: (rank + 1) * count].reshape(rank + 1, count)
            residual, given = block[rank], values[low : low + count]
            for e in range(count):
                residual[e] = given[e]
            first, last = rows[0][low : low + count], rows[-1][low : low + count]
            for r in range(rank):
                line, column, weight = block[r], others[r], own[i, r]
                if len(rows) == 1:
                    for e in range(count):
                        line[e] = column[first[e]]
                else:
                    for e in range(count):
                        line[e] = column[first[e]] * column[last[e]]
                for k in range(1, len(rows) - 1):
                    middle = rows[k][low : low + count]
                    for e in range(count):
                        line[e] *= column[middle[e]]
                for e in range(count):
                    residual[e] -= weight * line[e]
            np.dot(block, block.T, gram)
            for r in range(rank + 1):
                for s in range(rank + 1):
                    out[i, r, s] += gram[r, s]


class Equations(NamedTuple):
    """For some rows of one factor, in float64: with D a slice's design matrix and r its residual, DᵀD, Dᵀr and rᵀr.

    Solving for a step from the residual keeps the rounding error of DᵀD out of the answer.
    """

    rows: slice
    gram: Array
    gradient: Array
    misfit: Array

    def misfit_after(self, step: Array) -> float:
        """The sum of the squared residuals once each row has moved by its row of `step`."""
        curved = (self.gram @ step[..., None])[..., 0]
        return max(0.0, float(self.misfit.sum() + np.vdot(step, curved - 2 * self.gradient)))


def map_equations(use: Callable[[Equations], Out], entries: Entries, factors: Sequence[Array], axis: int) -> list[Out]:
    """`use` of the normal equations of every row of the CP factor `factors[axis]`."""
    others = np.ascontiguousarray(np.concatenate([*factors[:axis], *factors[axis + 1 :]]).T)
    return map_slices(use, entries.slices[axis], np.ascontiguousarray(factors[axis]), partial(_slice_grams, others))


def map_slices(use: Callable[[Equations], Out], slices: Slices, own: Array, kernel: Callable[..., None]) -> list[Out]:
    """`use` of the equations that `kernel` adds up for the rows of `own`, in batches, on all threads."""
    (starts, rows, values), rank = slices, own.shape[1]

    def batch(bounds: tuple[int, int]) -> Out:
        low, high = bounds
        out = np.zeros((high - low, rank + 1, rank + 1))
        kernel(starts[low : high + 1], rows, values, own[low:high], out)
        return use(Equations(slice(low, high), out[:, :rank, :rank], out[:, :rank, rank], out[:, rank, rank]))

    parts = max(1, min(thread_count(), len(values) * rank // _WORTH_A_THREAD))
    even = np.searchsorted(starts, np.arange(parts) * len(values) // parts)
    cuts = {*even.tolist(), *range(0, len(own), max(1, _GRAM_NUMBERS // rank**2)), len(own)}
    return parallel_map(batch, pairwise(sorted(cuts)))
