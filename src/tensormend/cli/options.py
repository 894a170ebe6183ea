"""The flags that several commands share. A field `time_limit` is the flag --time-limit."""

from argparse import BooleanOptionalAction
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple


class Flag(NamedTuple):
    section: str  # of the help
    settings: dict[str, Any]  # for argparse


def _field(section: str, metavar: str | None, text: str, default: Any = None, **settings: Any) -> Any:
    settings = ({"metavar": metavar} if metavar else {"action": "store_true"}) | settings
    return field(default=default, metadata={"flag": Flag(section, {"help": text, "default": default, **settings})})


_reading, _table, _meaning, _solving, _output = (
    partial(_field, name) for name in ("reading", "tables", "what the data means", "solving", "outputs")
)


@dataclass(frozen=True)
class Reading:
    gaps: str | None = _reading(
        "MASK[=CODES]", "a file, variable or column in which nonzero (white) marks what to fill; or these codes do"
    )
    observed: str | None = _reading("MASK[=CODES]", "one that marks what to trust")
    missing: Sequence[str] | None = _reading(
        "[NAME=]VALUE", "a value that stands for a gap; repeatable. An evident code needs no flag", action="append"
    )
    keep: Sequence[str] | None = _reading(
        "[NAME=]VALUE",
        "a reading that looks like a code, a flag's code to trust, or text to leave alone, such as '<*'; repeatable",
        action="append",
    )
    variable: Sequence[str] | None = _reading(
        "NAME", "the array to use in a file that holds several; repeatable, and they help each other", action="append"
    )
    domain: str | None = _reading(
        "MASK",
        "where values exist, such as the sea, or 'all'; by default, map cells that are never observed stay empty",
    )
    ordered: str | None = _reading("AXES", "the axes along which neighbours are alike, or 'none'")
    index: str | None = _table("A,B", "the key columns, where the guess is wrong")
    values: str | None = _table("C,D", "the value columns, where the guess is wrong")
    add_rows: bool = _table(None, "also write the rows, or the times of a grid, that are absent", False)
    dates: str | None = _table("dmy|mdy|ymd", "whether the day, the month or the year comes first")
    decimal: str | None = _table("MARK", "the decimal mark: '.' or ','")
    duplicates: str | None = _table("RULE", "for rows that share their keys: mean, first or last")
    encoding: str | None = _table("NAME", "that of a text file that is neither UTF-8 nor Western, such as cp1250")


@dataclass(frozen=True)
class Describing:
    coords: Sequence[str] | None = _meaning(
        "[AXIS=]FILE", "a table of stations with their lat and lon, or the positions along an axis", action="append"
    )
    periodic: str | None = _meaning("AXES", "the axes whose ends meet, or 'none'; by default a global longitude")
    covariates: Sequence[str] | None = _meaning(
        "A,B", "columns, variables or files that help the fill, and are never changed", action="append"
    )
    kind: Sequence[str] | None = _meaning(
        "[NAME=]KIND", "real, angle, count, ordinal, category, intermittent or cumulative; repeatable", action="append"
    )
    bounds: Sequence[str] | None = _meaning(
        "[NAME=]LOW,HIGH", "limits for new values; '0,' leaves the top open; repeatable", action="append"
    )
    max_gap: str | None = _meaning(
        "LENGTH", "leave a longer run of gaps empty: steps, a duration such as 6h, or cells of a map"
    )
    extrapolate: bool | None = _meaning(
        None, "whether to fill beyond the ends of a series, or the outline of a map", action=BooleanOptionalAction
    )


@dataclass(frozen=True)
class Learning:
    effort: str | None = _solving("LEVEL", "how hard auto tries: fast, normal or best")
    seed: int = _solving("N", "the seed of all random choices; 0 by default", 0, type=int)


@dataclass(frozen=True)
class Limits(Learning):
    time_limit: float | None = _solving("SECONDS", "then stop, with the best so far", type=float)


@dataclass(frozen=True)
class Solving(Limits):
    method: str = _solving("NAME", "one of `tensormend methods`; auto by default", "auto")
    set: Sequence[str] | None = _solving(
        "KEY=VALUE", "one of its parameters, such as rank=12; repeatable", action="append"
    )
    max_iter: int | None = _solving("N", "the most rounds", type=int)
    tol: float | None = _solving("X", "the relative change at which to stop", type=float)
    tensorize: str | None = _solving("SHAPE", "solve at a higher order: yes, no, or a shape such as 16,16,3")


@dataclass(frozen=True)
class Mending(Solving):
    memory: str | None = _solving("SIZE", "work in tiles within this much memory, such as 2GB")
    scheduler: str | None = _solving("ADDRESS", "run the tiles on this Dask cluster")


@dataclass(frozen=True)
class Denoising(Limits):
    noise: Sequence[str] | None = _solving(
        "[NAME=]LEVEL", "its standard deviation, where that is known; repeatable", action="append"
    )
    memory: str | None = _solving("SIZE", "work in tiles within this much memory, such as 2GB")


@dataclass(frozen=True)
class Auditing:
    annotate: bool = _output(
        None, "add X_filled, X_std and, under repair, X_corrected and X_raw beside each column or variable X", False
    )
    draws: int | None = _output("N", "also write N plausible outputs, for multiple imputation", type=int)
    totals: Path | None = _output(  # noqa: RUF009
        "FILE",
        "a table of each series' totals and means with their 90 %% intervals: .csv, .xlsx or .parquet",
        type=Path,
    )
    per: str | None = _output(
        "PERIOD",
        "for --totals: hour, day, week, month (the default), year or all",
        choices=("hour", "day", "week", "month", "year", "all"),
    )


@dataclass(frozen=True)
class Decomposing:
    method: str | None = _solving("NAME", "cp, tucker, train or ring; cp by default")
    rank: str | None = _solving("R", "4, or 30,30,8, or a span such as 2-8 to choose from; chosen by default")
    error: float | None = _solving("E", "take the least rank with at most this relative error", type=float)
    nonnegative: str | None = _solving(
        "AXES", "keep the factors of cp or tucker from going below 0: all, or those of some axes", nargs="?"
    )
    loss: str | None = _solving("NAME", "squares, the default; or poisson, for counts")
    starts: int | None = _solving("N", "how many starts to race; by default as many as the size allows", type=int)
    init: Path | None = _solving("MODEL.npz", "start from this model", type=Path)  # noqa: RUF009
    seed: int = _solving("N", "the seed of the random starts; 0 by default", 0, type=int)
    time_limit: float | None = _solving("SECONDS", "then stop, with the best so far", type=float)
    max_iter: int | None = _solving("N", "the most rounds", type=int)
    tol: float | None = _solving("X", "the relative change at which to stop", type=float)
    tensorize: str | None = _solving("SHAPE", "fit at a higher order: yes, no, or a shape such as 16,16,3")


@dataclass(frozen=True)
class Telling:
    report: Path | None = _output("FILE.html", "a page with pictures of the result", type=Path)  # noqa: RUF009
    json: bool = _output(None, "print the summary as JSON on standard output", False)
    quiet: bool = _output(None, "show no progress", False)
