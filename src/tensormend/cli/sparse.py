"""`tensormend complete` on a list of entries, without forming the dense tensor."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..api.complete import complete
from ..core import checks
from ..formats.arrays import frostt
from ..formats.encoding import Encoding
from ..formats.kinds import NPY, SPARSE
from . import values
from .job import Job, call
from .options import Auditing, Mending
from .outputs import flag_of


def complete_sparse(
    job: Job, mending: Mending, auditing: Auditing, paths: Mapping[str, Path | None], at: Path | None
) -> None:
    _refuse_dense_flags(job, mending, auditing, paths)
    keywords = values.solving_keywords(mending, "complete") | {"progress": job.progress}
    low, high = values.bounds(job.describing.bounds[-1] if job.describing.bounds else None, None) or (None, None)
    outputs = job.plan(paths, *([at] if at else []))
    kind = outputs.kinds["output"]
    if kind is not NPY and not (kind is SPARSE and at):
        raise ValueError(
            f"{job.path} is sparse: list the indices to fill with --at FILE, and write .tns or .npy; "
            "or write all of it as .npy"
        )

    with job.listening():
        entries = read_list(job)
        wanted = frostt.read_indices(at, entries.shape) if at else None
        if wanted is None:
            size = 2 * np.prod(entries.shape, dtype=float) * entries.dtype.itemsize
            checks.require_memory(int(size), f"all of {job.path} as an array", "list the indices to fill with --at")
        result = call(complete, None, entries, keywords)

    known = ~np.isnan(entries.data)
    listed, observed = np.stack(entries.coords, 1)[known], entries.data[known]
    answer = (result.model.to_array() if wanted is None else result.model.at(wanted)).astype(observed.dtype)
    if (low, high) != (None, None):
        answer = answer.clip(low, high)
    if wanted is None:
        answer[tuple(listed.T)], kept = observed, len(observed)
    else:
        found, places = _matches(wanted, listed, entries.shape)
        answer[found], kept = observed[places], len(places)

    job.summary.facts |= {"entries": answer.size, "filled": answer.size - kept}
    job.summary.say(
        f"Filled {answer.size - kept:,} entries" + f", and kept {kept:,} that are listed" * bool(kept) + "."
    )
    job.summary.describe_run(result)
    job.summary.describe_error(result.expected_error, None)
    with outputs.staged() as staged:
        if wanted is not None and kind is SPARSE:
            frostt.write_entries(staged["output"], wanted, answer)
        else:
            with staged["output"].open("wb") as file:
                np.save(file, answer)
        if "model" in staged:
            result.model.save(staged["model"])
        job.write_report(staged, result, None)
    job.finish()


def read_list(job: Job) -> Any:
    """The file as a SciPy sparse array, with NaN for the codes of --missing."""
    entries = frostt.read_entries(job.path)
    entries.data = Encoding(entries.dtype).with_missing(tuple(job.reading.missing or ())).decode(entries.data)
    job.summary.facts["shape"] = list(entries.shape)
    job.summary.say(f"Read {job.path}: {entries.nnz:,} entries of {' × '.join(map(str, entries.shape))}.")
    return entries


def _refuse_dense_flags(job: Job, mending: Mending, auditing: Auditing, paths: Mapping[str, Path | None]) -> None:
    given: dict[str, Any] = vars(job.reading) | vars(job.describing) | vars(auditing)
    given["no_extrapolate"] = given.pop("extrapolate") is False
    given |= {
        "std": paths["std"],
        "was_filled": paths["was_filled"],
        "memory": mending.memory,
        "scheduler": mending.scheduler,
    }
    refuse_flags(job, given)


def refuse_flags(job: Job, given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if value and name not in ("missing", "bounds"):
            raise ValueError(f"{flag_of(name)} is not for sparse input, such as {job.path}")


def _matches(wanted: Array, listed: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Which rows of `wanted` are `listed`, and where."""
    # Flat positions wrap round in a tensor of over 2⁶⁴ cells, so a match is checked on the indices themselves.
    strides = np.cumprod([1, *(size | 1 for size in shape[:-1])], dtype=np.uint64)
    keys = listed.astype(np.uint64) @ strides
    order = np.argsort(keys)
    places = order[np.searchsorted(keys, wanted.astype(np.uint64) @ strides, sorter=order).clip(max=len(keys) - 1)]
    found = np.flatnonzero((listed[places] == wanted).all(1))
    return found, places[found]
