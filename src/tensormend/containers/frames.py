"""pandas Series and DataFrames."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..algebra.types import Array
from ..core.inputs import as_mask
from .base import Container
from .censored_cells import as_censored, laid_limits
from .column_flags import flag_columns, laid_flags
from .groups import group_columns
from .subjects import subject_columns
from .tabular import names
from .tabular.axis import in_given_order
from .tabular.dates import UNKNOWN, CellError, Times
from .tabular.folding import Fold, TableLayout, fold_keys, lone_time
from .tabular.keys import find_labels
from .tabular.roles import describes_rows
from .tabular.rows import are_subjects, event_rows, stray_time
from .tabular.time_columns import TimeKey, as_floats, find_time, is_number


class FrameContainer(Container):
    """The numeric columns, folded by the index and by any key columns. The other columns pass through."""

    def __init__(self, x: Any, named: Collection[Any] = (), categories: Collection[Any] | bool = ()) -> None:
        """The `named` columns are values, whatever they look like. Those among `categories` may hold text.

        If `categories` maps names to classes, both come from an earlier table, and the names are text.
        """
        self._object = x
        self._frame = frame = x.to_frame() if isinstance(x, pd.Series) else x
        self._columns = [_as_numbers(column) for _, column in frame.items()]
        titles = [str(title) for title in frame.columns]
        labels, self._classes = list(frame.columns), dict[int, Any]()
        limits: dict[int, Array] = {}
        if isinstance(categories, Mapping):
            named, categories = self._as_before(named, categories)
        for number, column in enumerate(self._columns):
            is_ranked = getattr(column.dtype, "ordered", False) and labels[number] in named
            if not is_number(column) and (categories is True or is_ranked or labels[number] in (categories or ())):
                known = categories[labels[number]] if isinstance(categories, Mapping) else None
                codes, self._classes[number] = as_codes(titles[number], column, known)
                self._columns[number] = pd.Series(codes, column.index)
            elif censored := as_censored(column, labels[number] in named):
                self._columns[number], limits[number] = censored
        numeric = [number for number, column in enumerate(self._columns) if is_number(column)]
        if not numeric or frame.empty:
            raise ValueError(
                f"the {type(x).__name__} has no numbers; convert it with pandas.to_numeric(..., errors='coerce')"
            )

        keyed = isinstance(x, pd.DataFrame) and frame.columns.nlevels == 1
        free = {n: column for n, column in enumerate(self._columns) if keyed and labels[n] not in named}
        rows, keys = _fold_rows(frame.index, free, titles, self._table(numeric), len(free) < len(labels))
        spare = [number for number in numeric if number not in keys]
        if keyed and len(rows.axes) == 1 and not keys and not rows.axes[0].is_time:
            levels, level_titles = _levels(frame.index, "rows")
            every = dict(enumerate([*self._columns, *levels]))
            rows = Fold((replace(rows.axes[0], is_samples=are_subjects(every, titles + level_titles)),))
        elif keyed and spare:
            others = {*numeric, *keys}
            remarks = [column for n, column in enumerate(self._columns) if n not in others]
            rows = _without_events(rows, self._table(spare), remarks)
        usable = {n: self._columns[n] for n in spare if not _is_too_long(self._columns[n], titles[n])}
        described = describes_rows(usable, titles, rows) if isinstance(x, pd.DataFrame) else set()
        beside = {n: column for n, column in enumerate(self._columns) if n not in keys and labels[n] not in named}
        links = flag_columns(beside, titles, any(axis.is_time for axis in rows.axes))
        described |= links.keys()
        self._values = [number for number in usable if number not in described or labels[number] in named] or spare
        columns = _fold_index(frame.columns[self._values], "columns", None)
        lone = len(self._values) == 1 and (isinstance(x, pd.Series) or len(rows.axes) > 1)
        self._layout = layout = TableLayout(rows, columns, lone)
        layout.require_memory("use fewer index levels, or pass the values as an array")

        self._given = self._table(self._values)
        self.array = layout.to_tensor(self._given, np.nan)
        if self._given.size < self.array.size or rows.events is not None:
            self.present = layout.to_tensor(np.ones(self._given.shape, bool), False)
        self.axis_names = tuple(axis.name for axis in layout.axes)
        self.coordinates = {number: axis.labels for number, axis in enumerate(layout.axes)}
        self.samples = layout.sample_axes
        self.time_axis, self.columns = layout.time_axis, layout.column_axes
        self.regular, self.places = layout.regular_axes, layout.places({titles[n]: self._columns[n] for n in described})
        self.name = titles[self._values[0]] if lone and (x.ndim > 1 or x.name is not None) else None
        self.variables = {self.name or "": x.attrs} if lone else {}
        self.limits = laid_limits([limits.get(number) for number in self._values], layout)
        values = set(self._values)
        self.subjects = subject_columns({n: x for n, x in beside.items() if n not in values}, titles, layout)
        self.flags = laid_flags(links, beside, titles, self._values, layout)
        self.classes = {titles[number]: classes for number, classes in self._classes.items()}
        self.utc_offsets = None if layout.time_axis is None else layout.axes[layout.time_axis].offsets
        used = {*keys, *values, *links}
        texts = (column for n, column in enumerate(self._columns) if n not in used and not is_number(column))
        self.groups = group_columns(texts, layout)
        passed = [n for n, column in enumerate(self._columns) if n not in used and column.hasnans]
        self.notes = _conflicts(frame.index, rows, self._given) + _left_with_gaps([titles[n] for n in passed])
        self.notes += _time_notes(rows)

    def _as_before(self, named: Collection[Any], categories: Mapping[Any, Any]) -> tuple[list[Any], dict[Any, Any]]:
        """The earlier table's names as this one's labels. An empty column is of numbers, whatever pandas made of it."""
        labels = list(self._frame.columns)
        for number, label in enumerate(labels):
            column = self._columns[number]
            if str(label) in named and str(label) not in categories and not is_number(column) and column.isna().all():
                self._columns[number] = pd.Series(np.nan, self._frame.index)
        own = [label for label in labels if str(label) in named]
        return own, {label: categories[str(label)] for label in own if str(label) in categories}

    def _table(self, numbers: list[int]) -> Array:
        dtype = np.result_type(*{_float_type(self._columns[number]) for number in numbers})
        return np.column_stack([self._columns[number].to_numpy(dtype, na_value=np.nan) for number in numbers])

    def mask(self, name: str, mask: Any) -> Any:
        frame, unlisted = self._frame, name != "gaps"  # what a mask does not mention stays as it is
        if isinstance(mask, pd.Series):
            by_column = (
                self._object is frame and not mask.index.equals(frame.index) and mask.index.isin(frame.columns).all()
            )
            flags = _aligned(name, mask, frame.columns if by_column else frame.index, 0, unlisted).to_numpy()
            mask = flags[None] if by_column else flags[:, None]
        elif isinstance(mask, pd.DataFrame):
            mask = _aligned(name, _aligned(name, mask, frame.index, 0, unlisted), frame.columns, 1, unlisted).to_numpy()
        elif self._object is not frame:
            mask = as_mask(name, mask, self._object.shape)[:, None]
        mask = np.asarray(mask)
        if mask.dtype == object:
            mask = np.array(np.where(pd.isna(mask), unlisted, mask).tolist())
        if mask.shape == self._given.shape:
            return self._layout.to_tensor(as_mask(name, mask, mask.shape), False)
        return self._layout.to_tensor(as_mask(name, mask, frame.shape)[:, self._values], False)

    def covariate(self, given: Any) -> Any:
        """One value for each row; a Series is matched by its labels."""
        if isinstance(given, pd.Series) and not given.index.equals(self._frame.index):
            given = given.reindex(self._frame.index)
        values = np.asarray(pd.DataFrame(given).to_numpy(float, na_value=np.nan))
        if values.shape != (len(self._frame), 1):
            raise ValueError(
                f"a covariate needs one value for each of the {len(self._frame):,} rows, not {values.shape}"
            )
        tensor = self._layout.to_tensor(np.broadcast_to(values, self._given.shape), np.nan)
        return tensor[..., :1] if len(self.columns) == 1 else tensor

    def axes(self, name: str, axes: Any) -> Any:
        row_axes = len(self._layout.rows.axes)
        # Levels such as year, month and day make one axis.
        aliases = dict.fromkeys(filter(names.calendar_part, map(str, self._frame.index.names)), self.time_axis)
        aliases |= {"time": self.time_axis, "index": 0 if row_axes == 1 else self.time_axis}
        aliases["columns"] = row_axes if len(self._layout.axes) == row_axes + 1 else None
        if isinstance(axes, str) and axes not in (self.axis_names or ()) and aliases.get(axes) is not None:
            return aliases[axes]
        return super().axes(name, axes)

    def wrap(self, data: Array, domain: Array | None) -> Any:
        table, result = self._layout.to_table(data), self._frame.copy()
        if (events := self._layout.rows.events) is not None:
            table[events] = self._given[events]
        changed = (table != self._given) & ~(np.isnan(table) & np.isnan(self._given))
        columns = [column for _, column in result.items()]
        for place in np.flatnonzero(changed.any(0)):
            column = self._columns[number := self._values[place]]
            if number in self._classes:
                values = self._classes[number].array.take(
                    np.nan_to_num(table[:, place], nan=-1).astype(np.intp), allow_fill=True
                )
                columns[number] = pd.Series(values, result.index, columns[number].dtype)
            else:
                columns[number] = pd.Series(_like(table[:, place].astype(_float_type(column)), column), result.index)
        return self._labelled([column.array for column in columns], [column.dtype for column in columns])

    def wrap_companion(self, array: Array) -> Any:
        table = np.full(self._frame.shape, False if array.dtype == bool else 0, array.dtype)
        table[:, self._values] = self._layout.to_table(array)
        return self._labelled(list(table.T), [array.dtype] * table.shape[1])

    def wrap_summary(self, array: Array) -> Any:
        table = np.full(self._frame.shape, np.nan)
        table[:, self._values] = self._layout.to_table(array)
        if any(size > 1 for size in array.shape[: len(self._layout.rows.axes)]):
            return self._labelled(list(table.T), [table.dtype] * table.shape[1])
        return pd.Series(table[0], self._frame.columns) if self._object is self._frame else table[0]

    def _labelled(self, columns: list[Any], dtypes: list[Any]) -> Any:
        series = [pd.Series(column, dtype=dtype, copy=False) for column, dtype in zip(columns, dtypes, strict=True)]
        if self._object is self._frame:
            result = pd.DataFrame(dict(enumerate(series)))
            result.columns = self._frame.columns
        else:
            result = series[0]
            result.name = self._object.name
        result.index, result.attrs = self._frame.index, dict(self._object.attrs)
        return result


def as_codes(title: str, column: pd.Series, known: Any = None) -> tuple[Array, pd.Index]:
    """The number of each entry's class, or NaN; and the classes. They are those that are `known`, if any are."""
    if known is None:
        codes, classes = pd.factorize(column, sort=True)
    else:
        classes = pd.Index(known)
        codes = classes.get_indexer(column)
        if (unknown := column.notna() & (codes < 0)).any():
            raise ValueError(
                f"{title} has the class {column[unknown].iloc[0]!r}, and the history had only "
                f"{', '.join(map(str, classes))}"
            )
    return np.where(codes < 0, np.nan, codes), classes


