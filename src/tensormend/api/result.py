"""What `complete` and `repair` return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ..core.records import Recovery

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Recovery):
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


class _Dense:
    """A field of `Result` that would be as large as the whole tensor."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, result: Result, value: None) -> None:
        pass

    def __get__(self, result: Result | None, owner: type) -> Any:
        if result is None:
            return self
        raise ValueError(
            f"the result of sparse input has no dense {self.name}; "
            "use result.model.at(indices), or result.model.to_array() if it fits in memory"
        )


class SparseResult(Result):
    data, was_filled, domain = _Dense(), _Dense(), _Dense()

    def plot(self) -> NoReturn:
        raise ValueError("the result of sparse input has no picture; plot result.model.factors, or result.model.at")
