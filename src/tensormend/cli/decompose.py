"""`tensormend decompose`."""

import math
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..api.decompose import decompose as decompose_array
from ..auto.decompose.families import family_of
from ..auto.decompose.parts import Parts, consistency_text
from ..formats.kinds import SPARSE, suffix
from ..models.file import load_model
from . import values
from .job import Job, call
from .options import Decomposing
from .sparse import read_list, refuse_flags
from .summary import Summary


def decompose(job: Job, given: Decomposing, output: Path) -> None:
    if suffix(output) != ".npz":
        raise ValueError(f"-o must end in .npz, but it is {output}; `tensormend expand` writes a model's values")
    if job.reading.ordered is not None:
        raise ValueError("--ordered has no effect on a decomposition; leave it out")
    keywords = asdict(given)
    keywords |= {"rank": _rank(given.rank), "tensorize": given.tensorize and values.literal(given.tensorize)}
    keywords |= {"nonnegative": _nonnegative(given.nonnegative), "init": given.init and load_model(given.init)}
    outputs, source = job.plan({"model": output}, *([given.init] if given.init else [])), None
    with job.listening():
        if job.kind is SPARSE:
            refuse_flags(job, vars(job.reading))
            data, described = read_list(job), {"progress": job.progress}
            job.summary.say("What it does not list is 0.")
        else:
            source, described = job.open(outputs)
            data = source.array
        keywords |= {name: described.get(name) for name in ("gaps", "observed", "domain", "progress")}
        parts = call(decompose_array, source, data, keywords)

    model = parts.model
    if source:
        units = source.attributes.get("units")
        labels = replace(model._labels, variable=source.variable, units=units if isinstance(units, str) else None)
        model = replace(model, _labels=labels)
        job.summary.count_entries(source, job.domain(source))
    _describe(parts, job.summary)
    with outputs.staged() as staged:
        model.save(staged["model"])
        job.write_report(staged, parts, source)
    job.summary.facts["outputs"]["output"] = job.summary.facts["outputs"]["model"]
    job.finish()


def _describe(parts: Parts, summary: Summary) -> None:
    model = parts.model
    figures = "error explained_variance explained_deviance core_consistency starts agreement margin converged"
    summary.facts |= {"method": family_of(model).name, "rank": model.rank, "size": model.size}
    summary.facts |= {name: getattr(parts, name) for name in figures.split()}
    summary.facts["trials"] = [trial._asdict() for trial in parts.trials]

    among = f", the choice among {len(parts.trials)} that were tried" if len(parts.trials) > 1 else ""
    summary.say(f"Fitted a {parts._title} model of rank {model.rank}{among}.")
    summary.say(f"It holds {model.size:,} numbers in place of {math.prod(model.shape):,}.")
    if parts.explained_deviance is None:
        summary.say(f"Relative error: {parts.error:.3g} ({100 * parts.explained_variance:.4g} % explained).")
    else:
        summary.say(f"It explains {100 * parts.explained_deviance:.4g} % of the deviance.")
    if parts.core_consistency is not None:
        summary.say(f"Core consistency: {consistency_text(parts.core_consistency)}.")
    if parts.agreement is not None:
        summary.say(f"Agreement of the best two of {parts.starts} starts: {parts.agreement:.3f}.")


def _nonnegative(text: str | None) -> Any:
    if text is None or text in ("yes", "no"):
        return text == "yes"
    return [int(axis) if axis.removeprefix("-").isdecimal() else axis for axis in values.names(text) or ()]


def _rank(text: str | None) -> Any:
    if text is None:
        return None
    if span := re.fullmatch(r"(\d+)-(\d+)", text):
        return range(int(span[1]), int(span[2]) + 1)
    if not re.fullmatch(r"\d+(, ?\d+)*", text):
        raise ValueError(f"--rank takes a number, one for each axis as in 30,30,8, or a span as in 2-8; not {text!r}")
    return tuple(map(int, text.split(","))) if "," in text else int(text)
