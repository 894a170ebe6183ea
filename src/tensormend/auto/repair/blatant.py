"""Blatant faults of series. They show in the readings alone, so they can be sought in any stretch of them."""

from collections.abc import Sequence

from ...algebra.types import Array
from .detectors import OF_SERIES, faults_of
from .events import Fault
from .record import Record


def blatant_faults(
    x: Array, sensitivity: float = 1.0, *, names: Sequence[str] = (), step: float | None = None
) -> list[Fault]:
    """The faults in `x`, which is series × steps in the user's units, with NaN in its gaps.

    `names` are those of the series, and `step` is the time between two steps in seconds, where these are known.
    The readings of each fault become NaN in `x`, or are corrected there if it has an `error`. Faults may overlap:
    a reading belongs to the first one that covers it.
    """
    detectors = [detector for detector in OF_SERIES if not detector.needs_reference]
    return [fault for fault, _ in faults_of(Record(x, sensitivity, names, step), detectors)]
