"""`tensormend fit`, and `complete` or `repair` with `--using` its mender."""

import hashlib
import os
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..api.mender.fit import fit as fit_array
from ..api.mender.mender import Mender, load_mender
from ..api.mender.schema import LastRun
from ..api.result import Result
from ..formats.kinds import SPARSE, TABLE, suffix
from ..formats.source import Expected, Source, listed
from . import events, meaning, values, variables
from .job import Job, call
from .locking import locked
from .mend import finish, needs_errors, plan
from .options import Auditing, Describing, Learning, Mending
from .outputs import Outputs

_REMEMBERED = "missing", "keep", "index", "dates", "decimal", "duplicates"  # all but the first two are for tables


def fit(job: Job, learning: Learning, output: Path) -> None:
    if suffix(output) != ".npz":
        raise ValueError(f"-o must end in .npz, but it is {output}")
    method = values.method("auto", "complete", learning.effort)
    outputs = job.plan({"model": output})
    job.expected = Expected()
    with job.listening():
        sources, described = _open(job, outputs)
        data = _as_data(sources, job.helpers, is_data_set=len(sources) + len(job.helpers) > 1)
        mender = call(fit_array, None, data, described | {"method": method, "seed": learning.seed})
    flags = {name: value for name in _REMEMBERED if (value := getattr(job.reading, name))}
    mender._contents = mender._contents._replace(reading=sources[0].settled() | flags)
    # A run that is advancing the earlier mender would put that back.
    with locked(output, job.telling.quiet) if output.exists() else nullcontext(), outputs.staged() as staged:
        mender.save(staged["model"])
    job.summary.facts["outputs"] = {"output": str(output)}
    job.summary.describe_method(mender.method)
    job.finish()


class Using(NamedTuple):
    path: Path  # of the mender
    advance: bool
    from_config: Collection[str]  # the flags that were not typed


def mend_using(
    job: Job, using: Using, mending: Mending, auditing: Auditing, paths: Mapping[str, Path | None], **own: Any
) -> None:
    """`own` has the keywords of `repair` alone."""
    path = using.path
    _refuse_what_was_settled(job, mending, paths, using.from_config)
    if using.advance and path.exists() and not (os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)):
        raise ValueError(f"--advance saves the new state in {path}, and that or its folder is read-only")
    outputs = plan(job, auditing, paths, path, own.get("apply"))
    if own.get("apply"):
        own["apply"] = events.read_review(job, own["apply"])
    with locked(path, job.telling.quiet) if using.advance else nullcontext():
        _mend_with(job, using, outputs, mending.seed, own)
    job.finish()


def _mend_with(job: Job, using: Using, outputs: Outputs, seed: int, own: dict[str, Any]) -> None:
    path, advance, _ = using
    mender = load_mender(path)
    has_columns = _expect(job, mender)
    with job.listening():
        sources, described = _open(job, outputs)
        data = _as_data(sources, job.helpers, is_data_set=has_columns and job.kind is not TABLE)
        for name in ("missing", "keep"):
            if described[name] and getattr(job.reading, name) != (mender._contents.reading or {}).get(name):
                raise ValueError(f"this --{name} does not go with --using: give it to `tensormend fit`")
        masks = {name: described[name] for name in ("gaps", "observed")}
        keywords = masks | own | {"uncertainty": needs_errors(outputs) or "report" in outputs.paths}
        if advance:
            result = _advanced(job, mender, data, masks, keywords | {"repair": job.verb == "repair"})
        else:
            result = call(getattr(mender, job.verb), None, data, keywords)
    finish(job, sources, [source.array for source in sources], result.domain, result, outputs, seed)
    if advance:
        # The state goes last: a run that dies before this has not moved, and one that dies after has its outputs.
        mender.save(path)
        job.summary.facts["outputs"]["mender"] = str(path)


def _refuse_what_was_settled(
    job: Job, mending: Mending, paths: Mapping[str, Path | None], from_config: Collection[str]
) -> None:
    """A config file may hold such flags, since it serves `fit` too."""
    given = {name: getattr(job.reading, name) for name in ("domain", "ordered")} | asdict(job.describing)
    given |= {one.name: True for one in fields(mending) if getattr(mending, one.name) != one.default}
    given |= {"model": paths.get("model"), "seed": None}
    flags = [f"--{name.replace('_', '-')}" for name, value in given.items() if value is not None]
    for flag in flags:
        if flag not in from_config:
            raise ValueError(f"{flag} does not go with --using: the mender holds all that `tensormend fit` settled")
    if flags:
        job.summary.say(f"The mender holds what `tensormend fit` settled, in place of the config's {listed(flags)}.")


def _expect(job: Job, mender: Mender) -> bool:
    """Have the job read its input as the history was read. Returns whether that had an axis of columns or variables."""
    contents = mender._contents
    first = contents.groups[0]
    columns = first.precedent.columns
    has_columns = first.layout.labels[-1:] == (columns,)
    to_fill = [name for member in contents.members for name in member.variables]
    helping = [name for group in contents.groups for name in group.precedent.covariates if name not in to_fill]
    helping = list(dict.fromkeys(helping))
    remembered = dict(contents.reading or {})
    job.expected = Expected(columns, has_columns, first.categories, tuple(remembered.pop("passed", ())))
    flags = remembered
    if job.kind is not TABLE:
        flags = {name: remembered.get(name) for name in ("missing", "keep")}
        if job.kind.several:
            flags["variable"] = list(filter(None, to_fill))
    own: dict[str, Any] = {name: getattr(job.reading, name) or value for name, value in flags.items()}
    # The domain is that of the history, so the job has nothing to say of land.
    job.reading = replace(job.reading, **own, domain="all")
    job.describing = Describing(covariates=helping)
    return has_columns


def _open(job: Job, outputs: Outputs) -> tuple[list[Source], dict[str, Any]]:
    if job.kind is SPARSE:
        raise ValueError(f"{job.path} is a list of entries, and a mender needs a table, or a grid with a time axis")
    others = meaning.covariates_in(job.describing, job.kind is TABLE)[1]
    if file := next(filter(meaning.is_file, others), None):
        raise ValueError(f"a mender takes its covariates from the columns or variables of the input, not from {file}")
    return job.open_all(outputs)


def _as_data(sources: list[Source], helpers: list[Source], is_data_set: bool) -> Any:
    if not is_data_set:
        return variables.labelled(sources[0], sources[0].array)
    variables.name_axes([*sources, *helpers])
    return variables.as_data_set(sources, [source.array for source in sources], helpers)


def _advanced(job: Job, mender: Mender, data: Any, masks: dict[str, Any], keywords: dict[str, Any]) -> Result:
    """The rows of the last run may come again, since whoever killed it cannot know whether it had saved its state."""
    digest = hashlib.sha256()
    for _, container in mender._split(data):
        digest.update(repr([list(map(str, labels)) for labels in container.coordinates.values()]).encode())
        digest.update(np.nan_to_num(container.array, nan=np.inf).tobytes())
        for name, mask in masks.items():
            if mask is not None:
                digest.update(np.asarray(container.mask(name, mask)).tobytes())
    last_run = mender._contents.last_run
    if last_run and last_run.digest == digest.hexdigest():
        mender._contents = mender._contents._replace(states=last_run.states)
        job.summary.say("These are the rows of the last run, so it is repeated, and the mender moves no further.")
    this_run = LastRun(digest.hexdigest(), mender._contents.states)
    result = call(mender.advance, None, data, keywords)
    mender._contents = mender._contents._replace(last_run=this_run)
    return result
