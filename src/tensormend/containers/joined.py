"""Any container, with arrays of covariates as more variables beside its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import checks
from ..structure.censoring import Limits
from .base import Container, Rearranged


class WithCovariates(Rearranged):
    """They join the columns of a table; any other data gets a new last axis. The results leave them out again."""

    def __init__(self, inner: Container, arrays: list[Any]) -> None:
        vars(self).update({name: value for name, value in vars(inner).items() if name[0] != "_"})
        self.inner, shape = inner, inner.array.shape
        self._is_added = len(inner.columns) != 1
        self._axis = axis = len(shape) if self._is_added else inner.columns[0]
        self._own = 1 if self._is_added else shape[axis]
        self._shape = shape if self._is_added else (*shape[:axis], 1, *shape[axis + 1 :])
        extras = [self._placed(array, number) for number, array in enumerate(arrays, 1)]
        dtype = np.result_type(inner.array.dtype, np.float32)
        self.array = np.concatenate([x.astype(dtype) for x in (self._widened(inner.array), *extras)], axis)
        self.covariates = (*inner.covariates, *(f"covariate {number}" for number in range(1, len(arrays) + 1)))
        names = [inner.name or "data"] if self._is_added else inner.coordinates[axis]
        self.coordinates = {**inner.coordinates, axis: np.array([*names, *self.covariates[-len(arrays) :]], object)}
        self.columns = (axis,)
        if self._is_added:
            self.axis_names = (*(inner.axis_names or [f"axis_{n}" for n in range(axis)]), "variable")
        if inner.valid:  # only a DataArray has one, and it gets a new axis
            unlimited = np.full(len(arrays), np.inf)
            self.valid = np.append(inner.valid[0], -unlimited), np.append(inner.valid[1], unlimited)
        if inner.limits:
            self.limits = Limits(self._padded(inner.limits.low, -np.inf), self._padded(inner.limits.high, np.inf))
        self.rejected = None if inner.rejected is None else self._padded(inner.rejected, False)
        self.masked, self.present = (
            x if x is None else self._padded(x, fill) for x, fill in ((inner.masked, False), (inner.present, True))
        )

    def _placed(self, given: Any, number: int) -> Any:
        array = self.inner.covariate(given)
        try:
            return self._widened(np.broadcast_to(array, self._shape))
        except ValueError:
            raise ValueError(
                f"covariate {number} has shape {np.shape(array)}, which does not broadcast to {self._shape}"
            ) from None

    def _widened(self, x: Any) -> Any:
        return x[..., None] if self._is_added else x

    def _padded(self, mask: Any, fill: float) -> Any:
        mask = self._widened(np.broadcast_to(mask, self.inner.array.shape))
        extra = [self.array.shape[axis] - size if axis == self._axis else size for axis, size in enumerate(mask.shape)]
        return np.concatenate([mask, np.broadcast_to(np.array(fill, mask.dtype), extra)], self._axis)

    def own(self, x: Any, absent: Any = 0) -> Any:
        part = 0 if self._is_added else slice(self._own)
        return x[(slice(None),) * self._axis + (part,)]

    def mask(self, name: str, mask: Any) -> Any:
        mask = self.inner.mask(name, mask)
        return self._padded(mask if hasattr(mask, "shape") else np.asarray(mask), name != "gaps")

    def flagged(self, judge: Callable[..., Any]) -> Any:
        marks = self.inner.flagged(judge)
        return None if marks is None else self._padded(marks, False)

    def axes(self, name: str, axes: Any) -> Any:
        numbers = self.inner.axes(name, axes)
        return None if numbers is None else checks.axes(name, numbers, self.inner.array.ndim)
