"""Where the tiles lie.

The array is cut into regular cells. A tile is a cell and a seam beyond its far end, across which the tile's weight
falls from 1 to 0 while that of the next tile rises.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, product

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array, Axes, Shape

Index = tuple[int, ...]
Region = tuple[slice, ...]
Chunks = tuple[Shape, ...]  # for each axis, the lengths of its parts

_LEAST_SIDE = 48  # of an ordered axis, before unordered ones are cut
_LEAST_CONTEXT = 1024  # the same for the product of the ordered sides
_WIDE_SEAM = 48
_LEAST_SEAM = 12


def shape_of(region: Region) -> Shape:
    return tuple(part.stop - part.start for part in region)


def within(region: Region, outer: Region) -> Region:
    """`region`, counted from the corner of `outer`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, outer, strict=True))


def intersection(a: Region, b: Region) -> Region:
    starts = [max(one.start, other.start) for one, other in zip(a, b, strict=True)]
    return tuple(slice(start, max(start, min(x.stop, y.stop))) for start, x, y in zip(starts, a, b, strict=True))


def chunks_in(chunks: Chunks, region: Region) -> list[tuple[Index, Region]]:
    """The chunks that hold some of `region`: each one's index, and what it spans."""
    axes = []
    for lengths, part in zip(chunks, region, strict=True):
        edges = list(accumulate(lengths, initial=0))
        numbers = range(bisect_right(edges, part.start) - 1, bisect_left(edges, part.stop))
        axes.append([(i, slice(edges[i], edges[i + 1])) for i in numbers])
    return [(tuple(i for i, _ in chunk), tuple(span for _, span in chunk)) for chunk in product(*axes)]


def shrunk(shape: Shape, axes: Axes, entries: int) -> Shape:
    """`shape` with its longest `axes` cut to a common length, the greatest that leaves at most `entries`."""

    def capped(side: int) -> Shape:
        return tuple(min(size, side) if axis in axes else size for axis, size in enumerate(shape))

    return capped(max(1, bisect_right(range(1, max(shape) + 1), entries, key=lambda side: math.prod(capped(side)))))


def tile_shape(shape: Shape, ordered: Axes, entries: int) -> Shape:
    """The shape of a tile. Short axes stay whole, and so do unordered ones while the ordered keep some length.

    >>> tile_shape((3000, 4000, 3), (0, 1), 3_000_000), tile_shape((2000, 10**6), (1,), 4_000_000)
    ((1000, 1000, 3), (2000, 2000))
    """
    sides = shrunk(shape, ordered, entries)
    least = max(_LEAST_SIDE, math.ceil(_LEAST_CONTEXT ** (1 / max(1, len(ordered)))))
    roomy = tuple(max(side, min(size, least)) for side, size in zip(sides, shape, strict=True))
    return shrunk(roomy, tuple(range(len(shape))), entries)


@dataclass(frozen=True)
class Grid:
    shape: Shape
    cell: Shape
    seam: Shape  # 0 along an axis that is whole or unordered

    @classmethod
    def of(cls, shape: Shape, ordered: Axes, entries: int) -> "Grid":
        cells, seams, sides = [], [], tile_shape(shape, ordered, entries)
        cut = [axis for axis in ordered if sides[axis] < shape[axis]]
        for axis, (size, side) in enumerate(zip(shape, sides, strict=True)):
            seam = _seam(side, len(cut)) if axis in cut else 0
            cells.append(math.ceil(size / math.ceil(size / (side - seam))))
            seams.append(seam)
        return cls(shape, tuple(cells), tuple(seams))

    @property
    def counts(self) -> Shape:
        return tuple(math.ceil(size / cell) for size, cell in zip(self.shape, self.cell, strict=True))

    @property
    def tile(self) -> Shape:
        return tuple(cell + seam for cell, seam in zip(self.cell, self.seam, strict=True))

    @property
    def chunks(self) -> Chunks:
        """The cells' lengths along each axis."""
        pairs = zip(self.shape, self.cell, strict=True)
        return tuple(tuple(min(cell, size - start) for start in range(0, size, cell)) for size, cell in pairs)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Index]:
        return product(*map(range, self.counts))

    def own(self, index: Index) -> Region:
        """The cell."""
        return self._from_corner(index, self.cell)

    def reach(self, index: Index) -> Region:
        """Where the tile has weight."""
        return self._from_corner(index, self.tile)

    def window(self, index: Index) -> Region:
        """What the tile sees. At the array's end it is moved back, so that all tiles have one shape."""
        pairs = zip(self.reach(index), self.tile, strict=True)
        return tuple(slice(part.stop - side, part.stop) for part, side in pairs)

    def share(self, tile: Index, cell: Index) -> Region:
        """The part of a cell in which a tile has weight."""
        return intersection(self.own(cell), self.reach(tile))

    def cells_under(self, tile: Index) -> list[Index]:
        return self._neighbours(tile, 1)

    def tiles_over(self, cell: Index) -> list[Index]:
        return self._neighbours(cell, -1)

    def weights(self, tile: Index, cell: Index) -> Array:
        """The tile's weight in its share of the cell. Over all tiles, the weights sum to 1."""
        shape, factors = shape_of(self.share(tile, cell)), []
        for axis, (seam, length) in enumerate(zip(self.seam, shape, strict=True)):
            if seam and cell[axis]:
                # Flat at both ends, so that a tile hardly counts near its own edge, where it sees least.
                t = np.minimum((np.arange(length) + 0.5) / seam, 1)
                rise = t**3 / (t**3 + (1 - t) ** 3)
                factors.append(along((rise if tile[axis] == cell[axis] else 1 - rise), axis, len(shape)))
        return np.broadcast_to(reduce(np.multiply, factors, np.ones(())), shape)

    def _from_corner(self, index: Index, sides: Shape) -> Region:
        axes = zip(index, self.cell, sides, self.shape, strict=True)
        return tuple(slice(i * cell, min(i * cell + side, size)) for i, cell, side, size in axes)

    def _neighbours(self, index: Index, step: int) -> list[Index]:
        axes = zip(index, self.seam, self.counts, strict=True)
        return list(product(*([i, i + step] if seam and 0 <= i + step < count else [i] for i, seam, count in axes)))


def _seam(side: int, cut_axes: int) -> int:
    """All seams together add about a third to the work; less in very large tiles, and more in very small ones."""
    return min(side // 3, max(_LEAST_SEAM, min(side // (4 * cut_axes), _WIDE_SEAM), side // 32))
