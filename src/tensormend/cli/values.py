"""From the text of flags to what the library takes."""

import ast
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from .. import methods
from ..core.method import Method
from ..formats.source import Source
from .options import Solving

_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


def names(text: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in (text or "").split(",") if name.strip())


def literal(text: str) -> Any:
    """A number, a tuple of them, a truth value, or else the text itself."""
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def method(name: str, verb: str, effort: str | None, settings: Sequence[str] | None = None) -> Method:
    chosen = methods._resolve(name, verb)
    known = [field.name for field in fields(chosen) if field.init and not field.name.startswith("_")]
    changes: dict[str, Any] = {}
    if effort is not None:
        if "effort" not in known:
            raise ValueError(f"--effort is for the default method of complete and evaluate, not for {chosen.name}")
        changes["effort"] = effort
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            raise ValueError(f"--set takes KEY=VALUE, as in rank=12, not {setting!r}")
        if key.replace("-", "_") not in known:
            has = f"it has {', '.join(known)}" if known else "it has none"
            raise ValueError(f"{chosen.name} has no parameter {key!r}; {has}, and --method names another method")
        changes[key.replace("-", "_")] = literal(text)
    return replace(chosen, **changes)


def solving_keywords(solving: Solving, verb: str) -> dict[str, Any]:
    return {
        "method": method(solving.method, verb, solving.effort, solving.set),
        "seed": solving.seed,
        "max_iter": solving.max_iter,
        "tol": solving.tol,
        "time_limit": solving.time_limit,
        "tensorize": None if solving.tensorize is None else literal(solving.tensorize),
    }


def axis(flag: str, text: str, source: Source) -> int:
    known, order = source.axis_names or (), source.array.ndim
    if text in known:
        return known.index(text)
    if not (text.removeprefix("-").isdecimal() and -order <= int(text) < order):
        named = f" or {', '.join(known)}" if known else ""
        raise ValueError(f"{flag} takes an axis, not {text!r}; the axes are 0 to {order - 1}{named}")
    return int(text) % order


def axes(flag: str, text: str | None, sources: Sequence[Source]) -> list[Any] | None:
    """Among several variables, an axis goes by its name, and a number counts in the first."""
    if text is None:
        return None
    listed, known = () if text == "none" else names(text), {name for one in sources for name in one.axis_names or ()}
    if len(sources) == 1:
        return [axis(flag, one, sources[0]) for one in listed]
    return [one if one in known else (sources[0].axis_names or ())[axis(flag, one, sources[0])] for one in listed]


def by_name(texts: Sequence[str] | None) -> dict[str, str]:
    """NAME=VALUE, and under "" a value that has no name.

    >>> by_name(["0,", "a=b=1,2"])
    {'': '0,', 'a=b': '1,2'}
    """
    return {name.strip(): value.strip() for name, _, value in (text.rpartition("=") for text in texts or ())}


def bounds(text: str | None, storable: tuple[float | None, float | None] | None) -> Any:
    """The user's bounds, within those of the file."""
    if text is None:
        return storable
    try:
        low, high = (float(end) if end.strip() else None for end in text.split(","))
    except ValueError:
        raise ValueError(
            f"--bounds takes LOW,HIGH or NAME=LOW,HIGH, as in 0,100 or rain=0, for an open end; not {text!r}"
        ) from None
    least, most = storable or (None, None)
    return (
        max((end for end in (low, least) if end is not None), default=None),
        min((end for end in (high, most) if end is not None), default=None),
    )
