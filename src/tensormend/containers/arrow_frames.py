"""Tables and series of polars and pyarrow. They are read as those of pandas are, and go back through narwhals."""

from collections.abc import Collection
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..algebra.types import Array
from .frames import FrameContainer


class ArrowContainer(FrameContainer):
    """Only the columns that get a fill are replaced, so all others keep their types, and the table its metadata."""

    def __init__(self, x: Any, named: Collection[Any] = (), categories: Collection[Any] | bool = ()) -> None:
        self._original = nw.from_native(x, eager_only=True, allow_series=True)
        super().__init__(_as_pandas(x), named, categories)

    def mask(self, name: str, mask: Any) -> Any:
        return super().mask(name, self._by_position(mask))

    def covariate(self, given: Any) -> Any:
        return super().covariate(self._by_position(given))

    def _by_position(self, other: Any) -> Any:
        """These tables have no index by which rows could be matched, so they must be as many."""
        converted = _as_pandas(other)
        if converted is not other and len(converted) != len(self._original):
            raise ValueError(f"a mask or covariate has {len(converted):,} rows, and the data {len(self._original):,}")
        return converted

    def wrap(self, data: Array, domain: Array | None) -> Any:
        filled = super().wrap(data, domain)
        original = self._original
        if isinstance(original, nw.Series):
            return _like(filled, original).to_native()
        changed = [name for name in original.columns if not filled[name].equals(self._frame[name])]
        return original.with_columns(_like(filled[name], original[name]) for name in changed).to_native()

    def wrap_companion(self, array: Array) -> Any:
        return self._converted(super().wrap_companion(array))

    def wrap_summary(self, array: Array) -> Any:
        """A figure for each column is a table of one row."""
        summary = super().wrap_summary(array)
        if isinstance(summary, pd.Series) and isinstance(self._original, nw.DataFrame):
            summary = summary.to_frame().T
        return summary if isinstance(summary, np.ndarray) else self._converted(summary)

    def _converted(self, x: Any) -> Any:
        backend = self._original.implementation
        if isinstance(x, pd.Series):
            return nw.new_series(x.name or "", x.to_numpy(), backend=backend).to_native()
        return nw.from_dict({name: column.to_numpy() for name, column in x.items()}, backend=backend).to_native()


def _as_pandas(x: Any) -> Any:
    """Column by column, as pyarrow would turn some into an index. Anything but such a table comes back as it is."""
    table = nw.from_native(x, eager_only=True, allow_series=True, pass_through=True)
    if not isinstance(table, nw.Series | nw.DataFrame) or table.implementation.is_pandas():
        return x
    if isinstance(table, nw.Series):
        return _column(table).rename(table.name or None)
    # Lists and records are neither values nor keys, so a constant stands in for them.
    columns = {
        column.name: np.zeros(len(table), bool) if column.dtype.is_nested() else _column(column)
        for column in table.iter_columns()
    }
    return pd.DataFrame(columns)


def _column(column: Any) -> pd.Series:
    """By the library's own conversion: that of narwhals gives a class to the nulls in a dictionary of pyarrow."""
    return column.to_native().to_pandas()


def _like(filled: pd.Series, original: Any) -> Any:
    """The filled column in the library of the `original`. A gap that stays is a null, unless the original had none."""
    backend = original.implementation
    if filled.dtype.kind == "f":
        column = nw.new_series(original.name, filled.to_numpy(), backend=backend)
        if original.null_count() and filled.hasnans:
            blanked = nw.when(~nw.col(column.name).is_nan()).then(nw.col(column.name))
            return column.to_frame().select(blanked.alias(column.name))[column.name]
        return column
    classes = filled.astype(object).where(filled.notna(), None).tolist()
    if backend.is_pyarrow():  # narwhals has one type for all dictionaries, whatever their indices
        native = nw.new_series(original.name, classes, backend=backend).to_native().cast(original.to_native().type)
        return nw.from_native(native, series_only=True).alias(original.name)
    dtype = None if original.dtype == nw.Unknown else original.dtype
    return nw.new_series(original.name, classes, dtype, backend=backend)
