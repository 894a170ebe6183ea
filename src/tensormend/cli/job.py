"""What every verb of the command does around the library's: open the file, read the masks, write, and sum up."""

import shlex
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Shape
from ..containers import is_lazy
from ..containers.base import Labelled
from ..core.notes import TensormendWarning
from ..formats import masks, open_source
from ..formats.encoding import suspect_codes
from ..formats.kinds import HDF5, NPY, input_kind
from ..formats.source import Request, Source
from . import values, writing
from .options import Reading, Telling
from .outputs import Outputs
from .summary import Summary

_LABELS = "axis_names", "coordinates", "time_axis", "columns", "regular"
_EVERYWHERE = "all"
_LAZY_SAMPLE = 1 << 21  # entries
_LONG_JOB = 10**7  # entries: from here on, progress goes to a log file too


@dataclass
class Job:
    verb: str
    path: Path
    reading: Reading
    telling: Telling
    argv: list[str]
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        self.kind = input_kind(self.path)
        self.summary = Summary(self.verb, self.path, self.telling)
        self.progress = False if self.telling.quiet else None
        if self.reading.gaps is not None and self.reading.observed is not None:
            raise ValueError("give --gaps or --observed, not both: each is the opposite of the other")

    def plan(self, paths: Mapping[str, Path | None], *other_inputs: Path) -> Outputs:
        named = (self.reading.gaps, self.reading.observed, self.reading.domain)
        inputs = [masks.locate(text, self.path)[0] for text in named if text not in (None, _EVERYWHERE)]
        outputs = Outputs({**paths, "report": self.telling.report}, [self.path, *inputs, *other_inputs])
        self.summary.facts["outputs"] = {role: str(path) for role, path in outputs.paths.items()}
        return outputs

    def open(
        self, outputs: Outputs, must_stream: Callable[[Shape, np.dtype[Any]], bool] | None = None
    ) -> tuple[Source, dict[str, Any]]:
        """The file, and the keywords that describe it to the library."""
        reading = self.reading
        request = Request(
            variable=reading.variable,
            missing=tuple(reading.missing or ()),
            index=values.names(reading.index),
            values=values.names(reading.values),
            add_rows=reading.add_rows,
            dates=reading.dates,
            decimal=reading.decimal,
            duplicates=reading.duplicates,
            keep=tuple(reading.keep or ()),
            encoding=reading.encoding,
            must_stream=must_stream,
        )
        source = open_source(self.path, request)
        if outputs.kinds.get("output") is self.kind:
            files = self.path.rglob("*") if self.path.is_dir() else [self.path]
            outputs.require_space(sum(file.stat().st_size for file in files))
        elif outputs.kinds.get("output") in (NPY, HDF5):
            outputs.require_space(source.array.nbytes)

        if not self.telling.quiet and not sys.stderr.isatty() and source.array.size >= _LONG_JOB:
            self.progress = True
        keywords = self._masks(source, request) | {"ordered": source.ordered, "progress": self.progress}
        if reading.ordered is not None:
            listed = () if reading.ordered == "none" else values.names(reading.ordered)
            keywords["ordered"] = [values.axis("--ordered", text, source) for text in listed]
        source.warnings += writing.check(source, outputs, keywords["domain"] is not None)
        for code in suspect_codes(_sample(source.array)):
            source.warnings.append(
                f"{code} lies far from all other values; if it stands for a gap, pass --missing {code}"
            )
        self.summary.describe(source)
        return source, keywords

    def _masks(self, source: Source, request: Request) -> dict[str, Any]:
        given = {"gaps": self.reading.gaps, "observed": self.reading.observed}
        found = {name: masks.read_mask(f"--{name}", text, source, request) for name, text in given.items() if text}
        if self.reading.domain is None:
            wanted = ~found["observed"] if "observed" in found else found.get("gaps")
            inside = masks.observed_cells(source, wanted)
        else:
            everywhere = self.reading.domain == _EVERYWHERE
            inside = None if everywhere else masks.named_domain(self.reading.domain, source, request)
        if source.domain is not None:
            inside = source.domain if inside is None else inside & source.domain
        return found | {"domain": inside}

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Gather the library's warnings for the summary. Those of other libraries mean nothing to the user."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TensormendWarning)
            yield
        for warning in caught:
            if issubclass(warning.category, TensormendWarning):
                self.summary.warn(str(warning.message))

    def write_report(
        self, staged: Mapping[str, Path], outcome: Any, source: Source | None, excerpt: Any = None
    ) -> None:
        if "report" not in staged:
            return
        from ..report.page import write_report

        write_report(
            staged["report"],
            outcome,
            title=self.path.absolute().name,
            command=shlex.join(["tensormend", *self.argv]),
            seconds=time.perf_counter() - self.started,
            axis_names=source.axis_names if source else None,
            coordinates=source.coordinates if source else None,
            units=source.attributes.get("units") if source else None,
            excerpt=excerpt,
            notes=self.summary.understood,
            warnings=self.summary.warnings,
        )

    def finish(self) -> None:
        self.summary.show(time.perf_counter() - self.started)


def call(verb: Callable[..., Any], source: Source | None, array: Any, keywords: Mapping[str, Any]) -> Any:
    """Leave to the library's defaults whatever the user did not give."""
    if source:
        labels = {name: getattr(source, name) for name in _LABELS}
        array = Labelled(array, name=source.variable, variables={source.variable or "": source.attributes}, **labels)
    return verb(array, **{name: value for name, value in keywords.items() if value is not None})


def _sample(array: Any) -> Any:
    """All of an array in memory, or a box from the middle of one that is streamed."""
    if not is_lazy(array):
        return array
    sides = list(array.shape)
    while np.prod(sides, dtype=float) > _LAZY_SAMPLE:
        sides[int(np.argmax(sides))] //= 2
    starts = ((size - side) // 2 for size, side in zip(array.shape, sides, strict=True))
    return np.asarray(array[tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))])
