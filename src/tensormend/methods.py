"""Every method, as a frozen dataclass of its own parameters. A method's string name stands for its defaults."""

import difflib

from .auto.complete.method import Auto
from .core.method import Method as _Method
from .solvers.cp.bgcp import BGCP
from .solvers.cp.cp_als import CPALS
from .solvers.cp.fbcp import FBCP
from .solvers.cp.ncpc import NCPC
from .solvers.gaussian.kriging import Kriging
from .solvers.gaussian.universal import UniversalKriging
from .solvers.gaussian.var import VectorAutoregression
from .solvers.matrix.lmafit import LMaFit
from .solvers.matrix.srmf import SRMF
from .solvers.nuclear.halrtc import HaLRTC
from .solvers.nuclear.silrtc import SiLRTC
from .solvers.nuclear.t_ctv import TCTV
from .solvers.nuclear.tnn import TNN
from .solvers.nuclear.truncated_nn import TruncatedNN
from .solvers.regression.trees import Regression
from .solvers.ring.tr_als import TRALS
from .solvers.ring.tr_wopt import TRWOPT
from .solvers.ring.trlnn import TRLNN
from .solvers.ring.trlrf import TRLRF
from .solvers.robust.rtrc import RTRC
from .solvers.robust.trpca_snn import TRPCASNN
from .solvers.robust.trpca_tnn import TRPCATNN
from .solvers.robust.trrpca import TRRPCA
from .solvers.simple.interpolation import Interpolation
from .solvers.tucker.adaptive_ntd import AdaptiveNTD
from .solvers.tucker.lr_setd import LRSETD
from .solvers.tucker.tc_mlfm import TCMLFM

__all__ = [  # noqa: RUF022 (the order in which the command lists them)
    "Auto",
    "Kriging",
    "UniversalKriging",
    "VectorAutoregression",
    "Regression",
    "Interpolation",
    "TRLRF",
    "TRLNN",
    "TCMLFM",
    "LRSETD",
    "AdaptiveNTD",
    "TRRPCA",
    "RTRC",
    "HaLRTC",
    "SiLRTC",
    "TNN",
    "TruncatedNN",
    "TCTV",
    "TRALS",
    "TRWOPT",
    "CPALS",
    "NCPC",
    "FBCP",
    "BGCP",
    "LMaFit",
    "SRMF",
    "TRPCASNN",
    "TRPCATNN",
]


def _by_name() -> dict[str, type[_Method]]:
    return {kind.name: kind for kind in map(globals().__getitem__, __all__)}


def _resolve(method: str | _Method, job: str) -> _Method:
    """The method that a name or an object stands for, if it does this job."""
    known = _by_name()
    names = ", ".join(name for name, kind in known.items() if job in kind.jobs)
    if isinstance(method, type) and issubclass(method, _Method):
        method = method()
    if isinstance(method, str):
        spelled = {name.replace("-", ""): name for name in known}
        key = method.lower().replace("-", "").replace("_", "")
        if key not in spelled:
            close = [name for name in spelled if key and name.startswith(key)] or difflib.get_close_matches(
                key, spelled
            )
            guess = f"did you mean {spelled[close[0]]!r}? " if close else ""
            raise ValueError(f"there is no method {method!r}; {guess}{job} takes {names}")
        method = known[spelled[key]]()
    if not isinstance(method, _Method):
        raise ValueError(f"method must be a name or an object from tensormend.methods, not {method!r}")
    if job not in method.jobs:
        raise ValueError(f"{method.name} is a method for {' and '.join(method.jobs)}; {job} takes {names}")
    return method
