"""The methods that are worth a try on data of a given structure."""

import math
from dataclasses import dataclass, replace

from ...algebra.modes import other_axes
from ...core.method import Method
from ...core.problem import Problem
from ...solvers.cp.bgcp import BGCP
from ...solvers.cp.cp_als import CPALS
from ...solvers.gaussian.kriging import Kriging, learnable, usual_learned
from ...solvers.gaussian.patches import Patches
from ...solvers.nuclear.t_ctv import TCTV
from ...solvers.nuclear.truncated_nn import TruncatedNN
from ...solvers.ring.trlrf import TRLRF
from ...solvers.simple.interpolation import Interpolation
from ...solvers.simple.typical import Averages, Typical
from ...solvers.tucker.lr_setd import LRSETD
from ...solvers.tucker.tc_mlfm import TCMLFM
from ...structure import traits
from ...structure.gaps import GapKind
from ...structure.periods import Folding
from ...structure.reading import Structure

_CP_RANKS, _CP_ROUNDS = (3, 6, 12), 40
_FEW_ENTRIES = 50_000
_BAYESIAN_RANK = 12
_LONG = 40  # an unordered axis of this length may have too many slices to learn a basis for


@dataclass(frozen=True)
class Candidate:
    method: Method
    unfolding: Folding | None = None  # the method sees one long time axis, although the data is folded
    max_iter: int | None = None

    def described(self, problem: Problem) -> str:
        method, details = self.method, []
        if isinstance(method, Kriging):
            details += [f"learning {problem.named(method.learned)}"] if method.learned and not self.unfolding else []
            details += [{0.5: "square root", 0.25: "fourth root"}[method.power]] if method.power in (0.5, 0.25) else []
            details += ["scaled by series"] if method.scaled else []
        elif isinstance(method, Typical):
            return f"{'nearest' if method.nearest else 'median'} slices along {problem.named((method.axis,))}"
        elif isinstance(method, Interpolation):
            return f"{method.kind} interpolation"
        elif isinstance(method, CPALS | BGCP) and method.rank:
            details.append(f"rank {method.rank}")
        details += ["not folded"] if self.unfolding else []
        return method.name + (f" ({'; '.join(details)})" if details else "")

    def price(self, problem: Problem, usual: float) -> float:
        """The share by which it must cut the blend's error to stay in it."""
        if isinstance(self.method, Averages):  # on a map or a picture, its blocks would show
            return 0.05 if len(problem.ordered) > 1 else 0
        return 0 if isinstance(self.method, Interpolation | Typical) else usual


def first_kriging(problem: Problem, structure: Structure, kinds: list[GapKind]) -> Kriging:
    """By rules of thumb."""
    return Kriging(usual_learned(problem, kinds), structure.power, structure.series_axes, patches=0)


def first_choices(problem: Problem, structure: Structure, kriging: Kriging) -> list[Candidate]:
    """The first Kriging, and the fills that cost next to nothing."""
    methods: list[Method] = [kriging, Averages()]
    if len(structure.ordered) == 1:
        methods.append(Interpolation("linear", structure.ordered))
    for span in structure.spans:
        across = other_axes(problem.order, *span)
        if (
            set(span) & set(structure.ordered)
            and (axis := min(across, key=lambda a: problem.shape[a])) not in structure.ordered
        ):
            methods += [Typical(axis), Typical(axis, nearest=True)]
    return [Candidate(method) for method in dict.fromkeys(methods)]


def rivals(
    problem: Problem, structure: Structure, kinds: list[GapKind], folding: Folding | None, first: Kriging
) -> list[Candidate]:
    """Krigings that each differ from the first in one choice, and the low-rank methods."""
    learned, unordered = set(first.learned or ()), other_axes(problem.order, *structure.ordered)
    picture = Patches.of(problem, first.learned or ())
    choices = [learned - set(structure.ordered)]
    if learned.isdisjoint(structure.ordered) and (alike := traits.low_rank_axis(problem)) is not None:
        choices.append(learned | {alike})
    if structure.ordered and (long := {axis for axis in unordered if problem.shape[axis] >= _LONG}):
        choices.append(learned - long)
    if not picture:
        choices.append(set(range(problem.order)))
    methods: list[Method] = [replace(first, learned=learnable(problem, tuple(sorted(axes)))) for axes in choices]
    if structure.power < 1:
        methods.append(replace(first, power=2 * structure.power))
    if structure.own_scale and problem.values.min() >= 0:
        methods.append(replace(first, scaled=()))
    if _long_axes(problem) > 1 and not picture:
        methods.append(TruncatedNN())
    found = [Candidate(method) for method in dict.fromkeys(methods) if method != first]
    lost = sum(kind.entries for kind in kinds if set(kind.whole) & set(structure.ordered))
    if lost > sum(kind.entries for kind in kinds) / 4 and _long_axes(problem) > 2 and not picture:
        # A lost series has nothing to interpolate from: what counts is a low rank that does not overfit.
        found.append(Candidate(BGCP(_rank(problem, _BAYESIAN_RANK), burn_in=10, samples=20)))
    if folding:
        scaled = tuple(sorted({folding.original(axis) for axis in first.scaled or ()} - {folding.axis}))
        found.append(
            Candidate(replace(first, learned=usual_learned(folding.unfolded(problem), []), scaled=scaled), folding)
        )
    return found


def second_rivals(problem: Problem, low_rank: bool, thorough: bool) -> list[Candidate]:
    """Costlier methods. `low_rank` says that the best fill so far loses little when it is cut down to a low rank."""
    found = []
    if _long_axes(problem) > 1 and (low_rank or thorough or not problem.ordered):
        found += [Candidate(CPALS(_rank(problem, rank)), max_iter=_CP_ROUNDS) for rank in _CP_RANKS]
    if _long_axes(problem) > 1 and (thorough or not problem.ordered):
        found.append(Candidate(TCMLFM()))
    if thorough and problem.order > 2 and problem.ordered:
        found += [Candidate(LRSETD()), Candidate(TCTV())]
    return list(dict.fromkeys(found))


def last_rivals(problem: Problem, leader: Candidate, thorough: bool) -> list[Candidate]:
    """Full searches for a rank, which cost the most."""
    found, cheap = [], not problem.ordered and problem.count < _FEW_ENTRIES
    if _long_axes(problem) > 1 and (thorough or cheap or isinstance(leader.method, CPALS)):
        found.append(Candidate(CPALS()))
    if _long_axes(problem) > 3 and (thorough or not problem.ordered):
        found.append(Candidate(TRLRF()))
    return found


def _long_axes(problem: Problem) -> int:
    return sum(size > 1 for size in problem.shape)


def _rank(problem: Problem, wanted: int) -> int:
    sizes = sorted(problem.shape)
    return max(1, min(wanted, math.prod(sizes[:-1]) - 1, problem.count // (3 * sum(sizes))))
