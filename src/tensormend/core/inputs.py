"""From the user's array and masks to a `Problem`, and from a solver's estimate back to the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.types import Array, Axes, Shape
from . import checks
from .axes import AxisInfo
from .notes import KeywordError
from .problem import Problem

_LARGEST_EXACT_INTEGER = 2**53
_WORKING_COPIES = 6  # the least that any method needs


class Left(IntEnum):
    """Why an entry is not written."""

    TOO_LONG = 1
    AT_AN_END = 2
    NO_VALUE = 3
    COVARIATE = 4


@dataclass(frozen=True, eq=False)
class Input:
    """The user's data as floats, beside the problem that it poses."""

    data: Array
    problem: Problem
    scale: float
    bounds: tuple[Array, Array]  # they broadcast to the data
    domain: Array | None  # the problem's own leaves out the gaps that are to stay empty

    left: Array = field(default_factory=lambda: np.zeros((), np.int8))  # a `Left` for each entry, or 0
    wrong: Array | None = None  # the codes that are to be replaced; to the problem they are gaps

    def keeping(self, entries: Array) -> "Input":
        """These entries, which are not observed, come back as they are."""
        inside = ~entries if self.problem.domain is None else self.problem.domain & ~entries
        return replace(self, problem=replace(self.problem, domain=inside))

    def leaving(self, left: Array) -> "Input":
        """The gaps for which `left` has a reason are not filled."""
        if not left.any():
            return self
        problem = self.problem
        unfilled = problem.gaps & (left > 0)
        inside = ~unfilled if problem.domain is None else problem.domain & ~unfilled
        data = np.where(unfilled & (left != Left.COVARIATE), np.nan, self.data)
        problem = replace(problem, domain=inside, certain=left == Left.COVARIATE)
        return replace(self, data=data, problem=problem, left=left)

    def with_complex(self, data: Array) -> "Input":
        """The same gaps in complex `data`, for which the real values only stood in."""
        data = np.where(np.isnan(self.data) & ~np.isnan(data), np.nan, data)  # codes, and gaps that are to stay empty
        values = np.where(self.problem.observed, data, 0)
        scale = check_finite(np.abs(values))
        problem = replace(self.problem, values=values / (scale or 1), unit=scale, axes=self.problem.settled)
        return replace(self, data=data, scale=scale, problem=problem)

    def exact(self) -> "Input":
        """Scaled by a power of two, so that a value that a solver leaves as it is comes back bit for bit."""
        scale = 2.0 ** math.ceil(math.log2(self.scale)) if self.scale else 1.0
        values = np.where(self.problem.observed, self.data, 0) / self.data.dtype.type(scale)
        return replace(self, scale=scale, problem=replace(self.problem, values=values, unit=scale))

    @property
    def gaps(self) -> Array:
        """The entries that had no value, and get one."""
        return self.problem.gaps if self.wrong is None else self.problem.gaps & ~self.wrong

    def in_user_units(self, sizes: Array | None) -> Array | None:
        """The sizes of errors or of noise, which a method gives in the problem's unit."""
        return None if sizes is None else sizes.astype(np.float64) * self.scale

    def outliers(self, flags: Array | None) -> Array | None:
        """The values that count as wrong, given those that a method has flagged."""
        if flags is None:
            return self.wrong
        outliers = flags & self.problem.observed & (self.left != Left.COVARIATE)
        return outliers if self.wrong is None else outliers | self.wrong

    def written(self, outliers: Array | None, everywhere: bool) -> Array:
        """The entries that a result replaces."""
        replaced = self.outliers(self.problem.observed if everywhere and outliers is not None else outliers)
        return self.problem.gaps if replaced is None else self.problem.gaps | replaced

    def filled(self, estimate: Array, where: Array | None = None) -> Array:
        """The data with `estimate` in its gaps, or else `where` it is true, and every other entry bit for bit."""
        where = self.problem.gaps if where is None else where
        if self.data.dtype.kind == "c":  # it has no bounds
            return np.where(where, estimate.astype(self.data.dtype, copy=False) * self.scale, self.data)
        largest = float(np.finfo(self.data.dtype).max)
        with np.errstate(over="ignore"):
            fill = (estimate.astype(self.data.dtype, copy=False) * self.scale).clip(-largest, largest)
        return np.where(where, fill.clip(*_inward(self.bounds, self.data.dtype)), self.data)


def read_input(
    x: Array,
    *,
    gaps: ArrayLike | None = None,
    observed: ArrayLike | None = None,
    masked: Array | None = None,
    domain: ArrayLike | None = None,
    ordered: Any = None,
    bounds: Any = None,
    seed: int = 0,
    axes: tuple[AxisInfo, ...] = (),
    unit: float | None = None,
) -> Input:
    """The values are divided by their largest size, or else by the `unit` of a history, with which none is needed."""
    dtype = float_type(x)
    require_working_memory(x)
    declared = None if ordered is None else checks.axes("ordered", ordered, x.ndim)
    limits, seed = as_bounds(bounds), checks.integer("seed", seed, 0)

    data = np.ascontiguousarray(x, dtype)
    known = ~np.isnan(data)
    if masked is not None:
        known &= ~masked
    if gaps is not None:
        known &= ~as_mask("gaps", gaps, x.shape)
    if observed is not None:
        known &= as_mask("observed", observed, x.shape)
    inside = None if domain is None else np.ascontiguousarray(as_mask("domain", domain, x.shape))
    if inside is not None:
        known &= inside
    if unit is None and not known.any():
        raise nothing_observed()

    if x.dtype.kind in "iu" and x.dtype.itemsize > 4 and known.any():
        check_exact(x[known])
    values = np.where(known, data, 0)
    largest = check_finite(values)
    scale = unit or largest
    values /= scale or 1
    impossible = (
        known & ((data < limits[0]) | (data > limits[1]))
        if np.isfinite(np.r_[limits[0].ravel(), limits[1].ravel()]).any()
        else None
    )
    problem = Problem(values, known, inside, axes, seed, scale, impossible)
    return Input(data, problem if declared is None else problem.with_order(declared), scale, limits, inside)


