"""`assemble`: from what a route has found to the `Result`, in the kind of object that the user gave."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..auto.repair.events import Event, moved
from ..auto.repair.method import AutoRepair
from ..containers import Container, is_lazy
from ..containers.base import Rearranged
from ..core.loop import Outcome
from ..core.records import Answers, Plain, Question, Recovery
from ..review.listing import Listing
from ..review.reviewed import Reviewed
from ..review.verdicts import painted, unexplained
from ..runtime.threads import workers
from .prepare import Prepared
from .result import Result


def assemble(prepared: Prepared, fit: Outcome | Recovery) -> Result:
    """The result of every verb that mends dense data.

    `fit` is a method's outcome on the whole problem; or, from a route that writes its fills part by part, the arrays
    that it has written.
    """
    found = written_in(prepared, fit) if isinstance(fit, Outcome) else fit
    found = replace(found, _kinds=prepared.meaning.kind_names)
    if prepared.meaning.verb == "denoise":  # it replaces nearly every value, and calls none of them wrong
        found = replace(found, outliers=None, _plain=found._plain and found._plain._replace(outliers=None))
    container = prepared.container
    listed: list[Event] | None = None
    while isinstance(container, Rearranged):
        if isinstance(container, Reviewed):
            found, listed = container.recorded(found)
        found = _in_inner_layout(found, container)
        container = container.inner
    return _wrapped(_with_listing(found, container, listed), container)


def _with_listing(found: Recovery, container: Container, events: Sequence[Event] | None) -> Recovery:
    """`events` are those of a review. Otherwise the method has them, or they are just its outliers."""
    plain = found._plain
    if plain is None or plain.outliers is None:
        return found
    if events is None:
        events = found.method.events if isinstance(found.method, AutoRepair) else unexplained(plain.outliers)
    listing = Listing(container, events, plain.before, plain.after, plain.std, (plain.outliers, plain.was_filled))
    return replace(found, _listings=(listing,), _verdicts=painted(events, plain.outliers.shape))


def written_in(prepared: Prepared, outcome: Outcome) -> Recovery:
    """The data with a method's estimates written into it, and their errors, as plain arrays in the user's units."""
    given = prepared.given
    fit = outcome.fit
    written = given.written(fit.outliers, everywhere=not outcome.method.keeps_inliers)
    data = given.filled(fit.estimate, written)
    outliers = given.outliers(fit.outliers)

    method = outcome.method
    if isinstance(method, AutoRepair):
        method = method.with_events(given, fit, data)

    std = answers = tested = None
    if fit.posterior:
        std = np.where(written, fit.posterior.std(), 0).astype(data.dtype, copy=False) * given.scale
        answers = Answers(given, fit.posterior, written)
    if fit.tested:
        tested = (fit.tested[0] * given.scale, fit.tested[1] * given.scale)
    plain = Plain(
        before=given.data,
        after=data,
        was_filled=given.gaps,
        domain=given.domain,
        outliers=outliers,
        std=std,
        ordered=given.problem.ordered if prepared.is_order_given else None,
        axis_names=prepared.container.axis_names,
        tested=tested,
    )
    return Recovery(
        data=data,
        was_filled=given.gaps,
        domain=given.domain,
        outliers=outliers,
        std=std,
        expected_error=given.in_user_units(fit.expected_error),
        noise=given.in_user_units(fit.noise),
        model=fit.model and fit.model._scaled(given.scale),
        method=method,
        converged=outcome.converged,
        history=outcome.history,
        _plain=plain,
        _left=prepared.layers.whole().stays_empty if prepared.layers.leaves_gaps else None,
        _answers=answers,
    )


def _in_inner_layout(found: Recovery, container: Rearranged) -> Recovery:
    """Without what the container added to the user's data, such as covariates, and in the user's order."""
    changes: dict[str, Any] = {"data": container.own(found.data, absent=np.nan)}
    for name in ("was_filled", "domain", "outliers", "std", "_left", "_verdicts"):
        if (array := getattr(found, name)) is not None:
            changes[name] = container.own(array)
    for name in ("expected_error", "noise", "_kinds"):
        if (array := getattr(found, name)) is not None:
            changes[name] = container.own_summary(array)
    if found._plain:
        before = container.own(found._plain.before, absent=np.nan)
        plain = found._plain.cut(container.own, container.inner)
        changes["_plain"] = plain._replace(before=before, after=changes["data"])
    if isinstance(found.method, AutoRepair) and found.method.events:
        changes["method"] = replace(found.method, events=moved(found.method.events, found.data.shape, container.own))
    if found._answers:
        changes["_answers"] = _InnerAnswers(found._answers, container)
    return replace(found, model=None, **changes)


def _wrapped(found: Recovery, container: Container) -> Result:
    companions = {
        "was_filled": found.was_filled,
        "domain": _explicit_domain(found),
        "outliers": found.outliers,
        "std": found.std,
    }
    summaries = {"expected_error": found.expected_error, "noise": found.noise}
    changes = {"data": container.wrap(found.data, found.domain)}
    changes |= {name: container.wrap_companion(x) for name, x in companions.items() if x is not None}
    changes |= {name: container.wrap_summary(x) for name, x in summaries.items() if x is not None}
    if found._plain:
        changes["_plain"] = found._plain._replace(answers=found._answers, labels=container)
    if found._answers:
        changes["_answers"] = _WrappedAnswers(found._answers, container, found.domain)
    return Result(**(vars(found) | changes))


def _explicit_domain(found: Recovery) -> Any:
    """An array of the result's own, even where the domain is everything or is the user's mask."""
    if found.domain is not None:
        return found.domain if is_lazy(found.domain) else found.domain.copy()
    if is_lazy(found.data):
        return found.was_filled | True
    return np.broadcast_to(True, found.data.shape)


# These are classes and not closures so that a result can be pickled.


@dataclass(frozen=True, eq=False)
class _InnerAnswers:
    """Quantiles and draws in the layout of the user's data."""

    answers: Callable[[Question], Any]
    container: Rearranged

    def __call__(self, question: Question) -> Array:
        return self.container.own(self.answers(question), absent=np.nan)


@dataclass(frozen=True, eq=False)
class _WrappedAnswers:
    """Quantiles and draws in the user's kind of object."""

    answers: Callable[[Question], Any]
    container: Container
    domain: Any

    def __call__(self, question: Question) -> Any:
        with workers():
            return self.container.wrap(self.answers(question), self.domain)
