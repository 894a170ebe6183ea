"""The estimator's half of a mender file, version 2.

The keys are in users' files, so a change to one needs a new version and a migration. The attributes that they hold may
be renamed freely.
"""

from dataclasses import fields
from typing import Any

from ..algebra.fields.lattice import PatchShape
from ..algebra.markov import Dynamics
from ..core.axes import AxisInfo
from ..core.method import Method
from ..core.transform import Reorder
from ..solvers.cp.bgcp import BGCP
from ..solvers.cp.cp_als import CPALS
from ..solvers.gaussian.copula import GaussianCopula
from ..solvers.gaussian.kriging import Kriging, KrigingParameters
from ..solvers.gaussian.patches import Patches
from ..solvers.gaussian.places import Network, PlaceKriging, PlaceParameters
from ..solvers.gaussian.rows import RowGaussian, RowModel, RowParameters
from ..solvers.gaussian.stencil import Stencils
from ..solvers.gaussian.universal import UniversalKriging
from ..solvers.gaussian.var import VARParameters, VectorAutoregression
from ..solvers.gaussian.warping import Warp
from ..solvers.maps.advection import Advection
from ..solvers.maps.coasts import Diffusion
from ..solvers.maps.fibres import FibreCovariance, Patterns
from ..solvers.nuclear.t_ctv import TCTV
from ..solvers.nuclear.truncated_nn import TruncatedNN
from ..solvers.regression.boosting import Trees
from ..solvers.regression.similar_rows import ColumnModel, SimilarRows, SimilarRowsParameters
from ..solvers.regression.trees import Regression, RegressionParameters
from ..solvers.ring.trlrf import TRLRF
from ..solvers.simple.calendar import Calendar
from ..solvers.simple.interpolation import Interpolation
from ..solvers.simple.seasonal import Seasonal
from ..solvers.simple.typical import Averages, Means, Typical
from ..solvers.tucker.lr_setd import LRSETD
from ..structure.reading import Structure
from ..structure.view import Units, View
from ..uncertainty.calibration import ErrorModel
from ..uncertainty.error_law import ErrorLaw
from ..uncertainty.features import Usual
from ..uncertainty.gate import Gate
from ..uncertainty.guess import Ranges
from ..uncertainty.lean import Lean
from ..uncertainty.marginals import Marginals
from ..uncertainty.sizes import Sizes
from ..uncertainty.tails import Tails
from ..uncertainty.unseen import UnseenPhases
from .complete.candidates import Candidate
from .complete.decision import Trial
from .complete.ensemble import Ensemble
from .complete.fitted import Fitted
from .complete.learner import Trained
from .complete.rests import Rests
from .fit.advancing import Progression
from .fit.filtering import CausalLearners, Filter
from .fit.kalman import FilterState
from .fit.model import HistoryModel
from .schema import Each, OneOf, Record

_METHODS: dict[str, type[Method]] = {
    "mean": Means,
    "averages": Averages,
    "typical": Typical,
    "calendar": Seasonal,
    "interpolation": Interpolation,
    "var": VectorAutoregression,
    "rows": RowGaussian,
    "copula": GaussianCopula,
    "regression": Regression,
    "similar-rows": SimilarRows,
    "places": PlaceKriging,
    "stencils": Stencils,
    "advection": Advection,
    "fibres": FibreCovariance,
    "diffusion": Diffusion,
    "universal-kriging": UniversalKriging,
    "kriging": Kriging,
    "truncated-nn": TruncatedNN,
    "cp-als": CPALS,
    "trlrf": TRLRF,
    "bgcp": BGCP,
    "lr-setd": LRSETD,
    "t-ctv": TCTV,
}


class _Method(Record):
    """A method, by its documented parameters. One that a later release adds keeps its default."""

    def __init__(self, kind: type[Method]) -> None:
        super().__init__(kind, **{field.name: field.name for field in fields(kind) if not field.name.startswith("_")})

    def restored(self, tree: Any) -> Any:
        return Record(self.build, **{key: held for key, held in self.keys.items() if key in tree}).restored(tree)


