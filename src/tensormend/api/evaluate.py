"""`evaluate`: hide or spoil known entries, and score methods on them."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from .. import methods as registry
from ..auto.repair.method import AutoRepair
from ..containers import Container, is_instance, unpack
from ..containers.ragged import by_instance
from ..core import checks
from ..core.inputs import Input, Left
from ..core.loop import DivergedError
from ..core.method import Fit, Method, Verb
from ..core.notes import Note, Remark
from ..core.problem import Problem
from ..core.run import Run
from ..structure.meaning import Meaning
from ..structure.reading import Structure
from ..tiling.census import Census
from ..tiling.sources import Layers
from ..validation.holdout import Holdout, hold_out
from ..validation.spoiling import spoiled
from .call import running, warn
from .datasets import is_dataset, stacks
from .description import Bounds, Description
from .inference import with_given_kinds, with_inferences
from .misses import Misses, Scale, scales
from .prepare import Prepared, prepare
from .scores import Scores
from .solver import solve_as_meant

USUAL_METHODS = {
    "complete": ("auto", "kriging", "interpolation", "lr-setd", "truncated-nn", "halrtc"),
    "repair": ("auto", "rtrc", "trpca-snn", "trpca-tnn"),
}
_USUAL_SPOIL = 0.05
_MOST_SPOIL = 0.5  # beyond this, the wrong values are the data
_WANTED = 3000  # hidden entries: small data is scored on several sets of them
_MOST_FOLDS = 5


def evaluate(
    x: Any,
    *,
    methods: Any = None,
    spoil: float | None = None,
    gaps: Any = None,
    observed: Any = None,
    missing: Any = None,
    keep: Any = None,
    domain: Any = None,
    ordered: int | str | Sequence[int | str] | None = None,
    bounds: Bounds | Mapping[Any, Bounds] | None = None,
    coords: Mapping[int | str, Any] | None = None,
    periodic: int | str | Sequence[int | str] | None = None,
    covariates: Any = None,
    kinds: str | Mapping[Any, str] | None = None,
    max_gap: int | str | timedelta | None = None,
    extrapolate: bool = True,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Scores:
    """Hide a tenth of the known entries of `x`, in the shapes of its gaps, and score how each method fills them.

    For methods of `repair`, overwrite some with wrong values instead, and score how each method puts them right.

    Parameters
    ----------
    x, gaps, observed, domain, ordered, seed, progress
        As for `complete`. Where `x` has no gaps, the hidden entries are scattered.
    missing, keep
        Likewise.
    bounds, coords, periodic, covariates, kinds, max_gap, extrapolate
        Likewise. No covariate is hidden, and no gap is imitated that would stay empty.
    methods : sequence, optional
        Names, objects from `tensormend.methods`, or your own methods: a function, or an object with a method
        ``complete`` or ``fit_transform``, that takes an array with NaN in its gaps and returns it filled. By default
        the default and a few quick methods to compare it with.
    spoil : float, optional
        Score methods of `repair`, with this share of the known entries overwritten, each by a value that is uniform
        over the range of its variable. It is 0.05 if a listed method can only repair. An object of your own then
        needs a method ``repair``.
    time_limit : float, optional
        Seconds for each of tensormend's methods.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.outer(np.sin(np.arange(40) / 5), np.cos(np.arange(30) / 4))
    >>> scores = evaluate(x, methods=["interpolation", np.nan_to_num])
    >>> [score.method for score in scores]
    ['interpolation', 'nan_to_num']
    """
    run = Run.checked(None, None, time_limit, None, progress)
    if is_instance(x, "scipy.sparse", "sparray", "spmatrix"):
        raise ValueError(
            "evaluate takes dense data; put the listed entries into an array of NaN, if that fits in memory"
        )
    listed = None if methods is None else _listed(methods)
    verb = verb_of(listed or (), spoil)
    if verb == "repair":
        spoil = checks.number("spoil", _USUAL_SPOIL if spoil is None else spoil, most=_MOST_SPOIL, strict=True)
    description = Description(
        gaps=gaps,
        observed=observed,
        missing=missing,
        keep=keep,
        domain=domain,
        ordered=ordered,
        bounds=bounds,
        seed=seed,
        coords=coords,
        periodic=periodic,
        covariates=covariates,
        kinds=kinds,
        max_gap=max_gap,
        extrapolate=extrapolate,
    )
    if is_dataset(x):
        groups, notes = stacks(x, description)
        cases = [_Case.read(unpack(stack), own, spoil, notes) for stack, own in groups]
        if verb == "complete":
            cases = [case for case in cases if case.given.problem.gaps.any()] or cases[:1]  # the others only help
    else:
        notes = []
        cases = [_Case.read(description.unpacked(x), description, spoil, notes)]
    simplest = min((case.given.problem for case in cases), key=lambda problem: problem.order)
    listed = listed or [
        name for name in USUAL_METHODS[verb] if simplest.order >= registry._resolve(name, verb).least_order
    ]
    entrants = [_ours(item, verb, simplest) if _is_ours(item) else _theirs(item, verb) for item in listed]
    misses = [Misses() for _ in entrants]
    with running(run):
        for case in cases:
            seconds = math.inf if time_limit is None else time_limit / len(cases)
            _score(case, zip(entrants, misses, strict=True), seconds, run, notes)
    warn(notes)
    scored = [(own, own.score(entrant.name)) for entrant, own in zip(entrants, misses, strict=True)]
    scored.sort(key=lambda pair: pair[0].loss(pair[1]))
    return Scores(tuple(score for _, score in scored), misses[0].units)


def verb_of(methods: Iterable[Any], spoil: float | None) -> Verb:
    """Which job these methods are to be scored on."""

    def only_repairs(item: Any) -> bool:
        if not _is_ours(item):
            return hasattr(item, "repair") and not hasattr(item, "complete")
        with suppress(ValueError):
            return "complete" not in registry._resolve(item, "repair").jobs
        return False

    return "repair" if spoil is not None or any(map(only_repairs, methods)) else "complete"


@dataclass(frozen=True)
class _Case:
    """One array to score on: the data, or one group of a data set's variables."""

    prepared: Prepared
    description: Description
    scales: list[Scale]
    spoil: float | None  # the share of the entries, if they are spoiled and not hidden

    @classmethod
    def read(cls, container: Container, description: Description, spoil: float | None, notes: list[Note]) -> "_Case":
        container = by_instance(container)
        # Whatever a method takes a variable for, its errors are those of the kind that the default finds.
        prepared = prepare(container, description, "repair" if spoil else "complete", infers=True, for_later=True)
        notes += prepared.notes
        return cls(prepared, description, list(scales(container, prepared.given, prepared.meaning.kinds)), spoil)

    @property
    def given(self) -> Input:
        return self.prepared.given

    def tests(self) -> list[tuple[Holdout, Input]]:
        """The entries to score on, each set with the input as a method is to see it."""
        given = self.given
        if not self.spoil:
            return [(holdout, replace(given, problem=holdout.train)) for holdout in self._holdouts()]
        kinds = self.prepared.meaning.kind_names
        allowed = np.isin("real" if kinds is None else kinds, ("real", "count")) & (given.left != Left.COVARIATE)
        folds = min(_MOST_FOLDS, math.ceil(_WANTED / (self.spoil * given.problem.count)))
        sets = spoiled(given.problem, given.data, allowed, self.spoil, folds)
        return [(holdout, replace(given, data=data, problem=holdout.train)) for holdout, data in sets]

    def _holdouts(self) -> list[Holdout]:
        """Sets of entries to hide, in the shapes of the gaps."""
        problem = self.given.problem
        covariates = self.given.left == Left.COVARIATE
        # Without the covariates none of them is hidden; then they are put back.
        own = problem
        if covariates.any():
            inside = np.broadcast_to(~covariates, problem.shape) & (problem.domain is None or problem.domain)
            own = replace(problem.without(covariates), domain=inside)
        folds = min(_MOST_FOLDS, math.ceil(10 * _WANTED / own.count))
        holdouts = hold_out(own, folds=folds, kinds=Structure.read(own)[1], variables=own.variables)
        found = [Holdout.of(problem, own.observed & ~holdout.train.observed) for holdout in holdouts]
        if not found:
            raise ValueError("too few entries are observed to hide any")
        return found

    def meaning_for(self, method: Method, seen: Input) -> Meaning:
        """What the verb would understand for this method, if it were given the damaged data."""
        container, train = self.prepared.container, seen.problem
        meaning = replace(self.prepared.meaning, kinds=None, sums=None, relations=None)
        if not isinstance(method, registry.Auto):
            return with_given_kinds(meaning, container, self.description)
        layers = Layers({"data": seen.data, "observed": train.observed, "domain": train.observed | train.gaps})
        census = Census.of(layers, train.variables)
        return with_inferences(meaning, container, self.description, census, train, everywhere=bool(self.spoil))


