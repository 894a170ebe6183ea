"""The facts about the data that decide which candidates apply, and with which parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...algebra.modes import other_axes
from ...algebra.moments import moments
from ...algebra.types import Axes
from ...core.problem import Problem
from ...solvers.gaussian.kriging import usual_learned
from ...solvers.gaussian.patches import Patches
from ...solvers.gaussian.places import MOST_PLACES
from ...solvers.gaussian.var import has_series
from ...structure import traits
from ...structure.gaps import GapKind, gap_kinds
from ...structure.groups import WithGroups
from ...structure.periods import Folding
from ...structure.reading import Structure
from ...structure.stack import frame_axis, plane_axes
from ...structure.table import AsTable

_SHORT_RECORD = (500, 20_000)  # entries
_BURST = 8  # standard deviations

_COMPARED_FRAMES = 200  # all pairs of them are


@dataclass(frozen=True, eq=False)
class Setting:
    """One problem as the table of candidates sees it. Each fact is worked out when it is first asked for."""

    problem: Problem
    structure: Structure
    kinds: list[GapKind]
    few_gaps: bool = False  # it is a picture in which only the surroundings of the gaps are worth visiting
    reused: bool = False  # what is learned is to fill other stretches of the first axis, however short

    @cached_property
    def folding(self) -> Folding | None:
        """Of a periodic axis into cycles × steps. A short stretch has no cycles to fold."""
        return None if self.structure.lattice or self.reused else Folding.of(self.problem)

    @cached_property
    def grouping(self) -> WithGroups | None:
        """Of independent rows by their labels."""
        return WithGroups.of(self.problem) if self.is_samples else None

    @cached_property
    def tensor(self) -> Problem:
        """The data as the multilinear methods see it."""
        return self.folding.forward(self.problem) if self.folding else self.problem

    @property
    def n_ways(self) -> int:
        """How many axes of `tensor` are longer than 1."""
        return sum(size > 1 for size in self.problem.shape) + bool(self.folding)

    @cached_property
    def power(self) -> float:
        """That which tames long tails."""
        return traits.taming_power(self.problem, self.problem.variables)

    @cached_property
    def related_axes(self) -> Axes:
        """Those of `tensor` whose slices have much in common other than being neighbours."""
        kinds = gap_kinds(self.tensor) if self.folding else self.kinds
        return self.lasting(usual_learned(self.tensor, kinds))

    def lasting(self, axes: Axes) -> Axes:
        """Those of `axes` whose slices will be the same in the data to be filled."""
        return tuple(axis for axis in axes if axis != 0 or not self.reused)

    @cached_property
    def patches(self) -> Patches | None:
        """None unless the data is a picture, a stack or a volume, with enough observed to compare its patches."""
        if len(self.problem.ordered) < 2 or self.problem.count < 1500:
            return None
        return Patches.of(self.problem, () if self.few_gaps or self.folding else self.related_axes)

    @cached_property
    def plane(self) -> Axes:
        """The two axes of each map or picture; none if there are no maps."""
        return plane_axes(self.problem, self.structure, but=(0,) if self.reused else ())

    @cached_property
    def frame_axis(self) -> int | None:
        """That along which the maps follow each other."""
        if self.reused:
            return 0 if self.plane and 0 not in self.plane else None
        return frame_axis(self.problem, self.plane)

    @property
    def frames_share_detail(self) -> bool:
        """Whether the same fine patterns recur in the maps, as those of fields do and those of eddies do not."""
        axis = self.frame_axis
        if axis is None:
            return False
        n_frames = min(self.problem.shape[axis], _COMPARED_FRAMES)
        first_frames = tuple(slice(n_frames if other == axis else None) for other in range(self.problem.order))
        some = self.problem.cropped(first_frames)
        if not some.count:
            return True
        # The sum of a map's squared correlations with the others is to reach 1, or a tenth for each of a few.
        shared = n_frames / traits.effective_rank(some, axis) - 1
        return shared > min(1, (n_frames - 1) / 10)

    @property
    def has_coasts(self) -> bool:
        """Whether any map lies partly within the domain, and partly outside."""
        domain = self.problem.domain
        return domain is not None and bool(self.plane) and bool((domain.any(self.plane) > domain.all(self.plane)).any())

    @cached_property
    def is_series(self) -> bool:
        """Whether there is one axis of time, and few enough series to follow each other."""
        is_time_first = AsTable.of(self.problem).rows == (0,)
        return has_series(self.problem) and (is_time_first or not self.reused)

    @property
    def is_short_record(self) -> bool:
        """Whether the data is series that are quick to fill again, and have enough to tell their models apart."""
        return self.is_series and _SHORT_RECORD[0] <= self.problem.values.size <= _SHORT_RECORD[1]

    @property
    def is_samples(self) -> bool:
        """Whether the data is a table whose rows have no order."""
        has_groups = WithGroups.of(self.problem) is not None
        return not self.problem.ordered and (self.n_ways == 2 or self.reused or has_groups)

    @property
    def has_drivers(self) -> bool:
        """Whether the data is a table of several variables, with rows enough to learn one from the others."""
        view = AsTable.of(self.problem)
        n_rows = self.problem.values.size // view.width
        is_table = sum(size > 1 for size in self.problem.shape) == 2 and bool(self.problem.variables)
        is_table |= self.grouping is not None
        return is_table and n_rows >= 50 and (view.rows == (0,) or not self.reused)

    @cached_property
    def has_bursts(self) -> bool:
        """Whether some variable has rare readings far out in a tail. They mislead a fill from their own series."""
        problem = self.problem
        _, means, spreads = moments(problem.values, problem.observed, other_axes(problem.order, *problem.variables))
        return bool(np.any((np.abs(problem.values - means) > _BURST * spreads) & problem.observed))

    @property
    def has_unlike_series(self) -> bool:
        """Whether there are several series, each of which may want a method of its own."""
        return bool(self.problem.variables) and (self.is_series or not self.is_one_quantity)

    @property
    def is_one_quantity(self) -> bool:
        """Whether the series are positive, and differ only in size, as counts at several stations do."""
        return any(axis.role == "series" for axis in self.problem.axes) and self.problem.values.min() >= 0

    @property
    def has_places(self) -> bool:
        return any(axis.places is not None and len(axis.places) <= MOST_PLACES for axis in self.problem.axes)

    @property
    def has_wide_holes(self) -> bool:
        """In a picture or a map."""
        return bool(self.structure.wide) and len(self.problem.ordered) == 2 and not self.folding and not self.few_gaps

    @property
    def lost_axes(self) -> Axes:
        """The unordered axes along which whole series are lost, as the days of a sensor may be."""
        problem = self.problem
        found = []
        for span in self.structure.spans:
            axis = min(other_axes(problem.order, *span), key=problem.shape.__getitem__)
            if set(span) & set(problem.ordered) and axis not in problem.ordered:
                found.append(axis)
        return tuple(found)
