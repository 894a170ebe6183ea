"""The verbs and their flags."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from .options import Auditing, Decomposing, Denoising, Describing, Learning, Limits, Mending, Reading, Solving, Telling

_INPUT = (
    "an array, picture, video, table or grid: .npy .npz .png .jpg .tif .gif .mp4 .avi .csv .xlsx .parquet .nc .zarr "
    ".h5 .mat .nii .tns; or several files, or a folder of them, as one data set"
)
_EXAMPLES = """examples:
  tensormend demo
  tensormend complete photo.png --gaps scratches.png -o fixed.png
  tensormend complete sensors.csv -o filled.csv --report filled.html
  tensormend complete stations/ -o filled/ --max-gap 6h --annotate
  tensormend complete --help"""
_SHORT = {"--output": ["-o"], "--quiet": ["-q"]}


class Parser(argparse.ArgumentParser):
    def __init__(self, formatter: Any = argparse.HelpFormatter, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=partial(formatter, max_help_position=26), **settings)
        self.flags: dict[str, argparse.Action] = {}
        self.repeatable: set[str] = set()
        self._sections: dict[str, Any] = {}

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see `{self.prog} --help`")

    def flag(self, section: str, name: str, **settings: Any) -> None:
        if section not in self._sections:
            self._sections[section] = self.add_argument_group(section)
        self.flags[name] = self._sections[section].add_argument(*_SHORT.get(name, ()), name, **settings)
        if settings.get("action") == "append":
            self.repeatable.add(name)

    def file(self, name: str, text: str, metavar: str = "FILE", required: bool = False) -> None:
        self.flag("outputs", name, metavar=metavar, help=text, type=Path, required=required)

    def share(self, *groups: Any) -> None:
        for field in (field for group in groups for field in fields(group)):
            section, settings = field.metadata["flag"]
            self.flag(section, f"--{field.name.replace('_', '-')}", **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, unknown = super().parse_known_args(list(self._joined(args)), namespace)
        if unknown:
            from difflib import get_close_matches

            close = get_close_matches(unknown[0].partition("=")[0], self.flags, 1)
            self.error(f"unexpected {unknown[0]}" + (f" (did you mean {close[0]}?)" if close else ""))
        return parsed, unknown

    def typed(self, args: Sequence[str]) -> dict[str, list[str]]:
        """The flags among these words, by their long names, and the values of each."""
        names = {spelling: name for name, action in self.flags.items() for spelling in action.option_strings}
        names |= {"-h": "--help", "--help": "--help"}
        found: dict[str, list[str]] = {}
        for word in self._joined(args):
            spelling, _, value = word.partition("=")
            if spelling in names:
                found.setdefault(names[spelling], []).append(value)
        return found

    def _joined(self, args: Sequence[str]) -> Iterator[str]:
        """argparse would take a value such as -1e30 or -5,5 for a flag, unless it is joined to its own."""
        words = iter(args)
        for word in words:
            takes_value = word in self.flags and self.flags[word].nargs != 0
            value = next(words, None) if takes_value else None
            if value == "" and word != "--missing":  # most likely a shell variable that is not set
                self.error(f"{word} has an empty value")
            if takes_value and self.flags[word].nargs == "?" and _is_no_value(value):
                yield f"{word}=yes"
                yield from self._joined([value, *words] if value else [])
            elif value is not None and not value.startswith("--"):
                yield f"{word}={value}"
            else:
                yield from filter(None, (word, value))


def _is_no_value(word: str | None) -> bool:
    """After a flag whose value may be left out: whether the next word is another flag, or a file."""
    return word is None or word in ("-o", "-q", "-h") or word[:2] == "--" or "." in word or Path(word).exists()


def build() -> tuple[Parser, dict[str, Parser]]:
    """The parser of the whole command, and that of each verb."""
    root = Parser(
        argparse.RawDescriptionHelpFormatter,
        prog="tensormend",
        description="Fill the gaps and mend the bad values in arrays, pictures, video, tables and grids.",
        epilog=_EXAMPLES,
    )
    root.add_argument("--version", action="store_true", help="show the version and exit")
    verbs = root.add_subparsers(title="commands", dest="verb", metavar="COMMAND", prog="tensormend")

    def verb(name: str, text: str, output: str | None = None, reads: bool = True) -> Parser:
        usage = "%(prog)s" + " INPUT..." * reads + " -o FILE" * bool(output) + " [options]"
        parser = verbs.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.", usage=usage)
        if reads:
            parser.add_argument("input", metavar="INPUT", type=Path, help=_INPUT)
            parser.add_argument("more", nargs="*", default=[], type=Path, help=argparse.SUPPRESS)
        if output:
            parser.file("--output", f"{output}; its suffix gives the format, and a folder has none", required=True)
        return parser

    complete = verb("complete", "fill the gaps in a file, and change nothing else", "the filled file")
    complete.file("--model", "the decomposition, from a method that fits one", "FILE.npz")
    complete.file("--at", "for sparse input: the indices whose values to write")
    repair = verb("repair", "find wrong values and replace them, and fill the gaps", "the mended file")
    repair.file("--outliers", "flags: where a value was judged wrong")
    repair.file("--events", "a table of every change, with its evidence")
    repair.flag("solving", "--apply", metavar="FILE", type=Path, help="search for nothing, and mend just these events")
    for parser in complete, repair:
        parser.file("--uncertainty", "a standard error for each fill; name a NetCDF or Zarr output to add it there")
        parser.file("--was-filled", "flags: where a gap was filled")
        parser.share(Auditing, Telling, Reading, Describing, Mending)
        parser.flag("solving", "--using", metavar="FILE.npz", type=Path, help="a mender from `tensormend fit`")
        parser.flag(
            "solving", "--advance", action="store_true", help="mend the next rows from the past, and save the mender"
        )

    fit = verb("fit", "learn from a history once, to mend new data later")
    fit.usage = "%(prog)s INPUT... -o FILE.npz [options]"
    fit.file("--output", "the mender, for `tensormend complete --using` or load_mender", "FILE.npz", required=True)
    fit.share(Learning, Reading, Describing)
    fit.set_defaults(report=None)

    denoise = verb("denoise", "remove the noise that lies on every value, and fill the gaps", "the denoised file")
    denoise.file("--was-filled", "flags: where a gap was filled")
    denoise.share(Telling, Reading, Describing, Denoising)

    separate = verb("separate", "split a video into its background and what moves", "the background")
    separate.file("--foreground", "the input less its background")
    separate.file("--mask", "flags: where something moves")
    separate.share(Telling, Reading, Solving)
    separate.flag("solving", "--time-axis", metavar="AXIS", help="the axis of frames, by number or name")
    for parser in repair, separate:
        parser.flag("solving", "--sensitivity", metavar="S", type=float, help="higher flags more; 1 by default")

    evaluate = verb("evaluate", "hide some known entries, and score each method on them")
    evaluate.flag("solving", "--methods", metavar="A,B,C", help="the methods to compare")
    evaluate.flag(
        "solving", "--spoil", metavar="SHARE", type=float, help="score methods of repair, on so many wrong values"
    )
    evaluate.share(Limits, Telling, Reading, Describing)

    decompose = verb("decompose", "fit a CP, Tucker, tensor train or tensor ring model, and save it")
    decompose.usage = "%(prog)s INPUT -o FILE.npz [options]"
    decompose.file("--output", "the model, for `tensormend expand` or load_model", "FILE.npz", required=True)
    decompose.share(Telling, Decomposing, Reading)
    expand = verb("expand", "write the values of a saved model", "the full array", reads=False)
    expand.usage = "%(prog)s MODEL -o FILE [options]"
    expand.add_argument("input", metavar="MODEL", type=Path, help="an .npz file from decompose, or from --model")

    methods = verb("methods", "list the methods and their parameters", reads=False)
    demo = verb("demo", "damage a real photo, mend it, and save a picture of both here", reads=False)
    for parser in fit, expand, methods, demo:
        parser.flag("outputs", "--json", action="store_true", help="print JSON")
    for parser in fit, expand, demo:
        parser.flag("outputs", "--quiet", action="store_true", help="show no progress")
    for parser in verbs.choices.values():
        parser.flag(
            "reading", "--config", metavar="FILE.toml", help="flags by their names; those typed here outrank it"
        )
    return root, dict(verbs.choices)
