"""What `decompose` found, as records that the report can read."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...algebra.types import Array
from ...models.base import Model
from ...models.cp import CP


class RankTrial(NamedTuple):
    """One rank that was tried. The errors are relative, and each figure is a mean over the folds."""

    rank: int | tuple[int, ...]
    size: int
    error: float
    held_out: float | None
    core_consistency: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Parts:
    model: Model
    error: float
    loadings: Any
    shares: tuple[Array, ...]
    core_consistency: float | None
    trials: tuple[RankTrial, ...]
    converged: bool
    starts: int = 1
    margin: float | None = None
    explained_deviance: float | None = None
    _title: str = field(repr=False)  # such as "nonnegative CP"

    @property
    def explained_variance(self) -> float:
        return 1 - self.error**2

    @property
    def agreement(self) -> float | None:
        return self.model.agreement if isinstance(self.model, CP) else None


def consistency_text(consistency: float) -> str:
    """It has no lower limit, and how far below 0 it lies says nothing."""
    return f"{consistency:.0f} %" if consistency >= 0 else "below 0"
