"""`TensorImputer`, for scikit-learn pipelines."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from . import methods
from .algebra.types import Array
from .api.call import warn
from .api.complete import complete
from .api.mender.fit import fit
from .auto.fit.training import FEWEST_STEPS
from .containers.base import Labelled
from .core import checks
from .core.method import Method
from .core.notes import Remark
from .core.order import ordered_axes
from .structure.codes import holding_codes, judged_codes

__all__ = ["TensorImputer"]

_FEWEST_IN_TIME = 30  # training rows, for a mender to do better than completing them with the new ones
_CONTEXT = 500  # training rows that go before new ones


class TensorImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill NaN by tensor completion. Known values, and all columns, are kept.

    `fit` learns how the columns depend on each other, as `tensormend.fit` does. `transform` then fills each row from
    its own known values and the training rows that are like it, so its result does not depend on its batch.

    Parameters
    ----------
    method : str or Method, default "auto"
        As in `tensormend.complete`. A named method completes the training rows before they are learned from.
    shape : sequence of int, optional
        The shape of one row, such as (stations, pollutants), if it is a flattened array.
    ordered : bool, default False
        Whether the rows are steps in time. `transform` then completes its rows together, as the sequel of the
        training rows, and so uses earlier and later ones too. That is more accurate for series. The default method
        learns once, in `fit`, as `tensormend.fit` does.
    add_indicator : bool, default False
        Append a column of 0 and 1 for each feature that had gaps in training, to say where it has them.
    random_state : int, RandomState or None, default 0

    Attributes
    ----------
    means_ : ndarray of shape (n_features,)
        The mean of each column. One with no value in training gets the mean of the others, and a warning.
    indicator_ : MissingIndicator or None
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if the columns have names.

    Examples
    --------
    >>> import numpy as np
    >>> train = np.outer(np.arange(1.0, 21), [1, 2, 3])
    >>> TensorImputer().fit(train).transform([[30, np.nan, 90]]).round(2)
    array([[30., 60., 90.]])
    """

    def __init__(
        self,
        method: str | Method = "auto",
        *,
        shape: Sequence[int] | None = None,
        ordered: bool = False,
        random_state: Any = 0,
        add_indicator: bool = False,
    ) -> None:
        self.method, self.shape, self.ordered, self.random_state = method, shape, ordered, random_state
        self.add_indicator = add_indicator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from `X`, of shape (n_samples, n_features), with NaN for gaps. `y` is ignored."""
        rows = self._validated(X, reset=True)
        self._check_parameters()
        self._codes = judged_codes(rows)[0]
        rows = self._without_codes(rows).astype(np.float64, copy=False)
        known = ~np.isnan(rows)
        if not known.any():
            raise ValueError("X has no value to learn from: every entry is NaN")
        self._seed = int(check_random_state(self.random_state).randint(2**31))
        self._seen = known.any(0)
        self.means_ = np.nansum(rows, 0) / np.maximum(known.sum(0), 1)
        self.means_[~self._seen] = self.means_[self._seen].mean()
        if self.shape is None and not self._seen.all():
            empty = ", ".join(super().get_feature_names_out()[~self._seen][:10])
            warn([Remark(f"no value of {empty} is known, so a gap there gets the mean of the other columns")])
        self.indicator_ = MissingIndicator(error_on_new=False).fit(rows) if self.add_indicator else None

        method = methods._resolve(self.method, "complete")
        is_default = isinstance(method, methods.Auto)
        n_rows = np.count_nonzero(known.any(1))
        self._mender = None
        if self.ordered:
            self._history = rows
            if is_default and self._seen.all() and n_rows >= _FEWEST_IN_TIME:
                self._mender = fit(self._labelled(rows), method=method, ordered=0, seed=self._seed, progress=False)
        elif n_rows >= FEWEST_STEPS:
            if self.shape is not None or not is_default:
                rows = self._completed(rows)
                self._seen = self._seen | (self.shape is not None)
            learner = method if is_default else "auto"
            self._mender = fit(self._labelled(rows), method=learner, ordered=(), seed=self._seed, progress=False)
        return self

    def transform(self, X: Any) -> Array:
        """A copy of `X` with its gaps filled."""
        check_is_fitted(self)
        rows = self._without_codes(self._validated(X, reset=False))
        flags = [self.indicator_.transform(rows)] if self.indicator_ else []
        gaps = np.isnan(rows)
        if gaps.any():
            filled = self._filled_in_time(rows) if self.ordered else self._filled_by_row(rows)
            rows[gaps] = np.where(np.isnan(filled), self.means_, filled)[gaps]
        return np.hstack([rows, *flags], dtype=rows.dtype)

    def _without_codes(self, rows: Array) -> Array:
        """With NaN for the codes, such as -9999, that were evident in training."""
        marks = holding_codes(rows, self._codes)
        if not marks.any():
            return rows
        names = ", ".join(super().get_feature_names_out()[marks.any(0)][:10])
        codes = " or ".join(f"{code:g}" for code in np.unique(rows[marks]))
        warn([Remark(f"took {codes} in {names} as a code for a gap")])
        return np.where(marks, np.nan, rows)

    def _filled_by_row(self, rows: Array) -> Array:
        filled = rows.copy()
        if self._mender:
            filled[:, self._seen] = self._mender.complete(self._labelled(rows)).data
        return filled

    def _filled_in_time(self, rows: Array) -> Array:
        """As the sequel of the training rows, unless they are those."""
        before = self._history
        if np.array_equal(rows, before, equal_nan=True):
            before = before[:0]
        if not self._mender:
            return self._completed(np.concatenate([before, rows]))[len(before) :]
        before = before[-_CONTEXT:]
        filled = self._mender.complete(self._labelled(np.concatenate([before, rows]))).data
        return filled[len(before) :].reshape(rows.shape)

    def _labelled(self, rows: Array) -> Any:
        """The columns that had values in training, as a table with their names; or steps in time, in their shape."""
        if self.ordered and self.shape is not None:
            return self._shaped(rows)
        names = super().get_feature_names_out()[self._seen]
        return Labelled(rows[:, self._seen], axis_names=("rows", "columns"), columns=(1,), coordinates={1: names})

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        names = super().get_feature_names_out(input_features)
        indicator = getattr(self, "indicator_", None)
        return np.concatenate([names, indicator.get_feature_names_out(names)]) if indicator else names

    def _shaped(self, rows: Array) -> Array:
        return rows if self.shape is None else rows.reshape(len(rows), *np.atleast_1d(self.shape))

    def _validated(self, X: Any, reset: bool) -> Array:
        floats = np.float64, np.float32
        return validate_data(self, X, reset=reset, dtype=floats, ensure_all_finite="allow-nan", copy=True)

    def _check_parameters(self) -> None:
        methods._resolve(self.method, "complete")
        if not isinstance(self.ordered, bool | np.bool_):
            raise ValueError(f"ordered must be True or False, not {self.ordered!r}")
        if self.shape is not None:
            sizes = self.shape if checks.is_sequence(self.shape) else [self.shape]
            if math.prod(checks.integer("each size in shape", size) for size in sizes) != self.n_features_in_:
                raise ValueError(f"shape={self.shape!r} does not hold the {self.n_features_in_} columns of X")

    def _completed(self, rows: Array) -> Array:
        if self.shape is not None:
            return self._tensor_completed(self._shaped(rows)).reshape(rows.shape)
        # Features come in all kinds of units, and no method should attend to the largest alone.
        used = rows[:, self._seen]
        scale = np.nanmean(np.abs(used), 0)
        scale[scale == 0] = 1
        result = np.where(np.isnan(rows), self.means_, rows)
        result[:, self._seen] = self._tensor_completed(used / scale) * scale
        return result

    def _tensor_completed(self, tensor: Array) -> Array:
        known = ~np.isnan(tensor)
        if known.all():
            return tensor
        # Samples are often sorted by their target, which must not leak into their features.
        axes = None if self.ordered else [axis for axis in ordered_axes(np.nan_to_num(tensor), known) if axis]
        return complete(tensor, method=self.method, ordered=axes, seed=self._seed, progress=False).data
