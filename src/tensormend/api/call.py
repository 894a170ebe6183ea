"""What every verb does before and after its method runs."""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..containers import Container
from ..core import checks
from ..core.axes import AxisInfo
from ..core.inputs import Input, as_mask, read_input
from ..core.loop import Outcome, solve
from ..core.method import Method
from ..core.notes import TensormendWarning
from ..core.problem import Problem
from ..core.run import Run
from ..models.tensorization import Reshaping
from ..runtime.threads import workers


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

    def read(self, container: Container) -> Input:
        gaps, observed, domain = (
            None if mask is None else container.mask(name, mask)
            for name, mask in (("gaps", self.gaps), ("observed", self.observed), ("domain", self.domain))
        )
        if container.present is not None:
            domain = container.present & (domain is None or as_mask("domain", domain, container.array.shape))
        return read_input(
            container.array,
            gaps=gaps,
            observed=observed,
            masked=container.masked,
            domain=domain,
            ordered=container.axes("ordered", self.ordered),
            bounds=self.bounds,
            seed=self.seed,
            axes=tuple(AxisInfo(number, name) for number, name in enumerate(container.axis_names or ())),
        )


@contextmanager
def running(run: Run) -> Iterator[None]:
    """Open the worker threads, and stop whatever runs on them when the call ends, by Ctrl-C too."""
    try:
        with workers():
            yield
    finally:
        run.abandoned.set()
        run.progress.close()


def warn(notes: Iterable[object]) -> None:
    """Warn at the user's own line."""
    package, frame, level = str(Path(__file__).parent.parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(str(note), TensormendWarning, stacklevel=level)


def solve_tensorized(method: Method, problem: Problem, run: Run, tensorize: Any) -> Outcome:
    """`solve` at the order that `tensorize` asks for. The outcome has the problem's own shape."""
    layout = _layout(method.tensorizes(problem) if tensorize is None else tensorize, problem)
    if layout is None:
        return _solve(method, problem, run)
    inside = np.ones(problem.shape, bool) if problem.domain is None else problem.domain
    outcome = _solve(method, replace(problem, domain=inside).rearranged(layout.forward), run)
    fit = outcome.fit
    std, outliers = (None if array is None else layout.backward(array) for array in (fit.std, fit.outliers))
    error = fit.expected_error
    if error is not None:
        error = np.sqrt(np.mean(error**2)).reshape((1,) * problem.order)
    model = fit.model and replace(fit.model, _layout=layout)
    estimate = layout.backward(fit.estimate)
    return replace(
        outcome, fit=replace(fit, estimate=estimate, model=model, std=std, outliers=outliers, expected_error=error)
    )


def _solve(method: Method, problem: Problem, run: Run) -> Outcome:
    outcome = solve(method, problem, run)
    if not run.uncertainty or outcome.fit.std is not None:
        return outcome
    from ..auto.complete.named import with_error_bars

    return with_error_bars(outcome, problem, run)


def _layout(tensorize: Any, problem: Problem) -> Any:
    if isinstance(tensorize, bool | np.bool_):
        if not tensorize:
            return None
        from ..models.tensorization import visual_layout

        return visual_layout(problem.shape, problem.ordered)
    if not checks.is_sequence(tensorize):
        raise ValueError(f"tensorize must be True, False or a shape, not {tensorize!r}")
    sizes = list(tensorize)
    known = math.prod(checks.integer("each size in tensorize", size) for size in sizes if size != -1)
    shape = tuple(problem.values.size // known if size == -1 else int(size) for size in sizes)
    if math.prod(shape) != problem.values.size or sizes.count(-1) > 1:
        raise ValueError(f"tensorize={tuple(sizes)} does not hold the {problem.values.size} entries of the data")
    return Reshaping(problem.shape, shape)
