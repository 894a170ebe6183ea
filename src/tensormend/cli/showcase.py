"""`tensormend methods` and `tensormend demo`."""

import inspect
import shutil
import textwrap
from dataclasses import fields
from typing import Any

from .. import methods
from ..runtime.progress import Progress
from .summary import print_json


def list_methods(as_json: bool) -> None:
    listed: list[dict[str, Any]] = [
        {
            "name": name,
            "jobs": kind.jobs,
            "parameters": {
                field.name: getattr(kind(), field.name)
                for field in fields(kind)
                if field.init and not field.name.startswith("_")
            },
            "about": " ".join((inspect.getdoc(kind) or "").partition("\n\n")[0].split()),
        }
        for name, kind in methods._by_name().items()
    ]
    if as_json:
        print_json(listed)
        return
    indent, width = (
        " " * (4 + max(len(method["name"]) for method in listed)),
        min(shutil.get_terminal_size().columns, 120),
    )
    for jobs in dict.fromkeys(method["jobs"] for method in listed):
        print(f"For {', '.join(jobs)}:")
        for method in (method for method in listed if method["jobs"] == jobs):
            first = f"  {method['name']}".ljust(len(indent))
            text = method["about"] + (f" [{', '.join(method['parameters'])}]" if method["parameters"] else "")
            print(textwrap.fill(text, max(width, 60), initial_indent=first, subsequent_indent=indent))
        print()
    print("Choose one with --method NAME, and set a [parameter] with --set, as in --method trlrf --set rank=12.")


def demo(as_json: bool, quiet: bool) -> None:
    from .demo import run_demo

    progress = Progress(False if quiet else None)
    try:
        shown = run_demo(on_start=lambda method: progress.update(f"filling with {method}"))
    finally:
        progress.close()
    columns = ("method", "psnr", "ssim", "seconds")
    if as_json:
        scores = [{column: getattr(score, column) for column in columns} for score in shown.scores]
        print_json({"description": shown.description, "scores": scores, "picture": shown.picture})
        return
    width = max(len("method"), *(len(score.method) for score in shown.scores))
    print(f"{shown.description}\n\n{'method':<{width}}  PSNR, dB   SSIM  seconds")
    for score in shown.scores:
        print(f"{score.method:<{width}}  {score.psnr:8.2f}  {score.ssim:5.3f}  {score.seconds:7.1f}")
    print(f"\nSaved {shown.picture}, with the photo before and after.")
