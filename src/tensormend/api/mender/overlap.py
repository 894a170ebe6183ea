"""One result for rows of which a mender has seen the first before: those are filled apart from the new ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...algebra.types import Array, Shape
from ...core.records import Question, Recovery


@dataclass(frozen=True)
class Joint:
    """Puts two arrays in one of this `shape`. Each of the three has a first row that only stands for the past."""

    shape: Shape
    n_old: int  # steps
    n_new: int

    def __call__(self, old: Any, new: Any) -> Any:
        if old is None and new is None:
            return None
        joined = np.zeros(self.shape, np.result_type(*(x for x in (old, new) if x is not None)))
        for part, n_steps, start in (old, self.n_old, 1), (new, self.n_new, self.shape[0] - self.n_new):
            if part is not None:
                joined[start : start + n_steps] = np.broadcast_to(part, (n_steps + 1, *self.shape[1:]))[1:]
        return joined

    def of(self, old: Recovery, new: Recovery) -> Recovery:
        assert old._plain and new._plain
        arrays = ("data", "was_filled", "domain", "outliers", "std")
        changes = {name: self(getattr(old, name), getattr(new, name)) for name in (*arrays, "_left")}
        before = self(old._plain.before, new._plain.before)
        plain = new._plain._replace(before=before, after=changes["data"], **{one: changes[one] for one in arrays[1:]})
        answers = None
        if old._answers and new._answers:
            answers = _JointAnswers(self, old._answers, new._answers)
        expected_error = np.maximum(old.expected_error, new.expected_error)
        return replace(new, **changes, expected_error=expected_error, _plain=plain, _answers=answers)


@dataclass(frozen=True, eq=False)
class _JointAnswers:
    joint: Joint
    old: Callable[[Question], Array]
    new: Callable[[Question], Array]

    def __call__(self, question: Question) -> Array:
        return self.joint(self.old(question._replace(seed=(*question.seed, 1))), self.new(question))
