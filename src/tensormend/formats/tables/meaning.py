"""Decide which columns are keys and which are values, and fold the rows by the keys."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...algebra.types import Array
from ...containers.aligned import passed_through
from ...containers.column_flags import flag_columns, laid_flags
from ...containers.places import spelled
from ...containers.tabular import dates, names
from ...containers.tabular.axis import in_given_order
from ...containers.tabular.dates import UNKNOWN, CellError
from ...containers.tabular.folding import Fold, TableLayout, fold_keys, fold_titles, lone_time
from ...containers.tabular.keys import find_labels
from ...containers.tabular.roles import describes_rows
from ...containers.tabular.rows import are_subjects, event_rows, stray_time
from ...containers.tabular.time_columns import TimeKey, find_time
from ...structure.flags import Flag
from ..source import Expected, FileError, Request, listed
from .header import DATE, NUMBER, kind_of
from .numbers import Numbers, gap_texts, holds_nothing, is_numeral, read_classes, read_numbers
from .table import Column, Table


@dataclass(frozen=True, eq=False)
class Meaning:
    rows: Array  # those of the table that have a place in the tensor
    time: TimeKey | None
    labels: list[int]  # the other key columns, in the order of their axes
    values: list[int]
    numbers: dict[int, Numbers]  # every column that holds numbers, with all of the table's rows
    layout: TableLayout
    absent: int  # the rows that --add-rows writes
    understood: list[str]
    warnings: list[str]
    flags: list[Flag]

    @property
    def keys(self) -> list[int]:
        return [*(self.time.roles if self.time else ()), *self.labels]


def understand(table: Table, request: Request) -> Meaning:
    titles = [column.title for column in table.columns]
    keyless = request.index == ("none",) and "none" not in titles
    index = [] if keyless else _named(table, "--index", request.index)
    if (
        index
        and table.label is not None
        and not any(_alike(table.columns[n], table.columns[table.label]) for n in index)
    ):
        index.append(table.label)
    wanted = _named(table, "--values", request.values)
    if both := set(index) & set(wanted):
        raise FileError(f"{titles[min(both)]!r} is in both --index and --values")
    named = {n: flag for n, title in enumerate(titles) for flag, name in request.named if name == title}
    blank = [n for n, title in enumerate(spelled(titles)) if title in request.stations]
    named |= {number: "--coords" for number in blank if holds_nothing(table.columns[number])}
    expected = request.expected or Expected()
    named |= {number: "--using" for number, title in enumerate(titles) if title and title in expected.values}
    named = {number: flag for number, flag in named.items() if number not in index}
    numbers, understood = _read_values(table, request, named | dict.fromkeys(wanted, "--values"))
    wanted = wanted and [*wanted, *(number for number in named if number not in wanted)]

    empty = np.array([column.empty() for column in table.columns])
    rows = np.flatnonzero(~empty.all(0))
    if not len(rows):
        raise FileError(f"{table.path} has no rows of numbers")
    used = [number for number in range(len(titles)) if not empty[number].all()]
    series = {
        number: _series(table.columns[number], numbers.get(number)) for number in {*used, *index, *wanted, *named}
    }
    candidates = [] if keyless else index or [number for number in used if number not in (*wanted, *named)]
    known = wanted or list(named)
    rows, time, labels, warnings = _find_keys(table, series, rows, candidates, bool(index), known, request.dates)

    keys = {*labels, *(time.roles if time else ())}
    spare = [number for number in numbers if number not in keys and not numbers[number].kept[rows].all()]
    spare = [number for number in spare if titles[number] not in expected.passed]
    if not spare:
        raise FileError(f"{table.path} has no column of numbers to fill; its columns are {listed(map(repr, titles))}")
    strays = []
    if time:
        texts = [column for n, column in _taken(series, rows).items() if n not in numbers and n not in keys]
        events = event_rows(time.times.wall, np.array([numbers[n].values[rows] for n in wanted or spare]).T, texts)
        understood += _events_said(table, rows[events])
        rows, time = rows[~events], replace(time, times=time.times.take(~events))
        strays = _stray_time(table, rows, time, request)
        warnings += strays
    series = _taken(series, rows)
    fold = Fold((in_given_order("row", rows + 1, not keys and are_subjects(series, titles)),))
    absent = 0
    if keys:
        name = titles[min(time.roles)] if time and len(time.roles) == 1 else ""
        sample = np.array([numbers[number].values[rows] for number in wanted or spare]).T
        titled = [(titles[number] or f"column {number + 1}", series[number]) for number in labels]
        fold = fold_keys(titled, (name or "time", time.times) if time else None, sample, whole=request.add_rows)
        absent = 0 if strays else fold.absent  # --add-rows would be refused
    described = describes_rows({n: pd.Series(numbers[n].values[rows]) for n in spare}, titles, fold)
    described |= {n for n in spare if numbers[n].identifies} | _annotations(titles, numbers)
    beside = {number: cells for number, cells in series.items() if number not in (*keys, *named, *wanted)}
    links = flag_columns(beside, titles, time is not None)
    described |= {*links, *titled_like(request.marker, titles)}
    values = wanted or [n for n in spare if n not in described or n in named] or spare
    had = [number for number in values if titles[number] and titles[number] in expected.values]
    if had and had != values and not expected.has_columns:
        warnings.append(passed_through([titles[number] for number in values if number not in had]))
        values = had
    if not wanted and all(kind_of(titles[number]) in (NUMBER, DATE) for number in values):
        # Among years or wavelengths, a column with no value is one more step.
        blank = [n for n in range(values[0], values[-1]) if n not in keys and holds_nothing(table.columns[n])]
        blank = [number for number in blank if kind_of(titles[number]) in (NUMBER, DATE)]
        numbers |= {number: Numbers.none(table.columns[number]) for number in blank}
        values = sorted({*values, *blank})
    for number in values:
        _check_cells(table, number, numbers[number], rows)
    if not keys and set(used) <= set(values):  # with nothing to name a row, an empty one is a row of gaps
        rows = np.arange(len(table))
        fold = Fold((in_given_order("row", rows + 1),))
    # Where a flag names a whole title, the titles are not split into pairs.
    whole = any(titles[n] in (name for _, name in request.named) for n in values) or request.stations
    own = [titles[number] for number in values]
    across = Fold((in_given_order("column", np.array(own, object)),))
    if not whole:
        split = fold_titles(own, request.dates)
        across = across if request.expected and len(split.axes) > 1 else split  # a mender goes by whole titles
    if any(expected.values) and not expected.has_columns and own != list(expected.values):
        raise FileError(f"the history had the one column {expected.values[0]}, and {table.path} has {listed(own)}")
    layout = TableLayout(fold, across, len(values) == 1 and not expected.has_columns)
    _check_names(table, request, layout)
    layout.require_memory("name fewer keys with --index, or list the entries in a .tns file")
    warnings += _stray_labels(table, rows, labels, fold)
    flags = laid_flags(links, beside, titles, values, layout)
    meaning = Meaning(rows, time, labels, values, numbers, layout, absent, understood, warnings, flags)
    if len(fold.repeats) and not request.duplicates:
        raise _repeated(table, meaning)
    return meaning


def titled_like(pattern: str | None, titles: Sequence[str]) -> list[int]:
    """The columns of this title, in which * stands for anything."""
    if pattern is None:
        return []
    like = re.compile(".*".join(map(re.escape, pattern.split("*"))))
    return [n for n, title in enumerate(titles) if (title == pattern if pattern in titles else like.fullmatch(title))]


def cells_of(table: Table, meaning: Meaning, number: int) -> pd.Series:
    """A column's numbers or texts, in the rows that have a place in the tensor."""
    return _series(table.columns[number], meaning.numbers.get(number)).iloc[meaning.rows]


