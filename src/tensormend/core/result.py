"""What `complete` and `repair` return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..algebra.types import Array, Axes
from ..models.base import Model
from .method import Method
from .run import Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plain(NamedTuple):
    """A result as plain arrays of one shape, for plots."""

    before: Array  # the input as floats; what lies under a gap means nothing
    after: Array
    was_filled: Array
    domain: Array | None
    outliers: Array | None
    std: Array | None
    ordered: Axes | None  # as declared, or None to infer
    axis_names: tuple[str, ...] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The recovered data, and how it came about.

    Attributes
    ----------
    data
        The recovered values, in the container that came in.
    was_filled, domain
        True where a gap was filled; true where a value can exist.
    outliers
        From `repair`: true where a value was judged wrong. Else None.
    std
        With ``uncertainty=True``: a standard error for each filled entry, and 0 where observed. Else None.
    expected_error
        From the default: the RMSE to expect on the gaps, in the data's units, measured on held-out entries. It
        broadcasts to `data`, with one figure for each series or channel that has its own scale. Else None.
    model : TensorRing, Tucker, CP or None
        The fitted decomposition, in the data's units.
    method : Method
        What ran, with every chosen parameter filled in.
    converged : bool or None
        None for a lazy result.
    history : tuple of Step
    """

    data: Any
    was_filled: Any
    domain: Any
    outliers: Any = None
    std: Any = None
    expected_error: Any = None
    model: Model | None = None
    method: Method
    converged: bool | None
    history: tuple[Step, ...] = ()
    _plain: Plain | None = field(default=None)

    @property
    def iterations(self) -> int:
        return len(self.history)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the data before and after."""
        from ..report.plots import plot_result

        return plot_result(self)

    def __repr__(self) -> str:
        facts = [f"shape={self.data.shape}"] if self._plain else []
        if self._plain:
            facts.append(f"filled={np.count_nonzero(self._plain.was_filled)}")
            if self._plain.outliers is not None:
                facts.append(f"outliers={np.count_nonzero(self._plain.outliers)}")
            if self.expected_error is not None:
                errors = np.asarray(self.expected_error, float)
                low, high = f"{np.nanmin(errors):.3g}", f"{np.nanmax(errors):.3g}"
                facts.append(f"expected_error={low if low == high else f'{low} to {high}'}")
        facts += [f"method={self.method!r}", f"converged={self.converged}", f"iterations={self.iterations}"]
        return f"Result({', '.join(facts)})"
