"""A model's factors, with the labels of the object that was decomposed."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..algebra.types import Array
from . import Container, is_instance


class Loadings(tuple[Any, ...]):
    """One for each axis, by number or by name."""

    _names: tuple[str, ...] = ()

    @classmethod
    def of(cls, factors: Sequence[Array], x: Any, container: Container) -> Self:
        if is_instance(x, "xarray", "DataArray"):
            loadings = cls(_data_array(factor, x, name) for factor, name in zip(factors, x.dims, strict=True))
        elif is_instance(x, "pandas", "Series", "DataFrame"):
            loadings = cls(_frame(factor, x, container, axis) for axis, factor in enumerate(factors))
        else:
            loadings = cls(factors)
        loadings._names = container.axis_names or ()
        return loadings

    def __getitem__(self, axis: Any) -> Any:
        if isinstance(axis, str) and axis not in self._names:
            raise KeyError(f"no axis is named {axis!r}; the names are {', '.join(self._names) or 'unknown'}")
        return super().__getitem__(self._names.index(axis) if isinstance(axis, str) else axis)


def _data_array(factor: Array, x: Any, name: Any) -> Any:
    import xarray as xr

    dims = [f"{own}_" if own in x.coords or own == name else own for own in ("left", "component", "right")]
    dims = [name, dims[1]] if factor.ndim == 2 else [dims[0], name, dims[2]]
    labels = x.isel({other: 0 for other in x.dims if other != name}).coords
    labelled = xr.DataArray(factor, labels, dims).drop_vars([key for key, own in labels.items() if not own.dims])
    return labelled.assign_coords({dim: np.arange(labelled.sizes[dim]) for dim in dims if dim != name})


def _frame(factor: Array, x: Any, container: Container, axis: int) -> Any:
    import pandas as pd

    index = pd.Index(container.coordinates[axis], name=(container.axis_names or ())[axis])
    if axis == 0 and len(x.index) == len(index) and x.index.dtype.kind in "MO" and x.index.is_monotonic_increasing:
        index = x.index if index.dtype.kind == "M" and x.index.name == (x.index.name and index.name) else index
    if factor.ndim == 2:
        return pd.DataFrame(factor, index, pd.RangeIndex(factor.shape[1], name="component"))
    columns = pd.MultiIndex.from_product(map(range, factor.shape[::2]), names=("left", "right"))
    return pd.DataFrame(factor.transpose(1, 0, 2).reshape(len(index), -1), index, columns)
