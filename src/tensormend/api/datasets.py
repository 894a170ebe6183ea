"""An xarray Dataset: variables on the same dimensions are mended together, and those on others help them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..containers.datasets import DatasetContainer, is_numeric
from ..core.notes import Note, Remark
from ..core.records import Question
from .call import Description
from .result import Result

Recover = Callable[[DatasetContainer, Description], tuple[Result, tuple[Note, ...]]]


def recover_dataset(
    x: xr.Dataset, description: Description, repairs: bool, recover: Recover
) -> tuple[Result, tuple[Note, ...]]:
    given = description.covariates
    given = [] if given is None else list(given) if isinstance(given, list | tuple | set) else [given]
    arrays = {f"covariate {n}": one for n, one in enumerate(given, 1) if np.ndim(one)}
    if not all(isinstance(one, xr.DataArray) for one in arrays.values()):
        raise ValueError("beside a Dataset, a covariate is the name of a variable, or a DataArray")
    covariates = [one for one in given if not np.ndim(one)]
    by_name = {key: value for key in ("kinds", "bounds") if isinstance(value := getattr(description, key), Mapping)}
    for keyword, names in (by_name | {"covariates": covariates}).items():
        if unknown := [name for name in names if name not in x.data_vars]:
            choices = ", ".join(map(str, x.data_vars))
            raise ValueError(f"{keyword} names {unknown[0]!r}, which is not a variable; the choices are {choices}")
    edges = {variable.attrs.get("bounds") for variable in x.variables.values()}
    usable = [
        name
        for name, one in x.data_vars.items()
        if one.ndim and name not in edges and is_numeric(one, name in by_name.get("kinds", ()))
    ]
    groups: dict[frozenset[Hashable], list[Hashable]] = {}
    for name in usable:
        if name not in covariates:
            groups.setdefault(frozenset(x[name].dims), []).append(name)
    if not groups:
        raise ValueError(
            f"the Dataset has no variable of numbers to fill, among {', '.join(map(str, x.data_vars)) or 'none'}"
        )

    results, notes = list[Result](), list[Note]()
    for dims, names in sorted(groups.items(), key=lambda group: -sum(x[name].size for name in group[1])):
        own = _for_group(description, dims, names)
        masked = own.gaps is not None or own.observed is not None
        if results and not (repairs or masked or any(x[name].chunks or x[name].isnull().any() for name in names)):
            continue
        helpers = {name: x[name] for name in usable if name not in names} | arrays
        result, said = recover(
            DatasetContainer(x, names, {k: v for k, v in helpers.items() if dims & set(v.dims)}), own
        )
        results.append(result)
        notes += said
    if left := [
        str(name)
        for name, one in x.data_vars.items()
        if name not in usable and one.dtype == object and one.isnull().any()
    ]:
        notes.append(Remark(f"the gaps in {', '.join(left)} stay, as they are not numbers; kinds= can name a category"))

    def merged(field: str, otherwise: Any = None) -> Any:
        parts = [getattr(result, field) for result in results]
        if parts[0] is None:
            return None
        rest = (
            {name: xr.full_like(x[name], otherwise, type(otherwise)) for name in x.data_vars}
            if otherwise is not None
            else {}
        )
        return xr.Dataset(rest | {name: one for part in parts for name, one in part.items()})

    first, answers = results[0], [result._answers for result in results if result._answers]
    return replace(
        first,
        data=x.assign({name: one for result in results for name, one in result.data.items()}),
        was_filled=merged("was_filled", False),
        domain=merged("domain", True),
        outliers=merged("outliers", False),
        std=merged("std", 0.0),
        expected_error=merged("expected_error"),
        model=first.model if len(results) == 1 else None,
        converged=first.converged and all(result.converged for result in results),
        _answers=_Together(x, answers) if answers else None,
    ), tuple(notes)


def _for_group(description: Description, dims: frozenset[Hashable], names: list[Hashable]) -> Description:
    """Without what concerns other variables or other dimensions."""

    def fits(axis: Any) -> bool:
        return not isinstance(axis, str) or axis in dims

    changes: dict[str, Any] = {"covariates": None}
    for key, value in vars(description).items():
        if key in ("kinds", "bounds", "coords") and isinstance(value, Mapping):
            changes[key] = {
                name: one for name, one in value.items() if (fits(name) if key == "coords" else name in names)
            }
        elif key in ("ordered", "periodic") and isinstance(value, str | list | tuple):
            changes[key] = list(filter(fits, [value] if isinstance(value, str) else value))
        elif key in ("gaps", "observed", "domain") and isinstance(value, xr.DataArray) and not set(value.dims) <= dims:
            changes[key] = None
    return replace(description, **changes)


@dataclass(frozen=True, eq=False)
class _Together:
    x: xr.Dataset
    answers: list[Callable[[Question], Any]]

    def __call__(self, question: Question) -> xr.Dataset:
        parts = (answer(question._replace(seed=(*question.seed, n))) for n, answer in enumerate(self.answers))
        return self.x.assign({name: one for part in parts for name, one in part.items()})
