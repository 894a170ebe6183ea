"""Whether the camera moves, which no background of a fixed scene can follow."""

import numpy as np

from ...algebra.types import Array
from ...core.notes import Note, Remark
from ...core.problem import Problem
from .frames import Layout

_PAIRS = 12


def moving_camera(problem: Problem, time_axis: int) -> list[Note]:
    layout = Layout(problem.shape, time_axis)
    if len(layout.in_picture(problem.ordered)) < 2:
        return []
    grey = layout.forward(np.where(problem.observed, problem.values, problem.dtype.type(problem.mean)))[0]
    if not (shift := _shift(grey.reshape(-1, *layout.picture))):
        return []
    cause = f"the camera seems to move, by about {shift:.0f} pixel{'s' * (round(shift) > 1)} between some frames"
    return [Remark(f"{cause}, so still things will count as foreground; stabilise the video first")]


def _shift(frames: Array) -> float:
    """How far, in pixels, the whole of a stack of grey frames usually moves, by phase correlation; 0 if it is still."""
    from scipy.fft import irfft2, rfft2

    count, *sides = frames.shape
    if count < 2 or len(sides) != 2 or min(sides) < 16:
        return 0.0
    window, shifts = np.outer(*map(np.hanning, sides)), [0.0]
    # A shake shows between neighbours, and a slow pan only between frames that lie far apart.
    for lag in {1, max(1, count // 12), max(1, count // 3)}:
        first = np.linspace(0, count - 1 - lag, _PAIRS).astype(int)
        pairs = np.stack([frames[first], frames[first + lag]])
        pairs = pairs - pairs.mean((2, 3), keepdims=True)
        before, after = rfft2(pairs * window)
        cross = before * after.conj()
        match = irfft2(cross / (np.abs(cross) + 1e-20), sides).reshape(_PAIRS, -1)
        place = np.array(np.unravel_index(match.argmax(1), sides)).T
        distance = np.hypot(*np.minimum(place, sides - place).T)
        # A thing that crosses a still scene makes a peak too, but most pixels then fit better with no shift.
        moved = np.stack([np.roll(frame, shift, (0, 1)) for frame, shift in zip(pairs[1], place, strict=True)])
        with_shift, without = (np.median(np.abs(np.diff(pairs[0] - x)), (1, 2)) for x in (moved, pairs[1]))
        clear = (match.max(1) > 8 * match.std(1)) & (with_shift < 0.8 * without)
        shifts.append(float(np.quantile(distance * clear, 0.5, method="higher")))
    return max(shifts)
