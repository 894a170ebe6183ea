"""The keywords with which the user describes the data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..containers import Container, unpack
from ..containers.joined import WithCovariates
from ..review.reviewed import Reviewed
from ..review.rows import Review

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True, kw_only=True)
class Description:
    """The keywords as they were given. `complete` documents them, and `prepare` checks them against the data."""

    gaps: Any = None
    observed: Any = None
    missing: Any = None
    keep: Any = None
    domain: Any = None
    ordered: Any = None
    bounds: Any = None
    tensorize: Any = None
    seed: int = 0
    coords: Any = None
    periodic: Any = None
    covariates: Any = None
    kinds: Any = None
    max_gap: Any = None
    extrapolate: bool = True
    noise: Any = None
    apply: Review | None = None

    @property
    def covariate_names(self) -> list[Any]:
        """The covariates that are columns or variables of the data itself."""
        return [covariate for covariate in self._covariates if np.ndim(covariate) == 0]

    @property
    def covariate_arrays(self) -> list[Any]:
        """The covariates that come from elsewhere."""
        return [covariate for covariate in self._covariates if np.ndim(covariate) > 0]

    @property
    def _covariates(self) -> list[Any]:
        if self.covariates is None:
            return []
        if isinstance(self.covariates, list | tuple | set):
            return list(self.covariates)
        return [self.covariates]

    @property
    def limits_runs(self) -> bool:
        """Whether some runs of gaps along time are to stay empty."""
        return self.max_gap is not None or not self.extrapolate

    def unpacked(self, x: Any, lazy: bool = False) -> Container:
        """The user's object as a container, with any arrays of covariates beside its own values.

        A column of a table that a keyword names counts as values, even if it looks like a key or holds text.
        """
        kinds = self.kinds if isinstance(self.kinds, Mapping) else {}
        bounds = self.bounds if isinstance(self.bounds, Mapping) else {}
        categories = [name for name, kind in kinds.items() if kind == "category"]
        container = unpack(
            x,
            lazy=lazy,
            named=[*kinds, *self.covariate_names, *bounds],
            categories=categories or self.kinds == "category",
        )
        container = self.reviewed(container)
        if self.covariate_arrays:
            return WithCovariates(container, self.covariate_arrays)
        return container

    def reviewed(self, container: Container, elsewhere: Collection[str] = ()) -> Container:
        """With the events of `apply` taken out, but for those of the variables that lie `elsewhere` in a data set."""
        if self.apply is None:
            return container
        by_name = self.missing.values() if isinstance(self.missing, Mapping) else [self.missing]
        codes = [code for own in by_name for code in np.ravel(list(own) if isinstance(own, set) else own)]
        return Reviewed(container, self.apply, [float(code) for code in codes if isinstance(code, Real)], elsewhere)
