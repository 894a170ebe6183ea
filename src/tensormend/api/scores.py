"""What `evaluate` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..runtime.extras import require


class Score(NamedTuple):
    method: str
    rmse: float
    mae: float
    seconds: float


@dataclass(frozen=True, repr=False)
class Scores(Sequence[Score]):
    """One record for each method, the least RMSE first: its `method`, `rmse`, `mae` and `seconds`.

    The errors are in the data's units. It prints as a table.
    """

    _records: tuple[Score, ...]

    def __getitem__(self, index: Any) -> Any:
        return self._records[index]

    def __len__(self) -> int:
        return len(self._records)

    def to_pandas(self) -> Any:
        """A DataFrame with one row for each method."""
        require("to_pandas", "pandas")
        import pandas as pd

        return pd.DataFrame(self._records, columns=Score._fields)

    def __repr__(self) -> str:
        width = max(len(name) for name in ("method", *(score.method for score in self)))
        rows = [f"{s.method:<{width}}  {s.rmse:>10.4g}  {s.mae:>10.4g}  {s.seconds:>8.2f}" for s in self]
        return "\n".join([f"{'method':<{width}}  {'rmse':>10}  {'mae':>10}  {'seconds':>8}", *rows])
