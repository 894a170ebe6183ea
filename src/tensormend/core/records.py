"""What a call found, as records that the layers below the verbs can read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..algebra.types import Array, Axes
from ..models.base import Model
from .inputs import Input
from .method import Method
from .run import Step
from .state import Posterior


class Question(NamedTuple):
    """For a quantile at some `level`, or else for the draw with this `seed`."""

    level: float | None = None
    seed: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Answers:
    """Quantiles and draws of one problem, as the user's array."""

    given: Input
    posterior: Posterior
    written: Array

    def __call__(self, question: Question) -> Array:
        if question.level is None:
            return self.given.filled(self.posterior.draw(np.random.default_rng(question.seed)), self.written)
        return self.given.filled(self.posterior.quantile(question.level), self.written)


@dataclass(frozen=True, eq=False, kw_only=True)
class Recovery:
    """The arrays are NumPy's or Dask's; or, in a `Result`, in the user's container."""

    data: Any
    was_filled: Any
    domain: Any
    outliers: Any = None
    std: Any = None
    expected_error: Any = None
    noise: Any = None
    model: Model | None = None
    method: Method
    converged: bool | None
    history: tuple[Step, ...] = ()
    _plain: "Plain | None" = field(default=None)
    _left: Any = field(default=None)  # a `Left` for each gap that stays empty, and else 0
    _answers: Callable[[Question], Any] | None = field(default=None)
    _kinds: Array | None = field(default=None)  # the name of each entry's kind; it broadcasts. None is all real
    _verdicts: Any = field(default=None)  # from `repair`: what became of each entry; see review/verdicts.py
    _listings: tuple[Any, ...] = field(default=())  # and its events, for each group of variables that is in memory
    _parts: "Mapping[Any, Recovery] | None" = field(default=None)  # of a data set: each variable by itself

    @property
    def iterations(self) -> int:
        return len(self.history)


class Plain(NamedTuple):
    """A result as plain arrays of one shape, for plots."""

    before: Array  # the input as floats; what lies under a gap means nothing
    after: Array
    was_filled: Array
    domain: Array | None
    outliers: Array | None
    std: Array | None
    ordered: Axes | None  # as declared, or None to infer
    axis_names: tuple[str, ...] | None
    tested: tuple[Array, Array] | None = None  # the fill of held-out entries and its standard error; NaN elsewhere
    answers: Callable[[Question], Any] | None = None
    labels: Any = None  # the container

    def cut(self, part: Callable[[Array], Array], labels: Any) -> "Plain":
        """The part of each array that belongs to the container `labels`."""
        arrays: dict[str, Any] = {name: part(x) for name, x in self._asdict().items() if isinstance(x, np.ndarray)}
        return self._replace(
            **arrays,
            axis_names=labels.axis_names,
            tested=self.tested and (part(self.tested[0]), part(self.tested[1])),
            answers=self.answers and partial(_part_of, self.answers, part),
            labels=labels,
        )


def _part_of(answers: Callable[[Question], Any], part: Callable[[Array], Array], question: Question) -> Array:
    return part(answers(question))


class PlainSeparation(NamedTuple):
    """A separation as plain arrays of the input's shape, for plots."""

    video: Array  # the input as floats, with the background in its gaps
    background: Array
    foreground: Array
    mask: Array
    time_axis: int
    axis_names: tuple[str, ...] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Split:
    background: Any
    foreground: Any
    mask: Any
    method: Method
    converged: bool
    history: tuple[Step, ...] = ()
    _plain: PlainSeparation = field(repr=False)

    @property
    def iterations(self) -> int:
        return len(self.history)