def _as_numbers(column: pd.Series) -> pd.Series:
    """Numbers that are held as Python objects, or sparsely, as plain floats."""
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if getattr(column.dtype, "kind", "O") == "c":
        raise ValueError(f"column {column.name!r} is complex; split it into its real and imaginary parts")
    kinds = ("floating", "integer", "mixed-integer-float", "decimal", "mixed", "mixed-integer")
    arrow_decimal = isinstance(column.dtype, pd.ArrowDtype) and column.dtype.type is Decimal
    if arrow_decimal or (column.dtype == object and pd.api.types.infer_dtype(column) in kinds):
        cells = column.astype(object).where(column.notna(), np.nan)
        if all(isinstance(cell, Real | Decimal) and not isinstance(cell, bool) for cell in cells):
            return cells.astype(np.float64)
    return column


def _left_with_gaps(titles: list[str]) -> list[str]:
    if not titles:
        return []
    named = ", ".join(map(repr, titles[:8])) + (", ..." if len(titles) > 8 else "")
    return [f"only measurements that are numbers are filled, so the gaps in {named} stay; kinds= can name a category"]


def _conflicts(index: pd.Index, rows: Fold, values: Array) -> list[str]:
    """A note if rows share their keys, but not their values."""
    twins = next((axis.twins for axis in rows.axes if axis.twins is not None), None)
    if (
        twins is None
        and len(rows.axes) == 1
        and not index.is_unique
        and (index.nlevels > 1 or names.names_steps(str(index.name)))
    ):
        twins = pd.factorize(index)[0]
    if twins is None:
        return []
    groups = pd.DataFrame(values).groupby(twins)
    differ = np.flatnonzero((groups.transform("max") > groups.transform("min")).any(axis=1))
    if not len(differ):
        return []
    return [
        f"{len(differ):,} rows, first at {index[differ[0]]}, share their time or keys but differ in their values; "
        "they were taken as separate readings, so drop or average them first if that is wrong"
    ]


