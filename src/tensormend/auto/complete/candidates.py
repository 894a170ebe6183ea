"""The table of candidates. To race another method in the default, add a row."""

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from ...algebra.modes import leading_vectors, mode_products
from ...algebra.types import Array
from ...core.method import Method
from ...solvers.cp.bgcp import BGCP
from ...solvers.cp.cp_als import CPALS
from ...solvers.gaussian import copula
from ...solvers.gaussian.kriging import Kriging, learnable, usual_learned
from ...solvers.gaussian.places import PlaceKriging
from ...solvers.gaussian.rows import RowGaussian
from ...solvers.gaussian.stencil import Stencils
from ...solvers.gaussian.universal import UniversalKriging
from ...solvers.gaussian.var import VectorAutoregression, most_lags, usual_lags
from ...solvers.maps.advection import Advection
from ...solvers.maps.coasts import Diffusion
from ...solvers.maps.fibres import FibreCovariance
from ...solvers.nuclear.t_ctv import TCTV
from ...solvers.nuclear.truncated_nn import TruncatedNN
from ...solvers.regression.similar_rows import SimilarRows
from ...solvers.regression.trees import Regression
from ...solvers.ring.trlrf import TRLRF
from ...solvers.simple.interpolation import Interpolation
from ...solvers.simple.seasonal import Seasonal, cycles_of
from ...solvers.simple.typical import Averages, Means, Typical
from ...solvers.tucker.lr_setd import LRSETD
from ...structure import traits
from ...structure.groups import WithGroups
from ...structure.periods import Folding
from ...structure.table import AsTable
from .setting import Setting

# The share of the change between frames that a flow leaves. Even one that is made up explains about a third.
_SOME_MOTION, _ALL_MOTION = 0.6, 0.15
_ROOTS = {0.5: "square root", 0.25: "fourth root"}


@dataclass(frozen=True)
class Candidate:
    """A method with its parameters, and the form in which it sees the data."""

    name: str = field(compare=False)
    method: Method
    view: Folding | WithGroups | None = None
    max_iter: int | None = None  # for a `Learner`, the rounds past which it gains nothing


@dataclass(frozen=True)
class Family:
    """A row of the table: some candidates, when they are tried, and what they give.

    A family that comes `after` others is built on the best candidate of those, and is tried only if that one's fill,
    or a `preview` that is made from it, is near the best of all.
    """

    name: str
    build: Callable[[Setting, Candidate | None], Iterable[Candidate]]
    _: KW_ONLY
    cost: float  # of one candidate, as a rough multiple of a Kriging's; 0 is next to nothing
    needs: Callable[[Setting], object] = lambda data: True
    after: tuple[str, ...] = ()
    preview: Callable[[Setting, Array], Array] | None = None
    reusable: bool = False  # it has parameters that serve other stretches; any other learns anew on each
    samples: bool = False  # it is a Gaussian model, which gives draws and notices when the data changes
    causal: bool = False  # its parameters fill a row from that row alone
    by_place: bool = False  # it can tell of a series that never reported


def _named(name: str, *details: str | None) -> str:
    said = "; ".join(filter(None, details))
    return f"{name} ({said})" if said else name


def _plain(name: str, method: Method) -> Callable[[Setting, Candidate | None], list[Candidate]]:
    return lambda data, _: [Candidate(name, method)]


def _on_tensor(*methods: Method, max_iter: int | None = None) -> Callable[[Setting, Candidate | None], list[Candidate]]:
    return lambda data, _: [Candidate(method.name, method, data.folding, max_iter) for method in methods]


def _other_days(data: Setting, _: object) -> Iterable[Candidate]:
    for axis in data.lost_axes:
        along = data.problem.named((axis,))
        yield Candidate(f"median slices along {along}", Typical(axis))
        yield Candidate(f"nearest slices along {along}", Typical(axis, nearest=True))


