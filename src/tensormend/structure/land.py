"""The cells of maps that can have no value, as land has none in maps of the sea."""

from dataclasses import dataclass

import numpy as np

from ..algebra.types import Array
from ..core.notes import Note

_STANDARD_ERRORS = 4
_MOST_TYPES = 32  # of surface in a mask
_FEWEST_EXPECTED = 5  # values on one of them
_STRAY_SHARE = 0.05  # of those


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


@dataclass(frozen=True, eq=False)
class MaskedLand(Land):
    mask: str  # the name of the variable that tells land from sea

    def _finding(self, owner: str) -> str:
        never = self.inside.size - np.count_nonzero(self.inside)
        return (
            f"{never:,} of {self.inside.size:,} map cells{owner} lie on the side of the mask {self.mask} that has no "
            "values, so they count as outside the domain and stay empty"
        )


def types_without_values(types: Array, seen: Array) -> Array:
    """The cells of those types of surface that have next to no values, and are too many for that to be chance.

    A coast seldom agrees with its mask cell for cell, so a few values do not count.
    """
    codes = np.unique(types, return_inverse=True)[1].reshape(types.shape)
    if codes.max() >= _MOST_TYPES:  # a fraction: none, some or all
        low, high = np.nanmin(types), np.nanmax(types)
        codes = (types > low).astype(np.intp) + (types >= high) + 3 * np.isnan(types)
    cells, values = np.bincount(codes.ravel()), np.bincount(codes.ravel(), seen.ravel())
    expected = cells * seen.mean()
    return ((expected >= _FEWEST_EXPECTED) & (values <= _STRAY_SHARE * expected))[codes]
