"""What `evaluate` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from ..runtime.extras import require


class _Figures(NamedTuple):
    method: str
    rmse: float
    mae: float
    seconds: float


class Score(_Figures):
    """It unpacks to `method`, `rmse`, `mae` and `seconds`. The errors pool the tested entries, in the data's units.

    Attributes
    ----------
    by_variable : mapping
        For labelled variables, the RMSE of each in its own unit. That of a category is the share that is wrong.
    relative : float or None
        For labelled variables, the mean of their errors, each as a share of the error that a constant makes.
    found, false_alarms : float or None
        For a method of `repair`, the share of the spoiled entries that it calls wrong, and that of the others.
    harm : float or None
        For a method of `repair`, the RMSE of what it makes of the entries that were not spoiled.
    """

    by_variable: Mapping[str, float] = MappingProxyType({})
    relative: float | None = None
    found: float | None = None
    false_alarms: float | None = None
    harm: float | None = None

    def _of_repair(self) -> dict[str, float]:
        return {name: value for name in ("found", "false_alarms", "harm") if (value := getattr(self, name)) is not None}


@dataclass(frozen=True, repr=False)
class Scores(Sequence[Score]):
    """One record for each method, the best first: by `relative` if the variables have labels, and else by `rmse`.

    Methods of `repair` go by their error on all entries, spoiled or not. It prints as a table.
    """

    _records: tuple[Score, ...]
    _units: Mapping[str, str] | None = None  # of the variables

    def __getitem__(self, index: Any) -> Any:
        return self._records[index]

    def __len__(self) -> int:
        return len(self._records)

    def to_pandas(self) -> Any:
        """A DataFrame with one row for each method, and its four fields; for `repair`, three more."""
        require("to_pandas", "pandas")
        import pandas as pd

        return pd.DataFrame([score._asdict() | score._of_repair() for score in self])

    def _by_variable(self) -> list[list[str]]:
        """A row for each variable, and a column for each method."""
        units = self._units or {}
        return [
            [f"{name} ({unit})" if unit else name, *(f"{score.by_variable[name]:.4g}" for score in self)]
            for name, unit in units.items()
        ]

    def __repr__(self) -> str:
        header = [*Score._fields, *self[0]._of_repair()]
        rows = [[one.method, f"{one.rmse:>10.4g}", f"{one.mae:>10.4g}", f"{one.seconds:>8.2f}"] for one in self]
        for row, one in zip(rows, self, strict=True):
            row += [f"{figure:.3g}" for figure in one._of_repair().values()]
        if not self._units:
            return _table([header, *rows])
        rows = [[*row, f"{one.relative:.3f}"] for row, one in zip(rows, self, strict=True)]
        overall = _table([[*header, "relative"], *rows])
        by_variable = _table([["rmse of", *(one.method for one in self)], *self._by_variable()])
        return f"{overall}\n\n{by_variable}"


def _table(rows: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows)