def _autoregression(data: Setting, method: VectorAutoregression) -> Candidate:
    name = _named(
        "vector autoregression",
        f"{method.lags} lag{'s' if method.lags != 1 else ''}",
        _ROOTS.get(method.power or 1),
        None if method.robust else "least squares",
    )
    rounds = math.ceil(2.5 * data.problem.values.size / data.problem.count)  # EM is slower the more is missing
    return Candidate(name, method, max_iter=rounds)


def _usual_autoregression(data: Setting, _: object) -> list[Candidate]:
    lags = usual_lags(AsTable.of(data.problem).forward(data.problem))
    # A short stretch has no days nearby to adapt to.
    return [_autoregression(data, VectorAutoregression(lags, data.power, adapts=not data.reused))]


def _other_root(data: Setting, best: Candidate | None) -> list[Candidate]:
    assert best and isinstance(best.method, VectorAutoregression)
    return [_autoregression(data, replace(best.method, power=min(1, 2 * data.power)))]


def _other_lags(data: Setting, best: Candidate | None) -> Iterable[Candidate]:
    """A short record cannot tell how long a memory is, and a short stretch leans more on what was learned."""
    assert best and isinstance(best.method, VectorAutoregression)
    usual = best.method.lags or 1
    if usual > 6 and data.reused:
        yield _autoregression(data, replace(best.method, lags=6))
    lags = max(usual, most_lags(AsTable.of(data.problem).forward(data.problem)))
    for robust in (True, False) if data.reused else (False,):
        yield _autoregression(data, replace(best.method, lags=lags, robust=robust))


def _over_places(data: Setting, _: object) -> Iterable[Candidate]:
    powers = [1] if data.power == 1 else [max(0.25, data.power / 2), data.power]
    for power in powers:
        yield Candidate(_named(PlaceKriging.name, _ROOTS.get(power)), PlaceKriging(power), max_iter=1)


def _along_motion(data: Setting, _: object) -> list[Candidate]:
    """If things move. Between scattered gaps the patches follow them too, unless nearly all that changes is motion."""
    assert data.frame_axis is not None
    method = Advection(data.frame_axis, data.plane, max(0.5, data.power))
    most = _ALL_MOTION if data.structure.texture == "scattered" else _SOME_MOTION
    return [Candidate("following the motion", method)] if method.share_unexplained(data.problem) < most else []


def _across_frames(data: Setting, _: object) -> list[Candidate]:
    assert data.frame_axis is not None
    name = f"covariance along {data.problem.named((data.frame_axis,))}"
    return [Candidate(name, FibreCovariance(data.frame_axis, data.plane), max_iter=1)]


def _kriging(data: Setting, method: Kriging) -> Candidate:
    name = _named(
        method.name,
        f"learning {data.tensor.named(method.learned)}" if method.learned else None,
        _ROOTS.get(method.power or 1),
        "on one scale" if data.tensor.variables and not method.scaled else None,
    )
    return Candidate(name, method, data.folding)


def _usual_kriging(data: Setting, _: object) -> list[Candidate]:
    scaled = data.lasting(traits.own_scale_axes(data.tensor))
    method = Kriging(data.related_axes, data.power, scaled, patches=0, _texture=data.structure.texture)
    return [_kriging(data, method)]


def _other_bases(data: Setting, best: Candidate | None) -> Iterable[Candidate]:
    """With a learned basis along fewer axes, or along more."""
    assert best and isinstance(best.method, Kriging)
    tensor = data.tensor
    learned, ordered = set(data.related_axes), set(tensor.ordered)
    choices = [learned - ordered]
    # Held-out entries lie on the clear maps, and so would not show that a learned basis fails on the cloudy ones.
    if not learned & ordered and not data.structure.wide and (alike := traits.low_rank_axis(tensor)) is not None:
        choices.append(learned | {alike})
    if ordered:  # a long unordered axis may have too many slices to learn a basis for
        choices.append({axis for axis in learned if axis in ordered or tensor.shape[axis] < 40})
    # With fewer fibres than steps, a learned basis has no chance against a smooth one.
    if not data.patches and all(tensor.shape[axis] ** 2 <= tensor.values.size for axis in ordered):
        choices.append(set(range(tensor.order)))
    for axes in choices:
        yield _kriging(data, replace(best.method, learned=data.lasting(learnable(tensor, tuple(sorted(axes))))))


