"""The limits and the listeners of one call."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ..runtime.progress import Progress
from . import checks


@dataclass(frozen=True, slots=True)
class Step:
    """One round of a method.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    change : float
        The relative change that `tol` is compared with.
    objective : float
        What the method minimises, on the data divided by its largest observed size.
    seconds : float
        Since the call began.
    """

    iteration: int
    change: float
    objective: float
    seconds: float


@dataclass(frozen=True)
class Run:
    max_iter: int | None = None  # None leaves it to the method, like `tol`
    tol: float | None = None
    deadline: float = math.inf
    callback: Callable[[Step], object] | None = None
    progress: Progress = field(default_factory=Progress)
    started: float = field(default_factory=time.perf_counter)
    # Ctrl-C reaches the main thread only; this stops the fits that run on the others.
    abandoned: threading.Event = field(default_factory=threading.Event)
    purpose: str = ""
    uncertainty: bool = False
    sensitivity: float = 1.0
    is_part: bool = False  # the data is a part of that on which the method made its choices
    slack: float = 1.0  # above 1, iterative solves within a round are less exact

    @classmethod
    def checked(cls, max_iter: Any, tol: Any, time_limit: Any, callback: Any, progress: bool | None) -> "Run":
        if callback is not None and not callable(callback):
            raise ValueError(f"callback must be a function of one Step, not {callback!r}")
        unlimited = time_limit is None or time_limit == math.inf
        return cls(
            None if max_iter is None else checks.integer("max_iter", max_iter),
            None if tol is None else checks.number("tol", tol),
            math.inf if unlimited else time.perf_counter() + checks.number("time_limit", time_limit),
            callback,
            Progress(progress),
        )

    @property
    def out_of_time(self) -> bool:
        return time.perf_counter() >= self.deadline or self.abandoned.is_set()

    def inner(
        self, purpose: str = "", *, share: float = 1, max_iter: int | None = None, tol: float | None = None
    ) -> "Run":
        """A run for a fit inside this one, which the user's callback does not see. It gets a share of the time left."""
        now = time.perf_counter()
        deadline = now + share * (self.deadline - now)
        return replace(
            self,
            max_iter=max_iter,
            tol=tol,
            deadline=deadline,
            callback=None,
            purpose=purpose or self.purpose,
            uncertainty=False,
        )
