"""The gaps that a tile cannot fill from what it holds."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..algebra.dilation import dilated
from ..algebra.modes import along
from ..algebra.types import Array, Axes
from ..core.empty_slices import occupied
from .grid import Grid
from .sources import Window

_LEAST_REACH = 8


def far_gaps(window: Window, grid: Grid) -> Array | None:
    """The depths of the holes that the window cuts through, which the next tile would fill from another shore."""
    if not any(grid.seam):
        return None
    uncut = tuple(axis for axis, seam in enumerate(grid.seam) if not seam)
    seen, gaps = (_anywhere(mask, uncut) for mask in (window.known, window.gaps))
    far = gaps & ~dilated(seen, [seam and max(seam, _LEAST_REACH) for seam in grid.seam])
    if not far.any():
        return None

    from scipy.ndimage import label

    holes = label(far.squeeze(uncut))[0].reshape(far.shape)
    is_cut = np.zeros(holes.max() + 1, bool)
    for axis, (part, size, seam) in enumerate(zip(window.region, grid.shape, grid.seam, strict=True)):
        for end, is_inner in ((0, part.start > 0), (-1, part.stop < size)):
            if seam and is_inner:
                is_cut[holes.take(end, axis)] = True
    return window.gaps & far & is_cut[holes] if is_cut[1:].any() else None


def _anywhere(mask: Array, axes: Axes) -> Array:
    for axis in axes:
        if mask.shape[axis] < 8:  # any() is slow along so short an axis
            mask = reduce(np.logical_or, np.split(mask, mask.shape[axis], axis))
        else:
            mask = np.asarray(mask.any(axis, keepdims=True))
    return mask


@dataclass(frozen=True, eq=False)
class BlindSpots:
    grid: Grid
    ordered: Axes
    known_slices: tuple[Array, ...]  # of the whole array

    def gaps_in(self, window: Window) -> Array | None:
        """The far gaps, and those of series that are observed only in other tiles."""
        if not window.known.any():
            return window.gaps
        blind = far_gaps(window, self.grid)
        for axis, part in enumerate(window.region):
            if (
                axis not in self.ordered
                and (lost := self.known_slices[axis][part] & ~occupied(window.known, axis)).any()
            ):
                series = window.gaps & along(lost, axis, len(window.region))
                blind = series if blind is None else blind | series
        return blind
