"""What the command says when it is done: a few plain lines, or JSON."""

import json
import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.inputs import Left
from ..formats.source import Source, listed
from ..runtime.text import printable
from .advice import in_flags
from .options import Telling

_MOST_NAMED = 16  # series whose expected errors are listed one by one


class Summary:
    def __init__(self, verb: str, path: Path, telling: Telling) -> None:
        self.facts: dict[str, Any] = {"command": verb, "input": str(path)}
        self.understood: list[str] = []
        self.warnings: list[str] = []
        self._path, self._telling = path, telling
        self._unsaid: list[str] = []
        self._prefix, self._described = "", set[str]()

    def say(self, line: str) -> None:
        if not (self._telling.json and self._telling.quiet):
            self._unsaid.append(self._prefix + line)

    @contextmanager
    def about(self, variable: str | None) -> Iterator[None]:
        """One of several variables gets facts of its own. Those of the whole are the first's, with the counts added."""
        if variable is None:
            yield
            return
        whole, self.facts, self._prefix = self.facts, {}, f"{variable}: "
        yield
        own, self.facts, self._prefix = self.facts, self.facts | whole, ""
        every = self.facts.setdefault("variables", {})
        every[variable] = every.get(variable, {}) | own
        for key in own.keys() & {"entries", "in_domain", "filled", "outliers"}:
            self.facts[key] = None if own[key] is None else sum(one.get(key, 0) for one in every.values())
        if "left_empty" in own:
            counted = [one["left_empty"] for one in every.values() if "left_empty" in one]
            self.facts["left_empty"] = {why: sum(one[why] for one in counted) for why in own["left_empty"]}
            self.facts["kinds"] = self.facts["kinds"] | own["kinds"]
            self.facts["assumed"] = list(dict.fromkeys(self.facts["assumed"] + own["assumed"]))

    def warn(self, message: str) -> None:
        message = in_flags(message)
        if message not in self.warnings:
            self.warnings.append(message)
            self._unsaid.append(f"warning: {message}")

    def describe(self, sources: Sequence[Source], files: int = 0) -> None:
        for source in sources:
            shape, names = source.array.shape, source.axis_names
            with self.about(source.variable if len(sources) > 1 else None):
                self.facts |= {"variable": source.variable, "shape": list(shape), "axes": names}
            axes = f" ({' × '.join(names)})" if names else ""
            what = f"{source.variable} from " * (len(sources) > 1) + f"{files:,} files in " * (files > 1)
            self.say(f"Read {what}{self._path}: {' × '.join(map(str, shape))}{axes}.")
            for sentence in source.understood:
                if sentence not in self.understood:
                    self.understood.append(sentence)
                    self.say(sentence)
            for warning in source.warnings:
                self.warn(warning)
        # Someone who is watching can stop a run that has misread the file. In a log, an error stays one line.
        if sys.stderr.isatty():
            self.flush()

    def count_entries(self, source: Source, domain: Any) -> None:
        total = int(source.array.size)
        inside = total if domain is None else int(domain.sum()) * (total // domain.size)
        self.facts |= {"entries": total, "in_domain": inside}

    def describe_left(self, counts: Mapping[Left, int], source: Source, max_gap: str | None) -> None:
        left = {reason.name.lower(): counts[reason] for reason in Left if reason != Left.COVARIATE} | {"text": 0}
        self.facts["left_empty"] = left = {why: count + source.unfilled.get(why, 0) for why, count in left.items()}
        reasons = {
            "too_long": f"in runs longer than --max-gap {max_gap or 'allows'}",
            "at_an_end": "before a series' first value or after its last (--no-extrapolate)",
            "no_value": "in variables that have no value at all",
            "text": "in columns of text",
        }
        if source.plane and (source.time_axis is None or source.array.shape[source.time_axis] == 1):
            reasons["too_long"] = f"in voids wider than --max-gap {max_gap}"
            reasons["at_an_end"] = "outside the outline of the values (--no-extrapolate)"
        if said := [f"{count:,} {reasons[why]}" for why, count in left.items() if count]:
            self.say(f"Left empty: {'; '.join(said)}.")

    def describe_kinds(self, source: Source) -> None:
        """Those that are not real numbers, whether they were given or inferred."""
        kinds = np.asarray(source.kinds)
        labels = (
            source.coordinates.get(int(np.argmax(kinds.shape)), range(kinds.size)) if kinds.size > 1 else [source.name]
        )
        self.facts["kinds"] = {str(name): kind for name, kind in zip(labels, kinds.flat, strict=True) if kind != "real"}

    def share(self, count: int) -> str:
        inside = self.facts["in_domain"]
        where = "" if inside == self.facts["entries"] else " in the domain"
        return f"{count:,} of {inside:,} entries{where} ({100 * count / inside:.3g} %)"

    def describe_run(self, outcome: Any, aloud: bool = True) -> None:
        self.facts |= {"converged": outcome.converged, "iterations": outcome.iterations}
        self.describe_method(outcome.method, aloud)

    def describe_method(self, method: Any, aloud: bool = True) -> None:
        parameters = {field.name: getattr(method, field.name) for field in fields(method) if field.repr}
        self.facts |= {
            "method": method.name,
            "description": in_flags(str(method)) if getattr(method, "findings", ()) else str(method),
            "parameters": parameters,
        }
        trials = [{"name": one.name, "error": one.error, "weight": one.weight} for one in getattr(method, "trials", ())]
        self.facts |= {"trials": trials, "assumed": list(map(in_flags, getattr(method, "findings", ())))}
        text = in_flags(str(method))
        if not aloud or text in self._described:  # variables that were mended together have one description
            return
        self._described.add(text)
        if text.endswith("."):
            # A finding may start with the name of a series, and so in lower case.
            starts = "|".join(["[A-Z]", *(re.escape(in_flags(one)) for one in getattr(method, "findings", ()))])
            for sentence in re.split(rf"(?<=\.) (?={starts})", text):
                self.say(sentence)
        else:
            self.say(f"Method: {_rounded(str(method))}")

    def describe_error(self, expected: Any, source: Source | None) -> None:
        self.facts |= {"expected_error": None, "expected_errors": None}
        if expected is None:
            return
        figures = np.asarray(expected, np.float64)
        known = figures[figures > 0] if (figures > 0).any() else figures[figures == 0]  # 0 is for a series without gaps
        if not known.size:
            return
        self.facts |= {"expected_error": np.sqrt(np.mean(known**2)), "expected_errors": figures}
        kinds = np.asarray(source.kinds if source else "real")
        fits = np.broadcast_shapes(kinds.shape, figures.shape) == figures.shape
        is_class = np.broadcast_to(fits and kinds == "category", figures.shape)
        low, high = (_error(end, is_class.all()) for end in (known.min(), known.max()))
        size, where = (low, "") if low == high else (f"{low} to {high}", ", by series or channel")
        if source and 1 < figures.size == max(figures.shape) and known.size <= _MOST_NAMED:
            labels = source.coordinates.get(int(np.argmax(figures.shape)))
            if labels is not None:
                each = zip(labels, figures.flat, is_class.flat, strict=True)
                size, where = ", ".join(f"{label} {_error(one, own)}" for label, one, own in each if one > 0), ""
        units = source.attributes.get("units") if source else None
        unit = f" {units}" if isinstance(units, str) and units not in ("", "1") else ""
        self.say(f"Expected error of a fill: {size}{unit}{where} (RMSE on held-out entries).")

    def show(self, seconds: float) -> None:
        written = listed(dict.fromkeys(self.facts["outputs"].values()))
        self.say(f"Wrote {written} in {seconds:.1f} s." if written else f"Took {seconds:.1f} s.")
        self.flush()
        if self._telling.json:
            ending = {"seconds": round(seconds, 3), "understood": self.understood, "warnings": self.warnings}
            print_json(self.facts | {"output": self.facts["outputs"].get("output")} | ending)

    def flush(self) -> None:
        for line in self._unsaid:
            print(printable(line), file=sys.stderr)
        self._unsaid.clear()


def _error(number: float, of_a_class: Any) -> str:
    return f"{_figure(100 * number)} % wrong" if of_a_class else _figure(number)


def _figure(number: float) -> str:
    return np.format_float_positional(number, 3, fractional=False, trim="-")


def _rounded(text: str) -> str:
    return re.sub(r"\d+\.\d{5,}(e[-+]?\d+)?", lambda number: f"{float(number[0]):.3g}", text)


def print_json(value: Any) -> None:
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if is_dataclass(value) and not isinstance(value, type):
        named = {"name": value.name} if hasattr(value, "name") else {}
        return _plain(named | {field.name: getattr(value, field.name) for field in fields(value) if field.repr})
    return value if value is None or isinstance(value, str | int) else str(value)
