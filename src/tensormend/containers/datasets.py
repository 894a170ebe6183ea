"""An xarray Dataset as variables, and the way back."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..algebra.types import Array
from ..structure.flags import links_in
from .conventions import structural
from .data_arrays import DataArrayContainer, flags_of, in_order_of
from .extent import is_ragged_index
from .frames import as_codes
from .stacked import Variables


class _Member(DataArrayContainer):
    """Text and flags are counted as classes. A variable keeps its type as far as its fills allow."""

    def __init__(self, x: xr.DataArray, known_classes: Any = None, dataset: xr.Dataset | None = None) -> None:
        super().__init__(x, dataset)
        if x.dtype.kind not in "fiu" or known_classes is not None:
            codes, classes = as_codes(self.name or "", pd.Series(np.asarray(self.array).ravel()), known_classes)
            self.array = codes.astype(np.float32).reshape(x.shape)
            self.classes = {self.name or "": classes.to_numpy({"b": bool, "U": str}.get(x.dtype.kind, object))}

    def wrap(self, data: Array, domain: Array | None) -> Any:
        for classes in self.classes.values():
            codes = np.nan_to_num(np.asarray(data), nan=-1).astype(np.intp)
            labels = np.where(codes < 0, np.array(None), classes[codes]) if (codes < 0).any() else classes[codes]
            return super().wrap(labels, None)
        dtype = self.array.dtype
        unchanged = dtype.kind in "iu" and isinstance(data, np.ndarray) and np.array_equal(data, self.array)
        return super().wrap(data.astype(dtype if unchanged else np.result_type(dtype, np.float32)), None)


def variables_of(
    x: xr.Dataset, named: Collection[Hashable], covariates: Mapping[str, Any], classes: Mapping[str, Any] | None = None
) -> Variables:
    """Those that hold numbers and are no flags or meshes, or that are `named`; and the `covariates` from elsewhere.

    `classes` are those that the variables of text had in an earlier data set.
    """
    attributes = {str(name): one.attrs for name, one in x.variables.items()}
    links = links_in(attributes)
    no_data = {*links, *structural(attributes), *(name for name in attributes if is_ragged_index(attributes[name]))}
    numeric = [name for name, one in x.data_vars.items() if one.ndim and one.dtype.kind in "fiu"]
    measured = [str(name) for name in numeric if str(name) not in no_data]
    if not measured:  # flags that speak of nothing here are themselves what was measured
        no_data -= links.keys()
    if len(measured) == 1:
        links = {flag: owners or measured for flag, owners in links.items()}
    found = Variables(
        (name, _Member(one, (classes or {}).get(str(name)), x))
        for name, one in x.data_vars.items()
        if (one.ndim and one.dtype.kind in "fiubOU" and name in named) or (name in numeric and str(name) not in no_data)
    )
    for name, member in found.items():
        member.flags = flags_of(x[name], {other: x[other] for other in x.variables if str(other) in links}, links)
    for name, one in covariates.items():
        if not isinstance(one, xr.DataArray):
            raise ValueError("beside a Dataset, a covariate is the name of a variable, or a DataArray")
        values = in_order_of(x, "a covariate", one, np.nan)
        found[name] = _Member(xr.DataArray(values, dims=one.dims, name=one.name, attrs=one.attrs))
    return found


def text_with_gaps(x: xr.Dataset, used: Collection[Hashable]) -> list[str]:
    left = {name: one for name, one in x.data_vars.items() if name not in used and one.dtype == object}
    return [str(name) for name, one in left.items() if one.isnull().any()]


def as_dataset(x: xr.Dataset, parts: Mapping[Hashable, Any], otherwise: Any) -> xr.Dataset:
    """The other variables of `x` are filled with `otherwise`, unless that is None."""
    others = () if otherwise is None else x.data_vars
    return xr.Dataset({name: xr.full_like(x[name], otherwise, type(otherwise)) for name in others} | dict(parts))
