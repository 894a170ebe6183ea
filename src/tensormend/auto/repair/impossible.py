"""Readings that the quantity which a series is named after cannot have."""

import math
import re
from collections.abc import Iterator

import numpy as np

from .events import Fault
from .record import Record, spans

# By a word in the name: what it is, and its range. A sound hygrometer reads a little over 100 % in fog.
_QUANTITIES = {
    "ph": ("a pH", 0, 14),
    "rh|humidity|relhum": ("a humidity", 0, 110),
    "cond|conductivity|conductance|spcond": ("a conductivity", math.ulp(0), math.inf),
    "oxygen|odo|^do": ("dissolved oxygen", 0, math.inf),
    "wind speed|windspeed|wspd": ("a wind speed", 0, math.inf),
}
_DERIVED = re.compile(r"\b(anomaly|change|delta|diff|difference|error|flux|log|mv|residual|score|slope|trend|z)\b")
_MOST = 0.25  # with more of a series outside the range, its name means something else


def impossible_values(record: Record) -> Iterator[Fault]:
    for number, name in enumerate(record.names):
        words, series = " ".join(re.findall(r"[a-z]+", name.lower())), record.x[number]
        for pattern, (quantity, low, high) in _QUANTITIES.items():
            if not re.search(rf"\b({pattern})\b", words) or _DERIVED.search(words):
                continue
            outside = (series < low) | (series > high)
            if outside.sum() <= _MOST * np.count_nonzero(~np.isnan(series)):
                for start, stop in spans(outside).tolist():
                    limit = ("0 or less" if low else "negative") if series[start] < low else f"above {high}"
                    yield Fault(number, start, stop, "impossible", evidence=f"{quantity} is never {limit}")
            break
