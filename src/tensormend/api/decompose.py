"""`decompose`: a CP, Tucker or tensor ring model of the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..auto.decompose.families import FAMILIES
from ..auto.decompose.method import Decomposer
from ..containers import Container, is_instance, unpack
from ..containers.loadings import Loadings
from ..core.run import Run
from ..models.labels import ModelLabels
from ..models.readable import column_shares, readable
from .call import running, warn
from .decomposition import Decomposition
from .description import Description
from .prepare import prepare
from .solver import solve_as_meant

_TITLES = {"cp": "CP", "tucker": "Tucker", "ring": "tensor ring"}


def decompose(
    x: Any,
    method: str = "cp",
    *,
    rank: int | Sequence[int] | Sequence[Sequence[int]] | None = None,
    error: float | None = None,
    nonnegative: bool = False,
    gaps: Any = None,
    observed: Any = None,
    domain: Any = None,
    tensorize: bool | Sequence[int] | None = None,
    seed: int = 0,
    max_iter: int | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Decomposition:
    """Fit a model of low rank to the observed entries of `x`, by least squares.

    Parameters
    ----------
    x : array, masked array, DataFrame, Series with a MultiIndex, or DataArray
        NaN, or a masked array's mask, marks a gap.
    method : "cp", "tucker" or "ring", default "cp"
    rank : int, sequence or range, optional
        One number; for Tucker and rings, also one for each axis. A range, or a list of ranks, gives some to choose
        among. By default all ranks are open, and held-out entries choose.
    error : float, optional
        Take the least rank whose relative error is at most this.
    nonnegative : bool, default False
        For CP and Tucker. The data itself may dip below zero.
    seed : int, default 0
        Of the random starts. The choice of a rank does not depend on it.
    gaps, observed, domain, tensorize, max_iter, tol, time_limit, progress
        As in `complete`.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.einsum("ir,jr,kr->ijk", *np.random.default_rng(0).random((3, 10, 2)))
    >>> decompose(x).model
    CP(shape=(10, 10, 10), rank=2)
    """
    run = Run.checked(max_iter, tol, time_limit, None, progress)
    wanted = Decomposer(method, rank, error, nonnegative)
    if is_instance(x, "scipy.sparse", "sparray", "spmatrix"):
        raise ValueError("decompose needs a dense array; for the CP model of a sparse one, use complete(x).model")
    with running(run):
        container = unpack(x)
        description = Description(gaps=gaps, observed=observed, domain=domain, tensorize=tensorize, seed=seed)
        prepared = prepare(container, description)
        given = prepared.given
        outcome = solve_as_meant(wanted, given.problem, prepared.meaning, run)
        done = outcome.method
        model = outcome.fit.model
        assert isinstance(done, Decomposer) and done.found and model
        model = readable(model, given.scale, given.problem.dtype, nonnegative)
        shares = tuple(share * (1 - done.found.error**2) for share in column_shares(model))
    warn([*prepared.notes, *outcome.notes])

    name = units = None
    if is_instance(x, "xarray", "DataArray"):
        name, units = x.name, x.attrs.get("units")
    labels = ModelLabels.of(model.shape, container.axis_names, container.coordinates, given.domain, name, units)
    whole = FAMILIES[done.kind](model._fitted_shape, nonnegative)  # empty slices count in a model's size
    if model._layout:  # the factors of a tensorized model belong to other axes than the data's
        loadings = Loadings.of(model.factors, None, Container(()))
    else:
        loadings = Loadings.of(model.factors, x, container)
    return Decomposition(
        model=replace(model, _labels=labels),
        error=done.found.error,
        loadings=loadings,
        shares=shares,
        core_consistency=done.found.core_consistency,
        trials=tuple(trial._replace(size=whole.size(whole.rank(trial.rank))) for trial in done.trials),
        converged=done.found.converged,
        _title=f"nonnegative {_TITLES[done.kind]}" if nonnegative else _TITLES[done.kind],
    )
