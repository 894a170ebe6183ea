"""Adding and dropping the components of a CP fit: to leave a local minimum, and to choose the rank."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from ...algebra.factors.cp import column_sizes, without_weakest
from ...algebra.factors.entries import Entries
from ...algebra.factors.spectral_start import Spectrum
from ...algebra.types import Array
from ...core.run import Run
from ...validation.search import EXACT, ladder
from ..ranked import pooled_error
from .fit import CPFit

STALLED = 2e-3  # a relative change at which a fit is good enough to be judged
_TRIAL_ROUNDS = 60
_SMALL = 200_000  # entries times rank: below this, a few more attempts take no time that anyone notices
_WORTHWHILE = 0.99  # a higher rank must cut the held-out error to this share
_HIGHEST_RANK = 70
_TELLING_PAIRS = 2000


class CPSearch:
    def __init__(self, entries: Entries, rng: np.random.Generator, run: Run) -> None:
        self.entries, self.rng, self.run = entries, rng, run

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self.entries)

    @cached_property
    def _has_mean(self) -> bool:
        return bool(abs(self.entries.values.mean()) > 0.3 * self.entries.values.std())

    @property
    def _is_thin(self) -> bool:
        """Whether a slice has too few pairs of entries that share a fibre for the spectrum to tell anything."""
        return len(self.entries) ** 2 < _TELLING_PAIRS * math.prod(self.entries.shape)

    def started(self, rank: int) -> CPFit:
        """Positive columns for data with a clear mean, which they find from very few entries. Else random signs."""
        values = self.entries.values
        if self._has_mean:
            columns = [self.rng.random((size, rank)) for size in self.entries.shape]
            columns[0] *= np.sign(values.mean())
        else:
            columns = [self.rng.standard_normal((size, rank)) for size in self.entries.shape]
        return CPFit(self.entries, _sized(columns, values))

    def settled(self, fit: CPFit, rounds: int = _TRIAL_ROUNDS) -> CPFit:
        for change in islice(fit.rounds(), rounds):
            self.run.progress.update(f"cp-als: trying rank {fit.rank}")
            if change < STALLED or fit.exact or self.run.out_of_time:
                break
        return fit

    def grown(self, fit: CPFit, count: int) -> CPFit:
        """`fit` with `count` more components, along the leading directions of its residual.

        In very thin data those directions are noise. If it has a clear mean, columns that lean towards the heaviest
        component still find their way, through the sums over each axis, which are far less thin.
        """
        residual = self.entries.values - self.entries.predicted(fit.factors)
        if self._has_mean and self._is_thin:
            sizes = column_sizes(fit.factors) + 1e-12
            heaviest = sizes.prod(0).argmax()
            leads = (factor[:, [heaviest]] / size[heaviest] for factor, size in zip(fit.factors, sizes, strict=True))
            columns = [lead + self.rng.standard_normal((len(lead), count)) / 2 for lead in leads]
        else:
            columns = self._spectrum.directions(residual, count, self.rng)
        factors = [np.hstack(pair) for pair in zip(fit.factors, _sized(columns, residual / 3), strict=True)]
        return CPFit(self.entries, factors, fit.noise / 100)

    def pruned(self, fit: CPFit, rank: int) -> CPFit:
        """`fit` without the components that the others can best stand in for."""
        factors = [factor.astype(np.float64) for factor in fit.factors]
        while factors[0].shape[1] > rank:
            factors = without_weakest(factors)
        return CPFit(self.entries, factors, fit.noise)

    def escaped(self, fit: CPFit) -> CPFit | None:
        """A clearly better fit of the same rank than one that has stalled, if a detour by a higher rank finds one."""
        for attempt in range(4 if len(self.entries) * fit.rank < _SMALL else 1):
            if fit.exact or self.run.out_of_time:
                break
            extra = max(2, fit.rank // 3)
            wider = self.settled(self.started(fit.rank + extra) if attempt % 2 else self.grown(fit, extra))
            if wider.noise < 0.8 * fit.noise:
                trial = self.settled(self.pruned(wider, fit.rank))
                if trial.misfit < 0.9 * fit.misfit:
                    return trial
        return None

    def best_from(self, fit: CPFit) -> CPFit:
        fit = self.settled(fit, 3 * _TRIAL_ROUNDS)
        while better := self.escaped(fit):
            fit = better
        return fit

    def tried(self, hidden: Array, rank: int | None, more: Sequence[Array] = ()) -> tuple[list[Array], float, float]:
        """The factors and the noise of the best fit to the entries that are not `hidden`, and its RMSE on the rest.

        `more` sets of entries to hide have a say in the rank.
        """
        run = self.run.inner(share=0.7)
        trial, *others = (CPSearch(self.entries.subset(~mask), self.rng, run) for mask in (hidden, *more))
        held_out = self.entries.subset(hidden)
        if rank is None:
            ladders = [other._ladder(self.entries.subset(mask)) for other, mask in zip(others, more, strict=True)]
            fit = trial._best_rank(held_out, ladders)
        else:
            fit = trial._best_start(held_out, rank)
        return fit.factors, fit.noise, held_out.rmse(fit.factors)

    def _best_start(self, held_out: Entries, rank: int) -> CPFit:
        """The better of a random start and a grown one. Growth is the safer where slices hold very unequal numbers."""
        fit = self.best_from(self.started(rank))
        if fit.exact or rank == 1:
            return fit
        grown = self.settled(self.started(1))
        for size in ladder(1, rank)[1:]:
            grown = self.settled(self.grown(grown, size - grown.rank))
        return min(fit, grown, key=lambda fit: held_out.rmse(fit.factors))

    def _ladder(self, held_out: Entries) -> Iterator[tuple[CPFit, float]]:
        """Fits of growing rank, each of which starts from the one before, and their errors."""
        shape = self.entries.shape
        most = max(1, min(_HIGHEST_RANK, math.prod(shape) // max(shape), int(1.5 * len(self.entries) / sum(shape))))
        fit = self.settled(self.started(1))
        for rank in ladder(1, most):
            if rank > 1:
                fit = self.settled(self.grown(fit, rank - fit.rank), max(15, min(_TRIAL_ROUNDS, 400 // rank)))
            yield fit, held_out.rmse(fit.factors)

    def _best_rank(self, held_out: Entries, others: list[Iterator[tuple[CPFit, float]]]) -> CPFit:
        """The fit whose rank predicts `held_out` best, and the entries of the other ladders too."""
        exact, bar, least, failures = EXACT * float(held_out.values.std()), math.inf, 0.0, 0
        for rungs in zip(self._ladder(held_out), *others, strict=False):
            failures += 1
            if (pooled := pooled_error(error for _, error in rungs)) < bar or math.isinf(bar):
                (best, least), before, bar, failures = rungs[0], least, _WORTHWHILE * pooled, 0
            if failures == (2 if best.rank > 2 else 3) or least <= exact or self.run.out_of_time:
                break

        # A steep last gain marks a true rank, which the ladder may have stepped over.
        while (best.exact or least < 0.8 * before) and best.rank > 1 and not self.run.out_of_time:
            fit = self.settled(self.pruned(best, best.rank - 1), 3 * _TRIAL_ROUNDS)
            if (found := held_out.rmse(fit.factors)) > max(least / _WORTHWHILE, exact) and not fit.exact:
                break
            best, least = fit, found
        return best


def _root_mean_square(values: Array) -> float:
    return math.sqrt(np.mean(np.square(values, dtype=np.float64)))


def _sized(columns: list[Array], values: Array) -> list[Array]:
    """`columns`, scaled so that their model is about as large as `values`."""
    power = np.prod([column.T @ column / len(column) for column in columns], 0).sum()
    gain = (_root_mean_square(values) / math.sqrt(power)) ** (1 / len(columns))
    return [column * gain for column in columns]
