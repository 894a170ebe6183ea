"""`tensormend decompose`."""

import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..api.decompose import decompose as decompose_array
from ..auto.decompose.parts import consistency_text
from ..formats.kinds import SPARSE, suffix
from . import values
from .job import Job, call
from .options import Decomposing


def decompose(job: Job, given: Decomposing, output: Path) -> None:
    if suffix(output) != ".npz":
        raise ValueError(f"-o must end in .npz, but it is {output}; `tensormend expand` writes a model's values")
    if job.kind is SPARSE:
        raise ValueError(f"{job.path} is a list of entries; `tensormend complete` with --model gives its CP model")
    if job.reading.ordered is not None:
        raise ValueError("--ordered has no effect on a decomposition; leave it out")
    keywords = asdict(given)
    keywords |= {"rank": _rank(given.rank), "tensorize": given.tensorize and values.literal(given.tensorize)}
    outputs = job.plan({"model": output})
    with job.listening():
        source, described = job.open(outputs)
        keywords |= {name: described.get(name) for name in ("gaps", "observed", "domain", "progress")}
        parts = call(decompose_array, source, source.array, keywords)

    model, summary = parts.model, job.summary
    units = source.attributes.get("units")
    labels = replace(model._labels, variable=source.variable, units=units if isinstance(units, str) else None)
    summary.count_entries(source, job.domain(source))
    summary.facts |= {"method": given.method, "rank": model.rank, "size": model.size}
    summary.facts |= {name: getattr(parts, name) for name in ("error", "explained_variance", "core_consistency")}
    summary.facts |= {"converged": parts.converged, "trials": [trial._asdict() for trial in parts.trials]}
    among = f", the choice among {len(parts.trials)} that were tried" if len(parts.trials) > 1 else ""
    summary.say(f"Fitted a {parts._title} model of rank {model.rank}{among}.")
    summary.say(f"It holds {model.size:,} numbers in place of {source.array.size:,}.")
    summary.say(f"Relative error: {parts.error:.3g} ({100 * parts.explained_variance:.4g} % explained).")
    if parts.core_consistency is not None:
        summary.say(f"Core consistency: {consistency_text(parts.core_consistency)}.")
    with outputs.staged() as staged:
        replace(model, _labels=labels).save(staged["model"])
        job.write_report(staged, parts, source)
    summary.facts["outputs"]["output"] = summary.facts["outputs"]["model"]
    job.finish()


def _rank(text: str | None) -> Any:
    if text is None:
        return None
    if span := re.fullmatch(r"(\d+)-(\d+)", text):
        return range(int(span[1]), int(span[2]) + 1)
    if not re.fullmatch(r"\d+(, ?\d+)*", text):
        raise ValueError(f"--rank takes a number, one for each axis as in 30,30,8, or a span as in 2-8; not {text!r}")
    return tuple(map(int, text.split(","))) if "," in text else int(text)
