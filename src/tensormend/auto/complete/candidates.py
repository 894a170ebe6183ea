"""The table of candidates. To race another method in the default, add a row."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cached_property

from ...algebra.modes import other_axes
from ...core.method import Method
from ...core.problem import Problem
from ...solvers.cp.bgcp import BGCP
from ...solvers.cp.cp_als import CPALS
from ...solvers.gaussian.kriging import Kriging, learnable, usual_learned
from ...solvers.gaussian.patches import Patches
from ...solvers.gaussian.places import MOST_PLACES, PlaceKriging
from ...solvers.gaussian.rows import RowGaussian
from ...solvers.gaussian.stencil import Stencils, has_few_gaps
from ...solvers.gaussian.universal import UniversalKriging
from ...solvers.gaussian.var import VectorAutoregression, has_series, usual_lags
from ...solvers.nuclear.t_ctv import TCTV
from ...solvers.nuclear.truncated_nn import TruncatedNN
from ...solvers.regression.trees import Regression
from ...solvers.ring.trlrf import TRLRF
from ...solvers.simple.interpolation import Interpolation
from ...solvers.simple.typical import Averages, Means, Typical
from ...solvers.tucker.lr_setd import LRSETD
from ...solvers.tucker.tc_mlfm import TCMLFM
from ...structure import traits
from ...structure.gaps import GapKind, gap_kinds
from ...structure.periods import Folding
from ...structure.reading import Structure
from ...structure.table import AsTable

_MOST_TARGETS, _ROWS_FOR_TREES = 16, 500
_FEWEST_FOR_PATCHES = 1500  # observed entries
_FEW_LAGS = 4
_SHORT = 3000
_ROUNDS = 60
_LONG = 40  # an unordered axis of this length may have too many slices to learn a basis for


class Trait(Flag):
    """What a row may need of the data, of the effort, or of the race so far."""

    NONE = 0
    ONE_ORDER = auto()  # a single ordered axis
    SERIES = auto()  # one axis of time, and not too many series
    SHORT_TABLE = auto()  # of several series with no period: their autoregression leaves little to gain
    VARIABLES = auto()  # along one ordered axis, each in its own units
    SAMPLES = auto()  # a table whose rows have no order
    UNORDERED = auto()
    PERIODIC = auto()
    MATRIX = auto()  # at least two long axes, once a period is folded
    TENSOR = auto()  # three
    HIGH_ORDER = auto()  # four
    PICTURE = auto()
    FEW_GAPS = auto()  # in a picture
    WIDE_HOLES = auto()  # in a picture or a map
    LOST_SERIES = auto()
    LATTICE = auto()
    PLACES = auto()
    DRIVERS = auto()  # a table with a few variables to fill, and rows enough to learn them from the others
    ONE_QUANTITY = auto()  # positive series of different sizes, such as counts
    RACE = auto()  # the effort allows one
    THOROUGH = auto()
    KRIGING_CLOSE = auto()  # Kriging is not far behind the leader
    PATTERN = auto()  # the leader is well ahead of lines and means, or series are lost
    LOW_RANK = auto()  # the leader's fill loses little when it is cut down to a low rank
    CP_LEADS = auto()
    EXACT = auto()  # nothing is left to gain


@dataclass(frozen=True)
class Candidate:
    name: str
    method: Method
    view: Folding | None = None  # the form in which the method sees the data
    max_iter: int | None = None  # for a learner, the rounds past which it gains nothing
    free: bool = False  # it costs next to nothing, so it stays in the blend for any series that needs it


@dataclass(frozen=True, eq=False)
class Setting:
    """The data, as the rows see it."""

    problem: Problem
    structure: Structure
    kinds: list[GapKind]
    few: float  # the share of gaps up to which a picture is filled round its gaps alone

    @cached_property
    def folding(self) -> Folding | None:
        return None if self.structure.lattice else Folding.of(self.problem)

    @cached_property
    def tensor(self) -> Problem:
        return self.folding.forward(self.problem) if self.folding else self.problem

    @cached_property
    def tensor_kinds(self) -> list[GapKind]:
        return gap_kinds(self.tensor) if self.folding else self.kinds

    @cached_property
    def power(self) -> float:
        return traits.taming_power(self.problem, self.problem.variables)

    @cached_property
    def kriging(self) -> Kriging:
        """By rules of thumb."""
        learned, scaled = usual_learned(self.tensor, self.tensor_kinds), traits.own_scale_axes(self.tensor)
        return Kriging(learned, self.power, scaled, patches=0, _texture=self.structure.texture)

    @cached_property
    def patches(self) -> Patches | None:
        if len(self.problem.ordered) < 2 or self.problem.count < _FEWEST_FOR_PATCHES:
            return None
        return Patches.of(self.problem, () if self.few_gaps or self.folding else self.kriging.learned or ())

    @cached_property
    def few_gaps(self) -> bool:
        return has_few_gaps(self.problem, self.few) and not self.folding

    @cached_property
    def traits(self) -> Trait:
        problem, long = self.problem, sum(size > 1 for size in self.problem.shape)
        lost = sum(kind.entries for kind in self.kinds if set(kind.whole) & set(problem.ordered))
        found = {
            Trait.ONE_ORDER: len(problem.ordered) == 1,
            Trait.SERIES: has_series(problem),
            Trait.SHORT_TABLE: has_series(problem) and long > 1 and not self.folding and problem.count < _SHORT,
            Trait.VARIABLES: len(problem.ordered) == 1 and any(axis.role == "variable" for axis in problem.axes),
            Trait.SAMPLES: not problem.ordered and long == 2,
            Trait.UNORDERED: not problem.ordered,
            Trait.PERIODIC: bool(self.folding),
            Trait.MATRIX: long + bool(self.folding) > 1,
            Trait.TENSOR: long + bool(self.folding) > 2,
            Trait.HIGH_ORDER: long > 3,
            Trait.PICTURE: bool(self.patches),
            Trait.FEW_GAPS: self.few_gaps,
            Trait.WIDE_HOLES: bool(self.structure.wide) and len(problem.ordered) == 2 and not self.folding,
            Trait.LOST_SERIES: 4 * lost > sum(kind.entries for kind in self.kinds),
            Trait.ONE_QUANTITY: any(axis.role == "series" for axis in problem.axes) and problem.values.min() >= 0,
            Trait.PLACES: any(axis.places is not None and len(axis.places) <= MOST_PLACES for axis in problem.axes),
            Trait.DRIVERS: long == 2 and bool(problem.variables) and self._has_drivers(),
            Trait.LATTICE: self.structure.lattice,
        }
        return Trait(sum(trait.value for trait, holds in found.items() if holds))

    def _has_drivers(self) -> bool:
        view = AsTable.of(self.problem)
        targets, rows = int(view.table(self.problem.gaps).any(0).sum()), self.problem.values.size // view.width
        return targets <= _MOST_TARGETS and rows >= _ROWS_FOR_TREES and self.problem.gaps.sum() >= 100 * targets

    def on_tensor(self, method: Method, detail: str = "", max_iter: int | None = None) -> Candidate:
        return Candidate(method.name + f" ({detail})" * bool(detail), method, self.folding, max_iter)

    def variant(self, **changes: object) -> Candidate:
        """The first Kriging, with some of its choices changed."""
        method = replace(self.kriging, **changes)  # type: ignore[arg-type]
        details = [f"learning {self.tensor.named(method.learned)}"] if method.learned else []
        details += _root(method.power) + ["on one scale"] * (method.scaled != self.kriging.scaled)
        return self.on_tensor(method, "; ".join(details))

    def rank(self, wanted: int) -> int:
        sizes = sorted(self.tensor.shape)
        return max(1, min(wanted, math.prod(sizes[:-1]) - 1, self.problem.count // (3 * sum(sizes))))


def _root(power: float | None) -> list[str]:
    return {0.5: ["square root"], 0.25: ["fourth root"]}.get(power or 1, [])


def _free(name: str, method: Method) -> list[Candidate]:
    return [Candidate(name, method, free=True)]


def _autoregression(data: Setting, power: float, lags: int | None = None) -> list[Candidate]:
    rounds = math.ceil(2.5 * data.problem.values.size / data.problem.count)  # EM is slower the more is missing
    name = "vector autoregression" + "".join(f" ({detail})" for detail in _root(power) + [f"{lags} lags"] * bool(lags))
    return [Candidate(name, VectorAutoregression(lags, power), max_iter=rounds)]


def _short_autoregression(data: Setting) -> list[Candidate]:
    is_long = usual_lags(AsTable.of(data.problem).forward(data.problem)) > 3 * _FEW_LAGS
    return _autoregression(data, data.power, _FEW_LAGS) if is_long else []


def _over_places(data: Setting) -> Iterable[Candidate]:
    for power in sorted({data.power, max(0.25, data.power / 2) if data.power < 1 else 1}):
        yield Candidate(PlaceKriging.name + "".join(f" ({detail})" for detail in _root(power)), PlaceKriging(power))


def _other_bases(data: Setting) -> Iterable[Candidate]:
    tensor, learned = data.tensor, set(data.kriging.learned or ())
    choices = [learned - set(tensor.ordered)]
    # Held-out entries lie on the clear maps, and so would not show that a learned basis fails on the cloudy ones.
    if (
        learned.isdisjoint(tensor.ordered)
        and not data.structure.wide
        and (alike := traits.low_rank_axis(tensor)) is not None
    ):
        choices.append(learned | {alike})
    if tensor.ordered:
        choices.append({axis for axis in learned if axis in tensor.ordered or tensor.shape[axis] < _LONG})
    if not data.patches:
        choices.append(set(range(tensor.order)))
    return (data.variant(learned=learnable(tensor, tuple(sorted(axes)))) for axes in choices)


def _unfolded_kriging(data: Setting) -> list[Candidate]:
    method = replace(data.kriging, learned=usual_learned(data.problem, data.kinds), scaled=data.problem.variables)
    return [Candidate("kriging (not folded)", method)]


def _other_days(data: Setting) -> Iterable[Candidate]:
    problem = data.problem
    for span in data.structure.spans:
        axis = min(other_axes(problem.order, *span), key=lambda axis: problem.shape[axis])
        if set(span) & set(problem.ordered) and axis not in problem.ordered:
            yield from _free(f"median slices along {problem.named((axis,))}", Typical(axis))
            yield from _free(f"nearest slices along {problem.named((axis,))}", Typical(axis, nearest=True))


@dataclass(frozen=True)
class Row:
    name: str
    heat: int  # each heat of the race sees how the earlier ones went
    build: Callable[[Setting], Iterable[Candidate]]
    needs: Trait = Trait.NONE  # all of these,
    any_of: Trait = Trait.NONE  # one of these,
    avoids: Trait = Trait.NONE  # and none of these

    def suits(self, found: Trait) -> bool:
        return self.needs in found and bool(not self.any_of or self.any_of & found) and not self.avoids & found


T = Trait
TABLE = [
    Row("var", 0, lambda d: _autoregression(d, d.power), T.SERIES),
    Row("rows", 0, lambda d: [Candidate("covariance of the columns", RowGaussian(d.power))], T.SAMPLES),
    Row("stencils", 0, lambda d: [Candidate("local stencils", Stencils())], T.FEW_GAPS),
    Row(
        "universal kriging",
        0,
        lambda d: [Candidate("kriging with a trend", UniversalKriging(d.power))],
        T.WIDE_HOLES,
        avoids=T.FEW_GAPS,
    ),
    Row("kriging", 0, lambda d: [d.variant()], avoids=T.FEW_GAPS | T.WIDE_HOLES | T.SHORT_TABLE),
    # Its mirrored edges level off in a wide hole at the rim, which held-out holes are too small to show.
    Row("kriging, in any case", 0, lambda d: [d.variant()], T.THOROUGH, avoids=T.WIDE_HOLES),
    Row("means", 0, lambda d: _free("the mean", Means()), any_of=T.SERIES | T.VARIABLES | T.UNORDERED),
    Row("averages", 0, lambda d: _free("averages", Averages()), T.MATRIX, avoids=T.FEW_GAPS | T.PICTURE | T.LATTICE),
    Row(
        "line",
        0,
        lambda d: _free("linear interpolation", Interpolation("linear")),
        any_of=T.ONE_ORDER | T.SERIES | T.LATTICE,
    ),
    Row("other days", 0, _other_days),
    Row("places", 0, _over_places, T.PLACES),
    Row("regression", 1, lambda d: [Candidate("regression on the other variables", Regression())], T.RACE | T.DRIVERS),
    Row("var, other root", 1, lambda d: _autoregression(d, min(1, 2 * d.power)), T.RACE | T.SERIES),
    Row("var, few lags", 1, _short_autoregression, T.RACE | T.SERIES),
    Row("kriging, other bases", 1, _other_bases, T.KRIGING_CLOSE),
    Row("kriging, other root", 1, lambda d: [d.variant(power=min(1, 2 * d.power))], T.KRIGING_CLOSE | T.THOROUGH),
    Row("kriging, one scale", 1, lambda d: [d.variant(scaled=())], T.KRIGING_CLOSE | T.ONE_QUANTITY),
    Row("kriging, not folded", 1, _unfolded_kriging, T.KRIGING_CLOSE | T.PERIODIC),
    Row(
        "truncated-nn",
        1,
        lambda d: [d.on_tensor(TruncatedNN(), max_iter=_ROUNDS)],
        T.KRIGING_CLOSE | T.MATRIX,
        T.PATTERN | T.UNORDERED,
        T.PICTURE,
    ),
    # A lost series has nothing to interpolate from: what counts is a low rank that does not overfit.
    Row(
        "bgcp",
        1,
        lambda d: [d.on_tensor(BGCP(d.rank(12), burn_in=10, samples=20))],
        T.THOROUGH | T.LOST_SERIES | T.TENSOR,
        avoids=T.PICTURE,
    ),
    Row(
        "cp-als",
        2,
        lambda d: (d.on_tensor(CPALS(d.rank(r)), f"rank {d.rank(r)}", 40) for r in (3, 6, 12)),
        T.RACE | T.MATRIX,
        T.LOW_RANK | T.THOROUGH | T.UNORDERED,
    ),
    Row("tc-mlfm", 2, lambda d: [d.on_tensor(TCMLFM())], T.RACE | T.MATRIX, T.THOROUGH | T.UNORDERED),
    Row(
        "lr-setd and t-ctv",
        2,
        lambda d: map(d.on_tensor, (LRSETD(), TCTV())),
        T.THOROUGH | T.TENSOR,
        avoids=T.UNORDERED,
    ),
    Row("cp-als, any rank", 3, lambda d: [d.on_tensor(CPALS())], T.RACE | T.MATRIX, T.THOROUGH | T.CP_LEADS, T.EXACT),
    Row("trlrf", 3, lambda d: [d.on_tensor(TRLRF())], T.RACE | T.HIGH_ORDER, T.THOROUGH | T.UNORDERED, T.EXACT),
]
