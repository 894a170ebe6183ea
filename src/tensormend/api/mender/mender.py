"""`Mender`: mends other data of the series that it was fitted on."""

import os
from typing import Any

from ...auto.complete.method import Auto
from ...containers import Container, unpack
from ...containers.aligned import passed_through
from ...containers.stacked import Stacked, Variables
from ...core import checks
from ...core.notes import KeywordError, Note, Remark
from ...core.run import Run
from ...review.rows import review_of
from ..call import running, warn
from ..datasets import elsewhere, for_group, is_dataset, merged
from ..description import Description
from ..result import Result
from . import file
from .group import Group, Request
from .schema import Contents, as_tree, from_tree
from .state import State
from .timeless import Timeless


class Mender:
    """What `fit` has learned. It is made by `fit` and by `load_mender`."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def method(self) -> Auto:
        """What it found and chose, as on a `Result`."""
        return self._contents.groups[0].method

    def complete(self, x: Any, *, gaps: Any = None, observed: Any = None, uncertainty: bool = False) -> Result:
        """Fill another stretch of the same series, however short.

        Nothing is learned, and the mender does not change.
        """
        result, notes = self._mend(x, Request(Description(gaps=gaps, observed=observed), uncertainty), None)
        warn(notes)
        return result

    def repair(
        self,
        x: Any,
        *,
        sensitivity: float = 1.0,
        apply: Any = None,
        gaps: Any = None,
        observed: Any = None,
        uncertainty: bool = False,
    ) -> Result:
        """As `complete`, but first find the wrong readings, by the history's bounds and kinds and by its last rows.

        `sensitivity` and `apply` are as in `tensormend.repair`. The mender does not change.
        """
        result, notes = self._mend(x, _request(gaps, observed, uncertainty, True, sensitivity, apply), None)
        warn(notes)
        return result

    def advance(
        self,
        x: Any,
        *,
        repair: bool = False,
        sensitivity: float = 1.0,
        apply: Any = None,
        gaps: Any = None,
        observed: Any = None,
        uncertainty: bool = False,
    ) -> Result:
        """Fill the rows that come next, each from its own time and the past alone, and move on past them.

        The fills are the same however the rows are split between calls. A call that fails changes nothing.
        Rows that overlap the last call are given back, and do not move the mender.

        With `repair`, wrong readings are replaced too, and the mender does not learn from them. They are judged by all
        the rows of this call and those before. A fault that lasts is followed from one call to the next.
        """
        states = dict(zip(self._contents.groups, self._contents.states, strict=True))
        result, notes = self._mend(x, _request(gaps, observed, uncertainty, repair, sensitivity, apply), states)
        warn(notes)  # a warning may be set to raise
        self._contents = self._contents._replace(states=tuple(states.values()), last_run=None)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the mender to exactly `path`. An earlier file there stays whole until the new one is complete."""
        file.save(as_tree(self._contents), path)

    def __repr__(self) -> str:
        shape = ", ".join(["time", *map(str, self._contents.groups[0].layout.sizes)])
        return f"Mender(shape=({shape}), steps={self._contents.states[0].step})"

    def _mend(self, x: Any, request: Request, states: dict[Group, State] | None) -> tuple[Result, list[Note]]:
        """With `states`, each group advances, and its new state is put there."""
        now = dict(zip(self._contents.groups, self._contents.states, strict=True))
        results: list[tuple[Any, Result]] = []
        notes: list[Note] = []
        with running(Run()):
            for member, container in self._split(x):
                masks = request.masks
                if isinstance(container, Stacked):
                    masks = for_group(masks, container.parts)
                    reviewed = masks.reviewed(container, elsewhere(x, container))
                else:
                    reviewed = masks.reviewed(container)
                own = request._replace(masks=masks)
                said: list[Note] = []
                if isinstance(member, Timeless):
                    result = member.complete(
                        reviewed, masks, self.method, request.uncertainty, request.sensitivity is not None
                    )
                elif states is None:
                    result, said = member.complete(now[member], reviewed, own)
                else:
                    result, said, states[member] = member.advance(states[member], reviewed, own)
                results.append((container, result))
                notes += said
        if not is_dataset(x):
            return results[0][1], notes
        return merged(x, results), [*notes, *self._new_variables(x, [stack for stack, _ in results])]

    def _new_variables(self, x: Any, stacks: list[Stacked]) -> list[Note]:
        """Those that the history lacked, and that lie on the same axes as some that it had."""
        known = {name for stack in stacks for name in (*stack.parts, *stack.helpers)}
        known |= {flag.name for stack in stacks for flag in stack.flags}
        axes = [set(stack.dimensions) for stack in stacks]
        new = [str(name) for name in x if name not in known and set(getattr(x[name], "dims", ())) in axes]
        return [Remark(passed_through(new))] if new else []

    def _split(self, x: Any) -> list[tuple[Group | Timeless, Container]]:
        """The data, shared out among the groups that learned its series."""
        members = self._contents.members
        if not is_dataset(x):
            if len(self._contents.groups) > 1:
                raise ValueError("the history was a Dataset with variables on different axes; pass a Dataset")
            first = self._contents.groups[0]
            container = unpack(x, named=first.precedent.columns, categories=first.categories)
            if container.axis_names is None and container.time_axis is None:  # events go along it
                container.time_axis = first.layout.time
            return [(first, container)]

        variables = x
        if not isinstance(x, Variables):
            from ...containers.datasets import variables_of

            categories = {name: classes for member in members for name, classes in member.categories.items()}
            variables = variables_of(x.compute(), [name for name in x if str(name) in categories], {}, categories)
        found = [(member, stack) for member in members if (stack := _stack(member, variables))]
        if not found:
            wanted = ", ".join(name for member in members for name in member.variables)
            raise ValueError(f"the data has none of the history's variables, which are {wanted}")
        return list(found)


def _request(gaps: Any, observed: Any, uncertainty: bool, repair: bool, sensitivity: float, apply: Any) -> Request:
    sensitivity = checks.number("sensitivity", sensitivity, strict=True)
    if not repair and (apply is not None or sensitivity != 1):
        raise ValueError("sensitivity and apply are for a repair; pass repair=True")
    if apply is not None and sensitivity != 1:
        raise KeywordError.about("apply", "searches for nothing, so it takes no sensitivity")
    masks = Description(gaps=gaps, observed=observed, apply=None if apply is None else review_of(apply))
    return Request(masks, uncertainty, sensitivity if repair and apply is None else None)


def _stack(member: Group | Timeless, variables: Variables) -> Stacked | None:
    """The member's own variables and its helpers."""
    parts = {name: one for name, one in variables.items() if str(name) in member.variables}
    if not parts:
        return None
    helping = member.precedent.covariates if isinstance(member, Group) else ()
    return Stacked(parts, {name: one for name, one in variables.items() if str(name) in helping})


def load_mender(path: str | os.PathLike[str]) -> Mender:
    """Open a file that `Mender.save` wrote. It holds no pickle, so nothing in it is run."""
    return Mender(file.load(path, from_tree))
