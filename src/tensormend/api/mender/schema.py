"""The sections and fields of a mender file of version 2, as docs/fit.md lists them.

Their names are in users' files, and the classes that they are read into are not. To change a name or its meaning
takes a new version and a migration. auto/stored.py has the fields of the estimator.
"""

from typing import Any, NamedTuple

import numpy as np

from ...auto.repair.events import Finding
from ...auto.stored import restored, restored_progression, stored, stored_progression
from ...containers.aligned import Layout
from ...core.axes import AxisInfo
from ...structure.kinds.encoding import Kinds
from ...structure.meaning import Meaning
from ...structure.relations.keeping import Relations
from ...structure.relations.products import Product
from ...structure.relations.subjects import Fixed
from ...structure.runs import LongestRun
from ...structure.totals import Sums
from ..coded import Codes
from .group import Group
from .precedent import Precedent
from .state import State
from .tail import Tail
from .timeless import Timeless

Tree = dict[str, Any]
_AXIS_FIELDS = ("name", "role", "ordered", "labels", "step", "period", "positions", "places", "wraps")


class LastRun(NamedTuple):
    """The command's last `--advance`, so that it can be repeated."""

    digest: str  # of its rows
    states: tuple[State, ...]  # before it


class Contents(NamedTuple):
    """All that a mender holds."""

    groups: tuple[Group, ...]
    states: tuple[State, ...]  # one for each group
    timeless: tuple[Timeless, ...] = ()
    reading: dict[str, Any] | None = None  # the flags with which the command read the history's file
    last_run: LastRun | None = None

    @property
    def members(self) -> list[Group | Timeless]:
        return [*self.groups, *self.timeless]


def as_tree(contents: Contents) -> Tree:
    groups = [
        {
            "layout": _layout_tree(group.layout),
            "history": _history_tree(group.precedent),
            "estimator": stored(group.fitted, state.progression),
            "state": _state_tree(state),
        }
        for group, state in zip(contents.groups, contents.states, strict=True)
    ]
    last_run = None
    if contents.last_run:
        states = [
            _state_tree(state) | {"progression": stored_progression(state.progression)}
            for state in contents.last_run.states
        ]
        last_run = {"digest": contents.last_run.digest, "states": states}
    timeless = list(map(_timeless_tree, contents.timeless))
    return {"groups": groups, "timeless": timeless, "command": {"reading": contents.reading, "last_run": last_run}}


def from_tree(tree: Tree) -> Contents:
    groups = []
    states = []
    for group in tree["groups"]:
        fitted, progression = restored(group["estimator"])
        groups.append(Group(_layout(group["layout"]), _precedent(group["history"]), fitted))
        states.append(_state(group["state"], progression))
    if not groups:
        raise ValueError("it holds no group of series")
    last_run = None
    if run := tree["command"]["last_run"]:
        before = tuple(_state(state, restored_progression(state["progression"])) for state in run["states"])
        last_run = LastRun(run["digest"], before)
    timeless = tuple(map(_timeless, tree["timeless"]))
    return Contents(tuple(groups), tuple(states), timeless, tree["command"]["reading"], last_run)


def _layout_tree(layout: Layout) -> Tree:
    return {
        "time_axis": layout.time,
        "axis_names": layout.names,
        "labels": layout.labels,
        "sizes": layout.sizes,
        "places": layout.places,
        "first_time": layout.origin,
        "time_step": layout.step,
        "longest_jump": layout.longest_jump,
        "clock": layout.clock,
        "units": [{"variable": name, "unit": unit} for name, unit in layout.units.items()],
    }


def _layout(tree: Tree) -> Layout:
    return Layout(
        time=tree["time_axis"],
        names=tree["axis_names"] and tuple(tree["axis_names"]),
        labels=tuple(labels and tuple(labels) for labels in tree["labels"]),
        sizes=tuple(tree["sizes"]),
        places=tuple(tree["places"]),
        origin=tree["first_time"],
        step=tree["time_step"],
        longest_jump=tree["longest_jump"],
        clock=tree["clock"],
        units={one["variable"]: one["unit"] for one in tree["units"]},
    )


def _history_tree(precedent: Precedent) -> Tree:
    meaning = precedent.meaning
    longest = precedent.longest
    return {
        "unit": meaning.unit,
        "axes": [{name: getattr(axis, name) for name in _AXIS_FIELDS} for axis in meaning.axes],
        "lower_bounds": meaning.bounds[0],
        "upper_bounds": meaning.bounds[1],
        "never_filled": precedent.left,
        "domain": precedent.domain,
        "max_gap": longest and {"length": longest.length, "in_seconds": longest.in_seconds},
        "extrapolate": precedent.extrapolate,
        "kinds": meaning.kinds and _kinds_tree(meaning.kinds),
        "sums": meaning.sums and _sums_tree(meaning.sums),
        "relations": meaning.relations and _relations_tree(meaning.relations),
        "series_axes": precedent.variables,
        "quantiles": precedent.quantiles,
        "extremes": precedent.extremes,
        "missing": precedent.codes.missing,
        "keep": precedent.codes.keep,
        "trusted_flags": [{"flag": name, "codes": codes} for name, codes in precedent.trusted.items()],
        "columns": precedent.columns,
        "covariates": precedent.covariates,
        "categories": _categories_tree(precedent.categories),
    }


