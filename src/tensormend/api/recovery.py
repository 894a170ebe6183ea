"""The way of `complete` and `repair` from the user's object to a `Result`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..containers import Container, is_instance, is_lazy, unpack
from ..core.method import Method
from ..core.result import Plain, Result
from ..core.run import Run
from ..tiling.budget import LARGEST_TILE, Budget
from ..tiling.pictures import may_follow_gaps
from .call import Description, running, solve_tensorized, warn


def recover(x: Any, method: Method, description: Description, run: Run, memory: int | str | None = None) -> Result:
    """`method` finds outliers if it is one for `repair`; the rest is the same for both verbs."""
    if is_instance(x, "scipy.sparse", "sparray", "spmatrix"):
        from .sparse import recover_sparse

        return recover_sparse(x, method, description, run)
    container = unpack(x, lazy=True)
    with running(run):
        result, notes = _recover_dense(container, method, description, run, memory)
    warn(notes)
    return result


def _recover_dense(
    container: Container, method: Method, description: Description, run: Run, memory: int | str | None
) -> tuple[Result, tuple[object, ...]]:
    shape, budget = container.array.shape, Budget.of(memory, container.array.dtype, method.name)
    if is_lazy(container.array):
        return _recover_lazy(container, method, description, run, budget)
    if not budget.holds(shape) or may_follow_gaps(shape, method):
        from .tiled import recover_in_tiles

        if tiled := recover_in_tiles(container, method, description, run, budget):
            return tiled
    return recover_in_memory(container, method, description, run)


def _recover_lazy(
    container: Container, method: Method, description: Description, run: Run, budget: Budget
) -> tuple[Result, tuple[object, ...]]:
    import dask

    from .tiled import made_lazy, recover_in_tiles, source_of

    if math.isnan(container.array.size):
        raise ValueError("the Dask array's chunk sizes are unknown; call its compute_chunk_sizes() first")
    if container.array.size > LARGEST_TILE or not budget.holds(container.array.shape):
        tiled = recover_in_tiles(container, method, description, run, budget)
        assert tiled is not None
        return tiled

    # It fits at once, so the sample is the whole, and its solution is the result.
    (layers,) = dask.compute(source_of(container, description).layers)
    loaded = Container(layers.pop("data"))
    loaded.masked, loaded.present = layers.pop("masked", None), layers.pop("present", None)
    plain = replace(description, ordered=container.axes("ordered", description.ordered), **layers)
    result, notes = recover_in_memory(loaded, method, plain, run)
    return made_lazy(container, result), notes


def recover_in_memory(
    container: Container, method: Method, description: Description, run: Run
) -> tuple[Result, tuple[object, ...]]:
    given = description.read(container)
    problem = given.problem
    outcome = solve_tensorized(method, problem, run, description.tensorize)
    fit = outcome.fit

    domain = np.broadcast_to(True, problem.shape) if problem.domain is None else problem.domain.copy()
    outliers = None if fit.outliers is None else fit.outliers & problem.observed
    written = problem.gaps if outliers is None else problem.gaps | outliers if method.keeps_inliers else domain
    data = given.filled(fit.estimate, written)
    std = None if fit.std is None else np.where(written, fit.std, 0).astype(data.dtype, copy=False) * given.scale
    error = None if fit.expected_error is None else fit.expected_error.astype(np.float64) * given.scale
    result = Result(
        data=container.wrap(data, problem.domain),
        was_filled=container.wrap_companion(problem.gaps),
        domain=container.wrap_companion(domain),
        outliers=None if outliers is None else container.wrap_companion(outliers),
        std=None if std is None else container.wrap_companion(std),
        expected_error=None if error is None else container.wrap_summary(error),
        model=fit.model and fit.model._scaled(given.scale),
        method=outcome.method,
        converged=outcome.converged,
        history=outcome.history,
        _plain=Plain(
            given.data,
            data,
            problem.gaps,
            problem.domain,
            outliers,
            std,
            (description.ordered is not None and problem.ordered) or None,
            container.axis_names,
        ),
    )
    return result, outcome.notes
