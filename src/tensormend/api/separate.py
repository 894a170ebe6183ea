"""`separate`: split a video into background and foreground."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import methods
from ..auto.separate.camera import moving_camera
from ..auto.separate.frames import stillest_axis
from ..auto.separate.method import AutoSeparate
from ..containers import Container, unpack
from ..core import checks
from ..core.method import Method
from ..core.problem import Problem
from ..core.records import PlainSeparation
from ..core.run import Run, Step
from .call import running, warn
from .description import Description
from .prepare import prepare
from .separation import Separation
from .solver import solve_as_meant


def separate(
    x: Any,
    *,
    method: str | Method = "auto",
    sensitivity: float = 1.0,
    time_axis: int | str | None = None,
    gaps: Any = None,
    observed: Any = None,
    domain: Any = None,
    ordered: int | str | Sequence[int | str] | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    tensorize: bool | Sequence[int] | None = None,
    seed: int = 0,
    max_iter: int | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Separation:
    """Split a video from a fixed camera into a background and a foreground, which sum to `x`.

    Parameters
    ----------
    x : array, masked array, DataFrame or DataArray
        Grey or colour, with its axes in any order. NaN, or a masked array's mask, marks a gap.
    method : str or Method, default "auto"
        "auto", "trrpca", "rtrc", "trpca-snn", "trpca-tnn", or their objects from `tensormend.methods`.
    sensitivity : float, default 1
        Higher puts more in the mask. Try 2 or 0.5.
    time_axis : axis, optional
        By number or name. By default it comes from the labels, or else is the axis along which `x` changes least.
    bounds : (low, high), optional
        Limits for the background.
    gaps, observed, domain, ordered, tensorize, seed, max_iter, tol, time_limit, progress, callback
        As in `complete`.

    Examples
    --------
    >>> import numpy as np
    >>> video = np.tile(np.random.default_rng(0).random((32, 32)), (20, 1, 1))
    >>> for frame in range(20):
    ...     video[frame, 10:16, frame : frame + 6] = 2
    >>> bool((separate(video).mask == (video == 2)).all())
    True
    """
    run = Run.checked(max_iter, tol, time_limit, callback, progress)
    run = replace(run, sensitivity=checks.number("sensitivity", sensitivity, strict=True))
    chosen = methods._resolve(method, "separate")
    description = Description(
        gaps=gaps, observed=observed, domain=domain, ordered=ordered, bounds=bounds, tensorize=tensorize, seed=seed
    )
    with running(run):
        container = unpack(x)
        prepared = prepare(container, description, "separate")
        given = prepared.given
        problem = given.problem
        axis = _time_axis(time_axis, container, problem)
        if isinstance(chosen, methods.Auto | AutoSeparate):
            if tensorize is not None and tensorize is not False:
                raise ValueError("the default needs the frames as they are; leave tensorize out, or name a method")
            chosen = AutoSeparate(time_axis=axis, effort=chosen.effort)
        outcome = solve_as_meant(chosen, problem, prepared.meaning, run)
        camera_notes = moving_camera(problem, axis)
    warn([*prepared.notes, *camera_notes, *outcome.notes])

    fit = outcome.fit
    assert fit.outliers is not None
    background = given.filled(fit.estimate, problem.observed | problem.gaps)
    video = np.where(given.gaps, background, given.data)
    has_value = problem.observed if given.wrong is None else problem.observed | given.wrong
    foreground = np.subtract(video, background, out=np.zeros_like(video), where=has_value)
    mask = given.outliers(fit.outliers)
    assert mask is not None
    return Separation(
        background=container.wrap(background, problem.domain),
        foreground=container.wrap_companion(foreground),
        mask=container.wrap_companion(mask),
        method=outcome.method,
        converged=outcome.converged,
        history=outcome.history,
        _plain=PlainSeparation(video, background, foreground, mask, axis, container.axis_names),
    )


def _time_axis(given: int | str | None, container: Container, problem: Problem) -> int:
    if problem.order < 2:
        raise ValueError("separate needs a time axis and at least one other; for spikes in one series, use repair")
    if given is None:
        return stillest_axis(problem) if container.time_axis is None else container.time_axis
    if checks.is_sequence(given):
        raise ValueError(f"time_axis must be one axis, not {given!r}")
    return checks.axes("time_axis", container.axes("time_axis", given), problem.order)[0]