def dates_of(table: Table, request: Request) -> Array | None:
    """The time of each row, if the table has dates."""
    numbers, _ = read_numbers(table, request.decimal, request.missing, request.keep, ())
    series = {n: _series(column, numbers.get(n)) for n, column in enumerate(table.columns)}
    try:
        time = find_time(series, [column.title for column in table.columns], request.dates)
    except CellError as error:
        raise table.fault(error.row, error.column, str(error)) from None
    return None if time is None else time.times.wall


def _read_values(table: Table, request: Request, wanted: dict[int, str]) -> tuple[dict[int, Numbers], list[str]]:
    """The columns of numbers, and the `wanted` ones whatever they hold. Each comes with the flag that names it."""
    for number, flag in wanted.items():
        column = table.columns[number]
        texts = [text for text in column.texts[:3].to_pylist() if text]
        if column.times is not None or (texts and all(dates.is_date(one) and not is_numeral(one) for one in texts)):
            raise FileError(f"{flag} names {column.title!r}, which holds times")
    known = request.expected.classes if request.expected else {}
    categories = [n for n in wanted if {"", table.columns[n].title} & {*request.categories, *known}]
    plain = [number for number in wanted if number not in categories]
    numbers, understood = read_numbers(table, request.decimal, request.missing, request.keep, plain)
    for number in categories:
        if (title := table.columns[number].title) in known:
            numbers[number] = _among(known[title], table, number, request)
        elif (
            number not in numbers
            or numbers[number].identifies
            or numbers[number].strange.any()
            or numbers[number].limits is not None
            or _is_truth(table, number)
        ):
            numbers[number] = read_classes(table.columns[number], request.missing, request.keep)
    return dict(sorted(numbers.items())), understood


