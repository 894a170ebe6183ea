"""`tensormend separate`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..api.separate import separate as separate_array
from . import values, writing
from .job import Job, call
from .options import Solving


def separate(
    job: Job, solving: Solving, paths: Mapping[str, Path | None], sensitivity: float | None, time_axis: str | None
) -> None:
    keywords = values.solving_keywords(solving, "separate") | {"sensitivity": sensitivity}
    outputs = job.plan(paths)
    with job.listening():
        source, described = job.open(outputs)
        frames = source.time_axis if time_axis is None else values.axis("--time-axis", time_axis, source)
        parts = call(separate_array, source, source.array, keywords | described | {"time_axis": frames})

    domain = job.domain(source)
    job.summary.count_entries(source, domain)
    job.summary.facts["foreground"] = moving = int(np.count_nonzero(parts.mask))
    job.summary.say(f"The foreground is {job.summary.share(moving)}.")
    job.summary.describe_run(parts)
    with outputs.staged() as staged:
        inside = np.broadcast_to(True if domain is None else domain, source.array.shape)
        writing.write(source, staged, parts.background, inside, foreground=parts.foreground, mask=parts.mask)
        job.write_report(staged, parts, source)
    job.finish()
