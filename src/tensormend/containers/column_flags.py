"""The columns of a table that are quality flags, laid out as its values are."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..structure.flags import Flag, is_lone_flag, links_by_name
from .tabular.folding import TableLayout


def flag_columns(columns: Mapping[int, pd.Series], titles: Sequence[str], is_in_time: bool) -> dict[int, int | None]:
    """Those that are named as flags and hold codes, each with the column that it speaks of if its name tells."""
    links = links_by_name(titles, is_in_time=is_in_time)
    return {
        number: titles.index(links[titles[number]]) if titles[number] in links else None
        for number, column in columns.items()
        if (titles[number] in links or is_lone_flag(titles[number])) and _holds_codes(column)
    }


def _holds_codes(column: pd.Series) -> bool:
    return not pd.api.types.is_float_dtype(column) or bool((column.dropna() % 1 == 0).all())


def laid_flags(
    links: Mapping[int, int | None],
    columns: Mapping[int, pd.Series],
    titles: Sequence[str],
    values: Sequence[int],
    layout: TableLayout,
) -> list[Flag]:
    """The flags of the `values`. One that names no column speaks of the only one, if there is just one."""
    flags = []
    for number, owner in links.items():
        if owner is None and len(values) == 1:
            owner = values[0]
        if owner in values and number not in values:
            assert owner is not None
            flags.append(laid_flag(titles[number], columns[number], layout, titles[owner], values.index(owner)))
    return flags


def laid_flag(title: str, column: pd.Series, layout: TableLayout, variable: str = "", place: int | None = None) -> Flag:
    """The column as the flag of the value column in this `place`, or of all. Each text is a code, and its meaning."""
    attributes: dict[str, Any] = {}
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.to_numpy(np.float64, na_value=np.nan)
    else:
        numbers, texts = pd.factorize(column)
        words = [str(text).strip().lower() for text in texts]
        if _are_truth_values(words):
            numbers = np.array([*(word == "true" for word in words), np.nan])[numbers]
        else:
            attributes = {"flag_values": np.arange(len(texts)), "flag_meanings": [str(text) for text in texts]}
    codes = np.full(layout.rows.size, np.nan)
    codes[layout.rows.cell] = numbers

    n_row_axes = len(layout.rows.axes)
    across = layout.shape[n_row_axes:]
    region = None
    if across and place is not None:
        index = np.unravel_index(layout.columns.cell[place], across)
        region = (*[slice(None)] * n_row_axes, *(slice(at, at + 1) for at in index))
    codes = codes.reshape(*layout.shape[:n_row_axes], *[1] * len(across))
    return Flag(name=title, variable=variable, codes=codes, attributes=attributes, region=region)


def _are_truth_values(words: Collection[str]) -> bool:
    return set(words) <= {"true", "false"}
