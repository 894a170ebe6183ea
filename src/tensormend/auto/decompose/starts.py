"""A race among several starts of one fit. Its objective has many minima, and a start finds only the one below it."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ...core.loop import Outcome, follow
from ...core.method import Iterate, Method
from ...core.run import Run

_EXACT = 1e-8  # of the loss of a model that explains nothing
_MOST_STARTS = 12
_SPARE_WORK = 6 * 10**6  # entries times components, over all starts beyond the second
_UNANIMOUS = 5  # starts: if so many all end alike, more are not worth their time
_ALIKE = 1e-3  # of the objective
_HEAT_ROUNDS = 150
_HEAT_SLACK = 3  # times the tolerance
_FINALISTS = 3


class Starts(NamedTuple):
    most: int
    is_given: bool = False  # by the user, and then all of them are run

    @classmethod
    def affordable(cls, work: int) -> "Starts":
        """For a fit each of whose rounds costs `work`, in entries times components."""
        return cls(min(_MOST_STARTS, 2 + _SPARE_WORK // max(1, work)))


ONE = Starts(1)


class Race(NamedTuple):
    finalists: list[Outcome]  # the best first
    starts: int
    margin: float | None = None  # by which the loss of the second best start is larger, as a share


def raced(method: Method, descents: Iterator[Iterator[Iterate]], starts: Starts, size: float, run: Run) -> Race:
    """Follow each descent until it slows down, and the best few to their ends. `size` is the loss of no model."""
    if starts.most == 1:
        return Race([follow(method, next(descents), run)], 1)
    tol = method.default_tol if run.tol is None else run.tol
    exact = _EXACT * size / 2
    leaders: list[tuple[float, Iterator[Iterate]]] = []
    objectives: list[float] = []
    heats = run.inner(share=0.7)
    for rounds in islice(descents, starts.most):
        run.progress.update(f"{method.name}, start {len(objectives) + 1} of {starts.most}")
        for last in islice(rounds, min(_HEAT_ROUNDS, (run.max_iter or method.default_max_iter) // 2 + 1)):
            if last.change < _HEAT_SLACK * tol or last.objective <= exact or heats.out_of_time:
                break
        objectives.append(last.objective)
        leaders = sorted([*leaders, (last.objective, rounds)], key=lambda leader: leader[0])[:_FINALISTS]
        is_unanimous = len(objectives) >= _UNANIMOUS and max(objectives) <= (1 + _ALIKE) * min(objectives)
        are_exact = len(leaders) > 1 and leaders[1][0] <= exact
        if heats.out_of_time or (not starts.is_given and (is_unanimous or are_exact)):
            break
    finalists = sorted((follow(method, rounds, run) for _, rounds in leaders), key=_objective)
    if len(finalists) == 1:
        return Race(finalists, 1)
    least, second = map(_objective, finalists[:2])
    return Race(finalists, len(objectives), (second - least) / (max(least, exact) or 1))


def _objective(outcome: Outcome) -> float:
    return outcome.history[-1].objective
