"""Checks of parameters and of memory, with messages that say what to do."""

import math
from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any


def integer(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def number(name: str, value: Any, least: float = 0, most: float = math.inf, *, strict: bool = False) -> float:
    """`value` as a finite float in [least, most]; `strict` leaves `least` out."""
    valid = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (valid and least <= value <= most) or (strict and value == least):
        upper = f" and at most {most:g}" if math.isfinite(most) else ""
        raise ValueError(
            f"{name} must be a number {'above' if strict else 'of at least'} {least:g}{upper}, not {value!r}"
        )
    return float(value)


def is_sequence(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def ranks(name: str, value: Any) -> int | tuple[int, ...] | None:
    """One positive integer, one for each axis, or None."""
    if value is None:
        return None
    return tuple(integer(f"each {name}", item) for item in value) if is_sequence(value) else integer(name, value)


def weights(name: str, value: Any) -> float | tuple[float, ...] | None:
    """One nonnegative number, one for each axis, or None."""
    if value is None:
        return None
    return tuple(number(f"each {name}", item) for item in value) if is_sequence(value) else number(name, value)


def per_axis(name: str, value: Any, order: int) -> tuple[Any, ...]:
    if not isinstance(value, tuple):
        return (value,) * order
    if len(value) != order:
        raise ValueError(
            f"{name} has {len(value)} entries, but the data has {order} axes; give one for each, or one in all"
        )
    return value


def axes(name: str, value: Any, order: int) -> tuple[int, ...]:
    """Axis numbers, sorted and counted from the front."""
    listed = list(value) if is_sequence(value) else [value]
    for axis in listed:
        if isinstance(axis, bool) or not isinstance(axis, Integral) or not -order <= int(axis) < order:
            raise ValueError(f"{name} must list axis numbers from 0 to {order - 1}, not {axis!r}")
    return tuple(sorted({int(axis) % order for axis in listed}))


def axis_list(name: str, value: Any) -> tuple[int, ...] | None:
    """Axis numbers for data that is not known yet, or None."""
    if value is None:
        return None
    listed = list(value) if is_sequence(value) else [value]
    if any(isinstance(axis, bool) or not isinstance(axis, Integral) for axis in listed):
        raise ValueError(f"{name} must list axis numbers, not {value!r}")
    return tuple(map(int, listed))


def memory_bytes() -> int:
    """The memory of this machine, or of its container if that is less."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(needed: int, what: str, advice: str) -> None:
    available = memory_bytes()
    if needed > available:
        raise ValueError(
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, "
            f"and this machine has {available / 1e9:,.0f} GB; {advice}"
        )
