"""Cells of a table that state only a limit, such as "<0.5"."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..algebra.types import Array
from ..structure.censoring import CENSORED, Limits
from .tabular.folding import TableLayout


def stated_limits(texts: Iterable[Any], mark: str = ".") -> Array:
    """Two rows: the limit that each text lies below, and that it lies above; or NaN. `mark` is the decimal one.

    >>> stated_limits(["<0.5", "3", ">= 1,200"]).tolist()
    [[0.5, nan, nan], [nan, nan, 1200.0]]
    """
    texts = list(texts)
    limits = np.full((2, len(texts)), np.nan)
    for place, text in enumerate(texts):
        found = CENSORED.fullmatch(text.strip()) if isinstance(text, str) else None
        if found and (limit := _number(found["limit"], mark)) is not None:
            limits[int(found["side"][0] in ">≥"), place] = limit
    return limits


def _number(text: str, mark: str) -> float | None:
    """The other mark separates thousands if it can. A column of whole numbers does not tell which is which."""
    other = "," if mark == "." else "."
    first, *groups = text.partition(mark)[0].split(other)
    are_thousands = first.lstrip("+-")[:1] not in ("", "0") and all(len(group) == 3 for group in groups)
    try:
        return float((text.replace(other, "") if are_thousands else text).replace(",", "."))
    except ValueError:
        return None


def as_censored(column: pd.Series, is_named: bool) -> tuple[pd.Series, Array] | None:
    """A column of text that holds nothing but numbers and limits: its numbers, and its `stated_limits`.

    One that `is_named` as a column of values need not hold a number.
    """
    if not pd.api.types.is_string_dtype(column.dtype) or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    if pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer"):
        return None
    texts = column.astype(str).where(column.notna())
    codes, distinct = pd.factorize(texts)
    if not any(text.lstrip()[:1] in "<>≤≥" for text in distinct if text.strip()):
        return None
    limits = stated_limits(distinct)
    numbers = np.asarray(pd.to_numeric(np.asarray(distinct, object), errors="coerce"), float)
    is_read = ~np.isnan(numbers) | ~np.isnan(limits).all(0) | np.array([not text.strip() for text in distinct])
    if not is_read.all() or (np.isnan(numbers).all() and not is_named) or np.isnan(limits).all():
        return None
    cells = np.c_[np.vstack([numbers, limits]), np.full(3, np.nan)][:, codes]
    return pd.Series(cells[0], column.index, name=column.name), cells[1:]


def laid_limits(columns: Sequence[Array | None], layout: TableLayout) -> Limits | None:
    """From the `stated_limits` of each column of values, or None for one that has none."""
    if all(limits is None for limits in columns):
        return None
    none = np.full((2, len(layout.rows.cell)), np.nan)
    below, above = np.stack([none if limits is None else limits for limits in columns], -1)
    return Limits.of(layout.to_tensor(below, np.nan), layout.to_tensor(above, np.nan))
