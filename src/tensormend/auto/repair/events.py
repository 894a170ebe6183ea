"""Faults that last: as they are found, and as the user reads them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.axes import AxisInfo, spelled

Kind = Literal["stuck", "offset", "gain", "drift", "unit", "noise"]


class Fault(NamedTuple):
    """A stretch of one series, by its steps. Sizes are in the units of that series."""

    series: int
    start: int
    stop: int
    kind: Kind
    size: float
    error: float = 0.0  # the standard error of the corrected readings; 0 if they were taken out instead


@dataclass(frozen=True)
class Event:
    """A fault that lasts.

    Attributes
    ----------
    series
        Its label, or else its index; a tuple of those if several axes list the series; None for a single series.
    start, end
        The first and the last faulty step, likewise. None for a whole band of a cube.
    kind : {"stuck", "offset", "gain", "drift", "unit", "noise"}
    size : float
        The stuck value, the offset, the gain, the offset that a drift reached, the factor of the unit, or the noise.
    corrected : bool
        Whether the fault was taken out of the readings, which keeps their detail. If not, they were filled as gaps.
    """

    series: Any
    start: Any
    end: Any
    kind: Kind
    size: float
    corrected: bool

    def __str__(self) -> str:
        fault = {
            "stuck": "is stuck at {:.4g}",
            "offset": "has an offset of {:+.3g}",
            "gain": "has a gain of {:.3g}",
            "drift": "drifts to an offset of {:+.3g}",
            "unit": "is in another unit (×{:.3g})",
            "noise": "is drowned in noise of {:.3g}",
        }[self.kind].format(self.size)
        when = "" if self.start is None else f" from {_text(self.start)} to {_text(self.end)}"
        whole = "band" if self.start is None else "series"
        name = "the series" if self.series is None else _text(self.series)
        name = name if self.series is None or isinstance(self.series, str) else f"{whole} {name}"
        return f"{name} {fault}{when}: {'corrected' if self.corrected else 'filled anew'}"


def label(axes: Sequence[AxisInfo], index: Iterable[int]) -> Any:
    """The labels of one place along some axes."""
    labels = [
        axis.first + int(i) if axis.labels is None else axis.labels[i] for axis, i in zip(axes, index, strict=True)
    ]
    labels = [
        x.item() if isinstance(x, np.number | np.str_) and not isinstance(x, np.timedelta64) else x for x in labels
    ]
    return tuple(labels) if len(labels) > 1 else labels[0] if labels else None


def joined(events: Iterable[Event]) -> tuple[Event, ...]:
    """Each fault once, although tiles that overlap have each seen a part of it."""
    found: dict[object, list[Event]] = {}
    for event in events:
        own = found.setdefault((event.series, event.kind), [])
        if not own or (event.start is not None and not own[-1].start <= event.start <= own[-1].end):
            own.append(event)
        elif event.start is not None:
            own[-1] = replace(own[-1], end=max(own[-1].end, event.end))
    return tuple(event for own in found.values() for event in own)


def _text(place: object) -> str:
    return f"({', '.join(map(spelled, place))})" if isinstance(place, tuple) else spelled(place)
