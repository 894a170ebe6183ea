"""The migration of a mender file from version 1, which stored inner classes by name, to the tree of version 2."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algebra.types import Array, Axes
from ...auto.stored_version_1 import from_version_1, progression_from_version_1
from ...structure.codes import by_series, extremes

Tree = dict[str, Any]
_COVARIATE = 4  # among the reasons why a series is never written
_RECORDS = ["Schema", "Rules", "Fitted", "Standing"]


def migrated(text_tree: Any, arrays: Mapping[str, Array]) -> Tree:
    """From the parsed JSON of a file of version 1, and the arrays beside it."""
    records = _plain(text_tree, arrays)
    if [record["record"] for record in records] != _RECORDS:
        raise TypeError("its parts are not those of a mender")
    schema, rules, fitted, standing = records

    sizes = [1, *schema["sizes"]]
    listing = [axis["number"] for axis in rules["axes"] if axis["role"] in ("variable", "series")]
    series_axes = tuple(axis for axis in listing if sizes[axis] > 1)
    state = _state(standing, series_axes)
    last_run = None
    if standing.get("undo"):
        digest, before = standing["undo"]
        progression = progression_from_version_1(before["progression"])
        last_run = {"digest": digest, "states": [_state(before, series_axes) | {"progression": progression}]}
    group = {
        "layout": _layout(schema, standing["time"]),
        "history": _history(rules, series_axes, state["extremes"]),
        "estimator": from_version_1(fitted, standing["progression"]),
        "state": state,
    }
    return {"groups": [group], "timeless": [], "command": {"reading": rules.get("reading"), "last_run": last_run}}


def _plain(node: Any, arrays: Mapping[str, Array]) -> Any:
    """A record becomes a dict of its fields, with the name of its class under "record"."""
    if isinstance(node, list):
        return [_plain(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "mapping" in node:
        return {key: _plain(item, arrays) for key, item in node["mapping"].items()}
    return {"record": node["record"]} | {key: _plain(item, arrays) for key, item in node["fields"].items()}


def _layout(schema: Tree, last_time: float | None) -> Tree:
    """Version 1 did not keep the length of the history, so all that the mender has seen stands in for it."""
    has_times = last_time is not None and schema["origin"] is not None
    return {
        "time_axis": schema["time"],
        "axis_names": schema["names"],
        "labels": schema["labels"],
        "sizes": schema["sizes"],
        "places": [np.arange(size) for size in schema["sizes"]],
        "first_time": schema["origin"],
        "time_step": schema["step"],
        "longest_jump": last_time - schema["origin"] if has_times else None,
        "clock": None,
        "units": [],
    }


def _history(rules: Tree, series_axes: Axes, last_extremes: Array) -> Tree:
    """Version 1 kept no range of the history, so the last row stands in for it."""
    max_gap = None
    if rules["longest"]:
        max_gap = dict(zip(("length", "in_seconds"), rules["longest"], strict=True))
    return {
        "unit": rules["unit"],
        "axes": rules["axes"],
        "lower_bounds": rules["bounds"][0],
        "upper_bounds": rules["bounds"][1],
        "never_filled": rules["left"],
        "domain": rules["domain"],
        "max_gap": max_gap,
        "extrapolate": rules["extrapolate"],
        "kinds": rules["kinds"] and _kinds(rules["kinds"]),
        "sums": rules["sums"] and _sums(rules, series_axes[0]),
        "relations": None,
        "series_axes": series_axes,
        "quantiles": last_extremes[:0],
        "extremes": last_extremes,
        "missing": np.empty(0),
        "keep": np.empty(0),
        "trusted_flags": [],
        "columns": rules["columns"],
        "covariates": _covariates(rules),
        "categories": [{"column": name, "classes": classes} for name, classes in rules["categories"].items()],
    }


def _covariates(rules: Tree) -> list[str]:
    """Version 1 only marked them, along the axis of the columns."""
    is_covariate = np.ravel(rules["left"]) == _COVARIATE
    if len(is_covariate) != len(rules["columns"]):
        return []
    return [name for name, mark in zip(rules["columns"], is_covariate, strict=True) if mark]


def _kinds(kinds: Tree) -> Tree:
    each = zip(kinds["names"], kinds["kinds"], kinds["radians"], kinds["learned"], strict=True)
    return {
        "axis": kinds["axis"],
        "variables": [dict(zip(("name", "kind", "radians", "learned"), one, strict=True)) for one in each],
        "scales": kinds["scales"],
    }


def _sums(rules: Tree, axis: int) -> Tree:
    """Version 1 left their axis to be found, and kept two of their fields in the unit of the problem."""
    sums = rules["sums"]
    return {
        "axis": axis,
        "signs": sums["signs"],
        "constants": sums["constants"] * rules["unit"],
        "last_digits": sums["steps"],
        "floors": sums["floor"],
        "least_shares": sums["sizes"] * rules["unit"],
    }


def _state(standing: Tree, series_axes: Axes) -> Tree:
    """Of a single series, version 1 stored numbers in place of arrays."""
    row = np.asarray(standing["row"], np.float64)
    no_rows = np.empty((0, *row.shape))
    return {
        "next_step": standing["step"],
        "last_time": standing["time"],
        "began": standing["time"],
        "last_row": row,
        "ages": np.asarray(standing["ages"]),
        "extremes": extremes(by_series(row[None], series_axes)),
        "tail": {
            "readings": no_rows,
            "causes": no_rows.astype(np.int32),
            "findings": [],
            "offsets": np.zeros(row.shape),
        },
    }
