"""From the user's words for a model and its rank to one fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...algebra.linear import in_double
from ...algebra.types import Axes, Shape
from ...core import checks
from ...core.empty_slices import EmptySlices
from ...core.method import Fit, Iterate, Method
from ...core.notes import KeywordError, Note, Remark
from ...core.problem import Problem
from ...core.run import Run
from ...core.zero_filled import ZeroFilled
from ...models.base import Model, TensorRing
from ...models.cp import CP, LOSSES
from ...models.readable import readable
from .compression import compressions
from .doubts import doubts_of_data, doubts_of_fit
from .families import FAMILIES, Family, family_of
from .parts import RankTrial
from .search import RankSearch, Tried
from .starts import ONE, Starts
from .targets import Dense, Listed, RankFit, Target

_SPELLINGS = {"parafac": "cp", "tensor-ring": "ring", "tensor-train": "train", "tt": "train", "tr": "ring"}


class Found(NamedTuple):
    fit: RankFit
    trials: tuple[RankTrial, ...]
    notes: tuple[Note, ...] = ()
    norm_error: float | None = None  # ‖x − model‖ / ‖x‖, under a loss that measures something else


@dataclass(frozen=True)
class Decomposer(Method):
    kind: Any  # once checked: a name among the families
    rank: Any = None  # once checked: the ranks to choose among, or None
    error: float | None = None
    nonnegative: Any = False  # True, or the numbers of some axes
    loss: str = "squares"
    starts: int | None = None
    init: Model | None = field(default=None, repr=False)  # in the user's units

    found: Found | None = field(default=None, repr=False)

    name = "decompose"

    def __post_init__(self) -> None:
        if self.found:
            return
        kind = _kind(self.kind, self.init)
        self._set(kind=kind, rank=_candidates(self.rank, kind))
        self._set(starts=None if self.starts is None else checks.integer("starts", self.starts))
        if not isinstance(self.nonnegative, bool | np.bool_):
            self._set(nonnegative=checks.axis_list("nonnegative", self.nonnegative) or False)
        if self.nonnegative and kind in ("ring", "train"):
            raise ValueError(f"there is no nonnegative tensor {kind}; use method='cp' or method='tucker'")
        if self.error is not None and not 0 < checks.number("error", self.error, strict=True) < 1:
            raise ValueError(f"error is a share of the data's norm, such as 0.05, so it cannot be {self.error}")
        if self.error is not None and self.rank is not None and len(self.rank) == 1:
            raise ValueError("one rank leaves nothing for error= to choose; give only one of them, or a range of ranks")
        if self.init and (self.error is not None or len(self.rank or ()) > 1):
            raise KeywordError.about("init", "has one rank, which leaves none to choose; leave out the error or range")
        if not isinstance(self.loss, str) or self.loss not in LOSSES:
            raise KeywordError.about("loss", f"must be 'squares' or 'poisson', not {self.loss!r}")
        if self.loss == "poisson" and kind != "cp":
            raise ValueError(f"there is no Poisson {FAMILIES[kind].title} model; use method='cp'")
        if self.loss == "poisson" and self.error is not None:
            raise ValueError("counts keep their noise at any rank, so error= is for least squares; give rank= or none")

    def check(self, problem: Problem) -> None:
        if problem.order < 2:
            raise ValueError("a decomposition needs at least 2 axes; fold a series with tensorize=(rows, columns)")
        if problem.dtype.kind == "c":
            if self.nonnegative or self.loss == "poisson":
                raise ValueError("complex numbers have no sign; for a nonnegative model, decompose numpy.abs(x)")
            if self.kind == "ring":
                raise ValueError("the ring is for real numbers; use method='cp', method='tucker' or method='train'")
        elif self._has_no_signs(problem) and problem.values.max() <= 0 and problem.values.min() < 0:
            raise ValueError("no value is above 0, so a nonnegative model has nothing to fit; change the data's sign")

    def _nonnegative_axes(self, order: int) -> Axes:
        if self.loss == "squares" and isinstance(self.nonnegative, tuple):
            return checks.axes("nonnegative", self.nonnegative, order)
        return tuple(range(order)) if self.loss == "poisson" or self.nonnegative else ()

    def _has_no_signs(self, problem: Problem) -> bool:
        return self.loss == "squares" and len(self._nonnegative_axes(problem.order)) == problem.order

    def bridged_axes(self, problem: Problem) -> Axes:
        """`steps` takes out the empty slices itself, since `init` must lose the same ones."""
        return tuple(range(problem.order))

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        empty = EmptySlices.of(problem)
        compact = empty.removed()
        init = self.scaled_init(problem.shape, problem.unit, problem.dtype.kind == "c")
        if init:
            kept = (empty.kept.get(axis, np.arange(size)) for axis, size in enumerate(problem.shape))
            factors = (factor.take(own, factor.ndim - 2) for factor, own in zip(init.factors, kept, strict=True))
            init = replace(init, factors=tuple(factors))

        if self.loss == "poisson":
            data = ZeroFilled.of_dense(compact.values, compact.observed)
            found = self.fit_to(Listed(data, self.loss, problem.seed), data.shape, init, run)
        else:
            found = self.fit_to(Dense(compact, problem.seed), compact.shape, init, run)
            found = found._replace(notes=(*found.notes, *doubts_of_data(compact, self._has_no_signs(compact))))

        # Nobody reads the estimate: the model is the result.
        model = empty.restored(Fit(compact.values, found.fit.model), compact).model
        fit = Fit(problem.values, model, method=replace(self, found=found), notes=(*empty.notes(), *found.notes))
        yield Iterate(-math.inf, found.fit.error, lambda: fit)

    def scaled_init(self, shape: Shape, unit: float, is_complex: bool = False) -> Model | None:
        """`init` in the `unit` of the data's largest value."""
        if self.init is None:
            return None
        if self.init._fitted_shape != shape:
            raise KeywordError.about("init", f"has the shape {self.init._fitted_shape}, and the data {shape}")
        if self.init.factors[0].dtype.kind == "c" and not is_complex:
            raise KeywordError.about("init", "is complex, and the data is real")
        if not all(np.isfinite(array).all() for array in (*self.init.factors, *self.init._beside_factors().values())):
            raise KeywordError.about("init", "holds numbers that are not finite")
        family, own = FAMILIES[self.kind](shape), _rank_of(self.init)
        if self.rank and family.rank(self.rank[0]) != family.rank(own):
            raise KeywordError.about("init", f"has the rank {self.init.rank}, and not {self.rank[0]}; give only one")
        init = replace(self.init, factors=tuple(map(in_double, self.init.factors)), nonnegative=(), _layout=None)
        if self.kind != "cp" and own != family.rank(own):  # it has columns that the shape leaves no room for
            init = readable(init, 1, init.factors[0].dtype)
        return init._scaled(1 / (unit or 1))

    def fit_to(self, target: Target, shape: Shape, init: Model | None, run: Run) -> Found:
        if isinstance(target, Listed) and self.loss == "poisson":
            target.data.check_counts()
        family = FAMILIES[self.kind](shape, self._nonnegative_axes(len(shape)))
        ranks = [_rank_of(init)] if init else set(map(family.rank, self.rank or ()))
        ranks = sorted(ranks, key=lambda rank: (family.size(rank), rank))
        is_whole = isinstance(target, Dense) and target.count == target.problem.values.size

        if len(ranks) == 1 and self.error is None:
            fit = target.fitted(family, ranks[0], run, self._starts(family, ranks[0], target), init)
            found = Found(fit, (_trial(fit),))
        elif self.error is not None and not ranks and is_whole and self.kind != "cp" and not self.nonnegative:
            assert isinstance(target, Dense)
            found = self._compressed(family, target.problem, self.error, run)
        else:
            found = self._searched(family, ranks, target, run)
        if isinstance(target, Listed) and isinstance(found.fit.model, CP) and self.loss == "poisson":
            found = found._replace(norm_error=target.norm_error(found.fit.model))
        doubts = doubts_of_fit(found.fit) if self.error is None else ()  # nobody reads the factors of a compression
        return found._replace(notes=(*found.notes, *found.fit.notes, *doubts))

    def _starts(self, family: Family, rank: Shape, target: Target) -> Starts:
        """Only where the factors are read is it worth more starts to be sure of them."""
        if self.starts is not None:
            return Starts(self.starts, is_given=True)
        if self.init or not family.has_unique_factors:
            return ONE
        entries = target.problem.values.size if isinstance(target, Dense) else target.count
        return Starts.affordable(entries * rank[0])

    def _compressed(self, family: Family, problem: Problem, limit: float, run: Run) -> Found:
        fits = compressions(family, problem.values, limit, run)
        best = min(fits, key=lambda fit: (max(fit.error, limit), fit.model.size))
        by_rank = {fit.model.rank: fit for fit in (*fits, best)}
        trials = tuple(sorted(map(_trial, by_rank.values()), key=lambda trial: trial.size))
        if best.error > limit:
            return Found(best, trials, (_missed(limit, best, "allow more error"),))
        return Found(best, trials, (_cut_short(best),) if run.out_of_time else ())

    def _searched(self, family: Family, ranks: list[Shape], target: Target, run: Run) -> Found:
        # As in AdaptiveNTD, an unconstrained core finds the ranks: it converges far sooner.
        adjusts = self.kind == "tucker" and not ranks and self.error is None
        inner = run.inner(share=0.7 if self.error is None else 1, max_iter=run.max_iter, tol=run.tol)
        unseeded = replace(target, seed=0)  # type: ignore[type-var]
        search = RankSearch(replace(family, nonnegative=()) if adjusts else family, unseeded, self.error, inner)
        rank = search.among(ranks) if ranks else search.free()
        is_late = inner.out_of_time
        fit = search.tried[rank].fits[0]
        trials = tuple(sorted((one.trial for one in search.tried.values()), key=lambda trial: trial.size))
        if self.error is None:
            fit = target.fitted(family, rank, run, self._starts(family, rank, target))
        elif self.starts is not None:
            fit = target.fitted(family, rank, run, self._starts(family, rank, target), fit.model)

        note, shown = None, fit.model.rank
        if self.error is not None and fit.error > self.error:
            advice = "allow more error" if family.ends_exact else "allow more error, or use method='tucker'"
            advice = "raise time_limit" if is_late else "try higher ranks" if ranks else advice
            note = _missed(self.error, fit, advice)
        elif is_late:
            note = _cut_short(fit)
        elif search.unfinished:
            cause = f"the held-out error still falls at {shown}"
            note = Remark(f"the data has no clear rank: {cause}; give rank= or error=")
        elif self.error is None and trials[0].held_out is None:
            note = Remark(f"{target.count} entries are too few to choose a rank on, so it is {shown}; give rank=")
        return Found(fit, trials, (note,) if note else ())


