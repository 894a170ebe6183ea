"""Reasons not to read a decomposition's factors at face value."""

from collections.abc import Iterator

import numpy as np

from ...algebra.modes import other_axes, squared_norm
from ...core.notes import Note, Remark
from ...core.problem import Problem
from ...models.cp import CP
from .targets import RankFit

_SIGNED = 1 / 3  # of the sum of squares: noise alone puts less than this below zero, unless it drowns the data
_DOMINANT = 0.9
_OPPOSED = -0.85  # the cosine at which two components are degenerate (Krijnen, 1993)
_ALIKE = 0.85  # a lower congruence means another component (Lorenzo-Seva and ten Berge, 2006)
_AS_GOOD = 0.02  # of the best loss
_EXACT = 1e-4


def doubts_of_data(problem: Problem, is_nonnegative: bool) -> Iterator[Note]:
    for number, axis in enumerate(problem.axes):
        if axis.role == "variable" and problem.shape[number] > 2:
            squares = np.square(np.abs(problem.values)).sum(other_axes(problem.order, number))
            if squares.max() > _DOMINANT * squares.sum():
                held = f"{axis.slices([int(squares.argmax())])} holds {squares.max() / squares.sum():.0%}"
                yield Remark(f"{held} of the sum of squares, so the model all but ignores the others; scale them")
    if is_nonnegative:
        share = squared_norm(np.minimum(problem.values, 0)) / (squared_norm(problem.values) or 1)
        if share > _SIGNED:
            yield Remark(f"{share:.0%} of the sum of squares lies below 0, where a nonnegative model cannot follow")


def doubts_of_fit(fit: RankFit) -> Iterator[Note]:
    """Whether the components of a CP model can be read one by one."""
    model = fit.model
    if not isinstance(model, CP) or fit.error < _EXACT:
        return
    cosines = np.prod([factor.conj().T @ factor for factor in model.factors], 0).real
    if sum(size > 1 for size in model.shape) > 2 and cosines.min() < _OPPOSED:
        first, second = sorted(divmod(int(cosines.argmin()), model.rank))
        advice = "" if model.factors[0].dtype.kind == "c" else " or pass nonnegative=True"
        yield Remark(
            f"components {first} and {second} nearly cancel, so they mean nothing apart; "
            f"for factors that can be read, lower the rank{advice}"
        )
    elif model.agreement is not None and model.agreement < _ALIKE and (fit.margin or 0) < _AS_GOOD:
        yield Remark(
            f"another start fits almost as well with other components (their agreement is {model.agreement:.2f}); "
            "for factors that can be read, lower the rank"
        )