def _one_scale(data: Setting, best: Candidate | None) -> list[Candidate]:
    assert best and isinstance(best.method, Kriging)
    return [_kriging(data, replace(best.method, scaled=()))]


def _not_folded(data: Setting, best: Candidate | None) -> list[Candidate]:
    assert best and isinstance(best.method, Kriging)
    method = replace(best.method, learned=usual_learned(data.problem, data.kinds), scaled=data.problem.variables)
    return [Candidate("kriging (not folded)", method)]


def _rank(data: Setting, wanted: int) -> int:
    """At most what the shape allows, and what leaves three observed entries for each parameter."""
    sizes = sorted(data.tensor.shape)
    return max(1, min(wanted, math.prod(sizes[:-1]) - 1, data.problem.count // (3 * sum(sizes))))


def _cp_ranks(data: Setting, _: object) -> Iterable[Candidate]:
    for wanted in (3, 6, 12):
        rank = _rank(data, wanted)
        yield Candidate(f"cp-als (rank {rank})", CPALS(rank), data.folding, max_iter=40)


def _bayesian_cp(data: Setting, _: object) -> list[Candidate]:
    return [Candidate(BGCP.name, BGCP(_rank(data, 12), burn_in=10, samples=20), data.folding)]


def _cut_to_low_rank(data: Setting, fill: Array) -> Array:
    """The truncated HOSVD of a fill. If even that predicts well, a model of low rank may do better."""
    rank = _rank(data, 8)
    folding = data.folding and data.folding.resized(fill.shape)
    tensor = folding.folded(fill) if folding else fill
    bases = {axis: leading_vectors(tensor, axis, rank) for axis, size in enumerate(tensor.shape) if size > rank}
    core = mode_products(tensor, {axis: basis.T for axis, basis in bases.items()})
    cut = mode_products(core, bases)
    return np.asarray(folding.inverse(cut) if folding else cut)


_KRIGINGS = ("kriging", "kriging, other bases", "kriging, one scale")
TABLE = [
    # Plain fills. They cannot overfit, and keep any series from doing worse than a line or its mean.
    Family(
        "means",
        _plain("the mean", Means()),
        needs=lambda data: data.is_series or not data.problem.ordered or (data.has_unlike_series and not data.patches),
        cost=0,
    ),
    Family(
        "averages",
        _plain("averages", Averages()),
        needs=lambda data: data.n_ways > 1 and not (data.few_gaps or data.patches or data.structure.lattice),
        cost=0,
    ),
    Family(
        "line",
        _plain("linear interpolation", Interpolation("linear")),
        needs=lambda data: len(data.problem.ordered) == 1 or data.is_series or data.structure.lattice,
        cost=0,
    ),
    Family(
        "calendar",
        _plain("the calendar", Seasonal()),
        needs=lambda data: not data.reused and cycles_of(data.problem),  # a mender's is in its autoregression
        cost=0,
    ),
    Family("other days", _other_days, needs=lambda data: data.lost_axes, cost=0),
    # Series and tables.
    Family("var", _usual_autoregression, needs=lambda data: data.is_series, cost=0.25, reusable=True, samples=True),
    Family(
        "var, other root",
        _other_root,
        needs=lambda data: data.power < 1,
        cost=0.25,
        after=("var",),
        reusable=True,
        samples=True,
    ),
    Family(
        "var, other lags",
        _other_lags,
        needs=lambda data: data.reused or data.is_short_record,
        cost=0.25,
        after=("var",),
        reusable=True,
        samples=True,
    ),
    Family(
        "copula",
        _plain("correlation of the ranks", copula.GaussianCopula()),
        needs=lambda data: (
            data.is_samples and data.has_drivers and data.has_bursts and min(data.problem.shape) <= copula.WIDEST
        ),
        cost=0.75,
        samples=True,
    ),
    Family(
        "rows",
        lambda data, _: [Candidate("covariance of the columns", RowGaussian(data.power), data.grouping)],
        needs=lambda data: data.is_samples or (data.has_drivers and data.has_bursts),
        cost=0.75,
        reusable=True,
        samples=True,
        causal=True,
    ),
    Family(
        "similar rows",
        lambda data, _: [Candidate("similar rows and trees", SimilarRows(), data.grouping, SimilarRows.rounds)],
        needs=lambda data: data.is_samples and data.has_drivers,
        cost=1.5,
        reusable=True,
        causal=True,
    ),
    Family(
        "regression",
        _plain("regression on the other variables", Regression()),
        needs=lambda data: data.has_drivers and not data.is_samples,
        cost=1.5,
        reusable=True,
        causal=True,
    ),
    Family(
        "places",
        _over_places,
        needs=lambda data: data.has_places,
        cost=0.25,
        reusable=True,
        causal=True,
        by_place=True,
    ),
    # Fields.
    Family("stencils", _plain("local stencils", Stencils()), needs=lambda data: data.few_gaps, cost=0.25),
    Family("motion", _along_motion, needs=lambda data: data.frame_axis is not None, cost=0.4),
    Family(
        "fibres",
        _across_frames,
        # Between scattered gaps, Kriging with a learned basis is the same model, and a better one.
        needs=lambda data: data.structure.texture != "scattered" and data.frames_share_detail,
        cost=0.5,
        reusable=True,
    ),
    Family(
        "diffusion",
        lambda data, _: [Candidate("diffusion", Diffusion(data.plane))],
        # Deep in a hole it hedges against a trend that does not hold. In a stack, the other maps do that better.
        needs=lambda data: data.plane and data.frame_axis is None and (data.has_coasts or data.has_wide_holes),
        cost=0.4,
    ),
    Family(
        "universal kriging",
        lambda data, _: [Candidate("kriging with a trend", UniversalKriging(data.power))],
        needs=lambda data: data.has_wide_holes,
        cost=1,
    ),
    Family(
        "kriging",
        _usual_kriging,
        # Its mirrored edges level off in a wide hole at the rim, which held-out holes are too small to show.
        needs=lambda data: not data.few_gaps and not data.has_wide_holes,
        cost=1,
        reusable=True,
        samples=True,
    ),
    Family("kriging, other bases", _other_bases, cost=1, after=("kriging",), reusable=True, samples=True),
    Family(
        "kriging, one scale",
        _one_scale,
        needs=lambda data: data.is_one_quantity,
        cost=1,
        after=("kriging", "kriging, other bases"),
        reusable=True,
        samples=True,
    ),
    Family("kriging, not folded", _not_folded, needs=lambda data: data.folding, cost=1, after=("kriging",)),
    # Low rank.
    Family(
        "truncated-nn",
        _on_tensor(TruncatedNN(), max_iter=60),
        needs=lambda data: data.n_ways > 1 and not data.patches,
        cost=1.5,
        after=("kriging", "rows"),
    ),
    Family(
        "cp-als",
        _cp_ranks,
        needs=lambda data: data.n_ways > 1,
        cost=2,
        after=(*_KRIGINGS, "rows", "truncated-nn"),
        preview=_cut_to_low_rank,
    ),
    Family("cp-als, any rank", _on_tensor(CPALS()), cost=10, after=("cp-als",)),
    Family(
        "trlrf",
        _on_tensor(TRLRF(fidelity=3)),
        needs=lambda data: not data.problem.ordered and data.n_ways > 3,
        cost=10,
        after=("truncated-nn", "cp-als"),
    ),
    # A lost series has nothing to interpolate from: what counts is a low rank that does not overfit.
    Family(
        "bgcp",
        _bayesian_cp,
        needs=lambda data: data.lost_axes and data.n_ways > 2 and not data.patches,
        cost=20,
        after=_KRIGINGS,
    ),
    Family(
        "lr-setd and t-ctv",
        _on_tensor(LRSETD(sparsity=1), TCTV()),
        needs=lambda data: data.problem.ordered and data.n_ways > 2,
        cost=20,
        after=(*_KRIGINGS, "universal kriging"),
    ),
]
