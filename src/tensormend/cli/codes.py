"""From --missing and --keep to the library's keywords, for all that a file's reader does not settle."""

from collections.abc import Sequence
from typing import Any

from ..formats.source import Source
from ..formats.typed_codes import as_number, split
from .options import Reading


def keywords(reading: Reading, sources: Sequence[Source]) -> dict[str, Any]:
    """A reader takes the codes for all series, those for a table's columns, and all text."""
    titles = {title for source in sources for title in source.titles}
    flags = {flag.name for source in sources for flag in source.flags}
    missing: dict[str | None, list[Any]] = {}
    for name, text in map(split, reading.missing or ()):
        if name is not None and name not in titles:
            missing.setdefault(name, []).append(_value(text))
    keep: dict[str | None, list[Any]] = {}
    for name, text in map(split, reading.keep or ()):
        is_for_reader = as_number(text) is None and titles and (name is None or name in titles - flags)
        if not is_for_reader:
            keep.setdefault(name, []).append(_value(text))
    return {"missing": missing or None, "keep": keep or None}


def _value(text: str) -> float | str:
    number = as_number(text)
    return text if number is None else number
