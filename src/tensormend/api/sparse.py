"""`complete` on a list of observed entries. The dense tensor is never formed."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..core import checks
from ..core.loop import follow
from ..core.method import Fit, Method, Verb
from ..core.notes import Note, Remark
from ..core.run import Run
from ..core.sparse_inputs import read_sparse
from ..solvers.cp.cp_als import CPALS, cp_steps
from ..solvers.cp.fit import CPFit
from ..solvers.cp.search import CPSearch
from .description import Description
from .result import Result, SparseResult

_HELD_OUT = 0.1
_MOST_HELD_OUT = 50_000
_NO_BETTER = 0.98  # of the mean's error

_INSTEAD = {
    "gaps": "leave those entries out",
    "observed": "the entries that it lists are the observed ones",
    "domain": "ask result.model.at only for the entries that exist",
    "ordered": "its model treats every axis as unordered",
    "bounds": "clip what result.model.at returns",
    "tensorize": "reshape the sparse array itself",
    **dict.fromkeys(("coords", "periodic", "covariates", "kinds", "max_gap"), "pass a dense array"),
}


def recover_sparse(
    verb: Verb, x: Any, method: Method, description: Description, run: Run
) -> tuple[Result, tuple[Note, ...]]:
    """Fit a CP model to the listed entries. Held-out entries choose its rank, and measure its error."""
    cp = _checked(verb, method, description, run)
    rng = np.random.default_rng(checks.integer("seed", description.seed, 0))
    given = read_sparse(x)
    entries = given.entries
    cp.check_memory(entries.shape)
    hidden = np.zeros(len(entries), bool)
    hidden[rng.choice(len(entries), min(int(_HELD_OUT * len(entries)), _MOST_HELD_OUT), replace=False)] = True
    search = CPSearch(entries, rng, run)
    if hidden.any():
        factors, noise, error = search.tried(hidden, cp.rank)
        fit = CPFit(entries, factors, noise)
    else:
        fit = search.started(cp.rank or 1)
        error = None
    cp = replace(cp, rank=fit.rank)

    def finish(factors: list[Array]) -> Fit:
        return Fit(np.concatenate(factors), given.model(factors))  # the loop checks that an estimate is finite

    outcome = follow(cp, cp_steps(search, fit, finish, escapes=False), run)

    notes = (*given.notes, *_doubts(entries.values, hidden, error, given.scale), *outcome.notes)
    result = SparseResult(
        data=None,
        was_filled=None,
        domain=None,
        expected_error=None if error is None else np.asarray(error * given.scale),
        model=outcome.fit.model,
        method=cp,
        converged=outcome.converged,
        history=outcome.history,
    )
    return result, notes


def _doubts(values: Array, hidden: Array, error: float | None, scale: float) -> list[Note]:
    """A note if the fit could not be tested, or if it does no better on the `hidden` values than their mean."""
    if error is None:
        return [Remark(f"{len(values)} entries are too few to test the fit on; its values are a guess")]
    spread = float(values[hidden].std(dtype=np.float64))
    if error <= _NO_BETTER * spread or not np.ptp(values):
        return []
    return [
        Remark(
            f"the fit is no better than the mean: its RMSE on held-out entries is {error * scale:.3g}, and the "
            f"mean's {spread * scale:.3g}; the tensor is not of low rank, or too few of its entries are listed"
        )
    ]


def _checked(verb: Verb, method: Method, description: Description, run: Run) -> CPALS:
    """The method to run. Whatever needs a dense array is refused."""
    if verb != "complete":
        raise ValueError("only complete takes sparse input; pass a dense array, with NaN for the gaps")
    if not isinstance(method, CPALS) and method.name != "auto":
        raise ValueError(f"{method.name} needs a dense array; for sparse input, use method='cp-als', or leave it out")
    for name, instead in _INSTEAD.items():
        if (value := getattr(description, name)) is not None and not (name == "tensorize" and value is False):
            raise ValueError(f"{name}= is not for sparse input: {instead}")
    if run.uncertainty:
        raise ValueError("uncertainty= is not for sparse input; result.expected_error gives the RMSE to expect")
    return method if isinstance(method, CPALS) else CPALS()
