"""From the parsed words to the verb that does the work."""

from argparse import Namespace
from dataclasses import fields
from typing import Any

from .config import configured
from .options import Auditing, Decomposing, Denoising, Describing, Learning, Limits, Mending, Reading, Solving, Telling
from .parser import build


def dispatch(argv: list[str]) -> None:
    parser, verbs = build()
    argv, from_config = configured(argv, verbs)
    try:
        given = parser.parse_args(argv)
    except SystemExit:  # it has printed the help
        return
    if given.version:
        from importlib.metadata import version

        print(f"tensormend {version('tensormend')}")
    elif given.verb is None:
        parser.print_help()
    elif given.verb == "methods":
        from .showcase import list_methods

        list_methods(given.json)
    elif given.verb == "demo":
        from .showcase import demo

        demo(given.json, given.quiet)
    elif given.verb == "expand":
        from .expand import expand

        expand(given.input, given.output, Telling(json=given.json, quiet=given.quiet))
    else:
        _work_on_file(given, argv, from_config)


def _work_on_file(given: Namespace, argv: list[str], from_config: set[str]) -> None:
    from .decompose import decompose
    from .evaluate import evaluate
    from .fit import Using, fit, mend_using
    from .job import Job
    from .mend import complete, denoise, mend
    from .separate import separate

    def group(kind: Any) -> Any:
        return kind(*(getattr(given, field.name) for field in fields(kind)))

    def paths(*roles: str) -> dict[str, Any]:
        return {role: getattr(given, role) for role in ("output", *roles)}

    describing = group(Describing) if hasattr(given, "kind") else Describing()
    job = Job(given.verb, given.input, group(Reading), group(Telling), argv, describing, given.more)
    using = None
    if getattr(given, "using", None):
        using = Using(given.using, given.advance, from_config)
    elif getattr(given, "advance", False):
        raise ValueError("--advance needs --using FILE.npz")
    match given.verb:
        case "complete":
            outputs = paths("was_filled", "model") | {"std": given.uncertainty}
            if using and given.at:
                raise ValueError("--at does not go with --using")
            if using:
                mend_using(job, using, group(Mending), group(Auditing), outputs)
            else:
                complete(job, group(Mending), group(Auditing), outputs, given.at)
        case "fit":
            fit(job, group(Learning), given.output)
        case "repair":
            outputs = paths("outliers", "was_filled", "events") | {"std": given.uncertainty}
            own = {"sensitivity": given.sensitivity, "apply": given.apply}
            if using:
                mend_using(job, using, group(Mending), group(Auditing), outputs, **own)
            else:
                mend(job, group(Mending), group(Auditing), outputs, **own)
        case "denoise":
            denoise(job, group(Denoising), paths("was_filled"))
        case "separate":
            separate(job, group(Solving), paths("foreground", "mask"), given.sensitivity, given.time_axis)
        case "decompose":
            decompose(job, group(Decomposing), given.output)
        case "evaluate":
            evaluate(job, group(Limits), given.methods, given.spoil)