@dataclass(frozen=True)
class _Entrant:
    """A method to be scored: one of tensormend's, or the user's own."""

    name: str
    fill: Callable[[Input, _Case, Run], Fit]


def _score(
    case: _Case, entrants: Iterable[tuple[_Entrant, Misses]], seconds: float, run: Run, notes: list[Note]
) -> None:
    """Let each entrant fill the same hidden entries, within so many `seconds`, and add to its misses."""
    tests = case.tests()
    for entrant, misses in entrants:
        for holdout, seen in tests:
            started = time.perf_counter()
            own = Run(deadline=started + seconds / len(tests), progress=run.progress, abandoned=run.abandoned)
            try:
                fit = entrant.fill(seen, case, own)
            except DivergedError as error:  # one failure must not cost the other scores
                fit = Fit(np.full(holdout.train.shape, np.inf))
                notes.append(Remark(str(error)))
            misses.seconds += (time.perf_counter() - started) / len(tests)
            misses.add(holdout, fit.estimate, case.given, case.scales)
            if case.spoil:
                misses.add_verdicts(holdout, fit, case.given, case.scales)


def _listed(methods: Any) -> list[Any]:
    listed = list(methods) if checks.is_sequence(methods) else [methods]
    if not listed:
        raise ValueError("methods is empty; list at least one, or leave it out")
    return listed


