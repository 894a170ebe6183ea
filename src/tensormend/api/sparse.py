"""`complete` on a list of observed entries. The dense tensor is never formed."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..algebra.types import Array
from ..core import checks
from ..core.loop import follow
from ..core.method import Fit, Method
from ..core.notes import Note, Remark
from ..core.records import Recovery
from ..core.run import Run
from ..core.sparse_inputs import read_sparse
from ..solvers.cp.cp_als import CPALS, cp_steps
from ..solvers.cp.fit import CPFit
from ..solvers.cp.search import CPSearch
from .call import Description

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


def recover_sparse(x: Any, method: Method, description: Description, run: Run) -> tuple[Recovery, tuple[Note, ...]]:
    cp = _checked(method, description, run)
    rng = np.random.default_rng(checks.integer("seed", description.seed, 0))
    given = read_sparse(x)
    entries, notes = given.entries, given.notes
    cp.check_memory(entries.shape)
    hidden = np.zeros(len(entries), bool)
    hidden[rng.choice(len(entries), min(int(_HELD_OUT * len(entries)), _MOST_HELD_OUT), replace=False)] = True
    search = CPSearch(entries, rng, run)
    if hidden.any():
        factors, noise, error = search.tried(hidden, cp.rank)
        fit = CPFit(entries, factors, noise)
    else:
        fit, error = search.started(cp.rank or 1), None
    cp = replace(cp, rank=fit.rank)

    def finish(factors: list[Array]) -> Fit:
        return Fit(np.concatenate(factors), given.model(factors))  # the loop checks that an estimate is finite

    outcome = follow(cp, cp_steps(search, fit, finish, escapes=False), run)

    if error is None:
        notes += (Remark(f"{len(entries)} entries are too few to test the fit on; its values are a guess"),)
    elif error > _NO_BETTER * (spread := float(entries.values[hidden].std(dtype=np.float64))) and np.ptp(
        entries.values
    ):
        notes += (
            Remark(
                f"the fit is no better than the mean: its RMSE on held-out entries is {error * given.scale:.3g}, and "
                f"the mean's {spread * given.scale:.3g}; the tensor is not of low rank, or too few of its entries are "
                "listed"
            ),
        )
    found = Recovery(
        data=None,
        was_filled=None,
        domain=None,
        expected_error=None if error is None else np.asarray(error * given.scale),
        model=outcome.fit.model,
        method=cp,
        converged=outcome.converged,
        history=outcome.history,
    )
    return found, (*notes, *outcome.notes)


def _checked(method: Method, description: Description, run: Run) -> CPALS:
    if method.keeps_inliers or "complete" not in method.jobs:
        raise ValueError("only complete takes sparse input; pass a dense array, with NaN for the gaps")
    if not isinstance(method, CPALS) and method.name != "auto":
        raise ValueError(f"{method.name} needs a dense array; for sparse input, use method='cp-als', or leave it out")
    for name, instead in _INSTEAD.items():
        if (value := getattr(description, name)) is not None and not (name == "tensorize" and value is False):
            raise ValueError(f"{name}= is not for sparse input: {instead}")
    if run.uncertainty:
        raise ValueError("uncertainty= is not for sparse input; result.expected_error gives the RMSE to expect")
    return method if isinstance(method, CPALS) else CPALS()
