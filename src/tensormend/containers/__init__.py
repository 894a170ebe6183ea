"""Labelled and masked objects to and from plain arrays."""

import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from ..runtime.extras import require
from .base import Container, LazyContainer, MaskedContainer, with_mask


def is_instance(x: Any, module: str, *names: str) -> bool:
    """`isinstance`, without importing a library that the user has not imported."""
    return module in sys.modules and isinstance(x, tuple(getattr(sys.modules[module], name) for name in names))


def is_lazy(x: Any) -> bool:
    return is_instance(x, "dask.array", "Array")


def unpack(
    x: Any, *, lazy: bool = False, named: Collection[Any] = (), categories: Collection[Any] | bool = ()
) -> Container:
    """With `lazy`, a Dask array stays one; otherwise it is computed."""
    if isinstance(x, Container):
        if is_lazy(x.array) and not lazy:
            x.array = x.array.compute()  # type: ignore[attr-defined]
        return x
    if is_lazy(x):
        return LazyContainer(x) if lazy else unpack(x.compute())
    if is_instance(x, "pandas", "Series", "DataFrame"):
        from .frames import FrameContainer

        return FrameContainer(x, named, categories)
    if is_instance(x, "polars", "LazyFrame"):
        raise ValueError("a LazyFrame has no values yet; call its collect() first")
    if is_instance(x, "polars", "Series", "DataFrame") or is_instance(x, "pyarrow", "ChunkedArray", "Table"):
        require("reading a table of polars or pyarrow", "pandas", "pyarrow")
        from .arrow_frames import ArrowContainer

        return ArrowContainer(x, named, categories)
    if is_instance(x, "xarray", "DataArray", "Dataset"):
        from .data_arrays import DataArrayContainer

        return DataArrayContainer(x)
    x = with_mask(x)
    return MaskedContainer(x) if isinstance(x, np.ma.MaskedArray) else Container(x)
