"""The columns that say whose each row is, in a table whose rows are not folded by them."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..algebra.types import Array
from .tabular import names
from .tabular.folding import TableLayout


def subject_columns(columns: Mapping[int, pd.Series], titles: Sequence[str], layout: TableLayout) -> dict[str, Array]:
    """For each column that is named for an entity, the number of its label at each place along the rows; or -1."""
    if len(layout.shape) != 2 or len(layout.rows.axes) != 1:
        return {}
    found = {}
    for number, column in columns.items():
        if names.names_entity(titles[number]):
            labels = pd.Series(pd.factorize(column)[0], layout.rows.cell)
            labels = labels[~labels.index.duplicated()].reindex(range(layout.rows.size), fill_value=-1)
            found[titles[number]] = labels.to_numpy()
    return {title: labels for title, labels in found.items() if labels.max() > 0}
