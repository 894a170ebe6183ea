"""The migration of a mender file from version 1, which stored inner classes by name, to the tree of version 2."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algebra.types import Array
from ...auto.stored import from_version_1, progression_from_version_1

Tree = dict[str, Any]
_RECORDS = ["Schema", "Rules", "Fitted", "Standing"]


def migrated(text_tree: Any, arrays: Mapping[str, Array]) -> Tree:
    """From the parsed JSON of a file of version 1, and the arrays beside it."""
    records = _plain(text_tree, arrays)
    if [record["record"] for record in records] != _RECORDS:
        raise TypeError("its parts are not those of a mender")
    schema, rules, fitted, standing = records

    last_run = None
    if standing.get("undo"):
        digest, before = standing["undo"]
        progression = progression_from_version_1(before["progression"])
        last_run = {"digest": digest, "states": [_state(before) | {"progression": progression}]}
    group = {
        "layout": _layout(schema),
        "history": _history(rules),
        "estimator": from_version_1(fitted, standing["progression"]),
        "state": _state(standing),
    }
    return {"groups": [group], "command": {"reading": rules.get("reading"), "last_run": last_run}}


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


def _layout(schema: Tree) -> Tree:
    return {
        "time_axis": schema["time"],
        "axis_names": schema["names"],
        "labels": schema["labels"],
        "sizes": schema["sizes"],
        "first_time": schema["origin"],
        "time_step": schema["step"],
    }


def _history(rules: Tree) -> Tree:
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
        "sums": rules["sums"] and _sums(rules),
        "columns": rules["columns"],
        "categories": [{"column": name, "classes": classes} for name, classes in rules["categories"].items()],
    }


def _kinds(kinds: Tree) -> Tree:
    each = zip(kinds["names"], kinds["kinds"], kinds["radians"], kinds["learned"], strict=True)
    return {
        "axis": kinds["axis"],
        "variables": [dict(zip(("name", "kind", "radians", "learned"), one, strict=True)) for one in each],
        "scales": kinds["scales"],
    }


def _sums(rules: Tree) -> Tree:
    """Version 1 left their axis to be found, and kept two of their fields in the unit of the problem."""
    sums = rules["sums"]
    width = len(sums["steps"])
    listing = [axis for axis in rules["axes"] if axis["role"] in ("variable", "series")]
    fitting = [axis for axis in listing if axis["labels"] is None or len(axis["labels"]) == width]
    return {
        "axis": fitting[0]["number"],
        "signs": sums["signs"],
        "constants": sums["constants"] * rules["unit"],
        "last_digits": sums["steps"],
        "floors": sums["floor"],
        "least_shares": sums["sizes"] * rules["unit"],
    }


def _state(standing: Tree) -> Tree:
    """Of a single series, version 1 stored numbers in place of arrays."""
    return {
        "next_step": standing["step"],
        "last_time": standing["time"],
        "last_row": np.asarray(standing["row"], np.float64),
        "ages": np.asarray(standing["ages"]),
    }
