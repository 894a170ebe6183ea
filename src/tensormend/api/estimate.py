"""What `Result.propagate` returns."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array
from ..containers import is_instance


class Estimate(NamedTuple):
    """A function of mended data: its `value`, its standard error `std`, and an interval from `low` to `high`."""

    value: Any
    std: Any
    low: Any
    high: Any

    @classmethod
    def of(cls, value: Any, outcomes: Iterable[Any], levels: tuple[float, float]) -> "Estimate":
        """From the function's `value` on the fill, and its `outcomes` on the draws."""
        value = _computed(value)
        centre = numbers_of(value)
        rows = []
        for outcome in outcomes:
            rows.append(numbers_of(_computed(outcome)))
            if rows[-1].shape != centre.shape:
                raise ValueError(
                    f"the function returned {centre.size} numbers for the data, and {rows[-1].size} for a draw"
                )
        # These quantiles cover a further draw as often as they claim, however few there are.
        low, high = np.quantile(rows, levels, 0, method="weibull")
        std = np.std(rows, 0, ddof=1)
        return cls(value, _like(value, std), _like(value, low), _like(value, high))


def _computed(x: Any) -> Any:
    return x.compute() if hasattr(x, "compute") else x


def numbers_of(x: Any) -> Array:
    """All the numbers in `x`, as one vector."""
    if is_instance(x, "xarray", "Dataset"):
        return np.concatenate([numbers_of(variable) for variable in x.values()])
    try:
        return np.ma.filled(np.ma.array(x, np.float64), np.nan).ravel()
    except (TypeError, ValueError):
        raise ValueError(
            f"the function must return numbers, as an array or a pandas or xarray object, not {type(x).__name__}"
        ) from None


def _like(model: Any, numbers: Array) -> Any:
    """The way back from `numbers_of`: these numbers, in the form and with the labels of `model`."""
    if is_instance(model, "xarray", "Dataset"):
        parts = np.split(numbers, np.cumsum([variable.size for variable in model.values()])[:-1])
        return model.assign({name: _like(one, part) for (name, one), part in zip(model.items(), parts, strict=True)})
    numbers = numbers.reshape(np.shape(model))
    if is_instance(model, "xarray", "DataArray"):
        return model.copy(data=numbers)
    if is_instance(model, "pandas", "Series"):
        return type(model)(numbers, model.index, name=model.name)
    if is_instance(model, "pandas", "DataFrame"):
        return type(model)(numbers, model.index, model.columns)
    return numbers[()]