def _is_ours(item: Any) -> bool:
    return isinstance(item, str | Method) or (isinstance(item, type) and issubclass(item, Method))


def _ours(item: Any, verb: Verb, problem: Problem) -> _Entrant:
    method = registry._resolve(item, verb)
    method.check(problem)
    defaults = vars(type(method)()) if type(method) in registry._by_name().values() else {}
    public = {key: value for key, value in vars(method).items() if not key.startswith("_")}
    changed = {key: value for key, value in public.items() if key not in defaults or value != defaults[key]}
    settings = ", ".join(f"{key}={value!r}" for key, value in changed.items())
    name = f"{method.name}({settings})" if settings else method.name

    if verb == "repair" and type(method) is registry.Auto:
        method = AutoRepair(effort=method.effort)

    def fill(seen: Input, case: _Case, run: Run) -> Fit:
        fit = solve_as_meant(method, seen.problem, case.meaning_for(method, seen), run).fit
        if verb == "complete":
            return fit
        written = seen.written(fit.outliers, everywhere=not method.keeps_inliers)
        return replace(fit, estimate=np.where(written, fit.estimate, seen.problem.values))

    return _Entrant(name, fill)


def _theirs(item: Any, verb: Verb) -> _Entrant:
    function = getattr(item, verb, None) or getattr(item, "fit_transform", None) or item
    if isinstance(item, type) or not callable(function):
        raise ValueError(
            f"{item!r} is not a method; give a name, an object from tensormend.methods, or a function or an object "
            f"with .{verb}(x) that returns the mended array"
        )
    name = str(getattr(item, "name", None) or getattr(item, "__name__", type(item).__name__))

    def fill(seen: Input, case: _Case, run: Run) -> Fit:
        run.progress.update(name)
        observed = seen.problem.observed
        returned = function(np.where(observed, seen.data, np.nan))
        filled = np.asarray(returned.data if is_instance(returned, "tensormend", "Result") else returned, np.float64)
        if filled.shape != observed.shape:
            raise ValueError(f"{name} returned shape {filled.shape} for data of shape {observed.shape}")
        scored = observed if verb == "repair" else case.given.problem.observed & ~observed
        if not np.isfinite(filled[scored]).all():
            raise ValueError(
                f"{name} left NaN or infinity in some of the {'known' if case.spoil else 'hidden'} entries"
            )
        return Fit(filled / (seen.scale or 1), outliers=observed & (filled != seen.data))

    return _Entrant(name, fill)
