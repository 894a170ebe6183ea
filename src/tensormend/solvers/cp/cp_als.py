"""CP on the observed entries: the model of Acar, Dunlavy, Kolda and Mørup, "Scalable tensor factorizations for
incomplete data", 2011, by alternating least squares."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

from ...algebra.factors.cp import cp_to_array
from ...algebra.factors.entries import Entries
from ...algebra.types import Array
from ...core.method import Fit, Iterate
from ...core.problem import Problem
from ...core.run import Run
from ...models.cp import normalized_cp
from ..ranked import RankedMethod, steady_holdouts
from .fit import CPFit
from .search import STALLED, CPSearch


@dataclass(frozen=True)
class CPALS(RankedMethod):
    """A sum of `rank` outer products, fitted on the list of observed entries, so that the cost follows their number.

    Parameters
    ----------
    rank : int, optional
        By default it is chosen on held-out entries, each rank starting from the one before.

    Notes
    -----
    The ridge is estimated from the data and vanishes with the residual: noisy tables are not overfitted, and exact
    tensors are recovered to about `tol`/100. A fit that stalls tries to leave its local minimum by way of a higher
    rank.

    Examples
    --------
    >>> import numpy as np
    >>> import tensormend as tm
    >>> x = np.einsum("i,j,k->ijk", *np.random.default_rng(0).random((3, 8)))
    >>> tm.complete(x, gaps=np.eye(8, dtype=bool), method=tm.methods.CPALS(rank=1)).model
    CP(shape=(8, 8, 8), rank=1)
    """

    name = "cp-als"
    default_tol = 2e-4

    def steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        search, start = cp_start(problem, self.rank, run)

        def finish(factors: list[Array]) -> Fit:
            return Fit(cp_to_array(factors), normalized_cp(factors), method=replace(self, rank=start.rank))

        return cp_steps(search, start, finish, escapes=self.rank is not None)


def cp_start(problem: Problem, rank: int | None, run: Run) -> tuple[CPSearch, CPFit]:
    """A random start of a given rank, or else the best fit to the entries that were not held out."""
    search = CPSearch(Entries.of(problem.values, problem.observed), problem.rng(), run)
    if rank is not None or not (holdouts := steady_holdouts(problem, run)):
        return search, search.started(rank or 1)
    hidden, *more = (~holdout.train.observed[problem.observed] for holdout in holdouts)
    chooser = CPSearch(search.entries, holdouts[0].train.rng(), run)
    return search, CPFit(search.entries, *chooser.tried(hidden, None, more)[:2])


def cp_steps(search: CPSearch, fit: CPFit, finish: Callable[[list[Array]], Fit], escapes: bool) -> Iterator[Iterate]:
    """The rounds of `fit`. With `escapes`, it looks for a better minimum whenever it stalls, until that fails."""
    rounds = fit.rounds()
    for number in count():
        change = max(next(rounds), float(not number))  # one round shows no trend
        if escapes and change < STALLED:
            better = search.escaped(fit)
            escapes = better is not None
            if better is not None:
                fit, rounds, change = better, better.rounds(), 1.0
        yield Iterate(change, fit.misfit / 2, partial(finish, fit.factors))
