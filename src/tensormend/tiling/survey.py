"""A first look at a large array: which axes are ordered, where the gaps are, and which tiles are typical."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..algebra.modes import other_axes
from ..algebra.robust import thinned
from ..algebra.types import Array, Axes
from ..core.axes import AxisInfo
from ..core.empty_slices import occupied
from ..core.inputs import Input, nothing_observed, read_input
from ..core.notes import Guessed
from ..core.run import Run
from ..structure.codes import extremes, find_codes
from .blind import far_gaps
from .grid import Grid, Index
from .sources import Layers, Window

_PROBE_ENTRIES = 2**18
_PROBES = 4
_SPREAD_SAMPLE = 2**14
_BATCH = 64  # cells between two looks at what has been found


def scattered(grid: Grid) -> list[Index]:
    """All cells, in an order of which every beginning is spread over the array."""
    cells = list(grid)
    return [cells[position] for position in np.random.default_rng(0).permutation(len(cells))]


def surveyed_axes(layers: Layers, axes: tuple[AxisInfo, ...], entries: int) -> tuple[AxisInfo, ...]:
    """The axes, with the order and the roles that their labels leave open settled by a vote of a few probes."""
    if all(axis.ordered or (axis.ordered is not None and axis.role != "unknown") for axis in axes):
        return axes
    probes = Grid.of(layers.shape, tuple(range(len(axes))), min(entries, _PROBE_ENTRIES))
    cells, start = scattered(probes), 0
    votes: list[tuple[AxisInfo, ...]] = []
    while len(votes) < _PROBES and start < len(cells) and start * math.prod(probes.tile) < layers.survey_limit:
        batch = [probes.window(index) for index in cells[start : 2 * start + _PROBES]]
        votes += filter(None, layers.map(partial(_settled_in, axes=axes), batch))
        start += len(batch)

    found = []
    for number, axis in enumerate(axes):
        opinions = [vote[number] for vote in votes]
        is_ordered = axis.ordered
        if is_ordered is None:
            is_ordered = bool(votes) and 2 * sum(bool(one.ordered) for one in opinions) >= len(votes)
        roles = [one.role for one in opinions if one.is_variables]
        is_variables = not is_ordered and 2 * len(roles) > len(votes)
        found.append(replace(axis, ordered=is_ordered, role=roles[0] if is_variables else axis.role))
    return tuple(found)


def _settled_in(window: Window, axes: tuple[AxisInfo, ...]) -> tuple[AxisInfo, ...] | None:
    """None if the window is empty or constant, and so has nothing to say."""
    known = window.known & np.isfinite(window.data)
    seen = window.data[known]
    if not seen.size or seen.min() == seen.max():
        return None
    return settled_despite_codes(read_input(window.data, observed=known, axes=axes))


def settled_despite_codes(given: Input) -> tuple[AxisInfo, ...]:
    """The axes as the values settle them. A code such as -9999 would make its slice look like another variable."""
    problem = given.problem
    readings = given.data[problem.observed][:, None]
    codes = find_codes(np.concatenate([thinned(readings), extremes(readings)]))
    if len(codes):
        is_sound = problem.observed & ~np.isin(given.data, codes)
        problem = read_input(given.data, observed=is_sound, axes=problem.axes).problem
    return problem.settled


class Contents(NamedTuple):
    """What one cell holds."""

    known: int
    gaps: int
    has_far_gaps: bool
    spread: float
    known_slices: tuple[Array, ...]  # for each axis, the slices with an observed entry
    gap_slices: tuple[Array, ...]

    @classmethod
    def of(cls, window: Window, grid: Grid) -> "Contents":
        data, known = window.data, window.known
        picked = np.unravel_index(np.random.default_rng(0).integers(data.size, size=_SPREAD_SAMPLE), data.shape)
        seen = data[picked][known[picked]].astype(np.float64)
        spread = float(np.abs(seen - np.median(seen)).mean()) if seen.size else 0.0
        counts = int(np.count_nonzero(known)), int(np.count_nonzero(window.gaps))
        return cls(
            *counts, far_gaps(window, grid) is not None, spread, occupied_slices(known), occupied_slices(window.gaps)
        )


def occupied_slices(mask: Array) -> tuple[Array, ...]:
    """`occupied` along every axis, in about two passes."""
    found = []
    while mask.ndim:
        found.append(occupied(mask, 0))
        mask = np.asarray(mask.any(0))
    return tuple(found)


@dataclass(frozen=True, eq=False)
class Survey:
    grid: Grid
    tallies: dict[Index, Contents]  # of every cell, unless the array is lazy and vast

    @classmethod
    def of(cls, layers: Layers, grid: Grid, run: Run, *, needs_gaps: bool) -> "Survey":
        """Read cells up to the layers's limit, and beyond it until there is one to learn from."""
        cells, tallies = scattered(grid), dict[Index, Contents]()
        for start in range(0, len(cells), _BATCH):
            run.progress.update(f"looking for gaps: part {start + 1} of {len(cells)}")
            batch = cells[start : start + _BATCH]
            tallies.update(zip(batch, layers.map(partial(Contents.of, grid=grid), map(grid.own, batch)), strict=True))
            past_limit = len(tallies) * math.prod(grid.cell) >= layers.survey_limit
            if past_limit and any(tally.known and (tally.gaps or not needs_gaps) for tally in tallies.values()):
                break
        if not any(tally.known for tally in tallies.values()):
            raise nothing_observed()
        return cls(grid, dict(sorted(tallies.items())))

    @property
    def is_whole(self) -> bool:
        return len(self.tallies) == len(self.grid)

    @property
    def gap_share(self) -> float:
        gaps = sum(tally.gaps for tally in self.tallies.values())
        return gaps / (gaps + sum(tally.known for tally in self.tallies.values()))

    def may_have_gaps(self, tile: Index) -> bool:
        for cell in self.grid.cells_under(tile):
            if cell not in self.tallies:
                return True
            parts = zip(self.tallies[cell].gap_slices, self.grid.share(tile, cell), strict=True)
            if all(slices[: part.stop - part.start].any() for slices, part in parts):
                return True
        return False

    def has_blind_gaps(self, ordered: Axes) -> bool:
        """Whether any cell has gaps that `BlindSpots` would call blind."""
        unordered = other_axes(len(self.grid.shape), *ordered)
        for cell, tally in self.tallies.items():
            own = self.grid.own(cell)
            lost = (tally.gap_slices[a] & ~tally.known_slices[a] & self.known_slices[a][own[a]] for a in unordered)
            if tally.gaps and (not tally.known or tally.has_far_gaps or any(series.any() for series in lost)):
                return True
        return False

    def typical(self, shares: list[float], *, by_gaps: bool) -> list[Index]:
        """Cells from calm (share 0) to lively (1), each counting for what there is both to fill and to learn from."""
        cells = sorted(self.tallies, key=lambda cell: self.tallies[cell].spread)
        known, gaps = np.array([self.tallies[cell][:2] for cell in cells], float).T
        worth = gaps * known / np.maximum(gaps + known, 1)
        total = np.cumsum(worth if by_gaps and worth.any() else known)
        return [cells[position] for position in np.searchsorted(total, np.multiply(shares, total[-1]))]

    @cached_property
    def known_slices(self) -> tuple[Array, ...]:
        """For each axis of the whole array, the slices that may have an observed entry."""
        return self._joined("known_slices") if self.is_whole else tuple(np.ones(n, bool) for n in self.grid.shape)

    def notes(self, axes: tuple[AxisInfo, ...], bridged: Axes) -> Iterator[Guessed]:
        for axis, (known, gaps) in enumerate(zip(self.known_slices, self._joined("gap_slices"), strict=True)):
            empty = np.flatnonzero(gaps & ~known)
            if len(empty) and not (axes[axis].ordered and axis in bridged):
                yield Guessed(axes[axis], empty, "the nearest observed slices" if axes[axis].ordered else "the others")

    def _joined(self, field: str) -> tuple[Array, ...]:
        joined = tuple(np.zeros(size, bool) for size in self.grid.shape)
        for cell, tally in self.tallies.items():
            for whole, part, slices in zip(joined, self.grid.own(cell), getattr(tally, field), strict=True):
                whole[part] |= slices
        return joined