def _among(known: Sequence[object], table: Table, number: int, request: Request) -> Numbers:
    """Classes with the codes that they had in a history."""
    own, classes = read_classes(table.columns[number], request.missing, request.keep), tuple(map(str, known))
    for code, name in enumerate(own.classes):
        if name not in classes:
            problem = f"the history had no class {name!r}, only {listed(classes, 20)}"
            raise table.fault(int(np.argmax(own.values == code)), number, f"{problem}; correct it, or fit again")
    codes = np.array([*map(classes.index, own.classes), np.nan])
    return replace(own, values=codes[np.nan_to_num(own.values, nan=-1).astype(np.intp)], classes=classes)


def _alike(one: Column, other: Column) -> bool:
    """Whether the two group the rows in the same way."""
    return np.array_equal(
        pd.factorize(one.codes if one.numbers is None else one.numbers)[0], pd.factorize(other.codes)[0]
    )


def _is_truth(table: Table, number: int) -> bool:
    return any(text.lower() in ("true", "false") for text in table.columns[number].texts[:3].to_pylist())


def _annotations(titles: list[str], numbers: dict[int, Numbers]) -> set[int]:
    """The columns that --annotate wrote in an earlier run."""
    flags = {titles[n] for n, one in numbers.items() if np.isin(one.values[~np.isnan(one.values)], (0, 1)).all()}
    stems = {title for title in titles if f"{title}_filled" in flags and f"{title}_std" in titles}
    return {n for n, title in enumerate(titles) if re.sub("_(filled|std|raw)$", "", title) in stems - {title}}


def _check_names(table: Table, request: Request, layout: TableLayout) -> None:
    """A flag may name a column, or a label such as a gas in a long table."""
    labels = [str(label) for axis in layout.axes if axis.labels.dtype.kind == "O" for label in axis.labels]
    choices = list(dict.fromkeys([*(column.title for column in table.columns if column.title), *labels]))
    for flag, name in request.named:
        if name not in choices:
            raise FileError(
                f"{flag} names {name!r}, which is not in {table.path}; the choices are {listed(choices, 20)}"
            )


def _named(table: Table, flag: str, given: Sequence[str]) -> list[int]:
    """Columns by name, in any case, or else by number. The command splits a name that holds a comma."""
    titles = [column.title for column in table.columns]
    loose = ["".join(title.casefold().split()) for title in titles]
    found: list[int] = []
    start = 0
    while start < len(given):
        for stop in range(len(given), start, -1):
            name = ",".join(given[start:stop])
            exact = [number for number, title in enumerate(titles) if title == name]
            matches = exact or [n for n, title in enumerate(loose) if title == "".join(name.casefold().split())]
            if matches:
                break
        if not matches and name.isdecimal() and 1 <= int(name) <= len(titles):
            matches = [int(name) - 1]
        if not matches:
            raise FileError(f"{flag} names {name!r}, but the columns of {table.path} are {listed(titles, 20)}")
        found, start = found + matches, stop
    return list(dict.fromkeys(found))


def _series(column: Column, numbers: Numbers | None) -> pd.Series:
    if column.times is not None:
        return column.times
    long = numbers is not None and numbers.identifies and np.nanmax(np.abs(numbers.values)) > 2**53
    has_words = numbers is not None and (numbers.strange.any() or numbers.limits is not None)
    if numbers is not None and not long and not (has_words and names.names_entity(column.title)):
        return pd.Series(numbers.values)
    column = column.as_texts()
    # NA is a gap among dates, but among labels it may be Namibia.
    first = column.texts[:20].to_pylist()
    timed = any(dates.is_date(text) or dates.is_clock(text) for text in first if text)
    absent = gap_texts(column.texts) if timed else pc.equal(column.texts, "").to_numpy(zero_copy_only=False)
    codes = np.where(absent[column.codes], -1, column.codes)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(column.texts.to_pandas()), validate=False))


def _taken(series: dict[int, pd.Series], rows: Array) -> dict[int, pd.Series]:
    return {
        n: cells if len(cells) == len(rows) else cells.iloc[rows].reset_index(drop=True)
        for n, cells in sorted(series.items())
    }


