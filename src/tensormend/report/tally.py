"""Sums over the cells of a ledger, gathered block by block, so that a streamed result has them too."""

from dataclasses import dataclass

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array

Region = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Cells:
    """Which series and which period each entry of an array belongs to."""

    shape: tuple[int, int]  # the series, and the periods
    offsets: list[Array]  # for each axis, what a slice adds to the number of its cell
    areas: dict[int, Array]  # for an axis of latitudes, the relative area of each


class Tally:
    """A target for the blocks of an array, of whose numbers x it keeps Σx and Σwx in each cell; w is the area.

    Its own arrays have a row for each series, and a column for each period.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self.sums = np.zeros(cells.shape)
        self.weighted = np.zeros(cells.shape) if cells.areas else self.sums

    def __setitem__(self, region: Region, block: Array) -> None:
        offsets = enumerate(zip(self._cells.offsets, region, strict=True))
        cells = sum(along(own[part], axis, block.ndim) for axis, (own, part) in offsets)
        places = np.broadcast_to(cells, block.shape).ravel()
        x = np.where(np.isfinite(block), block, 0)
        self.sums += np.bincount(places, x.ravel(), self.sums.size).reshape(self.sums.shape)
        for axis, area in self._cells.areas.items():
            weighted = x * along(area[region[axis]], axis, block.ndim)
            self.weighted += np.bincount(places, weighted.ravel(), self.sums.size).reshape(self.sums.shape)