def _trial(fit: RankFit) -> RankTrial:
    return Tried([fit], np.empty(0)).trial


def _missed(limit: float, best: RankFit, advice: str) -> Note:
    return Remark(f"no rank met an error of {limit:g}; the best, {best.model.rank}, has {best.error:.3g}; {advice}")


def _cut_short(best: RankFit) -> Note:
    return Remark(f"the search for a rank reached time_limit, so {best.model.rank} is only the best so far")


def _rank_of(model: Model) -> Shape:
    """As the families list it."""
    return tuple(np.atleast_1d(model.rank).tolist()[: len(model.factors)])


def _kind(method: Any, init: Model | None) -> str:
    if method is None:
        return family_of(init).name if init else "cp"
    kind = _SPELLINGS.get(str(method).lower(), str(method).lower())
    if kind not in FAMILIES:
        raise ValueError(f"there is no decomposition {method!r}; the methods are cp, tucker, train and ring")
    is_open_ring = isinstance(init, TensorRing) and len(init.factors[0]) == 1
    if init and not isinstance(init, FAMILIES[kind].model) and not (kind == "train" and is_open_ring):
        raise KeywordError.about("init", f"is a {family_of(init).title} model, and the method is {kind}")
    return kind


def _candidates(rank: Any, kind: str) -> tuple[int | Shape, ...] | None:
    """A range or a nested list holds several ranks, and so does any list for CP, whose rank is one number."""
    if rank is None:
        return None
    items = list(rank) if checks.is_sequence(rank) else [rank]
    if not items:
        raise ValueError(f"rank must hold at least one rank, not {rank!r}")
    if kind == "cp" or not checks.is_sequence(rank) or isinstance(rank, range):
        return tuple(checks.integer("rank", item) for item in items)
    items = items if any(map(checks.is_sequence, items)) else [items]
    return tuple(checks.ranks("rank", item) or checks.integer("rank", item) for item in items)
