"""How much memory a job needs, and how large a tile may be."""

import math
import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..algebra.types import Shape
from ..core import checks

LARGEST_TILE = 2**22  # entries: larger tiles gain no accuracy, and leave cores idle
_COPIES = {"auto": 40}  # a method's peak memory, in copies of its input
_NAMED_COPIES = 15
_SIDE_BY_SIDE = 900_000  # up to this many entries, several fits run at once, which takes as much again
_LEAN_COPIES = 16  # as reckoned; what is measured is about half
_LEAST_BYTES = 10**6
_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_memory(memory: Any) -> int:
    """A size in bytes.

    >>> parse_memory("1.5GB"), parse_memory("512 MiB")
    (1500000000, 536870912)
    """
    if isinstance(memory, str) and (match := _SIZE.fullmatch(memory)):
        number, prefix, binary = match.groups()
        size = float(number) * (1024 if binary else 1000) ** " kmgt".index((prefix or " ").lower())
    elif isinstance(memory, Real) and not isinstance(memory, bool):
        size = float(memory)
    else:
        size = math.nan
    if not math.isfinite(size):
        raise ValueError(f"memory must be a size such as '2GB' or '500MB', or a number of bytes, not {memory!r}")
    if size < _LEAST_BYTES:
        raise ValueError(f"memory must be at least 1MB, and {memory!r} is {size:,.0f} bytes; give a unit, as in '2GB'")
    return int(size)


@dataclass(frozen=True)
class Budget:
    """The working memory of one process."""

    total: int
    entry_bytes: int  # what the method needs for each entry

    @classmethod
    def of(cls, memory: Any, dtype: np.dtype[Any], method_name: str = "auto") -> "Budget":
        total = checks.memory_bytes() // 2 if memory is None else parse_memory(memory)
        float_bytes = np.result_type(dtype, np.float32).itemsize if dtype.kind in "biuf" else 8
        return cls(total, _COPIES.get(method_name, _NAMED_COPIES) * float_bytes)

    def lean(self, shape: Shape) -> "Budget":
        """For a default job that has room to run whole, but need not."""
        return replace(
            self, total=min(self.total, math.prod(shape) * self.entry_bytes * _LEAN_COPIES // _COPIES["auto"])
        )

    def holds(self, shape: Shape) -> bool:
        return (math.prod(shape) + min(math.prod(shape), _SIDE_BY_SIDE)) * self.entry_bytes <= self.total

    @property
    def tile_entries(self) -> int:
        """Two tiles fit at once. The size ignores the number of workers, so that the result does too."""
        return min(LARGEST_TILE, self._solving // (2 * self.entry_bytes))

    def slots(self, tile: Shape) -> int:
        """How many such tiles may be solved at once."""
        return max(1, self._solving // (math.prod(tile) * self.entry_bytes))

    @property
    def _solving(self) -> int:
        return self.total * 4 // 5  # the rest holds seams that wait for their neighbours


def must_stream(shape: Shape, dtype: Any, memory: int | None = None) -> bool:
    """Whether the default method on all of such an array would pass the budget."""
    return not Budget.of(memory, np.dtype(dtype)).holds(shape)
