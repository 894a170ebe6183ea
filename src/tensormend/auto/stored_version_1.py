"""From the estimator's half of a mender file of version 1 to that of version 2, tree to tree.

A record of version 1 is a dict of its fields, with its class under "record". Keys that version 2 lacks are ignored.
"""

from typing import Any

import numpy as np

from ..algebra.types import Array

Tree = dict[str, Any]


def from_version_1(fitted: Tree, progression: Tree) -> Tree:
    errors, members = fitted["errors"], fitted["members"]
    structure = errors["structure"]
    axes = list(range(members["means"].ndim))
    roles = [
        {
            "number": n,
            "role": "variable" if n in structure["variables"] else "unknown",
            "ordered": n in structure["ordered"],
        }
        for n in axes
    ]
    learners = [_learner(one, members["means"]) for one in members["parameters"]]
    if members["has_line"]:
        line = {"name": "linear interpolation", "method": {"type": "interpolation"}, "most_rounds": None}
        learners.append({"candidate": line, "rounds": 0, "parameters": None, "levels": None})

    estimator = {
        "transform": {"axes": axes, "roles": roles, "orders": [], "units": fitted["units"]},
        "ensemble": fitted["ensemble"] | {"learners": learners, "patch_rounds": 0},
        "errors": _renamed(errors, trusted="corrected_classes", deepest="tested_depths")
        | {
            "gate": _renamed(errors["gate"], centre="input_centre", spread="input_spread"),
            "usual": _renamed(errors["usual"], typical="roughness", overall="overall_roughness"),
            "marginals": _marginals(errors["tails"], np.zeros(len(errors["trusted"]))),
            "ranges": _ranges(errors),
            "unseen_phases": [],
        },
    }
    model = fitted | {"estimator": estimator, "filter": _filter(fitted["filter"], fitted["usual_surprise"])}
    return {"model": model | {"rests": None}, "progression": progression_from_version_1(progression)}


def progression_from_version_1(tree: Tree) -> Tree:
    state = tree["belief"] and _renamed(tree["belief"], restlessness="volatility")
    departures = np.zeros((1, *tree["recent"].shape[1:]))
    return _renamed(tree, recent="recent_rows") | {"filter_state": state, "departures": departures}


def _renamed(tree: Tree, **new_keys: str) -> Tree:
    return {new_keys.get(key, key): value for key, value in tree.items()}


def _ranges(errors: Tree) -> Tree:
    """It kept no means. Nothing that it learned depends on them."""
    low, high = errors["limits"]
    mean = np.full(np.shape(low), np.nan)
    return {"low": low, "high": high, "mean": mean, "spread": errors["spreads"], "rests": np.zeros(mean.shape, bool)}


def _marginals(tails: Tree, lean: Array) -> Tree:
    """It knew classes of gap alone. The 21 situations near a limit get the mean of those, as if from no holes."""

    def by_situation(x: Array) -> Array:
        return np.concatenate([x, np.repeat(x.mean(0, keepdims=True), 21, 0)])

    shapes = {key: by_situation(tails[key]) for key in ("quantiles", "bars", "rms")}
    return {
        "sizes": {
            "factors": tails["factors"],
            "by_level": np.ones(8),
            "knots": np.zeros(1),
            "log_factors": np.zeros(1),
            "least": None,
        },
        "lean": {
            "by_situation": by_situation(lean),
            "by_level": np.zeros(8),
            "by_series": np.zeros(1),
            "by_class": 0 * lean,
        },
        "tails": shapes | {"holes": 0 * shapes["bars"], "inflation": np.ones(len(lean)), "shared": 0.0},
    }


def _learner(parameters: Tree, levels: Any) -> Tree:
    if parameters["record"] == "VARParameters":
        method, parameters = "var", _autoregression(parameters) | {"type": "autoregression"}
    elif parameters["record"] == "KrigingParameters":
        method, parameters = "kriging", parameters | {"type": "field"}
    else:
        method, parameters = "rows", _renamed(parameters, model="gaussian", rows="row_axes") | {"type": "rows"}
    candidate = {"name": method, "method": {"type": method}, "most_rounds": None}
    return {"candidate": candidate, "rounds": 0, "parameters": parameters, "levels": levels}


def _autoregression(tree: Tree) -> Tree:
    dynamics = _renamed(tree["dynamics"], covariance="noise_covariance", start="first_rows", wanders="drift_freedom")
    calendar = {"daily": tree["profile"]} | dict.fromkeys(("weekly", "noise", "yearly", "days_in_year"))
    return tree | {"calendar": calendar, "dynamics": dynamics}


def _filter(tree: Tree | None, usual_surprise: float) -> Tree | None:
    """It had the autoregression alone, and half of today's classes of gap: it did not ask whether others were out."""
    if tree is None:
        return None
    tails = {key: np.concatenate([x, x]) for key, x in tree["tails"].items() if key != "record"}
    lean = np.tile(tree["lean"], 2)
    return {
        "learners": {"autoregression": _autoregression(tree["parameters"]), "by_row": []},
        "weights": np.ones((len(lean), 1, 1)),
        "marginals": _marginals(tails, lean / tails["factors"].mean(1)),
        "usual_surprise": usual_surprise,
    }
