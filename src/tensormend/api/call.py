"""What every verb does before and after its method runs."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.modes import along
from ..algebra.types import Array
from ..containers import Container
from ..containers.labels import labelled_axes
from ..core import checks
from ..core.axes import AxisInfo, declared
from ..core.empty_slices import occupied
from ..core.inputs import Input, as_bounds, as_mask, float_type, read_input
from ..core.notes import Note, Remark, TensormendWarning
from ..core.run import Run
from ..runtime.threads import workers
from .solver import Solver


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

    def checked(self, container: Container) -> tuple[np.dtype[Any], tuple[AxisInfo, ...], tuple[Array, Array], int]:
        """The type, the axes, the bounds and the seed. No value is read for them."""
        axes = labelled_axes(container)
        if self.ordered is not None:
            axes = declared(axes, checks.axes("ordered", container.axes("ordered", self.ordered), len(axes)))
        return float_type(container.array), axes, as_bounds(self.bounds), checks.integer("seed", self.seed, 0)

    def masks(self, container: Container) -> dict[str, Any]:
        if self.gaps is not None and self.observed is not None:
            raise ValueError("give gaps= or observed=, not both: each is the opposite of the other")
        given = {"gaps": self.gaps, "observed": self.observed, "domain": self.domain}
        masks = {name: container.mask(name, mask) for name, mask in given.items() if mask is not None}
        if container.present is not None:
            masks["domain"] = container.present & as_mask("domain", masks.get("domain", True), container.array.shape)
        return masks

    def solver(self) -> Solver:
        return Solver(self.tensorize)

    def read(self, container: Container) -> tuple[Input, Solver, list[Note]]:
        _, axes, bounds, seed = self.checked(container)
        masks = self.masks(container)
        given = read_input(container.array, masked=container.masked, bounds=bounds, seed=seed, axes=axes, **masks)
        notes: list[Note] = []
        for axis, info in enumerate(axes):
            problem = given.problem
            if (
                info.role == "variable"
                and (empty := occupied(problem.gaps, axis) & ~occupied(problem.observed, axis)).any()
            ):
                given = given.leaving(along(empty, axis, problem.order))
                verb = "has no value at all, and stays" if empty.sum() == 1 else "have no value at all, and stay"
                notes.append(Remark(f"{info.slices(np.flatnonzero(empty))} {verb} empty"))
        return given, self.solver(), notes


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
