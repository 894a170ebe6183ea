"""The way of `complete` and `repair` through tiles: for Dask arrays, big pictures, and jobs past the memory budget."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..containers import Container, is_lazy
from ..core import checks
from ..core.inputs import read_input
from ..core.method import Method
from ..core.result import Plain, Result
from ..core.run import Run
from ..tiling import pictures
from ..tiling.budget import Budget
from ..tiling.grid import Grid
from ..tiling.local import Whole, require_room, run_locally
from ..tiling.plan import plan
from ..tiling.sources import Source
from ..tiling.survey import Survey, infer_order
from ..tiling.tiles import Job
from .call import Description, solve_tensorized


def recover_in_tiles(
    container: Container, method: Method, description: Description, run: Run, budget: Budget
) -> tuple[Result, tuple[str, ...]] | None:
    """None if the data is in memory, fits the budget, and turns out to be no big picture with few gaps."""
    array, lazy = container.array, is_lazy(container.array)
    optional = not lazy and budget.holds(array.shape)
    if checks.is_sequence(description.tensorize):
        if optional:
            return None
        raise ValueError("tensorize= cannot be a shape for data that is solved in tiles; reshape the data first")
    # One entry of the data's type and order is enough to check all that the user said about it.
    checked = read_input(
        np.zeros((1,) * array.ndim, array.dtype),
        ordered=container.axes("ordered", description.ordered),
        bounds=description.bounds,
        seed=description.seed,
    )
    dtype, ordered = (
        checked.data.dtype,
        None if description.ordered is None else tuple(n for n, a in enumerate(checked.problem.axes) if a.ordered),
    )
    source = source_of(container, description)
    if not lazy:
        require_room(source, dtype)
    if ordered is None:
        ordered = infer_order(source, budget.tile_entries)

    grid = Grid.of(source.shape, ordered, budget.tile_entries)
    survey = Survey.of(source, grid, run, needs_gaps="complete" in method.jobs)
    sparse_picture = pictures.may_follow_gaps(source.shape, method) and pictures.has_few_gaps(survey, ordered)
    if optional and not sparse_picture:
        return None
    job = Job(
        grid=grid,
        method=method,
        solve=partial(solve_tensorized, tensorize=description.tensorize),
        ordered=ordered,
        bounds=checked.bounds,
        seed=checked.problem.seed,
        guide=None,
    )
    settled = plan(source, survey, job, run, pictures.quick_method(method) if sparse_picture else None)
    if lazy:
        from ..tiling.graph import build_graph

        whole = build_graph(source, settled, run, dtype, budget.slots(grid.tile))  # type: ignore[arg-type]
    else:
        whole = run_locally(source, settled, run, dtype, budget.slots(grid.tile))

    result = _wrapped(container, whole, settled.job.method, settled.expected_error)
    if not lazy:
        data, std, outliers = whole.values
        before = np.asarray(array, dtype) if job.repairs else data
        plain = Plain(before, data, whole.gaps, whole.domain, outliers, std, ordered, container.axis_names)
        result = replace(result, _plain=plain)
    return result, (*settled.notes, *whole.notes)


def source_of(container: Container, description: Description) -> Source:
    given = {"gaps": description.gaps, "observed": description.observed, "domain": description.domain}
    layers = {name: container.mask(name, mask) for name, mask in given.items() if mask is not None}
    layers |= {"data": container.array, "masked": container.masked, "present": container.present}
    layers = {name: layer for name, layer in layers.items() if layer is not None}
    if not is_lazy(container.array):
        return Source({name: np.asarray(layer) for name, layer in layers.items()})

    from ..tiling.graph import LazySource

    return LazySource.of(layers)


def made_lazy(container: Container, result: Result) -> Result:
    """A result for the plain array of a container that is lazy, as Dask arrays in that container."""
    import dask.array as da

    from ..tiling.blend import Cell

    def lazy(array: Any) -> Any:
        return None if array is None else da.from_array(array, chunks, name=False)

    plain, chunks = result._plain, container.array.chunks  # type: ignore[attr-defined]
    assert plain is not None
    values = Cell(lazy(plain.after), lazy(plain.std), lazy(plain.outliers))
    whole = Whole(values, lazy(plain.was_filled), lazy(plain.domain), None, [], list(result.history))
    wrapped = _wrapped(container, whole, result.method, result.expected_error)
    return replace(wrapped, model=result.model, _plain=plain._replace(axis_names=container.axis_names))


def _wrapped(container: Container, whole: Whole, method: Method, error: Any) -> Result:
    data, std, outliers = whole.values
    domain = whole.domain
    if domain is None:
        domain = np.ones_like(whole.gaps) if is_lazy(data) else np.broadcast_to(True, data.shape)
    return Result(
        data=container.wrap(data, whole.domain),
        was_filled=container.wrap_companion(whole.gaps),
        domain=container.wrap_companion(domain),
        outliers=None if outliers is None else container.wrap_companion(outliers),
        std=None if std is None else container.wrap_companion(std),
        expected_error=None if error is None else container.wrap_summary(error),
        method=method,
        converged=whole.converged,
        history=tuple(whole.history),
    )
