"""Complex data. A real array with the same gaps is prepared in its place, and then the values are put back."""

from copy import copy
from dataclasses import replace

import numpy as np

from ..auto.complete.method import Auto
from ..auto.complex import ComplexFill
from ..containers import Container
from ..core.inputs import require_working_memory
from ..core.method import Method, Verb
from ..core.notes import KeywordError, Note
from ..core.run import Run
from ..solvers.cp.cp_als import CPALS
from .assemble import assemble
from .description import Description
from .prepare import Prepared, prepare
from .result import Result
from .solver import solve_as_meant


def is_complex(container: Container) -> bool:
    return container.array.dtype.kind == "c"


def recover_complex(
    verb: Verb, container: Container, method: Method, description: Description, run: Run
) -> tuple[Result, tuple[Note, ...]]:
    if verb != "complete":
        raise ValueError(f"{verb} is defined for real numbers; complete and decompose take complex ones")
    if not isinstance(method, Auto | CPALS):
        raise ValueError(
            f"{method.name} is defined for real numbers; for complex, use method='cp-als' or method='auto'"
        )
    if run.uncertainty:
        raise KeywordError.about("uncertainty", "is for real numbers; for complex ones, the default gives one RMSE")
    prepared = prepare_complex(container, description)
    outcome = solve_as_meant(ComplexFill(method), prepared.given.problem, prepared.meaning, run)
    result = assemble(prepared, outcome)
    if plain := result._plain:  # pictures show the moduli
        result = replace(result, _plain=plain._replace(before=np.abs(plain.before), after=np.abs(plain.after)))
    return result, (*prepared.notes, *outcome.notes)


def prepare_complex(container: Container, description: Description) -> Prepared:
    for name in ("bounds", "kinds", "covariates"):
        value = getattr(description, name)
        if value is not None and not (isinstance(value, tuple) and all(end is None for end in value)):
            raise KeywordError.about(name, "is for real numbers, and the data is complex")
    require_working_memory(np.broadcast_to(0.0, (*container.array.shape, 2)))
    data = np.ascontiguousarray(container.array)
    if data.dtype.itemsize > 16:
        raise ValueError(f"{data.dtype} is not supported; convert the data to complex128")
    # The real part, but 0 only where the whole number is: that is the usual code for a gap.
    stand_in = copy(container)
    stand_in.array = np.where((data.real == 0) | ~np.isfinite(data.imag), data.imag, data.real)
    stand_in.array[np.isnan(data)] = np.nan
    prepared = prepare(stand_in, description)
    return replace(prepared, container=container, whole=prepared.given.with_complex(data))
