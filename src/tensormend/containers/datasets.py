"""Variables of an xarray Dataset that share their dimensions, stacked along one more."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..algebra.types import Array
from .data_arrays import DataArrayContainer


def is_numeric(variable: xr.DataArray, named: bool) -> bool:
    """Text and flags count only if the user gave them a kind."""
    return variable.dtype.kind in "fiu" or (named and variable.dtype.kind in "bOU")


class DatasetContainer(DataArrayContainer):
    def __init__(self, x: xr.Dataset, names: list[Hashable], helpers: Mapping[Any, xr.DataArray]) -> None:
        """The `helpers` are averaged over the dimensions that the others lack, and repeated along those that they do."""
        self._dims, self._classes = x[names[0]].dims, dict[Hashable, Any]()
        self._parts = {name: DataArrayContainer(x[name].transpose(*self._dims)) for name in names}
        super().__init__(x[names[0]])
        arrays = [self._numbers(name, part) for name, part in self._parts.items()]
        for name, one in helpers.items():
            if one.dtype.kind in "fiub":
                mean = one.mean([dim for dim in one.dims if dim not in self._dims])
                arrays.append(np.broadcast_to(self.covariate(mean), arrays[0].shape))
                self.covariates += (str(name),)
        dtype = np.result_type(np.float32, *(array.dtype for array in arrays[: len(names)]))
        self.array, self.masked = np.stack([array.astype(dtype) for array in arrays], -1), None
        self._source, self.name, self.columns = x, None, (len(self._dims),)
        self.variables = {str(name): x[name].attrs for name in names}
        self.axis_names = (*map(str, self._dims), "variable")
        self.coordinates = {**self.coordinates, len(self._dims): np.array([*map(str, names), *self.covariates], object)}

    def _numbers(self, name: Hashable, part: DataArrayContainer) -> Any:
        if part.array.dtype.kind in "fiu":
            return part.array if part.masked is None else np.where(part.masked, np.nan, part.array)
        codes, self._classes[name] = pd.factorize(np.asarray(part.array).ravel(), sort=True)
        return np.where(codes < 0, np.nan, codes).astype(np.float32).reshape(part.array.shape)

    def mask(self, name: str, mask: Any) -> Any:
        """A Dataset gives each variable a mask of its own. None applies to the helpers."""
        unlisted, shape = np.array(name != "gaps"), self.array.shape[:-1]
        masks = [mask.get(key, unlisted) if isinstance(mask, xr.Dataset) else mask for key in self._parts]
        masks = [DataArrayContainer.mask(self, name, one) for one in masks] + [unlisted] * len(self.covariates)
        return np.stack([np.broadcast_to(one, shape) for one in masks], -1)

    def _split(self, array: Any, wrap: Callable[[Hashable, DataArrayContainer, Any], Any]) -> xr.Dataset:
        parts = (
            wrap(name, part, array[..., n % array.shape[-1]]) for n, (name, part) in enumerate(self._parts.items())
        )
        return xr.Dataset(
            {
                name: one.transpose(*self._source[name].dims, missing_dims="ignore")
                for name, one in zip(self._parts, parts, strict=True)
            }
        )

    def wrap(self, data: Array, domain: Array | None) -> Any:
        def wrap(name: Hashable, part: DataArrayContainer, values: Any) -> Any:
            dtype = part.array.dtype
            if name in self._classes:
                codes = np.nan_to_num(np.asarray(values), nan=-1).astype(np.intp)
                labels: Any = self._classes[name][codes]
                return part.wrap(np.where(codes < 0, np.array(None), labels) if (codes < 0).any() else labels, None)
            unchanged = dtype.kind in "iu" and isinstance(values, np.ndarray) and np.array_equal(values, part.array)
            return part.wrap(values.astype(dtype if unchanged else np.result_type(dtype, np.float32)), None)

        return self._split(data, wrap)

    def wrap_companion(self, array: Array) -> Any:
        return self._split(array, lambda name, part, values: part.wrap_companion(values))

    def wrap_summary(self, array: Array) -> Any:
        return self._split(array, lambda name, part, values: part.wrap_summary(values))


class _Whole(DatasetContainer):
    def wrap(self, data: Array, domain: Array | None) -> Any:
        return self._source.assign(super().wrap(data, domain))


def whole_dataset(x: xr.Dataset) -> DatasetContainer:
    """The numbers that have the dimensions of the largest variable. The others pass through."""
    numeric = [name for name, one in x.data_vars.items() if is_numeric(one, False) and one.ndim]
    if not numeric:
        raise ValueError("the Dataset has no variable of numbers")
    dims = set(x[max(numeric, key=lambda name: x[name].size)].dims)
    return _Whole(x.compute(), [name for name in numeric if set(x[name].dims) == dims], {})
