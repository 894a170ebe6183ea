"""The flags --missing and --keep, each of which takes VALUE or NAME=VALUE."""

from collections.abc import Sequence


def split(text: str) -> tuple[str | None, str]:
    """
    >>> split("WVHT=99"), split("-999"), split("<=*"), split("NO2=<=*")
    (('WVHT', '99'), (None, '-999'), (None, '<=*'), ('NO2', '<=*'))
    """
    name, _, value = text.replace("<=", "<\0").replace(">=", ">\0").rpartition("=")
    if not name.strip():
        return None, text
    return name.replace("\0", "=").strip(), value.replace("\0", "=").strip()


def typed_for(name: str | None, texts: Sequence[str]) -> tuple[str, ...]:
    """The values that hold for one column or variable: its own, and those for all."""
    return tuple(value for owner, value in map(split, texts) if owner in (None, name))


def as_number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None
