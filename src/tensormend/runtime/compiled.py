"""Loops that BLAS cannot do, compiled by Numba on first use and cached on disk."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")

SMALL = 8192  # entries
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
_lock = threading.Lock()


def compiled(function: Callable[Arguments, Out]) -> Callable[Arguments, Out]:
    """Compile `function` when it is first called, so that importing the package does not import Numba.

    The compiled loop releases the GIL. It may reorder sums, but keeps the meaning of NaN and infinity.
    """
    dispatchers: dict[bool, Any] = {}

    def dispatcher(cached: bool) -> Any:
        with _lock:
            if cached not in dispatchers:
                import numba

                dispatchers[cached] = numba.njit(cache=cached, **_OPTIONS)(function)
            return dispatchers[cached]

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Out:
        if False not in dispatchers:
            try:
                return (dispatchers.get(True) or dispatcher(True))(*arguments, **keywords)
            except Exception:  # a cache that is damaged, full or read-only can fail in any way
                with suppress(Exception):
                    dispatchers[True].recompile()  # which empties it, for the next process
        return dispatcher(False)(*arguments, **keywords)

    return call


def unless_small(
    plain: Callable[Arguments, Out],
) -> Callable[[Callable[Arguments, Out]], Callable[Arguments, Out]]:
    """Let the `plain` NumPy twin of a compiled loop serve small arrays, so that a first small job compiles nothing."""

    def choosing(loop: Callable[Arguments, Out]) -> Callable[Arguments, Out]:
        @wraps(loop)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Out:
            is_small = max(getattr(one, "size", 0) for one in arguments) <= SMALL
            return (plain if is_small else loop)(*arguments, **keywords)

        return call

    return choosing
