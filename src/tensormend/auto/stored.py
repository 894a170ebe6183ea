"""The estimator's half of a mender file.

A tree is nested dicts and lists of None, booleans, numbers, text and NumPy arrays.
"""

from dataclasses import fields, is_dataclass
from typing import Any

from ..algebra.markov import Dynamics
from ..core.axes import AxisInfo
from ..solvers.gaussian.kriging import KrigingParameters
from ..solvers.gaussian.rows import RowModel, RowParameters
from ..solvers.gaussian.var import VARParameters
from ..solvers.gaussian.warping import Warp
from ..structure.reading import Structure
from ..structure.view import Units
from ..uncertainty.calibration import ErrorModel
from ..uncertainty.error_law import ErrorLaw
from ..uncertainty.features import Usual
from ..uncertainty.gate import Gate
from ..uncertainty.tails import Tails
from .complete.decision import Trial
from .complete.ensemble import Ensemble
from .fit.advancing import Progression
from .fit.filtering import Belief, Filter
from .fit.fitted import Fitted, Members

_RECORDS = {
    record.__name__: record
    for record in (
        *(AxisInfo, Structure, Units, Warp, Dynamics, VARParameters, KrigingParameters, RowParameters, RowModel),
        *(Fitted, Members, Ensemble, ErrorModel, ErrorLaw, Gate, Tails, Usual, Filter, Belief, Progression, Trial),
    )
}


def stored(fitted: Fitted, progression: Progression) -> dict[str, Any]:
    return {"fitted": _plain(fitted), "progression": stored_progression(progression)}


def restored(tree: dict[str, Any]) -> tuple[Fitted, Progression]:
    return _built(tree["fitted"]), restored_progression(tree["progression"])


def from_version_1(fitted_tree: dict[str, Any], progression_tree: dict[str, Any]) -> dict[str, Any]:
    """A tree for `restored`. A record of version 1 is a dict of its fields, with its class under "record"."""
    return {"fitted": fitted_tree, "progression": progression_from_version_1(progression_tree)}


def stored_progression(progression: Progression) -> dict[str, Any]:
    return _plain(progression)


def restored_progression(tree: dict[str, Any]) -> Progression:
    return _built(tree)


def progression_from_version_1(tree: dict[str, Any]) -> dict[str, Any]:
    return tree


def _plain(value: Any) -> Any:
    if is_dataclass(value) or hasattr(value, "_fields"):
        names = getattr(value, "_fields", None) or [field.name for field in fields(value)]
        return {"record": type(value).__name__} | {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return value


def _built(node: Any) -> Any:
    if isinstance(node, list):
        return tuple(map(_built, node))
    if not isinstance(node, dict):
        return node
    items = {key: _built(item) for key, item in node.items() if key != "record"}
    return _RECORDS[node["record"]](**items) if "record" in node else items
