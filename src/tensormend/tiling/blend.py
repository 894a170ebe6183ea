"""One cell of the result, from the tiles that lie over it."""

from typing import NamedTuple

import numpy as np

from ..algebra.types import Array
from .grid import Grid, Index, within
from .sources import Window
from .tiles import Piece


class Cell(NamedTuple):
    data: Array
    std: Array | None
    outliers: Array | None


def blended(
    grid: Grid,
    cell: Index,
    window: Window,
    pieces: dict[Index, Piece],
    *,
    mixes: bool,
    std: bool = False,
    outliers: bool = False,
) -> Cell:
    """Each written entry is the weighted mean of the tiles' values. On an outlier, tiles vote by weight.

    Unless it `mixes`, a cell takes its own tile's values: a mean of two draws, or of two classes, is neither.
    """
    data = np.array(window.data, np.result_type(window.data.dtype, np.float32), order="C")
    data[window.stays_empty > 0] = np.nan
    result = Cell(
        data, np.zeros(data.shape, data.dtype) if std else None, np.zeros(data.shape, bool) if outliers else None
    )
    pieces = {tile: piece for tile, piece in pieces.items() if mixes or tile == cell}
    if not pieces:
        return result

    touched = np.zeros(data.shape, bool)
    shares = {tile: within(grid.share(tile, cell), window.region) for tile in sorted(pieces)}
    for tile, share in shares.items():
        touched[share] |= pieces[tile].where
    places = np.flatnonzero(touched)
    position = np.empty(data.shape, np.int32)
    position.reshape(-1)[places] = np.arange(len(places))

    weight, total, errors, votes = np.zeros((4, len(places)))
    for tile, share in shares.items():
        piece = pieces[tile]
        at, weights = position[share][piece.where], grid.weights(tile, cell)[piece.where] if mixes else 1.0
        weight[at] += weights
        total[at] += weights * piece.values
        if piece.std is not None:
            errors[at] += weights * piece.std
        if piece.outliers is not None:
            votes[at] += weights * piece.outliers

    won = weight > 0.5
    places, weight = places[won], weight[won]
    # Rounding must not carry a mean past its terms, and so past the user's bounds.
    low, high = min(p.values.min() for p in pieces.values()), max(p.values.max() for p in pieces.values())
    data.reshape(-1)[places] = (total[won] / weight).clip(low, high)
    if result.std is not None:
        result.std.reshape(-1)[places] = errors[won] / weight
    if result.outliers is not None:
        result.outliers.reshape(-1)[places] = votes[won] > 0.5
    return result
