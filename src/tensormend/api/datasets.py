"""Data sets: variables on the same axes are mended together, and those on others help them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..containers import Container, is_instance, is_lazy
from ..containers.stacked import Stacked, Variables, axes_of
from ..core.method import Verb
from ..core.notes import KeywordError, Note, Remark
from ..core.records import Question
from ..structure.codes import judged_codes
from .description import Description
from .result import Result

Recover = Callable[[Container, Description], tuple[Result, tuple[Note, ...]]]

# The fields of a result that go by variable, and what they hold for a variable that was not touched.
_FIELDS = {"was_filled": False, "domain": True, "outliers": False, "std": 0.0, "expected_error": None, "noise": None}
_PLAIN_FIELDS = ("_left", "_kinds", "_verdicts")
_CODES = ("missing", "keep")
_BY_VARIABLE = ("kinds", "bounds", "noise", *_CODES)  # the keywords that may be a mapping from names


def is_dataset(x: Any) -> bool:
    return isinstance(x, Variables) or is_instance(x, "xarray", "Dataset")


def recover_dataset(verb: Verb, x: Any, description: Description, recover: Recover) -> tuple[Result, tuple[Note, ...]]:
    """Mend each group of variables that has work to be done."""
    groups, notes = stacks(x, description)
    results: list[tuple[Stacked, Result]] = []
    containers = [own.reviewed(stack, elsewhere(x, stack)) for stack, own in groups] if description.apply else []
    for number, (stack, own) in enumerate(groups):
        # A file's variables were each asked for by name, and each gets a result.
        if not results or verb != "complete" or isinstance(x, Variables) or _may_have_gaps(stack, own):
            result, said = recover(containers[number] if containers else stack, own)
            results.append((stack, result))
            notes += said
    return merged(x, results), tuple(notes)


def elsewhere(x: Any, stack: Stacked) -> set[str]:
    """The variables of a data set that are not filled in this stack."""
    return {str(name) for name in x if name not in stack.parts}


def _may_have_gaps(stack: Stacked, description: Description) -> bool:
    if description.gaps is not None or description.observed is not None or is_lazy(stack.array) or stack.flags:
        return True
    table = stack.array[..., : len(stack.parts)].reshape(-1, len(stack.parts))
    return bool(description.missing is not None or np.isnan(table).any() or len(judged_codes(table)[0]))


def stacks(x: Any, description: Description) -> tuple[list[tuple[Stacked, Description]], list[Note]]:
    """The groups of variables that share their axes, the largest first, each with what the user said of it."""
    _check_names(x, description)
    variables, covariates, notes = _variables(x, description)
    groups: dict[frozenset[str], Variables] = {}
    for name, variable in variables.items():
        if name not in covariates:
            groups.setdefault(frozenset(axes_of(variable)), Variables())[name] = variable
    if not groups:
        raise ValueError(f"the Dataset has no variable of numbers to fill, among {', '.join(map(str, x)) or 'none'}")
    _check_axes(description, {name for axes in groups for name in axes})

    has_time = any(variable.time_axis is not None for parts in groups.values() for variable in parts.values())
    found = []
    for axes, parts in sorted(groups.items(), key=lambda group: -sum(one.array.size for one in group[1].values())):
        helpers = {name: one for name, one in variables.items() if name not in parts and axes & set(axes_of(one))}
        stack = Stacked(parts, helpers)
        own = for_group(description, parts)
        if has_time and stack.time_axis is None:
            own = replace(own, max_gap=None, extrapolate=True)
        found.append((stack, own))
    return found, notes


def _variables(x: Any, description: Description) -> tuple[Variables, list[Any], list[Note]]:
    """Each variable as a container, with any covariates from elsewhere; and the names of all covariates."""
    if isinstance(x, Variables):
        return x, description.covariate_names, []
    from ..containers.datasets import text_with_gaps, variables_of

    others = {f"covariate {number}": array for number, array in enumerate(description.covariate_arrays, 1)}
    with_kinds = description.kinds if isinstance(description.kinds, Mapping) else ()
    variables = variables_of(x, [*with_kinds, *description.covariate_names], others)
    notes: list[Note] = []
    if left := ", ".join(text_with_gaps(x, variables)):
        notes.append(Remark(f"the gaps in {left} stay, as they are not numbers; kinds= can name a category"))
    return variables, [*description.covariate_names, *others], notes


def _check_names(x: Any, description: Description) -> None:
    named = {keyword: value for keyword in _BY_VARIABLE if isinstance(value := getattr(description, keyword), Mapping)}
    known = {None, *x.keys(), *(_flag_names(x) if isinstance(x, Variables) else x.coords)}
    for keyword, names in (named | {"covariates": description.covariate_names}).items():
        if unknown := [name for name in names if name not in (known if keyword in _CODES else x.keys())]:
            choices = ", ".join(map(str, x))
            raise KeywordError.about(
                keyword, f"names {unknown[0]!r}, which is not a variable; the choices are {choices}"
            )


def _flag_names(variables: Mapping[Hashable, Container]) -> list[str]:
    return [flag.name for variable in variables.values() for flag in variable.flags]


def _listed(axes: Any) -> list[Any]:
    if isinstance(axes, str):
        return [axes]
    return list(axes) if isinstance(axes, list | tuple | Mapping) else []


def _check_axes(description: Description, known: set[str]) -> None:
    for keyword in ("coords", "ordered", "periodic"):
        for axis in _listed(getattr(description, keyword)):
            if isinstance(axis, str) and axis not in known:
                raise KeywordError.about(
                    keyword, f"names the axis {axis!r}, but the axes are {', '.join(sorted(known))}"
                )


def for_group(description: Description, parts: Mapping[Hashable, Container]) -> Description:
    """The description without what concerns other variables or other axes."""
    axes = set(axes_of(next(iter(parts.values()))))

    def fits(axis: Any) -> bool:
        return not isinstance(axis, str) or axis in axes

    changes: dict[str, Any] = {"covariates": None}  # the stack holds them as its helpers
    for keyword, value in vars(description).items():
        if keyword in _BY_VARIABLE and isinstance(value, Mapping):
            own = {None, *parts, *(_flag_names(parts) if keyword == "keep" else ())}
            changes[keyword] = {name: one for name, one in value.items() if name in own}
        elif keyword == "coords" and isinstance(value, Mapping):
            changes[keyword] = {axis: positions for axis, positions in value.items() if fits(axis)}
        elif keyword in ("ordered", "periodic") and _listed(value):
            changes[keyword] = list(filter(fits, _listed(value)))
        elif is_instance(value, "xarray", "DataArray") and not set(value.dims) <= axes:
            changes[keyword] = None
    return replace(description, **changes)


def merged(x: Any, results: Sequence[tuple[Stacked, Result]]) -> Result:
    """One result for the data set, from those of its groups. That for `Variables` holds dicts."""
    parts = {name: part for stack, result in results for name, part in _parts_of(stack, result)}
    fields: dict[str, Any] = {}
    for field, untouched in _FIELDS.items():
        by_name = {name: value for name, part in parts.items() if (value := getattr(part, field)) is not None}
        if by_name and not isinstance(x, Variables):
            from ..containers.datasets import as_dataset

            fields[field] = as_dataset(x, by_name, untouched)
        else:
            fields[field] = by_name or None
    first = results[0][1]
    answers = [result._answers for _, result in results if result._answers]
    return replace(
        first,
        data=_with(x, {name: part.data for name, part in parts.items()}),
        model=first.model if len(results) == 1 else None,
        converged=first.converged and all(result.converged for _, result in results),
        _answers=_JointAnswers(x, answers) if answers else None,
        _parts=parts,
        _listings=tuple(listing for _, result in results for listing in result._listings),
        **fields,
    )


def _parts_of(stack: Stacked, result: Result) -> Iterator[tuple[Hashable, Result]]:
    """The result of each variable by itself."""
    for name, container in stack.parts.items():
        cut = partial(stack.part, name)
        changes = {field: whole[name] for field in ("data", *_FIELDS) if (whole := getattr(result, field)) is not None}
        changes |= {field: cut(whole) for field in _PLAIN_FIELDS if (whole := getattr(result, field)) is not None}
        if result._plain:
            changes["_plain"] = result._plain.cut(cut, container)._replace(ordered=None)
        yield name, replace(result, model=None, _answers=None, _listings=(), **changes)


def _with(x: Any, parts: dict[Hashable, Any]) -> Any:
    return parts if isinstance(x, Variables) else x.assign(parts)


@dataclass(frozen=True, eq=False)
class _JointAnswers:
    """Quantiles and draws of a data set, from those of its groups, each of which draws with a seed of its own."""

    x: Any
    answers: list[Callable[[Question], Any]]

    def __call__(self, question: Question) -> Any:
        parts: dict[Hashable, Any] = {}
        for number, answer in enumerate(self.answers):
            parts |= answer(question._replace(seed=(*question.seed, number)))
        return _with(self.x, parts)
