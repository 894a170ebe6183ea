"""`tensormend fit`, and `tensormend complete --using` its mender."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..api.datasets import parts_of
from ..api.mender.fit import fit as fit_array
from ..api.mender.mender import Mender, load_mender
from ..api.mender.schema import LastRun
from ..api.result import Result
from ..containers import Container
from ..containers.stacked import Stacked, axes_of
from ..core.inputs import Left
from ..formats.kinds import SPARSE, TABLE, suffix
from ..formats.source import Expected, Source
from . import meaning, values, variables
from .job import Job, call
from .mend import finish, needs_errors, plan
from .options import Auditing, Describing, Learning, Mending
from .outputs import Outputs

_REMEMBERED = "missing", "index", "dates", "decimal", "duplicates", "keep"  # all but the first are for tables


def fit(job: Job, learning: Learning, output: Path) -> None:
    if suffix(output) != ".npz":
        raise ValueError(f"-o must end in .npz, but it is {output}")
    method = values.method("auto", "complete", learning.effort)
    outputs = job.plan({"model": output})
    job.expected = Expected()
    with job.listening():
        sources, described = _open(job, outputs)
        data = _as_one(sources, job.helpers, len(sources) + len(job.helpers) > 1)
        if len(sources) == 1 and job.helpers:  # what was said of the data is not said of its covariates
            described |= {
                key: {sources[0].variable: described[key]}
                for key in ("kinds", "bounds")
                if isinstance(described[key], str | tuple)
            }
        mender = call(fit_array, None, data, described | {"method": method, "seed": learning.seed})
    flags = {name: value for name in _REMEMBERED if (value := getattr(job.reading, name))}
    mender._contents = mender._contents._replace(reading=sources[0].settled() | flags)
    with outputs.staged() as staged:
        mender.save(staged["model"])
    job.summary.facts["outputs"] = {"output": str(output)}
    job.summary.describe_method(mender.method)
    job.finish()


def complete_using(
    job: Job, mending: Mending, auditing: Auditing, paths: Mapping[str, Path | None], path: Path, advance: bool
) -> None:
    _refuse_what_was_settled(job, mending, paths)
    mender = load_mender(path)
    if advance and not (os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)):
        raise ValueError(f"--advance saves the new state in {path}, and that or its folder is read-only")
    outputs = plan(job, auditing, paths, path)
    has_columns = _expect(job, mender)
    with job.listening():
        sources, described = _open(job, outputs)
        data = _as_one(sources, job.helpers, has_columns and job.kind is not TABLE)
        masks = {name: described[name] for name in ("gaps", "observed")}
        uncertainty = needs_errors(outputs) or "report" in outputs.paths
        if advance:
            result = _advanced(job, mender, data, masks, uncertainty)
        else:
            result = mender.complete(data, **masks, uncertainty=uncertainty)
    domain = result.domain
    if isinstance(data, Stacked):
        result = replace(result, _parts=(parts := dict(parts_of(data, result))))
        if len(sources) == 1:
            (result,) = parts.values()
    finish(job, sources, [source.array for source in sources], domain, result, outputs, mending.seed)
    if advance:
        # The state goes last: a run that dies before this has not moved, and one that dies after has its outputs.
        mender.save(path)
        job.summary.facts["outputs"]["mender"] = str(path)
    job.finish()


def _refuse_what_was_settled(job: Job, mending: Mending, paths: Mapping[str, Path | None]) -> None:
    given = {name: getattr(job.reading, name) for name in ("domain", "ordered")} | asdict(job.describing)
    given |= {one.name: True for one in fields(mending) if getattr(mending, one.name) != one.default}
    for name, value in (given | {"model": paths["model"]}).items():
        if value is not None and name != "seed":
            flag = f"--{name.replace('_', '-')}"
            raise ValueError(f"{flag} does not go with --using: the mender holds all that `tensormend fit` settled")


def _expect(job: Job, mender: Mender) -> bool:
    """Have the job read its input as the history was read. Returns whether that had an axis of columns or variables."""
    (group,) = mender._contents.groups
    rules, is_table = group.precedent, job.kind is TABLE
    has_columns = group.layout.labels[-1:] == (rules.columns,)
    marks = np.broadcast_to(rules.left[(0,) * (rules.left.ndim - 1)], len(rules.columns)) if has_columns else ()
    helping = [name for name, mark in zip(rules.columns, marks, strict=False) if mark == Left.COVARIATE]
    remembered = dict(mender._contents.reading or {})
    job.expected = Expected(rules.columns, has_columns, rules.categories, tuple(remembered.pop("passed", ())))
    flags = remembered if is_table else {"missing": remembered.get("missing")}
    if job.kind.several and not is_table:
        flags["variable"] = [name for name in rules.columns if name and name not in helping]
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


def _as_one(sources: list[Source], helpers: list[Source], stacks: bool) -> Container:
    if not stacks:
        return variables.labelled(sources[0], sources[0].array)
    variables.name_axes([*sources, *helpers])
    parts, others = ({one.variable: variables.labelled(one, one.array) for one in some} for some in (sources, helpers))
    if len({frozenset(axes_of(part)) for part in parts.values()}) > 1:
        raise ValueError("the variables of a mender must share all their axes; fit one for each, or use --covariates")
    return Stacked(parts, others)  # type: ignore[arg-type]


def _advanced(job: Job, mender: Mender, data: Container, masks: dict[str, Any], uncertainty: bool) -> Result:
    """The rows of the last run may come again, since whoever killed it cannot know whether it had saved its state."""
    marks = [np.asarray(data.mask(name, mask)) for name, mask in masks.items() if mask is not None]
    digest = hashlib.sha256(repr([list(map(str, labels)) for labels in data.coordinates.values()]).encode())
    for array in np.nan_to_num(data.array, nan=np.inf), *marks:
        digest.update(array.tobytes())
    last_run = mender._contents.last_run
    if last_run and last_run.digest == digest.hexdigest():
        mender._contents = mender._contents._replace(states=last_run.states)
        job.summary.say("These are the rows of the last run, so it is repeated, and the mender moves no further.")
    this_run = LastRun(digest.hexdigest(), mender._contents.states)
    result = mender.advance(data, **masks, uncertainty=uncertainty)
    mender._contents = mender._contents._replace(last_run=this_run)
    return result
