"""`tensormend evaluate`."""

from ..api.evaluate import USUAL_METHODS, verb_of
from ..api.evaluate import evaluate as evaluate_array
from . import values, variables
from .job import Job, call
from .options import Limits


def evaluate(job: Job, limits: Limits, listed: str | None, spoil: float | None) -> None:
    verb = verb_of(values.names(listed), spoil)
    names = values.names(listed) or (USUAL_METHODS[verb] if limits.effort else ())
    methods = [values.method(name, verb, limits.effort if name == "auto" else None) for name in names]
    if limits.effort and "auto" not in names:
        raise ValueError("--effort is for the method auto, and --methods does not list it")
    outputs = job.plan({})
    with job.listening():
        sources, described = job.open_all(outputs)
        data = variables.together(sources, [source.array for source in sources], job.helpers)
        if not listed and len(sources) == 1:
            methods = [method for method in methods if method.least_order <= sources[0].array.ndim]
        keywords = {"methods": methods or None, "spoil": spoil, "seed": limits.seed, "time_limit": limits.time_limit}
        scores = call(evaluate_array, None, data, keywords | described)

    job.summary.facts["scores"] = [
        score._asdict() | score._of_repair() | {"relative": score.relative, "by_variable": dict(score.by_variable)}
        for score in scores
    ]
    with outputs.staged() as staged:
        job.write_report(staged, scores, sources[0])
    if not job.telling.json:
        job.summary.flush()
        print(scores, flush=True)
    job.finish()
