"""`tensormend evaluate`."""

from ..api.evaluate import USUAL_METHODS
from ..api.evaluate import evaluate as evaluate_array
from . import values
from .job import Job, call
from .options import Limits


def evaluate(job: Job, limits: Limits, listed: str | None) -> None:
    names = values.names(listed) or (USUAL_METHODS if limits.effort else ())
    methods = [values.method(name, "complete", limits.effort if name == "auto" else None) for name in names]
    if limits.effort and "auto" not in names:
        raise ValueError("--effort is for the method auto, and --methods does not list it")
    outputs = job.plan({})
    with job.listening():
        source, described = job.open(outputs)
        if not listed:
            methods = [method for method in methods if method.least_order <= source.array.ndim]
        keywords = {"methods": methods or None, "seed": limits.seed, "time_limit": limits.time_limit}
        scores = call(evaluate_array, source, source.array, keywords | described)

    columns = ("method", "rmse", "mae", "seconds")
    job.summary.facts["scores"] = [{column: getattr(score, column) for column in columns} for score in scores]
    with outputs.staged() as staged:
        job.write_report(staged, scores, source)
    if not job.telling.json:
        job.summary.flush()
        print(scores, flush=True)
    job.finish()
