"""Data sets: variables on the same axes are mended together, and those on others help them."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..containers import is_instance, is_lazy
from ..containers.stacked import Stacked, Variables, axes_of
from ..core.method import Verb
from ..core.notes import Note, Remark
from ..core.records import Question
from .description import Description
from .result import Result

Recover = Callable[[Stacked, Description], tuple[Result, tuple[Note, ...]]]
_FIELDS = {"was_filled": False, "domain": True, "outliers": False, "std": 0.0, "expected_error": None, "noise": None}


def is_dataset(x: Any) -> bool:
    return isinstance(x, Variables) or is_instance(x, "xarray", "Dataset")


def stacks(x: Any, description: Description) -> tuple[list[tuple[Stacked, Description]], list[Note]]:
    """The groups of variables that share their axes, the largest first, each with what the user said of it."""
    covariates, arrays = description.covariate_names, description.covariate_arrays
    by_name = {
        key: value for key in ("kinds", "bounds", "noise") if isinstance(value := getattr(description, key), Mapping)
    }
    for keyword, names in (by_name | {"covariates": covariates}).items():
        if unknown := [name for name in names if name not in x.keys()]:  # noqa: SIM118
            choices = ", ".join(map(str, x))
            raise ValueError(f"{keyword} names {unknown[0]!r}, which is not a variable; the choices are {choices}")
    variables, notes = x, list[Note]()
    if not isinstance(x, Variables):
        from ..containers.datasets import text_with_gaps, variables_of

        others = {f"covariate {number}": one for number, one in enumerate(arrays, 1)}
        variables = variables_of(x, [*by_name.get("kinds", ()), *covariates], others)
        covariates += others
        if left := ", ".join(text_with_gaps(x, variables)):
            notes.append(Remark(f"the gaps in {left} stay, as they are not numbers; kinds= can name a category"))
    groups: dict[frozenset[str], Variables] = {}
    for name, one in variables.items():
        if name not in covariates:
            groups.setdefault(frozenset(axes_of(one)), Variables())[name] = one
    if not groups:
        raise ValueError(f"the Dataset has no variable of numbers to fill, among {', '.join(map(str, x)) or 'none'}")
    _check_axes(description, {name for axes in groups for name in axes})

    found, timed = [], any(one.time_axis is not None for parts in groups.values() for one in parts.values())
    for axes, parts in sorted(groups.items(), key=lambda group: -sum(one.array.size for one in group[1].values())):
        helpers = {name: one for name, one in variables.items() if name not in parts and axes & set(axes_of(one))}
        stack, own = Stacked(parts, helpers), _for_group(description, axes, parts)
        found.append(
            (stack, replace(own, max_gap=None, extrapolate=True) if timed and stack.time_axis is None else own)
        )
    return found, notes


def _listed(axes: Any) -> list[Any]:
    return [axes] if isinstance(axes, str) else list(axes) if isinstance(axes, list | tuple | Mapping) else []


def _check_axes(description: Description, known: set[str]) -> None:
    for keyword in ("coords", "ordered", "periodic"):
        for axis in _listed(getattr(description, keyword)):
            if isinstance(axis, str) and axis not in known:
                raise ValueError(f"{keyword} names the axis {axis!r}, but the axes are {', '.join(sorted(known))}")


def _for_group(description: Description, axes: frozenset[str], parts: Variables) -> Description:
    """Without what concerns other variables or other axes."""

    def fits(axis: Any) -> bool:
        return not isinstance(axis, str) or axis in axes

    changes: dict[str, Any] = {"covariates": None}
    for key, value in vars(description).items():
        if key in ("kinds", "bounds", "noise", "coords") and isinstance(value, Mapping):
            changes[key] = {
                name: one for name, one in value.items() if (fits(name) if key == "coords" else name in parts)
            }
        elif key in ("ordered", "periodic") and _listed(value):
            changes[key] = list(filter(fits, _listed(value)))
        elif is_instance(value, "xarray", "DataArray") and key != "covariates" and not set(value.dims) <= axes:
            changes[key] = None
    return replace(description, **changes)


def recover_dataset(verb: Verb, x: Any, description: Description, recover: Recover) -> tuple[Result, tuple[Note, ...]]:
    """The result for `Variables` holds dicts."""
    groups, notes = stacks(x, description)
    results, parts = list[Result](), dict[Hashable, Result]()
    for stack, own in groups:
        if not results or verb != "complete" or isinstance(x, Variables) or _may_have_gaps(stack, own):
            result, said = recover(stack, own)
            results.append(result)
            parts |= parts_of(stack, result)
            notes += said
    fields: dict[str, Any] = {}
    for field, otherwise in _FIELDS.items():
        own_parts = {name: value for name, part in parts.items() if (value := getattr(part, field)) is not None}
        if own_parts and not isinstance(x, Variables):
            from ..containers.datasets import as_dataset

            fields[field] = as_dataset(x, own_parts, otherwise)
        else:
            fields[field] = own_parts or None
    first, answers = results[0], [result._answers for result in results if result._answers]
    return replace(
        first,
        data=_with(x, {name: part.data for name, part in parts.items()}),
        model=first.model if len(results) == 1 else None,
        converged=first.converged and all(result.converged for result in results),
        _answers=_Together(x, answers) if answers else None,
        _parts=parts,
        **fields,
    ), tuple(notes)


def _may_have_gaps(stack: Stacked, description: Description) -> bool:
    masked = description.gaps is not None or description.observed is not None
    return masked or is_lazy(stack.array) or bool(np.isnan(stack.array[..., : len(stack.parts)]).any())


def parts_of(stack: Stacked, result: Result) -> Iterator[tuple[Hashable, Result]]:
    for name, container in stack.parts.items():
        cut = partial(stack.part, name)
        changes = {field: whole[name] for field in ("data", *_FIELDS) if (whole := getattr(result, field)) is not None}
        changes |= {field: cut(whole) for field in ("_left", "_kinds") if (whole := getattr(result, field)) is not None}
        plain = result._plain and result._plain.cut(cut, container)._replace(ordered=None)
        yield name, replace(result, model=None, _plain=plain, _answers=None, **changes)


def _with(x: Any, parts: dict[Hashable, Any]) -> Any:
    return parts if isinstance(x, Variables) else x.assign(parts)


@dataclass(frozen=True, eq=False)
class _Together:
    x: Any
    answers: list[Callable[[Question], Any]]

    def __call__(self, question: Question) -> Any:
        parts = (answer(question._replace(seed=(*question.seed, n))) for n, answer in enumerate(self.answers))
        return _with(self.x, {name: one for part in parts for name, one in part.items()})
