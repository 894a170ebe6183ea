"""`repair --events` and `--apply`, and the events of the JSON and the report."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Array, Shape
from ..api.result import Result
from ..formats.kinds import TABLE, by_suffix
from ..formats.source import FileError, Source
from ..formats.streaming import Region
from ..review.listing import Listing
from ..review.rows import Review
from ..review.verdicts import events_from
from ..runtime.extras import require
from . import variables
from .job import Job


def check_table(flag: str, path: Path) -> None:
    if by_suffix(path) is not TABLE:
        raise FileError(f"{flag} takes a table, such as a .csv or .xlsx file, not {path}")
    require(flag, "pandas", "pyarrow")


def read_review(job: Job, path: Path) -> Review:
    check_table("--apply", path)
    from ..formats.tables.events import read_events

    return read_events(path, job.reading.dates, job.reading.encoding)


def list_events(job: Job, listings: Sequence[Listing], path: Path | None) -> None:
    """In the file and in the JSON, as far as they were asked for."""
    if path is None and not job.telling.json:
        return
    rows = [listing.spelled(row) for listing in listings for row in listing.rows]
    job.summary.facts["events"] = rows
    if path is not None:
        from ..formats.tables.events import write_events

        write_events(path, rows)
        job.summary.say(f"Listed {len(rows):,} event{'s' * (len(rows) != 1)}; --apply mends just those that you keep.")


class Gathered:
    """The changes of a lazy result, taken down while it is written."""

    def __init__(self, source: Source, result: Result, given: Any, store: Callable[[Any, Any], None]) -> None:
        self._source = source
        arrays = {"before": given, "after": result.data, "std": result.std, "verdicts": result._verdicts}
        self._kept = {name: _Sparse(given.shape) for name, array in arrays.items() if array is not None}
        for name, target in self._kept.items():
            store(np.where(result.outliers, arrays[name], np.nan), target)

    def listing(self, is_one_of_several: bool) -> Listing:
        source, kept = self._source, self._kept
        entries = kept["before"].entries
        events = events_from(entries, kept["verdicts"][entries].astype(np.int8))
        container = variables.labelled(source, source.array)
        name = source.variable if is_one_of_several else None
        return Listing(container, events, kept["before"], kept["after"], kept.get("std"), variable=name)


class _Sparse:
    """A target that keeps the entries that are not NaN, and gives them back by their index."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._blocks = [(np.empty(0, np.intp), np.empty(0))]

    def __setitem__(self, region: Region, block: Array) -> None:
        own = np.nonzero(~np.isnan(block))
        index = [one + part.start for one, part in zip(own, region, strict=True)]
        self._blocks.append((np.ravel_multi_index(index, self.shape), block[own]))

    def _sorted(self) -> tuple[Array, Array]:
        if len(self._blocks) > 1:
            places, values = map(np.concatenate, zip(*self._blocks, strict=True))
            order = np.argsort(places)
            self._blocks = [(places[order], values[order])]
        return self._blocks[0]

    @property
    def entries(self) -> tuple[Array, ...]:
        return np.unravel_index(self._sorted()[0], self.shape)

    def __getitem__(self, entries: tuple[Array, ...]) -> Array:
        places, values = self._sorted()
        wanted = np.ravel_multi_index(entries, self.shape)
        found = np.searchsorted(places, wanted).clip(max=len(places) - 1)
        return np.where(places[found] == wanted, values[found], np.nan)
