"""The cells of a series of maps that are never observed, as land is in maps of the sea."""

from dataclasses import dataclass

import numpy as np

from ..algebra.types import Array
from ..core.notes import Note

_STANDARD_ERRORS = 4


def is_chance(never: int, cells: int, maps: int, readings: int) -> bool:
    """Whether gaps that fell at random would hide so many cells in all the maps.

    With a share p of gaps, each cell is hidden in all n maps with the chance pⁿ, so their count is binomial.

    >>> is_chance(170, 1000, 8, 1600), is_chance(170, 1000, 8, 6000)
    (True, False)
    """
    chance = (1 - readings / (cells * maps)) ** maps
    return bool(never <= cells * chance + _STANDARD_ERRORS * np.sqrt(cells * chance * (1 - chance)))


@dataclass(frozen=True, eq=False)
class Land(Note):
    variable: str | None
    inside: Array  # false on land; it broadcasts to the variable

    def __str__(self) -> str:
        owner = f" of {self.variable}" if self.variable else ""
        return f"{self._finding(owner)}; domain= takes a mask, and domain=True fills them"

    def for_command(self) -> str:
        return f"{self._finding('')}; --domain names a mask, and --domain all fills them."

    def _finding(self, owner: str) -> str:
        never = self.inside.size - np.count_nonzero(self.inside)
        return (
            f"{never:,} of {self.inside.size:,} map cells{owner} are never observed, so they count as outside the "
            "domain (land, say) and stay empty"
        )
