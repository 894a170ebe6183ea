"""Diffusion on a grid with walls: the values of some cells spread to others, and go round what lies between."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..types import Array, Axes

_COARSEST = 400  # unknowns, which are solved for directly
_TOLERANCE = 1e-4
_MOST_STEPS = 60
_DAMPING = 2 / 3  # of Jacobi's step


def diffused(
    values: Array, known: Array, wanted: Array, axes: Axes, reach: float = np.inf, slopes: Sequence[Array] = ()
) -> Array:
    """`values`, with the u in the `wanted` cells that solves Δu = u / reach² + div(slopes) along `axes`.

    A cell that is neither `known` nor `wanted` is a wall, through which nothing flows. Past about `reach` cells from
    what is known, and where nothing known can be reached, u fades to 0. The `slopes`, if any, are the differences
    between neighbours that u is to have along each axis.
    """
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    count = int(np.count_nonzero(wanted))
    filled = np.where(known, values, 0)
    if not count:
        return filled
    numbers = np.full(wanted.shape, -1, np.int32)
    numbers[wanted] = np.arange(count)

    degrees, inflow = np.full(count, max(reach**-2.0, 1e-7)), np.zeros(count)
    links = []
    for number, axis in enumerate(axes):
        before, after = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        for here, there, way in (before, after, 1), (after, before, -1):
            own = numbers[here][wanted[here]]
            other = numbers[there][wanted[here]]
            is_open = (other >= 0) | known[there][wanted[here]]
            degrees[own] += is_open
            inflow[own] += filled[there][wanted[here]]
            if slopes:
                inflow[own] -= way * is_open * slopes[number][wanted[here]]
            links.append(np.stack([own, other])[:, other >= 0])
    rows, columns = np.concatenate(links, 1)
    laplacian = (diags_array(degrees) - coo_array((np.ones(len(rows)), (rows, columns)), (count, count))).tocsr()

    cycle = LinearOperator(
        laplacian.shape, _multigrid(laplacian, np.array(np.nonzero(wanted))[list(axes)]), dtype=float
    )
    filled[wanted] = cg(laplacian, inflow, rtol=_TOLERANCE, maxiter=_MOST_STEPS, M=cycle)[0]
    return filled


def _multigrid(matrix: Any, places: Array) -> Callable[[Array], Array]:
    """One V-cycle of smoothed aggregation (Vaněk, Mandel and Brezina, 1996), as a rough inverse of `matrix`.

    An aggregate is a connected part of a block of 3 × 3 cells, so that no coarse grid bridges a wall.
    """
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    count = matrix.shape[0]
    if count <= _COARSEST or not places.any():
        return splu(matrix.tocsc()).solve
    blocks = places // 3
    block = np.ravel_multi_index(tuple(blocks), tuple(blocks.max(1) + 1))
    rows, columns = matrix.tocoo().coords
    within = block[rows] == block[columns]
    graph = coo_array((np.ones(np.count_nonzero(within), bool), (rows[within], columns[within])), matrix.shape)
    n_aggregates, aggregate = connected_components(graph, directed=False)

    steps = _DAMPING / matrix.diagonal()
    members = coo_array((np.ones(count), (np.arange(count), aggregate))).tocsr()
    up = members - diags_array(steps) @ (matrix @ members)
    down = up.T.tocsr()
    coarse_places = np.empty((len(places), n_aggregates), places.dtype)
    coarse_places[:, aggregate] = blocks
    coarse = _multigrid(down @ (matrix @ up), coarse_places)

    def cycle(right: Array) -> Array:
        u = steps * right
        u += up @ coarse(down @ (right - matrix @ u))
        return u + steps * (right - matrix @ u)

    return cycle