def _find_keys(
    table: Table,
    series: dict[int, pd.Series],
    rows: Array,
    candidates: list[int],
    named: bool,
    wanted: list[int],
    order: str | None,
) -> tuple[Array, TimeKey | None, list[int], list[str]]:
    """The rows that have all of their keys, the keys, and a warning about the other rows."""
    titles, given = [column.title for column in table.columns], rows
    if table.label is not None:
        titles[table.label] = "series"  # a name that marks a key
    try:
        time = find_time(_taken({number: series[number] for number in candidates}, rows), titles, order)
    except CellError as error:
        raise table.fault(rows[error.row], error.column, str(error)) from None
    if time:
        known = time.times.wall != UNKNOWN
        rows, time = rows[known], replace(time, times=time.times.take(known))
    labels = [number for number in candidates if not time or number not in time.roles]
    if not named and labels:
        others = _taken({number: series[number] for number in labels + wanted}, rows)
        labels = [] if time else lone_time({number: others[number] for number in labels}, titles)
        labels = labels or find_labels(
            others, titles, time.times.wall if time else None, any_numbers=True, values=wanted
        )

    known = np.all([series[number].notna().to_numpy()[rows] for number in labels] + [np.ones(len(rows), bool)], 0)
    if not known.any():
        raise FileError(f"no row of {table.path} has all of {listed(titles[n] for n in labels)}; check --index")
    rows, time = rows[known], time and replace(time, times=time.times.take(known))
    if len(rows) == len(given):
        return rows, time, labels, []
    lost = np.setdiff1d(given, rows, assume_unique=True)
    count = (
        f"{table.row_name(lost[0])} lacks"
        if len(lost) == 1
        else f"{len(lost):,} rows, from {table.row_name(lost[0])} on, lack"
    )
    return rows, time, labels, [f"{count} a key, and will stay unchanged"]


def _check_cells(table: Table, number: int, numbers: Numbers, rows: Array) -> None:
    strange = rows[numbers.strange[rows]]
    if not len(strange):
        return
    text = table.columns[number].text(strange[0])
    pattern = shlex.quote(f"{text[0]}*" if text[0] in "<>≤≥" else text)
    more = f", nor are {len(strange) - 1:,} more in the column" if len(strange) > 1 else ""
    advice = f"--missing {pattern} fills such cells, and --keep {pattern} leaves them as they are"
    if is_numeral(text) and "inf" not in text:
        mark = "a point" if numbers.style.mark == "." else "a comma"
        raise table.fault(
            strange[0], number, f"{text!r} does not fit {mark} as the decimal mark; correct it, or check --decimal"
        )
    if np.isnan(numbers.values).all():
        advice = f"--kind {shlex.quote(table.columns[number].title)}=category takes its texts for classes"
    if np.isinf(numbers.values[strange[0]]):
        advice = f"--missing={numbers.values[strange[0]]} fills such cells"
    raise table.fault(strange[0], number, f"{text!r} is not a finite number{more}; {advice}")


def _events_said(table: Table, rows: Array) -> list[str]:
    if not len(rows):
        return []
    which = table.row_name(rows[0]) + (f" and {len(rows) - 1:,} more" if len(rows) > 1 else "")
    return [f"Rows that note an event between two steps stay as they are: {which}."]


def _stray_time(table: Table, rows: Array, time: TimeKey, request: Request) -> list[str]:
    place = stray_time(time.times.wall)
    if place is None:
        return []
    row, number = rows[place], min(time.roles)
    problem = f"{table.columns[number].text(row)!r} lies far from all other times"
    if request.add_rows:
        raise table.fault(row, number, f"{problem}; correct it, or leave out --add-rows")
    return [f"in {table.cell_name(row, number)}, {problem}; if that is a slip, correct it"]


def _stray_labels(table: Table, rows: Array, labels: list[int], fold: Fold) -> list[str]:
    warnings = []
    for number, axis in zip(labels[::-1], fold.axes[::-1], strict=False):
        counts = np.bincount(axis.position)
        if np.count_nonzero(counts == 1) in (1, 2) and np.quantile(counts, 0.25, method="higher") >= 20:
            row = rows[np.argmax(counts[axis.position] == 1)]
            label = table.columns[number].text(row)
            warnings.append(f"only {table.cell_name(row, number)} says {label!r}; if that is a slip, correct it")
    return warnings


def _repeated(table: Table, meaning: Meaning) -> FileError:
    fold = meaning.layout.rows
    later = fold.repeats[0]
    row, earlier = meaning.rows[later], meaning.rows[np.argmax(fold.cell == fold.cell[later])]
    keys = ", ".join(table.columns[number].text(row) for number in meaning.keys)
    more = f", and {len(fold.repeats) - 1:,} more rows repeat theirs" if len(fold.repeats) > 1 else ""
    problem = f"{table.row_name(earlier)} has the same keys ({keys}){more}"
    advice = "name every key with --index (or none), or pass --duplicates mean, first or last"
    return table.fault(row, meaning.keys[0], f"{problem}; {advice}")
