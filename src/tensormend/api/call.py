"""What every verb does before and after its method runs."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..containers import Container, unpack
from ..containers.joined import WithCovariates
from ..containers.labels import labelled_axes
from ..core import checks
from ..core.axes import AxisInfo, declared
from ..core.empty_slices import occupied
from ..core.inputs import Input, Left, as_mask, float_type, read_input
from ..core.method import Method
from ..core.notes import Note, Remark, TensormendWarning
from ..core.problem import Problem
from ..core.run import Run
from ..runtime.threads import workers
from ..structure.runs import left_empty, longest_run
from ..structure.table import time_axis
from . import meaning
from .solver import Solver

Bounds = tuple[float | None, float | None]


class Checked(NamedTuple):
    dtype: np.dtype[Any]
    axes: tuple[AxisInfo, ...]
    bounds: tuple[Array, Array]
    seed: int
    covariates: Array  # the mark of those that are never changed; it broadcasts to the data


@dataclass(frozen=True, kw_only=True)
class Description:
    """What the user says about the data, as given."""

    gaps: Any = None
    observed: Any = None
    domain: Any = None
    ordered: Any = None
    bounds: Any = None
    tensorize: Any = None
    seed: int = 0
    coords: Any = None
    periodic: Any = None
    covariates: Any = None
    kinds: Any = None
    max_gap: Any = None
    extrapolate: bool = True
    noise: Any = None

    def unpacked(self, x: Any, lazy: bool = False) -> Container:
        """With the columns that the keywords name among its values, and with any arrays of covariates beside them."""
        kinds = self.kinds if isinstance(self.kinds, Mapping) else {}
        named = [*kinds, *self.given_covariates(names=True), *(self.bounds if isinstance(self.bounds, Mapping) else ())]
        categories = [name for name, kind in kinds.items() if kind == "category"] or self.kinds == "category"
        container = unpack(x, lazy=lazy, named=named, categories=categories)
        return WithCovariates(container, arrays) if (arrays := self.given_covariates(names=False)) else container

    def given_covariates(self, names: bool) -> list[Any]:
        given = self.covariates
        listed = [] if given is None else list(given) if isinstance(given, list | tuple | set) else [given]
        return [one for one in listed if (np.ndim(one) == 0) == names]

    def checked(self, container: Container) -> Checked:
        """No value is read for it."""
        dtype = float_type(container.array)
        names = [*self.given_covariates(names=True), *container.covariates]
        axes = meaning.with_coordinates(labelled_axes(container), container, self.coords, self.periodic, names)
        if self.ordered is not None:
            axes = declared(axes, checks.axes("ordered", container.axes("ordered", self.ordered), len(axes)))
        if not isinstance(self.extrapolate, bool | np.bool_):
            raise ValueError(f"extrapolate must be True or False, not {self.extrapolate!r}")
        marks = np.zeros((1,) * len(axes), np.int8)
        if names:
            axis, places = meaning.variables_named("covariates", names, container, axes)
            if axis is None or len(set(places)) == container.array.shape[axis]:
                raise ValueError("every variable is a covariate, so nothing is left to fill")
            marks = along(
                np.isin(np.arange(container.array.shape[axis]), places) * np.int8(Left.COVARIATE), axis, len(axes)
            )
        meaning.given_kinds(self.kinds, container, axes)
        bounds = meaning.bounds_of(self.bounds, container, axes)
        return Checked(dtype, axes, bounds, checks.integer("seed", self.seed, 0), marks)

    def masks(self, container: Container) -> dict[str, Any]:
        if self.gaps is not None and self.observed is not None:
            raise ValueError("give gaps= or observed=, not both: each is the opposite of the other")
        given = {"gaps": self.gaps, "observed": self.observed, "domain": self.domain}
        masks = {name: container.mask(name, mask) for name, mask in given.items() if mask is not None}
        if container.present is not None:
            masks["domain"] = container.present & as_mask("domain", masks.get("domain", True), container.array.shape)
        return masks

    def limited_axis(self, axes: tuple[AxisInfo, ...], shape: tuple[int, ...]) -> int | None:
        """The axis along which `max_gap` and `extrapolate` count, if either is given."""
        if self.max_gap is None and self.extrapolate:
            return None
        axis = time_axis(axes, shape)
        if axis is None:
            choices = ", ".join(map(str, axes))
            raise ValueError(
                f"max_gap and extrapolate count along time, and no axis is that; give one of {choices} as ordered="
            )
        return axis

    def left(self, known: Array, axis: int, time: AxisInfo) -> Array:
        longest = None if self.max_gap is None else longest_run(self.max_gap, time)
        return left_empty(known, axis, time, longest, self.extrapolate)

    def solver(self, container: Container, method: Method, sample: Problem, everywhere: bool = False) -> Solver:
        """Unless `everywhere`, `complete` infers kinds only for the variables that have gaps."""
        axis, given = meaning.given_kinds(self.kinds, container, sample.axes)
        if isinstance(self.kinds, str) and (names := [*self.given_covariates(names=True), *container.covariates]):
            axis, spared = meaning.variables_named("covariates", names, container, sample.axes)
            given = {n: self.kinds for n in range(container.array.shape[axis or 0]) if n not in spared}
        is_default = method.name == "auto" and "separate" not in method.jobs[:1]
        kinds, findings = meaning.settled_kinds(
            axis, given, container, sample, is_default, everywhere or "complete" not in method.jobs
        )
        noise = None if self.noise is None else meaning.noise_of(self.noise, container, sample.axes)
        return Solver(self.tensorize, kinds, tuple(findings), noise)

    def read(self, container: Container, method: Method | None = None) -> tuple[Input, Solver, list[Note]]:
        """With no `method`, no kind is inferred."""
        _, axes, bounds, seed, left = self.checked(container)
        masks = self.masks(container)
        given = read_input(container.array, masked=container.masked, bounds=bounds, seed=seed, axes=axes, **masks)
        problem, notes = given.problem, list[Note](map(Remark, container.notes))
        if self.max_gap is not None or not self.extrapolate:
            time = self.limited_axis(problem.settled, problem.shape)
            left = np.maximum(left, self.left(problem.observed, time, axes[time]) * problem.gaps)  # type: ignore[arg-type, index]
        for axis, info in enumerate(axes):
            if (
                info.role == "variable"
                and (empty := occupied(problem.gaps, axis) & ~occupied(problem.observed, axis)).any()
            ):
                left = np.maximum(left, along(empty * np.int8(Left.NO_VALUE), axis, problem.order))
                verb = "has no value at all, and stays" if empty.sum() == 1 else "have no value at all, and stay"
                notes.append(Remark(f"{info.slices(np.flatnonzero(empty))} {verb} empty"))
        given = given.leaving(left)
        solver = self.solver(container, method, given.problem) if method else Solver(self.tensorize)
        return given.exact() if solver.kinds else given, solver, notes


@contextmanager
def running(run: Run) -> Iterator[None]:
    """Open the worker threads, and stop whatever runs on them when the call ends, by Ctrl-C too."""
    try:
        with workers():
            yield
    finally:
        run.abandoned.set()
        run.progress.close()


def warn(notes: Iterable[Note]) -> None:
    """Warn at the user's own line."""
    package, frame, level = str(Path(__file__).parent.parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for text in dict.fromkeys(map(str, notes)):
        warnings.warn(text, TensormendWarning, stacklevel=level)
