"""A change of unit by a power of ten, which needs no other series to be seen."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .events import Fault
from .record import Record


def changed_units(record: Record) -> Iterator[Fault]:
    """Where a positive series jumps by a power of ten, more exactly than chance would make it."""
    for number, steps, readings in record.readings(20):
        if readings.min() <= 0:
            continue
        jumps = np.diff(np.log10(readings))
        powers = np.rint(jumps)
        large, usual = np.abs(jumps) > 0.7, np.median(np.abs(jumps))
        # A front can cut a concentration to a tenth within a step.
        exact = (np.abs(jumps - powers) < 6 * usual) & (np.abs(powers) >= max(2, 40 * usual))
        if not 0 < large.sum() <= 2 + len(steps) // 200 or not exact[large].all():
            continue
        levels = np.append(0, np.cumsum(powers * large))
        levels -= np.sort(levels)[len(levels) // 2]
        for start, stop in pairwise(np.flatnonzero(np.diff(levels, prepend=0, append=0)).tolist()):
            factor, inside = 10 ** levels[start], np.abs(jumps[start : stop - 1])
            # It is as lively as the rest, unlike a standby.
            if factor != 1 and stop - start > 2 and usual / 3 < np.median(inside) < 3 * usual:
                record.x[number, steps[start:stop]] /= factor
                evidence = f"it jumps by a factor of {factor:g} within one step, and moves as before"
                error = 1e-6 * readings[start] / factor
                yield Fault(number, int(steps[start]), int(steps[stop - 1]) + 1, "unit", factor, evidence, error)