def require_working_memory(x: Array) -> None:
    """Refuse an array that is too large to be solved at once."""
    needed = _WORKING_COPIES * x.size * float_type(x).itemsize
    checks.require_memory(needed, f"an array of shape {x.shape}", "complete it in parts")


def check_finite(values: Array) -> float:
    """Returns the largest size."""
    scale = float(max(values.max(), -values.min()))
    if math.isinf(scale):
        raise infinite_value(np.argwhere(np.isinf(values))[0])
    return scale


def nothing_observed() -> ValueError:
    return ValueError("nothing is observed: every entry is a gap; check that the mask is not the wrong way round")


def infinite_value(index: Array) -> ValueError:
    cause = f"the observed value at {tuple(index.tolist())} is infinite; to fill such entries, pass"
    return KeywordError(f"{cause} gaps=numpy.isinf(x)", f"{cause} --missing inf --missing -inf")


def broadcast_region(shape: Shape, region: tuple[slice, ...]) -> tuple[slice, ...]:
    """In an array of this shape that broadcasts to the data, the part that lies over `region` of the data."""
    trailing = region[len(region) - len(shape) :]
    return tuple(slice(0, 1) if size == 1 else part for size, part in zip(shape, trailing, strict=True))


def broadcast_part(x: Any, region: tuple[slice, ...]) -> Any:
    """The part of `x`, which broadcasts to the data, that lies over `region` of the data."""
    return x[broadcast_region(x.shape, region)]


def rearranged(x: Any, order: Axes, sources: Sequence[Array]) -> Array:
    """`x`, which broadcasts to the data, with its axes in this `order` and along each the slices of its `sources`."""
    x = np.array(x, ndmin=len(order)).transpose(order)
    for axis, index in enumerate(sources):
        if x.shape[axis] > 1:
            x = x.take(index, axis)
    return x


def as_booleans(name: str, mask: Any) -> Any:
    """A mask of 0 and 1 as booleans. A lazy one stays lazy, and is checked block by block."""
    if mask.dtype == bool:
        return mask
    if hasattr(mask, "map_blocks"):
        return mask.map_blocks(partial(as_booleans, name), meta=np.empty((0,) * mask.ndim, bool))
    if mask.dtype.kind not in "iuf" or not ((mask == 0) | (mask == 1)).all():
        raise ValueError(f"{name} must be boolean, or hold only 0 and 1; compare first, as in {name}=mask > 0")
    return mask != 0


def as_mask(name: str, mask: ArrayLike, shape: Shape) -> Array:
    """`mask` as booleans, broadcast to `shape`."""
    array = as_booleans(name, np.asarray(mask))
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        missing = len(shape) - array.ndim
        leading = missing > 0 and array.shape == shape[: array.ndim]
        advice = f"; to use it for the leading axes, pass {name}[...{', None' * missing}]" if leading else ""
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to the data's shape {shape}{advice}"
        ) from None


def float_type(x: Array) -> np.dtype[Any]:
    if x.dtype.kind == "c":
        raise ValueError(
            "this is defined for real numbers; complex ones go to complete, with method='auto' or method='cp-als', "
            "and to decompose"
        )
    if x.dtype.kind in "US" and x.ndim == 0:
        raise ValueError(f"the data must be an array, not a text; for a file, run: tensormend complete {x} -o OUTPUT")
    if x.dtype.kind == "O" and x.size and all(item is None or isinstance(item, Real) for item in x.flat):
        return np.dtype(np.float64)  # None becomes NaN
    if x.dtype.kind not in "biuf":
        raise ValueError(f"the data must be numbers, not {x.dtype}; convert it to floats, with NaN for the gaps")
    if x.dtype.itemsize > 8:
        raise ValueError(f"{x.dtype} is not supported; convert the data to float64")
    if x.ndim == 0 or x.size == 0:
        raise ValueError(f"the data must have at least one axis and one entry, but its shape is {x.shape}")
    return np.result_type(x.dtype, np.float32)


def check_exact(integers: Array) -> None:
    if max(int(integers.max()), -int(integers.min())) > _LARGEST_EXACT_INTEGER:
        raise ValueError("integers past 2**53 do not fit a float exactly; subtract an offset, or convert to float64")


def as_bounds(bounds: Any) -> tuple[Array, Array]:
    try:
        low, high = (None, None) if bounds is None else bounds
        low, high = (
            np.array(-math.inf if low is None else low, float),
            np.array(math.inf if high is None else high, float),
        )
    except (TypeError, ValueError):
        raise KeywordError.about("bounds", f"must be (low, high), with None for an open end, not {bounds!r}") from None
    if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
        raise KeywordError.about("bounds", f"must be (low, high) with low <= high, not {bounds!r}")
    return low, high


def _inward(bounds: tuple[Array, Array], dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """The bounds in `dtype`, rounded so that neither lies outside the exact ones."""
    with np.errstate(over="ignore"):
        low, high = (end.astype(dtype) for end in bounds)
        return np.where(low < bounds[0], np.nextafter(low, high), low), np.where(
            high > bounds[1], np.nextafter(high, low), high
        )