_WARP = Record(Warp, power="power", spread="spread", centre="centre", dtype="dtype")
_DYNAMICS = Record(
    Dynamics,
    coefficients="coefficients",
    noise_covariance="covariance",
    drift="drift",
    first_rows="start",
    dtype="dtype",
    drift_freedom="wanders",
)
_CALENDAR = Record(Calendar, daily="daily", weekly="weekly", noise="noise", yearly="yearly", days_in_year="year")
_AUTOREGRESSION = Record(
    VARParameters, warp=("warp", _WARP), calendar=("calendar", _CALENDAR), dynamics=("dynamics", _DYNAMICS)
)
_ROW_MODEL = Record(RowModel, mean="mean", scale="scale", factors="factors", noise="noise")
_NETWORK = Record(
    Network,
    power="power",
    gaussian=("rows", _ROW_MODEL),
    level_errors="level_errors",
    memory="memory",
    guess_errors="guess_errors",
)
_TREES = Record(Trees, features="features", values="values", gaps_go_left="gaps_go_left")
_COLUMN = Record(
    ColumnModel,
    drivers="drivers",
    donors="donors",
    covariance="covariance",
    weights="weights",
    forest=("trees", _TREES),
)
_PARAMETERS = OneOf(
    {
        "autoregression": _AUTOREGRESSION,
        "field": Record(
            KrigingParameters,
            warp=("warp", _WARP),
            axes="axes",
            ordered="ordered",
            bases="bases",
            knots="knots",
            log_spectrum="log_spectrum",
        ),
        "rows": Record(RowParameters, warp=("warp", _WARP), gaussian=("model", _ROW_MODEL), row_axes="rows"),
        "places": Record(PlaceParameters, axes="axes", sizes="sizes", networks=("networks", Each(_NETWORK))),
        "patterns": Record(Patterns, plane="plane", scores="scores", mean="expected", ridge="ridge"),
        "similar-rows": Record(
            SimilarRowsParameters,
            means="means",
            spreads="spreads",
            reference_rows="reference",
            columns=("columns", Each(_COLUMN)),
            row_axes="rows",
        ),
        "trees": Record(
            RegressionParameters,
            means="means",
            spreads="spreads",
            period="period",
            drivers="drivers",
            forests=("trees", Each(_TREES)),
        ),
    }
)
_CANDIDATE = Record(
    Candidate,
    name="name",
    method=("method", OneOf({kind: _Method(method) for kind, method in _METHODS.items()})),
    most_rounds="max_iter",
)
_LEARNER = Record(
    Trained,
    candidate=("candidate", _CANDIDATE),
    rounds="rounds",
    parameters=("parameters", _PARAMETERS),
    levels="levels",
)
_STRUCTURE = Record(
    Structure,
    ordered="ordered",
    variables="variables",
    texture="texture",
    spans="spans",
    blind_axis="blind_axis",
    lattice="lattice",
    wide="wide",
)
_VIEW = Record(
    View,
    axes="axes",
    roles=("found", Each(Record(AxisInfo, number="number", role="role", ordered="ordered"))),
    orders=("orders", Each(Record(Reorder, axis="axis", index="index"))),
    units=("units", Record(Units, offset="offset", scale="scale")),
)
_PATCH = Record(PatchShape, size="size", stride="stride", reach="reach")
_ENSEMBLE = Record(
    Ensemble,
    structure=("structure", _STRUCTURE),
    learners=("learners", Each(_LEARNER)),
    weights="weights",
    patches=("patches", Record(Patches, axes="axes", patch=("shape", _PATCH))),
    patch_weights="patch_weights",
    patch_rounds="patch_rounds",
)
_MARGINALS = Record(
    Marginals,
    sizes=(
        "sizes",
        Record(Sizes, factors="factors", by_level="by_level", knots="knots", log_factors="log_factors", least="least"),
    ),
    lean=(
        "lean",
        Record(Lean, by_situation="by_situation", by_level="by_level", by_series="by_series", by_class="by_class"),
    ),
    tails=(
        "tails",
        Record(
            Tails, quantiles="quantiles", bars="bars", rms="rms", holes="holes", inflation="inflation", shared="shared"
        ),
    ),
)
_GATE = Record(
    Gate,
    law=("law", Record(ErrorLaw, slopes="slopes", intercept="intercept", deepest="deepest")),
    input_centre="centre",
    input_spread="spread",
    layers="layers",
    trust="trust",
)
_ERRORS = Record(
    ErrorModel,
    structure=("structure", _STRUCTURE),
    neighbour_axes="neighbour_axes",
    gate=("gate", _GATE),
    corrected_classes="trusted",
    tested_depths="deepest",
    marginals=("marginals", _MARGINALS),
    usual=("usual", Record(Usual, centre="centre", roughness="typical", overall_roughness="overall")),
    ranges=("ranges", Record(Ranges, low="low", high="high", mean="mean", spread="spread", rests="rests")),
    unseen_phases=("unseen", Each(Record(UnseenPhases, axis="axis", period="period", changes="changes"))),
)
_CAUSAL_LEARNERS = Record(
    CausalLearners,
    autoregression=("autoregression", _AUTOREGRESSION),
    by_row=("row_learners", Each(_LEARNER)),
)
_FILTER = Record(
    Filter,
    learners=("learners", _CAUSAL_LEARNERS),
    weights="weights",
    marginals=("marginals", _MARGINALS),
    usual_surprise="usual_surprise",
)
_FITTED = Record(Fitted, transform=("view", _VIEW), ensemble=("ensemble", _ENSEMBLE), errors=("errors", _ERRORS))
_MODEL = Record(
    HistoryModel,
    estimator=("fitted", _FITTED),
    filter=("filter", _FILTER),
    usual_surprise="usual_surprise",
    rests=("rests", Record(Rests, axis="axis", ceilings="ceilings")),
    findings="findings",
    trials=("trials", Each(Record(Trial, name="name", error="error", weight="weight"))),
)
_STATE = Record(FilterState, mean="mean", covariance="covariance", volatility="volatility", ages="ages")
_PROGRESSION = Record(
    Progression,
    filter_state=("state", _STATE),
    recent_rows="recent",
    limits="limits",
    surprise="surprise",
    departures="departures",
)


def stored(model: HistoryModel, progression: Progression) -> dict[str, Any]:
    return {"model": _MODEL.stored(model), "progression": stored_progression(progression)}


def restored(tree: dict[str, Any]) -> tuple[HistoryModel, Progression]:
    return _MODEL.restored(tree["model"]), restored_progression(tree["progression"])


def stored_progression(progression: Progression) -> dict[str, Any]:
    return _PROGRESSION.stored(progression)


def restored_progression(tree: dict[str, Any]) -> Progression:
    return _PROGRESSION.restored(tree)
