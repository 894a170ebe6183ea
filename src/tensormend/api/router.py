"""The one way from the user's object to a `Result`: whole, in tiles, or as a list of entries."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..containers import Container, is_instance, is_lazy
from ..containers.joined import WithCovariates
from ..core.inputs import Left
from ..core.method import Method
from ..core.notes import Note
from ..core.records import Answers, Plain, Question, Recovery
from ..core.run import Run
from ..runtime.threads import workers
from ..tiling.budget import LARGEST_TILE, Budget
from .call import Description, running, warn
from .datasets import is_dataset, recover_dataset
from .result import Result, SparseResult
from .sparse import recover_sparse
from .tiled import loaded, made_lazy, may_be_vast_picture, recover_in_tiles


def recover(x: Any, method: Method, description: Description, run: Run, memory: int | str | None = None) -> Result:
    """`method` finds outliers if it is one for `repair`; the rest is the same for both verbs."""

    def dense(container: Container, description: Description) -> tuple[Result, tuple[Note, ...]]:
        found, notes = _recover_dense(container, method, description, run, memory)
        return wrapped(container, found), notes

    result: Result
    with running(run):
        if is_instance(x, "scipy.sparse", "sparray", "spmatrix"):
            found, notes = recover_sparse(x, method, description, run)
            result = SparseResult(**vars(found))
        elif is_dataset(x):
            result, notes = recover_dataset(x, description, "complete" not in method.jobs, dense)
        else:
            result, notes = dense(description.unpacked(x, lazy=True), description)
    warn(notes)
    return result


def _recover_dense(
    container: Container, method: Method, description: Description, run: Run, memory: int | str | None
) -> tuple[Recovery, tuple[Note, ...]]:
    array, lazy = container.array, is_lazy(container.array)
    if math.isnan(array.size):
        raise ValueError("the Dask array's chunk sizes are unknown; call its compute_chunk_sizes() first")
    budget = Budget.of(memory, array.dtype, method.name)
    needed = not budget.holds(array.shape) or (lazy and array.size > LARGEST_TILE)
    if needed or may_be_vast_picture(array.shape, method):  # noqa: SIM102
        if tiled := recover_in_tiles(container, method, description, run, budget, needed):
            return tiled
    if not lazy:
        return recover_whole(container, method, description, run)
    # It fits at once, so the sample is the whole, and its solution is the result.
    found, notes = recover_whole(*loaded(container, method, description), run)
    return made_lazy(found, array.chunks), notes  # type: ignore[attr-defined]


def recover_whole(
    container: Container, method: Method, description: Description, run: Run
) -> tuple[Recovery, tuple[Note, ...]]:
    given, solve, notes = description.read(container, method)
    outcome = solve(method, given.problem, run)
    fit, problem = outcome.fit, given.problem
    written = given.written(fit.outliers, not method.keeps_inliers)
    data, outliers = (
        given.filled(fit.estimate, written),
        given.outliers(fit.outliers),
    )
    std = (
        np.where(written, fit.posterior.std(), 0).astype(data.dtype, copy=False) * given.scale
        if fit.posterior
        else None
    )
    ordered = None if description.ordered is None else problem.ordered
    tested = fit.tested and (fit.tested[0] * given.scale, fit.tested[1] * given.scale)
    found = Recovery(
        data=data,
        was_filled=problem.gaps,
        domain=given.domain,
        outliers=outliers,
        std=std,
        expected_error=None if fit.expected_error is None else fit.expected_error.astype(np.float64) * given.scale,
        model=fit.model and fit.model._scaled(given.scale),
        method=outcome.method,
        converged=outcome.converged,
        history=outcome.history,
        _plain=Plain(
            given.data, data, problem.gaps, given.domain, outliers, std, ordered, container.axis_names, tested
        ),
        _left=given.left * ~problem.observed * (given.left != Left.COVARIATE) * (given.domain is None or given.domain)
        if given.left.any()
        else None,
        _answers=Answers(given, fit.posterior, written) if fit.posterior else None,
        _kinds=solve.kinds.along(data.ndim) if solve.kinds else None,
    )
    return found, (*notes, *outcome.notes)


def wrapped(container: Container, found: Recovery) -> Result:
    domain = found.domain
    if domain is None:
        domain = found.was_filled | True if is_lazy(found.data) else np.broadcast_to(True, found.data.shape)
    elif not is_lazy(domain):
        domain = domain.copy()
    plain, kinds = found._plain and found._plain._replace(answers=found._answers, labels=container), found._kinds
    if isinstance(container, WithCovariates):
        plain, kinds = plain and plain.cut(container.own, container.inner), container.own(kinds)
        found = replace(found, model=None)
    found = replace(found, _plain=plain, _kinds=kinds)
    companions = {"was_filled": found.was_filled, "domain": domain, "outliers": found.outliers, "std": found.std}
    found = replace(
        found,
        data=container.wrap(found.data, found.domain),
        expected_error=None if found.expected_error is None else container.wrap_summary(found.expected_error),
        _answers=found._answers and _InContainer(container, found),
        **{name: container.wrap_companion(array) for name, array in companions.items() if array is not None},
    )
    return Result(**vars(found))


@dataclass(frozen=True, eq=False)
class _InContainer:
    container: Container
    found: Recovery

    def __call__(self, question: Question) -> Any:
        assert self.found._answers
        with workers():
            return self.container.wrap(self.found._answers(question), self.found.domain)
