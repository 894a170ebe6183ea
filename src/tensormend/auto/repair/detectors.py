"""The table of detectors. Each sees the data without what those above it have found."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...algebra.types import Array
from .bands import cube_stripes, drowned_bands
from .calibration import miscalibrations
from .clocks import wrong_clocks
from .dead_lines import dead_lines
from .events import Fault
from .excursions import excursions
from .impossible import impossible_values
from .lumps import lumps
from .record import Record
from .scene import Patch, Scene
from .slices import dark_slices
from .stripes import noisy_lines, offset_lines
from .stuck import dead_series, held_readings, stuck_runs
from .units import changed_units

OF_SERIES: tuple[Callable[[Record], Iterable[Fault]], ...] = (
    lumps,
    dead_series,
    stuck_runs,
    impossible_values,
    changed_units,
    wrong_clocks,
    miscalibrations,
    excursions,
    excursions,  # where faults crowd together, the outer ones hid the inner ones
    held_readings,
)
OF_GRIDS: tuple[Callable[[Scene], Iterable[Patch]], ...] = (
    dead_lines,
    dark_slices,
    cube_stripes,
    drowned_bands,
    offset_lines,
    noisy_lines,
)


def faults_of(record: Record) -> Iterator[tuple[Fault, Array]]:
    """Each fault, and which of its steps still had a reading. Those that it does not correct become NaN."""
    for detector in OF_SERIES:
        known = ~np.isnan(record.x)
        for fault in list(detector(record)):
            part = np.s_[fault.series, fault.start : fault.stop]
            if known[part].any():
                yield fault, known[part].copy()
            if not fault.error:
                record.x[part], known[part] = np.nan, False
