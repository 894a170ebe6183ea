"""`complete`: fill the gaps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

from .. import methods
from ..core.method import Method
from ..core.run import Run, Step
from .description import Bounds, Description
from .result import Result
from .router import recover


def complete(
    x: Any,
    *,
    method: str | Method = "auto",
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
    tensorize: bool | Sequence[int] | None = None,
    uncertainty: bool = False,
    memory: int | str | None = None,
    seed: int = 0,
    max_iter: int | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Fill the gaps in `x`. Observed entries come back bit for bit, and `x` is not modified.

    Parameters
    ----------
    x : array, masked array, Series, DataFrame, DataArray, Dataset, Dask array or SciPy sparse array
        Tables may be of pandas, polars or pyarrow. NaN, a null, or a masked array's mask marks a gap.
        A Dask array gives a lazy result. A sparse array lists the observed entries. Arrays may be complex.
    method : str or Method, default "auto"
        A name, or an object from `tensormend.methods`. The default tests candidates on held-out entries of `x`.
    gaps, observed : boolean array, optional
        True where to fill, or true where to trust; one of the two. Broadcast to `x`. NaN is a gap either way.
    missing : number, list of numbers or {name: those}, optional
        Codes that stand for a gap, in all series or in one. An evident code, such as -9999, is found without this.
    keep : number, list of numbers or {name: those}, optional
        Values that are readings, although they look like codes or lie under a bad quality flag. Under the name of a
        flag, those of its codes whose readings are to be trusted.
    domain : boolean array, optional
        False where no value exists, such as land. Those entries are never used and never filled. By default these
        are the cells that a labelled series of maps never observes; True is everywhere.
    ordered : axis or sequence of axes, optional
        The axes along which neighbours are alike, by number or name. Inferred by default.
    bounds : (low, high) or {name: (low, high)}, optional
        Limits for the values that are written; None leaves an end open.
    coords : {axis: positions}, optional
        A vector of numbers or times; or a DataFrame of places, with `lat` and `lon` in degrees or with plane
        coordinates. By default they come from the labels.
    periodic : axis or sequence of axes, optional
        The axes whose ends meet. By default a longitude that spans the globe.
    covariates : names or arrays, optional
        Variables that help the fill and are never changed. They may have gaps.
    kinds : str or {name: str}, optional
        "real", "angle", "count", "ordinal", "category", "intermittent" or "cumulative". The default infers them where
        labels or values leave no doubt. Text, boolean and categorical columns are filled only when named here.
    max_gap : steps, or a duration such as "6h", optional
        A longer run of gaps along time stays empty, whole. So does a void in one map that is more cells wide.
    extrapolate : bool, default True
        False leaves empty what lies before a series' first value or after its last, or outside a map's outline.
    tensorize : bool or shape, optional
        Solve at a higher order: True for visual data tensorization, or a shape to reshape to.
    uncertainty : bool, default False
        Also give `Result.std`, and let the result make quantiles, intervals and draws.
    memory : size such as "2GB", or bytes, optional
        The working memory to keep to, besides the input and the result; by default half of the machine's. A job
        that needs more is solved in overlapping tiles, and has no `Result.model`.
    seed : int, default 0
    max_iter, tol : optional
        The most rounds, and the relative change at which to stop. Each method has its own defaults.
    time_limit : float, optional
        Seconds. A run that is out of time returns its best so far, with a warning.
    progress : bool, optional
        By default, long runs show progress on a terminal or in a notebook.
    callback : callable, optional
        Called with each `Step`; a true return stops the run. In tiles, each tile is one step.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.outer(np.arange(1.0, 13), np.arange(1.0, 11))
    >>> x[4, 5] = np.nan
    >>> round(complete(x).data[4, 5])
    30
    """
    run = Run.checked(max_iter, tol, time_limit, callback, progress)
    run = replace(run, uncertainty=bool(uncertainty))
    description = Description(
        gaps=gaps,
        observed=observed,
        missing=missing,
        keep=keep,
        domain=domain,
        ordered=ordered,
        bounds=bounds,
        tensorize=tensorize,
        seed=seed,
        coords=coords,
        periodic=periodic,
        covariates=covariates,
        kinds=kinds,
        max_gap=max_gap,
        extrapolate=extrapolate,
    )
    return recover("complete", x, methods._resolve(method, "complete"), description, run, memory)
