"""`repair`: find the wrong values, and replace them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

from .. import methods
from ..auto.repair.method import AutoRepair
from ..core import checks
from ..core.method import Method
from ..core.notes import KeywordError
from ..core.run import Run, Step
from ..review.rows import review_of
from .description import Bounds, Description
from .result import Result
from .router import recover


def repair(
    x: Any,
    *,
    method: str | Method = "auto",
    sensitivity: float = 1.0,
    apply: Any = None,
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
    seed: int = 0,
    max_iter: int | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    callback: Callable[[Step], object] | None = None,
    memory: int | str | None = None,
    uncertainty: bool = False,
) -> Result:
    """Find the wrong values in `x`, replace them, and fill its gaps. `x` is not modified.

    The default changes only the entries in `Result.outliers` and `Result.was_filled`; all others come back bit for
    bit. A named method returns its low-rank part everywhere.

    Parameters
    ----------
    x : array, masked array, Series, DataFrame or DataArray
        NaN, or a masked array's mask, marks a gap.
    method : str or Method, default "auto"
        "auto", "trrpca", "rtrc", "trpca-snn", "trpca-tnn", or their objects from `tensormend.methods`.
    sensitivity : float, default 1
        Higher flags more: fewer misses, and more false alarms. Try 2 or 0.5.
    apply : events, optional
        Search for nothing, and mend just these: some of `Result.events`, dicts, or the rows of a data frame. Each needs
        a `series`, a `start` and an `end`. Its readings are filled anew, or corrected by its `kind` and `size` if it
        is `corrected`.
    uncertainty : bool, default False
        Also give error bars, quantiles and draws for the values that are written.
    gaps, observed, domain, ordered, bounds, tensorize, seed, max_iter, tol, time_limit, progress, callback, memory
        As in `complete`.
    missing, keep
        Likewise.
    coords, periodic, covariates, kinds, max_gap, extrapolate
        Likewise. No covariate, category or intermittent value is called wrong.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.sin(np.arange(200) / 10)
    >>> x[50] = 7
    >>> result = repair(x)
    >>> np.flatnonzero(result.outliers), result.data[50].round(2)
    (array([50]), np.float64(-0.96))
    """
    run = Run.checked(max_iter, tol, time_limit, callback, progress)
    run = replace(
        run, sensitivity=checks.number("sensitivity", sensitivity, strict=True), uncertainty=bool(uncertainty)
    )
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
        apply=None if apply is None else review_of(apply),
    )
    chosen = methods._resolve(method, "repair")
    if apply is not None:
        if not isinstance(chosen, methods.Auto) or run.sensitivity != 1:
            raise KeywordError.about("apply", "searches for nothing, so it takes no other method and no sensitivity")
        chosen = methods.Auto(chosen.effort)
    elif isinstance(chosen, methods.Auto) and not isinstance(chosen, AutoRepair):
        chosen = AutoRepair(effort=chosen.effort)
    return recover("repair", x, chosen, description, run, memory)
