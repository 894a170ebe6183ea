"""Complex data. A real array with the same gaps is prepared in its place, and then the values are put back."""

from copy import copy
from dataclasses import replace

import numpy as np

from ..containers import Container
from ..core.notes import KeywordError
from .description import Description
from .prepare import Prepared, prepare


def is_complex(container: Container) -> bool:
    return container.array.dtype.kind == "c"


def prepare_complex(container: Container, description: Description) -> Prepared:
    for name in ("bounds", "kinds", "covariates"):
        if getattr(description, name) is not None:
            raise KeywordError.about(name, "is for real numbers, and the data is complex")
    data = np.ascontiguousarray(container.array)
    if data.dtype.itemsize > 16:
        raise ValueError(f"{data.dtype} is not supported; convert the data to complex128")
    # The real part, but 0 only where the whole number is: that is the usual code for a gap.
    stand_in = copy(container)
    stand_in.array = np.where((data.real == 0) | ~np.isfinite(data.imag), data.imag, data.real)
    stand_in.array[np.isnan(data)] = np.nan
    prepared = prepare(stand_in, description)
    return replace(prepared, container=container, whole=prepared.given.with_complex(data))
