"""What every verb of the command does around the library's: open the file, read the masks, write, and sum up."""

import shlex
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Shape
from ..core.notes import TensormendWarning
from ..formats import masks, open_source
from ..formats.absent_times import heeding_absent_times
from ..formats.flags import split_codes
from ..formats.kinds import FRAMES, HDF5, NPY, TABLE
from ..formats.source import Expected, Request, Source
from ..runtime.text import without_folders
from ..structure.land import Land
from . import codes, meaning, totals, values, variables, writing
from .advice import in_flags
from .inputs import Inputs
from .options import Describing, Reading, Telling
from .outputs import Outputs
from .summary import Summary

_EVERYWHERE = "all"
_ONE_MAP = "One map cannot tell land from gaps, so all are filled; --domain names a mask."
_LONG_JOB = 10**7  # entries: from here on, progress goes to a log file too
_LISTED = 20  # inputs
MustStream = Callable[[Shape, np.dtype[Any]], bool]


@dataclass
class Job:
    verb: str
    path: Path
    reading: Reading
    telling: Telling
    argv: list[str]
    describing: Describing = field(default_factory=Describing)
    more: Sequence[Path] = ()  # the inputs after the first
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        if self.reading.gaps is not None and self.reading.observed is not None:
            raise ValueError("give --gaps or --observed, not both: each is the opposite of the other")
        named = [split_codes(text or "")[0] for text in (self.reading.gaps, self.reading.observed, self.reading.domain)]
        named += [text for _, text in meaning.coords_in(self.describing)]
        named += meaning.covariates_in(self.describing, is_table=False)[1]
        files = (Path(one) for text in named if text for one in (text, text.rpartition(":")[0]) if one)
        self._beside = [file for file in files if file.exists() and file.name != _EVERYWHERE]
        self.inputs = Inputs.of([self.path, *self.more], self._beside)
        self.path, self.kind = self.inputs.path, self.inputs.kind
        self.summary = Summary(self.verb, self.path, self.telling)
        self.progress = False if self.telling.quiet else None
        self._has_several = False  # variables to fill
        self.expected: Expected | None = None
        self.helpers: list[Source] = []  # the covariates that are no part of the data's array
        self._domains: dict[str | None, Any] = {}  # by variable: from --domain, or else the land that the library found

    def plan(self, paths: Mapping[str, Path | None], *other_inputs: Path) -> Outputs:
        inputs = [*self.inputs.read, *self._beside, *other_inputs]
        outputs = Outputs({**paths, "report": self.telling.report}, inputs, self.kind if self.inputs.files else None)
        self.summary.facts["outputs"] = {role: str(path) for role, path in outputs.paths.items()}
        self.summary.facts["inputs"] = list(map(str, self.inputs.files or [self.path]))
        return outputs

    def open(self, outputs: Outputs, must_stream: MustStream | None = None) -> tuple[Source, dict[str, Any]]:
        """The file, and the keywords that describe it to the library."""
        if len(set(self.reading.variable or ())) > 1:
            raise ValueError(f"{self.verb} takes one --variable")
        (source,), keywords = self.open_all(outputs, must_stream)
        if keywords["missing"] or keywords["keep"]:
            raise ValueError(f"{self.verb} takes a number after --missing without a name, and none after --keep")
        return source, {name: keywords[name] for name in ("gaps", "observed", "domain", "ordered", "progress")}

    def open_all(self, outputs: Outputs, must_stream: MustStream | None = None) -> tuple[list[Source], dict[str, Any]]:
        """One source for each variable. For several, each mask among the keywords is a dict."""
        names: Sequence[str | None] = list(dict.fromkeys(self.reading.variable or ()))
        tables, names = meaning.read_tables(self.describing), names or [None]
        columns, others = meaning.covariates_in(self.describing, self.kind is TABLE)
        if len(names) > 1 and self.kind is TABLE:
            raise ValueError("--variable chooses the one sheet to fill; --values chooses several columns")
        self._has_several = len(names) > 1
        count = len(names) + len(others)
        stacked = must_stream and (lambda shape, dtype: must_stream((*shape, count) if count > 1 else shape, dtype))
        request = replace(self._request(columns), stations=meaning.station_names(tables), must_stream=stacked)
        sources = [open_source(self.path, replace(request, variable=name)) for name in names]
        if self.kind is not TABLE:
            sources = [heeding_absent_times(source, request.add_rows) for source in sources]
        if len(sources) > 1:
            variables.name_axes(sources)
        for source in sources:
            source.flags += masks.linked_flags(source, request)
        history = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}: {self.command}"
        for source in sources:
            source.stores, source.history, source.covariates = sources[0].stores, history, tuple(columns)
        sources[0].warnings += self.inputs.warnings(outputs.paths.get("output"))
        if outputs.kinds.get("output") is (FRAMES if self.inputs.files else self.kind):
            outputs.require_space(self.inputs.size)
        elif outputs.kinds.get("output") in (NPY, HDF5):
            outputs.require_space(sum(source.array.nbytes for source in sources))
        if not self.telling.quiet and not sys.stderr.isatty() and sum(one.array.size for one in sources) >= _LONG_JOB:
            self.progress = True

        keywords = self._masks(sources, request) | meaning.keywords(self.describing, sources, tables, request)
        keywords |= codes.keywords(self.reading, sources)
        keywords["covariates"] = [*columns, *self._covariates(others, sources, request)] or None
        ordered = values.axes("--ordered", self.reading.ordered, sources)
        keywords |= {"ordered": sources[0].ordered if ordered is None else ordered, "progress": self.progress}
        limited = self.describing.max_gap is not None or self.describing.extrapolate is False
        may_have_land = self.reading.domain is None and any(source.cell_axes or source.surface for source in sources)
        has_domain = any(self.domain(source) is not None for source in sources)
        writing.check(sources, outputs, limited or may_have_land or has_domain)
        totals.check(sources, outputs)
        self.summary.describe(sources, len(self.inputs.files))
        return sources, keywords

    def _request(self, covariates: list[str]) -> Request:
        reading, kinds = self.reading, meaning.kinds_in(self.describing)
        named = {"--kind": kinds, "--bounds": values.by_name(self.describing.bounds), "--covariates": covariates}
        if self.expected and self.expected.values:  # a covariate that is absent is a gap, like any other series
            named = {}
        marker, marking_codes = split_codes(reading.gaps or reading.observed or "")
        return Request(
            marker=marker if marking_codes else None,
            missing=tuple(reading.missing or ()),
            index=values.names(reading.index),
            values=values.names(reading.values),
            add_rows=reading.add_rows,
            dates=reading.dates,
            decimal=reading.decimal,
            duplicates=reading.duplicates,
            keep=tuple(reading.keep or ()),
            encoding=reading.encoding,
            named=tuple((flag, name) for flag, names in named.items() for name in names if name),
            categories=tuple(name for name, kind in kinds.items() if kind == "category"),
            expected=self.expected,
            files=self.inputs.files,
        )

    def _covariates(self, texts: list[str], sources: list[Source], request: Request) -> list[Any]:
        if both := next((text for text in texts if text in (source.variable for source in sources)), None):
            raise ValueError(f"{both} is to be filled, so it is no covariate; choose what to fill with --variable")
        helpers = [helper for text in texts for helper in variables.covariates(text, sources, request)]
        for number, helper in enumerate(helpers, 1):
            taken = [other.variable for other in (*sources, *helpers[: number - 1])]
            helper.variable = f"covariate {number}" if helper.variable in taken else helper.variable
        if len(sources) == 1 and not self.expected:
            return [variables.as_array(helper, sources[0]) for helper in helpers]
        self.helpers = helpers
        return [helper.variable for helper in helpers]

    def _masks(self, sources: list[Source], request: Request) -> dict[str, Any]:
        """Among several variables, a mask applies to those that it fits."""
        found: dict[str, dict[Any, Any]] = {"gaps": {}, "observed": {}, "domain": {}}
        for name, own in found.items():
            text, failure = getattr(self.reading, name), None
            for source in sources if text and (name, text) != ("domain", _EVERYWHERE) else ():
                try:
                    read = masks.named_domain if name == "domain" else partial(masks.read_mask, f"--{name}")
                    own[source.variable] = read(text, source, request)
                except ValueError as error:
                    failure = failure or error
            if failure and not own:
                raise failure
        self._domains = found["domain"]
        if not any(found.values()) and self.reading.domain is None:
            for source in sources:
                if source.is_map and source.cell_axes is None and source.surface is None:
                    source.understood.append(_ONE_MAP)
        if len(sources) == 1:
            keywords = {name: own.get(sources[0].variable) for name, own in found.items()}
        else:
            keywords = {name: dict(own) or None for name, own in found.items()}
        if self.reading.domain == _EVERYWHERE:
            keywords["domain"] = True
        return keywords

    def domain(self, source: Source) -> Any:
        """Where the variable can have a value, as far as is known yet. None is everywhere."""
        inside = self._domains.get(source.variable, self._domains.get(None))
        if inside is None or source.domain is None:
            return source.domain if inside is None else inside
        return inside & source.domain

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Gather the library's warnings for the summary. Those of other libraries mean nothing to the user."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TensormendWarning)
            yield
        for warning in caught:
            if not isinstance(warning.message, TensormendWarning):
                continue
            note = warning.message._note
            if isinstance(note, Land):  # it is part of how the file was understood, and nothing to worry about
                self._domains[note.variable if self._has_several else None] = note.inside
                self._understand(note.for_command())
            else:
                self.summary.warn(note.for_command() if note else str(warning.message))

    def _understand(self, sentence: str) -> None:
        if sentence not in self.summary.understood:
            self.summary.understood.append(sentence)
            self.summary.say(sentence)

    @property
    def command(self) -> str:
        """A long list of inputs is cut short, or each of many outputs would repeat it."""
        omitted = set(self.more[1:-1]) if len(self.more) > _LISTED else set()
        typed = ["tensormend", *self.argv]
        words = ["..." if Path(word) in omitted else shlex.quote(without_folders(word)) for word in typed]
        return " ".join(word for word, _ in groupby(words)) if omitted else " ".join(words)

    def write_report(
        self,
        staged: Mapping[str, Path],
        outcome: Any,
        source: Source | None,
        excerpt: Any = None,
        ledgers: Sequence[Any] = (),
    ) -> None:
        if "report" not in staged:
            return
        from ..report.page import write_report

        write_report(
            staged["report"],
            outcome,
            title=self.path.absolute().name,
            command=self.command,
            seconds=time.perf_counter() - self.started,
            axis_names=source.axis_names if source else None,
            coordinates=source.coordinates if source else None,
            units=source.attributes.get("units") if source else None,
            excerpt=excerpt,
            ledgers=ledgers,
            notes=self.summary.understood,
            warnings=self.summary.warnings,
            wording=in_flags,
        )

    def finish(self) -> None:
        self.summary.show(time.perf_counter() - self.started)


def call(verb: Callable[..., Any], source: Source | None, array: Any, keywords: Mapping[str, Any]) -> Any:
    """Leave to the library's defaults whatever the user did not give."""
    data = variables.labelled(source, array) if source else array
    return verb(data, **{name: value for name, value in keywords.items() if value is not None})