def _wall_times(rows: Fold) -> Array | None:
    """The time of each row, if the first axis has dates."""
    axis = rows.axes[0]
    return (
        axis.labels[axis.position].astype("M8[us]").astype(np.int64)
        if axis.is_time and axis.labels.dtype.kind == "M"
        else None
    )


def _without_events(rows: Fold, values: Array, texts: list[pd.Series]) -> Fold:
    """The fold of the other rows, if some only note an event between two steps."""
    wall = _wall_times(rows)
    if wall is None or not texts or not (events := event_rows(wall, values, texts)).any():
        return rows
    time, *others = rows.axes
    position = time.position[~events]
    times = Times(wall[~events], None if time.offsets is None else time.offsets[position])
    labels = [(axis.name, pd.Series(axis.labels[axis.position[~events]])) for axis in others]
    return fold_keys(labels, (time.name, times), values[~events], separate=True).among(events)


def _time_notes(rows: Fold) -> list[str]:
    notes = []
    if rows.events is not None:
        notes.append(f"rows that note an event between two steps stay as they are ({rows.events.sum():,} of them)")
    wall = _wall_times(rows)
    if wall is not None and (row := stray_time(wall)) is not None:
        notes.append(
            f"{pd.Timestamp(wall[row], unit='us')} lies far from all other times; if that is a slip, correct it"
        )
    return notes


