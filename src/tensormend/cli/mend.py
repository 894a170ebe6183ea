"""`tensormend complete` and `tensormend repair`."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Shape
from ..api.complete import complete as complete_array
from ..api.repair import repair as repair_array
from ..api.result import Result
from ..containers import is_lazy
from ..core import checks
from ..core.method import Method
from ..formats.kinds import SPARSE, TABLE
from ..formats.source import Source
from ..formats.stored import loaded_bytes
from ..formats.streaming import TrueCount
from ..runtime.extras import MissingExtraError, require
from ..tiling import budget
from ..tiling.cluster import computing
from ..tiling.streams import lazy
from ..tiling.unpacking import unpacked
from . import values, writing
from .job import Job, call
from .options import Mending


def complete(job: Job, mending: Mending, paths: Mapping[str, Path | None], at: Path | None) -> None:
    if job.kind is SPARSE:
        from .sparse import complete_sparse

        complete_sparse(job, mending, paths, at)
    elif at is not None:
        raise ValueError(f"--at is for sparse input in a .tns file, and {job.path} is {job.kind.name}")
    else:
        mend(job, mending, paths, uncertainty=paths["std"] is not None or None)


def mend(job: Job, mending: Mending, paths: Mapping[str, Path | None], **own: Any) -> None:
    verb = complete_array if job.verb == "complete" else repair_array
    keywords = values.solving_keywords(mending, job.verb) | own
    memory = None if mending.memory is None else budget.parse_memory(mending.memory)
    outputs = job.plan(paths)
    if "model" in outputs.paths:
        _require_model(keywords["method"])

    def must_stream(shape: Any, dtype: Any) -> bool:
        if "model" in outputs.paths:
            return False
        return mending.scheduler is not None or _should_stream(job, shape, dtype, memory)

    with job.listening():
        source, described = job.open(outputs, must_stream)
        keywords |= described | {"bounds": values.bounds(mending.bounds, source.bounds), "memory": memory}
    array = lazy(source.array) if mending.scheduler and not is_lazy(source.array) else source.array
    streams = is_lazy(source.array) and all(kind.streams for kind in outputs.kinds.values())
    if is_lazy(array) and not streams:
        advice = "write .npy, NetCDF, HDF5 or Zarr, which are streamed"
        checks.require_memory(loaded_bytes(array.shape, array.dtype), "holding the whole result", advice)
    in_tiles = is_lazy(array) or not budget.Budget.of(memory, array.dtype, keywords["method"].name).holds(array.shape)
    if "model" in outputs.paths and in_tiles:
        raise ValueError("work in tiles has no one model; leave out --model, or raise --memory and use no --scheduler")
    with _computing(job, mending, array, outputs.paths["output"].parent) as array:
        with job.listening():
            result = call(verb, source, array, keywords)
        with outputs.staged() as staged:
            with job.listening():
                filled, wrong, excerpt = _write(source, array, result, staged, streams)
            _sum_up(job, source, described["domain"], result, filled, wrong)
            job.write_report(staged, result, source, excerpt)
    job.finish()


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
def _computing(job: Job, mending: Mending, array: Any, scratch: Path) -> Iterator[Any]:
    if not is_lazy(array):
        yield array
        return
    with computing(mending.scheduler, job.progress), unpacked(array, scratch) as quicker:
        yield quicker


def _write(
    source: Source, given: Any, result: Result, staged: dict[str, Path], streams: bool
) -> tuple[int, int | None, Any]:
    """Write every array in one pass. Returns the numbers of gaps and of outliers, and what the report needs."""
    if "model" in staged:
        assert result.model is not None
        result.model.save(staged["model"])
    arrays = {"data": result.data, "was_filled": result.was_filled, "outliers": result.outliers, "std": result.std}
    if result.outliers is None:
        arrays["changed"] = result.was_filled
    else:
        arrays["changed"] = result.was_filled | result.outliers if result.method.keeps_inliers else result.domain
    arrays = {name: array for name, array in arrays.items() if array is not None}

    stores, filled, wrong, excerpt = source.stores, TrueCount(), TrueCount(), None
    gathers = is_lazy(result.data) and not streams
    with stores.together():
        stores.store(result.was_filled, filled)
        if result.outliers is not None:
            stores.store(result.outliers, wrong)
        if "report" in staged and is_lazy(result.data):
            from ..report.streamed import Excerpt

            excerpt = Excerpt(result, given, stores.store)
        if gathers:
            for name, array in arrays.items():
                arrays[name] = np.empty(array.shape, array.dtype)
                stores.store(array, arrays[name])
        else:
            writing.write(source, staged, **arrays)
    if gathers:
        with stores.together():
            writing.write(source, staged, **arrays)
    return filled.count, None if result.outliers is None else wrong.count, excerpt


def _sum_up(job: Job, source: Source, domain: Any, result: Result, filled: int, wrong: int | None) -> None:
    summary = job.summary
    summary.count_entries(source, domain)
    summary.facts |= {"filled": filled, "outliers": wrong}
    if filled or wrong is None:
        summary.say(f"Filled {summary.share(filled)}.")
    if wrong:
        summary.say(f"Judged {summary.share(wrong)} wrong, and replaced them.")
    elif wrong is None and not filled:
        how = "write absent rows with --add-rows" if job.kind is TABLE else "mark them with --gaps FILE"
        summary.warn(f"there are no gaps to fill; {how}, or name a code such as 0 with --missing VALUE")
    summary.describe_run(result, aloud=bool(filled) or wrong is not None)
    summary.describe_error(result.expected_error if filled or wrong else None, source)
