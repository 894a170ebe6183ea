"""`fit`: learn from a history once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from ... import methods
from ...auto.complete.effort import EFFORTS
from ...auto.complete.method import Auto
from ...auto.fit.advancing import started
from ...auto.fit.training import trained
from ...containers import is_instance
from ...containers.aligned import Aligned, Schema
from ...core.method import Method
from ...core.problem import Problem
from ...core.run import Run
from ...structure.kinds.encoding import Encoded
from ...structure.limits import without_codes
from ...structure.table import time_axis
from ...structure.totals import Totals
from .. import meaning
from ..call import Bounds, Description, running, warn
from .mender import Mender
from .rules import Standing, rules_of, unpacked


def fit(
    x: Any,
    *,
    method: str | Method = "auto",
    gaps: Any = None,
    observed: Any = None,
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
    progress: bool | None = None,
) -> Mender:
    """Learn from a history all that is needed to mend other stretches of the same series, and the rows that follow.

    Parameters
    ----------
    x : array, Series, DataFrame, DataArray or Dataset
        A table, or a grid with a time axis. It need not have gaps. Without labels, time is the only ordered axis, or
        else the first.
    method : "auto" or Auto(effort=...)
    gaps, observed, domain, ordered, bounds, coords, periodic, covariates, kinds, max_gap, extrapolate, seed, progress
        As in `complete`. All but the first two also hold for what the mender fills later. Covariates go by name.

    Examples
    --------
    >>> import numpy as np
    >>> waves = np.sin(np.arange(402)[:, None] / 5 + [0, 1])
    >>> mender = fit(waves[:400], method=methods.Auto("fast"))
    >>> bool(abs(mender.advance(np.full((2, 2), np.nan)).data - waves[400:]).max() < 0.01)
    True
    """
    chosen, run = methods._resolve(method, "complete"), Run.checked(None, None, None, None, progress)
    if not isinstance(chosen, Auto):
        raise ValueError(f"only the default can be fitted once, not {chosen.name}; leave method out")
    description = Description(
        gaps=gaps,
        observed=observed,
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
    with running(run):
        inner = unpacked(x, (), {}) if is_instance(x, "xarray", "Dataset") else description.unpacked(x)
        if description.given_covariates(names=False):
            raise ValueError("a mender takes its covariates by name; add them to the data as columns or variables")
        given, _, notes = replace(description, max_gap=None, extrapolate=True).read(inner)
        problem = given.problem
        time = time_axis(problem.settled, problem.shape) or 0
        found, assumed = meaning.settled_kinds(
            *meaning.given_kinds(kinds, inner, problem.axes), inner, problem, True, True
        )
        schema = Schema.of(inner, time)
        aligned = Aligned(inner, schema)
        rules = rules_of(description, inner, given.exact(), time, found)
        history = Problem(
            aligned.placed(given.exact().problem.values, 0),
            aligned.placed(problem.observed, False),
            aligned.placed(problem.observed | problem.gaps, False),
            rules.axes,
            problem.seed,
            rules.unit,
        )
        history, codes = without_codes(history)
        totals = Totals.found(
            history, np.array([kind == "count" for kind in rules.kinds.kinds] if rules.kinds else False)
        )
        encoded = rules.kinds and Encoded(rules.kinds, history, False)
        inside = encoded.problem if encoded else history
        owners = np.arange(inside.values[0].size).reshape(inside.shape[1:])
        owners = owners.take(np.searchsorted(encoded.owners, encoded.owners), encoded.axis - 1) if encoded else owners
        fitted, tests = trained(inside, owners.ravel(), aligned.first is not None, EFFORTS[chosen.effort], run)
        fitted = replace(fitted, findings=(*assumed, *(totals.findings() if totals else ()), *fitted.findings))
        seen = fitted.entered(inside)
        rules = rules._replace(
            kinds=encoded.learned(fitted.units.inverse(tests.spread_over(seen)[0])) if encoded else None,
            sums=totals.sums if totals else None,
        )
        steps = np.arange(history.shape[0]).reshape(-1, *[1] * (history.order - 1))
        last = np.where(history.observed, steps, -1).max(0)
        row = np.where(last >= 0, np.take_along_axis(history.values, last[None], 0)[0] * rules.unit, np.nan)
        end = None if aligned.times is None else float(aligned.times.max())
        position = Standing(
            history.shape[0], end, row.astype(np.float64), history.shape[0] - 1 - last, started(fitted, seen)
        )
    warn([*notes, *codes])
    return Mender(schema, rules, fitted, position)