def _float_type(column: pd.Series) -> np.dtype[Any]:
    return np.result_type(getattr(column.dtype, "numpy_dtype", column.dtype), np.float32)


def _like(values: Array, column: pd.Series) -> Any:
    """Floats in the same family of types as `column`: NumPy's, nullable or Arrow's."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return pd.array(values, f"{values.dtype}[pyarrow]")
    return values if isinstance(column.dtype, np.dtype) else pd.array(values, values.dtype.name.capitalize())


def _is_too_long(column: pd.Series, title: str) -> bool:
    """Integers that no float holds are identifiers."""
    too_long = column.dtype.kind in "iu" and np.nanmax(np.abs(as_floats(column)), initial=0) > 2**53
    if too_long and column.hasnans:
        raise ValueError(f"column {title!r} has integers past 2**53; drop it, or convert it to text or to float64")
    return too_long


def _aligned(name: str, mask: Any, labels: pd.Index, axis: int, unlisted: bool) -> Any:
    own = mask.axes[axis]
    if own.equals(labels):
        return mask
    if own.nlevels > 1 and set(own.names) == set(labels.names) and own.names != labels.names:
        mask = mask.reorder_levels(labels.names) if mask.ndim == 1 else mask.reorder_levels(labels.names, axis=axis)
        own = mask.axes[axis]
    if not own.is_unique or own.nlevels != labels.nlevels or not own.isin(labels).any():
        raise ValueError(
            f"the {('index', 'columns')[axis]} of {name} cannot be matched to the data's by label; "
            f"to match by position, pass {name}.to_numpy()"
        )
    return mask.astype(object).reindex(**{("index", "columns")[axis]: labels}, fill_value=unlisted)


def _levels(index: pd.Index, default: str) -> tuple[list[pd.Series], list[str]]:
    levels = [pd.Series(index.get_level_values(level)) for level in range(index.nlevels)]
    unnamed = [default] if index.nlevels == 1 else [f"{default}_{level}" for level in range(index.nlevels)]
    return levels, [unnamed[level] if title is None else str(title) for level, title in enumerate(index.names)]


def _whole_time(columns: dict[int, pd.Series], titles: list[str]) -> TimeKey | None:
    """The time, if every row has one that is beyond doubt."""
    with suppress(CellError):
        time = find_time(columns, titles)
        if time and (time.times.wall != UNKNOWN).all():
            return time
    return None


def _fold_index(index: pd.Index, default: str, values: Array | None) -> Fold:
    levels, titles = _levels(index, default)
    time = _whole_time(dict(enumerate(levels)), titles)
    if time and len(time.roles) > 1 and "stamp" in time.roles.values():  # days and hours stay two axes, as given
        time = _whole_time({level: levels[level] for level, role in time.roles.items() if role == "stamp"}, titles)
    if time or len(levels) > 1 or lone_time({0: levels[0]}, titles):
        labels = [level for level in range(len(levels)) if not time or level not in time.roles]
        fold = _fold(dict(enumerate(levels)), titles, time, labels, values)
        if not len(fold.repeats):
            first = min(time.roles) if time else 0  # the axes come in the order of the levels
            return Fold((*fold.axes[1 : first + 1], fold.axes[0], *fold.axes[first + 1 :]))
    return Fold((in_given_order(titles[0] if len(levels) == 1 else default, index.to_numpy()),))


def _fold_rows(
    index: pd.Index, columns: dict[int, pd.Series], titles: list[str], values: Array, has_values: bool
) -> tuple[Fold, set[int]]:
    """By the index; or by key columns too, where the index does not tell the rows' places."""
    fold = None
    if index.nlevels > 1 or not columns or index.is_unique:
        fold = _fold_index(index, "index", values)
        if not columns or len(fold.axes) > 1 or fold.axes[0].is_time:
            return fold, set()
    levels, level_titles = _levels(index, "index")
    if index.name is not None or not is_number(levels[0]):
        columns, titles = columns | dict(enumerate(levels, len(titles))), titles + level_titles
    time = _whole_time(columns, titles)
    others = {number: column for number, column in columns.items() if not time or number not in time.roles}
    labels = [] if time else lone_time(others, titles)
    labels = labels or find_labels(others, titles, time.times.wall if time else None, any_numbers=False)
    keys = {*labels, *(time.roles if time else ())}
    if keys and (has_values or any(is_number(column) for number, column in others.items() if number not in keys)):
        by_keys = _fold(columns, titles, time, labels, values)
        if not len(by_keys.repeats):
            return by_keys, keys
    return fold or _fold_index(index, "index", values), set()


def _fold(
    columns: dict[int, pd.Series], titles: list[str], time: TimeKey | None, labels: list[int], values: Array | None
) -> Fold:
    name = titles[min(time.roles)] if time and len(time.roles) == 1 else "time"
    keys = [(titles[number], columns[number]) for number in labels]
    return fold_keys(keys, (name, time.times) if time else None, values, separate=True)
