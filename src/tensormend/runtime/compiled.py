"""Loops that BLAS cannot do, compiled by Numba on first use and cached on disk."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")

_lock = threading.Lock()


def compiled(function: Callable[Arguments, Out]) -> Callable[Arguments, Out]:
    """Compile `function` when it is first called, so that importing the package does not import Numba.

    The compiled loop releases the GIL. It may reorder sums, but keeps the meaning of NaN and infinity.
    """
    dispatcher: Any = None

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Out:
        nonlocal dispatcher
        if dispatcher is None:
            with _lock:
                dispatcher = dispatcher or _dispatcher(function)
        return dispatcher(*arguments, **keywords)

    return call


def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba

    options = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache is writable
        return numba.njit(**options)(function)
