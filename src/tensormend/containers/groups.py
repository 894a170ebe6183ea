"""The columns of text that sort a table's rows into a few groups. They are not filled, but they help to fill."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..algebra.types import Array
from .tabular.folding import TableLayout

_FEWEST_ROWS = 5  # of a class; rarer ones are pooled
_MOST_CLASSES = 30  # of a column, likewise


def group_columns(columns: Iterable[pd.Series], layout: TableLayout) -> Array | None:
    """For each row, the number of its class in each of the `columns` that has classes. No label is a class too."""
    if len(layout.shape) != 2 or len(layout.rows.axes) != 1 or layout.time_axis is not None:
        return None
    found = []
    for column in columns:
        try:
            codes = pd.factorize(column, use_na_sentinel=False)[0]
        except (TypeError, NotImplementedError):  # its cells are lists, or the like
            continue
        counts = np.bincount(codes)
        common = np.argsort(-counts, kind="stable")[:_MOST_CLASSES]
        is_common = np.isin(codes, common[counts[common] >= _FEWEST_ROWS])
        if len(counts) > 1 and is_common.mean() > 0.5:  # else these are names, or remarks
            labels = np.full(layout.rows.size, -1, np.int32)
            labels[layout.rows.cell] = np.where(is_common, codes, -1)
            found.append(labels)
    return np.stack(found, 1) if found else None
