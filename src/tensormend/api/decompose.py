"""`decompose`: a CP, Tucker, tensor train or tensor ring model of the data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..auto.decompose.families import FAMILIES
from ..auto.decompose.method import Decomposer, Found
from ..auto.decompose.targets import Listed
from ..containers import Container, is_instance, unpack
from ..containers.loadings import Loadings
from ..core import checks
from ..core.notes import KeywordError, Note
from ..core.run import Run
from ..core.zero_filled import ZeroFilled
from ..models.base import Model
from ..models.foreign import as_model
from ..models.labels import ModelLabels
from ..models.readable import column_shares, readable
from .call import running, warn
from .complex import is_complex, prepare_complex
from .decomposition import Decomposition
from .description import Description
from .prepare import prepare
from .solver import solve_as_meant

_SMALL = 100_000  # entries: so few are no burden as a dense array, however many of them are 0
_FULL = 0.1  # with this share listed, a dense array takes about as much memory, and is quicker
_LARGE, _PROBE = 500_000, 2**13  # entries: reading the axes of a larger array from all of it outlasts its SVD
_MOST_DENSE = 10**8  # entries of a sparse array that are written out, for what cannot work on a list


def decompose(
    x: Any,
    method: str | None = None,
    *,
    rank: int | Sequence[int] | Sequence[Sequence[int]] | None = None,
    error: float | None = None,
    nonnegative: bool | int | str | Sequence[int | str] = False,
    loss: str = "squares",
    starts: int | None = None,
    init: Any = None,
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
    """Fit a model of low rank to the observed entries of `x`.

    Parameters
    ----------
    x : array, masked array, DataFrame, Series with a MultiIndex, DataArray, or SciPy sparse array
        NaN, or a masked array's mask, marks a gap. What a sparse array does not list is 0. Arrays may be complex.
    method : "cp", "tucker", "train" or "ring", optional
        By default "cp", or the kind of `init`.
    rank : int, sequence or range, optional
        One number; or one for each axis or bond, in our form or TensorLy's. A range, or a list of ranks, gives some
        to choose among. By default all ranks are open, and held-out entries choose.
    error : float, optional
        Take the least rank whose relative error is at most this.
    nonnegative : bool, axis or sequence of axes, default False
        For CP and Tucker: all factors, or those of some axes, by number or name. The data itself may dip below zero.
    loss : "squares" or "poisson", default "squares"
        "poisson" fits a nonnegative CP model to counts, by their likelihood.
    starts : int, optional
        How many to race. By default CP races from 2 to 12, as its size allows; the others, and `init`, run alone.
    init : model, optional
        The first start: a model of ours or of TensorLy's, or a list of factors. It sets the rank.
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
    description = Description(gaps=gaps, observed=observed, domain=domain, tensorize=tensorize, seed=seed)
    is_sparse = is_instance(x, "scipy.sparse", "sparray", "spmatrix")
    with running(run):
        container = Container(()) if is_sparse else unpack(x)
        if isinstance(nonnegative, str) and container.axis_names is None:
            raise KeywordError.about("nonnegative", f"must be True or False, or list axes; not {nonnegative!r}")
        nonnegative = container.axes("nonnegative", nonnegative)
        wanted = Decomposer(method, rank, error, nonnegative, loss, starts, None if init is None else as_model(init))
        if is_sparse and _stays_a_list(x, wanted, description):
            model, found, notes = _of_list(x, wanted, description, run)
        else:
            container = Container(x.toarray()) if is_sparse else container
            model, found, notes = _of_array(container, wanted, description, run)
    warn(notes)

    if is_instance(x, "xarray", "DataArray"):
        words = ModelLabels.of(model.shape, None, {}, None, x.name, x.attrs.get("units"))
        model = replace(model, _labels=replace(model._labels, variable=words.variable, units=words.units))
    if model._layout:  # the factors of a tensorized model belong to other axes than the data's
        loadings = Loadings.of(model.factors, None, Container(()))
    else:
        loadings = Loadings.of(model.factors, x, container)
    return _decomposition(model, found, loadings, wanted)


def _of_array(
    container: Container, wanted: Decomposer, description: Description, run: Run
) -> tuple[Model, Found, Sequence[Note]]:
    if is_complex(container):
        prepared = prepare_complex(container, description)
    else:
        prepared = prepare(container, description, probe_size=_PROBE if container.array.size > _LARGE else None)
    given = prepared.given
    outcome = solve_as_meant(wanted, given.problem, prepared.meaning, run)
    assert isinstance(outcome.method, Decomposer) and outcome.method.found and outcome.fit.model
    model = readable(outcome.fit.model, given.scale, given.problem.dtype)
    labels = ModelLabels.of(model.shape, container.axis_names, container.coordinates, given.domain)
    return replace(model, _labels=labels), outcome.method.found, (*prepared.notes, *outcome.notes)


def _stays_a_list(x: Any, wanted: Decomposer, description: Description) -> bool:
    """Whether to fit a sparse array without writing out its zeros. The model means the same either way."""
    size = math.prod(map(int, x.shape))
    masks = [name for name in ("gaps", "observed", "domain") if getattr(description, name) is not None]
    obstacles = {
        "only method='cp' works on a list of entries": wanted.kind != "cp",
        "a list of entries cannot be complex": x.dtype.kind == "c",
        "a list of entries needs at least 2 axes": x.ndim < 2,
        "in place of a mask, store NaN at its gaps": bool(masks),
        "in place of tensorize=, reshape it": description.tensorize not in (None, False),
    }
    obstacle = next((text for text, holds in obstacles.items() if holds), None)
    if obstacle and size > max(_MOST_DENSE, x.nnz / _FULL):
        raise ValueError(f"a sparse array of shape {x.shape} is too large to write out, and {obstacle}")
    return not obstacle and size > max(_SMALL, x.nnz / _FULL)


def _of_list(x: Any, wanted: Decomposer, description: Description, run: Run) -> tuple[Model, Found, Sequence[Note]]:
    data = ZeroFilled.of_sparse(x)
    scale = float(np.abs(data.entries.values).max(initial=0))
    target = Listed(data.scaled(1 / (scale or 1)), wanted.loss, checks.integer("seed", description.seed, 0))
    found = wanted.fit_to(target, data.shape, wanted.scaled_init(data.shape, scale), run)
    return readable(found.fit.model, scale, np.result_type(x.dtype, np.float32)), found, found.notes


def _decomposition(model: Model, found: Found, loadings: Loadings, wanted: Decomposer) -> Decomposition:
    fit, is_poisson = found.fit, wanted.loss == "poisson"
    family = FAMILIES[wanted.kind](model._fitted_shape)  # empty slices count in a model's size
    explained = 1 - fit.error**2
    if is_poisson:
        title = f"Poisson {family.title}"
    else:
        title = family.title
        if model.nonnegative:
            title = f"{'' if len(model.nonnegative) == len(model.factors) else 'partly '}nonnegative {title}"
    return Decomposition(
        model=model,
        error=fit.error if found.norm_error is None else found.norm_error,
        explained_deviance=explained if is_poisson else None,
        loadings=loadings,
        shares=tuple(share * (1 if is_poisson else explained) for share in column_shares(model)),
        core_consistency=fit.core_consistency,
        trials=tuple(trial._replace(size=family.size(family.rank(trial.rank))) for trial in found.trials),
        starts=fit.starts,
        margin=fit.margin,
        converged=fit.converged,
        _title=title,
    )