def _precedent(tree: Tree) -> Precedent:
    axes = tuple(
        AxisInfo(number, settled=True, **{name: axis[name] for name in _AXIS_FIELDS})
        for number, axis in enumerate(tree["axes"])
    )
    meaning = Meaning(
        verb="complete",
        axes=axes,
        bounds=(tree["lower_bounds"], tree["upper_bounds"]),
        unit=tree["unit"],
        kinds=tree["kinds"] and _kinds(tree["kinds"]),
        sums=tree["sums"] and _sums(tree["sums"]),
        relations=tree["relations"] and _relations(tree["relations"]),
    )
    max_gap = tree["max_gap"]
    return Precedent(
        meaning=meaning,
        left=tree["never_filled"],
        domain=tree["domain"],
        longest=max_gap and LongestRun(max_gap["length"], max_gap["in_seconds"]),
        extrapolate=tree["extrapolate"],
        variables=tuple(tree["series_axes"]),
        quantiles=tree["quantiles"],
        extremes=tree["extremes"],
        codes=Codes(tree["missing"], tree["keep"]),
        trusted={one["flag"]: list(one["codes"]) for one in tree["trusted_flags"]},
        columns=tuple(tree["columns"]),
        covariates=tuple(tree["covariates"]),
        categories=_categories(tree["categories"]),
    )


def _timeless_tree(timeless: Timeless) -> Tree:
    return {
        "layout": _layout_tree(timeless.layout),
        "values": timeless.values,
        "errors": timeless.errors,
        "is_real": timeless.is_real,
        "categories": _categories_tree(timeless.categories),
    }


def _timeless(tree: Tree) -> Timeless:
    return Timeless(
        layout=_layout(tree["layout"]),
        values=tree["values"],
        errors=tree["errors"],
        is_real=tree["is_real"],
        categories=_categories(tree["categories"]),
    )


def _categories_tree(categories: dict[str, list[Any]]) -> list[Tree]:
    return [{"column": name, "classes": list(map(_scalar, classes))} for name, classes in categories.items()]


def _categories(tree: list[Tree]) -> dict[str, list[Any]]:
    return {one["column"]: one["classes"] for one in tree}


def _scalar(label: Any) -> Any:
    """A class of a category, as JSON can hold it."""
    return label if isinstance(label, str | int | float | np.number | np.bool_) else str(label)


def _kinds_tree(kinds: Kinds) -> Tree:
    each = zip(kinds.names, kinds.kinds, kinds.radians, kinds.learned, strict=True)
    variables = [
        {"name": name, "kind": kind, "radians": radians, "learned": learned} for name, kind, radians, learned in each
    ]
    return {"axis": kinds.axis, "variables": variables, "scales": kinds.scales}


def _kinds(tree: Tree) -> Kinds:
    def each(field: str) -> tuple[Any, ...]:
        return tuple(variable[field] for variable in tree["variables"])

    return Kinds(
        axis=tree["axis"],
        names=each("name"),
        kinds=each("kind"),
        radians=each("radians"),
        learned=each("learned"),
        scales=tree["scales"],
    )


def _sums_tree(sums: Sums) -> Tree:
    return {
        "axis": sums.axis,
        "signs": sums.signs,
        "constants": sums.constants,
        "last_digits": sums.steps,
        "floors": sums.floor,
        "least_shares": sums.sizes,
    }


def _sums(tree: Tree) -> Sums:
    return Sums(
        axis=tree["axis"],
        signs=tree["signs"],
        constants=tree["constants"],
        steps=tree["last_digits"],
        floor=tree["floors"],
        sizes=tree["least_shares"],
    )


def _relations_tree(relations: Relations) -> Tree:
    products = [
        {
            "members": one.members,
            "exponents": one.exponents,
            "constant": one.constant,
            "last_digits": one.steps,
            "spreads": one.spreads,
        }
        for one in relations.products
    ]
    return {
        "axis": relations.axis,
        "is_whole": relations.is_whole,
        "products": products,
        "orders": relations.orders,
        "fixed": relations.fixed and {"groups": relations.fixed.groups, "values": relations.fixed.values},
    }


def _relations(tree: Tree) -> Relations:
    products = tuple(
        Product(one["members"], one["exponents"], one["constant"], one["last_digits"], one["spreads"])
        for one in tree["products"]
    )
    fixed = tree["fixed"] and Fixed(tree["fixed"]["groups"], tree["fixed"]["values"])
    return Relations(tree["axis"], tree["is_whole"], products, tree["orders"], fixed)


def _state_tree(state: State) -> Tree:
    return {
        "next_step": state.step,
        "last_time": state.time,
        "began": state.began,
        "last_row": np.asarray(state.row),
        "ages": np.asarray(state.ages),
        "extremes": state.extremes,
        "tail": _tail_tree(state.tail),
    }


def _state(tree: Tree, progression: Any) -> State:
    return State(
        step=tree["next_step"],
        time=tree["last_time"],
        began=tree["began"],
        row=tree["last_row"],
        ages=tree["ages"],
        extremes=tree["extremes"],
        tail=_tail(tree["tail"]),
        progression=progression,
    )


def _tail_tree(tail: Tail) -> Tree:
    findings = [{"kind": one.kind, "evidence": one.evidence, "size": one.size} for one in tail.findings]
    return {"readings": tail.readings, "causes": tail.causes, "findings": findings, "offsets": tail.offsets}


def _tail(tree: Tree) -> Tail:
    findings = tuple(Finding(one["kind"], one["evidence"], one["size"]) for one in tree["findings"])
    return Tail(tree["readings"], tree["causes"], findings, tree["offsets"])
