"""`fit`: learn from a history once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

from ... import methods
from ...auto.complete.method import Auto
from ...containers.stacked import Stacked, axes_of
from ...core.method import Method
from ...core.notes import Note
from ...core.run import Run
from ..call import running, warn
from ..datasets import is_dataset, stacks
from ..description import Bounds, Description
from ..prepare import prepare
from .group import Group, time_axis_of
from .mender import Mender
from .schema import Contents
from .timeless import Timeless


def fit(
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
    missing, keep
        Likewise.

    Examples
    --------
    >>> import numpy as np
    >>> waves = np.sin(np.arange(402)[:, None] / 5 + [0, 1])
    >>> mender = fit(waves[:400], method=methods.Auto("fast"))
    >>> bool(abs(mender.advance(np.full((2, 2), np.nan)).data - waves[400:]).max() < 0.01)
    True
    """
    chosen = methods._resolve(method, "complete")
    run = Run.checked(None, None, None, None, progress)
    if not isinstance(chosen, Auto):
        raise ValueError(f"only the default can be fitted once, not {chosen.name}; leave method out")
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
    if description.covariate_arrays:
        raise ValueError("a mender takes its covariates by name; add them to the data as columns or variables")
    with running(run):
        if is_dataset(x):
            contents, notes = _learn_dataset(x, description, chosen, run)
        else:
            group, state, notes = Group.learn(description.unpacked(x), description, chosen, run)
            contents = Contents((group,), (state,))
    warn(notes)
    return Mender(contents)


def _learn_dataset(x: Any, description: Description, method: Auto, run: Run) -> tuple[Contents, tuple[Note, ...]]:
    """One group for each set of axes, as `complete` makes them."""
    found, notes = stacks(x.compute() if hasattr(x, "compute") else x, description)
    times = {axes_of(stack)[stack.time_axis] for stack, _ in found if stack.time_axis is not None}
    if not times:
        largest, own = found[0]
        unlimited = replace(own, max_gap=None, extrapolate=True)
        times = {axes_of(largest)[time_axis_of(prepare(largest, unlimited))]}

    groups, states, timeless = [], [], []
    for stack, own in found:
        time = next((axis for axis, name in enumerate(stack.dimensions) if name in times), None)
        if time is None:
            remembered, said = Timeless.learn(stack, own, method, run)
            timeless.append(remembered)
        else:
            # A helper that lacks an axis would be repeated along it, and copies of a series make the filter singular.
            helpers = {
                name: helper
                for name, helper in stack.helpers.items()
                if set(axes_of(helper)) >= set(stack.dimensions) or name in description.covariate_names
            }
            group, state, said = Group.learn(Stacked(stack.parts, helpers), own, method, run, time)
            groups.append(group)
            states.append(state)
        notes += said
    return Contents(tuple(groups), tuple(states), tuple(timeless)), tuple(notes)
