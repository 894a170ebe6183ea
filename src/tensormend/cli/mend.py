"""`tensormend complete`, `repair` and `denoise`."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Shape
from ..api.complete import complete as complete_array
from ..api.denoise import denoise as denoise_array
from ..api.repair import repair as repair_array
from ..api.result import Result
from ..containers import is_lazy
from ..core import checks
from ..core.method import Method
from ..formats.kinds import SPARSE, TABLE
from ..formats.source import Source
from ..formats.stored import loaded_bytes
from ..runtime.extras import MissingExtraError, require
from ..tiling import budget
from ..tiling.cluster import computing
from ..tiling.streams import lazy
from ..tiling.unpacking import unpacked
from . import events, meaning, totals, values, variables
from .delivery import Delivered, deliver, goes_by_blocks
from .job import Job, call
from .options import Auditing, Denoising, Mending
from .outputs import Outputs, draws_beside


def complete(job: Job, mending: Mending, auditing: Auditing, paths: Mapping[str, Path | None], at: Path | None) -> None:
    if job.kind is SPARSE:
        from .sparse import complete_sparse

        complete_sparse(job, mending, auditing, paths, at)
    elif at is not None:
        raise ValueError(f"--at is for sparse input in a .tns file, and {job.path} is {job.kind.name}")
    else:
        mend(job, mending, auditing, paths)


def denoise(job: Job, denoising: Denoising, paths: Mapping[str, Path | None]) -> None:
    try:
        levels = {name: float(text) for name, text in values.by_name(denoising.noise).items()}
    except ValueError:
        raise ValueError(f"--noise takes LEVEL or NAME=LEVEL, not {' '.join(denoising.noise or ())!r}") from None
    if "" in levels and len(levels) > 1:
        raise ValueError("--noise takes one LEVEL for all, or NAME=LEVEL for each variable to denoise; not both")
    mending = Mending(denoising.effort, denoising.seed, denoising.time_limit, memory=denoising.memory)
    mend(job, mending, Auditing(), paths, noise=levels.get("", levels or None))


def mend(job: Job, mending: Mending, auditing: Auditing, paths: Mapping[str, Path | None], **own: Any) -> None:
    verb: Any = {"complete": complete_array, "repair": repair_array, "denoise": denoise_array}[job.verb]
    keywords = values.solving_keywords(mending, job.verb) | own
    method, memory = keywords["method"], None if mending.memory is None else budget.parse_memory(mending.memory)
    outputs = plan(job, auditing, paths, own.get("apply"))
    if own.get("apply"):
        keywords["apply"] = events.read_review(job, own["apply"])
    if "model" in outputs.paths:
        _require_model(method)

    def must_stream(shape: Any, dtype: Any) -> bool:
        if "model" in outputs.paths:
            return False
        return mending.scheduler is not None or _should_stream(job, shape, dtype, memory)

    with job.listening():
        sources, described = job.open_all(outputs, must_stream)
    arrays = [lazy(one.array) if mending.scheduler and not is_lazy(one.array) else one.array for one in sources]
    for source, array in zip(sources, arrays, strict=True):
        if is_lazy(array) and not (is_lazy(source.array) and goes_by_blocks(outputs, source)):
            advice = "write .npy, NetCDF, HDF5 or Zarr, which are streamed"
            checks.require_memory(loaded_bytes(array.shape, array.dtype), "holding the whole result", advice)
    is_streamed = any(is_lazy(one.array) for one in job.helpers) or any(
        map(is_lazy, [*arrays, *(described["covariates"] or ())])
    )
    in_tiles = is_streamed or not budget.Budget.of(memory, arrays[0].dtype, method.name).holds(arrays[0].shape)
    if "model" in outputs.paths and in_tiles:
        raise ValueError("work in tiles has no one model; leave out --model, or raise --memory and use no --scheduler")
    if "model" in outputs.paths and (len(sources) > 1 or job.describing.covariates or job.describing.kind):
        raise ValueError(
            "--model is that of one array of plain numbers; leave out --covariates, --kind and more variables"
        )
    # The default of `complete` measures its errors in any case, so the report may as well show them.
    shows_errors = "report" in outputs.paths and (job.verb, method.name) == ("complete", "auto") and not in_tiles
    shows_errors &= sources[0].array.dtype.kind != "c"
    keywords |= described | {"memory": memory, "uncertainty": needs_errors(outputs) or shows_errors or None}

    with _computing(job, mending, arrays, is_streamed, outputs.paths["output"].parent) as arrays:
        with job.listening():
            result = call(verb, None, variables.together(sources, arrays, job.helpers), keywords)
        domains = {source.variable: job.domain(source) for source in sources}
        finish(job, sources, arrays, domains, result, outputs, mending.seed)
    job.finish()


def plan(job: Job, auditing: Auditing, paths: Mapping[str, Path | None], *other_inputs: Path | None) -> Outputs:
    if listed := paths.get("events"):
        events.check_table("--events", listed)
    count = 0 if auditing.draws is None else checks.integer("--draws", auditing.draws)
    if auditing.per and not auditing.totals:
        raise ValueError("--per is the period of --totals FILE, which is not given")
    paths = {**paths, "totals": auditing.totals}
    outputs = job.plan({**paths, **draws_beside(paths["output"] or Path(), count)}, *filter(None, other_inputs))
    outputs.per = auditing.per
    outputs.named_kinds = tuple(meaning.kinds_in(job.describing))
    outputs.lists_events = job.verb == "repair" and bool(listed or job.telling.json or job.telling.report)
    if auditing.annotate:
        outputs.annotations = ("filled", "std", "corrected", "raw") if job.verb == "repair" else ("filled", "std")
    return outputs


def needs_errors(outputs: Outputs) -> bool:
    return bool({"std", "totals"} & outputs.paths.keys() or outputs.annotations or outputs.draws)


def finish(
    job: Job, sources: list[Source], arrays: list[Any], domain: Any, result: Result, outputs: Outputs, seed: int
) -> None:
    """Write the result and the report, and sum up."""
    for source, part in zip(sources, variables.apart(sources, result._parts or result), strict=True):
        source.kinds = "real" if part._kinds is None else part._kinds
    with outputs.staged() as staged:
        with job.listening():
            parts = deliver(sources, arrays, result, outputs, staged, seed)
        for part in parts:
            own = domain.get(part.source.variable) if isinstance(domain, dict) else domain
            with job.summary.about(part.source.variable if len(parts) > 1 else None):
                _sum_up(job, part, own)
        if outputs.lists_events:
            gathered = [part.gathered.listing(len(parts) > 1) for part in parts if part.gathered]
            result = replace(result, _listings=(*result._listings, *gathered))
            events.list_events(job, result._listings, staged.get("events"))
        has_gaps = any(part.filled.count or any(part.left.counts.values()) for part in parts)
        if job.verb == "complete" and not has_gaps and sources[0].absent_times:
            job.summary.warn("only whole times are absent, and nothing was filled; --add-rows writes them")
        elif job.verb == "complete" and not has_gaps:
            how = "write absent rows with --add-rows" if job.kind is TABLE else "mark them with --gaps FILE"
            job.summary.warn(f"there are no gaps to fill; {how}, or name a code such as 0 with --missing VALUE")
        accounts = [part.accounts for part in parts]
        if "totals" in staged:
            for warning in totals.write(staged["totals"], accounts, sources[0].covariates):
                job.summary.warn(warning)
        ledgers = [own.report for own in accounts]
        if len(parts) == 1:
            job.write_report(staged, result, sources[0], parts[0].excerpt, ledgers)
        else:
            job.write_report(staged, result, None, {part.source.variable: part.excerpt for part in parts}, ledgers)


def _should_stream(job: Job, shape: Shape, dtype: np.dtype[Any], memory: int | None) -> bool:
    if not budget.must_stream(shape, dtype, memory):
        return False
    try:
        require("streaming", "dask")
    except MissingExtraError as error:
        if loaded_bytes(shape, dtype) <= checks.memory_bytes():
            job.summary.warn(f"the file is held in memory besides the tiles, because {error}")
            return False
    return True


def _require_model(method: Method) -> None:
    """One round on a tiny array tells, before the long work, whether there will be a model to save."""
    advice = "use one that does, such as --method trlrf, or leave out --model"
    if method.name == "auto":
        raise ValueError(f"the default blends several methods, and fits no one model; {advice}")
    with warnings.catch_warnings(action="ignore"):
        trial = complete_array(np.arange(1.0, 28).reshape(3, 3, 3), method=type(method)(), max_iter=1, progress=False)
    if trial.model is None:
        raise ValueError(f"the method {method.name} fits no model; {advice}")


@contextmanager
def _computing(job: Job, mending: Mending, arrays: list[Any], is_streamed: bool, scratch: Path) -> Iterator[list[Any]]:
    with ExitStack() as stack:
        if is_streamed:
            stack.enter_context(computing(mending.scheduler, job.progress))
        yield [stack.enter_context(unpacked(array, scratch)) if is_lazy(array) else array for array in arrays]


def _sum_up(job: Job, part: Delivered, domain: Any) -> None:
    summary, source, result, filled = job.summary, part.source, part.result, part.filled.count
    wrong = None if result.outliers is None else part.wrong.count
    summary.count_entries(source, domain)
    summary.facts |= {"filled": filled, "outliers": wrong}
    if filled or job.verb == "complete":
        summary.say(f"Filled {summary.share(filled)}.")
    if wrong:
        summary.say(f"Judged {summary.share(wrong)} wrong, and replaced them.")
    summary.describe_left(part.left.counts, source, job.describing.max_gap)
    if any(part.left.counts.values()) and not source.can_erase and (job.reading.gaps or job.reading.observed):
        summary.warn(
            "the input has no code for a gap, so in a copy, what the mask marks and is not filled keeps its value"
        )
    for warning in source.warnings:
        summary.warn(warning)
    summary.describe_kinds(source)
    summary.describe_run(result, aloud=bool(filled) or job.verb != "complete")
    if result.noise is not None:
        summary.facts["noise"] = np.asarray(result.noise)
    summary.describe_error(result.expected_error if filled or wrong else None, source)
